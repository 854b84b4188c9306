"""The bracket on the weighted sum capacity of a downlink.

Points and duals are those of `downlink`, with one more array each. A point's `order` lists the
users as they are encoded; each hears those after it. A dual's `uplink` holds factors of the dual
uplink's covariances.
"""

import numpy as np

from baselines.problems.base import Array, Arrays
from baselines.problems.multi_user import Broadcast
from certify.bounds.mimo.covariances import FACTOR_ERROR, received_error
from certify.bounds.mimo.downlink import merged_channel, repair, screen
from certify.bounds.mimo.uplink import finite_part, senders, tangent
from certify.bounds.mimo.whitening import whiten, whiten_uplink
from certify.bounds.rounding import Enclosure, log_det, norm, relative_error, total

__all__ = ["bound", "objective", "rates", "repair", "screen"]


def rates(problem: Broadcast, point: Arrays, *, dirty_paper: bool = True) -> Enclosure:
    """Enclose each user's rate on each tone: (instances, tones, users).

    A user hears those after it in the order or, without dirty-paper coding, all the others.
    """
    channel, condition = whiten(problem._blocks())
    size, tones, users, rx, tx = channel.shape
    factor, result = point["factor"], np.zeros((3, size, tones, users))
    served = senders(factor)
    if not served.size:
        return Enclosure(*result)
    owner, column = np.nonzero((factor != 0).any(axis=(0, 1, 3)))
    beams = np.moveaxis(factor[:, :, owner, :, column], 0, -1)[:, :, None]
    received = channel[:, :, served] @ beams
    magnitude = np.abs(channel[:, :, served]) @ np.abs(beams)
    relative = relative_error(rx, tx, len(owner)) * condition[:, None, None]

    own = np.arange(users) == served[:, None]
    position = np.argsort(point["order"], axis=1)
    later = position[:, None] > position[:, served, None]
    others = later if dirty_paper else np.broadcast_to(~own, later.shape)

    def log_det_of(users_heard: Array) -> Enclosure:
        """For each served user, `log|I + sum_j H S_j H'|` over the users `j` of its mask."""
        mask = users_heard[:, None, :, None, owner]
        error = relative * norm(magnitude * mask)
        factor_error = users_heard[:, None] @ point[FACTOR_ERROR] if FACTOR_ERROR in point else None
        return log_det(received * mask, error, received_error(channel[:, :, served], factor_error))

    full, interference = log_det_of(others | own), log_det_of(others)
    rounding = relative_error(rx) * full.high
    low = np.maximum(full.low - interference.high - rounding, 0)  # no rate is negative
    high = full.high - interference.low + rounding
    result[..., served] = low, np.maximum(full.value - interference.value, 0), high
    return Enclosure(*result)


def objective(problem: Broadcast, point: Arrays) -> Enclosure:
    """The weighted sum of the dirty-paper rates of the downlink covariances themselves."""
    return total(rates(problem, point), problem.weights[:, None])


def bound(problem: Broadcast, dual: Arrays) -> Array:
    """At least the weighted sum capacity, by "The downlink's bound" in docs/mimo.md.

    The dual uplink of the merged channel has a total power of 1, which the tangent plane spends on
    the user for whom it is steepest.
    """
    merged = merged_channel(problem, dual)
    factor = whiten_uplink(problem._blocks(), finite_part(dual["uplink"], merged.cost))
    plane = tangent(merged.channel, merged.error, problem.weights, factor)
    return np.where(merged.usable, plane.offset + plane.slopes.max(axis=1), np.inf)
