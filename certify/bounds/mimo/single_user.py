"""The bracket on single-user capacity. Points and duals are those of `downlink`."""

import numpy as np

from baselines.problems.base import Array, Arrays
from baselines.problems.single_user import SingleUser
from certify.bounds.mimo.covariances import FACTOR_ERROR, received_error
from certify.bounds.mimo.downlink import merged_channel, repair, screen
from certify.bounds.mimo.whitening import whiten
from certify.bounds.rounding import Enclosure, log_det, norm, relative_error, total
from certify.bounds.waterfilling.subchannels import capacity_dual

__all__ = ["bound", "objective", "repair", "screen"]


def objective(problem: SingleUser, point: Arrays) -> Enclosure:
    """Enclose `log|I + H F F' H'|`, summed over the tones."""
    channel, condition = whiten(problem._blocks())
    factor = point["factor"]
    relative = relative_error(*channel.shape[3:], factor.shape[4]) * condition[:, None, None]
    error = relative * norm(np.abs(channel) @ np.abs(factor))
    return total(log_det(channel @ factor, error, received_error(channel, point.get(FACTOR_ERROR))))


def bound(problem: SingleUser, dual: Arrays) -> Array:
    """At least the capacity, by "The link's bound" in docs/mimo.md."""
    merged = merged_channel(problem, dual)
    # Step 3: at least the gains of the modes, over all tones and in falling order.
    gains = (np.linalg.svd(merged.channel, compute_uv=False) + merged.error[..., None]) ** 2
    gains = np.sort(gains.reshape(len(gains), -1), axis=1)[:, ::-1]
    # Step 4, for a power of 1. Its multiplier t is only a choice: one over the water level.
    t = (np.arange(1, gains.shape[1] + 1) / (1 + np.cumsum(1 / gains, axis=1))).max(axis=1)
    return np.where(merged.usable, capacity_dual(gains, t, 1.0), np.inf)
