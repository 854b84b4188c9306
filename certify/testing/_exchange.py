"""Cases and their answers in files, for solvers in other languages."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from baselines.problems.base import Array, Problem
from baselines.problems.errors import InputError
from certify._families import family_of
from certify._files.axes import arrange_roles
from certify._files.reading import opened
from certify._files.text import printable
from certify._files.variables import choices, select
from certify._files.writing import require_writable, write_arrays
from certify.testing._cases import PLAIN, Case, cases


def write_cases(file: Path, suite: Sequence[Case]) -> None:
    """One struct of arguments for each case, and nothing else: scripts loop over the variables."""
    matlab = require_writable(file, (".mat", ".npz")).suffix.lower() == ".mat"
    content = {case.name: _fields(case.problem) for case in suite}
    for fields in content.values():
        # A cell keeps each user's matrix a matrix.
        if matlab and getattr(fields.get("channels"), "ndim", 0) >= 3:
            fields["channels"] = list(np.moveaxis(fields["channels"], -3, 0))
    write_arrays(file, content)


def _fields(problem: Problem) -> dict[str, Any]:
    fields = problem._arguments()
    if "limits" in fields:
        fields["limit_matrix"], fields["limit_bounds"] = fields.pop("limits")
    return fields


def read_cases(file: Path, family: str) -> list[Case]:
    """The cases with the numbers that the file holds, whatever seed and options wrote it."""
    known = {case.name: case for case in cases(family, extra="all")}
    with opened(file) as (root, *_):
        content: dict[str, dict[str, Any]] = {}
        for path, _ in choices(root):
            name, _, field = path.partition(".")
            if not field or name.removesuffix(PLAIN) not in known:
                raise InputError(f"{name} is not an exported case of {family}.")
            content.setdefault(name, {})[field] = select(root, path).data
        if not content:
            raise InputError("it holds no cases.")
        return [_rebuild(name, content[name], known[name.removesuffix(PLAIN)]) for name in content]


def _rebuild(name: str, fields: dict[str, Any], model: Case) -> Case:
    """The case of the same name is the `model` for the axes of length 1, which MATLAB changes."""
    cls, shapes = type(model.problem), {k: np.shape(v) for k, v in _fields(model.problem).items()}
    arguments: dict[str, Any] = {}
    for field, value in fields.items():
        array = np.stack(value, axis=-3) if isinstance(value, list) else value
        shape = shapes.get(field, array.squeeze().shape)
        if not _fits(array, shape):
            raise InputError(
                f"{name}.{field} has shape {array.shape}, but that case of {cls.__name__} has "
                f"{shape}."
            )
        arguments[field] = int(array.item()) if field == "tone_axis" else array.reshape(shape)
    if "limit_matrix" in arguments:
        arguments["limits"] = arguments.pop("limit_matrix"), arguments.pop("limit_bounds", None)
    try:
        return Case(name, model.kind, cls(**arguments))
    except TypeError:
        raise InputError(f"{name} has {', '.join(fields)}, which make no {cls.__name__}.") from None


def _fits(array: Array, shape: tuple[int, ...]) -> bool:
    return array.squeeze().shape == tuple(size for size in shape if size != 1)


class Answers:
    """A file with one variable for each case, and perhaps its encoding order as NAME_order."""

    def __init__(self, file: Path, suite: Sequence[Case], precoders: bool) -> None:
        self.file, self.precoders = file, precoders
        with opened(file) as (root, self.matrices_only, *_):
            present = {name for name, _ in choices(root)}
            if present.isdisjoint(case.name for case in suite):
                raise InputError(
                    f"it has no array of answers that is named after a case, such as "
                    f"{suite[0].name}."
                )
            wanted = {case.name + suffix for case in suite for suffix in ("", "_order")}
            self.arrays = {name: select(root, name).data for name in present & wanted}

    def to(self, case: Case, axes: str | None) -> dict[str, Any]:
        """`x` and the options of `check`, if the answers were saved with these axes."""
        if case.name not in self.arrays:
            raise InputError(f"{printable(self.file.name)} has no answer to this case.")
        family, x = family_of(case.problem), self.arrays[case.name]
        shape = family.x_shape(case.problem)
        if axes is not None:
            x = arrange_roles(x, axes, family.answer_axes, self.matrices_only).data
            x = (
                [_trimmed(a, len(shape) - 1) for a in x]
                if isinstance(x, list)
                else _trimmed(x, len(shape))
            )
        if self.matrices_only and not isinstance(x, list) and _fits(x, shape):
            x = x.reshape(shape)
        answer: dict[str, Any] = {"x": x} | ({"precoders": True} if self.precoders else {})
        if "order" in family.reading_options and f"{case.name}_order" in self.arrays:
            answer["order"] = np.ravel(self.arrays[f"{case.name}_order"])
        return answer

    def stacked_axes(self, case: Case) -> str | None:
        """The axes of `cat(3, Q{:})`, which puts the users last, if the answer could have them."""
        roles = family_of(case.problem).answer_axes
        if len(roles) < 3 or not isinstance(self.arrays.get(case.name), np.ndarray):
            return None
        first, *others, last = roles
        return ",".join(
            [*(role[0] for role in others), last[-1 if self.precoders else 0], first[0]]
        )


def _trimmed(array: Array, axes: int) -> Array:
    """Without the leading axes of length 1 that stand for tones which this case does not have."""
    while array.ndim > axes and len(array) == 1:
        array = array[0]
    return array
