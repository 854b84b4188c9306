"""The objective and the methods of each water-filling problem."""

from collections.abc import Callable
from typing import Any, NamedTuple

from baselines.problems import subchannels as problems
from baselines.problems.base import Problem
from baselines.solving.methods import Method, methods_in
from baselines.waterfilling import error_rates, objectives
from baselines.waterfilling.base import Criterion

_iterative = methods_in("baselines.waterfilling.iterative")
_conic = methods_in("baselines.waterfilling.conic")
_COMMON, _SEPARATE = "exact_common_level", "exact_separate_levels"


class _Row(NamedTuple):
    """What sets one problem's methods apart."""

    criterion: Callable[[Any], Criterion]
    exact_module: str
    exact_function: str
    bisection_function: str


_TABLE: dict[type[Problem], _Row] = {
    problems.ParallelChannels: _Row(objectives.Capacity, _COMMON, "poured", "one_level"),
    problems.SumMse: _Row(objectives.Mse, _COMMON, "poured", "one_level"),
    problems.MinPower: _Row(objectives.Power, _COMMON, "least_power", "one_level"),
    problems.ChernoffBer: _Row(error_rates.chernoff, _COMMON, "poured", "chernoff_ber"),
    problems.AverageBer: _Row(error_rates.ExactBer, _SEPARATE, "average_ber", "average_ber"),
    problems.MaxMse: _Row(objectives.WorstMse, _SEPARATE, "max_mse", "max_mse"),
    problems.HarmonicSinr: _Row(objectives.Harmonic, _SEPARATE, "harmonic_sinr", "harmonic_sinr"),
    problems.RateTarget: _Row(objectives.Rate, _COMMON, "poured", "one_level"),
}
METHODS: dict[type[Problem], list[Method]] = {
    cls: [
        _iterative("auto", row.exact_module, row.exact_function),
        _iterative("waterfilling", row.exact_module, row.exact_function),
        _iterative("bisection", "bisection", row.bisection_function),
        _iterative("hypothesis-scan", "hypothesis_scan"),
        _conic("cvxpy", "programs", forms={"allocation": "programs:model"}),
    ]
    for cls, row in _TABLE.items()
}


def criterion(problem: problems.Subchannels) -> Criterion:
    """The objective of a flat problem."""
    return next(_TABLE[cls].criterion for cls in type(problem).__mro__ if cls in _TABLE)(problem)
