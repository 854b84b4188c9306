"""The problems of SINR targets and fairness as solvers see them, and the way back."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from baselines.problems.base import Array, Arrays
from baselines.problems.sinr import ProductSinr, SinrPowers
from baselines.solving.linalg import ratio
from baselines.solving.results import Proposal, exact, gather
from baselines.solving.sinr import Coupling, same_pattern
from baselines.solving.stopping import StopRules


@dataclass(frozen=True)
class SinrForm:
    """Links that all have a demand, a signal and a budget, with `rows @ p <= 1`.

    A dual has `rows`, their multipliers. Then it has `powers`, the point of a tangent, or else
    `uplink`, each link's power in the dual uplink times its direct gain.
    """

    coupling: Coupling
    demands: Array
    rows: Array
    floors: Array
    """The least powers. A link that has one need have no demand."""

    def __getitem__(self, instances: Any) -> Self:
        return type(self)(*(part[instances] for part in vars(self).values()))

    def held(self) -> Array:
        """The links whose floor is all that they need, once the others meet their targets.

        Raising those that fall short of their targets can only make more fall short.
        """
        held = self.floors > 0
        while held.any():
            form = self.holding(held)
            powers = form.coupling.least_powers(form.demands, form.demands * form.coupling.noise)
            short = held & (
                self.demands * self.margin**2 * self.coupling.heard(powers) > self.floors
            )
            if not short.any():
                break
            held = held & ~short
        return held

    def holding(self, held: Array) -> Self:
        """Without floors: each held link needs its floor, whatever the others send."""
        noise = np.where(held, self.floors, self.coupling.noise)
        coupling = Coupling(self.coupling.cross * ~held[..., None], noise)
        return type(self)(coupling, np.where(held, 1, self.demands), self.rows, 0 * self.floors)

    @property
    def margin(self) -> float:
        """With targets moved by this factor, powers and duals withstand the core's rounding."""
        return 1 + 4e-15 * (10 + sum(self.rows.shape[1:]))

    def levels(self, powers: Array) -> Array:
        """Each SINR over its demand."""
        return powers / self.coupling.heard(powers) / self.demands

    def loads(self, powers: Array) -> Array:
        """The share of each budget that is used."""
        return (self.rows @ powers[..., None])[..., 0]

    def cheapest(self, powers: Array) -> Arrays:
        """The dual of the least power for the demands as targets, with no budget binding."""
        if self.floors.any():
            dual = self.holding(held := self.held()).cheapest(powers)
            return dual | {"uplink": dual["uplink"] * ~held}
        targets = self.demands / self.margin
        multipliers = self.coupling.multipliers(targets, powers, np.ones(powers.shape))
        free, one = np.zeros(self.rows.shape[:2]), np.ones(len(powers))
        return {"uplink": targets * multipliers, "rows": free, "objective": one}

    def balanced_dual(self, powers: Array) -> Arrays:
        """The dual of the least SINR, from powers that nearly attain it."""
        targets = self.demands * self.levels(powers).min(axis=1, keepdims=True) * (1 - 1e-14)
        least = self.coupling.least_powers(targets, powers)
        powers = np.where(np.isnan(least), powers, least)
        dual = self.tightest(targets, powers)
        # Where interference dominates, targets a rounding too low leave the uplink far short of its
        # budget. Scaling it up would raise the SINRs of the links that noise limits, so the rest
        # goes along a step of inverse iteration, which raises all SINRs alike and hardly at all.
        along = targets * self.coupling.multipliers(targets, powers, dual["uplink"] / targets)
        short = np.maximum(1 - np.vecdot(dual["uplink"], self.coupling.noise), 0)
        dual["uplink"] += ratio(short, np.vecdot(along, self.coupling.noise))[:, None] * along
        return dual

    def tightest(self, targets: Array, powers: Array) -> Arrays:
        """The dual of using as little as possible of the budget that the powers load most."""
        rows = np.eye(self.rows.shape[1])[self.loads(powers).argmax(axis=1)]
        prices = (rows[:, None] @ self.rows)[:, 0]
        return {
            "uplink": targets * self.coupling.multipliers(targets, powers, prices),
            "rows": rows,
        }


