"""The problems that the benchmarks time, and the hard ones of the stress run."""

from collections.abc import Callable

from baselines.problems.base import Problem

Maker = Callable[[float, int], Problem]
"""From a power and a seed to a problem. Each family's `SMALL` has those on which every method is
timed, by their labels."""
