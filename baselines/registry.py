"""Every problem class with its methods, gathered from the families' tables."""

import re
from collections.abc import Sequence

from baselines.beamforming import methods as beamforming
from baselines.mimo import methods as mimo
from baselines.power_control import methods as power_control
from baselines.problems.base import Problem
from baselines.problems.errors import InputError
from baselines.solving.methods import Method, named
from baselines.waterfilling import methods as waterfilling

REGISTRY: dict[type[Problem], Sequence[Method]] = {}


def register(cls: type[Problem], methods: Sequence[Method]) -> None:
    """Add a problem class."""
    if not any(method.name == "auto" for method in methods):
        raise TypeError(f"{cls.__name__} lacks a method named 'auto'.")
    REGISTRY[cls] = methods


for _family in (mimo, power_control, waterfilling, beamforming):
    for _cls, _methods in _family.METHODS.items():
        register(_cls, _methods)


def problem_class(problem: object) -> type[Problem]:
    """The registered class that `problem` belongs to."""
    for cls in type(problem).__mro__:
        if cls in REGISTRY:
            return cls
    known = ", ".join(cls.__name__ for cls in REGISTRY)
    raise InputError(
        f"problem must be one of {known}; got {type(problem).__name__}. solve, check, compare and "
        "the assertions also take one cvxpy.Problem, such as the .program of a model."
    )


def slug(cls: type[Problem]) -> str:
    """The class as the command line spells it: "single-user"."""
    return re.sub(r"(?<!^)(?=[A-Z])", "-", cls.__name__).lower()


def class_named(name: str | type[Problem]) -> type[Problem]:
    """The problem class that a name, in either spelling, or a class stands for."""
    for cls in REGISTRY:
        if name is cls or str(name).lower().replace("_", "-") in (slug(cls), cls.__name__.lower()):
            return cls
    raise InputError(f"Unknown problem {name!r}. Choose from: {', '.join(map(slug, REGISTRY))}.")


def find(problem: Problem | type[Problem], name: str) -> Method:
    """The method with this name, for a problem or a registered class."""
    cls = problem if isinstance(problem, type) else problem_class(problem)
    return named(REGISTRY[cls], name, cls.__name__)
