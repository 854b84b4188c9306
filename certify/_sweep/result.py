"""The table of a sweep, and the instances behind it."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy.special import stdtrit

from baselines.problems.base import Array, Problem
from baselines.problems.errors import InputError
from certify._results.display import Result, Table
from certify._sweep.tasks import VERDICTS

_UNATTAINABLE = VERDICTS.index("unattainable")


@dataclass(frozen=True)
class Failure:
    """An instance that is inconclusive, infeasible or raised an error."""

    method: str
    point: dict[str, Any]
    sample: int
    verdict: str
    reason: str


@dataclass(frozen=True, repr=False)
class Sweep(Result):
    """The values that `sweep` found, and their statistics.

    It prints as a table, and is true if no instance failed.

    Attributes:
        grid: The values of each parameter, by name.
        points: Every combination of those values, each as a dict.
        methods: The names of the methods and of your own functions.
        unit: The unit of the values and the gaps, such as "nats" or "bits".
        values: The objective, of shape (points, methods, samples). It is NaN where there is no
            feasible answer.
        gaps: The farthest that each value can be from its optimum, of the same shape.

    Examples:
        >>> import certify, numpy as np
        >>> channels = np.ones((5, 1, 1))
        >>> result = certify.sweep("single-user", channels, {"power": [1, 3]}, bits=True)
        >>> result.values.shape, [round(row["mean"], 6) for row in result.rows]
        ((2, 1, 5), [1.0, 2.0])
    """

    grid: dict[str, list[Any]]
    points: list[dict[str, Any]]
    methods: list[str]
    unit: str
    values: Array
    gaps: Array
    _codes: Array
    _notes: dict[tuple[int, int, int], str]
    _maximise: bool
    _confidence: float
    _outage: tuple[float, ...]
    _origin: str
    _instance: Callable[[dict[str, Any], int], Problem] = field(compare=False)

    @property
    def verdicts(self) -> Array:
        """Each instance's verdict, or "error"."""
        return np.array(VERDICTS)[self._codes]

    @property
    def failures(self) -> list[Failure]:
        """Every instance without a definite verdict on a feasible answer."""
        return [
            Failure(
                self.methods[m], self.points[p], sample, VERDICTS[self._codes[p, m, sample]], note
            )
            for (p, m, sample), note in sorted(self._notes.items())
        ]

    @property
    def ok(self) -> bool:
        """Whether there are no failures.

        An answer that is shown to be suboptimal is no failure, and neither is a target that is
        shown to be unattainable.
        """
        return not self._notes

    def __bool__(self) -> bool:
        return self.ok

    def problem(self, point: dict[str, Any], sample: int) -> Problem:
        """Rebuild the instance that was solved for one sample at one point of the grid.

        Args:
            point: One of `points`, or the `point` of a failure.
            sample: The sample's number, counting from 0.

        Returns:
            The problem, ready for `solve`.
        """
        return self._instance(point, sample)

    @functools.cached_property
    def rows(self) -> list[dict[str, Any]]:
        """A dict of statistics for each point and method, as `pandas.DataFrame` takes them."""
        return [
            point
            | {"method": method}
            | self._statistics(self.values[p, m], self.gaps[p, m], self._codes[p, m])
            for p, point in enumerate(self.points)
            for m, method in enumerate(self.methods)
        ]

    @functools.cached_property
    def _has_targets(self) -> bool:
        return self.problem(self.points[0], 0)._targets

    def _shares_of(self, method: str) -> "Sweep":
        """With every value divided by this method's on the same sample. Equal ones give 1."""
        if method not in self.methods:
            raise InputError(
                f"share_of must be a method of the sweep, {self.methods}; got {method!r}."
            )
        whole = self.values[:, [self.methods.index(method)]]
        with np.errstate(divide="ignore", invalid="ignore"):
            shares = np.where(self.values == whole, 1, self.values / whole)
        return replace(self, values=shares, unit="share")

    def _statistics(self, values: Array, gaps: Array, codes: Array) -> dict[str, Any]:
        known, beyond = values[~np.isnan(values)], int((codes == _UNATTAINABLE).sum())
        mean, half = known.mean() if known.size else np.nan, np.nan
        if known.size > 1:
            half = (
                stdtrit(known.size - 1, (1 + self._confidence) / 2)
                * known.std(ddof=1)
                / np.sqrt(known.size)
            )
        figures = {"mean": mean, "ci_low": mean - half, "ci_high": mean + half}
        for share in self._outage:  # the bad tail is the upper one where less is better
            tail = share if self._maximise else 1 - share
            figures[f"outage_{100 * share:g}"] = np.quantile(known, tail) if known.size else np.nan
        return {
            name: float(figure) for name, figure in (figures | {"worst_gap": gaps.max()}).items()
        } | {
            "samples": len(values),
            "not_certified": int((codes > 0).sum()) - beyond,
            "failed": len(values) - known.size - beyond,
            **({"unattainable": beyond / len(values)} if self._has_targets else {}),
            "unit": self.unit,
        }

    def _table(self) -> Table:
        headers = [name for name in self.rows[0] if name != "unit"]

        def entry(name: str, value: Any) -> str:
            return (
                f"{value:.1e}"
                if name == "worst_gap"
                else f"{value:.6g}"
                if isinstance(value, float)
                else str(value)
            )

        rate = self.unit.startswith(("nats", "bits"))
        values = f"Values are in {self.unit}" if rate else f"The value is the {self.unit}"
        notes = [f"{values}; the interval is Student's at {100 * self._confidence:g}%."]
        if self._has_targets:
            notes.append(
                "'unattainable' is the fraction of samples whose targets are proven out of reach. "
                "The mean and the quantiles are over the others."
            )
        if (np.isnan(self.values) & (self._codes != _UNATTAINABLE)).any():
            notes.append(
                "Failed instances have no value, and are NOT in the mean or the quantiles."
            )
        failures = self.failures
        notes += [
            f"{f.method} at {f.point}, sample {f.sample}: {f.verdict}: {f.reason}"
            for f in failures[:5]
        ]
        if failures:
            notes.append(
                f"{len(failures):,} in all; .failures and --json list them. The point, the "
                "seed and the sample's number fix an instance."
            )
        return Table(
            f"Sweep of {self._origin}",
            [[entry(n, row[n]) for n in headers] for row in self.rows],
            headers,
            notes,
        )

    def _records(self) -> list[dict[str, Any]]:
        return self.rows

    def _fields(self) -> dict[str, Any]:
        return {
            "ok": self.ok,
            "origin": self._origin,
            "rows": self.rows,
            "failures": [vars(f) for f in self.failures],
        }
