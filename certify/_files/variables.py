"""What every reader produces: named arrays, cells and structs, of a bounded size."""

import math
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from baselines.problems.base import Array
from baselines.problems.errors import InputError
from certify._files.names import complex_parts

MOST_ENTRIES = 2**26
MOST_TEXT_BYTES = 2**27
MOST_DEPTH = 16


@dataclass(frozen=True)
class Stored:
    """A numeric array whose header has been read, but not its data."""

    shape: tuple[int, ...]
    load: Callable[[], Array]
    part: Callable[[tuple[Any, ...]], Array] | None = None
    """Loads what an index selects, where that does not need the whole array."""


Node = Any
"""A `Stored`, a list of nodes (a cell), a dict of them (a struct), or None for anything else."""


class AxisLabels(NamedTuple):
    """What a table calls its axes, such as "user" or "antenna"; "" where it does not say."""

    names: tuple[str, ...] = ()
    binding: bool = False
    """Whether they replace the documented order, as the keys of a long table do."""


class Contents(NamedTuple):
    """What a reader found in a file."""

    root: Node
    matrices_only: bool = False
    """Whether the format has no way to store trailing axes of length 1, or a plain vector."""
    remarks: Sequence[str] = ()
    """What was passed over, or taken in one of two ways."""
    labels: AxisLabels = AxisLabels()


class Variable(NamedTuple):
    """An array or a cell from a file."""

    name: str
    data: Array | list[Array]
    matrices_only: bool
    remarks: Sequence[str]
    labels: AxisLabels
    """These three are those of the file's `Contents`."""


class Choice(NamedTuple):
    """An array or a cell of arrays, and the name that selects it."""

    name: str
    node: Node


class Selection(NamedTuple):
    """A choice, loaded."""

    name: str
    data: Array | list[Array]


def narrowed(values: Any) -> Array:
    """Numbers from text as an array, which is real unless one of them is not."""
    array = np.array(values, complex)
    return array if array.imag.any() else array.real


def stored(array: Array) -> Stored | None:
    """An array that is already in memory, if it is numeric."""
    return Stored(array.shape, lambda: array) if array.dtype.kind in "iufc" else None


def require_size(entries: int) -> None:
    """Refuse more entries than the limit."""
    if entries > MOST_ENTRIES:
        raise InputError(f"it holds {entries:,} entries, and the limit is {MOST_ENTRIES:,}.")


def require_depth(depth: int) -> None:
    """Refuse deeper nesting than the limit."""
    if depth > MOST_DEPTH:
        raise InputError(f"it is nested more than {MOST_DEPTH} levels deep, which is the limit.")


def _usable(node: Node) -> bool:
    if isinstance(node, list):
        return bool(node) and all(isinstance(item, Stored) for item in node)
    return isinstance(node, Stored)


def choices(node: Node, name: str = "") -> Iterator[Choice]:
    """Every array, and every cell of arrays, by the name that selects it."""
    if _usable(node):
        yield Choice(name, node)
    elif isinstance(node, dict):
        for key, item in node.items():
            yield from choices(item, f"{name}.{key}" if name else key)
    elif isinstance(node, list):
        yield from _shared_fields(node, name)
        for index, item in enumerate(node):
            yield from choices(item, f"{name}[{index}]")


def _shared_fields(structs: list[Node], name: str) -> Iterator[Choice]:
    """A field that is an array in each of several structs is a cell, such as `trace.csi`."""
    if len(structs) > 1 and all(isinstance(item, dict) for item in structs):
        for key in structs[0]:
            cell, path = [item.get(key) for item in structs], f"{name}.{key}" if name else key
            yield from [Choice(path, cell)] if _usable(cell) else _shared_fields(cell, path)


def _listing(found: list[Choice]) -> str:
    def describe(name: str, node: Node) -> str:
        return (
            f"{name} {node.shape}"
            if isinstance(node, Stored)
            else f"{name} (a cell of {len(node)})"
        )

    def is_scalar(node: Node) -> bool:
        return math.prod((node[0] if isinstance(node, list) else node).shape) <= 1

    found = sorted(found, key=lambda choice: (is_scalar(choice.node), "[" in choice.name))
    more = f", and {len(found) - 12} more" if len(found) > 12 else ""
    return ", ".join(describe(*choice) for choice in found[:12]) + more if found else "none"


