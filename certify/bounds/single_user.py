"""The bracket on single-user capacity. Points and duals are those of `downlink`."""

import numpy as np

from baselines.problems.base import Array, Arrays
from baselines.problems.single_user import SingleUser
from certify.bounds.downlink import priced_channel, repair, screen
from certify.bounds.rounding import Enclosure, log_det, norm, slack, total
from certify.bounds.whitening import whiten

__all__ = ["bound", "objective", "repair", "screen"]


def objective(problem: SingleUser, point: Arrays) -> Enclosure:
    """The rate in nats, summed over the tones."""
    channel, condition = whiten(problem._blocks())
    factor = point["factor"]
    relative = slack(*channel.shape[3:], factor.shape[4]) * condition[:, None, None]
    return total(log_det(channel @ factor, relative * norm(np.abs(channel) @ np.abs(factor))))


def bound(problem: SingleUser, dual: Arrays) -> Array:
    """An upper bound: the capacity under the one budget `sum_j multiplier_j * budget_j`.

    With `g` the gains of the priced channel, that capacity is at most
    `t + sum over g > t of (log(g/t) - 1 + t/g)` for any `t > 0`. The choice of `t` below is the
    inverse water level; an error in it could only loosen the bound.
    """
    priced, error, _, usable = priced_channel(problem, dual)
    gains = (np.linalg.svd(priced, compute_uv=False) + error[..., None]) ** 2
    gains = np.sort(gains.reshape(len(gains), -1), axis=1)[:, ::-1]
    relative = slack(gains.shape[1])
    silent = gains[:, 0] == 0
    gains[silent] = 1
    with np.errstate(divide="ignore", over="ignore"):
        filled = np.arange(1, gains.shape[1] + 1) / (1 + np.cumsum(1 / gains, axis=1))
    t = filled.max(axis=1, keepdims=True)
    snr = np.maximum(gains - t, 0) / t
    gross = t[:, 0] + np.log1p(snr).sum(axis=1)
    upper = gross * (1 + relative) - (snr / (1 + snr)).sum(axis=1)
    # At t = max g the bound is max g itself, which is sharper when the SNR is below rounding.
    upper = np.minimum(upper, gains[:, 0])
    return np.where(usable, np.where(silent, 0, upper), np.inf)
