"""The brackets on SINR targets, the least SINR and the geometric mean, over powers alone.

A point is `{"powers": x}`, of shape (instances, links). Duals are those of `certify.bounds.sinr`,
except that the geometric mean's holds `powers`, the point of its tangent, in place of `uplink`.
"""

import numpy as np

from baselines.problems.base import Array, Arrays
from baselines.problems.sinr import FairPowers, SinrPowers, TargetSinr
from certify.bounds.rounding import EPS, UNDERFLOW, Enclosure, Violations, add, slack
from certify.bounds.sinr import HUGE, Reception, exact_scales, least_power, moderate


def rounding(problem: SinrPowers) -> float:
    """The relative error of a sum over the links or the budgets."""
    limits = 0 if problem.limit_bounds is None else problem.limit_bounds.shape[1]
    return slack(problem.gains.shape[2], limits)


def couplings(problem: SinrPowers) -> tuple[Array, Array]:
    """The direct gains, and the gains of all interference, a link's own included."""
    own = np.eye(problem.gains.shape[2], dtype=bool)
    cross = np.where(own, problem.self_interference[:, None], problem.gains)
    return np.diagonal(problem.gains, 0, 1, 2), cross


def reach(problem: SinrPowers) -> Array:
    """At least the most that each link could send on its own; zero only if that is."""
    most = np.full(problem.noise.shape, np.inf) if problem.max_power is None else problem.max_power
    if (matrix := problem.limit_matrix) is not None and problem.limit_bounds is not None:
        room = np.where(matrix > 0, problem.limit_bounds[..., None] / matrix, np.inf)
        most = np.minimum(most, room.min(axis=1) * (1 + 2 * EPS))
    return most


def _loads(problem: SinrPowers, powers: Array) -> Arrays:
    """The fraction of each budget that is used. A zero budget that is used is infinitely loaded."""
    loads = {}
    if problem.max_power is not None:
        loads["max_power"] = np.where(powers > 0, powers / problem.max_power, 0)
    if (matrix := problem.limit_matrix) is not None and problem.limit_bounds is not None:
        touched = ((matrix > 0) & (powers > 0)[:, None]).any(axis=2)
        used = np.vecdot(matrix, powers[:, None]) + UNDERFLOW
        loads["limits"] = np.where(touched, used / problem.limit_bounds, 0)
    return loads


def _prices(problem: SinrPowers, dual: Arrays) -> tuple[Array, Array]:
    """The multiplier of each link's power, and the sum of each multiplier times its budget.

    The first is rounded down, and the second up.
    """
    price, cost = np.zeros(problem.noise.shape), np.zeros(len(problem.noise))
    if problem.max_power is not None:
        price = moderate(dual["max_power"])
        cost = np.vecdot(price, problem.max_power)
    if problem.limit_matrix is not None and problem.limit_bounds is not None:
        multiplier = moderate(dual["limits"])
        price = price + np.vecdot(problem.limit_matrix.mT, multiplier[:, None])
        cost = cost + np.vecdot(multiplier, problem.limit_bounds)
    return price * (1 - rounding(problem)), cost * (1 + rounding(problem))


def reception(problem: SinrPowers, point: Arrays) -> Reception:
    """What each receiver gets."""
    (direct, cross), powers, error = couplings(problem), point["powers"], rounding(problem)
    signal, heard = direct * powers, problem.noise + np.vecdot(cross, powers[:, None])
    dust = UNDERFLOW * ((direct > 0) & (powers > 0))
    return Reception(
        Enclosure(np.maximum(signal * (1 - EPS) - dust, 0), signal, signal * (1 + EPS) + dust),
        Enclosure(heard * (1 - error), heard, heard * (1 + error)),
    )


def negative_scale(powers: Array) -> Array:
    """What a negative power is measured against: the answer's largest."""
    return np.maximum(np.abs(powers).max(axis=1, keepdims=True), 1e-300)


