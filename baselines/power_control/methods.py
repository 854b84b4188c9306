"""The methods of the power-control problems."""

from baselines.problems.base import Problem
from baselines.problems.interference import EnergyEfficiency, Interference
from baselines.problems.sinr import MaxMinSinr, ProductSinr, TargetSinr
from baselines.solving.methods import Method, methods_in

_iterative = methods_in("baselines.power_control.iterative")
_conic = methods_in("baselines.power_control.conic")

METHODS: dict[type[Problem], list[Method]] = {
    Interference: [
        _iterative("auto", "branch_and_bound", searches=True),
        _iterative("outer-approximation", "outer_approximation", borrows_bound=True),
        _iterative("projection", "projection", borrows_bound=True),
        _iterative("relaxation", "outer_approximation", "relaxation", borrows_bound=True),
        _iterative("max-min-sir", "max_min_sir", borrows_bound=True),
        _iterative("on-off", "on_off", borrows_bound=True),
        _iterative("wmmse", "wmmse", borrows_bound=True),
        _iterative("fplinq", "fplinq", borrows_bound=True),
        _conic("cvxpy", "branch_and_bound", searches=True),
        _conic(
            "cvxpy-max-min-sir",
            "geometric",
            "max_min_sir",
            borrows_bound=True,
            forms={"max-min-sir": "geometric:max_min_sir_model"},
        ),
        _conic(
            "cvxpy-high-sir",
            "geometric",
            "high_sir",
            borrows_bound=True,
            forms={"high-sir": "geometric:high_sir_model"},
        ),
        _conic("cvxpy-condensation", "geometric", "condensation", borrows_bound=True),
    ],
    EnergyEfficiency: [
        _iterative("auto", "efficiency_search", searches=True),
        _iterative("dinkelbach", "dinkelbach", borrows_bound=True),
        _conic("cvxpy", "efficiency", borrows_bound=True, forms={"sca": "efficiency:model"}),
    ],
    TargetSinr: [
        _iterative("auto", "linear_system"),
        _iterative("foschini-miljanic", "foschini_miljanic", takes_hint=True),
        _conic("cvxpy", "sinr_programs", takes_hint=True, forms={"lp": "sinr_programs:model"}),
    ],
    MaxMinSinr: [
        _iterative("auto", "balancing", "perron_root"),
        _iterative("fixed-point", "balancing", "fixed_point", takes_hint=True),
        _iterative("bisection", "balancing", "bisection", takes_hint=True),
        _conic("cvxpy", "sinr_programs", takes_hint=True, forms={"gp": "sinr_programs:model"}),
    ],
    ProductSinr: [
        _iterative("auto", "geometric_mean", "newton"),
        _iterative("fixed-point", "mean_fixed_point"),
        _conic("cvxpy", "sinr_programs", takes_hint=True, forms={"gp": "sinr_programs:model"}),
    ],
}
