"""Matrix Market and Armadillo: text whose first lines state the kind and size of one array."""

import contextlib
import io
import math
from pathlib import Path

import numpy as np
import scipy.io

from baselines.problems.base import Array
from baselines.problems.errors import InputError
from certify._files import sparse
from certify._files.numerals import entry
from certify._files.text import Line, lines_of
from certify._files.variables import Contents, Stored, narrowed, require_size, stored


def read_matrix_market(path: Path, _: contextlib.ExitStack, var: str | None) -> Contents:
    """SciPy decodes it. It overlooks stray text and missing lines, so those are checked first."""
    (size, *body), comments = lines_of(path)
    banner = comments[0].text.lower().split()
    if len(banner) != 5 or banner[1] != "matrix":
        raise InputError("its first line does not declare a Matrix Market matrix.")
    layout, field, symmetry = banner[2:]
    listed = layout == "coordinate"
    rows, columns, *declared = _sizes(size, 2 + listed)
    require_size(rows * columns)
    if symmetry != "general" and rows != columns:
        raise InputError(f"it is declared {symmetry}, but is not square.")
    triangle = rows * (rows + (-1 if symmetry == "skew-symmetric" else 1)) // 2
    count = declared[0] if listed else rows * columns if symmetry == "general" else triangle
    numbers = _numbers(body, count, 2 * listed + {"complex": 2, "pattern": 0}.get(field, 1))
    if np.iscomplexobj(numbers):
        raise InputError("Matrix Market gives a complex entry as two real numbers.")
    if listed and count and (numbers[:, :2] != numbers[:, :2].round()).any():
        raise InputError("its rows and columns must be given as whole numbers.")
    field = "real" if field.endswith("integer") else field
    text = [f"%%MatrixMarket matrix {layout} {field} {symmetry}", size.text.strip()]
    text += [" ".join(f"{value:.17g}" for value in row) for row in numbers]
    if not (count and rows and columns):
        return Contents(stored(np.zeros((rows, columns))), True)
    matrix = scipy.io.mmread(io.StringIO("\n".join(text) + "\n"), spmatrix=False)
    if listed:
        matrix = sparse.from_triplets(matrix.shape, matrix.row, matrix.col, matrix.data)
    remarks = ["took each entry of the pattern for 1"] * (field == "pattern")
    return Contents(stored(matrix), True, remarks)


def read_armadillo(path: Path, _: contextlib.ExitStack, var: str | None) -> Contents:
    """A matrix, or a cube with the axes (row, column, slice)."""
    lines, _comments = lines_of(path)
    if len(lines) < 2:
        raise InputError("it is truncated: the line with its size is missing.")
    shape = rows, columns, *slices = _sizes(lines[1], 2 + ("CUB" in lines[0].text))

    def load() -> Array:
        numbers = _numbers(lines[2:], rows * math.prod(slices), columns)
        return np.moveaxis(numbers.reshape(-1, rows, columns), 0, -1).reshape(shape)

    return Contents(Stored(shape, load), True)


def _sizes(line: Line, count: int) -> tuple[int, ...]:
    words = line.text.split()
    if len(words) != count or not all(map(str.isdigit, words)):
        raise InputError(f"line {line.number} should state its size in {count} whole numbers.")
    return tuple(map(int, words))


def _numbers(lines: list[Line], height: int, width: int) -> Array:
    if len(lines) != height:
        raise InputError(f"it has {len(lines):,} lines of numbers, but declares {height:,}.")
    for count, text in lines:
        if len(text.split()) != width:
            raise InputError(f"line {count} has {len(text.split())} entries in place of {width}.")
    return narrowed([[entry(word, count) for word in text.split()] for count, text in lines])
