"""Write a graph's nodes and conditions down in order, and assemble the cone program."""

from collections import defaultdict
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from baselines.problems.base import Array, Sparse
from baselines.problems.cones import Exponential, Nonnegative, Power, triangle
from baselines.problems.errors import NotApplicableError
from baselines.problems.programs import ConeProgram, Errors
from certify._models.graph import Condition, Graph, Node, Operation, Relation, dense, product_terms
from certify._models.lowering import data
from certify._models.lowering.affine import Affine, Numbers, Terms, added, assembled, mapped, taken
from certify._models.lowering.builder import DEFINING, Builder
from certify._models.lowering.functions import FUNCTIONS, ONE, Rule
from certify._models.lowering.geometric import GEOMETRIC, has_zeros
from certify._models.lowering.lifts import Lift
from certify._models.lowering.matrix_functions import MATRIX_FUNCTIONS
from certify._models.lowering.quadratic import quadratic_form

REVISION = 1
"""Raise it with any change to the program that a graph gets, since saved certificates name it."""


def _running_sum(x: Affine) -> Affine:
    return x.weighted_sums(x.numbers[..., None, :], np.tri(x.shape[-1]))


CONVEX: dict[Operation, Rule] = {
    **FUNCTIONS,
    **MATRIX_FUNCTIONS,
    Operation.TAKE: lambda _, node, *parts: taken(node.data, parts),
    Operation.ADD: lambda _, node, *parts: added(*parts),
    Operation.DIFFERENCE: lambda _, node, x, y: x - y,
    Operation.NEGATIVE: lambda _, node, x: -x,
    Operation.CONJUGATE: lambda _, node, x: x.conj(),
    Operation.REAL: lambda _, node, x: x.real,
    Operation.IMAG: lambda _, node, x: x.imag,
    Operation.SUM: lambda _, node, x: x.sum(),
    Operation.CUMSUM: lambda _, node, x: _running_sum(x),
    Operation.SCALED: lambda _, node, x, scale: x,  # its perspective scales the constants instead
}
WITH_A_CONSTANT = (Operation.MULTIPLY, Operation.DIVIDE, Operation.MATMUL, Operation.QUAD_FORM)


class Form(NamedTuple):
    """A quadratic form: its node, and the first row of its cone."""

    node: int
    row: int


@dataclass(frozen=True, eq=False)
class Lowered:
    """A cone program, and all that `cross_check` needs to compare it with a graph."""

    program: ConeProgram
    lifts: tuple[Lift, ...]
    conditions: tuple[int, ...]
    """For each block of the program, the number of the condition that it states, or `DEFINING`."""
    mirrored: tuple[int, ...] = ()
    """The equalities of Hermitian matrices, whose lower triangles were left out."""
    forms: tuple[Form, ...] = ()
    revision: int = REVISION
    is_derived: bool = True
    """False for one that only a file vouches for."""

    def rows_of(self, condition: int) -> Array:
        """The rows that state a condition, in the shape of their block."""
        place = self.conditions.index(condition)
        before, own = self.program.blocks[:place], self.program.blocks[place]
        first = sum(block.height for block in before)
        return own.cones(first).rows.reshape(*own.shape, own.size)


@np.errstate(all="ignore")
def lower(graph: Graph, allow_large: bool = False) -> Lowered:
    """The cone program of a graph. Each point of the graph lifts to one with its objective."""
    return _Lowering(graph, allow_large).run()


def needs_stating(graph: Graph, condition: Condition) -> bool:
    """Whether it gets rows of its own. Most domains follow from the cones of their functions, and
    all do from the signs in a geometric program."""
    if condition.function is None:
        return True
    node = graph.nodes[condition.function]
    lone_mean = node.operation == Operation.GEO_MEAN and node.data.shape[-1] == 1
    high_power = node.operation == Operation.POWER and bool(node.data > 1)
    is_hermitian = condition.relation == Relation.HERMITIAN
    return not graph.geometric and (lone_mean or high_power or is_hermitian)


