"""The eigenmodes of a priced link, which all single-user algorithms work on.

They keep `levels = 1 / prices`, the paper's lambda-tilde: each antenna's own water level.
"""

import numpy as np

from baselines.iterative.driver import Iterate
from baselines.linalg import adjoint, rate, row_power
from baselines.link import Link
from baselines.problems.base import Array
from baselines.water import waterfill


def triangular(link: Link) -> Link:
    """The paper's QR shortcut: with `H = G R`, only `R` matters, and it has `min(rx, tx)` rows."""
    return Link(np.linalg.qr(link.channel, mode="r"), link.budgets)


def eigenmodes(channel: Array, levels: Array) -> tuple[Array, Array]:
    """The gains `rho` and the beams `Q^-1/2 V`, from `H Q^-1/2 = U sqrt(rho) V'`."""
    root = np.sqrt(levels)
    _, values, right = np.linalg.svd(channel * root[:, None, :], full_matrices=False)
    return values**2, root[:, :, None] * adjoint(right)


def link_iterate(
    link: Link, levels: Array, gains: Array, factor: Array, claim: Array, halt: Array | None
) -> Iterate:
    """Bracket the capacity between the factor, scaled to the budgets, and the levels' bound."""
    feasible = factor * link.budgets.fit(row_power(factor))[:, :, None]
    powers, level = waterfill(gains, link.budgets.cost(1 / levels))
    return Iterate(
        point={"factor": feasible},
        value=rate(link.channel @ feasible),
        dual={"prices": 1 / (levels * level[:, None])},
        bound=np.log1p(gains * powers).sum(axis=1),
        claim=claim,
        halt=halt,
    )
