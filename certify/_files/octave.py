"""Octave's own text format, which its `save` writes by default whatever the file is called."""

import contextlib
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from baselines.problems.base import Array
from baselines.problems.errors import InputError
from certify._files import sparse
from certify._files.numerals import entry
from certify._files.text import Line, decode
from certify._files.variables import Contents, Node, Stored, narrowed, require_depth

_KEY = re.compile(r"\s*[#%] *(?P<name>\w+): *(?P<value>.*?)\s*")
_ELEMENT = "<cell-element>"


@dataclass
class _Record:
    """What stands between one `# name:` and the next."""

    name: str
    keys: dict[str, str] = field(default_factory=dict)
    lines: list[Line] = field(default_factory=list)

    def damaged(self, fault: str) -> InputError:
        return InputError(f"it is corrupt or truncated: the variable {self.name} {fault}.")

    def size(self, key: str) -> int:
        if not self.keys.get(key, "").isdigit():
            raise self.damaged(f"does not state its {key}")
        return int(self.keys[key])

    def shape(self) -> tuple[int, ...]:
        if "ndims" not in self.keys:
            return self.size("rows"), self.size("columns")
        sizes = self.lines[0].text.split() if self.lines else []
        if len(sizes) != self.size("ndims") or not all(map(str.isdigit, sizes)):
            raise self.damaged("does not state its size")
        return tuple(map(int, sizes))

    def numbers(self, count: int) -> Array:
        values = [
            entry(re.sub(r"\bNA\b", "nan", word) if "NA" in word else word, line)
            for line, text in self.lines["ndims" in self.keys :]
            for word in text.split()
        ]
        if len(values) != count:
            raise self.damaged(f"has {len(values):,} numbers in place of {count:,}")
        return narrowed(values)


def read(path: Path, _: contextlib.ExitStack, var: str | None) -> Contents:
    """Every variable. Text and functions among them are no choices."""
    records, variables = iter(_records(decode(path))), {}
    for record in records:
        if record.name == _ELEMENT:
            raise record.damaged("belongs to no cell")
        variables[record.name] = _node(record, records, 1)
    return Contents(variables, True)


def _records(text: str) -> list[_Record]:
    records = [_Record("")]
    unread = 0  # bytes of a string, which may itself look like a header
    for count, line in enumerate(re.split(r"\r*\n|\r", text), 1):
        record, key = records[-1], _KEY.fullmatch(line)
        if unread > 0:
            unread -= len(line.encode()) + 1
        elif key and key["name"] == "name":
            records.append(_Record(key["value"]))
        elif key:
            record.keys[key["name"]] = key["value"]
            if key["name"] == "length" and "string" in record.keys.get("type", ""):
                unread = record.size("length")
        elif line.strip(" \t\x1a") and not line.lstrip().startswith(("#", "%")):
            record.lines.append(Line(count, line))
    if strays := records[0].lines:
        raise InputError(f"line {strays[0].number} belongs to none of its Octave variables.")
    return records[1:]


def _node(record: _Record, rest: Iterator[_Record], depth: int) -> Node:
    """The value of a record. Those of its members follow it, and are taken from `rest`."""
    require_depth(depth)

    def members(count: int) -> Iterator[tuple[str, Node]]:
        for _ in range(count):
            if (member := next(rest, None)) is None:
                raise record.damaged("lacks some of its members")
            yield member.name, _node(member, rest, depth + 1)

    kind = record.keys.get("type", "").removeprefix("global ")
    if not kind:
        raise record.damaged("has no type")
    if "string" in kind:
        return None
    if kind == "cell":
        items = list(members(math.prod(record.shape())))
        if any(name != _ELEMENT for name, _ in items):
            raise record.damaged("lacks some of its members")
        return [item for _, item in items]
    if kind == "lazy_index":
        _, index = next(members(1))
        return index
    if "length" in record.keys:  # a struct, an object, or a function with what it has captured
        fields = dict(members(record.size("length")))
        return struct_array(fields) if kind == "struct" else fields if "struct" in kind else None
    return _array(record, kind)


def _array(record: _Record, kind: str) -> Stored | None:
    if kind.endswith("range"):
        return span(*record.numbers(3))
    if kind.endswith("scalar") or kind == "bool":
        return Stored((1, 1), lambda: record.numbers(1).reshape(1, 1))
    if not kind.endswith("matrix"):
        return None
    shape = (record.size("size"),) * 2 if kind == "permutation matrix" else record.shape()

    def load() -> Array:
        diagonal = np.arange(min(shape))
        if "sparse" in kind:
            rows, columns, values = record.numbers(3 * record.size("nnz")).reshape(-1, 3).T
            return sparse.from_triplets(shape, rows.real - 1, columns.real - 1, values)
        if "diagonal" in kind:
            return sparse.from_triplets(shape, diagonal, diagonal, record.numbers(len(diagonal)))
        if "permutation" in kind:
            order = record.numbers(len(diagonal)) - 1
            matrix = sparse.from_triplets(shape, order, diagonal, np.ones(len(order)))
            return matrix if record.keys.get("orient") == "c" else matrix.T
        by_column = "ndims" in record.keys
        return record.numbers(math.prod(shape)).reshape(shape, order="F" if by_column else "C")

    return Stored(shape, load)


def span(base: float, limit: float, step: float) -> Stored | None:
    """The row `base:step:limit`. With a step of 0, Octave saves the length as the limit."""
    with np.errstate(all="ignore"):
        steps = (limit - base) / step if step else limit - 1
        slack = 3 * np.finfo(float).eps * max(abs(base), abs(limit)) / abs(step) if step else 0
    if not math.isfinite(steps):
        return None
    count = max(math.floor(steps + min(slack, 0.5)) + 1, 0)
    low, high = sorted((base, limit if step else base))
    return Stored((1, count), lambda: np.clip(base + step * np.arange(count), low, high)[None])


def struct_array(fields: dict[str, Node]) -> Node:
    """Octave saves an array of structs as one cell for each field. An empty cell is None."""
    if any(cell is None for cell in fields.values()):
        return None
    structs = [dict(zip(fields, own, strict=True)) for own in zip(*fields.values(), strict=True)]
    return structs[0] if len(structs) == 1 else structs
