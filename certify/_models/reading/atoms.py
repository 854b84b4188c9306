"""CVXPY's atoms as operations of the graph.

Each rule takes the writer, the atom and its arguments. Its result has the atom's entries in their
order, in any shape.
"""

from collections.abc import Callable

import cvxpy as cp
import numpy as np

from baselines.problems.base import Array
from baselines.problems.errors import NotApplicableError
from certify._models.graph import NO_DATA, Operation, dense, product_terms
from certify._models.lowering.quadratic import quadratic_factor
from certify._models.reading import private
from certify._models.reading.numeric import in_double
from certify._models.reading.writer import Ref, Writer, merged

Rule = Callable[..., Ref]
_REARRANGING = (
    *("index", "special_index", "transpose", "reshape", "Promote", "broadcast_to"),
    *("Hstack", "Vstack", "Concatenate", "diag_vec", "diag_mat", "upper_tri"),
    *(f"{n}_wrap" for n in ("psd", "nsd", "symmetric", "hermitian", "skew_symmetric")),
    *("nonneg_wrap", "nonpos_wrap"),
)
"""These only move entries about, and their own `numeric` says where."""


def value_of(constant: cp.Expression) -> Array:
    """Of a constant that an atom or a constraint holds beside its arguments."""
    return dense(in_double(constant.value))


def _entrywise(operation: Operation) -> Rule:
    return lambda graph, _, *arguments: graph.entrywise(operation, *arguments)


def _reducing(operation: Operation) -> Rule:
    return lambda graph, atom, x: graph.reduced(operation, graph.along(x, atom.axis))


def _across(operation: Operation) -> Rule:
    return lambda graph, _, *arguments: graph.reduced(operation, graph.stacked(*arguments))


def _of_sizes(operation: Operation) -> Rule:
    return lambda graph, atom, x: _reducing(operation)(
        graph, atom, graph.entrywise(Operation.ABS, x)
    )


def _whole(operation: Operation) -> Rule:
    return lambda graph, atom, x: graph.node(operation, atom.shape, x)


def _running(step: Callable[[Writer, Ref], Ref]) -> Rule:
    """For a function that runs along one axis, from its form for the last one."""

    def rule(graph: Writer, atom: cp.Expression, x: Ref) -> Ref:
        result = step(graph, graph.along(x, atom.axis if graph.shape(x) else None))
        return graph.arranged(lambda own: np.moveaxis(own, -1, atom.axis or 0), result)

    return rule


def _running_product(graph: Writer, x: Ref) -> Ref:
    count = graph.shape(x)[-1]
    rows = graph.arranged(lambda own: np.repeat(own[..., None, :], count, axis=-2), x)
    return graph.reduced(Operation.MONOMIAL, rows, data=np.tri(count))


def _matrix_product(graph: Writer, atom: cp.Expression, left: Ref, right: Ref) -> Ref:
    first, second = graph.shape(left), graph.shape(right)
    if () in (first, second):
        return graph.entrywise(Operation.MULTIPLY, left, right)
    batch = np.broadcast_shapes(first[:-2], second[:-2])
    shape = (*batch, *first[-2:-1], *(second[-1:] if len(second) > 1 else ()))
    return graph.node(Operation.MATMUL, shape, left, right)


def _kron(graph: Writer, atom: cp.Expression, left: Ref, right: Ref) -> Ref:
    first, second = (np.ones(graph.shape(own), int) for own in (left, right))
    left = graph.arranged(lambda own: np.kron(own, second), left)
    right = graph.arranged(lambda own: np.kron(first, own), right)
    return graph.entrywise(Operation.MULTIPLY, left, right)


def _convolution(graph: Writer, atom: cp.Expression, *factors: Ref) -> Ref:
    """The shifts of the longer factor, as the columns of a matrix, times the shorter."""
    short, long = sorted((graph.reshaped(own, -1) for own in factors), key=graph.shape)
    (count,) = graph.shape(short)

    def shifts(own: Array) -> Array:
        return np.lib.stride_tricks.sliding_window_view(np.pad(own, count - 1), count)[:, ::-1]

    return _matrix_product(graph, atom, graph.arranged(shifts, long), short)


