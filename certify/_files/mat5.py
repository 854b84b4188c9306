"""MAT files before v7.3.

SciPy decodes them. It trusts the sizes, types and nesting that a file declares, so those are
checked first.
"""

import contextlib
import math
import mmap
import re
import struct
import warnings
import zlib
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import scipy.io
from scipy.sparse import issparse

from baselines.problems.base import Array
from baselines.problems.errors import InputError
from certify._files import sparse
from certify._files.variables import (
    MOST_DEPTH,
    MOST_ENTRIES,
    Contents,
    Node,
    Stored,
    require_depth,
    require_size,
    stored,
)

_MATRIX, _COMPRESSED = 14, 15
_CELL, _TEXT, _SPARSE, _OPAQUE = 1, 4, 5, 17
_DATA_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
_CONTAINERS = {1, 2, 3, 16, 17}  # cell, struct, object, function, opaque


class _Place(NamedTuple):
    """Where a variable lies in the file, and what its tag says."""

    start: int
    tag: bytes
    kind: int
    length: int
    unpacked: int
    """Its length once it is decompressed."""


class _Part(NamedTuple):
    """An element within a matrix. The first three hold its flags, its shape and its name."""

    kind: int
    data: memoryview


def read(path: Path, stack: contextlib.ExitStack, var: str | None) -> Contents:
    """Every variable; or the one that `var` starts with, so that others cannot be in the way."""
    descriptor = stack.enter_context(path.open("rb")).fileno()
    file: Any = stack.enter_context(mmap.mmap(descriptor, 0, access=mmap.ACCESS_COPY))
    header, wanted = file.read(128), re.split(r"[./\[{(]", var or "")[0]
    if 0 in header[:4]:  # version 4, which has neither nesting nor compression
        entries = scipy.io.whosmat(file)
        require_size(sum(math.prod(shape) for _, shape, _ in entries))
        names = [name for name, _, _ in entries]
    else:
        names = _inspect(file, header, path.stat().st_size, wanted)
    file.seek(0)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", scipy.io.matlab.MatReadWarning)
        content = scipy.io.loadmat(file, variable_names=names, spmatrix=False)
    return Contents({name: _node(content[name]) for name in names if name in content}, True)


def _inspect(file: mmap.mmap, header: bytes, size: int, wanted: str) -> list[str]:
    """The names of the variables to load, once their elements have been found sound."""
    if header[126:] not in (b"IM", b"MI"):
        raise InputError("it is not a MAT file, or is cut off within its header.")
    order, places = "<" if header[126:] == b"IM" else ">", {}
    while file.tell() < size:
        _mend_lengths(file, file.tell(), order)
        tag = file.read(8)
        kind, length = struct.unpack(f"{order}II", tag.ljust(8, b"\xff"))
        start = file.tell()
        if start + length > size:
            raise InputError("it is truncated: a variable runs past the end of the file.")
        head = _element(file, tag, kind, length, 4096)
        parts = _parts(memoryview(head)[8:], order, 3)
        name = bytes(parts[2].data).decode("latin-1") if len(parts) == 3 else ""
        if len(parts) == 3 and struct.unpack_from(f"{order}I", parts[0].data)[0] & 0xFF == _TEXT:
            name = ""  # never a choice
        (unpacked,) = struct.unpack(f"{order}I", head[4:8])
        places[name] = _Place(start, tag, kind, length, unpacked)
        file.seek(start + length)

    names = [name for name in places if name.isidentifier()]
    names = [wanted] if wanted in names else names
    if (total := sum(places[name].unpacked for name in names)) > 16 * MOST_ENTRIES:
        raise InputError(f"it unpacks to {total:,} bytes, and the limit is {16 * MOST_ENTRIES:,}.")
    for name in names:
        start, tag, kind, length, unpacked = places[name]
        file.seek(start)
        element = bytearray(_element(file, tag, kind, length, unpacked + 8))
        if len(element) < unpacked + 8 - _mend_lengths(element, 0, order):
            raise InputError(f"it is corrupt: the variable {name} ends early.")
        require_size(_walk(memoryview(element)[8:], order, 1))
    return names


