"""The brackets on SINR targets, the least SINR and the geometric mean, over powers alone.

docs/sinr.md derives them, under "The dual and the bounds for powers". A point is `{"powers": x}`,
of shape (instances, links). Duals are those of `certify.bounds.sinr`, except that the geometric
mean's holds `powers`, the point of its tangent, in place of `uplink`.
"""

from typing import NamedTuple

import numpy as np

from baselines.problems.base import Array, Arrays
from baselines.problems.sinr import FairPowers, SinrPowers, TargetSinr
from certify.bounds.rounding import (
    EPS,
    UNDERFLOW,
    Enclosure,
    Violations,
    add,
    enclosed,
    relative_error,
    rounded_down,
    rounded_up,
)
from certify.bounds.sinr import HUGE, Reception, exact_scales, least_power, safe_multiplier


def rounding(problem: SinrPowers) -> float:
    """The relative error of a sum over the links or the budgets."""
    limits = 0 if problem.limit_bounds is None else problem.limit_bounds.shape[1]
    return relative_error(problem.gains.shape[2], limits)


def couplings(problem: SinrPowers) -> tuple[Array, Array]:
    """The direct gains `G_ll`, and `F`, the gains of all interference, a link's own included."""
    own = np.eye(problem.gains.shape[2], dtype=bool)
    cross = np.where(own, problem.self_interference[:, None], problem.gains)
    return np.diagonal(problem.gains, 0, 1, 2), cross


def reach(problem: SinrPowers) -> Array:
    """At least the most that each link could send on its own; zero only if that is."""
    most = np.full(problem.noise.shape, np.inf) if problem.max_power is None else problem.max_power
    if (matrix := problem.limit_matrix) is not None and problem.limit_bounds is not None:
        room = np.where(matrix > 0, problem.limit_bounds[..., None] / matrix, np.inf)
        most = np.minimum(most, rounded_up(room.min(axis=1), 2 * EPS))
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
    """At most each link's price `A' mu`, and at least the budgets' cost `mu . b`.

    Their shapes are (instances, links) and (instances,).
    """
    price, cost = np.zeros(problem.noise.shape), np.zeros(len(problem.noise))
    if problem.max_power is not None:
        price = safe_multiplier(dual["max_power"])
        cost = np.vecdot(price, problem.max_power)
    if problem.limit_matrix is not None and problem.limit_bounds is not None:
        multiplier = safe_multiplier(dual["limits"])
        price = price + np.vecdot(problem.limit_matrix.mT, multiplier[:, None])
        cost = cost + np.vecdot(multiplier, problem.limit_bounds)
    return rounded_down(price, rounding(problem)), rounded_up(cost, rounding(problem))


def reception(problem: SinrPowers, point: Arrays) -> Reception:
    """Enclose what each receiver gets."""
    (direct, cross), powers = couplings(problem), point["powers"]
    signal, interference = direct * powers, problem.noise + np.vecdot(cross, powers[:, None])
    underflow_allowance = UNDERFLOW * ((direct > 0) & (powers > 0))
    least = np.maximum(rounded_down(signal, EPS) - underflow_allowance, 0)
    most = rounded_up(signal, EPS) + underflow_allowance
    return Reception(Enclosure(least, signal, most), enclosed(interference, rounding(problem)))


class Uplink(NamedTuple):
    """The dual uplink with the powers `lambda`. Each field is rounded towards a weaker bound."""

    signal: Array
    """At least `G_ll lambda_l` over the link's target or weight: (instances, links)."""
    interference: Array
    """At most `F' lambda`."""
    weighted_noise: Array
    """At most `lambda . sigma`: (instances,)."""


def _uplink(problem: SinrPowers, dual: Arrays) -> Uplink:
    (direct, cross), demands, error = couplings(problem), problem._demands(), rounding(problem)
    powers = safe_multiplier(dual["uplink"]) * (demands > 0)
    return Uplink(
        rounded_up(np.where(powers > 0, powers * direct / demands, 0), error),
        rounded_down(np.vecdot(cross.mT, powers[:, None]), error),
        rounded_down(np.vecdot(powers, problem.noise), error),
    )


