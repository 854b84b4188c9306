"""A command's help, with its options in groups."""

from typing import Any

from typer.core import TyperCommand

from certify._cli.inputs import READING_OPTIONS, argument_options

_GROUPS = {
    "Which problem": ("problem",),
    "How to read the files": (*READING_OPTIONS, "conjugate"),
    "The problem's arguments, each a number, a list or a file": tuple(argument_options()),
    "Your answer": ("candidate", "candidate_var", "candidate_axes", "precoders", "order"),
    "The sweep": (
        *("model", "grid", "budget", "samples", "seed", "confidence", "outage"),
        *("chunk", "checkpoint", "scheduler"),
    ),
    "Methods, tolerances and limits": (
        *("method", "function", "stop", "rtol", "atol"),
        *("max_iter", "time_limit", "memory_limit", "jobs"),
    ),
    "For the methods that go through CVXPY": (
        *("solver", "solver_option", "plain", "verbose", "allow_large"),
        *("twin_sample", "every"),
    ),
    "Output": ("output", "certificate", "plot", "report", "details", "bits", "as_json"),
}


class GroupedCommand(TyperCommand):
    """Lists the options under headings, if there are many."""

    def format_options(self, ctx: Any, formatter: Any) -> None:
        parameters = self.get_params(ctx)
        if len(parameters) < 20:
            super().format_options(ctx, formatter)
            return
        sections: dict[str, list[Any]] = {name: [] for name in ("Arguments", *_GROUPS, "Other")}
        for parameter in parameters:
            other = "Arguments" if parameter.param_type_name == "argument" else "Other"
            heading = next((h for h, names in _GROUPS.items() if parameter.name in names), other)
            sections[heading] += filter(None, [parameter.get_help_record(ctx)])
        for heading, records in sections.items():
            if records:
                with formatter.section(heading):
                    formatter.write_dl(records)