def select(root: Node, var: str | None) -> Selection:
    """The name and the data of the chosen variable, or of the only one."""
    found = list(choices(root))
    only = found[0].node if len({id(node) for _, node in found}) == 1 else None
    if var is not None:
        whole = only if isinstance(only, Stored) and isinstance(root, dict) else root
        node = dict(found).get(var) or _sliced(whole if var[:1] == "[" else root, var)
        node = node or _joined(root, var) or follow(root, var)
        if not _usable(node):
            raise InputError(f"it has no numeric variable {var!r}. The choices: {_listing(found)}.")
    elif only is not None:
        var, node = found[0]
    elif found:
        raise InputError(
            "it has several variables; name one as FILE:NAME or by var. The choices: "
            f"{_listing(found)}.{_advice_on_parts([name for name, _ in found])}"
        )
    else:
        raise InputError("it holds no numeric array.")
    parts = node if isinstance(node, list) else [node]
    require_size(sum(math.prod(part.shape) for part in parts))
    arrays = [np.asarray(part.load()) for part in parts]
    arrays = [array.astype(float) if array.dtype.kind in "iu" else array for array in arrays]
    return Selection(var, arrays if isinstance(node, list) else arrays[0])


def _advice_on_parts(names: list[str]) -> str:
    real, imaginary = complex_parts(names)
    if not (real and imaginary):
        return ""
    joined = f"complex({names[real[0]]},{names[imaginary[0]]})"
    return f" 'FILE:{joined}' joins real and imaginary parts."


def _joined(root: Node, path: str) -> Node:
    """`complex(a,b)`: real and imaginary parts from two variables."""
    if not (match := re.fullmatch(r"complex\( *([^,]+?) *, *([^,]+?) *\)", path)):
        return None
    real, imaginary = (select(root, name).data for name in match.groups())
    if isinstance(real, list) or isinstance(imaginary, list):
        raise InputError(f"{path} joins two arrays, and no cells.")
    if real.shape != imaginary.shape or np.iscomplexobj(real) or np.iscomplexobj(imaginary):
        raise InputError(
            f"{path} needs two real arrays of one shape; got {real.dtype} {real.shape} and "
            f"{imaginary.dtype} {imaginary.shape}."
        )
    return stored(real + 1j * imaginary)


def _sliced(root: Node, path: str) -> Node:
    """`a[3, :8, :8]`: a part of an array, counted as in Python."""
    match = re.fullmatch(r"(.*)\[([-\d:, ]+)\]", path)
    whole = match and follow(root, match[1])
    if not (match and isinstance(whole, Stored)):
        return None
    if whole.part is None:
        require_size(math.prod(whole.shape))
    try:
        ends = [
            [int(n) if n.strip() else None for n in part.split(":")] for part in match[2].split(",")
        ]
        index: Any = tuple(slice(*end) if len(end) > 1 else int(str(end[0])) for end in ends)
        part = np.broadcast_to(0, whole.shape)[index]
    except (IndexError, TypeError, ValueError) as error:
        raise InputError(
            f"{path} is no part of an array of shape {whole.shape}: {error}."
        ) from None
    return Stored(part.shape, lambda: whole.part(index) if whole.part else whole.load()[index])


def follow(node: Node, path: str) -> Node:
    """`a.b`, `a/b`, `a[0]`, and MATLAB's `a{1}` and `a(1)`. A field of a struct array is a cell."""
    for key, python, matlab in re.findall(r"([^./\[\]{}()]+)|\[(\d+)\]|[{(](\d+)[})]", path):
        if key and isinstance(node, list):
            node = [item.get(key) if isinstance(item, dict) else None for item in node]
        elif key:
            node = node.get(key) if isinstance(node, dict) else None
        else:
            index = int(python) if python else int(matlab) - 1
            node = node[index] if isinstance(node, list) and 0 <= index < len(node) else None
    return node
