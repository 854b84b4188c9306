"""Whether a point is inside its cones, and how far multipliers can move within the dual cones.

The functions on `Cones` take the entries of those cones, of shape (cones, size). The others take
one entry for each row of the program. `baselines.problems.cones` defines the cones.

"The allowances for rounding" in docs/cone-programs.md derives each allowance.
"""

from functools import singledispatch
from typing import NamedTuple

import numpy as np
from scipy import sparse

from baselines.problems.base import Array, Sparse
from baselines.problems.cones import (
    Cones,
    Exponential,
    Nonnegative,
    Power,
    Semidefinite,
    Zero,
    triangle,
)
from baselines.problems.programs import ConeProgram
from certify.bounds.rounding import EPS, relative_error

RADIUS = 0.25
"""Multipliers `y + W u` stay in a dual cone while that cone's part of `u` is at most this long."""
_SMALLEST, _LARGEST = 1e-140, 1e140
"""Between these, no product of two entries underflows or overflows."""


def _in_range(sizes: Array) -> Array:
    """NaN for whatever is not clearly positive. Every test below fails on that."""
    return np.where((sizes > _SMALLEST) & (sizes < _LARGEST), sizes, np.nan)


class PowerMargin(NamedTuple):
    """How far a point is inside a power cone."""

    mean: Array
    """`G = u^a v^(1 - a)`."""
    margin: Array
    """At most `1 - (norm(z) / G)^2`."""


def power_margin(cones: Power, point: Array, error: Array, *, dual: bool) -> PowerMargin:
    """The margin that holds on the whole box `point +- error`.

    The dual cone is the same with `u / a` and `v / (1 - a)` in place of `u` and `v`.
    """
    (u, v), a = _in_range(point[:, :2] - error[:, :2]).T, cones.exponent
    mean = (u / a) ** a * (v / (1 - a)) ** (1 - a) if dual else u**a * v ** (1 - a)
    ratios = (np.abs(point[:, 2:]) + error[:, 2:]) / mean[:, None]
    # Near the boundary the squares add up to about 1. Each is within 24 EPS of its exact value, and
    # their sum adds one EPS for each. The exponents `a` and `1 - a` are the model's only within
    # 2 EPS, which changes the mean by that times the logarithms, and the square doubles it.
    logarithms = np.abs(np.log(u)) + np.abs(np.log(v))
    rounding = relative_error(point.shape[1], 8) + 4 * EPS * logarithms * (a != 0.5)
    return PowerMargin(mean, 1 - np.vecdot(ratios, ratios) - rounding)


def exponential_margin(point: Array, error: Array) -> Array:
    """At most `y log(z / y) - x` on the whole box. That is concave in `y`, so its ends suffice."""
    x, z = point[:, 0] + error[:, 0], _in_range(point[:, 2] - error[:, 2])
    y = _in_range(point[:, 1] + [[-1], [1]] * error[:, 1])
    terms = y * np.log(z / y)
    # Rounding `z / y` shifts the logarithm by an EPS or two, which `y` multiplies. Every other
    # step is off by as little of its own result.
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
    # An eigenvalue moves by no more than the norm of a change (Weyl). LAPACK's own change is a
    # multiple of the largest. Scaling moves each entry, of size 2 at most, by under 4 EPS of it.
    rounding = relative_error(order) * values[:, -1] + 8 * order * EPS
    values = values - (rounding + np.linalg.norm(error / scale, axis=(1, 2)))[:, None]
    return root[:, :, None] * vectors * np.sqrt(_in_range(values))[:, None]


@singledispatch
def inside(cones: Cones, point: Array, error: Array) -> Array:
    """For each cone, whether the whole box `point +- error` lies in its interior, if it has one."""
    return np.zeros(len(point), bool)


@inside.register
def _inside_nonnegative(cones: Nonnegative, point: Array, error: Array) -> Array:
    return point[:, 0] > error[:, 0]