def _mend_lengths(data: Any, start: int, order: str, depth: int = 0) -> int:
    """Correct the length of the element at `start`, in memory, and return what it had too much.

    Octave counts four bytes too many for a matrix of three or four characters, and so for each
    cell or struct around it.
    """
    if start + 24 > len(data) or depth > MOST_DEPTH:
        return 0
    kind, length, _, _, flags = struct.unpack_from(f"{order}5I", data, start)
    if kind != _MATRIX or not length:
        return 0
    place, excess = start + 8, 0
    is_nested, is_text = flags & 0xFF in _CONTAINERS, flags & 0xFF == _TEXT
    while (is_nested or is_text) and place + 8 <= min(start + 8 + length - excess, len(data)):
        excess += _mend_lengths(data, place, order, depth + 1)
        kind, size = struct.unpack_from(f"{order}II", data, place)
        place += 8 if kind >> 16 else 8 + size + -size % 8
    if is_text and start + 8 + length == place + 4:
        excess = 4
    if excess:
        struct.pack_into(f"{order}I", data, start + 4, length - excess)
    return excess


def _element(file: mmap.mmap, tag: bytes, kind: int, length: int, most: int) -> bytes:
    """Up to `most` bytes of a top-level element, tag included."""
    if kind == _COMPRESSED:
        return zlib.decompressobj().decompress(file.read(min(length, 2 * most + 4096)), most)
    if kind != _MATRIX:
        raise InputError(f"it is corrupt: a variable has the unknown type {kind}.")
    return tag + file.read(min(length, most))


def _parts(body: memoryview, order: str, most: float = math.inf) -> list[_Part]:
    parts: list[_Part] = []
    while len(body) >= 8 and len(parts) < most:
        kind, length = struct.unpack_from(f"{order}II", body)
        if kind >> 16:  # a small element, packed into its tag
            kind, data, body = kind & 0xFFFF, body[4 : 4 + (kind >> 16)], body[8:]
        else:
            data, body = body[8 : 8 + length], body[8 + length + -length % 8 :]
            if len(data) < length and most == math.inf:
                raise InputError("it is corrupt: an element is longer than what contains it.")
        parts.append(_Part(kind, data))
    return parts


def _walk(body: memoryview, order: str, depth: int) -> int:
    """The entries that a matrix element declares, with all that is nested in it."""
    require_depth(depth)
    parts = _parts(body, order)
    if not parts:
        return 0
    flags = struct.unpack_from(f"{order}I", parts[0].data)[0]
    container, imaginary = flags & 0xFF in _CONTAINERS, bool(flags & 0x800)
    known = all(kind in _DATA_TYPES or (container and kind == _MATRIX) for kind, _ in parts)
    if not known or (
        not container and len(parts) != (6 if flags & 0xFF == _SPARSE else 4) + imaginary
    ):
        raise InputError(
            "it is corrupt: an array's parts do not match its header. Octave saves sparse logical "
            "arrays so: make those full, or name another variable."
        )
    entries = (
        1
        if flags & 0xFF == _OPAQUE
        else math.prod(np.frombuffer(parts[1].data, f"{order}u4").tolist())
    )
    inner = [data for kind, data in parts if kind == _MATRIX]
    require_size(entries)
    if flags & 0xFF == _CELL and entries != len(inner):
        raise InputError("it is corrupt: a cell does not have the entries that it declares.")
    return entries + sum(_walk(data, order, depth + 1) for data in inner)


def _full(matrix: Any) -> Array:
    if matrix.format == "coo":  # version 4
        return sparse.from_triplets(matrix.shape, matrix.row, matrix.col, matrix.data)
    return sparse.from_columns(matrix.shape, matrix.indices, matrix.indptr, matrix.data)


def _node(value: Any) -> Node:
    if issparse(value):
        return Stored(value.shape, lambda: _full(value))
    if type(value) is not np.ndarray:
        return None
    if value.dtype.names:
        structs = [
            {name: _node(item[name]) for name in value.dtype.names} for item in value.ravel("F")
        ]
        return structs[0] if len(structs) == 1 else structs
    return [_node(item) for item in value.ravel("F")] if value.dtype == object else stored(value)
