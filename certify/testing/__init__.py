"""Test helpers for other people's solvers, in the style of `numpy.testing`."""

from certify.testing._assertions import (
    assert_feasible,
    assert_near_optimal,
    assert_optimal,
    assert_optimal_value,
)
from certify.testing._cases import Case, cases
from certify.testing._suite import SuiteReport, conformance

__all__ = [
    "Case",
    "SuiteReport",
    "assert_feasible",
    "assert_near_optimal",
    "assert_optimal",
    "assert_optimal_value",
    "cases",
    "conformance",
]
