"""The energy efficiency by successive convex programs, which is a local method.

Each rate is `log T - log I`, where `T` is all that a receiver hears and `I` leaves out the signal.
The tangent of `log I` makes that a concave lower bound. Each program maximises this bound less the
consumption, times the efficiency so far, as in Dinkelbach's method.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import cvxpy as cp
import numpy as np

from baselines.power_control.efficiency_form import Consumers, no_partition
from baselines.problems.base import Array
from baselines.problems.errors import InputError
from baselines.problems.interference import EnergyEfficiency
from baselines.solving.conic.model import Answer, Model
from baselines.solving.conic.runner import Outcome, Twin
from baselines.solving.conic.successive import climb
from baselines.solving.linalg import ratio
from baselines.solving.results import Proposal
from baselines.solving.stopping import StopRules


def _build(consumers: Consumers, precondition: bool) -> tuple[Model, Callable[[Array], None]]:
    """The program of one instance, and the function that moves its tangents to some powers.

    Preconditioned, each logarithm is of the ratio to its value there, and no weight exceeds 1.
    """
    links, caps = consumers.links[0], consumers.caps[:, 0]
    shares = cp.Variable(len(links), "shares", nonneg=True)
    unit, cost = cp.Parameter(len(links), nonneg=True), cp.Parameter(len(links))
    received = links.cross + np.diag(links.signal)
    scale = (links.weights.max() or 1) if precondition else 1
    rate = links.weights / scale @ cp.log(cp.multiply(unit, 1 + received @ shares))
    budgets = {"max_power": shares <= 1}
    if len(links.rows):
        budgets["limits"] = links.rows @ shares <= 1

    def move(powers: Array) -> None:
        around = ratio(powers[0, 0], caps)
        consumption = consumers.efficiency(around[:, None]) * consumers.costs[:, 0]
        cost.value = (
            links.weights / (1 + links.cross @ around) @ links.cross + consumption
        ) / scale
        unit.value = 1 / (1 + precondition * received @ around)

    def read() -> Answer:
        found = links.feasible(shares.value)[:, None]
        return Answer(consumers.point(found), {})

    return Model.of(cp.Maximize(rate - cost @ shares), {"shares": shares}, budgets, read), move


def model(problem: EnergyEfficiency, precondition: bool, around: Array | None = None) -> Model:
    """One step, from the powers `around` or else from full power. The variable holds each power as
    a share of its budget."""
    if around is not None and not (np.isfinite(around) & (around >= 0)).all():
        raise InputError("around must be finite, and not negative.")
    built, move = _build(consumers := Consumers.of(problem), precondition)
    start = consumers.point(consumers.full_power())["powers"]
    move(start if around is None else around[None, None])
    return built


def solve(problem: EnergyEfficiency, rules: StopRules, **options: Any) -> Proposal:
    """From full power, until a step gains less than a tenth of the tolerance."""
    twin, (size, links) = Twin(replace(rules, max_iter=None), **options), problem.noise.shape
    twin.require_size([], 4 * links**2)

    def work(i: int, outcome: Outcome) -> None:
        consumers = Consumers.of(problem[[i]])

        def judged(point: dict[str, Array]) -> Answer:
            shares = ratio(point["powers"][:, 0].T, consumers.caps)
            return Answer(point, {}, consumers.efficiency(shares).item())

        built, move = _build(consumers, twin.precondition)
        outcome.answer = judged(consumers.point(consumers.full_power()))
        climb(built, lambda point: move(point["powers"]), judged, twin, rules, outcome)

    proposal = twin.work_each(size, work, Answer({"powers": np.zeros((1, 1, links))}, {}, 0))
    proposal.dual = no_partition(size)
    return proposal
