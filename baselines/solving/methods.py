"""A method, as a family's table lists it.

A method is a function `(problem, rules, **options) -> Proposal` on a problem with one batch
axis. Its module may define `objection(problem)`, which says why it does not suit a problem.
Modules load on first use, so that CVXPY is not imported until a twin runs.
"""

import difflib
import functools
import importlib
import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from baselines.problems.base import Problem
from baselines.problems.errors import InputError, NotApplicableError
from baselines.solving.results import Proposal

SOLVERS = ("CLARABEL", "SCS")
"""The solvers that come with the package, and whose settings the twins know."""
TWIN_OPTIONS = ("solver", "precondition", "allow_large", "solver_options", "verbose")
_imported = functools.cache(importlib.import_module)


@dataclass(frozen=True)
class Method:
    """A name for a function in a module."""

    name: str
    module: str
    function: str = "solve"
    borrows_bound: bool = False
    """Whether it has no dual that the trusted core could check, so that `auto` must supply one."""
    takes_hint: bool = False
    """Whether its dual can be much worse than its point, so that `auto` may offer a better one."""
    searches: bool = False
    """Whether it is a branch and bound. That takes a batch whole, to share the limits, and gives
    every dual to `StopRules.proposed`."""
    as_given: bool = False
    """Whether it is a plain solver on a user's model, whose point is judged without a repair."""
    margin: float = 100
    """How many times below the tolerance it aims when it helps to judge another answer, so that few
    of those stay inconclusive."""
    forms: Mapping[str, str] = field(default_factory=dict)
    """The CVXPY models that it solves: for each name, MODULE:FUNCTION within its package. That
    takes a flat problem of one instance, `precondition` and any arguments of the form."""

    @property
    def twin(self) -> bool:
        """Whether it goes through CVXPY."""
        return ".conic." in self.module or self.as_given

    @functools.cached_property
    def run(self) -> Callable[..., Proposal]:
        """The function itself."""
        return getattr(self._load(), self.function)

    @functools.cached_property
    def options(self) -> list[str]:
        """The names of its keyword options."""
        names = list(inspect.signature(self.run).parameters)[2:]
        if self.twin:  # these take the options that all twins share as **options
            names = [*names[:-1], *TWIN_OPTIONS]
        return names + ["hint"] * self.takes_hint

    def model(self, form: str) -> Callable[..., Any]:
        """The function that builds one of its `forms`."""
        package = self.module.rpartition(".")[0]
        module, name = self.forms[form].split(":")
        return getattr(importlib.import_module(f"{package}.{module}"), name)

    def _load(self) -> Any:
        return _imported(self.module)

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


def named(methods: Sequence[Method], name: str, owner: str) -> Method:
    """The one of these methods that has this name. `owner` is the class that they solve."""
    for method in methods:
        if isinstance(name, str) and method.name == name:
            return method
    names = [method.name for method in methods]
    close = difflib.get_close_matches(str(name), names, n=1)
    hint = f" Did you mean {close[0]!r}?" if close else ""
    raise InputError(f"Unknown method {name!r} for {owner}.{hint} Choose from: {', '.join(names)}.")


def methods_in(package: str) -> Callable[..., Method]:
    """`Method`, for modules that are named within this package."""
    return lambda name, module, *rest, **flags: Method(name, f"{package}.{module}", *rest, **flags)