def negative_scale(powers: Array) -> Array:
    """What a negative power is measured against: the answer's largest."""
    return np.maximum(np.abs(powers).max(axis=1, keepdims=True), 1e-300)


class _Powers:
    """Feasibility under the budgets."""

    def screen(self, problem: SinrPowers, candidate: Arrays) -> tuple[Arrays, Violations]:
        """The powers without their negative part, and their excess over each budget."""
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
            load = rounded_up(_loads(problem, powers)["limits"].max(axis=1), rounding(problem))
            powers = powers / np.maximum(load, 1)[:, None]
        return [{"powers": powers}]


class Targets(_Powers):
    """`TargetSinr`, a linear program."""

    def screen(self, problem: SinrPowers, candidate: Arrays) -> tuple[Arrays, Violations]:
        """Also by how much each target and each floor is missed."""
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
        """Only a choice. The links that now need no more than their floor are held to it."""
        (direct, cross), targets, floors = couplings(problem), problem._demands(), problem.min_power
        need = targets * (problem.noise + np.vecdot(cross, near[:, None]))
        held = (floors > 0) & (need <= direct * floors)
        own = direct - targets * problem.self_interference * (1 + 8 * rounding(problem))
        coupling = np.where(np.eye(own.shape[1]), own[:, None], cross) * near[:, None]
        noise = problem.noise + np.vecdot(cross, (floors * held)[:, None])
        scales = exact_scales(coupling, noise, targets * ~held, 4 * rounding(problem))
        return np.maximum(near * scales, floors)

    def _feasible(self, problem: SinrPowers, powers: Array) -> Array:
        """Whether the powers surely meet every constraint, with no tolerance."""
        met = reception(problem, {"powers": powers}).over(problem._demands()).low >= 1
        fits = [powers >= problem.min_power]
        if problem.max_power is not None:
            fits.append(powers <= problem.max_power)
        if problem.limit_bounds is not None:
            fits.append(rounded_up(_loads(problem, powers)["limits"], rounding(problem)) <= 1)
        return np.asarray(np.hstack([met, *fits]).all(axis=1))

    def objective(self, problem: TargetSinr, point: Arrays) -> Enclosure:
        """Enclose the total power."""
        return enclosed(add(point["powers"]), rounding(problem))

    def bound(self, problem: TargetSinr, dual: Arrays) -> Array:
        """At most the least power, by steps 1 to 4; infinite if they show the targets
        unattainable."""
        uplink, objective = _uplink(problem, dual), safe_multiplier(dual["objective"])
        price, cost = _prices(problem, dual)
        price = rounded_down(price + objective[:, None], 4 * EPS)  # q = nu + A' mu

        # Step 2 needs each factor of x_l to be at most q_l, so the uplink is scaled until it just
        # is.
        factors = uplink.signal - uplink.interference
        scale = np.minimum(np.where(factors > 0, price / factors, HUGE).min(axis=1), HUGE)
        scale = np.where(scale > 1e-300, scale, 0)
        left_side = np.maximum(rounded_down(uplink.weighted_noise * scale, 4 * EPS) - UNDERFLOW, 0)

        if (
            problem.min_power.any()
        ):  # what is to spare of each price is the multiplier r of the floor
            spare = price - scale[:, None] * factors * (1 + 4 * EPS * np.sign(factors))
            # A silent uplink leaves the floors all of the price, which may prove more.
            left_side = np.maximum(left_side + _floors(problem, spare), _floors(problem, price))
        return least_power(left_side, cost, objective)


def _floors(problem: TargetSinr, multipliers: Array) -> Array:
    """At most `r . m`: the sum of each `min_power` times its multiplier, if that is positive."""
    terms = np.minimum(problem.min_power * np.clip(multipliers, 0, HUGE), HUGE)
    return np.maximum(rounded_down(terms.sum(axis=1), rounding(problem)) - UNDERFLOW, 0)


def has_unreachable_link(problem: FairPowers) -> Array:
    """Where a link that counts can have no signal, so that the optimum is 0."""
    direct, _ = couplings(problem)
    unreachable = (direct == 0) | (reach(problem) == 0)
    return (unreachable & (problem.weights > 0)).any(axis=1)


