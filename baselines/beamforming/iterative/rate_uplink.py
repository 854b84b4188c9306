"""The sum rate of the dual uplink, whose powers lie on the simplex, and how to climb it.

Arrays have the shape (points, users). docs/linear-precoding.md has the notation.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from baselines.beamforming.standard_form import BeamForm
from baselines.beamforming.uplink import Noise, Uplink
from baselines.problems.base import Array
from baselines.solving.linalg import gram, row_power, short_sum, solve_each
from baselines.solving.sinr import same_pattern


class Receivers(NamedTuple):
    """What the MMSE receivers leave, so that `sinr = powers / floors`."""

    floors: Array
    correlation: Array
    """The sizes of the entries of `M`, scaled to a unit diagonal, with that diagonal zeroed."""


class Slopes(NamedTuple):
    """The sum rate at some powers, whose gradient is `weights / (powers + floors) - costs`."""

    value: Array
    floors: Array
    costs: Array
    """What a unit of each power costs the other users."""


@dataclass(frozen=True)
class RateUplink:
    """A batch, with an instance for each point or one for all.

    `cosines` is the Gram matrix of the channels, scaled to a unit diagonal.
    """

    gains: Array
    cosines: Array
    weights: Array

    @classmethod
    def of(cls, channels: Array, weights: Array) -> "RateUplink":
        """From a unit form's arrays."""
        gains = np.maximum(row_power(channels), 1e-280)
        return cls(gains, gram(channels / np.sqrt(gains)[..., None]), weights)

    def at(self, owners: Array) -> "RateUplink":
        """The instance of each point."""
        if len(self.gains) == 1:
            return self
        return RateUplink(self.gains[owners], self.cosines[owners], self.weights[owners])

    def receivers(self, powers: Array) -> Receivers:
        """From the inverse of `I + D G D`. No SINR is found as a difference from 1."""
        eye, snr = np.eye(powers.shape[1]), np.maximum(powers * self.gains, 1e-40)
        root = np.sqrt(snr / (1 + snr))
        mixed = root[:, :, None] * root[:, None] * (self.cosines * (1 - eye))
        inverse = solve_each(mixed + eye * (1 + 4e-16), np.broadcast_to(eye, mixed.shape))
        own = np.diagonal(inverse, 0, 1, 2).real
        # The share of its lone SINR that each user keeps.
        kept = 1 + np.vecdot(mixed.mT, inverse.mT).real / own / root**2
        kept = np.fmin(np.fmax(kept, 1 / (1 + short_sum(snr)[:, None] - snr + 1e-15 * snr)), 1)
        unit = 1 / np.sqrt(np.abs(own) * snr * kept)
        correlation = np.abs(inverse) * unit[:, :, None] * unit[:, None]
        return Receivers(1 / (self.gains * kept), np.fmin(correlation, 1 - eye))

    def slopes(self, powers: Array) -> Slopes:
        """The sum rate, and the two parts of its gradient."""
        floors, correlation = self.receivers(powers)
        sinr = powers / floors
        costs = ((self.weights * sinr)[:, None] @ correlation**2)[:, 0] / (powers + floors)
        return Slopes(np.vecdot(np.log1p(sinr), self.weights), floors, costs)

    def climb(self, powers: Array, steps: int, rtol: float = 1e-14) -> tuple[Array, Array]:
        """Better points and their values, by steps towards water-filling under the costs."""
        powers, length = powers.copy(), np.ones((len(powers), 1))
        values, floors, costs = self.slopes(powers)
        uplink, due = self, np.arange(len(powers))
        for _ in range(steps):
            at, weights = powers[due], uplink.weights
            target, _ = waterfill_box(weights, floors[due], costs[due], 0 * at, 0 * at + 1)
            step = length[due] * (on_simplex(target) - at)
            promise = np.vecdot(weights / (at + floors[due]) - costs[due], step)
            if not len(going := np.flatnonzero(promise > rtol * values[due])):
                break
            due, uplink, trial = due[going], uplink.at(going), (at + step)[going]
            tried = uplink.slopes(trial)
            better = tried.value > values[due]
            for old, new in zip((powers, values, floors, costs), (trial, *tried), strict=True):
                old[due[better]] = new[better]
            length[due] = np.minimum(length[due] * np.where(better, 2, 1 / 4)[:, None], 1)
        return powers, values


def on_simplex(powers: Array) -> Array:
    """Scaled to add up to 1. Where all are zero, they become equal."""
    powers = powers + ~powers.any(axis=1, keepdims=True)
    return powers / short_sum(powers)[:, None]


def waterfill_box(
    weights: Array, floors: Array, costs: Array, low: Array, high: Array
) -> tuple[Array, Array]:
    """The powers in a box that maximise `sum w log(floors + q) - costs . q` with `sum q = 1`, and
    the multiplier of that budget.

    Between two neighbouring multipliers at which a power meets an end, Newton's method takes over.
    """
    leaves, arrives = weights / (floors + low) - costs, weights / (floors + high) - costs
    kinks, each = np.sort(np.hstack([arrives, leaves]), axis=1), np.arange(len(low))
    if kinks.size * low.shape[1] < 4096:  # for few boxes, one wide step beats a bisection
        tried = respond(weights, floors, costs, low, high, kinks.T)
        last = (short_sum(tried[1:-1]) > 1).sum(axis=0)
    else:
        last, top = np.zeros(len(low), int), kinks.shape[1] - 2
        for bit in reversed(range(top.bit_length())):
            trial = np.minimum(last + (1 << bit), top)
            over = short_sum(respond(weights, floors, costs, low, high, kinks[each, trial])) > 1
            last = np.where(over, trial, last)
    multiplier, most = kinks[each, last], kinks[each, last + 1]
    free = (arrives <= multiplier[:, None]) & (leaves >= most[:, None])
    wanted = 1 - short_sum(np.where(free, -floors, np.where(leaves < most[:, None], low, high)))
    for _ in range(3):
        inverse = np.where(free, 1 / (multiplier[:, None] + costs), 0)
        level = np.vecdot(inverse, weights)
        step = level * (level / wanted - 1) / np.vecdot(inverse**2, weights)
        multiplier = np.minimum(multiplier + np.fmax(step, 0), most)
    return respond(weights, floors, costs, low, high, multiplier), multiplier


def respond(
    weights: Array, floors: Array, costs: Array, low: Array, high: Array, multiplier: Array
) -> Array:
    """The best powers in a box, at this multiplier of the budget."""
    level = weights / np.maximum(multiplier[..., None] + costs, 0)
    return np.fmin(np.fmax(level - floors, low), high)


def downlink(form: BeamForm, powers: Array, sinr: Array) -> Array:
    """The beams with which each instance's downlink has the SINRs of its uplink."""
    beams, rates = np.zeros(form.channels.mT.shape, complex), form.demands * np.log1p(sinr)
    served = (powers > 0) & (rates >= 1e-18 * rates.sum(axis=1, keepdims=True))
    for here, on in same_pattern(served):
        own = form[here].among(on)
        # Far below the noise, the best beams no longer depend on the SNR, but would lose digits.
        strongest = np.abs(own.channels).max(axis=(1, 2), keepdims=True)
        own = replace(own, channels=own.channels * np.maximum(1e-6 / strongest, 1))
        uplink = Uplink(Noise.of(own, np.ones((len(here), 1)), 0), powers[here][:, on])
        signal = uplink.downlink_powers(uplink.powers / uplink.up.heard(uplink.powers))
        beams.mT[here[:, None], on] = (uplink.directions * np.sqrt(signal)[:, None]).mT
    return form.filled(beams)
