"""A user's model as frozen, plain data: its variables, a list of operations, and its constraints.

An operation has its meaning in three tables: `evaluation.evaluator`, `lowering.lower` and
`certify._proofs.graphs`. One that reduces an array works along the last axis.
"""

import functools
from dataclasses import dataclass
from enum import StrEnum
from typing import NamedTuple

import numpy as np
from scipy import sparse

from baselines.problems.base import Array, Sparse
from baselines.problems.programs import Layout

Shape = tuple[int, ...]
NO_DATA = np.zeros(0)

NOISE = 4 * float(np.finfo(float).eps)
"""A real or imaginary part below this share of its own number is that number's rounding. One
complex product, such as `h * h.conj()`, leaves no more."""
ASYMMETRY = 1e-12
"""The share by which a computed Hermitian matrix may miss being so. It is the rounding of an
inverse whose condition number is some thousands."""


class Operation(StrEnum):
    """What a node computes from its arguments `x`, `y`, ... and its `data`."""

    VARIABLE = "variable"  # the one whose number is `data`
    CONSTANT = "constant"  # `data`, which may be sparse
    TAKE = "take"  # `[0, *x.flat, *y.flat, ...][data]`
    ADD = "add"
    DIFFERENCE = "difference"  # `x - y`: the slack of a comparison
    NEGATIVE = "negative"
    CONJUGATE = "conjugate"
    REAL = "real"
    IMAG = "imag"
    SUM = "sum"
    CUMSUM = "cumsum"
    MULTIPLY = "multiply"
    DIVIDE = "divide"
    MATMUL = "matmul"

    ABS = "abs"
    EXP = "exp"
    LOG = "log"
    LOG1P = "log1p"
    XEXP = "xexp"  # `x exp(x)`, for `x >= 0`
    POWER = "power"  # `x^data`, for `x >= 0`
    HUBER = "huber"  # `x^2` up to `abs(x) = data`, and its tangents beyond
    REL_ENTR = "rel_entr"  # `x log(x / y)`
    EVEN_POWER = "even_power"  # `abs(x)^data`
    ONE_MINUS = "one_minus"  # `1 - x`, in a geometric program

    MAX = "max"
    MIN = "min"
    CUMMAX = "cummax"
    DOTSORT = "dotsort"  # `sort(x) @ data`, for ascending `data`
    NORM = "norm"  # `sum(abs(x)^data)^(1 / data)`, and for `data < 1` only with `x >= 0`
    SQUARES_OVER = "squares_over"  # `sum(abs(x)^2) / y`
    LOG_SUM_EXP = "log_sum_exp"
    GEO_MEAN = "geo_mean"  # `prod(x^(data / sum(data)))`, for positive `data`
    MONOMIAL = "monomial"  # `prod(x^data)`, in a geometric program

    QUAD_FORM = "quad_form"  # `real(x^H y x)`, for a constant `y` that is about `+-data^H data`
    LOG_DET = "log_det"  # this and the next two take the Hermitian part of their matrix
    MATRIX_FRAC = "matrix_frac"  # `trace(x^H y^-1 x)`
    EIGENVALUES = "eigenvalues"  # the sum of the `data` largest; a fraction weighs the next one
    SIGMA_MAX = "sigma_max"
    NUCLEAR_NORM = "nuclear_norm"
    PERRON_ROOT = "perron_root"  # in a geometric program
    RESOLVENT = "resolvent"  # `(I - x)^-1`, in a geometric program

    SCALED = "scaled"  # `x / y`: a variable as the function inside a perspective sees it
    PERSPECTIVE = "perspective"  # `x y`, where `y` begins at the node `data`


KEEP_COMPLEX = {
    Operation.TAKE,
    Operation.ADD,
    Operation.DIFFERENCE,
    Operation.NEGATIVE,
    Operation.CONJUGATE,
    Operation.SUM,
    Operation.CUMSUM,
    Operation.MULTIPLY,
    Operation.DIVIDE,
    Operation.MATMUL,
    Operation.SCALED,
}
"""The operations whose value is complex if an argument is."""
TAKE_COMPLEX = KEEP_COMPLEX | {
    Operation.REAL,
    Operation.IMAG,
    Operation.ABS,
    Operation.NORM,
    Operation.SQUARES_OVER,
    Operation.QUAD_FORM,
    Operation.LOG_DET,
    Operation.MATRIX_FRAC,
    Operation.EIGENVALUES,
    Operation.SIGMA_MAX,
    Operation.NUCLEAR_NORM,
    Operation.PERSPECTIVE,
}
"""Those that take complex arguments at all."""
OF_DEGREE_ONE = {
    *(Operation.ABS, Operation.REL_ENTR, Operation.MAX, Operation.MIN, Operation.CUMMAX),
    *(Operation.DOTSORT, Operation.NORM, Operation.SQUARES_OVER, Operation.GEO_MEAN),
    *(Operation.MATRIX_FRAC, Operation.EIGENVALUES, Operation.SIGMA_MAX, Operation.NUCLEAR_NORM),
}
"""The nonlinear functions with `f(s x) = s f(x)`, for all their arguments together."""


