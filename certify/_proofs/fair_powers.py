"""Proven brackets on SINR targets, the least SINR and the geometric mean, over powers alone."""

from typing import Any, NamedTuple

import numpy as np
from flint import arb

from baselines.problems.base import Array, Arrays
from baselines.problems.sinr import FairPowers, SinrPowers
from certify._proofs.balls import UNKNOWN, largest, least_power, real, shrinkage, smallest, within
from certify.bounds import sinr
from certify.bounds.power_control import fairness


def _budgets(problem: SinrPowers) -> dict[str, tuple[Array, Array]]:
    """The rows and the bounds of each kind of budget."""
    found = {}
    if problem.max_power is not None:
        found["max_power"] = np.eye(problem.noise.shape[1]), problem.max_power[0]
    if problem.limit_matrix is not None and problem.limit_bounds is not None:
        found["limits"] = problem.limit_matrix[0], problem.limit_bounds[0]
    return found


def _times(matrix: Array, vector: Array) -> Array:
    """Doubles times balls, without a look at the zeros."""
    return np.array([sum(real(row[row > 0]) * vector[row > 0], arb(0)) for row in matrix], object)


def _uses(problem: SinrPowers, powers: Array) -> tuple[list[Any], list[Any]]:
    """What the powers use of each budget, and those themselves."""
    pairs = _budgets(problem).values()
    used = [use for rows, _ in pairs for use in _times(rows, powers)]
    return used, [bound for _, bounds in pairs for bound in real(bounds)]


def _prices(problem: SinrPowers, dual: Arrays) -> tuple[Array, arb]:
    """Each link's price `A' mu`, and the budgets' cost `mu . b`."""
    price, cost = real(0 * problem.noise[0]), arb(0)
    for name, (rows, bounds) in _budgets(problem).items():
        multipliers = real(sinr.safe_multiplier(dual[name][0]))
        price, cost = price + _times(rows.T, multipliers), cost + multipliers @ real(bounds)
    return price, cost


def _sinrs(problem: SinrPowers, powers: Array) -> tuple[Array, Array]:
    """The SINRs and the demands of the links that have one."""
    (direct, cross), demands = fairness.couplings(problem), problem._demands()[0]
    values = real(direct[0]) * powers / (real(problem.noise[0]) + _times(cross[0], powers))
    return values[demands > 0], real(demands[demands > 0])


class _Uplink(NamedTuple):
    """`fairness.Uplink`, in which only the links that are `on` have a signal."""

    on: Array
    signal: Array
    interference: Array
    weighted_noise: arb


def _uplink(problem: SinrPowers, dual: Arrays) -> _Uplink:
    (direct, cross), demands = fairness.couplings(problem), problem._demands()[0]
    powers = sinr.safe_multiplier(dual["uplink"][0]) * (demands > 0)
    on, exact = powers > 0, real(powers)
    signal = exact[on] * real(direct[0, on]) / real(demands[on])
    return _Uplink(on, signal, _times(cross[0].T, exact), exact @ real(problem.noise[0]))


class _Powers:
    """What the three proofs share. Each adds the `value` of some powers, and its bound."""

    def feasible(self, problem: SinrPowers, candidate: Arrays, rtol: float) -> bool:
        given, share = candidate["powers"], arb(rtol) + 2 * fairness.rounding(problem)
        negative = real(np.maximum(-given, 0)) <= real(fairness.negative_scale(given)) * share
        return within(*_uses(problem, real(np.maximum(given[0], 0))), share) and bool(
            negative.all()
        )

    def value(self, problem: SinrPowers, powers: Array) -> arb:
        raise NotImplementedError

    def objective(self, problem: SinrPowers, point: Arrays) -> arb:
        return self.value(problem, real(point["powers"]))

    def attained(self, problem: SinrPowers, point: Arrays) -> arb:
        powers = real(np.maximum(point["powers"], 0) * (fairness.reach(problem)[0] > 0))
        return self.value(problem, powers * shrinkage(*_uses(problem, powers)))


