"""The brackets on SINR targets and on the least SINR, over beams.

Points are those of `precoders`, and duals those of `certify.bounds.sinr`.
"""

from typing import Any

import numpy as np

from baselines.problems.base import Array, Arrays, take
from baselines.problems.beams import Beams, MaxMinBeams, TargetBeams
from certify.bounds.beamforming import precoders
from certify.bounds.beamforming.dual_uplink import (
    cost_of,
    may_relieve_limits,
    sinr_lines,
    unreachable,
    usable_dual,
    within_targets,
)
from certify.bounds.mimo import downlink
from certify.bounds.mimo.budgets import row_use
from certify.bounds.rounding import (
    EPS,
    UNDERFLOW,
    Enclosure,
    Violations,
    relative_error,
    rounded_down,
    rounded_up,
)
from certify.bounds.sinr import HUGE, exact_scales, least_power


def rounding(problem: Beams) -> float:
    """The relative error of a sum over the users and the antennas."""
    return relative_error(*problem.channels.shape[1:])


class Targets:
    """`TargetBeams`."""

    def screen(self, problem: TargetBeams, candidate: Arrays) -> tuple[Arrays, Violations]:
        """A rounding error on a forbidden antenna is tolerated, but must not be needed."""
        violations, own = self._violations(problem, candidate), precoders.own(problem, candidate)
        if (own["factor"] != candidate["factor"]).any():
            for name, other in self._violations(problem, own).items():
                if isinstance(other, Enclosure):
                    violations[name] = Enclosure(*np.maximum(violations[name], other))
        return candidate, violations

    def _violations(self, problem: TargetBeams, point: Arrays) -> Violations:
        """Those of the targets and of the budgets."""
        size = sum(problem.channels.shape[1:])
        misses = precoders.reception(problem, point).misses(problem.targets, size)
        _, violations = precoders.screen(problem, point)
        return {"targets": misses} | violations

    def repair(self, problem: TargetBeams, point: Arrays) -> list[Arrays]:
        """The point if it is feasible, or else its directions with the least powers that do."""
        beams = precoders.own(problem, point)["factor"]
        good, sinr_error = self._feasible(problem, beams)
        if (bad := np.flatnonzero(~good)).size:
            own, coupling = problem[bad], np.abs(problem.channels[bad] @ beams[bad]) ** 2
            scales = exact_scales(coupling, own.noise, own.targets, 2 * sinr_error[bad])
            exact = beams[bad] * np.sqrt(scales)[:, None]
            repaired, _ = self._feasible(own, exact)
            exact[~repaired] = np.nan
            beams[bad] = exact
        return [{"factor": beams}]

    def _feasible(self, problem: TargetBeams, beams: Array) -> tuple[Array, Array]:
        """Whether the beams surely meet every constraint, and the largest relative error of an
        SINR.
        """
        low, _, high = precoders.reception(problem, {"factor": beams}).over(problem.targets)
        good: Any = (low >= 1).all(axis=1)
        link = beams[:, None, None]
        used = rounded_up(downlink.antenna_powers(link), rounding(problem))
        if problem.antenna_power is not None:
            good &= (used <= problem.antenna_power).all(axis=1)
        for rows in problem._rows().values():
            good &= (rounded_up(row_use(rows, used), rounding(problem)) <= rows.bounds).all(axis=1)
        if problem._full_limits is not None:
            good &= (np.add(*downlink.limit_loads(problem, link)) <= 1).all(axis=1)
        return good & np.isfinite(beams).all(axis=(1, 2)), np.nan_to_num(1 - low / high).max(axis=1)

    def objective(self, problem: TargetBeams, point: Arrays) -> Enclosure:
        """Enclose the total power."""
        beams = point["factor"]
        value = np.vecdot(beams, beams).real.sum(axis=1)
        underflow_allowance, error = UNDERFLOW * beams.any(axis=(1, 2)), rounding(problem)
        return Enclosure(
            np.maximum(rounded_down(value, error) - underflow_allowance, 0),
            value,
            rounded_up(value, error) + underflow_allowance,
        )

    def bound(self, problem: TargetBeams, dual: Arrays) -> Array:
        """At most the least power, by steps 1 to 4; infinite if they show the targets unattainable.

        Step 1 needs `u <= t`, so the uplink's powers are scaled until that just holds. A ray may
        have a singular `Q`, so it is also tested as it stands.
        """
        dual = usable_dual(problem, dual)
        uplink, objective, cost = dual["uplink"], dual["objective"], cost_of(problem, dual)
        slopes, offsets = sinr_lines(problem, dual)
        room = np.where(uplink > 0, (problem.targets - offsets) / slopes, HUGE)
        scale = rounded_down(np.clip(np.nan_to_num(room.min(axis=1)), 0, HUGE), 4 * EPS)
        scale[may_relieve_limits(problem, dual, uplink == 0).any(axis=1)] = 0
        if (rays := np.flatnonzero(objective == 0)).size:
            holds = within_targets(problem[rays], take(dual, rays)).all(axis=1)
            scale[rays] = np.maximum(scale[rays], holds)
        weighted_noise = rounded_down(np.vecdot(uplink, problem.noise), rounding(problem)) * scale
        return least_power(
            np.where((weighted_noise > 1e-300) & (scale > 1e-300), weighted_noise, 0),
            cost,
            objective,
        )


class LeastSinr:
    """`MaxMinBeams`."""

    screen, repair = staticmethod(precoders.screen), staticmethod(precoders.repair)

    def objective(self, problem: MaxMinBeams, point: Arrays) -> Enclosure:
        """Enclose `min_k SINR_k / w_k`."""
        return precoders.reception(problem, point).least(problem.weights)

    def bound(self, problem: MaxMinBeams, dual: Arrays) -> Array:
        """At least the optimum: `max_k u_k / w_k`, with the uplink scaled until `lambda . sigma =
        mu . b`.
        """
        dual = usable_dual(problem, dual)
        weighted_noise = rounded_down(np.vecdot(dual["uplink"], problem.noise), rounding(problem))
        scale = np.maximum(cost_of(problem, dual) / weighted_noise, 1e-300)[:, None]
        slopes, offsets = sinr_lines(problem, dual)
        sinr = rounded_up((scale * slopes + offsets + UNDERFLOW) / problem.weights, 8 * EPS)
        upper = np.where(dual["uplink"] > 0, sinr, 0).max(axis=1) + UNDERFLOW
        usable = (weighted_noise > 0) & ~may_relieve_limits(problem, dual, dual["uplink"] == 0).any(
            axis=1
        )
        return np.where(unreachable(problem).any(axis=1), 0, np.where(usable, upper, np.inf))
