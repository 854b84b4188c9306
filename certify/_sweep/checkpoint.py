"""A folder of finished chunks, described in docs/sweeps.md."""

import hashlib
import inspect
import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from baselines.problems.base import Arrays
from baselines.problems.errors import InputError
from certify._files.json_files import parse
from certify._files.reading import PathLike, explained
from certify._files.writing import atomically, write_text

FORMAT, VERSION = "mimo-certify sweep", 1
FIGURES = ("value", "gap", "verdict", "note")
"""What is saved of each sample."""
_NAME = re.compile(r"(chunk|part)-(\d+)-(\d+)-(\d+)\.npz")

Key = tuple[int, int, int]
"""The numbers of a grid point, a method and a sample."""


def has_work(folder: Path) -> bool:
    """Whether anything that was finished is saved in this folder."""
    return any(_NAME.fullmatch(path.name) for path in folder.glob("*.npz"))


def fingerprint(value: Any) -> str:
    """A digest of an array, or of a function's source where that can be had."""
    if isinstance(value, np.ndarray):
        digest = hashlib.sha256(f"{value.shape} {value.dtype.name}".encode())
        for part in np.array_split(value, min(len(value), 64)):
            digest.update(np.ascontiguousarray(part).tobytes())
        return digest.hexdigest()
    if inner := getattr(value, "func", None):  # a functools.partial
        return f"{fingerprint(inner)} {value.args!r} {value.keywords!r}"
    try:
        return hashlib.sha256(inspect.getsource(value).encode()).hexdigest()
    except (OSError, TypeError):
        return str(getattr(value, "__qualname__", type(value).__qualname__))


class Checkpoint:
    """Opening it for other settings than it was made with is refused."""

    def __init__(self, folder: PathLike, settings: dict[str, Any]) -> None:
        self.folder = Path(folder)
        path = self.folder / "settings.json"
        wanted = json.loads(json.dumps({"format": FORMAT, "version": VERSION, **settings}))
        if not path.exists():
            try:
                self.folder.mkdir(parents=True, exist_ok=True)
            except OSError as error:
                raise InputError(
                    f"Cannot use {folder} as a checkpoint folder: {error.strerror}."
                ) from None
            if has_work(self.folder):
                raise InputError(
                    f"{folder} has chunks but no settings.json, so they cannot be trusted."
                )
            write_text(path, json.dumps(wanted, indent=1) + "\n")
        with explained(path):
            found = dict(parse(path))
        for name, value in wanted.items():
            if found.get(name) != value:
                raise InputError(
                    f"The checkpoint {folder} differs in {name}: "
                    f"{str(found.get(name))[:200]} "
                    f"there, {str(value)[:200]} here. Use the same, or another folder."
                )

    def store(self, key: Key, figures: Arrays, whole: bool) -> None:
        """Keep a finished chunk, or a part of one."""
        named: dict[str, Any] = figures
        name = "{}-{}-{}-{}.npz".format("chunk" if whole else "part", *key)
        with atomically(self.folder / name) as file:
            np.savez_compressed(file, **named)

    def saved(self, shape: Key, chunk: int) -> Iterator[tuple[Key, Arrays]]:
        """All that is finished. A damaged file is left out, and so is computed again."""
        points, methods, samples = shape
        for path in sorted(self.folder.glob("*.npz")):
            if not (name := _NAME.fullmatch(path.name)) or not (figures := _load(path)):
                continue
            kind, *numbers = name.groups()
            p, m, first = map(int, numbers)
            count, room = len(figures["value"]), min(chunk - first % chunk, samples - first)
            fits = count == room if kind == "chunk" else count <= room
            if fits and p < points and m < methods:
                yield (p, m, first), figures


def _load(path: Path) -> Arrays | None:
    try:
        with explained(path), path.open("rb") as file, np.load(file) as archive:
            figures: Arrays = {name: archive[name] for name in FIGURES}
    except InputError:
        return None
    shape = (figures["value"].size,)
    return figures if all(array.shape == shape for array in figures.values()) else None
