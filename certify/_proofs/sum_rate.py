"""The proven bracket on the best linear precoder.

The walk over the tree is the floating-point replay's own, since boxes are exact doubles. That also
chooses the coefficients, the scales and the cuts. Every bound is evaluated on balls.
"""

from typing import Any

import numpy as np
from flint import acb_mat, arb

from baselines.problems.base import Array, Arrays
from baselines.problems.beams import SumRateBeams
from baselines.problems.errors import TooLargeError
from certify._proofs import balls, mimo, precoders
from certify._proofs.balls import adjoint, identity, matrix, real
from certify._proofs.dual_noise import ExactNoise
from certify._proofs.precoders import feasible
from certify.bounds.beamforming import sum_rate
from certify.bounds.beamforming.rate_boxes import STEEPEST, Boxes, Relaxation, Stretch, stretches
from certify.bounds.partitions import Bounded

__all__ = ["attained", "bound", "feasible", "objective"]

MOST_WORK = 1e7
"""Nodes times the square of the number of users."""

_log1p = np.frompyfunc(lambda ball: ball.log1p(), 1, 1)
_root = np.frompyfunc(lambda ball: ball.sqrt(), 1, 1)
_larger = np.frompyfunc(lambda a, b: a.max(b), 2, 1)
_smaller = np.frompyfunc(lambda a, b: a.min(b), 2, 1)
_above = np.vectorize(balls.above, otypes=[float])


def objective(problem: SumRateBeams, point: Arrays) -> arb:
    """The weighted sum rate."""
    return _rate(problem, precoders.sinrs(problem, point["factor"]))


def attained(problem: SumRateBeams, point: Arrays) -> arb:
    """The objective of the beams, scaled alike into the budget."""
    return _rate(problem, precoders.scaled_sinrs(problem, point))


def _rate(problem: SumRateBeams, sinrs: Array) -> arb:
    return _log1p(sinrs) @ real(problem.weights[0])


def bound(problem: SumRateBeams, dual: Arrays) -> arb:
    """That of the dual's two bounds which is the smaller in floating point."""
    tree, served = dual["partition"][0], np.flatnonzero(problem._demands())
    if sum_rate.capacity(problem, dual)[0] < (rough := sum_rate.replay_all(problem, dual)[0]):
        return mimo.bound(problem._dirty_paper(), sum_rate.dirty_paper(problem, dual))
    if not len(served):
        return arb(0)
    if rough == np.inf or (gram := _merged_gram(problem, dual, served)) is None:
        return balls.UNKNOWN
    if (work := len(tree.child) * len(served) ** 2) > MOST_WORK:
        raise TooLargeError(
            f"A proof takes nodes x users^2 up to {MOST_WORK:.0e}; this tree has {work:.0e}."
        )
    channels = sum_rate.merged(problem, dual).channels[0, served]
    return arb(sum_rate.replay(_Balls(gram, channels, problem.weights[0, served]), tree))


def _merged_gram(problem: SumRateBeams, dual: Arrays, served: Array) -> acb_mat | None:
    """`cost H Q^-1 H'` for the served users, in a noise of 1; None unless `Q` is definite."""
    noise = ExactNoise(problem, sum_rate.multipliers(problem, dual))
    reached = problem.channels[0, served].any(axis=0)
    needed = problem._allowed()[0, 0] & (reached | noise.limited)
    scale = _root(noise.cost / real(problem.noise[0, served]))
    return noise.gram(
        _diagonal(scale) * matrix(problem.channels[0][np.ix_(served, needed)]), needed
    )


def _diagonal(entries: Array) -> acb_mat:
    return acb_mat(np.diag(entries).tolist())


class _Balls(Boxes):
    """The bounds of `Boxes`, from the exact Gram matrix of the channels."""

    def __init__(self, gram: acb_mat, channels: Array, weights: Array) -> None:
        super().__init__(channels, weights)
        self._gram, self._weights = gram, real(weights)

    def near_simplex(self, low: Array, high: Array) -> Array:
        if not len(low):
            return np.array([low, high])
        float_low, float_high = super().near_simplex(low, high)
        lows, highs = real(low), real(high)
        least = -_above(highs.sum(axis=1, keepdims=True) - 1 - highs)
        most = _above(lows + 1 - lows.sum(axis=1, keepdims=True))
        return np.array(
            [np.clip(least, low, float_low), np.minimum(high, np.maximum(most, float_high))]
        )

    def bound_and_trim(self, low: Array, high: Array, multiplier: Array, depth: Array) -> Bounded:
        rough = self.relax(low, high)
        kept = self.trimmed(low, high, rough, multiplier, depth)
        side, *ends = stretches(low, high, self.peak(low, high, rough, multiplier), kept)
        choices = self.coefficients(low), self.scales(high - low, self.corner(low))
        each = [self._relax(*box) for box in zip(low, high, *choices, strict=True)]
        relaxed = Relaxation(*np.swapaxes(np.array(each), 0, 1))

        terms = self._terms(low, relaxed, multiplier, side)
        top = terms.sum(axis=1) + real(multiplier)
        left_out = np.full(len(top), -np.inf)
        for end in ends:
            on_end = _above(top[:, None] - terms + self._terms(low, relaxed, multiplier, end))
            on_end = np.where(end.start < end.end, on_end, -np.inf)
            left_out = np.maximum(left_out, on_end.max(axis=1))
        return Bounded(kept, _above(top), left_out)

    def _terms(self, low: Array, relaxed: Relaxation, multiplier: Array, on: Stretch) -> Array:
        (floors, loss_slope), (start, end, q) = relaxed, real(np.array(on))
        mu = real(multiplier)[:, None]
        value = self._weights * _log1p(q / floors) - loss_slope * (q - real(low)) - mu * q
        slope = self._weights / (floors + q) - loss_slope - mu
        return value + _larger(slope * (end - q), slope * (start - q))

    def _relax(self, low: Array, high: Array, coefficients: Array, scales: Array) -> Relaxation:
        """`corner` and `relax`, for one box."""
        powers, width, off_diagonal = real(low), real(high) - real(low), real(1 - self.eye)
        roots, y = _root(powers), matrix(coefficients)
        combinations = y * _diagonal(roots) + identity(len(low))
        leftovers = combinations * self._gram * adjoint(combinations)
        residuals = leftovers + y * adjoint(y)
        inverse_floors = np.array([residuals[k, k].real for k in range(len(low))])
        filled = y - _diagonal(roots * inverse_floors)
        products: Any = np.abs(np.array((leftovers + filled * adjoint(filled)).tolist(), object))
        sinr, totals = powers * inverse_floors, powers + 1 / inverse_floors
        lengths = _root(inverse_floors * (1 + sinr))
        correlations = products / lengths / lengths[:, None] * off_diagonal

        v = real(scales) * off_diagonal
        squares, weighted = correlations * correlations, v * correlations
        over_others = weighted.sum(axis=1, keepdims=True) - weighted
        gershgorin = 1 - squares + (v @ correlations + correlations * over_others) / real(scales)
        rho = (1 + sinr)[:, None] * squares / (totals + gershgorin * width)
        rho = _smaller(rho, arb(STEEPEST))
        most_rise = real(np.maximum(_above(rho @ width), 1 / STEEPEST))
        chord_slope = _log1p(sinr * most_rise / (1 + most_rise + sinr)) / most_rise
        return Relaxation(1 / inverse_floors, (self._weights * chord_slope) @ rho)
