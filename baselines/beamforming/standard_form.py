"""The problems of linear precoding as solvers see them, and the way back."""

import functools
from collections.abc import Callable, Iterator
from dataclasses import dataclass, fields, replace
from typing import Any, NamedTuple, Self

import numpy as np

from baselines.problems.base import Array, Arrays
from baselines.problems.beams import Beams
from baselines.problems.errors import TooLargeError
from baselines.solving.linalg import adjoint, low_rank_factor, ratio, row_power
from baselines.solving.results import Proposal, exact, gather
from baselines.solving.sinr import same_pattern
from baselines.solving.stopping import StopRules

_MOST_ENTRIES = 2**28
"""Of the matrix of one instance's budgets."""


class Group(NamedTuple):
    """Users that have the same antennas in every instance."""

    members: Array
    antennas: Array | None
    """Their numbers: (instances, the most that any instance has). None stands for all."""
    real: Array
    """False where another antenna only fills a place."""

    def of(self, array: Array) -> Array:
        """From (instances, tx, any) to the rows of these antennas, with zeros in filled places."""
        if self.antennas is None:
            return array
        return array[np.arange(len(array))[:, None], self.antennas] * self.real[..., None]

    def put(self, beams: Array, own: Array) -> None:
        """Write the members' beams, which are given on these antennas."""
        if self.antennas is None:
            beams[:, :, self.members] = own
        else:
            beams[np.arange(len(own))[:, None, None], self.antennas[..., None], self.members] = own


@dataclass(frozen=True)
class BeamForm:
    """Users that all have a demand and can be reached, in noise of unit variance.

    Every budget is a sum of the powers at some probes: first each antenna, then the columns of each
    full limit's factor. A point is `{"factor": X}`. A dual has `uplink`, the powers of the dual
    uplink, `rows`, the multipliers of the budgets, and under targets `objective`.
    """

    channels: Array
    demands: Array
    allowed: Array
    """The antennas that may carry each user's beam: (instances, users, tx)."""
    rows: Array
    """The budgets read `rows @ (the power at each probe) <= 1`."""
    limit_probes: Array
    """(instances, probes beyond the antennas, tx), as rows that multiply a beam."""

    def __getitem__(self, instances: Any) -> Self:
        if isinstance(instances, slice) and instances == slice(None):
            return self
        return type(self)(*(getattr(self, own.name)[instances] for own in fields(self)))

    def __len__(self) -> int:
        return len(self.channels)

    def among(self, users: Array) -> Self:
        """Some of the users, in their order."""
        if len(users) == self.demands.shape[1]:
            return self
        kept: Any = {n: getattr(self, n)[:, users] for n in ("channels", "demands", "allowed")}
        return replace(self, **kept)

    @property
    def live(self) -> Array:
        """The budgets that are not zero. The antennas of the others are not allowed."""
        return np.asarray(self.rows.any(axis=2))

    @functools.cached_property
    def groups(self) -> list[Group]:
        """Every user is in one."""
        left, groups = np.ones(self.demands.shape[1], bool), []
        while left.any():
            own = self.allowed[:, left.argmax()]
            members = (self.allowed == own[:, None]).all(axis=(0, 2))
            left &= ~members
            if own.all():
                groups.append(Group(np.flatnonzero(members), None, own))
            else:
                antennas = np.argsort(~own, axis=1, kind="stable")[:, : own.sum(axis=1).max()]
                real = np.take_along_axis(own, antennas, 1)
                groups.append(Group(np.flatnonzero(members), antennas, real))
        return groups

    def probe_gains(self) -> Array:
        """The squared length of each probe."""
        return np.hstack([np.ones(self.channels.shape[::2]), row_power(self.limit_probes)])

    def pulled(self, amplitudes: Array) -> Array:
        """The adjoint of `probe`."""
        tx = self.channels.shape[2]
        if not self.limit_probes.size:
            return amplitudes
        return amplitudes[..., :tx, :] + adjoint(self.limit_probes) @ amplitudes[..., tx:, :]

    def probe(self, beams: Array) -> Array:
        """The amplitude of each beam at each probe."""
        if not self.limit_probes.size:
            return beams
        return np.concatenate([beams, self.limit_probes @ beams], axis=1)

    def loads(self, beams: Array) -> Array:
        """The share of each budget that each beam takes: (instances, budgets, users)."""
        return self.rows @ np.abs(self.probe(beams)) ** 2

    def worst_load(self, beams: Array) -> Array:
        """The share that the beams take together of the budget that they load most."""
        return self.loads(beams).sum(axis=2).max(axis=1)

    def levels(self, beams: Array) -> Array:
        """Each SINR over its demand."""
        received, own = np.abs(self.channels @ beams) ** 2, np.eye(beams.shape[2], dtype=bool)
        return received[:, own] / (1 + (received * ~own).sum(axis=2)) / self.demands

    def filled(self, beams: Array) -> Array:
        """The beams, scaled alike until the tightest budget is met."""
        return beams / np.sqrt(self.worst_load(beams))[:, None, None]

    def cover(self) -> Array:
        """Multipliers whose noise is at least `I`. Infinite if some direction has no budget."""
        tx, prices, live = self.channels.shape[2], self.rows.sum(axis=1), self.live
        used: Any = self.allowed.any(axis=1)
        if (prices[:, :tx] > 0)[used].all() or not self.limit_probes.size:
            multipliers = ratio(1, self.rows[:, :, :tx].max(axis=2))
            noise = (multipliers[:, None] @ self.rows)[:, 0, :tx]
            least = noise.min(axis=1, where=used, initial=1, keepdims=True)
            return np.where(live, ratio(multipliers, least, np.inf), 0)
        probes = self.probe(np.eye(tx) * used[:, None]) * np.sqrt(prices)[..., None]
        values = np.linalg.eigvalsh(adjoint(probes) @ probes)
        least = np.take_along_axis(values, (~used).sum(axis=1, keepdims=True), 1)
        return np.where(live, ratio(1, least - 1e-13 * values[:, -1:], np.inf), 0)

    def without_budgets(self) -> Self:
        """The same users and antennas."""
        return replace(
            self,
            rows=self.rows[:, :0, : self.channels.shape[2]],
            limit_probes=self.limit_probes[:, :0],
        )


