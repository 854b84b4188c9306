"""Whether `auto` certifies every one of many hard seeded instances."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from threadpoolctl import threadpool_limits

from baselines.problems.base import Problem
from baselines.problems.errors import InputError
from baselines.problems.validation import whole_number
from certify._experiments.instances import hard_beams, hard_mimo, hard_powers
from certify._operations.parallel import Progress
from certify._operations.solve import Request, solve_quietly
from certify._results.display import Result, Table

FAMILIES: dict[str, Callable[[int], Problem]] = {
    "mimo": hard_mimo.hard_problem,
    "power-control": hard_powers.hard_problem,
    "beamforming": hard_beams.hard_problem,
}


@dataclass(frozen=True, repr=False)
class Stress(Result):
    """The seeds with an instance that was neither certified nor proven unattainable."""

    count: int
    rtol: float
    most_iterations: int
    failures: dict[int, str]

    @property
    def ok(self) -> bool:
        """Whether there are none."""
        return not self.failures

    def _table(self) -> Table:
        title = (
            f"{self.count - len(self.failures):,} of {self.count:,} seeds certified at "
            f"{self.rtol:g}"
        )
        rows = [(f"--first {seed} --count 1", reason) for seed, reason in self.failures.items()]
        return Table(f"{title}, in at most {self.most_iterations} iterations", rows)

    def _fields(self) -> dict[str, Any]:
        return vars(self) | {"ok": self.ok}


def stress(
    count: int,
    first: int = 0,
    rtol: float = 1e-8,
    progress: Progress | None = None,
    families: Sequence[str] = (),
) -> Stress:
    """Solve an instance of each of the families, by default MIMO, for the seeds from `first` on."""
    if unknown := set(families) - set(FAMILIES):
        raise InputError(f"Unknown family {min(unknown)!r}. Choose from: {', '.join(FAMILIES)}.")
    failures: dict[int, str] = {}
    most = 0
    with threadpool_limits(1):
        for done in range(whole_number("count", count)):
            seed, reasons = whole_number("first", first, least=0) + done, []
            for family in families or ["mimo"]:
                solution = solve_quietly(FAMILIES[family](seed), "auto", Request(rtol), {})
                most = max(most, solution.iterations)
                if not solution.certificate._settled.all():
                    reasons.append(f"{solution.problem!r}: {solution.certificate.reason}")
            failures |= {seed: "; ".join(reasons)} if reasons else {}
            if progress is not None:
                progress(done + 1, count)
    return Stress(count, rtol, most, failures)
