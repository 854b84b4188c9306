"""Whether a point is inside its cones, and how far multipliers can move within the dual cones.

The functions on `Cones` take the entries of those cones, of shape (cones, size). The others take
one entry for each row of the program. `baselines.problems.programs.Block` defines the cones.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from baselines.problems.base import Array
from baselines.problems.programs import ConeProgram, Cones
from certify.bounds.rounding import EPS, relative_error

RADIUS = 0.25
"""Multipliers `y + W u` stay in a dual cone while that cone's part of `u` is at most this long."""
_SMALLEST, _LARGEST = 1e-140, 1e140
"""Between these, no product of two entries underflows or overflows."""


def matrices(cones: Cones, entries: Array, *, dual: bool = False) -> Array:
    """The symmetric matrices. A multiplier off the diagonal is shared between its two places."""
    rows, columns = np.triu_indices(cones.order)
    entries = np.where(cones.signed, entries, entries / 2) if dual else entries
    result = np.empty((len(entries), cones.order, cones.order))
    result[:, rows, columns] = result[:, columns, rows] = entries
    return result


def _in_range(sizes: Array) -> Array:
    """NaN for whatever is not clearly positive. Every test below fails on that."""
    return np.where((sizes > _SMALLEST) & (sizes < _LARGEST), sizes, np.nan)


class PowerMargin(NamedTuple):
    """How far a point is inside a power cone."""

    mean: Array
    """`G = u^a v^(1 - a)`."""
    margin: Array
    """At most `1 - (norm(z) / G)^2`."""


def power_margin(cones: Cones, point: Array, error: Array, *, dual: bool) -> PowerMargin:
    """The margin that holds on the whole box `point +- error`.

    The dual cone is the same with `u / a` and `v / (1 - a)` in place of `u` and `v`.
    """
    (u, v), a = _in_range(point[:, :2] - error[:, :2]).T, cones.exponent
    mean = (u / a) ** a * (v / (1 - a)) ** (1 - a) if dual else u**a * v ** (1 - a)
    ratios = (np.abs(point[:, 2:]) + error[:, 2:]) / mean[:, None]
    # Rounding `1 - a` changes the power of `v` by that much times its logarithm.
    rounding = relative_error(point.shape[1], 8) + 2 * EPS * np.abs(np.log(v)) * (a != 0.5)
    return PowerMargin(mean, 1 - np.vecdot(ratios, ratios) - rounding)


def exponential_margin(point: Array, error: Array) -> Array:
    """At most `y log(z / y) - x` on the whole box. That is concave in `y`, so its ends suffice."""
    x, z = point[:, 0] + error[:, 0], _in_range(point[:, 2] - error[:, 2])
    y = _in_range(point[:, 1] + [[-1], [1]] * error[:, 1])
    terms = y * np.log(z / y)
    rounding = relative_error() * (np.abs(x) + np.abs(terms) + y)
    return (terms - x - rounding).min(axis=0)


def as_primal_exponential(y: Array) -> tuple[Array, Array]:
    """`(u, v, w) -> (u - v, -u, w)` maps the dual cone onto the cone. Also returns its rounding."""
    point = np.stack([y[:, 0] - y[:, 1], -y[:, 0], y[:, 2]], axis=1)
    return point, EPS * np.abs(point) * [1, 0, 0]


def semidefinite_factor(matrix: Array, error: Array) -> Array:
    """`L` with `L L'` below every matrix of the box; NaN unless all are clearly definite."""
    order, root = matrix.shape[1], np.sqrt(_in_range(np.diagonal(matrix, 0, 1, 2)))
    scale = root[:, :, None] * root[:, None]
    usable = (np.abs(matrix) <= 2 * scale).all(axis=(1, 2))
    values, vectors = np.linalg.eigh(np.where(usable[:, None, None], matrix / scale, 0))
    rounding = relative_error(order) * values[:, -1] + 8 * order * EPS
    values = values - (rounding + np.linalg.norm(error / scale, axis=(1, 2)))[:, None]
    return root[:, :, None] * vectors * np.sqrt(_in_range(values))[:, None]


def inside(cones: Cones, point: Array, error: Array) -> Array:
    """For each cone, whether the whole box `point +- error` lies in its interior."""
    if cones.kind == "nonnegative":
        return point[:, 0] > error[:, 0]
    if cones.kind == "power":
        return power_margin(cones, point, error, dual=False).margin > 0
    if cones.kind == "exponential":
        return exponential_margin(point, error) > 0
    if cones.kind == "semidefinite":
        factor = semidefinite_factor(matrices(cones, point), matrices(cones, error))
        return np.isfinite(factor.sum(axis=(1, 2)))
    return np.zeros(len(point), bool)