def budget_rows(problem: SinrPowers) -> tuple[Array, Array]:
    """`(A, b)` for each link's own budget and then the limits."""
    size, links = problem.noise.shape
    rows, bounds = [np.zeros((size, 0, links))], [np.zeros((size, 0))]
    if problem.max_power is not None:
        rows.append(np.broadcast_to(np.eye(links), (size, links, links)))
        bounds.append(problem.max_power)
    if problem.limit_matrix is not None and problem.limit_bounds is not None:
        rows.append(problem.limit_matrix)
        bounds.append(problem.limit_bounds)
    return np.concatenate(rows, axis=1), np.hstack(bounds)


def by_name(problem: SinrPowers, multipliers: Array) -> Arrays:
    """Something that has an entry for each of `budget_rows`, by the names of the budgets."""
    own = 0 if problem.max_power is None else problem.noise.shape[1]
    named = {"max_power": multipliers[:, :own], "limits": multipliers[:, own:]}
    return {name: array for name, array in named.items() if array.shape[1]}


@dataclass(frozen=True)
class Part:
    """Instances whose demands are on the same links. Without a form, no method is needed."""

    problem: SinrPowers
    instances: Array
    links: Array
    form: SinrForm | None

    def restore(self, point: Arrays, dual: Arrays) -> tuple[Arrays, Arrays]:
        """From the form's point and dual to the problem's."""
        problem, here = self.problem, self.instances

        def spread(values: Array) -> Array:
            all_links = np.zeros((len(here), problem.noise.shape[1]))
            all_links[:, self.links] = values
            return all_links

        _, bounds = budget_rows(problem)
        named = by_name(problem, ratio(dual["rows"], bounds[here]))
        if "powers" in dual:
            named["powers"] = spread(dual["powers"])
        else:
            direct = np.diagonal(problem.gains, 0, 1, 2)[np.ix_(here, self.links)]
            named["uplink"] = spread(ratio(dual["uplink"], direct))
        objective = {"objective": dual["objective"]} if problem._targets else {}
        return {"powers": spread(point["powers"])}, named | objective

    def silence(self) -> tuple[Arrays, Arrays]:
        """No power, and the dual that shows a link which has a demand but cannot be heard."""
        problem, here = self.problem, self.instances
        _, bounds = budget_rows(problem)
        unreachable, free = _unreachable(problem)[here].astype(float), bounds[here] == 0
        dual = by_name(problem, free.astype(float))
        dual["powers" if isinstance(problem, ProductSinr) else "uplink"] = unreachable
        objective = {"objective": 1 - unreachable.max(axis=1)} if problem._targets else {}
        return {"powers": np.zeros(unreachable.shape)}, dual | objective


def _unreachable(problem: SinrPowers) -> Array:
    rows, bounds = budget_rows(problem)
    forbidden = ((rows > 0) & (bounds == 0)[..., None]).any(axis=1)
    no_gain = np.diagonal(problem.gains, 0, 1, 2) == 0
    return (problem._demands() > 0) & (forbidden | no_gain) | (problem.min_power > 0) & forbidden


def parts(problem: SinrPowers) -> Iterator[Part]:
    """The standard forms of a flat problem."""
    demands, (rows, bounds) = problem._demands(), budget_rows(problem)
    sending = (demands > 0) | (problem.min_power > 0)
    for here, links in same_pattern(sending & ~_unreachable(problem).any(axis=1, keepdims=True)):
        if not links.size:
            yield Part(problem, here, links, None)
            continue
        gains, own = problem.gains[np.ix_(here, links, links)], np.ix_(here, links)
        direct = np.where(demands[own] > 0, np.diagonal(gains, 0, 1, 2), 1)
        cross = np.where(np.eye(len(links)), problem.self_interference[own][:, None], gains)
        coupling = Coupling(cross / direct[..., None], problem.noise[own] / direct)
        shares = ratio(rows[here][..., links], bounds[here][..., None])
        yield Part(
            problem, here, links, SinrForm(coupling, demands[own], shares, problem.min_power[own])
        )


def solve_parts(
    problem: SinrPowers, rules: StopRules, solver: Callable[[SinrForm], Proposal]
) -> Proposal:
    """Solve the problem's standard forms, and put back the links that were dropped."""
    proposals = []
    for part in parts(problem):
        if part.form is None:
            proposal = exact(*part.silence(), np.zeros(len(part.instances)), rules)
        else:
            proposal = solver(part.form)
            proposal.point, proposal.dual = part.restore(proposal.point, proposal.dual)
        proposals.append((part.instances, proposal))
    return gather(len(problem.noise), proposals)
