"""Plan a sweep, run what is not finished yet, and collect it."""

from __future__ import annotations

import contextlib
import functools
import itertools
import math
import os
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from baselines import registry
from baselines.channels import Model
from baselines.problems import validation
from baselines.problems.base import Array, Problem, flatten
from baselines.problems.errors import InputError, TooLargeError
from certify._families import family_of
from certify._files.reading import PathLike, read_array
from certify._files.writing import jsonable
from certify._operations.parallel import Progress
from certify._operations.processes import job_count
from certify._operations.solve import NotCertifiedWarning, Request
from certify._operations.user_solvers import Solver, named
from certify._sweep import executors
from certify._sweep.checkpoint import Checkpoint, Key, fingerprint
from certify._sweep.collector import Collector
from certify._sweep.result import Sweep
from certify._sweep.tasks import Recipe, Samples, Task

# The largest power that a problem takes, over the least noise.
_MOST_SNR_DB = 1200


@dataclass(frozen=True)
class _Plan:
    """The work of a sweep: every runner on every sample, at every point of the grid."""

    recipe: Recipe
    source: Model | Array
    samples: int
    seed: int
    chunk: int
    grid: dict[str, list[Any]]
    runners: dict[str, str | Solver]
    """The name of one of our methods, or a user's function, by its label."""
    request: Request

    @functools.cached_property
    def points(self) -> list[dict[str, Any]]:
        """Every combination of the grid's values."""
        combinations = itertools.product(*self.grid.values())
        return [dict(zip(self.grid, point, strict=True)) for point in combinations]

    def require_solvable(self) -> None:
        """Whatever is wrong with the request shows now, not as a thousand failures."""
        for point in self.points:
            first = _instance(self.recipe, self.source, self.seed, point, 0)
            for name in (runner for runner in self.runners.values() if isinstance(runner, str)):
                registry.find(first, name).require(flatten(first), {})

    def settings(self) -> dict[str, Any]:
        """What a checkpoint must have been made with, for this plan to resume from it."""
        source = self.source
        stopping = ("rtol", "atol", "max_iter", "time_limit", "memory_limit")
        return {
            "problem": self.recipe.cls.__name__,
            "channels": repr(source) if isinstance(source, Model) else fingerprint(source),
            "grid": list(self.grid.items()),
            "arguments": jsonable(self.recipe.arguments),
            "budget": self.recipe.budget,
            "methods": [
                [name, runner if isinstance(runner, str) else fingerprint(runner)]
                for name, runner in self.runners.items()
            ],
            "samples": self.samples,
            "seed": self.seed,
            "chunk": self.chunk,
            **{name: jsonable(getattr(self.request, name)) for name in stopping},
        }

    def task(self, key: Key, count: int) -> Task:
        """The work on `count` samples, from the one that the key names."""
        p, m, start = key
        source, runner = self.source, list(self.runners.values())[m]
        part = source if isinstance(source, Model) else source[start : start + count]
        return Task(key, self.recipe, self.points[p], part, self.seed, count, runner, self.request)


