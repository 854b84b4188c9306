"""Units in which a cone program's numbers are near 1, so that a solver's tolerances mean something.

Nothing here is trusted: points and multipliers are mapped back before they are judged.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse.linalg import splu, spsolve_triangular

from baselines.problems.base import Array, Sparse
from baselines.problems.cones import Exponential
from baselines.problems.programs import ConeProgram

_FITS = 4
_TINY = -5.0
"""An entry whose logarithm stays below this is likely to be rounding, and loses its say."""


@dataclass(frozen=True)
class Units:
    """The solver's unknowns are `x / columns`, its slacks `rows @ s`, its cost `objective * c'x`.

    `rows` maps every cone onto itself.
    """

    rows: Sparse
    columns: Array
    objective: float

    @classmethod
    @np.errstate(all="ignore")
    def fitted(cls, program: ConeProgram) -> Self:
        """By least squares on the logarithms of the nonzero entries of `[A b; c' 0]`.

        Multiplying a constraint by a constant, or changing a variable's unit, shifts the fit by
        just that much. So the solver sees the same program whatever the model's units.
        """
        b = program.b.copy()
        for cones in program._cones:
            b[cones.rows[:, cones.logarithmic]] = 0  # there, a constant is the logarithm of a unit
        # The table's last row is the cost, and its last column, the constants, has no unit.
        (height, width), entries = program.A.shape, program.A.tocoo()
        (constants,), (costs,) = np.nonzero(b), np.nonzero(program.c)
        at_rows = np.concatenate([entries.row, np.full(len(costs), height), constants])
        at_columns = np.concatenate([entries.col, costs])
        sizes = np.abs(np.concatenate([entries.data, program.c[costs], b[constants]]))
        freedom = _freedom(program, further_rows=1)
        of_rows, free = freedom[at_rows].tocoo(), freedom.shape[1]
        of_columns = np.arange(len(at_columns)), free + at_columns, 1
        parts = [(of_rows.row, of_rows.col, of_rows.data), of_columns]
        logarithms = _fit(from_entries(parts, (len(sizes), free + width)), -np.log(sizes))
        rows = freedom @ logarithms[:free]
        return cls(_row_map(program, rows[:-1]), np.exp(logarithms[free:]), np.exp(rows[-1]))

    def unscaled(self, slack: Array) -> Array:
        """The program's slack, from the solver's."""
        return spsolve_triangular(self.rows, slack, lower=False) if len(slack) else slack

    def with_row(self, scale: float) -> Self:
        """For the program with one more linear row, and without its objective."""
        rows = sparse.block_diag([self.rows, [[scale]]], format="csr")
        return type(self)(rows, self.columns, 1.0)

    def around(self, program: ConeProgram, x: Array) -> Self:
        """Better units: those in which a rough solution, and the terms of each row, are near 1.

        No unit shrinks more than a hundredfold, so that an entry that vanishes does no harm.
        """
        columns = self.columns * np.clip(np.abs(x) / self.columns, 1e-2, 1e6)
        terms = np.abs(program.b) + program._sizes @ columns
        for cones in program._cones:
            if not cones.linear:  # its signed rows alone say how large it is
                terms[cones.rows[:, ~cones.signed]] = 0
        freedom, known = _freedom(program), np.flatnonzero(terms > 0)
        rows = freedom @ _fit(freedom[known], -np.log(terms[known]), 1)
        size = np.abs(program.c) @ columns
        return type(self)(_row_map(program, rows), columns, 1 / size if size else 1.0)


def from_entries(
    parts: Sequence[tuple[ArrayLike, ArrayLike, ArrayLike]], shape: tuple[int, int]
) -> Sparse:
    """A sparse matrix from triples of rows, columns and values, each of which broadcasts."""
    none = np.zeros(0, int)
    triples = [np.broadcast_arrays(*part) for part in [(none, none, none), *parts]]
    rows, columns, values = (np.concatenate(own, axis=None) for own in zip(*triples, strict=True))
    return sparse.csr_array((values * 1.0, (rows, columns)), shape)


def _fit(design: Sparse, wanted: Array, fits: int = _FITS) -> Array:
    """Least squares, repeated with little weight on the entries that stay tiny."""
    weights, each = np.ones(len(wanted)), np.arange(design.shape[1] + 1)
    ridge = sparse.csr_array(
        (np.full(design.shape[1], 1e-8), each[:-1], each), (design.shape[1],) * 2
    )
    transposed = design.T.tocsr()
    for _ in range(fits):
        weighted = transposed.copy()
        weighted.data *= weights[weighted.indices]
        normal = (weighted @ design + ridge).tocsc()
        fit = splu(normal, "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True}).solve(
            weighted @ wanted
        )
        scaled = design @ fit - wanted
        old, weights = weights, np.where(scaled < _TINY, 1e-4, 1)
        if np.array_equal(old, weights):
            break
    return np.clip(fit, -230, 230)


def _freedom(program: ConeProgram, further_rows: int = 0) -> Sparse:
    """A sparse matrix from free numbers to the logarithms of row scales that keep every cone."""
    parts: list[tuple[ArrayLike, ArrayLike, ArrayLike]] = []
    first = 0
    for cones in program._cones:
        count, (free, numbers, weights) = len(cones.rows), cones.scaling
        own = first + free * np.arange(count)[:, None, None] + numbers
        parts.append((cones.rows[..., None], own, weights))
        first += free * count
    further = np.arange(further_rows)  # each has a number of its own
    parts.append((len(program.b) + further, first + further, 1))
    return from_entries(parts, (len(program.b) + further_rows, first + further_rows))


def _row_map(program: ConeProgram, logarithms: Array) -> Sparse:
    """The scales. An exponential cone is kept by `(x, y, z) -> (x + a y, y, e^a z)`."""
    rows = np.arange(len(logarithms))
    parts = [(rows, rows, np.exp(logarithms))]
    for cones in program._cones:
        if isinstance(cones, Exponential):
            x, y, z = cones.rows.T
            parts.append((x, y, (logarithms[z] - logarithms[y]) * np.exp(logarithms[y])))
    return from_entries(parts, (len(rows), len(rows)))
