"""The loop of successive convex approximation: solve, move the tangents there, and repeat."""

from collections.abc import Callable

from baselines.problems.base import Arrays
from baselines.solving.conic.model import Answer, Model
from baselines.solving.conic.runner import Outcome, Twin
from baselines.solving.stopping import Stop, StopRules

_MOST_PROGRAMS = 200


def climb(
    program: Model,
    move: Callable[[Arrays], None],
    judged: Callable[[Arrays], Answer],
    twin: Twin,
    rules: StopRules,
    outcome: Outcome,
) -> None:
    """Improve `outcome.answer` until a step gains less than a tenth of the tolerance.

    `move` puts the program's tangents at a point. `judged` makes a solver's point feasible, and
    gives its true value.
    """
    for step in range(rules.max_iter or _MOST_PROGRAMS):
        move(outcome.answer.point)
        answer, outcome.iterations = twin.run(program, outcome), step + 1
        if answer is None:
            return
        answer = judged(answer.point)
        if (gain := answer.value - outcome.answer.value) > 0:
            outcome.answer = answer
        if not gain > (rules.atol + rules.rtol * answer.value) / 10:
            outcome.status, outcome.stop = "local optimum", Stop.PUBLISHED_RULE
            return
        if rules.seconds_left <= 0:
            outcome.stop = Stop.TIME_LIMIT
            return
    outcome.stop = Stop.MAX_ITER