def sweep(
    problem: str | type[Problem],
    channels: Model | Array | PathLike,
    grid: Mapping[str, Any] | None = None,
    *,
    arguments: Mapping[str, Any] | None = None,
    budget: str | None = None,
    methods: Sequence[str] = ("auto",),
    functions: Mapping[str, Solver] | Solver | None = None,
    samples: int | None = None,
    seed: int = 0,
    rtol: float = 1e-6,
    atol: float = 0.0,
    max_iter: int | None = None,
    time_limit: float | None = None,
    memory_limit: float | None = None,
    confidence: float = 0.95,
    outage: Sequence[float] = (0.01, 0.1),
    bits: bool = False,
    jobs: int = 1,
    scheduler: Any = None,
    chunk: int = 250,
    checkpoint: PathLike | None = None,
    progress: Progress | None = None,
) -> Sweep:
    """Average certified values over many channels, at every point of a grid of parameters.

    Every point and method sees the same samples, whatever the number of workers.

    Args:
        problem: The problem's class, or its name such as "single-user".
        channels: A model from `certify.channels`; or an array or file whose leading axes are
            samples.
        grid: The values of each parameter, by name: `snr_db`, a field of the model, or an argument
            of the problem. For `Interference`, `links` sets both of the model's sizes.
        arguments: The problem's other arguments, by name.
        budget: Which budget `snr_db` sets: the total "power" (the default), or that much divided
            evenly as "antenna_power", "station_power" or "user_power".
            The SNR is the total over the noise.
        methods: The names of the methods.
        functions: Your own solvers, as for `compare`.
        samples: How many channels; by default 1,000 from a model, or all of an array.
        seed: The seed of the model's samples.
        rtol, atol, max_iter: As for `solve`.
        time_limit: The seconds for each sample. A branch and bound has 60 by default.
        memory_limit: The bytes for each sample's branch and bound; 5e8 by default.
        confidence: The probability with which the interval around the mean covers the true mean.
        outage: The outage probabilities. For each, the table gives the value that this fraction of
            the samples is worse than.
        bits: Whether to report rates in bits. `atol` stays in nats.
        jobs: The number of processes; -1 for one on each processor core.
        scheduler: The address of a Dask scheduler, or a client, to run on instead.
        chunk: The most samples in one task.
        checkpoint: A folder that keeps finished work, so that the same call resumes.
        progress: Called with the number of instances finished and their total.

    Returns:
        A `Sweep`, with the statistics of each method at each point, and every sample's value.

    Examples:
        One Rayleigh-fading antenna at 0 dB has an ergodic capacity of `e E1(1) = 0.596` nats.

        >>> import certify
        >>> model = certify.channels.Rayleigh(rx=1, tx=1)
        >>> row = certify.sweep("single-user", model, {"snr_db": [0]}, samples=500).rows[0]
        >>> row["ci_low"] < 0.596 < row["ci_high"]
        True
    """
    cls = registry.class_named(problem)
    recipe = Recipe(
        cls, dict(arguments or {}), (budget or family_of(cls).sweeping.budget).replace("-", "_")
    )
    source, samples = _source(recipe, channels, samples)
    seed = validation.whole_number("seed", seed, least=0)
    chunk = validation.whole_number("chunk", chunk)
    if scheduler is not None and jobs != 1:
        raise InputError("Give jobs or scheduler, not both.")
    jobs = job_count(jobs)
    outage = tuple(np.ravel(outage).tolist())
    if not all(isinstance(share, float) and 0 < share < 1 for share in (confidence, *outage)):
        raise InputError(
            f"confidence and outage must lie between 0 and 1; got {confidence!r} and {outage!r}."
        )
    if bits and not cls._in_bits():
        raise InputError(f"The value of {cls.__name__} is not a rate, so it has no bits.")
    unit = np.log(2) if bits else 1.0
    request = Request(rtol, atol, max_iter, time_limit, memory_limit=memory_limit)
    request.rules()
    values = _grid(recipe, source, grid or {})
    runners = _runners(methods, functions)
    _require_size(math.prod(map(len, values.values())), len(runners), samples, chunk)
    plan = _Plan(recipe, source, samples, seed, chunk, values, runners, request)
    plan.require_solvable()

    store = None if checkpoint is None else Checkpoint(checkpoint, plan.settings())
    collector = Collector((len(plan.points), len(runners), samples), chunk, store, progress)
    _run_missing(plan, collector, jobs, scheduler)

    origin = (
        f"{source!r}, seed {seed}" if isinstance(source, Model) else f"{samples:,} given channels"
    )
    result = Sweep(
        values,
        plan.points,
        list(runners),
        (bits and cls._in_bits()) or cls._unit,
        collector.values / unit,
        collector.gaps / unit,
        collector.codes,
        collector.notes,
        cls._maximise,
        confidence,
        outage,
        f"{cls.__name__} over {origin}",
        functools.partial(_instance, recipe, source, seed),
    )
    if not result.ok:
        failure = result.failures[0]
        message = (
            f"{len(result.failures):,} instances failed or stayed inconclusive; the first is "
            f"{failure}."
        )
        warnings.warn(message, NotCertifiedWarning, stacklevel=2)
    return result


def _run_missing(plan: _Plan, collector: Collector, jobs: int, scheduler: Any) -> None:
    """A task may come back with only its first samples, so this goes on until none is left."""
    while missing := collector.missing():
        tasks = itertools.starmap(plan.task, missing)
        finished = (
            executors.locally(tasks, jobs)
            if scheduler is None
            else executors.on_cluster(tasks, scheduler)
        )
        with contextlib.closing(finished):
            for key, figures in finished:
                collector.add(key, figures)


