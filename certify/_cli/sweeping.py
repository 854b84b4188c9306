"""The sweep command."""

import contextlib
import logging
import re
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

import certify
from baselines.channels import MODELS, Model
from baselines.problems.base import Array
from baselines.problems.errors import InputError
from certify._cli import console
from certify._cli.console import announce, finish, plotting, working
from certify._cli.delivery import say
from certify._cli.inputs import (
    Functions,
    ProblemOptions,
    describe_units,
    load_functions,
    names,
    with_problem_options,
)
from certify._files.units import quantity, quantity_list
from certify._operations.processes import WorkersFailedError
from certify._sweep.checkpoint import has_work

_DECIBELS = ("_db", "_dbm")
_IN_DECIBELS = re.compile(r"(?P<number>.*?)\s*(?P<unit>db[mw]?)", re.IGNORECASE)


@with_problem_options
def sweep(
    *,
    file: Annotated[
        Path | None, typer.Argument(help="Channels to average over, in place of --model.")
    ] = None,
    options: ProblemOptions,
    model: Annotated[
        str | None,
        typer.Option(
            help=f"One of {', '.join(MODELS)}, and its fields: rician:rx=2,tx=4,k_factor=3."
        ),
    ] = None,
    grid: Annotated[
        list[str] | None,
        typer.Option(help="A parameter and its values: tx=2,4,8, or FIRST:LAST:STEP."),
    ] = None,
    budget: Annotated[
        str | None, typer.Option(help="What snr_db sets: power, antenna-power or user-power.")
    ] = None,
    method: Annotated[list[str] | None, typer.Option(help="The methods.  [default: auto]")] = None,
    function: Functions = None,
    samples: Annotated[
        int | None, typer.Option(help="How many channels.  [default: 1000, or the whole file]")
    ] = None,
    seed: Annotated[int, typer.Option(help="The seed of the model's channels.")] = 0,
    rtol: console.Rtol = 1e-6,
    atol: console.Atol = 0.0,
    max_iter: console.MaxIter = None,
    time_limit: Annotated[
        float | None, typer.Option(help="The seconds for each sample.", show_default=False)
    ] = None,
    memory_limit: Annotated[
        float | None, typer.Option(help="Bytes for each sample's branch and bound.  [default: 5e8]")
    ] = None,
    confidence: Annotated[
        float, typer.Option(help="The confidence level of the interval around the mean.")
    ] = 0.95,
    outage: Annotated[str, typer.Option(help="The outage probabilities.")] = "0.01,0.1",
    bits: Annotated[bool, typer.Option("--bits", help="Report rates in bits.")] = False,
    jobs: console.Jobs = 1,
    scheduler: Annotated[str | None, typer.Option(help="The address of a Dask scheduler.")] = None,
    chunk: Annotated[int, typer.Option(help="The most samples in one task.")] = 250,
    checkpoint: Annotated[
        Path | None, typer.Option(help="A folder that lets the same command resume.")
    ] = None,
    plot: console.Plot = None,
    output: console.Output = None,
    as_json: console.Json = False,
) -> None:
    """Average certified values over many channels, at each point of a grid.

    Exits with 1 if an instance failed or stayed inconclusive.

    \b
    Example:
      certify sweep --problem single-user --model rayleigh:rx=2,tx=4 --grid snr_db=0:20:5
    """
    values = dict(map(_grid_entry, grid or ()))
    if len(values) < len(grid or ()):
        raise InputError("--grid names a parameter twice; give all its values in one --grid.")
    if (file is None) == (model is None):
        raise InputError("Give either a FILE of channels or --model.")
    if plot is not None and not values:
        raise InputError("--plot needs a --grid to plot against.")
    reading: list[str] = []
    arguments = options.arguments(reading)
    reading += describe_units(arguments, options)
    channels: Model | Array | list[Array]
    if file is not None:
        channels, tones, line = options.channels(file)
        if isinstance(channels, list):
            raise InputError(
                "A sweep needs one rectangular array of channels, not one for each user."
            )
        arguments, reading = arguments | tones, [line, *reading]
    else:
        channels = _model(model or "", values)
    announce(reading, as_json)
    with _explaining_stops(checkpoint, scheduler), working("Sweeping") as progress:
        result = certify.sweep(
            options.cls,
            channels,
            values,
            arguments=arguments,
            budget=budget,
            methods=names(method) or ["auto"],
            functions=load_functions(function),
            samples=samples,
            seed=seed,
            rtol=rtol,
            atol=atol,
            max_iter=max_iter,
            time_limit=time_limit,
            memory_limit=memory_limit,
            confidence=confidence,
            outage=[quantity("--outage", share) for share in names([outage])],
            bits=bits,
            jobs=jobs,
            scheduler=scheduler,
            chunk=chunk,
            checkpoint=checkpoint,
            progress=progress,
        )
    views = [plotting(plot, lambda ax: certify.plots.sweep(result, ax))]
    finish(result, result.ok, as_json, output, reading, views=views)