@inside.register
def _inside_power(cones: Power, point: Array, error: Array) -> Array:
    return power_margin(cones, point, error, dual=False).margin > 0


@inside.register
def _inside_exponential(cones: Exponential, point: Array, error: Array) -> Array:
    return exponential_margin(point, error) > 0


@inside.register
def _inside_semidefinite(cones: Semidefinite, point: Array, error: Array) -> Array:
    factor = semidefinite_factor(cones.matrices(point), cones.matrices(error))
    return np.isfinite(factor.sum(axis=(1, 2)))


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


@singledispatch
def _axes(cones: Cones, y: Array) -> Entries:
    """The blocks of `W` for multipliers that are on no face. Those of a linear cone are outside."""
    return Entries(np.zeros(1, int), np.zeros(1, int), np.nan * y)


@_axes.register
def _power_ellipsoid(cones: Power, y: Array) -> Entries:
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


@_axes.register
def _exponential_ellipsoid(cones: Exponential, y: Array) -> Entries:
    """Its axes: the ray through `y`; `v` alone by the margin; a tangent by the margin's root."""
    margin = _in_range(exponential_margin(*as_primal_exponential(y)))
    tangent = np.sqrt(np.minimum(margin / -y[:, 0], 1))
    values = np.column_stack([y, margin, tangent * y[:, 0], tangent * y[:, 2]])
    return Entries(np.array([0, 1, 2, 1, 1, 2]), np.array([0, 0, 0, 1, 2, 2]), values)


@_axes.register
def _semidefinite_ellipsoid(cones: Semidefinite, y: Array) -> Entries:
    """`U -> L U L'`, where `Y >= L L'`."""
    matrix, (i, j) = cones.matrices(y, dual=True), triangle(cones.order)
    factor = semidefinite_factor(matrix, 0 * matrix)
    first, second = factor[:, i], factor[:, j]
    values = first[:, :, i] * second[:, :, j] + first[:, :, j] * second[:, :, i]
    values *= np.where(cones.signed, 1, 2)[:, None] * np.where(cones.signed, 0.5, 1)
    rows, columns = np.indices(values.shape[1:]).reshape(2, -1)
    return Entries(rows, columns, values.reshape(len(y), -1))


def ellipsoid(program: ConeProgram, y: Array, free: Array) -> Sparse:
    """A sparse, block-diagonal `W` for which `RADIUS` holds.

    Its block is NaN for a cone whose multipliers are not shown to be in the dual cone. Those of
    equalities are free, and move in units of `free`. Multipliers that only weigh a cone's signed
    rows are on a face of the dual cone, and move along it. The margins' allowances for rounding
    also pay for the rounding of `W`.
    """
    blocks = [(np.zeros(0, int), np.zeros(0, int), np.zeros(0))]
    for cones in program._cones:
        own, equal = y[cones.rows], isinstance(cones, Zero)
        on_face = np.asarray(np.where(cones.signed, own >= 0, own == 0).all(axis=1) | equal)
        rows = cones.rows[on_face].ravel()
        blocks.append((rows, rows, (free if equal else y)[rows]))
        if on_face.all():
            continue
        cones = cones.among(~on_face)
        entries = _axes(cones, own[~on_face])
        blocks.append((cones.rows[:, entries.rows], cones.rows[:, entries.columns], entries.values))
    rows, columns, values = (np.concatenate(part, axis=None) for part in zip(*blocks, strict=True))
    result = sparse.csr_array((values, (rows, columns)), (len(y), len(y)))
    result.eliminate_zeros()
    return result


def longest_move(program: ConeProgram, u: Array) -> float:
    """The largest length of a cone's part of `u`. Equalities do not count."""
    curbed = (cones for cones in program._cones if cones.has_interior)
    return float(np.max([0, *(np.linalg.norm(u[cones.rows], axis=1).max() for cones in curbed)]))
