"""One chunk of a sweep: build its problems, run one method, and keep the per-instance figures."""

import inspect
import math
import time
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from baselines import registry
from baselines.channels import Model
from baselines.problems.base import Array, Arrays, Problem, call_misfit, take
from baselines.problems.errors import InputError
from baselines.solving.stopping import Stop
from certify._families import family_of
from certify._families.base import ChannelFamily
from certify._operations.check import judge
from certify._operations.solve import Request, solve_quietly
from certify._operations.user_solvers import Solver, attempt
from certify._results.certificate import Certificate
from certify._results.display import tally
from certify._sweep.checkpoint import FIGURES, Key

VERDICTS = ("optimal", "suboptimal", "inconclusive", "infeasible", "error", "unattainable")
"""Checkpoints store their positions."""
SHIFT = 5.0
"""The seconds after which a task starts no further sample."""
HURRIED = 20.0
"""The time limit of a search while finished samples wait for it. A search leaves less than two
thirds of its limit for checking its tree, so one that took under a third has not met it."""
_TRIAL = 1.0
"""The seconds for which samples are searched together."""
_GROWTH = 8
"""Their number grows by this factor while that closes them all."""
_ENTRIES = 2**17
"""Of the channels in one call, so that large ones show progress too."""


@dataclass(frozen=True)
class Samples:
    """Channels, with any further arguments that their model draws. All have the samples first."""

    channels: Array
    arguments: Arrays = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.channels)

    def __getitem__(self, index: Any) -> "Samples":
        return Samples(self.channels[index], take(self.arguments, index))


@dataclass(frozen=True)
class Recipe:
    """How channels and a point of the grid make a problem."""

    cls: type[Problem]
    arguments: dict[str, Any]
    budget: str
    """The argument that `snr_db` sets."""

    @property
    def family(self) -> ChannelFamily[Any]:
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

    def draw(
        self, model: Model, point: dict[str, Any], seed: int, first: int, count: int
    ) -> Samples:
        """Samples of the model at this point."""
        own = {name: point[name] for name in model._settable() if name in point}
        for name, fields in self.family.sweeping.sizes.items():
            if name in point and name not in own:
                own |= dict.fromkeys(fields, point[name])
        model, several = replace(model, **own), self.family.sweeping.several_matrices
        channels = model.draw(count, seed, first)
        if several and model.users and channels.ndim == 3:  # its users have one antenna each
            channels = channels[:, :, None]
        if several is not None and several != (channels.ndim == 4):
            need = "with users, one matrix for each user or carrier" if several else "without users"
            raise InputError(f"{self.cls.__name__} needs a channel model {need}.")
        return Samples(self.family.from_channels(channels), model._arguments(count, seed, first))

    def build(self, samples: Samples, point: dict[str, Any]) -> Problem:
        """The problem, for samples with or without their leading axis."""
        arguments, channels = {**self.family.sweeping.defaults, **self.arguments}, samples.channels
        arguments |= {name: point[name] for name in point if name in self.keywords}
        drawn = {name: own for name, own in samples.arguments.items() if name in self.keywords}
        if "station_power" not in (*arguments, self.budget):
            drawn.pop("stations", None)
        arguments = drawn | arguments
        if "snr_db" in point:
            power = 10 ** (point["snr_db"] / 10) * np.mean(arguments.get("noise", 1.0))
            if self.budget == "station_power":
                power /= len(np.unique(arguments.get("stations", 0)))
            axis = self.family.spenders.get(self.budget)
            arguments[self.budget] = power if axis is None else power / channels.shape[axis]
        if misfit := call_misfit(self.cls, self.cls, channels, **arguments):
            raise InputError(misfit)
        factory: Any = self.cls
        return factory(channels, **arguments)


@dataclass(frozen=True)
class Task:
    """Everything that a worker needs."""

    key: Key
    """The numbers of the grid point, the method and the first sample."""
    recipe: Recipe
    point: dict[str, Any]
    source: Model | Array
    """A model, or this chunk's own channels."""
    seed: int
    count: int
    method: str | Solver
    request: Request

    @property
    def is_batched(self) -> bool:
        """Whether its method solves many samples faster together than one by one."""
        return isinstance(self.method, str) and not registry.find(self.recipe.cls, self.method).twin

    def within(self, seconds: float) -> "Task":
        """With a time limit of at most this."""
        limit = min(seconds, self.request.time_limit or math.inf)
        return replace(self, request=replace(self.request, time_limit=limit))