class LeastSinr(_Powers):
    """`MaxMinSinr`."""

    def objective(self, problem: FairPowers, point: Arrays) -> Enclosure:
        """Enclose `min_l SINR_l / w_l`."""
        return reception(problem, point).least(problem.weights)

    def bound(self, problem: FairPowers, dual: Arrays) -> Array:
        """At least the optimum, by step 5: `max_l u_l / w_l`, where `lambda . sigma = mu . b`.

        To make those two equal it scales `mu`, which gives the same SINRs as scaling `lambda`.
        """
        uplink, (price, cost) = _uplink(problem, dual), _prices(problem, dual)
        scale = np.minimum(uplink.weighted_noise / cost, HUGE)[:, None]
        noise = np.minimum(scale * price, HUGE) * (scale > 1e-300)
        interference = rounded_down(
            uplink.interference + np.where(noise > 1e-300, noise, 0), 4 * EPS
        )
        upper = np.where(uplink.signal > 0, uplink.signal / interference, 0).max(axis=1) + UNDERFLOW
        upper = np.where(uplink.weighted_noise > 0, upper, np.inf)
        return np.where(has_unreachable_link(problem), 0, upper)


class MeanSinr(_Powers):
    """`ProductSinr`, which is concave in the logarithms of the powers and of the value."""

    def objective(self, problem: FairPowers, point: Arrays) -> Enclosure:
        """Enclose `exp(sum_l alpha_l log SINR_l)`."""
        shares = problem.weights / problem.weights.sum(axis=1, keepdims=True)
        terms = Enclosure(
            *np.where(shares > 0, shares * np.log(reception(problem, point).over()), 0)
        )
        low, value, high = np.sum(terms, axis=2)
        error = rounding(problem) * (1 + np.abs(np.nan_to_num(terms.high, neginf=0)).sum(axis=1))
        return Enclosure(
            np.maximum(np.exp(low - error) - UNDERFLOW, 0), np.exp(value), np.exp(high + error)
        )

    def bound(self, problem: FairPowers, dual: Arrays) -> Array:
        """At least the largest geometric mean, by the four steps for `ProductSinr`."""
        (direct, cross), error, counts = couplings(problem), rounding(problem), problem.weights > 0
        shares = problem.weights / problem.weights.sum(axis=1, keepdims=True)  # alpha

        # Step 2: the slopes h of the tangent plane at the dual's powers.
        powers = safe_multiplier(dual["powers"]) * counts
        interference = problem.noise + np.vecdot(cross, powers[:, None])
        harm = (shares[:, None] @ (cross * powers[:, None] / interference[:, :, None]))[:, 0]

        # Step 3: the largest weight theta on that tangent which leaves no slope negative.
        theta = np.where(harm > 0, shares / rounded_up(harm, 4 * error), 1).min(axis=1, initial=1)
        theta = theta[:, None]
        slope = shares - theta * harm

        # Step 4: each link's term, at the power that maximises it.
        price, cost = _prices(problem, dual)
        best = np.fmin(slope / price, reach(problem))
        log_snr = shares * (np.log(direct * best) - np.log(problem.noise))
        tangent_value = shares * np.log(interference / problem.noise)
        tangent_rise = np.where(harm > 0, harm * (np.log(best) - np.log(powers)), 0)
        terms = [log_snr, -theta * tangent_value, -theta * tangent_rise, -price * best]

        # Rounding: of the terms, of `best`, and, where `slope` has cancelled, of the maximum's
        # place.
        sizes = [*np.abs(terms), shares * (2 + np.abs(np.log(best)) + np.abs(np.log(direct)))]
        allowance = 2 * error * np.sum(sizes, axis=0)
        total = np.where(counts, np.sum(terms, axis=0) + allowance, 0)
        upper = rounded_up(np.exp(total.sum(axis=1) + cost), error) + UNDERFLOW
        in_range = ((direct * best > 1e-300) | ~counts).all(axis=1)
        return np.where(has_unreachable_link(problem), 0, np.where(in_range, upper, np.inf))
