"""Long tables, as pandas and R write them: each row has a place in an array and its value."""

import math
import re
from typing import NamedTuple

import numpy as np

from baselines.problems.base import Array
from baselines.problems.errors import InputError
from certify._files import headings
from certify._files.fields import Row
from certify._files.names import complex_parts
from certify._files.numerals import is_label, number

_UNNAMED_KEY = re.compile(r"Var\d|variable|level_\d")  # what melt and stack call an axis


class LongTable(NamedTuple):
    """A table without its keys, which are the columns that say where a value belongs."""

    rows: list[Row]
    keys: list[str]
    shape: tuple[int, ...]
    order: Array
    """The rows of values, in the order of the array's entries."""

    def fold(self, values: Array) -> Array:
        """The array, with one axis for each key. Several columns of values are a last axis."""
        array = values[self.order].reshape(*self.shape, -1)
        return array[..., 0] if array.shape[-1] == 1 else array

    def remark(self) -> str:
        """How it was read."""
        axes = ", ".join(f"{key} {size}" for key, size in zip(self.keys, self.shape, strict=True))
        return f"took it for a long table with the axes ({axes}), each in rising order"


def find(rows: list[Row], var: str | None) -> LongTable | None:
    """The long table, if a header names several keys. `var` may name its column of values."""
    top = next((k for k, row in enumerate(rows[:-2]) if sum(map(_is_key, row.fields)) > 1), None)
    if top is None:
        return None
    header, body = rows[top], rows[top + 1 :]
    names = [""] * (len(body[0].fields) == len(header.fields) + 1) + header.fields  # R's row names
    if any(len(row.fields) != len(names) for row in body):
        return None
    columns = list(zip(*(row.fields for row in body), strict=True))
    keys = [k for k, name in enumerate(names) if _is_key(name) and _are_levels(columns[k])]
    first_counts = headings.is_corner(names[0]) and len(set(columns[0])) == len(body)
    keys = keys[1:] if first_counts and keys[:1] == [0] and len(keys) > 2 else keys
    values = [k for k in range(first_counts, len(names)) if k not in keys]
    if len(keys) < 2 or not values or all(len(set(columns[k])) == len(body) for k in keys):
        return None
    values = _chosen(values, names, var)
    shape, order = _places([columns[k] for k in keys], [names[k] for k in keys])
    named = header._replace(fields=[names[k] if is_label(names[k]) else f"h{k}" for k in values])
    kept = [row._replace(fields=[row.fields[k] for k in values]) for row in body]
    return LongTable([*rows[:top], named, *kept], [names[k] for k in keys], shape, order)


def _is_key(name: str) -> bool:
    return bool(headings.INDEX.fullmatch(name) or _UNNAMED_KEY.fullmatch(name))


def _are_levels(fields: tuple[str, ...]) -> bool:
    """Whether a column can say where a value belongs: it repeats, or has no fraction."""
    return len(set(fields)) < len(fields) or all(f.isdigit() or is_label(f) for f in fields)


def _chosen(values: list[int], names: list[str], var: str | None) -> list[int]:
    """Several columns stay together only as a series or as real and imaginary parts."""
    own = [names[k] for k in values]
    if var in own:
        return [values[own.index(var)]]
    if len(own) == 1 or headings.alike(own) or all(complex_parts(own)):
        return values
    raise InputError(
        f"it is a long table with several columns of values; name one as FILE:NAME or by var. The "
        f"choices: {', '.join(own)}."
    )


def _rank(level: str) -> list[tuple[float, str]]:
    """Numbers sort by size, also within names: `tx2` comes before `tx10`."""
    if (value := number(level)) is not None:
        return [(value.real, "")]
    return [(int(p), "") if p.isdigit() else (math.inf, p) for p in re.split(r"(\d+)", level)]


def _places(columns: list[tuple[str, ...]], names: list[str]) -> tuple[tuple[int, ...], Array]:
    """The array's shape and the row of each entry, if every entry is given exactly once."""
    levels = [sorted(set(column), key=_rank) for column in columns]
    shape, given = tuple(map(len, levels)), len(set(zip(*columns, strict=True)))
    if not given == len(columns[0]) == math.prod(shape):
        fault = "gives an entry twice" if given < len(columns[0]) else "lacks some entries"
        raise InputError(
            f"it is a long table over {', '.join(names)}, but {fault}: it has {len(columns[0])} "
            f"rows for an array of shape {shape}. Give each entry one row, zeros too, or take the "
            "numbers as they stand with FILE:[:]."
        )
    ranks = [{level: rank for rank, level in enumerate(own)} for own in levels]
    indices = [[own[level] for level in column] for own, column in zip(ranks, columns, strict=True)]
    return shape, np.lexsort(indices[::-1])
