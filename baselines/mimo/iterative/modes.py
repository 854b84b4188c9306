"""The eigenmodes of a priced link, which all single-user algorithms work on.

They keep `levels = 1 / prices`, the paper's lambda-tilde: each antenna's own water level. A link
is a standard form with one user.
"""

from typing import NamedTuple

import numpy as np

from baselines.mimo.standard_form import StandardForm
from baselines.problems.base import Array
from baselines.problems.downlink import Downlink
from baselines.solving.driver import Iterate
from baselines.solving.linalg import adjoint, rate, row_power, triangle
from baselines.solving.water import waterfill


def objection(problem: Downlink) -> str | None:
    """Water levels cannot express a general linear budget."""
    return f"it does not take {words}" if (words := problem._further_budgets()) else None


def triangular(link: StandardForm) -> StandardForm:
    """The paper's QR shortcut: with `H = G R`, only `R` matters, and it has `min(rx, tx)` rows."""
    rx, tx = link.channel.shape[3:]
    return link.with_channel(triangle(link.channel)) if rx > tx else link


def eigenmodes(channel: Array, levels: Array) -> tuple[Array, Array]:
    """The gains `rho` and the beams `Q^-1/2 V`, from `H Q^-1/2 = U sqrt(rho) V'`."""
    root = np.sqrt(levels)[:, None, None, None, :]
    _, values, right = np.linalg.svd(channel * root, full_matrices=False)
    return values**2, adjoint(right * root)


class FilledModes(NamedTuple):
    """The modes' powers, their common water level, and the rate that they carry."""

    powers: Array
    level: Array
    rate: Array


def fill_modes(gains: Array, power: Array) -> FilledModes:
    """Water-fill the modes of all tones at once."""
    flat = gains.reshape(len(gains), -1)
    powers, level = waterfill(flat, power)
    return FilledModes(powers.reshape(gains.shape), level, np.log1p(flat * powers).sum(axis=1))


def antenna_powers(factor: Array) -> Array:
    """What each antenna sends, over all tones."""
    return row_power(factor).sum(axis=(1, 2))


def link_iterate(
    link: StandardForm,
    factor: Array,
    levels: Array,
    bound: Array,
    claim: Array | None = None,
    halt: Array | None = None,
) -> Iterate:
    """Set the factor, scaled to the budgets, against the bound that these levels give."""
    feasible = factor * link.budgets.fit(antenna_powers(factor))[:, None, None, :, None]
    value = rate(link.channel @ feasible).sum(axis=(1, 2))
    return Iterate({"factor": feasible}, value, {"prices": 1 / levels}, bound, claim, halt)