class _Powers:
    """Feasibility under the budgets."""

    def screen(self, problem: SinrPowers, candidate: Arrays) -> tuple[Arrays, Violations]:
        given = candidate["powers"]
        powers, error = np.maximum(given, 0), rounding(problem)
        violations: Violations = {
            n: load - 1 - error for n, load in _loads(problem, powers).items()
        }
        return {"powers": powers}, violations | {"nonnegative": -given / negative_scale(given)}

    def repair(self, problem: SinrPowers, point: Arrays) -> list[Arrays]:
        """Cut each link down to its own budget, then scale all alike into the limits."""
        powers = np.clip(point["powers"], 0, problem.max_power) * (reach(problem) > 0)
        if problem.limit_bounds is not None:
            load = _loads(problem, powers)["limits"].max(axis=1) * (1 + rounding(problem))
            powers = powers / np.maximum(load, 1)[:, None]
        return [{"powers": powers}]

    def uplink(self, problem: SinrPowers, dual: Arrays) -> tuple[Array, Array, Array]:
        """Each link's signal over its demand, its interference, and the uplink's worth.

        Each is rounded towards a weaker bound.
        """
        (direct, cross), demands, error = couplings(problem), problem._demands(), rounding(problem)
        powers = moderate(dual["uplink"]) * (demands > 0)
        signal = np.where(powers > 0, powers * direct / demands, 0) * (1 + error)
        heard, worth = np.vecdot(cross.mT, powers[:, None]), np.vecdot(powers, problem.noise)
        return signal, heard * (1 - error), worth * (1 - error)


class Targets(_Powers):
    """`TargetSinr`, a linear program."""

    def screen(self, problem: SinrPowers, candidate: Arrays) -> tuple[Arrays, Violations]:
        point, violations = super().screen(problem, candidate)
        misses = reception(problem, point).misses(problem._demands(), problem.noise.shape[1])
        if (floors := problem.min_power).any():
            short = 1 - point["powers"] / floors - rounding(problem)
            violations["min_power"] = np.where(floors > 0, short, 0)
        return point, {"targets": misses} | violations

    def repair(self, problem: SinrPowers, point: Arrays) -> list[Arrays]:
        """The point if it is feasible, or else the least powers that meet the targets."""
        powers = np.maximum(point["powers"], problem.min_power)
        if not (good := self._feasible(problem, powers)).all():
            exact = self._least_powers(problem, powers)
            exact[~self._feasible(problem, exact)] = np.nan
            powers = np.where(good[:, None], powers, exact)
        return [{"powers": powers}]

    def _least_powers(self, problem: SinrPowers, near: Array) -> Array:
        """Only a proposal. The links that now need no more than their floor are held to it."""
        (direct, cross), targets, floors = couplings(problem), problem._demands(), problem.min_power
        need = targets * (problem.noise + np.vecdot(cross, near[:, None]))
        held = (floors > 0) & (need <= direct * floors)
        own = direct - targets * problem.self_interference * (1 + 8 * rounding(problem))
        coupling = np.where(np.eye(own.shape[1]), own[:, None], cross) * near[:, None]
        noise = problem.noise + np.vecdot(cross, (floors * held)[:, None])
        scales = exact_scales(coupling, noise, targets * ~held, 4 * rounding(problem))
        return np.maximum(near * scales, floors)

    def _feasible(self, problem: SinrPowers, powers: Array) -> Array:
        met = reception(problem, {"powers": powers}).over(problem._demands()).low >= 1
        fits = [powers >= problem.min_power]
        if problem.max_power is not None:
            fits.append(powers <= problem.max_power)
        if problem.limit_bounds is not None:
            fits.append(_loads(problem, powers)["limits"] * (1 + rounding(problem)) <= 1)
        return np.asarray(np.hstack([met, *fits]).all(axis=1))

    def objective(self, problem: TargetSinr, point: Arrays) -> Enclosure:
        value = add(point["powers"])
        return Enclosure(value * (1 - rounding(problem)), value, value * (1 + rounding(problem)))

    def bound(self, problem: TargetSinr, dual: Arrays) -> Array:
        """The uplink is feasible if `signal <= price + heard`, and is scaled until it just is.

        What is left of a link's price is then the multiplier of its `min_power`.
        """
        (signal, heard, worth), objective = self.uplink(problem, dual), moderate(dual["objective"])
        price, cost = _prices(problem, dual)
        price = (price + objective[:, None]) * (1 - 4 * EPS)
        need = signal - heard
        scale = np.minimum(np.where(need > 0, price / need, HUGE).min(axis=1), HUGE)
        scale = np.where(scale > 1e-300, scale, 0)
        worth = np.maximum(worth * scale * (1 - 4 * EPS) - UNDERFLOW, 0)
        if problem.min_power.any():
            left = price - scale[:, None] * need * (1 + 4 * EPS * np.sign(need))
            # A silent uplink leaves the floors all of the price, which may prove more.
            worth = np.maximum(worth + _floors_worth(problem, left), _floors_worth(problem, price))
        return least_power(worth, cost, objective)