def budget_bounds(problem: Beams) -> Arrays:
    """The right-hand sides by name, each of shape (instances, any), in the order of `rows`."""
    return {name: bound.reshape(len(bound), -1) for name, bound in problem._budgets().items()}


def whole_form(problem: Beams) -> BeamForm:
    """The problem with white noise, but still with the users that need no beam."""
    (size, _, tx), budgets = problem.channels.shape, budget_bounds(problem)
    if (count := sum(bounds.shape[1] for bounds in budgets.values())) * tx > _MOST_ENTRIES:
        raise TooLargeError(
            f"{count:,} budgets on {tx:,} antennas need matrices of {8 * count * tx / 1e9:,.1f} GB "
            "each. Use a total power, or fewer stations."
        )
    probes, on_antennas = np.zeros((size, 0, tx)), problem._rows()
    if problem._full_limits is not None:
        factor = low_rank_factor(problem._full_limits)
        probes = adjoint(factor).reshape(size, -1, tx)
    rows = np.zeros((size, count, tx + probes.shape[1]))
    for name, own in by_name(problem, rows).items():
        if name in on_antennas:
            own[..., :tx] = on_antennas[name].matrix
        elif name == "limits":
            own[..., tx:] = np.eye(own.shape[1]).repeat(probes.shape[1] // own.shape[1], axis=1)
        else:
            own[..., :tx] = 1 if name == "power" else np.eye(tx)
        own *= ratio(1, budgets[name])[..., None]
    channels = problem.channels / np.sqrt(problem.noise)[..., None]
    return BeamForm(channels, problem._demands(), problem._allowed(), rows, probes)


def named_multipliers(problem: Beams, instances: Array, multipliers: Array) -> Arrays:
    """From the multipliers of a form's `rows` to those of the problem's budgets."""
    bounds, named = budget_bounds(problem), {}
    for name, own in by_name(problem, multipliers).items():
        own = ratio(own, bounds[name][instances])
        named[name] = own[:, 0] if name == "power" else own
    return named


def by_name(problem: Beams, values: Array) -> Arrays:
    """Something that has an entry for each budget, split up by their names."""
    bounds = budget_bounds(problem)
    ends = np.cumsum([0, *(bound.shape[1] for bound in bounds.values())])
    return {name: values[:, a:b] for name, a, b in zip(bounds, ends, ends[1:], strict=False)}


@dataclass(frozen=True)
class Part:
    """Instances whose demands are on the same users. Without users, no method is needed."""

    problem: Beams
    instances: Array
    users: Array
    form: BeamForm
    unreachable: Array
    """Which of all users have a demand but cannot be reached."""

    def __getitem__(self, chosen: Array) -> "Part":
        own = self.instances[chosen]
        return Part(self.problem, own, self.users, self.form[chosen], self.unreachable[chosen])

    def restore(self, point: Arrays, dual: Arrays) -> tuple[Arrays, Arrays]:
        """From the form's point and dual to the problem's."""
        problem, here = self.problem, self.instances
        users, tx = problem.channels.shape[1:]
        beams, uplink = np.zeros((len(here), tx, users), complex), self.unreachable.astype(float)
        beams[:, :, self.users], uplink[:, self.users] = point["factor"], dual["uplink"]
        named = {"uplink": uplink / problem.noise[here]}
        named |= named_multipliers(problem, here, dual["rows"])
        return {"factor": beams}, named | (
            {"objective": dual["objective"]} if problem._targets else {}
        )

    def silence(self) -> tuple[Arrays, Arrays]:
        """No power, and the dual that shows a user who has a demand but cannot be reached."""
        form = self.form
        dual: Arrays = {"uplink": 0 * form.demands, "rows": np.zeros(form.rows.shape[:2])}
        point = {"factor": 0 * form.channels.mT}
        return self.restore(
            point, dual | {"objective": np.where(self.unreachable.any(axis=1), 0, 1.0)}
        )


def parts(problem: Beams) -> Iterator[Part]:
    """The standard forms of a flat problem."""
    whole, unreachable = whole_form(problem), problem._blocked()
    for here, users in same_pattern((whole.demands > 0) & ~unreachable.any(axis=1, keepdims=True)):
        form = whole if len(here) == len(whole) else whole[here]
        yield Part(problem, here, users, form.among(users), unreachable[here])


def solve_parts(
    problem: Beams, rules: StopRules, solver: Callable[[BeamForm], Proposal]
) -> Proposal:
    """Solve the problem's standard forms, and put back the users that were dropped."""
    proposals = []
    for part in parts(problem):
        if part.users.size:
            proposal = solver(part.form)
            proposal.point, proposal.dual = part.restore(proposal.point, proposal.dual)
        else:
            proposal = exact(*part.silence(), np.zeros(len(part.instances)), rules)
        proposals.append((part.instances, proposal))
    return gather(len(problem.channels), proposals)
