"""The command line. Exit 0: certified. Exit 1: not certified. Exit 2: bad input."""

import re
import sys
from typing import Annotated

import typer

from baselines.problems.errors import InputError
from certify import __version__
from certify._cli import conformance, console, experiments, solving, sweeping, verifying
from certify._cli.delivery import say
from certify._cli.help_pages import GroupedCommand
from certify._files.text import printable
from certify._operations.processes import WorkersFailedError

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(__version__)
        raise typer.Exit


@app.callback()
def _certify(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """MIMO capacities and power allocations, with certificates that you can check.

    Exit 0: certified. Exit 1: a check failed or stayed inconclusive. Exit 2: bad input.
    """


for _command in (
    solving.compare,
    solving.solve,
    solving.check,
    solving.region,
    sweeping.sweep,
    verifying.verify,
    conformance.export_cases,
    conformance.check_cases,
    experiments.bench,
    experiments.stress,
    experiments.figures,
):
    _summary = re.split(r"(?<=\.)\s", _command.__doc__ or "")[0]  # else it is cut to one line
    app.command(cls=GroupedCommand, short_help=_summary)(console.guarded(_command))


def main() -> None:
    """Run the command line."""
    try:
        app(prog_name="certify")
    except (InputError, MemoryError, WorkersFailedError) as error:
        lines = f"Error: {str(error) or 'out of memory.'}".split("\n")
        say("\n".join(map(printable, lines)), sys.stderr)
        sys.exit(2)
