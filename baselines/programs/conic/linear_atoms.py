"""CVXPY's affine functions, applied to affine arrays.

Where it can be done, the function's own `numeric` says what it does, so its meaning is the one
that `expression.value` has.
"""

import functools
import operator
from typing import Any

import numpy as np
from scipy import sparse

from baselines.problems.errors import NotApplicableError
from baselines.programs.conic.affine import Affine, assembled, dense

REARRANGING = frozenset(
    [
        "index",
        "special_index",
        "transpose",
        "reshape",
        "Promote",
        "broadcast_to",
        "Hstack",
        "Vstack",
        "Concatenate",
        "diag_vec",
        "diag_mat",
        "upper_tri",
        "psd_wrap",
        "nsd_wrap",
        "symmetric_wrap",
        "hermitian_wrap",
        "skew_symmetric_wrap",
        "nonneg_wrap",
        "nonpos_wrap",
    ]
)
"""These only move entries about."""


def rearranged(atom: Any, *parts: Any) -> Affine:
    """One of `REARRANGING`."""
    return assembled(atom.numeric, parts)


def _one_factor(atom: Any, parts: tuple[Any, ...]) -> int:
    """Which of a product's factors is not constant."""
    varying = [i for i, part in enumerate(parts) if isinstance(part, Affine)]
    if len(varying) != 1:
        raise NotApplicableError(f"{type(atom).__name__} multiplies two variables in {atom}.")
    return varying[0]


def _probed(atom: Any, *parts: Any) -> Affine:
    """Any function that is linear in its one varying argument, from its value at unit vectors."""
    which = _one_factor(atom, parts)
    own, columns = parts[which], []
    for place in range(own.size):
        values = [*parts[:which], 1.0 * (own.places == place), *parts[which + 1 :]]
        columns.append(sparse.csr_array(dense(atom.numeric(values)).reshape(1, -1)))
    return own.mapped(sparse.vstack(columns).T.tocsr(), atom.shape)


def product_terms(left: Any, right: Any) -> tuple[Any, Any]:
    """Two arrays whose product, summed over the last axis, is `left @ right` up to its shape."""
    left = left[None] if left.ndim == 1 else left
    right = right[:, None] if right.ndim == 1 else right
    return left[..., :, None, :], right.mT[..., None, :, :]


def _matrix_product(atom: Any, *parts: Any) -> Affine:
    if () in (atom.args[0].shape, atom.args[1].shape):
        return _product(atom, *parts)
    which = _one_factor(atom, parts)
    own: Affine = parts[which]
    if sparse.issparse(fixed := parts[1 - which]) and fixed.ndim == 2 and len(own.shape) < 3:
        others = sparse.eye_array(own.size // fixed.shape[1 if which else 0])
        factors = (fixed, others) if which else (others, fixed.T)
        return own.mapped(sparse.kron(*factors, format="csr"), atom.shape)
    terms = product_terms(*(own.places if part is own else dense(part) for part in parts))
    return own.weighted_sums(terms[which], terms[1 - which])


def _product(atom: Any, *parts: Any) -> Affine:
    which = _one_factor(atom, parts)
    return parts[which] * dense(parts[1 - which])


def _quotient(atom: Any, top: Any, bottom: Any) -> Affine:
    if isinstance(bottom, Affine):
        raise NotApplicableError(f"{atom} divides by a variable.")
    return top * (1 / dense(bottom))


LINEAR: dict[str, Any] = {
    **dict.fromkeys(REARRANGING, rearranged),
    **dict.fromkeys(("kron", "conv", "convolve", "cumsum"), _probed),
    "AddExpression": lambda _, *parts: functools.reduce(operator.add, map(Affine.of, parts)),
    "NegExpression": lambda _, x: -x,
    "MulExpression": _matrix_product,
    "multiply": _product,
    "DivExpression": _quotient,
    "Sum": lambda atom, x: x.along(atom.axis).sum(),
    "Trace": lambda _, x: x.weighted_sums(np.diagonal(x.places, 0, -2, -1)),
    "conj": lambda _, x: x.conj(),
}
"""By the name of the atom's class. Each takes the atom and its arguments."""
