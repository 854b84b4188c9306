"""A convex model as plain arrays: the cone program that a user's CVXPY model is translated into."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from baselines.problems import validation
from baselines.problems.base import Array, Problem, Sparse
from baselines.problems.cones import KINDS, Cones
from baselines.problems.errors import InputError


class Block(NamedTuple):
    """An array of cones of one kind and size, on consecutive rows. `KINDS` has the kinds."""

    kind: str
    shape: tuple[int, ...]
    size: int
    name: str
    """The part of the model that it comes from."""
    exponent: Array | float = 0.5

    @property
    def height(self) -> int:
        """The rows of all its cones."""
        return math.prod(self.shape) * self.size

    def cones(self, first: int = 0) -> Cones:
        """Its cones, if its rows begin with this one."""
        rows = first + np.arange(self.height).reshape(-1, self.size)
        return KINDS[self.kind](rows, np.full(self.shape, self.exponent).ravel())


class Layout(NamedTuple):
    """Where a variable of the model lies in the cone program's `x`.

    `real` and `imag` have the variable's shape. An entry `k` stands for `x[k - 1]`, `-k` for its
    negative and 0 for zero, which is how symmetry and sparsity are kept.
    """

    name: str
    real: Array
    imag: Array

    def value(self, x: Array) -> Array:
        """The variable at this point."""
        real, imag = (np.sign(k) * np.append(0, x)[np.abs(k)] for k in (self.real, self.imag))
        return np.asarray(real + 1j * imag if self.imag.any() else real)

    @property
    def columns(self) -> Array:
        """Its entries of `x`."""
        used = np.unique(np.abs([self.real, self.imag]))
        return np.asarray(used[used > 0] - 1)


class Errors(NamedTuple):
    """At least the distance of each number of a program from the one that its model states."""

    A: Sparse
    b: Array
    c: Array
    offset: float

    @staticmethod
    def none(rows: int, columns: int) -> "Errors":
        """For a program that is exact as it stands."""
        return Errors(sparse.csr_array((rows, columns)), np.zeros(rows), np.zeros(columns), 0.0)


class ConeProgram(Problem):
    """Minimise `c @ x + offset` subject to `b - A @ x` lying in a product of cones.

    The model's own objective is that value, negated if it is to `maximise`, and exponentiated
    after that if the model is `geometric`. Then `x` holds the logarithms of its variables too.
    Columns beyond the variables' own stand for the values of the model's nonlinear functions.

    Attributes:
        A, b, c, offset: The data. `A` is a sparse array.
        blocks: The cones in the order of their rows, with the names of the model's constraints.
        variables: Where each of the model's variables lies in `x`.
    """

    A: Sparse
    b: Array
    c: Array
    offset: Array
    blocks: tuple[Block, ...]
    variables: tuple[Layout, ...]
    maximise: bool
    geometric: bool
    _cones: tuple[Cones, ...]
    _errors: Errors
    _sizes: Sparse
    """`abs(A)`"""
    _transposed: Sparse
    """`A.T`, stored by rows."""
    _unit, _targets, _bound_convicts = "", True, True

    def __init__(
        self,
        A: Sparse | Mapping[str, ArrayLike],
        b: ArrayLike,
        c: ArrayLike,
        offset: ArrayLike,
        blocks: Sequence[Block | Mapping[str, Any]],
        variables: Sequence[Layout | Mapping[str, Any]] = (),
        maximise: bool = False,
        geometric: bool = False,
        errors: Errors | None = None,
    ) -> None:
        b, c = (np.array(vector, float, ndmin=1) for vector in (b, c))
        A = matrix_of(A, (len(b), len(c)))
        cones = [_block(Block(**own) if isinstance(own, Mapping) else own) for own in blocks]
        rows = sum(block.height for block in cones)
        if A.shape != (rows, c.size) or b.shape != (rows,) or c.ndim > 1 or np.ndim(offset):
            raise InputError("The shapes of A, b, c and the cones do not agree.")
        for name, numbers in {"A": A.data, "b": b, "c": c, "offset": np.ravel(offset)}.items():
            _require_moderate(name, numbers)
        layouts = [Layout(**own) if isinstance(own, Mapping) else own for own in variables]
        b.flags.writeable = c.flags.writeable = False
        self._freeze(
            {"offset": ()},
            offset=np.array(offset, float),
            A=A,
            b=b,
            c=c,
            blocks=tuple(cones),
            variables=tuple(checked_layout(layout, len(c)) for layout in layouts),
            maximise=bool(maximise),
            geometric=bool(geometric),
            _maximise=bool(maximise),
            **_derived(A, cones),
            _errors=Errors.none(*A.shape) if errors is None else _errors(errors, A.shape),
        )

    def _values(self, x: Array) -> list[Array]:
        """The model's variables at this point."""
        with np.errstate(over="ignore"):
            return [layout.value(np.exp(x) if self.geometric else x) for layout in self.variables]

    def _in_own_units(self, cost: float) -> float:
        """The model's objective, from `c @ x`."""
        value = (cost + self.offset.item()) * (-1 if self.maximise else 1)
        return float(np.exp(min(value, 700)) if self.geometric else value)

    def _name_of(self, row: int) -> str:
        """The constraint that a row belongs to, with the index of its entry if it has several."""
        for block in self.blocks:
            if row < (rows := block.height):
                index = ", ".join(map(str, np.unravel_index(row // block.size, block.shape)))
                return f"{block.name}[{index}]" if rows > block.size else block.name
            row -= rows
        raise IndexError(row)

    def _arguments(self) -> dict[str, Any]:
        return {
            "A": entries_of(self.A),
            **{name: vars(self)[name] for name in ("b", "c", "offset", "maximise", "geometric")},
            "blocks": [block._asdict() for block in self.blocks],
            "variables": [layout._asdict() for layout in self.variables],
        }

    def _describe(self) -> str:
        return f"{len(self.c):,} unknowns, {len(self.b):,} rows"

    def __getstate__(self) -> dict[str, Any]:
        return dict(vars(self))

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Release 0.3.0 pickled its cones as tuples, and had no errors."""
        if "_errors" not in state:
            state |= _derived(state["A"], state["blocks"]) | {
                "_errors": Errors.none(*state["A"].shape)
            }
        vars(self).update(state)


def _derived(A: Sparse, blocks: Sequence[Block]) -> dict[str, Any]:
    """What is needed so often that a program keeps it."""
    return {"_cones": _grouped(blocks), "_sizes": abs(A), "_transposed": A.T.tocsr()}


def entries_of(matrix: Sparse) -> dict[str, Array]:
    """A sparse matrix as a file holds it."""
    entries = matrix.tocoo()
    return {"row": entries.row, "column": entries.col, "value": entries.data}


def matrix_of(given: Sparse | Mapping[str, ArrayLike], shape: tuple[int, ...]) -> Sparse:
    """A copy that is stored by rows, from a matrix or from its `entries_of`."""
    if isinstance(given, Mapping):
        places = tuple(whole_numbers(name, given[name]) for name in ("row", "column"))
        given = sparse.coo_array((np.array(given["value"], float), places), shape)
    matrix = sparse.csr_array(given, dtype=float, copy=True)
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    return matrix


def _errors(given: Errors, shape: tuple[int, ...]) -> Errors:
    b, c = (np.array(vector, float, ndmin=1) for vector in (given.b, given.c))
    own = Errors(matrix_of(given.A, shape), b, c, float(given.offset))
    if own.A.shape != shape or (*b.shape, *c.shape) != shape:
        raise InputError("The errors do not have the shapes of A, b and c.")
    numbers = np.concatenate([own.A.data, b, c, own.offset], axis=None)
    validation.require(
        "errors", numbers, (numbers >= 0) & (numbers < np.inf), "finite, and 0 or more"
    )
    return own


def _require_moderate(name: str, numbers: Array) -> None:
    sizes = np.abs(numbers[numbers != 0])
    if (odd := sizes[~((sizes >= 1e-100) & (sizes <= 1e100))]).size:
        raise InputError(
            "The model's data must be finite, and between 1e-100 and 1e100 in size unless zero; "
            f"{name} of its cone program holds {odd[0]:g}."
        )


def whole_numbers(name: str, value: ArrayLike) -> Array:
    """As integers, if that is what they are."""
    array = np.asarray(value)
    validation.require(name, array, array == np.round(array), "a whole number")
    return array.astype(int)


def _block(block: Block) -> Block:
    shape, size = (
        tuple(whole_numbers("shape", block.shape).tolist()),
        int(whole_numbers("size", block.size)),
    )
    exponent = np.array(block.exponent, float)
    if block.kind not in KINDS or not KINDS[block.kind].fits(size) or min(shape, default=0) < 0:
        raise InputError(f"There is no cone of the kind {block.kind!r} with {size} rows.")
    validation.require("exponent", exponent, (exponent > 0) & (exponent < 1), "between 0 and 1")
    return Block(block.kind, shape, size, str(block.name), exponent)


def checked_layout(layout: Layout, columns: int) -> Layout:
    """With integer arrays, if it lies within this many columns."""
    real, imag = (whole_numbers(layout.name, part) for part in (layout.real, layout.imag))
    if real.shape != imag.shape or np.abs([real, imag]).max(initial=0) > columns:
        raise InputError(f"The variable {layout.name} does not lie within x.")
    return Layout(str(layout.name), real, imag)


def _grouped(blocks: Sequence[Block]) -> tuple[Cones, ...]:
    """Equal cones together, so that NumPy can take each group at once."""
    groups: dict[tuple[type[Cones], int], list[Cones]] = {}
    first = 0
    for block in blocks:
        cones = block.cones(first)
        first += cones.rows.size
        if cones.rows.size:
            groups.setdefault((type(cones), block.size), []).append(cones)
    return tuple(
        cls(np.concatenate([c.rows for c in parts]), np.concatenate([c.exponent for c in parts]))
        for (cls, _), parts in groups.items()
    )
