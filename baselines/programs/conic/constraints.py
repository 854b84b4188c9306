"""CVXPY's constraints as cones, and the way from the cones' multipliers to their dual values."""

from collections.abc import Callable
from typing import Any

import numpy as np

from baselines.problems.base import Array
from baselines.programs.conic.affine import Affine, dense
from baselines.programs.conic.atoms import geometric_mean
from baselines.programs.conic.builder import Builder
from baselines.solving.linalg import hermitian_part

Duals = Callable[[Array], list[Array]]
"""From the multipliers of all rows to the values of a constraint's `dual_variables`."""


def _inequality(program: Builder, slack: Affine) -> Duals:
    rows = program.nonnegative(slack)
    return lambda y: [y[rows]]


def _equality(program: Builder, slack: Affine) -> Duals:
    """Of a Hermitian matrix, the lower triangle only repeats the upper one, up to rounding."""
    square = len(slack.shape) > 1 and slack.shape[-1] == slack.shape[-2] > 1
    if mirrored := square and program.is_mirrored(slack).all():
        slack = (slack + slack.adjoint()) * (np.triu(np.ones(slack.shape)) / 2)
    real, imag = program.parts_of(slack)
    first, second = program.zero(real), program.zero(imag) if slack.is_complex else None

    def duals(y: Array) -> list[Array]:
        own = y[first] if second is None else y[first] + 1j * y[second]
        return [hermitian_part(np.triu(own)) if mirrored else own]

    return duals


def _semidefinite(program: Builder, _: Any, matrix: Affine) -> Duals:
    rows, order = program.semidefinite(matrix), matrix.shape[-1]

    def duals(y: Array) -> list[Array]:
        size = int(np.sqrt(2 * rows.shape[-1]))
        upper = np.zeros((*rows.shape[:-1], size, size))
        upper[..., *np.triu_indices(size)] = y[rows]
        full = (upper + upper.mT) / 2
        if size == order:
            return [full]
        top, bottom = full[..., :order, :], full[..., order:, :]
        real, imag = top[..., :order] + bottom[..., order:], bottom[..., :order] - top[..., order:]
        return [real + 1j * imag]

    return duals


def _second_order(program: Builder, constraint: Any, t: Affine, x: Affine) -> Duals:
    vectors = x.along(constraint.axis if x.shape else None).reshape(t.size, -1)
    rows = program.second_order(t, t, vectors)

    def duals(y: Array) -> list[Array]:
        real, imag = y[rows[:, 2 : 2 + vectors.shape[1]]], y[rows[:, 2 + vectors.shape[1] :]]
        own = real + 1j * imag if imag.size else real
        return [y[rows[:, :2]].sum(axis=1), (own if constraint.axis else own.T).reshape(x.shape)]

    return duals


def _triples(rows: Array) -> Duals:
    return lambda y: list(np.moveaxis(y[rows], -1, 0))


def _general_power(program: Builder, constraint: Any, w: Affine, z: Affine) -> Duals:
    """Each entry of `w` gets an unknown below it, so that its multiplier has a row of its own."""
    below = program.unknown(w.shape, lambda w: w, w)
    rows = program.nonnegative(w - below)
    weights = np.moveaxis(dense(constraint.alpha.value), constraint.axis, -1)
    mean = geometric_mean(program, below.along(constraint.axis), weights)
    under, over = program.nonnegative(mean + z), program.nonnegative(mean - z)
    return lambda y: [y[rows], y[under] - y[over]]


def _power(program: Builder, constraint: Any, x: Affine, y: Affine, z: Affine) -> Duals:
    return _triples(program.power(x, y, z, dense(constraint.alpha.value).reshape(x.shape)))


CONSTRAINTS: dict[str, Callable[..., Duals]] = {
    "Inequality": lambda program, _, left, right: _inequality(program, right - left),
    "NonNeg": lambda program, _, x: _inequality(program, x),
    "NonPos": lambda program, _, x: _inequality(program, -x),
    "Equality": lambda program, _, left, right: _equality(program, right - left),
    "Zero": lambda program, _, x: _equality(program, -x),
    "PSD": _semidefinite,
    "SOC": _second_order,
    "ExpCone": lambda program, _, x, y, z: _triples(program.exponential(x, y, z)),
    "PowCone3D": _power,
    "PowCone3DApprox": _power,
    "PowConeND": _general_power,
}
"""By the name of the constraint's class. Each takes the program, the constraint and its sides."""
