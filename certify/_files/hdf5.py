"""HDF5: plain, as MAT v7.3, and as Octave saves it. Those two store their axes in reverse."""

import contextlib
import re
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from baselines.problems.base import Array
from baselines.problems.errors import InputError
from certify._files import octave, sparse
from certify._files.variables import (
    MOST_DEPTH,
    Contents,
    Node,
    Stored,
    follow,
    require_depth,
    require_size,
)

_MOST_OBJECTS = 200_000
_COMPLEX_FIELDS = (("real", "imag"), ("re", "im"), ("r", "i"))


def read(path: Path, stack: contextlib.ExitStack, var: str | None) -> Contents:
    """Datasets by their paths. Links to other files are not followed."""
    with path.open("rb") as raw:
        matlab = raw.read(6) == b"MATLAB"
    file = stack.enter_context(h5py.File(path, "r"))
    walk = _Walk(file, matlab)
    root = walk.node(file, ())
    name = (var or "").partition("[")[0]
    if re.search(r"[./]value\b", name) and follow(root, name) is None:
        remark = f"took {name} as HDF5 stores it, with Octave's axes in reverse"
        return Contents(_Walk(file, matlab, as_octave=False).node(file, ()), matlab, [remark])
    return Contents(root, walk.matrices_only)


class _Walk:
    def __init__(self, file: Any, matlab: bool, as_octave: bool = True) -> None:
        self.as_octave = as_octave
        self.file, self.matlab, self.matrices_only, self.objects = file, matlab, matlab, 0
        self.datasets: dict[Any, Node] = {}  # so that two names for one dataset are one choice

    def _count(self, objects: int) -> None:
        self.objects += objects
        if self.objects > _MOST_OBJECTS:
            raise InputError(f"it has more than {_MOST_OBJECTS:,} objects, which is the limit.")

    def node(self, item: Any, parents: tuple[Any, ...]) -> Node:
        require_depth(len(parents))
        if isinstance(item, h5py.Group):
            return self._group(item, (*parents, item))
        if not isinstance(item, h5py.Dataset) or any(
            key in item.attrs
            for key in ("MATLAB_int_decode", "MATLAB_object_decode")  # text, logical or an object
        ):
            return None
        if item.attrs.get("MATLAB_empty") or not _is_here(item):
            return None
        if h5py.check_ref_dtype(item.dtype):
            self._count(item.size)
            references = np.ravel(item[()])
            return [self.node(self.file[r], (*parents, item)) if r else None for r in references]
        return self.datasets.setdefault(item.id, _numeric(item, reverse=self.matlab))

    def _members(self, group: Any, parents: tuple[Any, ...]) -> dict[str, Any]:
        """Without soft links that lead nowhere, out of the file, or back up."""
        self._count(len(group))
        members = {name: self._target(group, name, 0) for name in group if name[0] != "#"}
        return {
            name: item
            for name, item in members.items()
            if item is not None
            and (item not in parents or isinstance(group.get(name, getlink=True), h5py.HardLink))
        }

    def _target(self, item: Any, path: str, hops: int) -> Any:
        """One step at a time, since a soft link may lead through a link to another file."""
        item = self.file if path.startswith("/") else item
        for name in (name for name in path.split("/") if name not in ("", ".")):
            link = item.get(name, getlink=True) if isinstance(item, h5py.Group) else None
            if isinstance(link, h5py.SoftLink) and hops < MOST_DEPTH:
                self._count(1)
                item = self._target(item, link.path, hops + 1)
            else:
                item = item[name] if isinstance(link, h5py.HardLink) else None
        return item

    def _group(self, group: Any, parents: tuple[Any, ...]) -> Node:
        members = self._members(group, parents)
        if self.as_octave and "OCTAVE_NEW_FORMAT" in group.attrs:
            self.matrices_only = True
            empty = "OCTAVE_EMPTY_MATRIX" in group.attrs
            return None if empty else self._octave(members["type"], members.get("value"), parents)
        if "MATLAB_sparse" in group.attrs:
            shape = int(group.attrs["MATLAB_sparse"]), members["jc"].size - 1
            return _sparse(shape, *map(members.get, ("ir", "jc", "data")))
        return {name: self.node(item, parents) for name, item in members.items()}

    def _octave(self, label: Any, value: Any, parents: tuple[Any, ...]) -> Node:
        kind = label[()].decode()
        if isinstance(value, h5py.Dataset) and _is_here(value) and "string" not in kind:
            if kind.endswith("range"):
                return octave.span(*value[()].tolist()[:3])
            array = _numeric(value, reverse=True)
            if array is None or array.shape:
                return array
            return Stored((1, 1), lambda: array.load().reshape(1, 1))
        members = self._members(value, parents) if isinstance(value, h5py.Group) else {}
        if kind.startswith("sparse"):
            shape = int(members["nr"][()]), int(members["nc"][()])
            return _sparse(shape, *map(members.get, ("ridx", "cidx", "data")))
        if kind == "cell":
            order = sorted(members.keys() - {"dims"}, key=lambda name: int(name[1:]))
            return [self.node(members[name], parents) for name in order]
        if kind.endswith("struct"):
            fields = {name: self.node(item, parents) for name, item in members.items()}
            return octave.struct_array(fields) if kind == "struct" else fields
        return None


def _is_here(dataset: Any) -> bool:
    return dataset.shape is not None and not dataset.external and not dataset.is_virtual


def _numeric(dataset: Any, reverse: bool) -> Stored | None:
    fields = dataset.dtype.names
    if (
        dataset.dtype.kind not in "iufc"
        and tuple(name.lower() for name in fields or ()) not in _COMPLEX_FIELDS
    ):
        return None
    shape = dataset.shape[::-1] if reverse else dataset.shape

    def part(index: tuple[Any, ...]) -> Array:
        index += (slice(None),) * (len(shape) - len(index))
        wanted = [range(size)[own] for size, own in zip(shape, index, strict=True)]
        # h5py reads forwards only, so a backward slice is turned round afterwards.
        forward = [own if isinstance(own, int) else _forward(own) for own in wanted]
        data = np.asarray(dataset[tuple(forward[::-1] if reverse else forward)])
        data = data[fields[0]] + 1j * data[fields[1]] if fields else data
        steps = [own.step for own in wanted if isinstance(own, range)]
        backward = tuple(axis for axis, step in enumerate(steps) if step < 0)
        return np.flip(data.T if reverse else data, backward)

    return Stored(shape, lambda: part(()), part)


def _forward(indices: range) -> slice:
    low, high = sorted((indices[0], indices[-1])) if indices else (0, -1)
    return slice(low, high + 1, abs(indices.step))


def _sparse(shape: tuple[int, int], *datasets: Any) -> Stored:
    """From the rows, the columns' starts and the values. A zero matrix has only the starts."""

    def numbers(dataset: Any) -> Array:
        found = isinstance(dataset, h5py.Dataset) and _is_here(dataset) and _numeric(dataset, False)
        if not found:
            return np.zeros(0)
        require_size(dataset.size)
        return found.load()

    return Stored(shape, lambda: sparse.from_columns(shape, *map(numbers, datasets)))
