"""One small table type behind every result's text, HTML and JSON."""

import html
import math
import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from baselines.problems.base import Array, Problem
from baselines.problems.errors import InputError
from certify._files.writing import jsonable


@dataclass(frozen=True)
class Table:
    """A title, rows of text under optional headers, and notes."""

    title: str
    rows: Sequence[Sequence[str]]
    headers: Sequence[str] = ()
    notes: Sequence[str] = ()

    def text(self) -> str:
        """Aligned columns."""
        lines = [self.headers, *self.rows] if self.headers else list(self.rows)
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        if self.headers:
            lines.insert(1, ["-" * width for width in widths])
        body = ["  " + "  ".join(map(str.ljust, line, widths)).rstrip() for line in lines]
        return "\n".join([self.title, *body, *self.notes])

    def html(self) -> str:
        """A table in which every piece of text is escaped."""

        def row(entries: Sequence[str], tag: str) -> str:
            inner = (f'<{tag} style="text-align:left">{html.escape(c)}</{tag}>' for c in entries)
            return f"<tr>{''.join(inner)}</tr>" if entries else ""

        body = row(self.headers, "th") + "".join(row(entries, "td") for entries in self.rows)
        notes = "".join(f"<p>{html.escape(note)}</p>" for note in self.notes)
        return f"<div><p><b>{html.escape(self.title)}</b></p><table>{body}</table>{notes}</div>"


class Printable:
    """Prints as a table in a terminal and in Jupyter."""

    def _table(self) -> Table:
        raise NotImplementedError

    def __repr__(self) -> str:
        return self._table().text()

    def _repr_html_(self) -> str:
        return self._table().html()


class Result(Printable):
    """Something that `certify.save` can write."""

    def _fields(self) -> dict[str, Any]:
        """Everything in it, by name."""
        raise NotImplementedError

    def _records(self) -> list[dict[str, Any]]:
        """The same as rows of a table."""
        raise NotImplementedError

    def to_dict(self) -> dict[str, Any]:
        """Its contents as plain JSON data."""
        return jsonable(self._fields())

    def _columns(self) -> Any:
        """The same as columns of a table, or as its rows."""
        return self._records()

    def to_frame(self) -> Any:
        """Its contents as a `pandas.DataFrame`, with one row for each instance, run or corner."""
        try:
            import pandas
        except ModuleNotFoundError:
            raise InputError("to_frame needs pandas: run 'pip install pandas'.") from None
        return pandas.DataFrame(self._columns())


def instance_columns(
    fields: Mapping[str, Any], shape: tuple[int, ...], most_axes: int = 32
) -> dict[str, Array]:
    """A column for each entry of each field that has `most_axes` at most behind the batch axes."""
    size, named = math.prod(shape), dict(fields)
    for name in [name for name, value in fields.items() if isinstance(value, list)]:
        named |= {f"{name}[{k}]": part for k, part in enumerate(named.pop(name))}
    for name in [name for name, value in fields.items() if isinstance(value, dict)]:
        named |= {f"{name}.{key}": part for key, part in named.pop(name).items()}
    columns: dict[str, Array] = {"instance": np.arange(size)}
    for name, value in named.items():
        array = np.asarray(value) if np.ndim(value) else np.full(shape, value)
        array = array.reshape(size, *array.shape[len(shape) :])
        for i in np.ndindex(array.shape[1:]) if array.ndim - 1 <= most_axes else ():
            columns[name + (str(list(i)) if i else "")] = array[:, *i]
    return columns


def as_records(columns: Mapping[str, Array]) -> list[dict[str, Any]]:
    """The rows of a table, from its columns."""
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


class Figures(Result):
    """A dataclass whose fields are numbers or arrays over the same batch axes."""

    def _fields(self) -> dict[str, Any]:
        return dict(vars(self))

    def _batch_shape(self) -> tuple[int, ...]:
        return tuple(np.shape(next(iter(vars(self).values()))))

    def _records(self) -> list[dict[str, Any]]:
        return as_records(instance_columns(self._fields(), self._batch_shape()))


def tally(labels: Any) -> str:
    """One label, or how often each occurs: "1,619 optimal, 1 inconclusive"."""
    if np.ndim(labels) == 0:
        return str(labels)
    return ", ".join(f"{times:,} {label}" for label, times in counts(labels).items())


def counts(labels: Any) -> dict[str, int]:
    """How often each label occurs, the most frequent first."""
    names, times = np.unique(np.asarray(labels, str), return_counts=True)
    return {str(names[i]): int(times[i]) for i in np.argsort(-times, kind="stable")}


def unit_of(problem: Problem) -> str:
    """What follows a value in a sentence. Only a rate has a unit that we know of."""
    return f" {problem._unit}" if problem._in_bits() else ""


def quantity_of(problem: Problem) -> str:
    """What its value is, such as "power", if `unit_of` does not say."""
    return "" if problem._in_bits() else problem._unit


def matrix_text(array: Array) -> str:
    """With four digits, indented, and with zeros for what is only rounding beside the largest."""
    least = 1e-10 * np.nan_to_num(np.abs(array)).max(initial=0)
    real, imaginary = (
        np.where(np.abs(part) <= least, 0, part) for part in (array.real, array.imag)
    )
    shown = real + 1j * imaginary if imaginary.any() else real
    width = max(len(f"{entry:.4g}") for entry in shown.flat)
    text = np.array2string(shown, 98, formatter={"all": lambda entry: f"{entry:>{width}.4g}"})
    return textwrap.indent(text, "  ")


def duration(seconds: float) -> str:
    """A time with three digits and a fitting unit."""
    for limit, unit in ((1, "s"), (1e-3, "ms")):
        if seconds >= limit * 0.9995:
            return f"{float(f'{seconds / limit:.3g}'):g} {unit}"
    return f"{seconds * 1e6:.3g} us"


def instance_name(number: int, batch_shape: tuple[int, ...]) -> str:
    """The index of a flattened instance, as one would type it: "[3, 7]"."""
    return f"[{', '.join(map(str, np.unravel_index(number, batch_shape)))}]"


def unflatten(array: Array, batch_shape: tuple[int, ...]) -> Any:
    """Restore the batch axes, read-only. A lone number or string becomes a Python one."""
    shaped = array.reshape((*batch_shape, *array.shape[1:])).view()
    shaped.flags.writeable = False
    return shaped if shaped.ndim else shaped.item()