class Relation(StrEnum):
    """What a condition asks of its node. The values are saved."""

    ZERO = "zero"
    NONNEGATIVE = "nonnegative"
    SEMIDEFINITE = "semidefinite"  # the Hermitian part of each matrix
    HERMITIAN = "hermitian"
    POWER = "power"  # along the last axis, the entries of a power cone
    EXPONENTIAL = "exponential"  # and those of an exponential one


class Node(NamedTuple):
    """One operation. Its arguments are the numbers of earlier nodes, and they broadcast."""

    operation: Operation
    arguments: tuple[int, ...]
    shape: Shape
    data: Array | Sparse = NO_DATA
    name: str = ""
    """What the user wrote, and where, such as "log1p in the objective"."""
    error: Array = NO_DATA
    """Of a constant that was computed from others, if that rounded: at least its distance from the
    exact result, in each part."""


class Condition(NamedTuple):
    """A constraint, a variable's attribute, or the domain of a function."""

    relation: Relation
    node: int
    name: str
    exponent: Array = np.array(0.5)
    """Of power cones."""
    function: int | None = None
    """The node whose domain it is."""


@dataclass(frozen=True, eq=False)
class Graph:
    """A whole model. A point of it is a vector `x` of its variables' free, real entries."""

    variables: tuple[Layout, ...]
    nodes: tuple[Node, ...]
    objective: int
    constraints: tuple[Condition, ...]
    maximise: bool = False
    geometric: bool = False
    """Whether every quantity in it is positive, and it is convex in their logarithms."""

    @functools.cached_property
    def perspectives(self) -> list[tuple[int, ...]]:
        """For each node, the perspectives whose function it is part of, the outermost first."""
        within: list[tuple[int, ...]] = [()] * len(self.nodes)
        for number, node in enumerate(self.nodes):
            if node.operation == Operation.PERSPECTIVE:
                for inner in range(int(node.data), number):
                    within[inner] = (number, *within[inner])
        return within

    def scales(self, number: int) -> tuple[int, ...]:
        """The nodes of those perspectives' scales. A condition there is multiplied by them."""
        return tuple(self.nodes[own].arguments[0] for own in self.perspectives[number])

    def scale_of_limit(self, number: int) -> int | None:
        """The scale at whose zero this node has a limit in place of its value, without constants.

        It is that of the innermost perspective around it, or for a perspective, its own.
        """
        node = self.nodes[number]
        if node.operation == Operation.PERSPECTIVE:
            return node.arguments[0]
        within = self.perspectives[number] and node.operation != Operation.CONSTANT
        return self.scales(number)[-1] if within else None

    @functools.cached_property
    def size(self) -> int:
        """The length of a point."""
        return max((int(own.columns.max(initial=-1)) + 1 for own in self.variables), default=0)

    @functools.cached_property
    def conditions(self) -> tuple[Condition, ...]:
        """The constraints, and then the closed parts of the functions' domains.

        An open domain, such as that of a logarithm, has no tolerance: outside, there is no value.
        """
        domains = (
            Condition(
                relation,
                node.arguments[place],
                f"the domain of {node.name}",
                function=number,
            )
            for number, node in enumerate(self.nodes)
            for relation, place in _domain(node)
        )
        return (*self.constraints, *domains)


def _domain(node: Node) -> list[tuple[Relation, int]]:
    """What it asks of its arguments, each by its place."""
    match node.operation:
        case Operation.XEXP | Operation.GEO_MEAN | Operation.POWER | Operation.PERSPECTIVE:
            return [(Relation.NONNEGATIVE, 0)]
        case Operation.NORM if node.data < 1:
            return [(Relation.NONNEGATIVE, 0)]
        case Operation.REL_ENTR:
            return [(Relation.NONNEGATIVE, 0), (Relation.NONNEGATIVE, 1)]
        case Operation.SQUARES_OVER:
            return [(Relation.NONNEGATIVE, 1)]
        case Operation.EIGENVALUES:
            return [(Relation.HERMITIAN, 0)]
        case Operation.MATRIX_FRAC:
            return [(Relation.HERMITIAN, 1)]
    return []


def dense(value: Array | Sparse) -> Array:
    """An array that may be sparse, as an ordinary one."""
    return np.asarray(value.toarray() if sparse.issparse(value) else value)  # type: ignore[union-attr]


def product_terms(left: Array, right: Array) -> tuple[Array, Array]:
    """Two arrays whose product, summed over the last axis, is `left @ right` up to its shape."""
    left = left[None] if left.ndim == 1 else left
    right = right[:, None] if right.ndim == 1 else right
    return left[..., :, None, :], right.mT[..., None, :, :]


def parts(array: Array | Sparse) -> Array:
    """The sizes of the real and the imaginary parts, as one complex array. A real one stays so."""
    if array.dtype.kind != "c":
        return abs(array)
    if hasattr(array, "nnz"):
        return abs(array.real) + 1j * abs(array.imag)
    return np.abs(array.ravel().view(float)).view(complex).reshape(array.shape)
