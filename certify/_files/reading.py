"""The one way in for files: tell the format, read, and name the cause of any failure."""

import contextlib
import importlib
import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from baselines.problems.base import Array
from baselines.problems.errors import InputError
from certify._files.variables import Node, select

PathLike = str | os.PathLike[str]
_HDF5 = b"\x89HDF\r\n\x1a\n"
_BY_EXTENSION = {
    ".npy": "npy",
    ".npz": "npz",
    ".mat": "mat",
    ".h5": "hdf5",
    ".hdf5": "hdf5",
    ".json": "json",
}
_READERS = {
    "npy": ("numpy_files", "read_npy"),
    "npz": ("numpy_files", "read_npz"),
    "mat": ("mat5", "read"),
    "mat73": ("hdf5", "read"),
    "hdf5": ("hdf5", "read"),
    "json": ("json_files", "read"),
    "text": ("text", "read"),
}


class Variable(NamedTuple):
    """An array or a cell from a file."""

    name: str
    data: Array | list[Array]
    matrices_only: bool
    """Whether the format has no way to store trailing axes of length 1, or a plain vector."""


@contextlib.contextmanager
def explained(path: PathLike) -> Iterator[Path]:
    """Turn whatever goes wrong while reading a file into an `InputError` that names it."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path must name a file; got a {type(path).__name__}.")
    try:
        yield Path(path)
    except InputError as error:
        raise InputError(f"Cannot use {path}: {error}") from None
    except (FileNotFoundError, IsADirectoryError, PermissionError) as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    except Exception as error:  # the decoders raise a dozen unrelated types on damaged input
        cause = str(error).splitlines()[0] if str(error) else type(error).__name__
        raise InputError(f"Cannot read {path}: it is corrupt or truncated ({cause}).") from error


def _format(path: Path) -> str:
    """By its first bytes, and failing that by its extension."""
    with path.open("rb") as file:
        head = file.read(1024)
    if not head:
        raise InputError("it is empty.")
    if head.startswith(b"MATLAB") and head[126:128] in (b"IM", b"MI"):
        return "mat73" if head.startswith(b"MATLAB 7.3") else "mat"
    if head.startswith(b"PK") and path.suffix.lower() in (".xlsx", ".ods"):
        raise InputError("it is a workbook. Save the sheet as CSV.")
    if head[0] == 0x80 and head[1:2] in (b"\2", b"\3", b"\4", b"\5"):
        raise InputError("it is a pickle, and those are never loaded. Save plain arrays.")
    for magic, name in ((b"\x93NUMPY", "npy"), (b"PK\x03\x04", "npz"), (_HDF5, "hdf5")):
        if head.startswith(magic):
            return name
    return _BY_EXTENSION.get(path.suffix.lower(), "text")


@contextlib.contextmanager
def opened(path: PathLike, var: str | None = None) -> Iterator[tuple[Node, bool]]:
    """The file's variables, and whether it stores matrices only."""
    with explained(path) as file, contextlib.ExitStack() as stack:
        kind = _format(file)
        module, function = _READERS[kind]
        reader = getattr(importlib.import_module(f"certify._files.{module}"), function)
        yield reader(file, stack, var), kind in ("mat", "mat73", "text")


def split_variable(text: PathLike) -> tuple[PathLike, str | None]:
    """`FILE:VARIABLE` in its two parts, unless the whole of it names a file."""
    whole = os.fspath(text)
    for colon in re.finditer(":", whole):
        if Path(whole[: colon.start()]).is_file() and not Path(whole).exists():
            return whole[: colon.start()], whole[colon.end() :]
    return text, None


def read_variable(path: PathLike, var: str | None = None) -> Variable:
    """The named variable, or the only one."""
    with opened(path, var) as (root, matrices_only):
        return Variable(*select(root, var), matrices_only)


def read_array(path: PathLike, var: str | None = None) -> Array | list[Array]:
    """Read an array from .npy, .npz, .mat (any version), HDF5, JSON, CSV or text.

    Args:
        path: The file.
        var: Which variable, if there are several: `H`, `data.H`, `H[0]` or MATLAB's `H{1}`.

    Returns:
        The array with its axes as they were saved, or a list of arrays for a cell.
    """
    return read_variable(path, var).data
