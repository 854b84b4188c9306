"""From options and files to a problem, and to an answer."""

import dataclasses
import functools
import importlib
import inspect
import runpy
import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, NamedTuple

import numpy as np
import typer

from baselines import registry
from baselines.problems.base import Array, Problem
from baselines.problems.errors import InputError
from certify._families import FAMILIES, family_of, option_names
from certify._families.base import Option
from certify._files.axes import PRESETS, Arranged, arrange_labelled
from certify._files.reading import explained, read_variable, split_variable
from certify._files.text import printable
from certify._files.units import quantities
from certify._files.variables import Variable
from certify._imports.name_clash import give_way
from certify._operations.user_solvers import Solver

PROBLEMS = ", ".join(map(registry.slug, FAMILIES))
_AXES_OPTIONS = {"serving": "serving_axes", "limit_matrix": "limit_axes"}
"""For the arguments that have several axes, the option that names them."""
READING_OPTIONS = {
    "var": "The file's variable: H, data.H, H{1} or H[0,:4,:4].",
    "axes": f"The saved axes, such as rx,tx,user,batch; or {', '.join(PRESETS)}.",
    "tone_axis": "The name or number of the leading axis that shares the budgets.",
    "serving_axes": "The saved axes of --serving, such as tx,user.",
    "limit_axes": "The saved axes of --limit-matrix, such as tx,tx,limit.",
}
Functions = Annotated[
    list[str] | None,
    typer.Option("--function", help="Your own solver, as FILE.py:NAME or MODULE:NAME."),
]


def _option(text: str) -> Any:
    return Annotated[str | None, typer.Option(help=text, show_default=False)]


def argument_options() -> dict[str, Option]:
    """The arguments of all problem classes."""
    return {name: f.options[name] for f in FAMILIES.values() for name in option_names(f.problem)}


def _takers(name: str) -> str:
    """A sentence on which problems take an argument."""
    takers = [registry.slug(cls) for cls in FAMILIES if name in option_names(cls)]
    others = [registry.slug(cls) for cls in FAMILIES if name not in option_names(cls)]
    if len(others) >= len(takers):
        return f"For {', '.join(takers)}."
    return f"For all but {', '.join(others)}." if others else "For all problems."


class Channels(NamedTuple):
    """The channel or the gains from a file, in the problem's order."""

    data: Array | list[Array]
    tones: dict[str, int]
    """The argument `tone_axis`, if one goes with them."""
    line: str
    """How they were read."""


@dataclass(frozen=True)
class ProblemOptions:
    """The options that describe a problem."""

    problem: str | None = None
    var: str | None = None
    axes: str | None = None
    tone_axis: str | None = None
    serving_axes: str | None = None
    limit_axes: str | None = None
    conjugate: bool = False
    given: dict[str, str] = dataclasses.field(default_factory=dict)
    """The arguments of its class, as they were typed."""

    @property
    def cls(self) -> type[Problem]:
        """The problem's class."""
        if self.problem is None:
            raise InputError(f"Say which problem this is, with --problem: {PROBLEMS}.")
        return registry.class_named(self.problem)

    def arguments(self, said: list[str]) -> dict[str, Any]:
        """The keyword arguments that were given. `said` gets what their files had besides."""
        for name, option in _AXES_OPTIONS.items():
            if getattr(self, option) is not None and name not in self.given:
                raise InputError(f"{_flag(option)} goes with {_flag(name)}.")
        arguments: dict[str, Any] = {name: self._argument(name, said) for name in self.given}
        if ("limit_matrix" in arguments) != ("limit_bounds" in arguments):
            raise InputError("--limit-matrix and --limit-bounds go together.")
        if "limit_matrix" in arguments:
            arguments["limits"] = arguments.pop("limit_matrix"), arguments.pop("limit_bounds")
        for name in arguments:
            self._require_argument(name)
        return arguments

    def _argument(self, name: str, said: list[str]) -> Any:
        def arrange(variable: Variable) -> Arranged | None:
            axes = getattr(self, _AXES_OPTIONS[name])
            if axes is None and not any(variable.labels.names):
                return None
            self._require_argument("limits" if name == "limit_matrix" else name)
            roles = family_of(self.cls).options[name].axes
            return arrange_labelled(variable, axes, roles, _flag(_AXES_OPTIONS[name]))

        return quantities(
            _flag(name),
            self.given[name],
            vector=argument_options()[name].vector,
            said=said,
            arrange=arrange if name in _AXES_OPTIONS else None,
        )

    def _require_argument(self, name: str) -> None:
        known = list(inspect.signature(self.cls).parameters)[1:]
        if name not in known:
            raise InputError(
                f"{self.problem} takes no {_flag(name)}; it takes {', '.join(map(_flag, known))}."
            )

    def channels(self, file: Path) -> Channels:
        """The file's channels, read as the options say."""
        arranged, line = read_arranged(file, self.var, self.axes, self.cls)
        data = arranged.data
        if self.conjugate:
            data = [part.conj() for part in data] if isinstance(data, list) else data.conj()
            line += " Took its conjugate."
        wanted = self.tone_axis or ("tone" if "tone" in arranged.leading else None)
        if wanted is None:
            return Channels(data, {}, line)
        self._require_argument("tone_axis")
        tones = {"tone_axis": self._leading_axis(wanted, arranged.leading)}
        return Channels(data, tones, f"{line} Axis {wanted} shares the budgets.")

    def _leading_axis(self, wanted: str, leading: tuple[str, ...]) -> int:
        """The axis of that name, or without --axes, also of that number."""
        if wanted.isdecimal() and self.axes is None and int(wanted) < len(leading):
            return int(wanted)
        if wanted in leading:
            return leading.index(wanted)
        choices = ", ".join(map(str, leading if self.axes else range(len(leading))))
        raise InputError(
            f"--tone-axis must be one of the leading axes ({choices or 'there are none'}); "
            f"got {wanted!r}."
        )

    def build(self, file: Path) -> tuple[Problem, list[str]]:
        """The problem, and lines that say how its input was read."""
        said: list[str] = []
        arguments = self.arguments(said)
        channel, tones, line = self.channels(file)
        for name, parameter in list(inspect.signature(self.cls).parameters.items())[1:]:
            if parameter.default is parameter.empty and name not in arguments:
                raise InputError(f"{self.problem} needs {_flag(name)}.")
        factory: Any = self.cls
        try:
            problem = factory(channel, **arguments, **tones)
        except InputError as error:
            remedies = [
                f" {_flag(option)} names the axes of {_flag(name)} as they were saved."
                for name, option in _AXES_OPTIONS.items()
                if name in self.given and name.split("_")[0] in str(error) and "shape" in str(error)
            ]
            raise InputError(f"{error}{''.join(remedies)} ({line})") from None
        return problem, [line, *said, *describe_units(arguments, self)]