def rows_inside(program: ConeProgram, point: Array, error: Array) -> Array:
    """`inside`, for the cone of each row."""
    result = np.zeros(len(point), bool)
    for cones in program._cones:
        result[cones.rows] = inside(cones, point[cones.rows], error[cones.rows])[:, None]
    return result


class Entries(NamedTuple):
    """The entries of one square block for each cone, at the same places in every block."""

    rows: Array
    columns: Array
    values: Array
    """(cones, entries). They are NaN for a cone whose multipliers are not clearly inside."""


def _power_ellipsoid(cones: Cones, y: Array) -> Entries:
    """Its axes: `u` alone by the margin; the ray through `y`; and each `z_i` by the margin's root,
    with the change of `u` that cancels the first order."""
    (mean, margin), size = power_margin(cones, y, 0 * y, dual=True), y.shape[1]
    margin, each, u = _in_range(margin)[:, None], np.arange(2, size), y[:, :1]
    along = np.sqrt(margin) * (cones.exponent * mean)[:, None] + 0 * y[:, 2:]
    cancelling = np.sqrt(margin) * u * (y[:, 2:] / mean[:, None])
    return Entries(
        np.concatenate([[0], np.arange(size), each, 0 * each]),
        np.concatenate([[0], np.ones(size, int), each, each]),
        np.hstack([margin * u, y, along, cancelling]),
    )


def _exponential_ellipsoid(y: Array) -> Entries:
    """Its axes: the ray through `y`; `v` alone by the margin; a tangent by the margin's root."""
    margin = _in_range(exponential_margin(*as_primal_exponential(y)))
    tangent = np.sqrt(np.minimum(margin / -y[:, 0], 1))
    values = np.column_stack([y, margin, tangent * y[:, 0], tangent * y[:, 2]])
    return Entries(np.array([0, 1, 2, 1, 1, 2]), np.array([0, 0, 0, 1, 2, 2]), values)


def _semidefinite_ellipsoid(cones: Cones, y: Array) -> Entries:
    """`U -> L U L'`, where `Y >= L L'`."""
    matrix, (i, j) = matrices(cones, y, dual=True), np.triu_indices(cones.order)
    factor = semidefinite_factor(matrix, 0 * matrix)
    first, second = factor[:, i], factor[:, j]
    values = first[:, :, i] * second[:, :, j] + first[:, :, j] * second[:, :, i]
    values *= np.where(cones.signed, 1, 2)[:, None] * np.where(cones.signed, 0.5, 1)
    rows, columns = np.indices(values.shape[1:]).reshape(2, -1)
    return Entries(rows, columns, values.reshape(len(y), -1))


def ellipsoid(program: ConeProgram, y: Array, free: Array) -> Any:
    """A sparse, block-diagonal `W` for which `RADIUS` holds.

    Its block is NaN for a cone whose multipliers are not shown to be in the dual cone. Those of
    equalities are free, and move in units of `free`. Multipliers that only weigh a cone's signed
    rows are on a face of the dual cone, and move along it. The margins' allowances for rounding
    also pay for the rounding of `W`.
    """
    blocks = [(np.zeros(0, int), np.zeros(0, int), np.zeros(0))]
    for cones in program._cones:
        own = y[cones.rows]
        on_face: Any = np.where(cones.signed, own >= 0, own == 0).all(axis=1) | (
            cones.kind == "zero"
        )
        rows = cones.rows[on_face].ravel()
        blocks.append((rows, rows, (free if cones.kind == "zero" else y)[rows]))
        if on_face.all():
            continue
        cones, own = cones.among(~on_face), own[~on_face]
        if cones.kind == "power":
            entries = _power_ellipsoid(cones, own)
        elif cones.kind == "exponential":
            entries = _exponential_ellipsoid(own)
        elif cones.kind == "semidefinite":
            entries = _semidefinite_ellipsoid(cones, own)
        else:
            entries = Entries(np.zeros(1, int), np.zeros(1, int), np.nan * own)
        blocks.append((cones.rows[:, entries.rows], cones.rows[:, entries.columns], entries.values))
    rows, columns, values = (np.concatenate(part, axis=None) for part in zip(*blocks, strict=True))
    result = sparse.csr_array((values, (rows, columns)), (len(y), len(y)))
    result.eliminate_zeros()
    return result


def longest_move(program: ConeProgram, u: Array) -> float:
    """The largest length of a cone's part of `u`. Equalities do not count."""
    curbed = (cones for cones in program._cones if cones.kind != "zero")
    return float(np.max([0, *(np.linalg.norm(u[cones.rows], axis=1).max() for cones in curbed)]))
