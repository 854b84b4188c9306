"""The table that `compare` returns."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from baselines.problems.base import Array, Problem, count
from baselines.solving.stopping import Stop
from certify._results.certificate import Certificate
from certify._results.display import Result, Table, as_records, counts, duration
from certify._results.solution import Solution


@dataclass(frozen=True)
class Row:
    """One method's run."""

    method: str
    solver: str | None
    status: str
    """Either "solved", "skipped" or "failed"; `note` says why."""
    instances: Array
    """The flattened indices of the instances that it ran on."""
    note: str = ""
    certificate: Certificate | None = None
    solution: Solution | None = None
    """None for a function of the user's."""
    seconds: float = float("nan")
    """The whole call, without the certificate."""

    @property
    def solver_seconds(self) -> float:
        """The part of `seconds` that a CVXPY twin spent in its solver; NaN for other methods."""
        return np.nan if self.solution is None else self.solution.solver_seconds

    @property
    def label(self) -> str:
        """The method, and its solver if it is a CVXPY twin."""
        return self.method if self.solver is None else f"{self.method} ({self.solver})"


class Comparison(Result):
    """The runs of several methods on one problem, as `compare` returns them.

    It prints as a table. Iterate over it for its rows, or look a row up by its label or its
    method's name. A CVXPY twin, which is the problem's CVXPY formulation run as a method, has one
    row for each solver.

    Attributes:
        problem: The problem that was solved.
        rows: The runs. Each has a `label`, a `status` ("solved", "skipped" or "failed"), a `note`
            that says why, a `certificate`, a `solution`, and its time in `seconds`.
        not_applicable: Why the problem's other methods were left out, by name.

    Examples:
        >>> import certify
        >>> problem = certify.ParallelChannels([1, 0.25], power=5)
        >>> comparison = certify.compare(problem, ["auto", "bisection"])
        >>> comparison.ok, comparison["bisection"].solution.x.round(2).tolist()
        (True, [4.0, 1.0])
    """

    _settings: Any = None
    """What it takes to run a method again as it was run here."""

    def __init__(
        self,
        problem: Problem,
        rows: list[Row],
        not_applicable: dict[str, str],
        sample: Array,
        _settings: Any = None,
    ) -> None:
        self.problem, self.rows, self.not_applicable = problem, rows, not_applicable
        self._sample, self._settings = sample, _settings
        self._sampled = any(len(row.instances) < count(problem) for row in rows)

    def __iter__(self) -> Iterator[Row]:
        return iter(self.rows)

    def __len__(self) -> int:
        return len(self.rows)

    def __bool__(self) -> bool:
        return self.ok

    def __getitem__(self, name: str) -> Row:
        for row in self.rows:
            if name in (row.label, row.method):
                return row
        raise KeyError(f"No row {name!r}; the rows are {[row.label for row in self.rows]}.")

    @property
    def consistent(self) -> bool:
        """Whether, on every instance, no method's lower bound exceeds another's upper bound."""
        lower, upper = np.full((2, count(self.problem)), [[-np.inf], [np.inf]])
        for row in self.rows:
            if row.certificate is not None:
                np.maximum.at(lower, row.instances, row.certificate._lower)
                np.minimum.at(upper, row.instances, row.certificate._upper)
        return bool((lower <= upper).all())

    @property
    def ok(self) -> bool:
        """Whether the bounds are consistent and `auto`, if it ran, certified every instance."""
        return self.consistent and all(row.certificate for row in self.rows if row.method == "auto")

    def _entries(self, row: Row) -> list[str]:
        certificate, solution = row.certificate, row.solution
        blanks = ["-"] * (1 + self._sampled)
        if certificate is None or row.status != "solved":
            claim = "-" if solution is None else _summary(solution.claimed_status)
            return [row.label, row.status, *blanks, "-", "-", "-", claim]
        values, whole = certificate._value, len(row.instances) == count(self.problem)
        means = [f"{certificate._mean(values):.9g}" if whole else "-"]
        if self._sampled:
            means.append(f"{certificate._mean(values, self._sample if whole else ...):.9g}")
        iterations = claim = "-"
        if solution is not None:
            iterations = (
                f"{np.mean(solution.iterations):,.{1 if np.ndim(solution.iterations) else 0}f}"
            )
            claimed = certificate._mean(solution._proposal.claimed_value)
            within = solution._proposal.notes.get("own_gap")
            aim = "" if within is None else f" to a relative gap of {within.max():g}"
            claim = f"{_summary(solution.claimed_status)}{aim}: {claimed:.9g}"
        gap, time = f"{certificate._gap.max():.1e}", duration(row.seconds / len(row.instances))
        return [row.label, _summary(certificate.verdict), *means, gap, iterations, time, claim]

    def _against_auto(self) -> list[str]:
        """For each twin, its time inside the solver, and both of its times over that of `auto`."""
        auto = next((r.seconds / len(r.instances) for r in self.rows if r.method == "auto"), np.nan)
        notes = []
        for row in (
            row
            for row in self.rows
            if row.solver and row.status == "solved" and row.solver_seconds > 0
        ):
            whole, inside = np.array([row.seconds, row.solver_seconds]) / len(row.instances)
            ratios = (
                f" Against auto, the whole call took {_times(whole / auto)} as long, and the "
                f"solver alone {_times(inside / auto)}."
            )
            notes.append(
                f"{row.label} spent {duration(inside)} in its solver." + ratios * bool(auto > 0)
            )
        return notes

    def _table(self) -> Table:
        values = (
            ["mean value", *["on sample"] * self._sampled]
            if self.problem.batch_shape
            else ["value"]
        )
        headers = [
            "method",
            "verdict",
            *values,
            "certified gap",
            "iterations",
            "time",
            "what it reported",
        ]
        notes = [f"Values and gaps are in {self.problem._unit}. No time includes the certificate."]
        if not self.problem._unit:
            notes = ["Only the time of auto includes its certificate, which judges every row."]
        if self.problem.batch_shape:
            notes[0] += " Gaps are the largest; iterations and time are per instance."
        if self._sampled:
            notes.append(
                f"The CVXPY twins ran on a sample of {len(self._sample):,} evenly spaced instances "
                f"of {count(self.problem):,} (twin_sample=None or --all runs all)."
            )
        notes += self._against_auto()
        notes += [f"{row.label}: {row.note}" for row in self.rows if row.note]
        notes += [
            f"{row.label}: {note}."
            for row in self.rows
            if row.solver
            and row.solution
            and self.problem._unit
            and (note := row.solution._borrowing())
        ]
        notes += [
            f"{row.label} oscillates: it keeps moving between points that are not optimal."
            for row in self.rows
            if row.solution is not None and np.any(row.solution.stop_reason == Stop.OSCILLATING)
        ]
        for reason in dict.fromkeys(self.not_applicable.values()):
            names = ", ".join(n for n, other in self.not_applicable.items() if other == reason)
            notes.append(f"Not applicable: {names} ({reason}).")
        if not self.consistent:
            notes.append("The bounds CONTRADICT each other. Please report this as a bug.")
        return Table(repr(self.problem), [self._entries(row) for row in self.rows], headers, notes)

    def _fields(self) -> dict[str, Any]:
        return {
            "problem": self.problem._title(),
            "batch_shape": self.problem.batch_shape,
            "unit": self.problem._unit,
            "ok": self.ok,
            "consistent": self.consistent,
            "rows": [_row_fields(row) for row in self.rows],
            "not_applicable": self.not_applicable,
        }

    def _records(self) -> list[dict[str, Any]]:
        records = []
        for row in self.rows:
            fields = _row_fields(row) | {
                name: getattr(row, name) / len(row.instances)
                for name in ("seconds", "solver_seconds")
            }
            fields["instance"] = fields.pop("instances")
            columns = {
                n: np.broadcast_to(np.ravel(v), row.instances.shape) for n, v in fields.items()
            }
            records += as_records(columns)
        return records


def _times(ratio: float) -> str:
    return f"{ratio:,.0f} times" if ratio >= 10 else f"{ratio:.2g} times"


def _summary(labels: Any) -> str:
    found = counts(labels)
    if len(found) == 1:
        return next(iter(found))
    return ", ".join(f"{times:,} {label}" for label, times in found.items())


def _row_fields(row: Row) -> dict[str, Any]:
    own = ("method", "solver", "status", "note", "instances", "seconds")
    fields = {name: getattr(row, name) for name in own}
    for source, names in (
        (row.certificate, ("value", "lower", "upper", "gap", "verdict")),
        (
            row.solution,
            ("iterations", "stop_reason", "claimed_status", "claimed_value", "dual_source"),
        ),
    ):
        fields |= {name: getattr(source, name, None) for name in names}
    return fields | {"solver_seconds": row.solver_seconds}