class _Targets(_Powers):
    """The proof of `fairness.Targets`."""

    def feasible(self, problem: SinrPowers, candidate: Arrays, rtol: float) -> bool:
        values, targets = _sinrs(problem, real(np.maximum(candidate["powers"][0], 0)))
        share = arb(rtol) + 2 * sinr.target_allowance(problem.noise.shape[1])
        powers, floors = real(np.maximum(candidate["powers"][0], 0)), real(problem.min_power[0])
        met = all(values >= targets * (1 - share)) and all(powers >= floors * (1 - share))
        return met and super().feasible(problem, candidate, rtol)

    def value(self, problem: SinrPowers, powers: Array) -> arb:
        return powers.sum()

    def attained(self, problem: SinrPowers, point: Arrays) -> arb:
        """The total power, if it is proven to meet every constraint with no tolerance."""
        powers = real(np.maximum(point["powers"], problem.min_power[0]))
        values, targets = _sinrs(problem, powers)
        return (
            powers.sum()
            if all(values >= targets) and within(*_uses(problem, powers), 0)
            else UNKNOWN
        )

    def bound(self, problem: SinrPowers, dual: Arrays) -> arb:
        (on, signal, interference, weighted_noise), (price, cost) = (
            _uplink(problem, dual),
            _prices(problem, dual),
        )
        objective = real(sinr.safe_multiplier(dual["objective"])[0])
        scales = [
            (own + objective) / factor.abs_upper()
            for own, factor in zip(price[on], signal - interference[on], strict=True)
            if not factor <= 0
        ]
        scale, floors = smallest([sinr.HUGE, *scales]), real(problem.min_power[0])
        # What the scaled uplink leaves of each price is the multiplier of that link's floor.
        unscaled = weighted_noise + floors @ interference - floors[on] @ signal
        left_side = floors @ (price + objective) + scale * unscaled.max(0)
        return least_power(left_side, cost, objective)


class _LeastSinr(_Powers):
    """The proof of `fairness.LeastSinr`."""

    def value(self, problem: SinrPowers, powers: Array) -> arb:
        return smallest(np.divide(*_sinrs(problem, powers)))

    def bound(self, problem: FairPowers, dual: Arrays) -> arb:
        if fairness.has_unreachable_link(problem)[0]:
            return arb(0)
        (on, signal, interference, weighted_noise), (price, cost) = (
            _uplink(problem, dual),
            _prices(problem, dual),
        )
        scale = weighted_noise / cost if cost > 0 else arb(sinr.HUGE)
        return largest(signal / (interference[on] + scale * price[on])) if on.any() else UNKNOWN


class _MeanSinr(_Powers):
    """The proof of `fairness.MeanSinr`."""

    def value(self, problem: SinrPowers, powers: Array) -> arb:
        values, weights = _sinrs(problem, powers)
        if any(value.is_zero() for value in values):
            return arb(0)
        return (
            sum(w * v.log() for v, w in zip(values, weights, strict=True)) / weights.sum()
        ).exp()

    def bound(self, problem: FairPowers, dual: Arrays) -> arb:
        if fairness.has_unreachable_link(problem)[0]:
            return arb(0)
        (direct, cross), counts = fairness.couplings(problem), problem.weights[0] > 0
        shares, noise = real(problem.weights[0]), real(problem.noise[0])
        shares, powers = (
            shares / shares.sum(),
            real(sinr.safe_multiplier(dual["powers"][0]) * counts),
        )
        interference, (price, total) = noise + _times(cross[0], powers), _prices(problem, dual)
        harm, reach = (
            powers * _times(cross[0].T, shares / interference),
            real(fairness.reach(problem)[0]),
        )
        theta = smallest([1, *(s / h for s, h in zip(shares, harm, strict=True) if h > 0)])
        theta = (theta * (1 - arb(2) ** -100)).mid()
        for j in np.flatnonzero(counts):
            if not (slope := shares[j] - theta * harm[j]) > 0:
                return UNKNOWN
            best = reach[j].min(slope / price[j]) if price[j] > 0 else reach[j]
            total += shares[j] * (
                (real(direct[0, j]) * best / noise[j]).log()
                - theta * (interference[j] / noise[j]).log()
            )
            total -= price[j] * best + (
                theta * harm[j] * (best / powers[j]).log() if powers[j] > 0 else 0
            )
        return total.exp()


TARGETS, LEAST_SINR, MEAN_SINR = _Targets(), _LeastSinr(), _MeanSinr()
