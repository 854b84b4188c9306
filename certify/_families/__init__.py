"""The one table from problem classes to their families."""

import inspect
from typing import Any

from baselines.problems.base import Problem
from baselines.problems.programs import ConeProgram
from baselines.registry import REGISTRY, problem_class
from certify._families import beamforming, mimo, power_control, programs, waterfilling
from certify._families.base import ChannelFamily, Family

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


def any_family_of(problem: Problem) -> Family[Any]:
    """`family_of`, also for the cone program of a user's own model."""
    return programs.FAMILIES[0] if isinstance(problem, ConeProgram) else family_of(problem)


def family_of(problem: Problem | type[Problem]) -> ChannelFamily[Any]:
    """The family of a problem, or of a registered class."""
    cls = problem if isinstance(problem, type) and problem in REGISTRY else problem_class(problem)
    if cls not in FAMILIES:
        raise TypeError(f"{cls.__name__} lacks a family: add one with certify._families.register.")
    return FAMILIES[cls]


for _package in (mimo, power_control, waterfilling, beamforming):
    for _family in _package.FAMILIES:
        register(_family)
