"""SINR targets as a linear program, and the least and the mean SINR as geometric programs.

The variable has an entry for each link that has a target or a weight. To precondition, each power
counts in units of a rough guess at it.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import cvxpy as cp
import numpy as np

from baselines.power_control.sinr_form import SinrForm, by_name, parts
from baselines.problems.base import Array
from baselines.problems.sinr import MaxMinSinr, ProductSinr, SinrPowers, TargetSinr
from baselines.solving.conic.model import Answer, Model, multiplier, scaled
from baselines.solving.conic.runner import Twin
from baselines.solving.results import Proposal
from baselines.solving.sinr import fill
from baselines.solving.stopping import StopRules


def solve(problem: SinrPowers, rules: StopRules, **options: Any) -> Proposal:
    """Solve `model` for each instance."""
    twin = Twin(rules, **options)
    twin.require_size([], (1 if problem._targets else 30) * problem.gains[0].size)
    blank = Answer(*next(parts(problem[[0]])).silence())
    blank = replace(blank, dual={name: 0 * array for name, array in blank.dual.items()})
    return twin.solve_each(
        len(problem.gains), lambda i: model(problem[[i]], twin.precondition), blank
    )


def model(problem: SinrPowers, precondition: bool) -> Model:
    """The program of a flat problem of one instance."""
    part = next(parts(problem))
    if part.form is None:
        return Model.of_nothing(Answer(*part.silence()))
    rows = np.arange(part.form.rows.shape[1])[None]
    budgets = {
        name: own[0][part.form.rows[0, own[0]].any(axis=1)]
        for name, own in by_name(problem, rows).items()
    }
    build = next(_BUILDERS[cls] for cls in type(problem).__mro__ if cls in _BUILDERS)
    built = build(part.form, {name: own for name, own in budgets.items() if own.size}, precondition)

    def read() -> Answer:
        answer = built.read()
        return Answer(*part.restore(answer.point, answer.dual))

    return replace(built, read=read)


def _row_multipliers(
    form: SinrForm, budgets: dict[str, Array], constraints: dict[str, Any]
) -> Array:
    multipliers = np.zeros(form.rows.shape[:2])
    for name, rows in budgets.items():
        multipliers[:, rows] = multiplier(constraints[name])
    return multipliers


def _linear(form: SinrForm, budgets: dict[str, Array], precondition: bool) -> Model:
    """Minimise `sum x` subject to `x >= targets * (F x + v)` and the budgets."""
    cross, noise, targets = form.coupling.cross[0], form.coupling.noise[0], form.demands[0]
    floors = form.floors[0]
    guess = form.coupling.heard(np.maximum(form.demands * noise, floors))[0] * targets
    unit = np.maximum(guess, floors) if precondition else np.ones(len(noise))
    x, size = cp.Variable(len(noise), "x", nonneg=True), unit.max()
    need = (targets / unit)[:, None] * cross * unit @ x + targets * noise / unit
    constraints = {"targets": x >= need}
    if floors.any():
        constraints["min_power"] = x >= floors / unit
    constraints |= {name: form.rows[0, rows] * unit @ x <= 1 for name, rows in budgets.items()}

    def read() -> Answer:
        dual = {
            "uplink": multiplier(constraints["targets"]) * targets * size / unit,
            "rows": _row_multipliers(form, budgets, constraints) * size,
            "objective": np.ones(1),
        }
        return Answer({"powers": np.maximum(x.value, 0)[None] * unit}, dual)

    objective = cp.Minimize(cp.sum(scaled(unit / size, x)))
    return Model.of(objective, {"powers": x}, constraints, read, lambda value: value * size)


class _Logarithms:
    """The variable, the SINRs and the budgets of both geometric programs."""

    def __init__(self, form: SinrForm, budgets: dict[str, Array], precondition: bool) -> None:
        cross, noise, rows = form.coupling.cross[0], form.coupling.noise[0], form.rows[0]
        self.form, self.budgets = form, budgets
        self.unit = (
            fill(form.rows, 1 / form.rows.max(axis=1))[0] if precondition else np.ones(len(noise))
        )
        self.variable = cp.Variable(len(noise), "log_powers")
        heard = [
            cp.log_sum_exp(cp.hstack([np.log(own), self._terms(row)])) if row.any() else np.log(own)
            for own, row in zip(noise, cross, strict=True)
        ]
        self.log_sinr = self.variable + np.log(self.unit) - cp.hstack(heard)
        self.constraints: dict[str, Any] = {
            name: cp.hstack([self._log_sum(row) for row in rows[own]]) <= 0
            for name, own in budgets.items()
        }

    def _terms(self, row: Array) -> Any:
        present = np.flatnonzero(row)
        return np.log((row * self.unit)[present]) + self.variable[present]

    def _log_sum(self, row: Array) -> Any:
        return (cp.log_sum_exp if np.count_nonzero(row) > 1 else cp.sum)(self._terms(row))

    def model(self, objective: Any, dual: Callable[[Array], dict[str, Array]]) -> Model:
        def read() -> Answer:
            powers = np.exp(self.variable.value)[None] * self.unit
            rows = _row_multipliers(self.form, self.budgets, self.constraints)
            return Answer({"powers": fill(self.form.rows, powers)}, dual(powers) | {"rows": rows})

        variables = {"log_powers": self.variable}
        return Model.of(cp.Maximize(objective), variables, self.constraints, read, np.exp)


def _least(form: SinrForm, budgets: dict[str, Array], precondition: bool) -> Model:
    """Maximise `t` subject to `log(sinr / weights) >= t`."""
    program, level = _Logarithms(form, budgets, precondition), cp.Variable(name="t")
    above = program.constraints["sinr"] = program.log_sinr - np.log(form.demands[0]) >= level

    def dual(powers: Array) -> dict[str, Array]:
        shares = multiplier(above)  # a link that holds nobody back is left a mere trace
        return {"uplink": shares * (shares > 1e-7) / form.coupling.heard(powers)}

    built = program.model(level, dual)
    built.variables["log_level"] = level
    return built


def _mean(form: SinrForm, budgets: dict[str, Array], precondition: bool) -> Model:
    """Maximise the weighted mean of `log sinr`."""
    program, weights = _Logarithms(form, budgets, precondition), form.demands[0]
    return program.model(weights / weights.sum() @ program.log_sinr, lambda p: {"powers": p})


_BUILDERS = {TargetSinr: _linear, MaxMinSinr: _least, ProductSinr: _mean}