def _floors_worth(problem: TargetSinr, multipliers: Array) -> Array:
    """At most the sum of each `min_power` times its multiplier."""
    terms = np.minimum(problem.min_power * np.clip(multipliers, 0, HUGE), HUGE)
    return np.maximum(terms.sum(axis=1) * (1 - rounding(problem)) - UNDERFLOW, 0)


def silenced(problem: FairPowers) -> Array:
    """Where a link that counts can have no signal, so that the optimum is 0."""
    mute = (couplings(problem)[0] == 0) | (reach(problem) == 0)
    return (mute & (problem.weights > 0)).any(axis=1)


class LeastSinr(_Powers):
    """`MaxMinSinr`."""

    def objective(self, problem: FairPowers, point: Arrays) -> Enclosure:
        return reception(problem, point).least(problem.weights)

    def bound(self, problem: FairPowers, dual: Arrays) -> Array:
        """The largest weighted SINR in an uplink whose worth equals the cost of the budgets."""
        (signal, heard, worth), (price, cost) = self.uplink(problem, dual), _prices(problem, dual)
        scale = np.minimum(worth / cost, HUGE)[:, None]
        noise = np.minimum(scale * price, HUGE) * (scale > 1e-300)
        heard = (heard + np.where(noise > 1e-300, noise, 0)) * (1 - 4 * EPS)
        upper = np.where(signal > 0, signal / heard, 0).max(axis=1) + UNDERFLOW
        return np.where(silenced(problem), 0, np.where(worth > 0, upper, np.inf))


class MeanSinr(_Powers):
    """`ProductSinr`, which is concave in the logarithms of the powers and of the value."""

    def objective(self, problem: FairPowers, point: Arrays) -> Enclosure:
        shares = problem.weights / problem.weights.sum(axis=1, keepdims=True)
        terms = np.where(shares > 0, shares * np.log(reception(problem, point).over()), 0)
        low, value, high = terms.sum(axis=2)
        error = rounding(problem) * (1 + np.abs(np.nan_to_num(terms[2], neginf=0)).sum(axis=1))
        return Enclosure(
            np.maximum(np.exp(low - error) - UNDERFLOW, 0), np.exp(value), np.exp(high + error)
        )

    def bound(self, problem: FairPowers, dual: Arrays) -> Array:
        """The tangent plane at `powers`, plus the Lagrangian terms of the budgets.

        Where the plane falls with a power, it has no maximum. So it is mixed with the plane that
        ignores all interference, by the least fraction that leaves no negative slope.
        """
        (direct, cross), error, counts = couplings(problem), rounding(problem), problem.weights > 0
        shares = problem.weights / problem.weights.sum(axis=1, keepdims=True)
        powers = moderate(dual["powers"]) * counts
        heard = problem.noise + np.vecdot(cross, powers[:, None])
        harm = (shares[:, None] @ (cross * powers[:, None] / heard[:, :, None]))[:, 0]
        kept = np.where(harm > 0, shares / (harm * (1 + 4 * error)), 1).min(axis=1, initial=1)
        slope = shares - kept[:, None] * harm
        price, cost = _prices(problem, dual)
        best = np.fmin(slope / price, reach(problem))
        free = shares * (np.log(direct * best) - np.log(problem.noise))
        relief = shares * np.log(heard / problem.noise)
        moved = np.where(harm > 0, harm * (np.log(best) - np.log(powers)), 0)
        terms = [free, -kept[:, None] * relief, -kept[:, None] * moved, -price * best]
        # `best` is rounded, and where `slope` has cancelled, so is the maximum's place.
        sizes = [*np.abs(terms), shares * (2 + np.abs(np.log(best)) + np.abs(np.log(direct)))]
        total = np.where(counts, np.sum(terms, axis=0) + 2 * error * np.sum(sizes, axis=0), 0)
        upper = np.exp(total.sum(axis=1) + cost) * (1 + error) + UNDERFLOW
        sound = ((direct * best > 1e-300) | ~counts).all(axis=1)
        return np.where(silenced(problem), 0, np.where(sound, upper, np.inf))
