"""Run a user's own solver, one instance at a time, and collect its answers for judgement."""

import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from baselines.problems.base import Problem, count, flatten
from baselines.problems.errors import InputError
from certify._families import any_family_of
from certify.bounds.evidence import Evidence

Solver = Callable[[Any], Any]
"""From one unbatched problem to its `x`, or to a dict of `x` and the options of `check`."""


@dataclass(frozen=True)
class Attempt:
    """A function's answers. Where it raised, `errors` has the message and the answer is NaN."""

    evidence: Evidence
    errors: dict[int, str]
    seconds: float


def named(solvers: Mapping[str, Solver] | Solver | None) -> dict[str, Solver]:
    """Users' functions by their labels."""
    if solvers is None:
        return {}
    if callable(solvers):
        return {getattr(solvers, "__name__", "function"): solvers}
    if not (isinstance(solvers, Mapping) and all(map(callable, solvers.values()))):
        raise InputError(
            f"functions must be a function, or a dict of them by name; got {solvers!r}."
        )
    return {str(name): solver for name, solver in solvers.items()}


def attempt(problem: Problem, solver: Solver) -> Attempt:
    """Call the function on every instance. One that raises does not stop the others."""
    family, flat = any_family_of(problem), flatten(problem)
    parts, errors, seconds = [], {}, 0.0
    for number in range(count(flat)):
        instance = flat[number]
        try:
            with family.lent(instance) as given:
                start, answer = time.perf_counter(), solver(given)
                seconds += time.perf_counter() - start
                parts.append((np.array([number]), family.returned(instance, answer)))
        except Exception as error:
            errors[number] = f"{type(error).__name__}: {error}"
    if parts:
        _, template = parts[0]
    else:
        template = family.placeholder(flat[0])
    missing = {
        n: np.full(a.shape, np.nan) if a.dtype.kind in "fc" else a for n, a in template.items()
    }
    parts += [(np.array([number]), missing) for number in errors]
    evidence = Evidence.of_candidate(family.core, flat, family.merge(count(flat), parts))
    # Where the targets are out of reach, no answer is the right one.
    evidence.offered = (evidence.constraint != "finite") | np.isin(range(count(flat)), list(errors))
    return Attempt(evidence, errors, seconds)