def describe_units(arguments: dict[str, Any], options: ProblemOptions) -> list[str]:
    """A line with the linear values, if any was given with a unit."""
    if not any(text.lower().endswith(("db", "dbm", "w")) for text in options.given.values()):
        return []
    shown = {"noise": 1.0} if "noise" in inspect.signature(options.cls).parameters else {}
    shown |= {
        name: value for name, value in arguments.items() if name != "limits" and np.size(value) <= 8
    }
    return [
        "In linear units: "
        + "; ".join(
            f"{name} {', '.join(f'{v:.6g}' for v in np.ravel(value))}"
            for name, value in shown.items()
        )
        + "."
    ]


def _flag(name: str) -> str:
    return "--limit-matrix" if name == "limits" else "--" + name.replace("_", "-")


def read_arranged(
    file: Path, var: str | None, axes: str | None, cls: type[Problem], *, answer: bool = False
) -> tuple[Arranged, str]:
    """A channel or an answer from a file, and a line that says how its axes were read."""
    path, suffix = split_variable(file)
    file, family = Path(path), family_of(cls)
    variable = read_variable(file, var or suffix)
    roles, option = (family.answer_axes, "--candidate-axes") if answer else (family.axes, "--axes")
    with explained(file):
        arranged = arrange_labelled(variable, axes, roles, option)
    source = f"{variable.name} from {file.name}" if variable.name else file.name
    return arranged, printable(f"Read {source} as {arranged.description}.")


def with_problem_options(command: Callable[..., None]) -> Callable[..., None]:
    """Spell a command's parameter `options` out as the options that describe any problem."""
    general = {"problem": f"One of: {PROBLEMS}.", **READING_OPTIONS}
    arguments = {name: f"{own.help} {_takers(name)}" for name, own in argument_options().items()}
    shared = [
        inspect.Parameter(
            name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=_option(text)
        )
        for name, text in (general | arguments).items()
    ]
    conjugate = typer.Option(
        "--conjugate", help="Conjugate the channel, which was saved as h for the signal h^H w."
    )
    shared.insert(
        3, shared[0].replace(name="conjugate", default=False, annotation=Annotated[bool, conjugate])
    )
    own = list(inspect.signature(command).parameters.values())

    @functools.wraps(command)
    def wrapper(**values: Any) -> None:
        given = {name: text for name in arguments if (text := values.pop(name)) is not None}
        reading = {name: values.pop(name) for name in [*general, "conjugate"]}
        options = ProblemOptions(**reading, given=given)
        command(options=options, **values)

    parameters = [
        p for original in own for p in (shared if original.name == "options" else [original])
    ]
    parameters = [
        parameter.replace(kind=inspect.Parameter.KEYWORD_ONLY) for parameter in parameters
    ]
    vars(wrapper)["__signature__"] = inspect.Signature(parameters)
    wrapper.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    del wrapper.__wrapped__
    return wrapper


def names(values: Sequence[str] | None) -> list[str]:
    """A repeated option, each of whose values may be a list with commas."""
    return [name.strip() for value in values or () for name in value.split(",")]


def load_functions(specifications: Sequence[str] | None) -> dict[str, Solver]:
    """The user's own solvers, by name. This runs their code."""
    functions = {}
    for specification in specifications or ():
        source, _, name = specification.rpartition(":")
        try:
            sys.path.insert(0, str(Path(source).parent))
            give_way()
            script = source.endswith(".py")
            found = runpy.run_path(source) if script else vars(importlib.import_module(source))
        except Exception as error:
            raise InputError(
                f"--function {specification}: cannot load FILE.py:NAME or MODULE:NAME ({error!r})."
            ) from None
        if not callable(found.get(name)):
            raise InputError(f"--function {specification}: {source} has no function {name!r}.")
        functions[name if name not in functions else specification] = found[name]
    return functions
