"""Every method, by problem. A new algorithm needs one file and one line here.

A method is a function `(problem, limits, **options) -> Proposal` on a problem with one batch
axis. Its module may define `objection(problem)`, which says why it does not suit a problem.
Modules load on first use, so that CVXPY is not imported until a twin runs.
"""

import difflib
import functools
import importlib
import inspect
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from baselines.problems import subchannels as water
from baselines.problems.base import Problem
from baselines.problems.errors import InputError, NotApplicableError
from baselines.problems.interference import Interference
from baselines.problems.multi_user import Broadcast, MultipleAccess
from baselines.problems.single_user import SingleUser
from baselines.proposal import Proposal

SOLVERS = ("CLARABEL", "SCS")
TWIN_OPTIONS = ("solver", "precondition", "allow_large")


@dataclass(frozen=True)
class Method:
    """A name for a function in a module of `baselines`."""

    name: str
    module: str
    function: str = "solve"
    borrows_bound: bool = False
    """Whether it has no dual that the trusted core could check, so that `auto` must supply one."""

    @property
    def twin(self) -> bool:
        """Whether it goes through CVXPY."""
        return self.module.startswith("conic.")

    @functools.cached_property
    def run(self) -> Callable[..., Proposal]:
        """The function itself."""
        function: Callable[..., Proposal] = getattr(self._load(), self.function)
        return function

    @functools.cached_property
    def options(self) -> list[str]:
        """The names of its keyword options."""
        names = list(inspect.signature(self.run).parameters)[2:]
        if self.twin:  # these take the options that all twins share as **options
            names = [*names[:-1], *TWIN_OPTIONS]
        return names

    def _load(self) -> Any:
        return importlib.import_module(f"baselines.{self.module}")

    def objection(self, problem: Problem) -> str | None:
        """Why it does not suit the problem, if it does not."""
        objection = None if self.twin else getattr(self._load(), "objection", None)
        return objection(problem) if objection else None

    def require(self, problem: Problem, options: dict[str, Any]) -> None:
        """Refuse a problem that does not suit the method, and options that it does not have."""
        for option in options:
            if option not in self.options:
                offered = ", ".join(self.options) or "none"
                raise InputError(
                    f"Method {self.name!r} has no option {option!r}; its options: {offered}."
                )
        if reason := self.objection(problem):
            raise NotApplicableError(f"Method {self.name!r} does not apply: {reason}. Try 'auto'.")


def _water_methods(module: str, exact: str, bisection: str) -> list[Method]:
    return [
        Method("auto", f"iterative.{module}", exact),
        Method("waterfilling", f"iterative.{module}", exact),
        Method("bisection", "iterative.bisection", bisection),
        Method("cvxpy", "conic.subchannels"),
    ]


_INTERIOR_POINT = Method("interior-point", "iterative.interior_point")
_TOTAL_BUDGET = [
    Method("jindal-original", "iterative.sum_power", "original"),
    Method("jindal-1", "iterative.sum_power", "algorithm_1"),
    Method("jindal-2", "iterative.sum_power", "algorithm_2"),
    Method("jindal-hybrid", "iterative.sum_power", "hybrid"),
    Method("steepest-descent", "iterative.steepest_descent"),
    Method("dual-decomposition", "iterative.dual_decomposition"),
    Method("conjugate-gradient", "iterative.conjugate_gradient"),
]

