"""The methods for a user's model.

`auto` must know whether the trusted core accepts one solve before it tries another, so it cannot
lie among the baselines.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from baselines.programs.attempts import Attempts
from baselines.solving.methods import Method
from baselines.solving.results import Proposal
from baselines.solving.stopping import Stop, StopRules
from certify._families.programs.search import Search, as_point
from certify._families.programs.session import live_session
from certify._models.cross_check import require_precise_forms
from certify._models.model import Model

METHODS = (
    Method("auto", __name__),
    Method("cvxpy", __name__, "as_written", borrows_bound=True, as_given=True),
)
HELPER = Method("auto", __name__, "bracket", margin=1)
_HELPERS_MARGIN = 10
"""A bracket that judges another answer is worth one more solve to be this many times narrower."""


def solve(
    model: Model,
    rules: StopRules,
    solver: str | None = None,
    solver_options: Mapping[str, Any] | None = None,
    verbose: bool = False,
) -> Proposal:
    """Solve in ever better units, until the bracket closes."""
    return _proposal(_searched(model, Attempts(rules, solver, solver_options, verbose), 1), rules)


def bracket(model: Model, rules: StopRules) -> Proposal:
    """`solve`, to judge other answers by. One search serves all of them."""
    search = live_session(model).search
    if search is None or search.margin < _HELPERS_MARGIN:
        search = _searched(model, Attempts(replace(rules, max_iter=None)), _HELPERS_MARGIN)
    return _proposal(search, rules)


def _searched(model: Model, attempts: Attempts, margin: float) -> Search:
    """The search, once the model has been compared with its cone program at what that found."""
    session, rules = live_session(model), attempts.rules
    session.search = search = Search(model, session.units, attempts, margin).run()
    (x,), (y,) = search.evidence.best["x"], search.evidence.dual["multipliers"]
    session.confirm(x)
    if search.has_point:
        tolerance = rules.atol + rules.rtol * abs(search.evidence.lower[0])
        require_precise_forms(model._evaluator.at(x), model._lowered, y, tolerance)
    return search


def _proposal(search: Search, rules: StopRules) -> Proposal:
    """The best point of the search, or else a solver's that is feasible up to rounding."""
    model, last, answers = search.program, search.last, search.attempts.answers
    assert last is not None
    x = search.proposed if search.has_point else search.rough_point()
    is_settled = search.width() <= 1 or search.evidence.unattainable[0]
    late = search.attempts.rules.seconds_left <= 0
    stop = Stop.CONVERGED if is_settled else Stop.TIME_LIMIT if late else last.stop
    status = "unbounded" if search.unbounded else last.status
    claimed = model._in_own_units(float(model.c @ last.x)) if "optimal" in status else np.nan
    rules.finished(1)
    return Proposal(
        point=as_point(model, np.nan * model.c if x is None else x),
        dual=search.evidence.dual,
        iterations=np.array([sum(answer.iterations for answer in answers)]),
        stop=np.array([stop.value]),
        claimed_status=np.array([status]),
        claimed_value=np.array([claimed]),
        notes={"solver_seconds": np.array([sum(answer.seconds for answer in answers)])},
    )


def as_written(model: Model, rules: StopRules, **options: Any) -> Proposal:
    """What a solver makes of the model without our help. Its point is a candidate."""
    from baselines.programs.conic import as_written
    from certify._families.programs import values
    from certify._models.reading.private import borrowed

    reading, blank = live_session(model).reading, values.no_answer(model)
    with borrowed(reading.model):
        proposal = as_written.solve(
            reading.model, model.geometric, lambda: values.read(model, None), blank, rules, options
        )
    proposal.point["claims_none"] = np.array(["infeasible" in proposal.claimed_status[0]])
    return proposal