@contextlib.contextmanager
def _explaining_stops(checkpoint: Path | None, scheduler: str | None) -> Iterator[None]:
    """One message, with the way to resume, for a sweep that ends early."""
    resume = (
        "Run the same command to resume." if checkpoint else "With --checkpoint, it could resume."
    )
    logged = logging.root.manager.disable
    if scheduler is not None:  # Dask logs a traceback for every connection that it loses
        logging.disable()
    try:
        yield
    except KeyboardInterrupt:
        in_vain = checkpoint is not None and not has_work(checkpoint)
        say(f"Interrupted. {'Nothing was finished.' if in_vain else resume}", sys.stderr)
        raise
    except WorkersFailedError as error:
        raise InputError(f"{error} {resume}") from None
    finally:
        logging.disable(logged)


def _number(name: str, text: str) -> Any:
    """A field that is named in dB or dBm stays in that unit."""
    if name.endswith(_DECIBELS):
        text = text.strip().lower().removesuffix(name.rpartition("_")[2])
    value = quantity(name, text)
    return int(value) if value.is_integer() else value


def _grid_entry(text: str) -> tuple[str, list[Any]]:
    name, _, values = text.partition("=")
    name, parts = name.strip().replace("-", "_"), values.split(":")
    if not values or len(parts) not in (1, 3):
        raise InputError(f"--grid takes NAME=A,B,C or NAME=FIRST:LAST:STEP; got {text!r}.")
    if len(parts) == 1:
        if not name.endswith(_DECIBELS):
            quantity_list(name, values)  # refuses a unit on only some
        return name, [_number(name, value) for value in values.split(",")]
    in_decibels = [match for part in parts if (match := _IN_DECIBELS.fullmatch(part.strip()))]
    if name.endswith(_DECIBELS) or len(in_decibels) < 3:
        return name, _range(text, parts, [_number(name, part) for part in parts])
    first_unit, last_unit, _ = (match["unit"].lower() for match in in_decibels)
    if first_unit != last_unit:
        raise InputError(f"--grid {text}: FIRST and LAST must have the same unit.")
    steps = _range(text, parts, [quantity(name, match["number"]) for match in in_decibels])
    return name, [quantity(name, f"{decibels}{first_unit}") for decibels in steps]


def _range(text: str, parts: list[str], numbers: list[float]) -> list[float]:
    """Even steps, from the three `numbers` that were typed as the `parts` of `text`."""
    first, last, step = numbers
    if first != last and abs(step) > abs(last - first):
        raise InputError(
            f"--grid {text}: the order is FIRST:LAST:STEP. Did you mean "
            f"{parts[0]}:{parts[2]}:{parts[1]}?"
        )
    if not step or not 0 <= (last - first) / step <= 10_000:
        raise InputError(
            f"--grid {text}: FIRST:LAST:STEP must lead from FIRST to LAST in 10,000 steps at most."
        )
    return [
        float(f"{first + n * step:.12g}")
        for n in range(int(np.floor((last - first) / step + 1e-9)) + 1)
    ]


def _model(text: str, grid: dict[str, list[Any]]) -> Model:
    name, _, settings = text.partition(":")
    if name.lower() not in MODELS:
        raise InputError(
            f"Unknown model {name!r}. Choose from: {', '.join(MODELS)}. A file of channels is "
            "given without --model."
        )
    cls = MODELS[name.lower()]
    known = cls._settable()
    fields = {key: values[0] for key, values in grid.items() if key in known}
    sizes = [name for name in ("links", "rx", "tx") if name in known]
    fields |= dict.fromkeys(sizes, grid["links"][0]) if "links" in grid else {}
    for setting in filter(None, settings.split(",")):
        key, _, value = setting.partition("=")
        key = key.replace("-", "_")
        if key not in known:
            raise InputError(f"The model {name} has no field {key!r}; it has {', '.join(known)}.")
        fields[key] = _number(key, value)
    if not set(sizes) <= set(fields):
        example = ",".join(f"{size}=4" for size in sizes)
        raise InputError(f"The model needs {' and '.join(sizes)}, as in --model {name}:{example}.")
    return cls(**fields)