REGISTRY: dict[type[Problem], list[Method]] = {
    SingleUser: [
        Method("auto", "iterative.auto", "single_user"),
        Method("waterfilling", "iterative.waterfilling"),
        Method("newton", "iterative.newton"),
        _INTERIOR_POINT,
        Method("fixed-point", "iterative.fixed_point"),
        Method("alternating", "iterative.alternating"),
        Method("mode-dropping", "iterative.mode_dropping"),
        Method("cvxpy", "conic.maxdet"),
        Method("cvxpy-dual", "conic.maxdet_dual"),
    ],
    Broadcast: [
        Method("auto", "iterative.auto", "broadcast"),
        _INTERIOR_POINT,
        *_TOTAL_BUDGET,
        Method("alternating", "iterative.broadcast_alternating"),
        Method("plain-alternation", "iterative.broadcast_alternating", "plain"),
        Method("zero-forcing", "iterative.zero_forcing", borrows_bound=True),
        Method("cvxpy", "conic.minimax"),
    ],
    MultipleAccess: [
        Method("auto", "iterative.auto", "multiple_access"),
        _INTERIOR_POINT,
        Method("iterative-waterfilling", "iterative.individual_waterfilling"),
        *_TOTAL_BUDGET,
        Method("cvxpy", "conic.log_det_uplink"),
    ],
    Interference: [
        Method("auto", "iterative.branch_and_bound"),
        Method("outer-approximation", "iterative.outer_approximation", borrows_bound=True),
        Method("relaxation", "iterative.outer_approximation", "relaxation", borrows_bound=True),
        Method("max-min-sir", "iterative.max_min_sir", borrows_bound=True),
        Method("on-off", "iterative.on_off", borrows_bound=True),
        Method("wmmse", "iterative.wmmse", borrows_bound=True),
        Method("cvxpy", "conic.box_search"),
        Method("cvxpy-max-min-sir", "conic.geometric", "max_min_sir", borrows_bound=True),
        Method("cvxpy-high-sir", "conic.geometric", "high_sir", borrows_bound=True),
        Method("cvxpy-condensation", "conic.geometric", "condensation", borrows_bound=True),
    ],
    water.ParallelChannels: _water_methods("one_level", "budgeted", "one_level"),
    water.SumMse: _water_methods("one_level", "budgeted", "one_level"),
    water.MinPower: _water_methods("one_level", "least_power", "least_power"),
    water.ChernoffBer: _water_methods("one_level", "budgeted", "chernoff_ber"),
    water.AverageBer: _water_methods("many_levels", "average_ber", "average_ber"),
    water.MaxMse: _water_methods("many_levels", "max_mse", "max_mse"),
    water.HarmonicSinr: _water_methods("many_levels", "harmonic_sinr", "harmonic_sinr"),
}


def solver_name(name: str) -> str:
    """The name of a conic solver as CVXPY spells it."""
    if str(name).upper() not in SOLVERS:
        raise InputError(f"solver must be one of {', '.join(SOLVERS)}; got {name!r}.")
    return name.upper()


def problem_class(problem: object) -> type[Problem]:
    """The registered class that `problem` belongs to."""
    for cls in type(problem).__mro__:
        if cls in REGISTRY:
            return cls
    known = ", ".join(cls.__name__ for cls in REGISTRY)
    raise InputError(f"problem must be one of {known}; got {type(problem).__name__}.")


def slug(cls: type[Problem]) -> str:
    """The class as the command line spells it: "single-user"."""
    return re.sub(r"(?<!^)(?=[A-Z])", "-", cls.__name__).lower()


def class_named(name: str | type[Problem]) -> type[Problem]:
    """The problem class that a name, in either spelling, or a class stands for."""
    for cls in REGISTRY:
        if name is cls or str(name).lower().replace("_", "-") in (slug(cls), cls.__name__.lower()):
            return cls
    raise InputError(f"Unknown problem {name!r}. Choose from: {', '.join(map(slug, REGISTRY))}.")


def find(problem: Problem, name: str) -> Method:
    """The method with this name."""
    cls = problem_class(problem)
    for method in REGISTRY[cls]:
        if method.name == name:
            return method
    names = [method.name for method in REGISTRY[cls]]
    close = difflib.get_close_matches(str(name), names, n=1)
    hint = f" Did you mean {close[0]!r}?" if close else ""
    raise InputError(
        f"Unknown method {name!r} for {cls.__name__}.{hint} Choose from: {', '.join(names)}."
    )
