"""The functions of a geometric program: from the logarithms of their arguments to their own."""

from collections.abc import Callable
from typing import Any

import numpy as np

from baselines.problems.base import Array
from baselines.programs.conic.affine import Affine, dense, stack
from baselines.programs.conic.atoms import ORDERING, exp, largest, log, log_sum_exp, mean_terms
from baselines.programs.conic.builder import Builder
from baselines.programs.conic.linear_atoms import REARRANGING, product_terms, rearranged


def _terms(left: Affine, right: Affine) -> Affine:
    """The logarithms of the terms of a matrix product, along the last axis."""
    if () in (left.shape, right.shape):
        return (left + right)[..., None]
    first, second = product_terms(left.places, right.places)
    return left.take(first) + right.take(second)


def _mean(program: Builder, atom: Any, x: Affine) -> Affine:
    terms, weights = mean_terms(atom, x)
    return terms.weighted_sums(terms.places, weights / weights.sum())


def _p_norm(program: Builder, atom: Any, x: Affine) -> Affine:
    p = float(atom.original_p)
    return log_sum_exp(program, x.along(atom.axis) * p) * (1 / p)


def _monomials(program: Builder, atom: Any, x: Affine) -> Affine:
    exponents, places = product_terms(dense(atom.A.value), x.places)
    return x.weighted_sums(places, exponents)


def _running_product(program: Builder, atom: Any, x: Affine) -> Affine:
    places = np.moveaxis(x.places, atom.axis, -1)
    sums = x.weighted_sums(places[..., None, :], np.tri(places.shape[-1]))
    return sums.arranged(np.moveaxis, -1, atom.axis)


def _perron_root(program: Builder, atom: Any, matrix: Affine) -> Affine:
    """The largest ratio of `matrix @ v` to `v`, for a positive `v` whose first entry is 1."""

    def value(logarithms: Array) -> Array:
        values, vectors = np.linalg.eig(np.exp(logarithms))
        vector = np.abs(vectors[:, values.real.argmax()])
        return np.log(vector[1:] / vector[0])

    rest = program.unknown((matrix.shape[0] - 1,), value, matrix)
    vector = stack(0, *(rest[k] for k in range(rest.size)))
    return largest(program, log_sum_exp(program, matrix + vector) - vector)


def _resolvent(program: Builder, atom: Any, matrix: Affine) -> Affine:
    """`Y >= (I - matrix)^-1`, from `Y >= Y @ matrix + I`."""
    eye = np.eye(matrix.shape[0])
    above = program.unknown(eye.shape, lambda x: np.log(np.linalg.inv(eye - np.exp(x))), matrix)
    product = log_sum_exp(program, _terms(above, matrix))
    program.nonnegative((above - product)[eye == 0])
    program.nonnegative(above[eye == 1] - log_sum_exp(program, stack(product[eye == 1], 0)))
    return above


def _quadratic_form(program: Builder, atom: Any, x: Affine, matrix: Affine) -> Affine:
    return log_sum_exp(program, (matrix + x.reshape(-1, 1) + x.reshape(1, -1)).along(None))


GEOMETRIC_ATOMS: dict[str, Callable[..., Affine]] = {
    **dict.fromkeys(REARRANGING, lambda _, atom, *parts: rearranged(atom, *parts)),
    **ORDERING,
    "AddExpression": lambda program, _, *parts: log_sum_exp(program, stack(*parts)),
    "Sum": lambda program, atom, x: log_sum_exp(program, x.along(atom.axis)),
    "norm1": lambda program, atom, x: log_sum_exp(program, x.along(atom.axis)),
    "norm_inf": ORDERING["max"],
    "Trace": lambda program, _, x: log_sum_exp(program, x.arranged(np.diagonal, 0, -2, -1)),
    "MulExpression": lambda program, _, x, y: log_sum_exp(program, _terms(x, y)),
    "multiply": lambda program, _, x, y: x + y,
    "DivExpression": lambda program, _, x, y: x - y,
    "Prod": lambda program, atom, x: x.along(atom.axis).sum(),
    "cumprod": _running_product,
    "gmatmul": _monomials,
    **dict.fromkeys(("Power", "PowerApprox"), lambda _, atom, x: x * float(atom.p.value)),
    **dict.fromkeys(("GeoMean", "GeoMeanApprox"), _mean),
    **dict.fromkeys(("Pnorm", "PnormApprox"), _p_norm),
    "quad_over_lin": lambda program, atom, x, y: log_sum_exp(program, x.along(atom.axis) * 2) - y,
    "QuadForm": _quadratic_form,
    "exp": lambda program, _, x: exp(program, x),
    "log": lambda program, _, x: log(program, x),
    "xexp": lambda program, _, x: x + exp(program, x),
    "one_minus_pos": lambda program, _, x: log(program, 1 - exp(program, x)),
    "pf_eigenvalue": _perron_root,
    "eye_minus_inv": _resolvent,
}
"""As `atoms.ATOMS`."""