def _power(graph: Writer, atom: cp.Expression, x: Ref) -> Ref:
    """CVXPY lets `x` be negative in `x^2`, `x^4`, `x^8`..., and with `approx=False` in any even."""
    p = float(atom.p.value)
    if p in (0, 1):
        return x if p else np.ones(atom.shape)
    even = p > 1 and (p % 2 == 0 if type(atom).__name__ == "Power" else np.log2(p) % 1 == 0)
    return graph.entrywise(Operation.EVEN_POWER if even else Operation.POWER, x, data=p)


def _kl_div(graph: Writer, atom: cp.Expression, x: Ref, y: Ref) -> Ref:
    entropy = graph.entrywise(Operation.REL_ENTR, x, y)
    return graph.entrywise(Operation.ADD, entropy, graph.entrywise(Operation.NEGATIVE, x), y)


def _geo_mean(graph: Writer, atom: cp.Expression, x: Ref) -> Ref:
    """CVXPY counts the entries by columns."""
    axes = range(len(graph.shape(x))) if atom.axis is None else np.atleast_1d(atom.axis).tolist()
    kept = private.weighted_entries(atom)
    terms = graph.arranged(lambda own: merged(own, tuple(axes)[::-1])[..., kept], x)
    return graph.reduced(Operation.GEO_MEAN, terms, data=np.array(atom.p, float))


def _sum_largest(graph: Writer, atom: cp.Expression, x: Ref) -> Ref:
    x = graph.along(x, atom.axis)
    weights = np.clip(float(atom.k) - np.arange(graph.shape(x)[-1])[::-1], 0, 1)
    return graph.reduced(Operation.DOTSORT, x, data=weights)


def _dotsort(graph: Writer, atom: cp.Expression, x: Ref, weights: Ref) -> Ref:
    if isinstance(weights, int):
        raise NotApplicableError(f"The weights of {graph.name} are not constant.")
    x, given = graph.along(x, None), dense(weights).ravel()
    padded = np.pad(given, (0, graph.shape(x)[-1] - given.size))
    return graph.reduced(Operation.DOTSORT, x, data=np.sort(padded))


def _product(graph: Writer, atom: cp.Expression, x: Ref) -> Ref:
    x = graph.along(x, atom.axis)
    return graph.reduced(Operation.MONOMIAL, x, data=np.ones(graph.shape(x)[-1]))


def _monomials(graph: Writer, atom: cp.Expression, x: Ref) -> Ref:
    exponents, _ = product_terms(matrix := value_of(atom.A), np.empty(graph.shape(x)))
    rows = graph.arranged(lambda own: np.broadcast_arrays(*product_terms(matrix, own))[1], x)
    return graph.reduced(Operation.MONOMIAL, rows, data=exponents)


def _trace_of_inverse(graph: Writer, atom: cp.Expression, x: Ref) -> Ref:
    """Of the Hermitian part, as in CVXPY's cones."""
    adjoint = graph.entrywise(Operation.CONJUGATE, graph.arranged(np.transpose, x))
    twice = graph.entrywise(Operation.ADD, x, adjoint)
    part = graph.entrywise(Operation.MULTIPLY, twice, np.array(0.5))
    return graph.node(Operation.MATRIX_FRAC, (), np.eye(graph.shape(x)[0]), part)


def _quadratic_form(graph: Writer, atom: cp.Expression, x: Ref, matrix: Ref) -> Ref:
    """The graph keeps the factor, since another processor could find other eigenvectors."""
    factor = (
        NO_DATA if graph.geometric or isinstance(matrix, int) else quadratic_factor(dense(matrix))
    )
    return graph.node(Operation.QUAD_FORM, (), graph.reshaped(x, -1), matrix, data=factor)


def _eigenvalues(graph: Writer, x: Ref, count: float) -> Ref:
    return graph.node(Operation.EIGENVALUES, graph.shape(x)[:-2], x, data=float(count))


