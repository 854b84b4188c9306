"""Uplink-downlink duality: the two transformations, and the saddle-point test."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from baselines.budgets import multipliers
from baselines.duality import to_downlink, to_uplink
from baselines.linalg import gram
from baselines.placement import pick, spread
from baselines.problems.base import Array, Arrays, flatten
from baselines.problems.errors import InputError
from baselines.problems.mimo import Downlink
from baselines.problems.multi_user import Broadcast
from baselines.problems.validation import amounts, require
from certify._arguments import make_limits
from certify._diagnostics.saddle import Saddle, examine
from certify._families.base import flat_array
from certify._families.broadcast import read_order
from certify._families.mimo import read_blocks, show, show_covariances
from certify.bounds.covariances import factorise


def mac_to_bc(channels: Any, covariances: Any, *, order: Any = None) -> Any:
    """Downlink covariances that give every user the rate that it has in the dual uplink.

    The noise is white with unit variance on both sides. The total power is kept too, except for
    power that a user sends where the base station cannot hear it, which may be dropped.

    Args:
        channels: The downlink's `H_k`, as for `Broadcast`. The uplink's are `H_k'`.
        covariances: The uplink's, of shape (..., users, rx, rx), or a list.
        order: The downlink's encoding order, in which each user hears those after it. The uplink
            decodes in reverse. By default the last user is encoded first.

    Returns:
        An array of shape (..., users, tx, tx).
    """
    problem = Broadcast(channels, power=1)
    factor = _transform(problem, covariances, problem.antennas, order, to_downlink)
    return show(problem, gram(factor))


def bc_to_mac(channels: Any, covariances: Any, *, order: Any = None) -> Any:
    """The reverse of `mac_to_bc`, from downlink covariances of shape (..., users, tx, tx).

    Power that is sent where its own user cannot hear it may be dropped. The result has shape
    (..., users, rx, rx), or is a list if the users' antenna counts differ.
    """
    problem = Broadcast(channels, power=1)
    factor = _transform(problem, covariances, problem.channels.shape[-1], order, to_uplink)
    return show_covariances(problem, factor)


def _transform(
    problem: Broadcast, covariances: Any, rows: Any, order: Any, direction: Any
) -> Array:
    factor, excess = _factor(read_blocks(problem, "covariances", covariances, rows), "covariances")
    if (excess > 1e-6).any():
        raise InputError(
            "covariances must be Hermitian and positive semidefinite; they are off by "
            f"{excess.max():.3g} of their power."
        )
    last_first = read_order(problem, order)[:, ::-1]
    channel = pick(flatten(problem)._blocks().channel, last_first, 2)
    return spread(
        direction(channel, pick(factor, last_first, 2)), last_first, last_first.shape[1], 2
    )


def _factor(matrices: Array, name: str) -> tuple[Array, Array]:
    """Factors, and each instance's distance from covariances as a share of its power."""
    require(name, matrices[:, 0], np.isfinite(matrices).min(axis=1), "finite")
    power = np.abs(matrices).max(axis=(1, 2, 3, 4))
    point, violations = factorise(matrices, np.where(power > 0, power, 1).reshape(-1, 1, 1, 1))
    return point["factor"], np.max(
        [v.reshape(len(power), -1).max(axis=1) for v in violations.values()], axis=0
    )


def saddle_test(
    problem: Downlink,
    uplink: Any,
    noise: Any,
    rtol: float = 1e-6,
    atol: float = 0.0,
    *,
    method: str = "auto",
    **options: Any,
) -> Saddle:
    """Test whether uplink covariances and a noise are a saddle point of the minimax program.

    With `Phi_j = Q + sum_(k >= j) H_k' S_k H_k`, the program is
    `min_Q max_S sum_j d_j log|Phi_j| - w_K log|Q|`. Only the ratio of `S` to `Q` matters, so the
    uplink's budget is whatever `Q` charges for the downlink's budgets: `sum(noise *
    antenna_power)`. A user's power is `tr S_k` times its noise variance.

    Args:
        problem: A `Broadcast` or a `SingleUser`.
        uplink: Covariances of shape (..., users, rx, rx), or a list; for one user (..., rx, rx).
        noise: The diagonal of `Q`, of shape (..., tx). Under `limits`, a dict of the multipliers,
            such as `solution.dual`.
        rtol, atol: How much a side may gain at a saddle point.
        method: "auto" finds both best responses iteratively and "cvxpy" through the twins.
            "closed-form" takes the tangent planes at the pair itself, which bound the gains.
        **options: For "cvxpy", those of the twins.
    """
    if not isinstance(problem, Downlink):
        raise InputError(
            f"problem must be a Broadcast or a SingleUser; got {type(problem).__name__}."
        )
    limits = make_limits(rtol, atol)
    *_, rx, tx = flatten(problem)._blocks().channel.shape
    sizes = problem.antennas if isinstance(problem, Broadcast) else rx
    factor, excess = _factor(read_blocks(problem, "uplink", uplink, sizes), "uplink")
    pair = _multipliers(problem, noise, tx) | {"uplink": factor}
    return examine(problem, pair, excess, limits.rtol, limits.atol, method, **options)


def _multipliers(problem: Downlink, noise: Any, tx: int) -> Arrays:
    flat = flatten(problem)
    if isinstance(noise, Mapping):
        bounds = {
            "power": flat.power,
            "antenna_power": flat.antenna_power,
            "limits": flat.limit_bounds,
        }
        shapes = {name: array.shape[1:] for name, array in bounds.items() if array is not None}
        if missing := set(shapes) - set(noise):
            raise InputError(f"noise lacks the multipliers of {sorted(missing)}.")
        return {
            name: flat_array(
                problem, f"noise[{name!r}]", amounts("noise", noise[name]), shape, real=True
            )
            for name, shape in shapes.items()
        }
    if flat.limit_bounds is not None:
        raise InputError(
            "Under limits, noise must be a dict of multipliers, such as solution.dual."
        )
    prices = flat_array(problem, "noise", amounts("noise", noise), (tx,), real=True)
    return multipliers(prices, flat.power, flat.antenna_power, "antenna_power")
