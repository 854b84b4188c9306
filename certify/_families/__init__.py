"""The one table from problem classes to their families."""

import inspect
import sys
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple, Union

from baselines.problems.base import Problem
from baselines.problems.programs import ConeProgram
from baselines.registry import REGISTRY, problem_class
from certify._families import beamforming, mimo, power_control, programs, waterfilling
from certify._families.base import ChannelFamily, Family
from certify._families.programs.session import READING_OPTIONS, opened
from certify._models.model import Model

if TYPE_CHECKING:
    import cvxpy as cp

Given = Union[Problem, "cp.Problem"]
"""What a user may give as a problem."""

FAMILIES: dict[type[Problem], ChannelFamily[Any]] = {}
"""Of our own classes. A user's own model has no entry, since files and sweeps cannot name one."""


def register(family: ChannelFamily[Any]) -> None:
    """Add a problem class, whose methods `baselines.registry` already has."""
    parts = inspect.get_annotations(Family) | inspect.get_annotations(ChannelFamily)
    if missing := [name for name in parts if not hasattr(family, name)]:
        raise TypeError(f"{type(family).__name__} lacks {', '.join(missing)}.")
    name = family.problem.__name__
    if family.problem not in REGISTRY:
        raise TypeError(f"{name} lacks methods: add them with baselines.registry.register.")
    if missing := [
        option for option in option_names(family.problem) if option not in family.options
    ]:
        raise TypeError(f"{name} lacks command-line options for {', '.join(missing)}.")
    FAMILIES[family.problem] = family


def option_names(cls: type[Problem]) -> list[str]:
    """The arguments that a family's `options` must cover."""
    spelt = {"limits": ["limit_matrix", "limit_bounds"], "tone_axis": []}
    return [
        o for name in list(inspect.signature(cls).parameters)[1:] for o in spelt.get(name, [name])
    ]


class Admitted(NamedTuple):
    """A user's problem as the operations take it."""

    problem: Problem
    family: Family[Any]
    options: dict[str, Any]
    """Those of the caller's that did not go into reading it."""


def admitted(given: Given, options: Mapping[str, Any]) -> Admitted:
    """A `cvxpy.Problem` is read into a model."""
    family = any_family_of(given)
    if not isinstance(given, Problem):
        rest = {name: value for name, value in options.items() if name not in READING_OPTIONS}
        return Admitted(opened(given, options), family, rest)
    return Admitted(given, family, dict(options))


def any_family_of(problem: Given) -> Family[Any]:
    """`family_of`, also for a user's own model. Whoever has one has imported CVXPY."""
    if isinstance(problem, (Model, getattr(sys.modules.get("cvxpy"), "Problem", Model))):
        return programs.MODELS
    return programs.BARE_PROGRAMS if isinstance(problem, ConeProgram) else family_of(problem)


def family_of(problem: Problem | type[Problem]) -> ChannelFamily[Any]:
    """The family of a problem, or of a registered class."""
    cls = problem if isinstance(problem, type) and problem in REGISTRY else problem_class(problem)
    if cls not in FAMILIES:
        raise TypeError(f"{cls.__name__} lacks a family: add one with certify._families.register.")
    return FAMILIES[cls]


for _package in (mimo, power_control, waterfilling, beamforming):
    for _family in _package.FAMILIES:
        register(_family)