class _Lowering:
    def __init__(self, graph: Graph, allow_large: bool) -> None:
        self.graph, self.program = graph, Builder(allow_large, graph.size + 1)
        self.lowered: dict[int, Affine] = {}
        self.mirrored: list[int] = []
        self.forms: list[Form] = []
        self.marks: list[tuple[int, int]] = []
        """How many statements and lifts there were before each node."""
        self.unknowns = Affine.unknowns(1, graph.size)
        self.has_hermitian = any((own.imag < 0).any() for own in graph.variables)

    def run(self) -> Lowered:
        graph, due = self.graph, defaultdict(list)
        for number, own in enumerate(graph.conditions):
            if needs_stating(graph, own):
                due[own.node if own.function is None else own.function].append(number)
        for number, node in enumerate(graph.nodes):
            self.marks.append((len(self.program.statements), len(self.program.lifts)))
            if node.operation != Operation.CONSTANT:
                self.program.name, self.program.condition = node.name, DEFINING
                self.lowered[number] = self._node(number, node).reshape(*node.shape)
            for condition in due[number]:
                self._state(condition)
        program = self._assembled(self._affine(graph.objective).real)
        conditions = tuple(own.condition for own in self.program.statements)
        lifts, forms = tuple(self.program.lifts), tuple(self.forms)
        return Lowered(program, lifts, conditions, tuple(self.mirrored), forms)

    def _numbers(self, number: int) -> Numbers:
        node = self.graph.nodes[number]
        own = data.cleaned(dense(node.data), self.has_hermitian)
        return own._replace(error=own.error + node.error) if node.error.size else own

    def _affine(self, number: int) -> Affine:
        """What stands for the node or, in a geometric program, for its logarithm."""
        if number in self.lowered:
            return self.lowered[number]
        if self.graph.geometric:
            node = self.graph.nodes[number]
            return Affine.of(data.logarithm(dense(node.data), node.error if node.error.size else 0))
        return Affine.of(self._numbers(number))

    def _node(self, number: int, node: Node) -> Affine:
        self.program.require_room(coefficients=int(np.prod(node.shape)))
        if node.operation == Operation.VARIABLE:
            layout = self.graph.variables[int(node.data)]
            return Affine(
                self.unknowns.rows, layout.real, layout.imag if layout.imag.any() else None
            )
        if not self.graph.geometric and node.operation in WITH_A_CONSTANT:
            return self._product(number, node)
        if not self.graph.geometric and node.operation == Operation.PERSPECTIVE:
            return self._perspective(node)
        if (rule := (GEOMETRIC if self.graph.geometric else CONVEX).get(node.operation)) is None:
            raise refusal(node.name)
        arguments = list(map(self._affine, node.arguments))
        computes = node.operation not in (Operation.TAKE, Operation.DIFFERENCE)
        if self.graph.geometric and computes and any(has_zeros(x).any() for x in arguments):
            raise NotApplicableError(
                f"{node.name} takes entries that are zero, as beside the diagonal of diag(x), and "
                "all in a geometric program must be positive. Leave those entries out."
            )
        return rule(self.program, node, *arguments)

    def _product(self, number: int, node: Node) -> Affine:
        left, right = node.arguments
        on_left = right in self.lowered and node.operation in (Operation.MULTIPLY, Operation.MATMUL)
        fixed, x = (left, self._affine(right)) if on_left else (right, self._affine(left))
        if fixed in self.lowered:
            raise NotApplicableError(f"{node.name} multiplies or divides two variables.")
        matrix = self.graph.nodes[fixed].data
        if node.operation == Operation.QUAD_FORM:
            row, own = (
                self.program.height,
                quadratic_form(self.program, x, dense(matrix), node.data),
            )
            self.forms += [Form(number, row)] * (self.program.height > row)
            return own
        if node.operation == Operation.MULTIPLY:
            return x * self._numbers(fixed)
        if node.operation == Operation.DIVIDE:
            return x * data.reciprocal(self._numbers(fixed))
        if sparse.issparse(matrix) and len(x.shape) < 3:
            return _sparse_product(matrix, x, on_left)
        value, error = self._numbers(fixed)
        if on_left:
            (value, entries), (error, _) = (product_terms(own, x.numbers) for own in (value, error))
        else:
            (entries, value), (_, error) = (product_terms(x.numbers, own) for own in (value, error))
        return x.weighted_sums(entries, Numbers(value, error))

    def _perspective(self, node: Node) -> Affine:
        """`s f(x / s)` has the cones of `f`, with every constant in them multiplied by `s`."""
        program, (statements, lifts) = self.program, self.marks[int(node.data)]
        scale, function = (self._affine(number).reshape() for number in node.arguments[:2])

        def homogeneous(array: Affine) -> Affine:
            if array.imag_places is not None:
                return homogeneous(array.real) + homogeneous(array.imag) * 1j
            varying, constants = array.split()
            return varying + scale * constants

        program.statements[statements:] = [
            own._replace(slack=homogeneous(own.slack)) for own in program.statements[statements:]
        ]
        program.lifts[lifts:] = [
            own._replace(
                inputs=tuple(map(homogeneous, own.inputs)), scale=homogeneous(own.scale or ONE)
            )
            for own in program.lifts[lifts:]
        ]
        return homogeneous(function)

    def _state(self, number: int) -> None:
        condition, program = self.graph.conditions[number], self.program
        program.name, program.condition, slack = (
            condition.name,
            number,
            self._affine(condition.node),
        )
        match condition.relation:
            case Relation.NONNEGATIVE:
                # A comparison of constants that agree up to their rounding is no constraint.
                program.nonnegative(
                    slack.only(slack.is_nonzero | ~fixed)
                    if (fixed := slack.is_constant).any()
                    else slack
                )
            case Relation.ZERO:
                if _is_hermitian(slack):  # then its lower triangle only repeats the upper one
                    self.mirrored.append(number)
                    slack = slack.only(np.tri(slack.shape[-1], dtype=bool).T)
                program.zero(slack)
            case Relation.SEMIDEFINITE:
                program.semidefinite(slack)
            case Relation.HERMITIAN:
                if (skew := (slack - slack.adjoint()) * 0.5).is_nonzero.any():
                    program.zero(skew[..., *triangle(slack.shape[-1])])
            case Relation.POWER:
                program.add(Power, slack, condition.exponent)
            case Relation.EXPONENTIAL:
                program.add(Exponential, slack)

    def _assembled(self, objective: Affine) -> ConeProgram:
        graph, statements = self.graph, self.program.statements
        parts = [-objective if graph.maximise else objective, *(own.slack for own in statements)]
        rows = assembled(lambda own: np.concatenate(own, axis=None), parts).compact().rows
        # Row 1 is the cost, and the slacks follow it.
        owners, is_constant, height = rows.owners, rows.columns == 0, self.program.height
        constants, constant_errors = (
            rows.totals(np.where(is_constant, own, 0)) for own in rows[2:]
        )
        # An infinite bound is no constraint. Its row stays, so that the others keep their places.
        is_linear = [own.block.kind == Nonnegative.kind for own in statements]
        idle = np.repeat([False, False, *is_linear], [1, 1, *(s.slack.size for s in statements)])
        idle &= constants == np.inf
        in_cost, in_matrix = (
            ~is_constant & (owners == 1),
            ~is_constant & (owners > 1) & ~idle[owners],
        )
        starts = np.cumsum(np.bincount(owners[in_matrix], minlength=height + 2))[1:]
        columns, width = rows.columns - 1, self.program.width - 1
        matrix, errors = (
            sparse.csr_array((own[in_matrix], columns[in_matrix], starts), (height, width))
            for own in (-rows.values, rows.errors)
        )
        cost, cost_errors = (np.bincount(columns[in_cost], own[in_cost], width) for own in rows[2:])
        return ConeProgram(
            matrix,
            np.where(idle, 1, constants)[2:],
            cost,
            constants[1],
            [own.block for own in statements],
            graph.variables,
            graph.maximise,
            graph.geometric,
            Errors(errors, constant_errors[2:], cost_errors, constant_errors[1]),
        )


def refusal(name: str) -> NotApplicableError:
    """For a function, or a constraint, that has no cones."""
    return NotApplicableError(
        f"{name} has no exact translation into cones here, so the model cannot be certified. The "
        "manual lists the functions that have."
    )


def _is_hermitian(slack: Affine) -> bool:
    """Whether it holds square matrices that differ from their adjoints only by their rounding."""
    if not (len(slack.shape) > 1 and slack.shape[-1] == slack.shape[-2] > 1):
        return False
    return not (slack - slack.adjoint()).is_nonzero.any()


def _sparse_product(matrix: Sparse, x: Affine, on_left: bool) -> Affine:
    """`matrix @ x` or `x @ matrix`, for a vector or a matrix `x`."""
    entries = sparse.coo_array(matrix if on_left else matrix.T)
    columns = (x.numbers if on_left else x.numbers.T).reshape(entries.shape[1], -1)
    shape = (entries.shape[0], columns.shape[1])
    targets = np.arange(shape[0] * shape[1]).reshape(shape)[entries.row]
    weights = Numbers.of(np.repeat(entries.data, shape[1]))
    product = mapped(shape, [Terms(x, columns[entries.col].ravel(), targets.ravel(), weights)])
    return product if on_left else product.arranged(np.transpose)
