"""Shared options, progress, and how a command ends."""

import contextlib
import functools
import json
import os
import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Annotated, Any, NoReturn

import typer

from baselines.problems.errors import InputError
from certify._cli.delivery import Saving, deliver, say
from certify._cli.signals import unwinding_on_sigterm
from certify._files.reading import split_variable
from certify._files.writing import require_writable
from certify._operations.parallel import Progress
from certify._operations.solve import NotCertifiedWarning
from certify._reports.drawing import IMAGE_FORMATS, save_plot
from certify._results.saving import FORMATS, save


def _writable(suffixes: Sequence[str]) -> Any:
    return lambda path: path and require_writable(path, suffixes)


Json = Annotated[bool, typer.Option("--json", help="Print one JSON document and nothing else.")]
Output = Annotated[
    Path | None,
    typer.Option(callback=_writable(FORMATS), help="Save the result: .npz, .mat, .json or .csv."),
]
Plot = Annotated[
    Path | None,
    typer.Option(callback=_writable(IMAGE_FORMATS), help="Save a plot: .png, .svg or .pdf."),
]
Report = Annotated[
    Path | None,
    typer.Option(callback=_writable((".html", ".htm")), help="Write a self-contained HTML page."),
]
SavedCertificate = Annotated[
    Path | None,
    typer.Option(callback=_writable((".json",)), help="Save a .json file for 'certify verify'."),
]
Rtol = Annotated[float, typer.Option(help="Optimal means gap <= atol + rtol * |optimum|.")]
Atol = Annotated[float, typer.Option(help="In the unit of the value: nats for a rate.")]
Jobs = Annotated[int, typer.Option(help="How many processes share the work; -1 for all cores.")]
MaxIter = Annotated[int | None, typer.Option(help="The most iterations for an instance.")]
TimeLimit = Annotated[float | None, typer.Option(help="Seconds for a method.")]


def guarded(command: Callable[..., None]) -> Callable[..., None]:
    """Refuse to write over a file that the same command reads or writes, and heed SIGTERM."""

    @functools.wraps(command)
    def wrapper(**values: Any) -> None:
        texts = {
            name: value if isinstance(value, list) else [value] for name, value in values.items()
        }
        for name in ("output", "certificate", "plot", "report"):
            others = [
                str(text) for other in texts if other != name for text in texts[other] if text
            ]
            files = {os.path.realpath(split_variable(text)[0]) for text in others}
            if values.get(name) and os.path.realpath(values[name]) in files:
                raise InputError(
                    f"--{name} would overwrite {values[name]}, which this command also uses."
                )
        with unwinding_on_sigterm():
            command(**values)

    return wrapper


@contextlib.contextmanager
def _printing_to_stderr() -> Iterator[None]:
    """For Python, and by the descriptor for compiled solvers and worker processes too."""
    sys.stdout.flush()
    original = os.dup(1)
    os.dup2(2, 1)
    try:
        with contextlib.redirect_stdout(sys.stderr):
            yield
    finally:
        os.dup2(original, 1)
        os.close(original)


def announce(reading: Sequence[str], as_json: bool) -> None:
    """Say how the input was read before the work starts, in case it was misread."""
    if reading and not as_json:
        say("\n".join(reading))


class _Bar:
    """A `Progress` that also shows a search's bracket as it closes."""

    def __init__(self, update: Callable[..., None]) -> None:
        self._update = update

    def __call__(self, done: int, total: int) -> None:
        self._update(completed=done, total=total if done else None, bracket="")

    def narrowed(self, value: float, bound: float) -> None:
        self._update(bracket=f"optimum from {value:.6g} to {bound:.6g}")


@contextlib.contextmanager
def working(label: str) -> Iterator[Progress | None]:
    """A progress bar, if standard error is a terminal.

    What a solver or a user's function prints goes to standard error, and verdicts replace warnings.
    """
    with warnings.catch_warnings(), _printing_to_stderr():
        warnings.simplefilter("ignore", NotCertifiedWarning)
        warnings.showwarning = lambda message, *_, **__: say(f"Warning: {message}", sys.stderr)
        if not sys.stderr.isatty():
            yield None
            return
        from rich import console, progress

        columns = (
            progress.TextColumn(label),
            progress.BarColumn(),
            progress.TaskProgressColumn(),
            progress.TimeElapsedColumn(),
            progress.TextColumn("{task.fields[bracket]}"),
        )
        # The bar has a descriptor of its own, since Clarabel's is held back while it runs.
        with (
            os.fdopen(os.dup(2), "w", encoding=sys.stderr.encoding, errors="replace") as screen,
            progress.Progress(
                *columns, console=console.Console(file=screen), transient=True
            ) as bar,
        ):
            yield _Bar(functools.partial(bar.update, bar.add_task(label, total=None, bracket="")))


def plotting(path: Path | None, draw: Callable[[Any], object], panels: int = 1) -> Saving:
    """A plot, as one of the `views` of `finish`."""
    return path, functools.partial(save_plot, draw=draw, panels=panels)


def finish(
    result: Any,
    ok: bool,
    as_json: bool,
    output: Path | None = None,
    reading: Sequence[str] = (),
    *,
    data: Sequence[Saving] = (),
    views: Sequence[Saving] = (),
    closing: Callable[[], str] | None = None,
) -> NoReturn:
    """`deliver` a result, with `output` first. JSON carries what `announce` would have said.

    `closing` gives text to print below the result.
    """

    def text() -> str:
        if not as_json:
            return f"{result}\n{closing()}" if closing else str(result)
        document = result.to_dict() | ({"input": list(reading)} if reading else {})
        return json.dumps(document, allow_nan=False)

    deliver(text, ok, [(output, functools.partial(save, result)), *data], views)
