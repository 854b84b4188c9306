"""HDF5, and MAT v7.3, which is HDF5 with its axes reversed and its cells as references."""

import contextlib
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from baselines.problems.base import Array
from baselines.problems.errors import InputError
from certify._files.variables import Node, Stored, require_depth

_MOST_OBJECTS = 200_000
_COMPLEX_FIELDS = (("real", "imag"), ("re", "im"), ("r", "i"))


def read(path: Path, stack: contextlib.ExitStack, var: str | None) -> Node:
    """Datasets by their paths. Links to other files are not followed."""
    with path.open("rb") as file:
        matlab = file.read(6) == b"MATLAB"
    return _Walk(stack.enter_context(h5py.File(path, "r")), matlab).node(None, 0)


class _Walk:
    def __init__(self, file: Any, matlab: bool) -> None:
        self.file, self.matlab, self.objects = file, matlab, 0

    def _count(self, objects: int) -> None:
        self.objects += objects
        if self.objects > _MOST_OBJECTS:
            raise InputError(f"it has more than {_MOST_OBJECTS:,} objects, which is the limit.")

    def node(self, item: Any, depth: int) -> Node:
        require_depth(depth)
        item = self.file if item is None else item
        if isinstance(item, h5py.Group):
            self._count(len(item))
            own = [name for name in item if isinstance(item.get(name, getlink=True), h5py.HardLink)]
            return {
                name: self.node(item[name], depth + 1) for name in own if not name.startswith("#")
            }
        if (
            not isinstance(item, h5py.Dataset)
            or item.shape is None
            or item.external
            or item.is_virtual
        ):
            return None
        if (
            item.attrs.get("MATLAB_empty")
            or "MATLAB_int_decode" in item.attrs
            or "MATLAB_object_decode" in item.attrs
        ):
            return None  # empty, text, logical or an object
        if h5py.check_ref_dtype(item.dtype):
            self._count(item.size)
            return [
                self.node(self.file[ref], depth + 1) if ref else None for ref in np.ravel(item[()])
            ]
        fields = item.dtype.names
        if (
            item.dtype.kind not in "iufc"
            and tuple(name.lower() for name in fields or ()) not in _COMPLEX_FIELDS
        ):
            return None

        def load() -> Array:
            data = np.asarray(item[()])
            data = data[fields[0]] + 1j * data[fields[1]] if fields else data
            return data.T if self.matlab else data

        return Stored(item.shape[::-1] if self.matlab else item.shape, load)
