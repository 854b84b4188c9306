"""The methods of the beamforming problems."""

from baselines.problems.base import Problem
from baselines.problems.beams import MaxMinBeams, SumRateBeams, TargetBeams
from baselines.solving.methods import Method, methods_in

_iterative = methods_in("baselines.beamforming.iterative")
_conic = methods_in("baselines.beamforming.conic")
_FOR_SINRS = [
    _iterative("fixed-point", "fixed_point", takes_hint=True),
    _iterative("zero-forcing", "fixed_directions", "zero_forcing", borrows_bound=True),
    _iterative("regularised-zero-forcing", "fixed_directions", "regularised", borrows_bound=True),
    _iterative("matched-filter", "fixed_directions", "matched_filter", borrows_bound=True),
    _conic("cvxpy", "twins", "by_cones", takes_hint=True, forms={"socp": "twins:cone_model"}),
    _conic(
        "cvxpy-sdr", "twins", "by_relaxation", takes_hint=True, forms={"sdr": "twins:relaxed_model"}
    ),
]

METHODS: dict[type[Problem], list[Method]] = {
    TargetBeams: [_iterative("auto", "duality", "least_power"), *_FOR_SINRS],
    MaxMinBeams: [_iterative("auto", "duality", "least_sinr"), *_FOR_SINRS],
    SumRateBeams: [
        _iterative("auto", "branch_and_bound", searches=True),
        _iterative("wmmse", "wmmse", borrows_bound=True),
        _iterative("zero-forcing", "rate_heuristics", "zero_forcing", borrows_bound=True),
        _iterative(
            "regularised-zero-forcing", "rate_heuristics", "regularised", borrows_bound=True
        ),
        _iterative("matched-filter", "rate_heuristics", "matched_filter", borrows_bound=True),
        _conic("cvxpy", "rate_search", borrows_bound=True, forms={"socp": "rate_search:model"}),
        _conic("cvxpy-sca", "successive", borrows_bound=True, forms={"sca": "successive:model"}),
    ],
}
