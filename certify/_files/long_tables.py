"""Long tables, as pandas and R write them: each row has a place in an array and its value."""

import math
import re
from typing import NamedTuple

import numpy as np

from baselines.problems.base import Array
from baselines.problems.errors import InputError
from certify._files import headings
from certify._files.fields import Row
from certify._files.names import complex_parts, decibels
from certify._files.numerals import is_label, number


class LongTable(NamedTuple):
    """A table without its keys, which are the columns that say where a value belongs."""

    rows: list[Row]
    keys: list[str]
    levels: list[list[str]]
    """What each key says, in the order of its axis."""
    order: Array
    """The rows of values, in the order of the array's entries."""

    def fold(self, values: Array) -> Array:
        """The array, with one axis for each key. Several columns of values are a last axis."""
        array = values[self.order].reshape(*map(len, self.levels), -1)
        return array[..., 0] if array.shape[-1] == 1 else array

    def remark(self) -> str:
        """How it was read."""
        axes = ", ".join(
            f"{key} {len(own)} from {own[0]!r} to {own[-1]!r}"
            for key, own in zip(self.keys, self.levels, strict=True)
        )
        return f"took it for a long table with the axes ({axes})"


def find(rows: list[Row], var: str | None) -> LongTable | None:
    """The long table, if a header names several keys. `var` may name its column of values."""
    top = next((k for k, row in enumerate(rows[:-2]) if headings.keys_among(row.fields)), None)
    if top is None:
        return None
    header, body = rows[top], rows[top + 1 :]
    names = [""] * (len(body[0].fields) == len(header.fields) + 1) + header.fields  # R's row names
    if any(len(row.fields) != len(names) for row in body):
        return None
    columns = list(zip(*(row.fields for row in body), strict=True))
    keys = [k for k in headings.keys_among(names) if _are_levels(columns[k])]
    first_counts = headings.is_corner(names[0]) and len(set(columns[0])) == len(body)
    keys = keys[1:] if first_counts and keys[:1] == [0] and len(keys) > 2 else keys
    if "Var1" in names:  # as.table in R calls its values Freq
        keys = [k for k in keys if names[k] != "Freq"]
    values = [k for k in range(first_counts, len(names)) if k not in keys]
    if len(keys) < 2 or not values or all(len(set(columns[k])) == len(body) for k in keys):
        return None
    values = _chosen(values, names, var)
    levels = _levels([columns[k] for k in keys])
    order = _order([columns[k] for k in keys], levels, [names[k] for k in keys])
    own = [names[k] if is_label(names[k]) else f"h{k}" for k in values]
    named = header._replace(text=",".join(own), fields=own)
    kept = [row._replace(fields=[row.fields[k] for k in values]) for row in body]
    return LongTable([*rows[:top], named, *kept], [names[k] for k in keys], levels, order)


def _are_levels(fields: tuple[str, ...]) -> bool:
    """Whether a column can say where a value belongs: it repeats, or has no fraction."""
    return len(set(fields)) < len(fields) or all(f.isdigit() or is_label(f) for f in fields)


def _chosen(values: list[int], names: list[str], var: str | None) -> list[int]:
    """Several columns stay together only as a series or as real and imaginary parts."""
    own = [names[k] for k in values]
    if var in own:
        return [values[own.index(var)]]
    in_decibels = [k for k in values if decibels(names[k])]
    if var in ("powers", "amplitudes", "losses") and len(in_decibels) == 1:
        return in_decibels
    if len(own) == 1 or headings.alike(own) or all(complex_parts(own)):
        return values
    raise InputError(
        f"it is a long table with several columns of values; name one as FILE:NAME or by var. The "
        f"choices: {', '.join(own)}."
    )


def _levels(columns: list[tuple[str, ...]]) -> list[list[str]]:
    """Numbers, and series such as `tx9, tx10`, rise. Other names keep the order of the file.

    Keys with the same names get the same order, so that a link's own gain is on the diagonal.
    """
    orders: dict[frozenset[str], list[str]] = {}
    for column in columns:
        own = list(dict.fromkeys(column))
        if all(number(level) is not None for level in own):
            own.sort(key=lambda level: complex(number(level) or 0).real)
        elif headings.alike(own) and all(re.fullmatch(r"[^\d.]*\d+", level) for level in own):
            own.sort(key=lambda level: int(re.sub(r"\D", "", level)))
        orders.setdefault(frozenset(own), own)
    return [orders[frozenset(column)] for column in columns]


def _order(columns: list[tuple[str, ...]], levels: list[list[str]], names: list[str]) -> Array:
    """The row of each entry, if every entry is given exactly once."""
    if blank := [name for name, own in zip(names, levels, strict=True) if "" in own]:
        raise InputError(f"its key {blank[0]} is blank in some rows. Fill it in for every row.")
    shape, given = tuple(map(len, levels)), len(set(zip(*columns, strict=True)))
    if not given == len(columns[0]) == math.prod(shape):
        fault = "gives an entry twice" if given < len(columns[0]) else "lacks some entries"
        raise InputError(
            f"it is a long table over {', '.join(names)}, but {fault}: it has {len(columns[0])} "
            f"rows for an array of shape {shape}. Give each entry one row, zeros too, or name "
            "a part of the numbers as they stand, such as FILE:[:,-1] for the last column."
        )
    ranks = [{level: rank for rank, level in enumerate(own)} for own in levels]
    indices = [[own[level] for level in column] for own, column in zip(ranks, columns, strict=True)]
    return np.lexsort(indices[::-1])
