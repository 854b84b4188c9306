"""Proven brackets on SINR targets and on the least SINR, over beams."""

from collections.abc import Iterator

import numpy as np
from flint import acb_mat, arb

from baselines.problems.base import Array, Arrays
from baselines.problems.beams import Beams
from baselines.problems.errors import TooLargeError
from certify._proofs import balls, precoders
from certify._proofs.balls import UNKNOWN, adjoint, identity, largest, matrix, real, smallest
from certify._proofs.dual_noise import ExactNoise
from certify.bounds import sinr
from certify.bounds.beamforming import dual_uplink

MOST_WORK = 2e9
"""Over the groups of users with the same antennas, the sum of `users^2 (users + antennas)`. Under
full limits it is `(users + antennas)^3`."""


def _may_relieve_limits(problem: Beams, noise: ExactNoise, user: int) -> bool:
    """`dual_uplink.may_relieve_limits`, for one user."""
    limited = problem._allowed()[0, user] & noise.limited
    return bool(limited.any()) and not balls.positive_definite(noise.on(limited))


def _uplinks(
    problem: Beams, dual: Arrays, noise: ExactNoise
) -> Iterator[tuple[list[int], acb_mat, Array]]:
    """For each group: its users who count, all users' rows `sqrt(uplink) h`, and their antennas.

    Those are the group's antennas that are heard or are in a limit with a price. The users who
    count are those who send, or else one who may relieve the limits.
    """
    groups, users = list(dual_uplink.groups(problem)), problem.channels.shape[1]
    sizes = users + np.array([group.real.sum() for group in groups], float)
    if (work := (sizes**3 if noise.limited.any() else users**2 * sizes).sum()) > MOST_WORK:
        raise TooLargeError(
            f"A proof takes up to {MOST_WORK:.0e} products; this one needs {work:.0e}."
        )
    sending, roots = dual["uplink"][0] > 0, [power.sqrt() for power in real(dual["uplink"][0])]
    reached = problem.channels[0, sending].any(axis=0)
    for members in (group.members.tolist() for group in groups):
        needed = problem._allowed()[0, members[0]] & (reached | noise.limited)
        own = [k for k in members if sending[k] and problem.channels[0, k, needed].any()]
        if own or _may_relieve_limits(problem, noise, members[0]):
            rows = acb_mat(np.diag(roots).tolist()) * matrix(problem.channels[0][:, needed])
            yield own or members[:1], rows, needed


def _lines(problem: Beams, dual: Arrays, noise: ExactNoise) -> Iterator[tuple[int, arb, arb]]:
    """Each user, with its line of `dual_uplink.sinr_lines`. Unknown, unless `Q` is definite."""
    for members, rows, antennas in _uplinks(problem, dual, noise):
        if (gram := noise.gram(rows, antennas)) is None:
            yield from ((k, UNKNOWN, UNKNOWN) for k in members)
            continue
        chosen = matrix(np.eye(gram.nrows())[:, members])
        combination = (identity(gram.nrows()) + gram).solve(chosen, nonstop=True)
        slopes, lengths = (
            adjoint(combination) * gram * combination,
            adjoint(combination) * combination,
        )
        for j, k in enumerate(members):
            own = combination[k, j].real ** 2
            yield k, slopes[j, j].real / own, lengths[j, j].real / own - 1


def _within_targets(problem: Beams, dual: Arrays, noise: ExactNoise) -> bool:
    """`dual_uplink.within_targets`, for all users."""
    targets, uplink = real(problem._demands()[0]), real(dual["uplink"][0])
    for members, rows, antennas in _uplinks(problem, dual, noise):
        shares = None
        if rows.ncols() ** 3 <= MOST_WORK:
            total = noise.on(antennas) + adjoint(rows) * rows
            if balls.positive_definite(total):
                shares = rows * total.solve(adjoint(rows), nonstop=True)
        for k in members:
            channels = problem.channels[0] * problem._allowed()[0, k]
            same = (channels == channels[k]).all(axis=1) & (np.arange(len(channels)) != k)
            within = shares is not None and shares[k, k].real <= targets[k] / (1 + targets[k])
            held_down = uplink[k] <= targets[k] * uplink[same].sum()
            if not (within or (held_down and not _may_relieve_limits(problem, noise, k))):
                return False
    return True


def _weighted_noise(problem: Beams, dual: Arrays) -> arb:
    """`lambda . sigma`."""
    return real(dual["uplink"][0]) @ real(problem.noise[0])


def _over_demands(problem: Beams, sinrs: Array) -> Array:
    """The SINRs over their targets or weights, for the users who have one."""
    demands = problem._demands()[0]
    return sinrs[demands > 0] / real(demands[demands > 0])


class _Targets:
    """The proof of `fairness.Targets`."""

    def feasible(self, problem: Beams, candidate: Arrays, rtol: float) -> bool:
        share = arb(rtol) + 2 * sinr.target_allowance(sum(problem.channels.shape[1:]))
        given = candidate["factor"]
        own = given * problem._allowed().mT
        return all(
            precoders.feasible(problem, {"factor": beams}, rtol)
            and all(_over_demands(problem, precoders.sinrs(problem, beams[0])) >= 1 - share)
            for beams in ([given] if np.array_equal(given, own) else [given, own])
        )

    def objective(self, problem: Beams, point: Arrays) -> arb:
        return precoders.powers(point["factor"]).sum()

    def attained(self, problem: Beams, point: Arrays) -> arb:
        """The beams' power, if they are proven to meet every constraint with no tolerance."""
        beams = point["factor"] * problem._allowed()[0].T
        met = all(_over_demands(problem, precoders.sinrs(problem, beams)) >= 1)
        return (
            precoders.powers(beams).sum()
            if met and balls.within(*precoders.uses(problem, beams), 0)
            else UNKNOWN
        )

    def bound(self, problem: Beams, dual: Arrays) -> arb:
        dual, targets = dual_uplink.usable_dual(problem, dual), real(problem._demands()[0])
        noise, objective = ExactNoise(problem, dual), real(dual["objective"][0])
        weighted_noise, lines = _weighted_noise(problem, dual), _lines(problem, dual, noise)
        scale = smallest(
            [sinr.HUGE, *((targets[k] - offset) / slope for k, slope, offset in lines)]
        )
        scale = scale if scale > 0 else arb(0)
        if (
            objective == 0
            and not weighted_noise * scale > noise.cost
            and _within_targets(problem, dual, noise)
        ):
            scale = scale.max(1)
        return balls.least_power(weighted_noise * scale, noise.cost, objective)


class _LeastSinr:
    """The proof of `fairness.LeastSinr`."""

    feasible = staticmethod(precoders.feasible)

    def objective(self, problem: Beams, point: Arrays) -> arb:
        return smallest(_over_demands(problem, precoders.sinrs(problem, point["factor"])))

    def attained(self, problem: Beams, point: Arrays) -> arb:
        return smallest(_over_demands(problem, precoders.scaled_sinrs(problem, point)))

    def bound(self, problem: Beams, dual: Arrays) -> arb:
        if dual_uplink.unreachable(problem).any():
            return arb(0)
        dual, weights = dual_uplink.usable_dual(problem, dual), real(problem._demands()[0])
        weighted_noise, noise = _weighted_noise(problem, dual), ExactNoise(problem, dual)
        if not weighted_noise > 0:
            return UNKNOWN
        lines = _lines(problem, dual, noise)
        scale = noise.cost / weighted_noise
        return largest((scale * slope + offset) / weights[k] for k, slope, offset in lines)


TARGETS, LEAST_SINR = _Targets(), _LeastSinr()
