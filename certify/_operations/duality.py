"""Uplink-downlink duality: the two transformations, and the saddle-point test."""

from typing import Any

import numpy as np

from baselines.mimo.duality import to_downlink, to_uplink
from baselines.mimo.reduction import pick, spread
from baselines.problems.base import Array, flatten
from baselines.problems.downlink import Downlink
from baselines.problems.errors import InputError
from baselines.problems.multi_user import Broadcast
from baselines.solving.linalg import adjoint, gram
from certify._families.mimo.broadcast import read_order
from certify._families.mimo.covariances import show, show_covariances
from certify._families.mimo.minimax_point import (
    checked_factor,
    finite_blocks,
    read_noise,
    read_uplink,
)
from certify._families.mimo.saddle import Saddle, examine
from certify._operations.arguments import stop_rules


def mac_to_bc(channels: Any, covariances: Any, *, order: Any = None) -> Any:
    """Find downlink covariances that give every user the rate that it has in the dual uplink.

    The noise is white with unit variance on both sides. The total power is kept too, except for
    power that a user sends where the base station cannot hear it, which may be dropped.

    Args:
        channels: The downlink's channels `H_k`, of shape (..., users, rx, tx), or a list with one
            array for each user. The uplink's channels are their conjugate transposes `H_k'`.
        covariances: The uplink's covariances, of shape (..., users, rx, rx), or a list.
        order: The users as the downlink encodes them, counting from 0. Each hears those after it,
            and the uplink decodes in reverse. By default the last user is encoded first.

    Returns:
        The downlink's covariances, of shape (..., users, tx, tx).

    Examples:
        Two users with a gain of 1 send a power of 1 each, and have the SINRs 1/2 and 1. The
        downlink gives them the same SINRs with the same total power.

        >>> import certify, numpy as np
        >>> ones = np.ones((2, 1, 1))
        >>> certify.mac_to_bc(ones, ones).real.ravel().round(6).tolist()
        [0.5, 1.5]
    """
    problem = Broadcast(channels, power=1)
    factor = _transform(problem, covariances, order, from_uplink=True)
    return show(problem, gram(factor))


def bc_to_mac(channels: Any, covariances: Any, *, order: Any = None) -> Any:
    """Find uplink covariances that give every user its dirty-paper rate in the downlink.

    This is the reverse of `mac_to_bc`. The noise is white with unit variance on both sides. Power
    that is sent where its own user cannot hear it may be dropped.

    Args:
        channels: The downlink's channels, of shape (..., users, rx, tx), or a list with one array
            for each user.
        covariances: The downlink's covariances, of shape (..., users, tx, tx).
        order: The users as the downlink encodes them, counting from 0. By default the last user is
            encoded first.

    Returns:
        The uplink's covariances, of shape (..., users, rx, rx). They come as a list if the users'
        antenna counts differ.

    Examples:
        >>> import certify, numpy as np
        >>> downlink = np.reshape([0.5, 1.5], (2, 1, 1))
        >>> certify.bc_to_mac(np.ones((2, 1, 1)), downlink).real.ravel().round(6).tolist()
        [1.0, 1.0]
    """
    problem = Broadcast(channels, power=1)
    factor = _transform(problem, covariances, order, from_uplink=False)
    return show_covariances(problem, factor)


def _transform(problem: Broadcast, covariances: Any, order: Any, *, from_uplink: bool) -> Array:
    channel = flatten(problem)._blocks().channel
    rows = problem.antennas if from_uplink else channel.shape[4]
    matrices = finite_blocks(problem, "covariances", covariances, rows)
    power = np.abs(matrices).max(axis=(1, 2, 3, 4))
    factor, excess = checked_factor(matrices, power, adjoint(channel) if from_uplink else channel)
    if (excess > 1e-6).any():
        raise InputError(
            "covariances must be Hermitian and positive semidefinite; they are off by "
            f"{excess.max():.3g} of their power."
        )
    last_first = read_order(problem, order)[:, ::-1]
    direction = to_downlink if from_uplink else to_uplink
    factor = direction(pick(channel, last_first, 2), pick(factor, last_first, 2))
    return spread(factor, last_first, last_first.shape[1], 2)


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

    The capacity of a downlink is that of its dual uplink under the worst noise covariance `Q`::

        min_Q max_S  sum_j d_j log|Q + sum_(k >= j) H_k' S_k H_k|  -  w_K log|Q|

    Here `S_k` is user k's uplink covariance, the weights `w_1 <= ... <= w_K` are sorted, and
    `d_j = w_j - w_(j-1)` with `w_0 = 0`. Only the ratio of `S` to `Q` matters. The uplink's budget
    is therefore the largest `tr(Q X)` over the downlink's feasible covariances `X`, such as
    `sum(noise * antenna_power)` or `max(noise) * power`. A user's power is `tr S_k` times its noise
    variance.

    Args:
        problem: A `Broadcast` or a `SingleUser`.
        uplink: The covariances `S_k`, of shape (..., users, rx, rx), or a list. For a `SingleUser`
            the shape is (..., rx, rx).
        noise: The diagonal of `Q`, of shape (..., tx). Under `limits`, a dict of the multipliers,
            such as `solution.dual`. An antenna whose budget is zero takes no part in the program.
        rtol, atol: At a saddle point, neither side may gain more than `atol + rtol * value` nats by
            changing its own variable.
        method: "auto" finds each side's best response iteratively, and "cvxpy" finds them with
            CVXPY. "closed-form" only bounds the gains, by the tangent planes at the given pair.
        **options: For "cvxpy", the options of a CVXPY method in `solve`, such as `solver`.

    Returns:
        A `Saddle`, with the verdict and what each side could gain.

    Examples:
        Two antennas with a budget of 1 each reach one receiver with an SNR of 4. The capacity is
        log 5, and by symmetry the worst noise is white.

        >>> import certify
        >>> problem = certify.SingleUser([[1, 1]], antenna_power=1)
        >>> test = certify.saddle_test(problem, uplink=[[2]], noise=[1, 1])
        >>> test.ok, round(test.value, 4)
        (True, 1.6094)
    """
    if not isinstance(problem, Downlink):
        raise InputError(
            f"problem must be a Broadcast or a SingleUser; got {type(problem).__name__}."
        )
    rules = stop_rules(rtol, atol)
    pair, cost = read_noise(problem, noise)
    pair["uplink"], excess = read_uplink(problem, uplink, cost)
    return examine(problem, pair, cost, excess, rules.rtol, rules.atol, method, **options)
