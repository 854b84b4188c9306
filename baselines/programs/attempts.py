"""The solves that look for a point, a bound, a proof of infeasibility and a central point."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from baselines.problems.base import Array
from baselines.problems.errors import InputError
from baselines.problems.programs import ConeProgram
from baselines.programs import faces
from baselines.programs.solvers import Answer, Run, centre_of, solve
from baselines.programs.units import Units
from baselines.solving.methods import SOLVERS
from baselines.solving.stopping import StopRules

# Clarabel's defaults stall near 1e-7 on complex semidefinite cones, and far earlier on thousands of
# exponential cones. Shorter steps and a firmer regularisation take it further.
_FIRM = {
    "static_regularization_constant": 1e-6,
    "max_step_fraction": 0.9,
    "min_switch_step_length": 1e-3,
}
_CAUTIOUS = {"max_step_fraction": 0.8, "min_switch_step_length": 1e-3}


@dataclass(frozen=True)
class Attempts:
    """The user's options. Without a `solver`, Clarabel goes first and SCS last."""

    rules: StopRules
    solver: str | None = None
    solver_options: Mapping[str, Any] | None = None
    verbose: bool = False
    answers: list[Answer] = field(default_factory=list)
    """All that the solvers have returned."""

    def __post_init__(self) -> None:
        if self.solver is not None and str(self.solver).upper() not in SOLVERS:
            raise InputError(
                f"Method 'auto' runs on {' or '.join(SOLVERS)}; got {self.solver!r}. Method "
                "'cvxpy' gives the model as it is written to any installed solver."
            )
        if not isinstance(self.solver_options, Mapping | None):
            raise InputError(f"solver_options must be a dict; got {self.solver_options!r}.")

    def _solve(self, program: ConeProgram, units: Units, run: Run) -> Answer:
        if str(self.solver).upper() == "SCS":
            run = Run("SCS", max(run.accuracy, 1e-11), max(run.margin, 10 * run.accuracy))
        settings = {**run.settings, **(self.solver_options or {})}
        self.answers.append(
            solve(program, units, replace(run, settings=settings, verbose=self.verbose), self.rules)
        )
        return self.answers[-1]

    def optima(self, program: ConeProgram, fitted: Units) -> Iterator[Answer]:
        """Ever more careful solves, each in the units that the one before it suggests."""
        accuracy = (
            float(np.clip(self.rules.rtol / 1000, 1e-13, 1e-10)) if self.rules.rtol else 1e-10
        )
        units = fitted
        yield (
            answer := self._solve(program, units, Run("CLARABEL", accuracy, accuracy / 10, _FIRM))
        )
        yield self._solve(program, fitted, Run("CLARABEL", 10 * accuracy, 0, _CAUTIOUS))
        for share, settings in ((0.01, _FIRM), (0.2, _CAUTIOUS), (0.2, _FIRM)):
            if np.isfinite(answer.x).all() and "infeasible" not in answer.status:
                units = units.around(program, answer.x)
            margin = share * self._affordable(program, units, answer)
            run = Run("CLARABEL", min(accuracy, margin), margin, settings)
            yield (answer := self._solve(program, units, run))
        if self.solver is None and not self.solver_options:
            margin = 0.3 * self._affordable(program, fitted, answer)
            yield self._solve(program, fitted, Run("SCS", margin / 10, margin))

    def _affordable(self, program: ConeProgram, units: Units, answer: Answer) -> float:
        """The margin that would cost about the whole tolerance."""
        centre, value = centre_of(program), program.c @ answer.x + program.offset.item()
        size = 1 if program.geometric else abs(value)
        cost_per_margin = np.abs(units.unscaled(centre)) @ np.abs(answer.multipliers)
        cost_per_margin += np.abs(centre) @ np.abs(units.rows @ answer.slack) / units.objective
        margin = (self.rules.atol + self.rules.rtol * size) / cost_per_margin
        return float(np.clip(np.nan_to_num(margin, nan=1e-8), 1e-11, 1e-6))

    def rays(self, program: ConeProgram) -> Iterator[Array]:
        """Multipliers that may show that no point is feasible: those of the least violation."""
        rest, rows = faces.without(program, faces.idle_rows(program, 0 * program.c))
        if not rows.size:
            return
        units, cost = Units.fitted(rest), np.append(rest.c, 1)
        least = faces.extended(rest, cost, column=-units.unscaled(centre_of(rest)))
        units = Units(units.rows, np.append(units.columns, 1), 1.0)
        for run in (Run("CLARABEL", 1e-10, 1e-9, _FIRM), Run("CLARABEL", 1e-12, 0, _CAUTIOUS)):
            y = np.zeros(len(program.b))
            y[rows] = self._solve(least, units, run).multipliers
            yield y

    def centres(self, program: ConeProgram, units: Units, cost: float | None) -> Iterator[Answer]:
        """Points deep inside the constraints, whose `c'x` is not far above this cost."""
        cap = None
        if cost is not None and program.c.any():
            room = np.log(2) if program.geometric else abs(cost + program.offset.item())
            cap = cost + (room if room * units.objective > 1e-6 else 1 / units.objective)
            units = units.with_row(units.objective)
        capped = faces.extended(program, 0 * program.c, cap=cap)
        for settings in (_FIRM, _CAUTIOUS):
            yield self._solve(capped, units, Run("CLARABEL", 1e-9, 0, settings))