def _norm(graph: Writer, atom: cp.Expression, x: Ref) -> Ref:
    order, x = float(atom.original_p), graph.along(x, atom.axis)
    return graph.reduced(Operation.NORM, x if order > 1 else graph.real(x), data=order)


ATOMS: dict[str, Rule] = {
    **dict.fromkeys(
        _REARRANGING, lambda graph, atom, *x: graph.arranged(lambda *own: atom.numeric(own), *x)
    ),
    "AddExpression": _entrywise(Operation.ADD),
    "NegExpression": _entrywise(Operation.NEGATIVE),
    "conj": _entrywise(Operation.CONJUGATE),
    "real": _entrywise(Operation.REAL),
    "imag": _entrywise(Operation.IMAG),
    "multiply": _entrywise(Operation.MULTIPLY),
    "DivExpression": _entrywise(Operation.DIVIDE),
    "MulExpression": _matrix_product,
    "kron": _kron,
    **dict.fromkeys(("conv", "convolve"), _convolution),
    "Sum": _reducing(Operation.SUM),
    "Trace": lambda graph, _, x: graph.reduced(
        Operation.SUM, graph.arranged(np.linalg.diagonal, x)
    ),
    "cumsum": _running(lambda graph, x: graph.entrywise(Operation.CUMSUM, x)),
    "abs": _entrywise(Operation.ABS),
    "exp": _entrywise(Operation.EXP),
    "log": _entrywise(Operation.LOG),
    "log1p": _entrywise(Operation.LOG1P),
    "xexp": _entrywise(Operation.XEXP),
    "rel_entr": _entrywise(Operation.REL_ENTR),
    "entr": lambda graph, _, x: graph.entrywise(
        Operation.NEGATIVE, graph.entrywise(Operation.REL_ENTR, x, np.ones(()))
    ),
    "kl_div": _kl_div,
    "logistic": lambda graph, _, x: graph.reduced(
        Operation.LOG_SUM_EXP, graph.stacked(x, np.zeros(()))
    ),
    "huber": lambda graph, atom, x: graph.entrywise(
        Operation.HUBER, x, data=value_of(atom.M).item()
    ),
    **dict.fromkeys(("Power", "PowerApprox"), _power),
    "maximum": _across(Operation.MAX),
    "minimum": _across(Operation.MIN),
    "max": _reducing(Operation.MAX),
    "min": _reducing(Operation.MIN),
    "cummax": _running(lambda graph, x: graph.entrywise(Operation.CUMMAX, x)),
    "norm1": _of_sizes(Operation.SUM),
    "norm_inf": _of_sizes(Operation.MAX),
    **dict.fromkeys(("Pnorm", "PnormApprox"), _norm),
    "quad_over_lin": lambda graph, atom, x, y: graph.reduced(
        Operation.SQUARES_OVER, graph.along(x, atom.axis), graph.real(graph.reshaped(y))
    ),
    "log_sum_exp": _reducing(Operation.LOG_SUM_EXP),
    **dict.fromkeys(("GeoMean", "GeoMeanApprox"), _geo_mean),
    "sum_largest": _sum_largest,
    "dotsort": _dotsort,
    "QuadForm": _quadratic_form,
    "log_det": lambda graph, _, x: graph.node(Operation.LOG_DET, (), x),
    "MatrixFrac": lambda graph, _, x, y: graph.node(
        Operation.MATRIX_FRAC, (), graph.reshaped(x, graph.shape(y)[0], -1), y
    ),
    "tr_inv": _trace_of_inverse,
    "lambda_max": lambda graph, _, x: _eigenvalues(graph, x, 1),
    "lambda_sum_largest": lambda graph, atom, x: _eigenvalues(graph, x, atom.k),
    "sigma_max": _whole(Operation.SIGMA_MAX),
    "normNuc": _whole(Operation.NUCLEAR_NORM),
    "Prod": _product,
    "cumprod": _running(_running_product),
    "gmatmul": _monomials,
    "one_minus_pos": _entrywise(Operation.ONE_MINUS),
    "pf_eigenvalue": _whole(Operation.PERRON_ROOT),
    "eye_minus_inv": _whole(Operation.RESOLVENT),
}
"""By the name of the atom's class."""
