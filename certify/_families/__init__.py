"""The one table from problem classes to their families."""

from baselines.problems.base import Problem
from baselines.problems.single_user import SingleUser
from baselines.registry import problem_class
from certify._families.base import Family
from certify._families.single_user import SingleUserFamily

FAMILIES: dict[type[Problem], Family] = {
    SingleUser: SingleUserFamily(),
}


def family_of(problem: Problem) -> Family:
    """The family of a problem."""
    return FAMILIES[problem_class(problem)]
