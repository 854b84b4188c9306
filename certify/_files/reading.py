"""The one way in for files: tell the format, read, and name the cause of any failure."""

import contextlib
import importlib
import os
import re
import warnings
from collections.abc import Iterator
from pathlib import Path

from baselines.problems.base import Array
from baselines.problems.errors import InputError
from certify._files.formats import format_of, unpacked
from certify._files.text import printable
from certify._files.variables import Contents, Variable, select

PathLike = str | os.PathLike[str]
_READERS = {
    "npy": ("numpy_files", "read_npy"),
    "npz": ("numpy_files", "read_npz"),
    "mat": ("mat5", "read"),
    "hdf5": ("hdf5", "read"),
    "json": ("json_files", "read"),
    "octave": ("octave", "read"),
    "matrix-market": ("sized_text", "read_matrix_market"),
    "armadillo": ("sized_text", "read_armadillo"),
    "text": ("tables", "read"),
}


@contextlib.contextmanager
def explained(path: PathLike) -> Iterator[Path]:
    """Turn whatever goes wrong while reading a file into an `InputError` that names it."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path must name a file; got a {type(path).__name__}.")
    try:
        yield Path(path)
    except InputError as error:
        raise InputError(printable(f"Cannot use {path}: {error}")) from None
    except (FileNotFoundError, IsADirectoryError, PermissionError) as error:
        raise InputError(printable(f"Cannot read {path}: {error.strerror}.")) from None
    except Exception as error:  # the decoders raise a dozen unrelated types on damaged input
        cause = str(error).splitlines()[0] if str(error) else type(error).__name__
        message = f"Cannot read {path}: it is corrupt or truncated ({cause})."
        raise InputError(printable(message)) from error


@contextlib.contextmanager
def opened(path: PathLike, var: str | None = None) -> Iterator[Contents]:
    """The file's variables, which can be loaded while it is open."""
    with explained(path) as file, contextlib.ExitStack() as stack:
        plain = unpacked(file, stack)
        module, function = _READERS[format_of(plain)]
        reader = getattr(importlib.import_module(f"certify._files.{module}"), function)
        yield reader(plain, stack, var)


def split_variable(text: PathLike) -> tuple[PathLike, str | None]:
    """`FILE:VARIABLE` in its two parts, unless the whole of it names a file."""
    whole = os.fspath(text)
    for colon in re.finditer(":", whole):
        if Path(whole[: colon.start()]).is_file() and not Path(whole).exists():
            return whole[: colon.start()], whole[colon.end() :]
    return text, None


def read_variable(path: PathLike, var: str | None = None) -> Variable:
    """The named variable, or the only one."""
    with opened(path, var) as (root, matrices_only, remarks, labels):
        return Variable(*select(root, var), matrices_only, remarks, labels)


def read_array(path: PathLike, var: str | None = None) -> Array | list[Array]:
    """Read an array from .npy, .npz, .mat (any version), HDF5, JSON, CSV or text.

    Text may be a table, a matrix in brackets, or in the format of Octave, Matrix Market or
    Armadillo. What was passed over, such as a header, is reported in a `UserWarning`, and so is
    another reading that is conceivable. If that is as likely, the file is refused, with a `var`
    for each reading.

    Args:
        path: The file.
        var: Which variable, if there are several: `H`, `data.H`, `H[0]` or MATLAB's `H{1}`.
            `complex(A,B)` joins real and imaginary parts. For a table in dB, it is `powers`,
            `amplitudes` or `losses`.

    Returns:
        The array with its axes as they were saved, or a list of arrays for a MATLAB cell. `arrange`
        puts the axes into the order that a problem takes.

    Examples:
        >>> import certify, pathlib
        >>> _ = pathlib.Path("channel.txt").write_text("[1, 2i; 0, 3]")
        >>> certify.read_array("channel.txt").tolist()
        [[(1+0j), 2j], [0j, (3+0j)]]
    """
    variable = read_variable(path, var)
    if variable.remarks:
        message = f"Read {Path(path).name}; {'; '.join(variable.remarks)}."
        warnings.warn(printable(message), stacklevel=2)
    return variable.data
