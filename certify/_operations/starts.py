"""The options of `solve` that say where a method starts."""

from typing import Any

import numpy as np

from baselines.problems import validation
from baselines.problems.base import Arrays, Problem
from baselines.problems.errors import InputError
from certify._families import family_of
from certify._results.solution import Solution


def read_start(problem: Problem, earlier: Any) -> Arrays:
    """The dual of an earlier solution, as a warm start for this problem."""
    if not isinstance(earlier, Solution):
        raise InputError(f"start must be an earlier Solution; got {type(earlier).__name__}.")
    try:
        return family_of(problem).read_dual(problem, earlier.dual)
    except InputError:
        raise InputError(
            f"start solves {earlier.problem!r}; it needs the shape and the kinds of budget "
            f"of {problem!r}."
        ) from None


def read_initial(problem: Problem, x: Any) -> Arrays:
    """An answer of the user's, as the point from which a local method starts."""
    try:
        point = family_of(problem).read(problem, x, {})
    except InputError as error:
        raise InputError(f"initial must be shaped like an answer: {error}") from None
    for array in point.values():
        validation.require("initial", array, np.isfinite(array), "finite")
    return point
