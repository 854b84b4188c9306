"""CVXPY's own values of its atoms, without a change to any variable."""

import copy

import cvxpy as cp
import numpy as np
from scipy import sparse

from baselines.problems.base import Array, Sparse
from certify._models.graph import dense

_NAMES = {"Pnorm": "norm", "Power": "power", "GeoMean": "geo_mean", "QuadForm": "quad_form"}


def function_name(atom: object) -> str:
    """About what the user typed."""
    name = type(atom).__name__.removesuffix("Approx")
    return _NAMES.get(name, name)


def in_double(value: Array | Sparse | complex) -> Array | Sparse:
    """A copy in double precision, which is sparse only if it is a sparse matrix."""
    kind = complex if np.iscomplexobj(value) else float
    if sparse.issparse(value) and np.ndim(value) == 2:
        return sparse.csr_array(value, dtype=kind, copy=True)
    return np.array(dense(value), kind)


def numeric(atom: cp.Expression, values: list[Array | Sparse]) -> Array | Sparse:
    """The atom at these values, but with the exponents that the user gave."""
    name = type(atom).__name__
    if atom.size == 0:
        return np.zeros(atom.shape)
    if name == "tr_inv":  # CVXPY's drops the imaginary part
        matrix = dense(values[0])
        return np.asarray(2 * np.trace(np.linalg.inv(matrix + matrix.conj().T)).real)
    unit = np.ones(())
    if name == "GeoMeanApprox":
        atom = copy.copy(atom)
        atom.w = np.divide(atom.p, np.sum(atom.p))
    elif function_name(atom) == "norm":  # a high power of its entries would leave the doubles
        atom = copy.copy(atom)
        atom.p, sizes = atom.original_p, np.abs(dense(values[0]))
        extreme = (
            (np.max if atom.p > 0 else np.min)(sizes, atom.axis, keepdims=True) if sizes.size else 0
        )
        scale = np.ldexp(1.0, np.frexp(extreme)[1] - 1)
        values, unit = [dense(values[0]) / scale], np.reshape(scale, atom.shape)
    # These keep a large matrix sparse.
    keep_sparse = name in ("MulExpression", "NegExpression")
    value = in_double(atom.numeric([own if keep_sparse else dense(own) for own in values]))
    if sparse.issparse(value) and value.shape == atom.shape:
        return value
    value = dense(value)
    fits = value.size == atom.size
    return np.asarray((value.reshape(atom.shape) if fits else value + np.zeros(atom.shape)) * unit)