def _require_size(points: int, methods: int, samples: int, chunk: int) -> None:
    """Refuse a sweep whose plan or results alone would take gigabytes, before they do."""
    runs = points * methods
    for size, most, what, remedy in (
        (points, 10**6, "grid points", "a coarser grid"),
        (runs * samples, 10**9, "instances (points x methods x samples)", "fewer samples"),
        (runs * -(-samples // chunk), 10**7, "chunks", "a larger chunk"),
    ):
        if size > most:
            raise TooLargeError(
                f"This sweep has {size:,} {what}, and the limit is {most:,}. Use {remedy}."
            )


def _warn_of_second_noise(model: Model, noise: Any) -> None:
    """A noise in watts does not go with samples that are divided by the noise already."""
    if "noise_dbm" in model._settable() and (validation.amounts("noise", noise) < 1e-6).all():
        warnings.warn(
            f"The samples of {type(model).__name__} are already divided by its noise_dbm, so this "
            "noise counts a second time. Set that field of the model instead.",
            stacklevel=4,
        )


def _source(recipe: Recipe, channels: Any, samples: int | None) -> tuple[Model | Array, int]:
    if samples is not None:
        samples = validation.whole_number("samples", samples)
    if isinstance(channels, Model):
        _warn_of_second_noise(channels, recipe.arguments.get("noise", 1))
        return channels, samples or 1000
    array = validation.as_numeric(
        "channels", read_array(channels) if isinstance(channels, str | os.PathLike) else channels
    )
    own = len(recipe.family.axes)
    if (tone_axis := recipe.arguments.get("tone_axis")) is not None:
        if not (isinstance(tone_axis, int) and tone_axis % array.ndim < array.ndim - own):
            raise InputError(
                f"tone_axis must be a leading axis of the shape {array.shape}; got {tone_axis!r}."
            )
        own += 1
        array, recipe.arguments["tone_axis"] = np.moveaxis(array, tone_axis, -own), -own
    array = array.reshape(-1, *array.shape[-own:])
    if samples is not None and samples > len(array):
        raise InputError(f"samples is {samples:,}, but there are only {len(array):,} channels.")
    return array[:samples], samples or len(array)


def _grid(recipe: Recipe, source: Model | Array, grid: Mapping[str, Any]) -> dict[str, list[Any]]:
    known = ["snr_db", *recipe.keywords]
    if isinstance(source, Model):
        known += dict.fromkeys([*source._settable(), *recipe.family.sweeping.sizes])
    values = {}
    for name, own in grid.items():
        if name not in known:
            raise InputError(f"The grid cannot vary {name!r}; it can vary {', '.join(known)}.")
        array = np.atleast_1d(validation.as_numeric(f"grid[{name!r}]", own))
        if array.ndim > 1 or array.dtype.kind == "c" or not np.isfinite(array).all():
            raise InputError(f"grid[{name!r}] must be a list of finite real numbers.")
        values[name] = [int(v) if v == round(v) and abs(v) < 1e15 else v for v in array.tolist()]
    if (snr_db := max(values.get("snr_db", [0]))) > _MOST_SNR_DB:
        raise InputError(
            f"snr_db can be at most {_MOST_SNR_DB:,}, and the power that it sets at most 1e60; got "
            f"{snr_db:g}. It is in decibels."
        )
    set_here = [*values, *[recipe.budget] * ("snr_db" in values), *recipe.arguments]
    if twice := [name for name in set_here if set_here.count(name) > 1]:
        raise InputError(
            f"{twice[0]} is set twice, among the grid, snr_db and the fixed arguments."
        )
    if "snr_db" in values and not (
        recipe.budget in recipe.keywords and recipe.budget.endswith("power")
    ):
        budgets = [name for name in recipe.keywords if name.endswith("power")]
        raise InputError(
            f"snr_db needs a budget to set; {recipe.cls.__name__} has {budgets}, not "
            f"{recipe.budget!r}."
        )
    return values


def _runners(
    methods: Sequence[str], functions: Mapping[str, Solver] | Solver | None
) -> dict[str, str | Solver]:
    own = named(functions)
    runners: dict[str, str | Solver] = {
        name: name for name in ([methods] if isinstance(methods, str) else methods)
    }
    if not (runners or own) or set(runners) & set(own):
        raise InputError(
            "A sweep needs at least one method or function, each with a name of its own."
        )
    return runners | own


def _instance(
    recipe: Recipe, source: Model | Array, seed: int, point: dict[str, Any], sample: int
) -> Problem:
    if isinstance(source, Model):
        return recipe.build(recipe.draw(source, point, seed, sample, 1)[0], point)
    return recipe.build(Samples(source[sample]), point)
