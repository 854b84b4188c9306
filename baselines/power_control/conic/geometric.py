"""Power control by geometric programs, written in the logarithms of the powers.

None of them solves the weighted sum rate problem globally. Links without a signal or a weight
stay off.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import cvxpy as cp
import numpy as np

from baselines.power_control.standard_form import (
    Links,
    Network,
    Result,
    on_live_links,
    solve_networks,
)
from baselines.problems.base import Array
from baselines.problems.interference import Interference
from baselines.solving.conic.model import Answer, Model
from baselines.solving.conic.runner import Outcome, Twin
from baselines.solving.results import Proposal
from baselines.solving.stopping import Stop, StopRules

_LEAST_LOG = -40.0
"""A link that would rather be off stops at this logarithm of its budget."""


def max_min_sir(problem: Interference, rules: StopRules, **options: Any) -> Proposal:
    """The twin of the inner approximation."""
    return _once(problem, Twin(rules, **options), _Program.max_min_sir)


def high_sir(problem: Interference, rules: StopRules, **options: Any) -> Proposal:
    """The twin of the approximation at high SIR."""
    return _once(problem, Twin(rules, **options), _Program.high_sir)


def max_min_sir_model(problem: Interference, precondition: bool) -> Model:
    """Maximise the logarithm of the least SIR."""
    return _lifted(problem, precondition, _Program.max_min_sir)


def high_sir_model(problem: Interference, precondition: bool) -> Model:
    """Maximise `sum weights log SIR`, which is close to the rate only while every SIR is high."""
    return _lifted(problem, precondition, _Program.high_sir)


def condensation(problem: Interference, rules: StopRules, **options: Any) -> Proposal:
    """Successive condensation, a local method: each program replaces every receiver's total power
    by the monomial that touches it at the last point."""
    return _each(problem, Twin(rules, **options), _condense)


class _Program:
    """The variable and the constraints that all three share.

    The variable holds `log(share * caps)` for every link. With `caps` of 1, it is preconditioned.
    """

    def __init__(self, links: Links, caps: Array | float = 1.0) -> None:
        self.all = links
        self.live = np.flatnonzero((links.signal > 0) & (links.weights > 0))
        self.links = links = links.among(self.live)
        self.top = np.log(np.where(np.greater(caps, 0), caps, 1)) * np.ones(len(self.all))
        self.variable = cp.Variable(len(self.all), "log_powers")
        self.log = (self.variable - self.top if self.top.any() else self.variable)[self.live]
        self.constraints = {
            "max_power": self.variable <= self.top,
            "floor": self.variable >= self.top + _LEAST_LOG,
            "limits": [cp.log_sum_exp(self._terms(row)) <= 0 for row in links.rows if row.any()],
        }
        heard = [cp.hstack([0, self._terms(row)]) if row.any() else None for row in links.cross]
        self.log_heard = cp.hstack([0 if row is None else cp.log_sum_exp(row) for row in heard])
        self.log_sir = np.log(links.signal) + self.log - self.log_heard
        self.weights = links.weights / (1 if np.ndim(caps) else links.weights.max())

    def _terms(self, row: Array) -> Any:
        present = np.flatnonzero(row)
        return np.log(row[present]) + self.log[present]

    def max_min_sir(self) -> Model:
        return self.model(cp.min(self.log_sir))

    def high_sir(self) -> Model:
        return self.model(self.weights @ self.log_sir)

    def model(self, objective: Any) -> Model:
        def read() -> Answer:
            shares = np.zeros(len(self.all))
            shares[self.live] = self.links.feasible(np.exp(self.log.value))
            return Answer({"shares": shares}, {})

        return Model.of(
            cp.Maximize(objective), {"log_powers": self.variable}, self.constraints, read
        )


def _lifted(problem: Interference, precondition: bool, build: Callable[[_Program], Model]) -> Model:
    network = Network.of(problem)[0]
    links, shape = network.joint(), (1, *network.signal.shape)
    if not (links.signal * (links.weights > 0)).any():
        return Model.of_nothing(Answer({"powers": np.zeros(shape)}, {}))
    model = build(_Program(links, 1.0 if precondition else np.tile(network.caps, shape[1])))

    def read() -> Answer:
        return Answer({"powers": model.read().point["shares"].reshape(shape) * network.caps}, {})

    return replace(model, read=read)


def _result(links: Links, shares: Array, outcome: Outcome, status: str | None = None) -> Result:
    figures = (
        float(links.value(shares)),
        status or outcome.status,
        outcome.reason,
        outcome.iterations,
    )
    return Result(shares, *figures, solver_seconds=outcome.solver_seconds)


def _once(problem: Interference, twin: Twin, build: Callable[[_Program], Model]) -> Proposal:
    def solve(links: Links, twin: Twin) -> Result:
        answer = twin.run(build(_Program(links)), outcome := Outcome(Answer({}, {})))
        return _result(links, answer.point["shares"] if answer else 0 * links.signal, outcome)

    return _each(problem, twin, solve)


def _condense(links: Links, twin: Twin) -> Result:
    program, exponents, rules = _Program(links), cp.Parameter(len(links)), twin.rules
    model = program.model(exponents @ program.log - program.weights @ program.log_heard)
    received, shares = links.cross + np.diag(links.signal), links.feasible(np.ones(len(links)))
    outcome = Outcome(Answer({}, {}))
    for _ in range(rules.max_iter or 200):
        exponents.value = program.weights / (1 + received @ shares) @ received * shares
        answer = twin.run(model, outcome)
        if answer is None or rules.seconds_left <= 0:
            return _result(links, shares, outcome)
        gain = links.value(answer.point["shares"]) - links.value(shares)
        shares = answer.point["shares"] if gain > 0 else shares
        if gain <= (rules.atol + rules.rtol * links.value(shares)) / 10:
            return _result(links, shares, outcome, "local optimum")
    outcome.stop = Stop.MAX_ITER
    return _result(links, shares, outcome, Stop.MAX_ITER.value)


def _each(problem: Interference, twin: Twin, solver: Callable[[Links, Twin], Result]) -> Proposal:
    twin.require_size([], 30 * (problem.gains.shape[-1] * (problem.tones or 1)) ** 2)
    return solve_networks(
        problem,
        twin.rules.finished,
        lambda network: on_live_links(network, lambda links: solver(links, twin)),
    )
