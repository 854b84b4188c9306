"""One chunk of a sweep: build its problems, run one method, and keep the per-instance figures."""

import inspect
import math
import time
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from baselines.channels import Model
from baselines.problems.base import Array, Arrays, Problem, call_misfit
from baselines.problems.errors import InputError
from certify._families import family_of
from certify._families.base import ChannelFamily
from certify._operations.check import judge
from certify._operations.solve import Request, solve_quietly
from certify._operations.user_solvers import Solver, attempt
from certify._results.certificate import Certificate
from certify._results.display import tally

VERDICTS = ("optimal", "suboptimal", "inconclusive", "infeasible", "error", "unattainable")
"""Checkpoints store their positions."""
SHIFT = 5.0
"""The seconds after which a task starts no further sample."""
HURRIED = 20.0
"""The time limit of a search while finished samples wait for it. A search leaves less than two
thirds of its limit for checking its tree, so one that took under a third has not met it."""


@dataclass(frozen=True)
class Recipe:
    """How channels and a point of the grid make a problem."""

    cls: type[Problem]
    arguments: dict[str, Any]
    budget: str
    """The argument that `snr_db` sets."""

    @property
    def family(self) -> ChannelFamily:
        """What is known about the class."""
        return family_of(self.cls)

    @property
    def searches(self) -> bool:
        """Whether a sample needs a branch and bound, whose time and memory are hard to foresee."""
        return self.family.quick_search is not None

    @property
    def keywords(self) -> list[str]:
        """The problem's keyword arguments."""
        return list(inspect.signature(self.cls).parameters)[1:]

    def draw(self, model: Model, point: dict[str, Any], seed: int, first: int, count: int) -> Array:
        """Samples of the model at this point, as the problem's first argument."""
        own = {name: point[name] for name in model._settable() if name in point}
        for name, fields in self.family.sweep_sizes.items():
            if name in point and name not in own:
                own |= dict.fromkeys(fields, point[name])
        channels = replace(model, **own).draw(count, seed, first)
        several = self.family.several_matrices
        if several is not None and several != (channels.ndim == 4):
            need = "with users, one matrix for each user or carrier" if several else "without users"
            raise InputError(f"{self.cls.__name__} needs a channel model {need}.")
        return self.family.from_channels(channels)

    def build(self, channels: Array, point: dict[str, Any]) -> Problem:
        """The problem, for channels with or without a leading axis of samples."""
        arguments = {**self.family.sweep_defaults, **self.arguments}
        arguments |= {name: point[name] for name in point if name in self.keywords}
        if "snr_db" in point:
            power = 10 ** (point["snr_db"] / 10) * np.mean(arguments.get("noise", 1.0))
            axis = self.family.spenders.get(self.budget)
            arguments[self.budget] = power if axis is None else power / channels.shape[axis]
        if misfit := call_misfit(self.cls, self.cls, channels, **arguments):
            raise InputError(misfit)
        factory: Any = self.cls
        problem: Problem = factory(channels, **arguments)
        return problem


@dataclass(frozen=True)
class Task:
    """Everything that a worker needs."""

    key: tuple[int, int, int]
    """The numbers of the grid point, the method and the first sample."""
    recipe: Recipe
    point: dict[str, Any]
    source: Model | Array
    """A model, or this chunk's own channels."""
    seed: int
    count: int
    method: str | Solver
    request: Request


def run(task: Task) -> tuple[tuple[int, int, int], Arrays]:
    """The task's key, and the `value`, `gap`, `verdict` and `note` of its first samples.

    It comes back after `SHIFT` seconds with what it has finished, so that this can be saved.
    """
    channels = task.source
    if isinstance(channels, Model):
        channels = task.recipe.draw(channels, task.point, task.seed, task.key[2], task.count)
    start, step, parts = time.perf_counter(), _step(task), list[Arrays]()
    # Finished work must not wait for a long search, so one that is cut short is done again.
    hurried = task.recipe.searches and (task.request.time_limit or math.inf) > HURRIED
    later = replace(task, request=replace(task.request, time_limit=HURRIED)) if hurried else task
    with threadpool_limits(1):  # workers already fill the cores, and results then agree to the bit
        for first in range(0, task.count, step):
            began = time.perf_counter()
            figures = _figures(later if parts else task, channels[first : first + step])
            cut_short = parts and hurried and time.perf_counter() - began > HURRIED / 3
            if cut_short and figures["verdict"][0] != VERDICTS.index("optimal"):
                break
            parts.append(figures)
            if time.perf_counter() - start > SHIFT:
                break
    return task.key, _joined(parts)


def _step(task: Task) -> int:
    """How many samples to solve in one call. The samples of one call share its limits."""
    if task.recipe.searches or task.request.time_limit is not None:
        return 1
    is_batched = isinstance(task.method, str) and not task.method.startswith("cvxpy")
    return task.count if is_batched else 16


def _joined(parts: list[Arrays]) -> Arrays:
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def _figures(task: Task, channels: Array) -> Arrays:
    try:
        problem = task.recipe.build(channels, task.point)
        if isinstance(task.method, str):
            solution = solve_quietly(problem, task.method, task.request, {})
            return _certified(solution.certificate, {}, solution._proposal.stop)
        tried = attempt(problem, task.method)
        return _certified(judge(problem, tried.evidence, task.request.rules()), tried.errors, None)
    except Exception as error:
        if len(channels) > 1:  # find the instances at fault, and keep the others
            return _joined([_figures(task, half) for half in np.array_split(channels, 2)])
        figures = (
            np.nan,
            np.inf,
            np.int8(VERDICTS.index("error")),
            f"{type(error).__name__}: {error}",
        )
        return {
            name: np.array([figure])
            for name, figure in zip(("value", "gap", "verdict", "note"), figures, strict=True)
        }


def _certified(certificate: Certificate, errors: dict[int, str], stop: Array | None) -> Arrays:
    hopeless = (
        certificate._evidence.hopeless
    )  # whatever a function answers there is beside the point
    verdicts = [
        "unattainable" if hopeless[i] else "error" if i in errors else verdict
        for i, verdict in enumerate(certificate._verdict)
    ]

    def note(i: int) -> str:
        if verdicts[i] in ("optimal", "suboptimal", "unattainable"):
            return ""
        return errors.get(i) or certificate._explain(i) + (
            "" if stop is None else f"; stopped: {tally(stop[i])}"
        )

    return {
        "value": np.where(
            hopeless | (certificate._verdict == "infeasible"), np.nan, certificate._value
        ),
        "gap": np.where(hopeless, 0, certificate._gap),
        "verdict": np.array([VERDICTS.index(verdict) for verdict in verdicts], np.int8),
        "note": np.array([note(i) for i in range(len(verdicts))]),
    }
