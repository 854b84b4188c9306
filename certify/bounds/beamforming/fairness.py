"""The brackets on SINR targets and on the least SINR, over beams.

Points are those of `precoders`, and duals those of `certify.bounds.sinr`.
"""

from typing import Any

import numpy as np

from baselines.problems.base import Array, Arrays, take
from baselines.problems.beams import Beams, MaxMinBeams, TargetBeams
from certify.bounds.beamforming import precoders
from certify.bounds.beamforming.dual_uplink import (
    cleaned,
    cost_of,
    drowned,
    mute,
    sinr_lines,
    undercut,
)
from certify.bounds.mimo import downlink
from certify.bounds.mimo.budgets import row_use
from certify.bounds.rounding import EPS, UNDERFLOW, Enclosure, Violations, slack
from certify.bounds.sinr import HUGE, exact_scales, least_power


def rounding(problem: Beams) -> float:
    """The relative error of a sum over the users and the antennas."""
    return slack(*problem.channels.shape[1:])


class Targets:
    """`TargetBeams`."""

    def screen(self, problem: TargetBeams, candidate: Arrays) -> tuple[Arrays, Violations]:
        """Dust on a forbidden antenna is tolerated, but the beams must do without it too."""
        violations, own = self._violations(problem, candidate), precoders.own(problem, candidate)
        if (own["factor"] != candidate["factor"]).any():
            for name, other in self._violations(problem, own).items():
                if isinstance(other, Enclosure):
                    violations[name] = Enclosure(*np.maximum(violations[name], other))
        return candidate, violations

    def _violations(self, problem: TargetBeams, point: Arrays) -> Violations:
        size = sum(problem.channels.shape[1:])
        misses = precoders.reception(problem, point).misses(problem.targets, size)
        return {"targets": misses} | precoders.screen(problem, point)[1]

    def repair(self, problem: TargetBeams, point: Arrays) -> list[Arrays]:
        """The point if it is feasible, or else its directions with the least powers that do."""
        beams = precoders.own(problem, point)["factor"]
        good, doubt = self._feasible(problem, beams)
        if (bad := np.flatnonzero(~good)).size:
            own, coupling = problem[bad], np.abs(problem.channels[bad] @ beams[bad]) ** 2
            scales = exact_scales(coupling, own.noise, own.targets, 2 * doubt[bad])
            exact = beams[bad] * np.sqrt(scales)[:, None]
            exact[~self._feasible(own, exact)[0]] = np.nan
            beams[bad] = exact
        return [{"factor": beams}]

    def _feasible(self, problem: TargetBeams, beams: Array) -> tuple[Array, Array]:
        """Whether the beams surely are, and the fraction of an SINR that rounding leaves open."""
        low, _, high = precoders.reception(problem, {"factor": beams}).over(problem.targets)
        good: Any = (low >= 1).all(axis=1)
        link = beams[:, None, None]
        used = downlink.antenna_powers(link) * (1 + rounding(problem))
        if problem.antenna_power is not None:
            good &= (used <= problem.antenna_power).all(axis=1)
        for rows in problem._rows().values():
            good &= (row_use(rows, used) * (1 + rounding(problem)) <= rows.bounds).all(axis=1)
        if problem._full_limits is not None:
            good &= (np.add(*downlink.limit_loads(problem, link)) <= 1).all(axis=1)
        return good & np.isfinite(beams).all(axis=(1, 2)), np.nan_to_num(1 - low / high).max(axis=1)

    def objective(self, problem: TargetBeams, point: Arrays) -> Enclosure:
        beams = point["factor"]
        value = np.vecdot(beams, beams).real.sum(axis=1)
        dust, error = UNDERFLOW * beams.any(axis=(1, 2)), rounding(problem)
        return Enclosure(
            np.maximum(value * (1 - error) - dust, 0), value, value * (1 + error) + dust
        )

    def bound(self, problem: TargetBeams, dual: Arrays) -> Array:
        """The uplink's worth, once it is scaled until its SINRs just stay within the targets."""
        dual = cleaned(problem, dual)
        uplink, objective, cost = dual["uplink"], dual["objective"], cost_of(problem, dual)
        slopes, offsets = sinr_lines(problem, dual)
        room = np.where(uplink > 0, (problem.targets - offsets) / slopes, HUGE)
        scale = np.clip(np.nan_to_num(room.min(axis=1)), 0, HUGE) * (1 - 4 * EPS)
        scale[undercut(problem, dual, uplink == 0).any(axis=1)] = 0
        if (rays := np.flatnonzero(objective == 0)).size:
            holds = drowned(problem[rays], take(dual, rays)).all(axis=1)
            scale[rays] = np.maximum(scale[rays], holds)
        worth = np.vecdot(uplink, problem.noise) * (1 - rounding(problem)) * scale
        return least_power(np.where((worth > 1e-300) & (scale > 1e-300), worth, 0), cost, objective)


class LeastSinr:
    """`MaxMinBeams`."""

    screen, repair = staticmethod(precoders.screen), staticmethod(precoders.repair)

    def objective(self, problem: MaxMinBeams, point: Arrays) -> Enclosure:
        return precoders.reception(problem, point).least(problem.weights)

    def bound(self, problem: MaxMinBeams, dual: Arrays) -> Array:
        """The largest weighted SINR in an uplink whose worth equals the cost of the budgets."""
        dual = cleaned(problem, dual)
        worth = np.vecdot(dual["uplink"], problem.noise) * (1 - rounding(problem))
        scale = np.maximum(cost_of(problem, dual) / worth, 1e-300)[:, None]
        slopes, offsets = sinr_lines(problem, dual)
        sinr = (scale * slopes + offsets + UNDERFLOW) / problem.weights * (1 + 8 * EPS)
        upper = np.where(dual["uplink"] > 0, sinr, 0).max(axis=1) + UNDERFLOW
        sound = (worth > 0) & ~undercut(problem, dual, dual["uplink"] == 0).any(axis=1)
        return np.where(mute(problem).any(axis=1), 0, np.where(sound, upper, np.inf))
