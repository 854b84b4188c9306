"""From the models of a standard form to those of the problem, and to its twin."""

from collections.abc import Callable
from dataclasses import replace

from baselines.mimo.reduction import Reduction, blank, for_core, put_back, whole_form
from baselines.problems.mimo import Mimo
from baselines.solving.conic.model import Answer, Model
from baselines.solving.conic.runner import Twin
from baselines.solving.results import Proposal


def silence(problem: Mimo) -> Answer:
    """No power and no multipliers, for a flat problem of one instance."""
    return Answer(*for_core(problem, *blank(whole_form(problem))))


def lift(problem: Mimo, place: Reduction, build: Callable[[], Model]) -> Model:
    """The model that `build` makes for `place.form`, read back as an answer to the problem."""
    if place.empty:
        return Model.of_nothing(silence(problem))
    model = build()

    def read() -> Answer:
        answer = model.read()
        return Answer(*for_core(problem, *put_back(problem, place, answer.point, answer.dual)))

    return replace(model, read=read)


def solve_instances(problem: Mimo, twin: Twin, build: Callable[..., Model]) -> Proposal:
    """Solvers stop just short of the budgets, so a preconditioned twin asks `build` to `fill`."""
    return twin.solve_each(
        len(problem._weights()),
        lambda i: build(problem[[i]], twin.precondition, fill=twin.precondition),
        silence(problem[[0]]),
    )
