"""JSON: nested lists, with complex numbers as {"re", "im"} or as strings."""

import contextlib
import json
import re
from pathlib import Path
from typing import Any

import numpy as np

from baselines.problems.base import Array
from baselines.problems.errors import InputError
from certify._files.text import decode, number
from certify._files.variables import MOST_TEXT_BYTES, Node, require_depth, stored


def parse(path: Path, most_bytes: int = MOST_TEXT_BYTES) -> Any:
    """The document, if it is not nested too deeply."""
    text = decode(path, most_bytes)
    brackets = re.sub(r'"[^"\\]*(?:\\.[^"\\]*)*"|[^\[\]{}"]+', "", text).encode()
    codes = np.frombuffer(brackets, np.uint8)
    rises = np.isin(codes, list(b"[{")).astype(np.int8) - np.isin(codes, list(b"]}"))
    require_depth(int(rises.cumsum(dtype=np.int32).max(initial=0)))
    return json.loads(text, object_pairs_hook=_without_repeats)


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    result = dict(pairs)
    if len(result) < len(pairs):
        raise InputError("one of its objects has the same key twice.")
    return result


def array(value: Any) -> Array | None:
    """The rectangular array that a value stands for, if any. `null` is NaN."""
    if isinstance(value, dict):
        if set(value) not in ({"re", "im"}, {"real", "imag"}):
            return None
        imaginary, real = (array(value[key]) for key in sorted(value))
        if real is None or imaginary is None or real.shape != imaginary.shape:
            return None
        result = real.astype(complex)
        result.imag = imaginary.real
        return result
    if isinstance(value, list):
        if all(type(item) in (int, float) for item in value):
            return np.array(value, float)
        parts = [array(item) for item in value]
        shapes = {None if part is None else part.shape for part in parts}
        return np.array(parts) if len(shapes) == 1 and None not in shapes else None
    if isinstance(value, str):
        found = None if "," in value else number(value)
        return None if found is None else np.array(found if found.imag else found.real)
    return None if isinstance(value, bool) else np.array(np.nan if value is None else value, float)


def _node(value: Any) -> Node:
    if value is not None and (found := array(value)) is not None:
        return stored(found)
    if isinstance(value, dict):
        return {key: _node(item) for key, item in value.items()}
    return [_node(item) for item in value] if isinstance(value, list) else None


def read(path: Path, _: contextlib.ExitStack, var: str | None) -> Node:
    """Objects are structs, and lists of arrays that differ in shape are cells."""
    return _node(parse(path))
