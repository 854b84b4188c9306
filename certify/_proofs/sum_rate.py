"""The proven bracket on the best linear precoder.

The walk over the tree is the floating-point replay's own, since boxes are exact doubles. That also
chooses the receivers, the scales and the cuts. Every bound is evaluated on balls.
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
from certify.bounds.beamforming.rate_boxes import STEEPEST, Boxes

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
    heard = problem.channels[0, served].any(axis=0)
    needed = problem._allowed()[0, 0] & (heard | noise.limited)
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
        rounded, (lows, highs) = super().near_simplex(low, high), real(np.array([low, high]))
        least = -_above(highs.sum(axis=1, keepdims=True) - 1 - highs)
        most = _above(lows + 1 - lows.sum(axis=1, keepdims=True))
        return np.array(
            [np.clip(least, low, rounded[0]), np.minimum(high, np.maximum(most, rounded[1]))]
        )

    def bound_and_trim(
        self, low: Array, high: Array, price: Array, depth: Array
    ) -> tuple[Array, Array, Array]:
        relaxed, mixes = self.relax(low, high), self.mixes(low)
        scales = self.scales(high - low, self.corner(low))
        kept = self.trimmed(low, high, relaxed, price, depth)
        at = real(np.array([self.peak(low, high, relaxed, price), *kept]))
        start, end = np.array([low, low, kept[1]]), np.array([high, kept[0], high])
        exact = [self._relax(*box) for box in zip(low, high, mixes, scales, strict=True)]
        (floors, costs), toll = np.swapaxes(np.array(exact), 0, 1), real(price)[:, None]
        slope = self._weights / (floors + at) - costs - toll
        terms = self._weights * _log1p(at / floors) - costs * (at - real(low)) - toll * at
        terms += _larger(slope * (real(end) - at), slope * (real(start) - at))
        top = terms[0].sum(axis=1, keepdims=True) + toll
        ends = np.where(start[1:] < end[1:], _above(top - terms[0] + terms[1:]), -np.inf)
        return kept, _above(top[:, 0]), ends.max(axis=(0, 2))

    def _relax(self, low: Array, high: Array, mixes: Array, scales: Array) -> list[Array]:
        """The floors and the costs of one box."""
        powers, width, off = real(low), real(high) - real(low), real(1 - self.eye)
        roots, mix = _root(powers), matrix(mixes)
        shares = mix * _diagonal(roots) + identity(len(low))
        left = shares * self._gram * adjoint(shares)
        residuals = left + mix * adjoint(mix)
        gains = np.array([residuals[k, k].real for k in range(len(low))])
        own = mix - _diagonal(roots * gains)
        products: Any = np.abs(np.array((left + own * adjoint(own)).tolist(), object))
        sinr, totals = powers * gains, powers + 1 / gains
        lengths = _root(gains * (1 + sinr))
        cosines, v = products / lengths / lengths[:, None] * off, real(scales) * off
        squares, weighted = cosines * cosines, v * cosines
        others = weighted.sum(axis=1, keepdims=True) - weighted
        crowding = 1 - squares + (v @ cosines + cosines * others) / real(scales)
        rises = _smaller((1 + sinr)[:, None] * squares / (totals + crowding * width), arb(STEEPEST))
        spread = real(np.maximum(_above(rises @ width), 1 / STEEPEST))
        chord = _log1p(sinr * spread / (1 + spread + sinr)) / spread
        return [1 / gains, (self._weights * chord) @ rises]