def run(task: Task) -> tuple[Key, Arrays]:
    """The task's key, and the `value`, `gap`, `verdict` and `note` of its first samples.

    It comes back after `SHIFT` seconds with what it has finished, so that this can be saved.
    """
    if isinstance(task.source, Model):
        _, _, first = task.key
        samples = task.recipe.draw(task.source, task.point, task.seed, first, task.count)
    else:
        samples = Samples(task.source)
    start, parts = time.perf_counter(), list[Arrays]()
    with threadpool_limits(1):  # workers already fill the cores
        for figures in (_searched if task.recipe.searches else _solved)(task, samples):
            parts.append({name: figures[name] for name in FIGURES})
            if time.perf_counter() - start > SHIFT:
                break
    return task.key, _joined(parts)


def _solved(task: Task, samples: Samples) -> Iterator[Arrays]:
    """The figures of consecutive samples. The samples of one call share its time limit."""
    step = max(_ENTRIES // samples.channels[0].size, 1) if task.is_batched else 16
    step = step if task.request.time_limit is None else 1
    for first in range(0, task.count, step):
        yield _figures(task, samples[first : first + step])


def _searched(task: Task, samples: Samples) -> Iterator[Arrays]:
    """Likewise, for a branch and bound.

    Samples are first tried together, within the limits of one. Any that this leaves open is then
    searched alone, so its verdict does not depend on its neighbours.
    """
    # A tree has other nodes in company than alone, which could decide under a tiny limit.
    together = task.is_batched and (task.request.memory_limit or math.inf) >= 1e7
    first, size = 0, _GROWTH if together else 1
    while len(own := samples[first : first + size]):
        tried = (
            _figures(task.within(_TRIAL), own) if len(own) > 1 else {"closed": np.array([False])}
        )
        for i in range(len(own)):
            figures = take(tried, [i]) if tried["closed"][i] else _alone(task, own[[i]], first + i)
            if figures is None:
                return
            yield figures
        easy = together and (size == 1 or tried["closed"].all())
        first, size = first + size, size * _GROWTH if easy else max(size // _GROWTH, 1)


def _alone(task: Task, sample: Samples, finished: int) -> Arrays | None:
    """One sample's figures; None if the `finished` samples before it cannot wait so long."""
    if not finished or (task.request.time_limit or math.inf) <= HURRIED:
        return _figures(task, sample)
    start, figures = time.perf_counter(), _figures(task.within(HURRIED), sample)
    return figures if figures["closed"][0] or time.perf_counter() - start < HURRIED / 3 else None


def _joined(parts: list[Arrays]) -> Arrays:
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def _figures(task: Task, samples: Samples) -> Arrays:
    try:
        problem = task.recipe.build(samples, task.point)
        if isinstance(task.method, str):
            solution = solve_quietly(problem, task.method, task.request, {})
            return _certified(solution.certificate, {}, solution._proposal.stop)
        tried = attempt(problem, task.method)
        return _certified(judge(problem, tried.evidence, task.request.rules()), tried.errors, None)
    except Exception as error:
        if len(samples) > 1:  # find the instances at fault, and keep the others
            halves = np.array_split(np.arange(len(samples)), 2)
            return _joined([_figures(task, samples[half]) for half in halves])
        note, verdict = f"{type(error).__name__}: {error}", np.int8(VERDICTS.index("error"))
        figures = {
            "value": np.nan,
            "gap": np.inf,
            "verdict": verdict,
            "note": note,
            "closed": False,
        }
        return {name: np.array([figure]) for name, figure in figures.items()}


def _certified(certificate: Certificate, errors: dict[int, str], stop: Array | None) -> Arrays:
    """The figures that are saved, and where no limit has kept the bracket from being `closed`."""
    evidence = certificate._evidence
    unattainable = evidence.unattainable  # whatever a function answers there is beside the point
    tolerance = certificate.atol + certificate.rtol * np.abs(np.nan_to_num(evidence.lower))
    verdicts = [
        "unattainable" if unattainable[i] else "error" if i in errors else verdict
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
            unattainable | (certificate._verdict == "infeasible"), np.nan, certificate._value
        ),
        "gap": np.where(unattainable, 0, certificate._gap),
        "verdict": np.array([VERDICTS.index(verdict) for verdict in verdicts], np.int8),
        "note": np.array([note(i) for i in range(len(verdicts))]),
        "closed": (evidence.upper <= evidence.lower + tolerance) & (stop != Stop.TIME_LIMIT),
    }
