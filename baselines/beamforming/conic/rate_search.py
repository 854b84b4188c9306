"""The global twin of the best linear precoder: branch, reduce and bound over the users' rates.

A second-order cone program says whether the lower corner of a box can be reached, and the upper
corner bounds the box. That bound rests on the solver's word, so the trusted core cannot use it.
"""

import heapq
from dataclasses import replace
from typing import Any

import cvxpy as cp
import numpy as np

from baselines.beamforming.conic import cone_program
from baselines.beamforming.conic.scaled_beams import ScaledBeams
from baselines.beamforming.conic.twins import cone_model
from baselines.beamforming.rate_form import solve_served, sum_rate
from baselines.beamforming.standard_form import BeamForm, Part
from baselines.problems.base import Array, flatten
from baselines.problems.beams import MaxMinBeams, SumRateBeams
from baselines.problems.errors import InputError, TooLargeError
from baselines.problems.validation import require
from baselines.solving.conic.model import Answer, Model
from baselines.solving.conic.runner import Outcome, Twin
from baselines.solving.linalg import row_power
from baselines.solving.results import Proposal
from baselines.solving.stopping import DEFAULT_SECONDS, Stop, StopRules

MOST_USERS = 3


def model(problem: SumRateBeams, precondition: bool, rates: Array) -> Model:
    """The least share of the budget, `load`, with which the users have these rates."""
    require("rates", rates, (rates >= 0) & (rates < 138), "from 0 to 138 nats")
    if not rates.any():
        raise InputError("rates must not all be zero.")
    unreachable = (rates > 0) & ~problem._reachable()[0]
    if unreachable.any():
        raise InputError(
            f"User {unreachable.argmax()} cannot be reached, so its entry of rates must be 0."
        )
    arguments = problem[0]._arguments()
    arguments["weights"] = np.expm1(rates)
    fair = MaxMinBeams(**arguments)
    built = cone_model(flatten(fair), precondition, 1)
    return replace(built, read=lambda: Answer(built.read().point, {}))


def solve(problem: SumRateBeams, rules: StopRules, gap: float = 1e-2, **options: Any) -> Proposal:
    """It stops when its own bracket is within the share `gap`, or the tolerance if that is wider.

    Its bounds are of first order, so each further digit multiplies the programs.
    """
    twin, users = Twin(replace(rules, max_iter=None), **options), problem.channels.shape[1]
    if not (isinstance(gap, int | float) and gap >= 0):
        raise InputError(f"gap must be a fraction, such as 0.01; got {gap!r}.")
    if (
        served := int(np.count_nonzero(problem._demands(), axis=1).max())
    ) > MOST_USERS and not twin.allow_large:
        raise TooLargeError(
            f"This CVXPY twin solves a program for each of thousands of boxes, so it takes "
            f"{MOST_USERS} users at most; this problem has {served}. Use method 'auto', or pass "
            "allow_large=True (--allow-large) to try anyway."
        )
    twin.require_size([], 4 * users**2 * problem.channels.shape[2])

    def run(form: BeamForm) -> Proposal:
        def work(i: int, outcome: Outcome) -> None:
            own = replace(rules.within(DEFAULT_SECONDS), rtol=max(rules.rtol, gap))
            _search(_Test(problem, form[[i]], twin, outcome, own.rtol), own)

        return twin.work_each(len(form), work, Answer({"factor": 0 * form.channels[:1].mT}, {}, 0))

    proposal = solve_served(problem, rules, run)
    proposal.notes["own_gap"] = np.full(len(proposal.stop), max(rules.rtol, gap))
    return proposal


class _Test:
    """Whether rates can be reached, by one compiled program. It keeps the best beams."""

    def __init__(
        self, problem: SumRateBeams, form: BeamForm, twin: Twin, outcome: Outcome, rtol: float
    ) -> None:
        self.form, self.outcome, self.failures = form, outcome, 0
        # A yes or no needs no more than the usual accuracy of SCS, beyond which it is slow.
        self.twin = replace(twin, precondition=False) if twin.solver == "SCS" else twin
        self.gains = np.maximum(row_power(form.channels[0]), 1e-280)
        # A cone cannot ask for an SINR of 0, so it asks for one that costs next to nothing.
        self._least = max(rtol / 100, 1e-8) * np.minimum(self.gains, 1)
        self._factors = cp.Parameter(len(self.gains), nonneg=True)
        # The program asks the problem only for the names of its budgets.
        users = np.arange(len(self.gains))
        part = Part(
            problem, np.arange(1), users, replace(form, demands=self.gains[None]), 0 * users
        )
        link = ScaledBeams(part, twin.precondition, 1 / len(self.gains), False)
        self._model = cone_program.build(link, self._factors)

    def __call__(self, rates: Array) -> bool:
        targets = np.maximum(np.expm1(rates), self._least)
        self._factors.value = np.sqrt(self.gains / targets)
        if (answer := self.twin.run(self._model, self.outcome)) is None:
            self.failures += "infeasible" not in self.outcome.status
            return False
        if (
            value := float(sum_rate(self.form, answer.point["factor"])[0])
        ) > self.outcome.answer.value:
            self.outcome.answer = Answer(answer.point, {}, value)
        return answer.value <= 1


def _search(reachable: _Test, rules: StopRules) -> None:
    weights, outcome, stop = reachable.form.demands[0], reachable.outcome, Stop.CONVERGED
    alone, boxes = np.log1p(reachable.gains * reachable.form.cover().sum()), 0
    waiting = [(-float(weights @ alone), 0, 0 * alone, alone, np.full(len(alone), -1.0))]
    while waiting:
        bound, _, low, high, tested = heapq.heappop(waiting)
        enough = outcome.answer.value * (1 + rules.rtol) + rules.atol
        if -bound <= enough:
            break
        if rules.seconds_left <= 0 or boxes >= (rules.max_iter or np.inf):
            stop = Stop.TIME_LIMIT if rules.seconds_left <= 0 else Stop.MAX_ITER
            break
        boxes += 1
        low = np.maximum(low, high + (bound + enough) / weights)
        if not (high > low * (1 + 1e-12)).any() or ((low > tested).any() and not reachable(low)):
            continue
        cut = np.arange(len(low)) == (weights * (high - low)).argmax()
        middle = (low + high) / 2
        halves = (low, np.where(cut, middle, high)), (np.where(cut, middle, low), high)
        for number, (start, end) in enumerate(halves, 2 * boxes):
            heapq.heappush(waiting, (-float(weights @ end), number, start, end, low))
    outcome.iterations, outcome.stop = boxes, stop
    outcome.status = stop.value + f", {reachable.failures} programs failed" * (
        reachable.failures > 0
    )
