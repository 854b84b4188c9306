"""Run a graph's operations in order.

A linear expression is kept as two summands: its constant, and what varies with the point. Large
constants then cancel among themselves, and neither round the rest away nor count among its terms.
"""

import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from baselines.problems.base import Array
from baselines.problems.errors import InputError
from certify._models.evaluation import arithmetic, functions, matrices
from certify._models.evaluation.arithmetic import Value, add, constant, negative, reciprocal, times
from certify._models.evaluation.functions import above_zero, at_most
from certify._models.evaluation.zero_scale import limit_of
from certify._models.graph import OF_DEGREE_ONE, Graph, Node, Operation, dense, parts

_STAND_IN = 1e200
"""What is put for a value that overflows. It is below the true one, above all that a model's
constants reach, and can still be multiplied by any of them."""
_REMEMBERED = 4
"""The evaluations that are kept, since a point is asked for its feasibility and for its value."""


def _taken(node: Node, *values: Value) -> Value:
    if len(values) == 1 and node.data.all():
        places = node.data - 1
        return values[0].each(lambda own: own.take(places))
    return Value(*(np.concatenate([0, *own], None)[node.data] for own in zip(*values, strict=True)))


def _added(node: Node, *values: Value) -> Value:
    return arithmetic.add_all(*values)


def _scaled(x: Value, scale: Value) -> Value:
    """At a scale of zero, the limit is taken along `x` itself."""
    return x if at_most(scale) else times(x, reciprocal(scale))


def _perspective(scale: Value, function: Value) -> Value:
    return function if at_most(scale) else times(scale, function)


Rule = Callable[..., Value]
"""From a node and the values of its arguments to its own."""

LINEAR: dict[Operation, Rule] = {
    Operation.TAKE: _taken,
    Operation.ADD: _added,
    Operation.DIFFERENCE: lambda _, x, y: add(x, negative(y)),
    Operation.NEGATIVE: lambda _, x: negative(x),
    Operation.CONJUGATE: lambda _, x: arithmetic.conjugate(x),
    Operation.REAL: lambda _, x: x.each(np.real),
    Operation.IMAG: lambda _, x: x.each(np.imag),
    Operation.SUM: lambda _, x: arithmetic.summed(x, np.sum),
    Operation.CUMSUM: lambda _, x: arithmetic.summed(x, np.cumsum),
}
PRODUCTS: dict[Operation, Rule] = {
    Operation.MULTIPLY: lambda _, x, y: times(x, y),
    Operation.DIVIDE: lambda _, x, y: times(x, reciprocal(y)),
    Operation.MATMUL: lambda _, x, y: times(x, y, operator.matmul),
}
"""These are linear too, if a factor or the divisor is constant."""
FUNCTIONS: dict[Operation, Rule] = {
    Operation.ABS: lambda _, x: functions.absolute(x),
    Operation.EXP: lambda _, x: functions.exp(x),
    Operation.LOG: lambda _, x: functions.log(x),
    Operation.LOG1P: lambda _, x: functions.log1p(x),
    Operation.XEXP: lambda _, x: functions.xexp(x),
    Operation.POWER: lambda node, x: functions.power(x, node.data),
    Operation.EVEN_POWER: lambda node, x: functions.power(functions.absolute(x), node.data),
    Operation.HUBER: lambda node, x: functions.huber(x, node.data),
    Operation.REL_ENTR: lambda _, x, y: functions.rel_entr(x, y),
    Operation.ONE_MINUS: lambda _, x: functions.one_minus(x),
    Operation.MAX: lambda _, x: functions.largest(x),
    Operation.MIN: lambda _, x: functions.least(x),
    Operation.CUMMAX: lambda _, x: functions.running_largest(x),
    Operation.DOTSORT: lambda node, x: functions.dotsort(x, node.data),
    Operation.NORM: lambda node, x: functions.norm(x, node.data),
    Operation.SQUARES_OVER: lambda _, x, y: functions.squares_over(x, y),
    Operation.LOG_SUM_EXP: lambda _, x: functions.log_sum_exp(x),
    Operation.GEO_MEAN: lambda node, x: functions.geo_mean(x, node.data),
    Operation.MONOMIAL: lambda node, x: functions.monomial(x, node.data),
    Operation.QUAD_FORM: lambda _, x, y: matrices.quad_form(x, y),
    Operation.LOG_DET: lambda _, x: matrices.log_det(x),
    Operation.MATRIX_FRAC: lambda _, x, y: matrices.matrix_frac(x, y),
    Operation.EIGENVALUES: lambda node, x: matrices.eigenvalues(x, node.data),
    Operation.SIGMA_MAX: lambda _, x: matrices.singular_values(x, 1),
    Operation.NUCLEAR_NORM: lambda _, x: matrices.singular_values(x, len(x.value)),
    Operation.PERRON_ROOT: lambda _, x: matrices.perron_root(x),
    Operation.RESOLVENT: lambda _, x: matrices.resolvent(x),
    Operation.SCALED: lambda _, x, scale: _scaled(x, scale),
    Operation.PERSPECTIVE: lambda _, scale, function: _perspective(scale, function),
}
_NO_VALUE: dict[Operation, Callable[..., Array]] = {
    Operation.LOG: lambda _, x: at_most(x),
    Operation.LOG1P: lambda _, x: at_most(x, -1),
    Operation.POWER: lambda node, x: at_most(x) & (node.data < 0),
    Operation.REL_ENTR: lambda _, x, y: above_zero(x) & at_most(y),
    Operation.SQUARES_OVER: lambda _, x, y: above_zero(functions.absolute(x)).any(-1) & at_most(y),
    Operation.LOG_DET: lambda _, x: matrices.is_not_definite(x),
    Operation.MATRIX_FRAC: lambda _, x, y: matrices.is_not_definite(y, semidefinite=True),
    Operation.RESOLVENT: lambda _, x: at_most(functions.one_minus(matrices.perron_root(x))),
}
"""Where the arguments are surely outside an open domain."""
_SIZES = (
    Operation.ABS,
    Operation.EVEN_POWER,
    Operation.POWER,
    Operation.HUBER,
    Operation.NORM,
    Operation.SQUARES_OVER,
)
"""These cannot fall below zero, however much their terms have cancelled."""
_POSITIVE = (Operation.VARIABLE, Operation.LOG, Operation.ONE_MINUS)
"""In a geometric program these must be positive. All others then are."""


@dataclass
class Evaluation:
    """The nodes of a graph at one point, or at every point of a box."""

    graph: Graph
    constants: Sequence[Value | None]
    """The constant summand of each node, if it has one."""
    varying: list[Value | None] = field(default_factory=list)
    outside: dict[int, Array] = field(default_factory=dict)
    """By node, the entries that have no value, since an argument is outside the domain."""
    unknown: dict[int, Array] = field(default_factory=dict)
    """By node, the entries that are not shown to have a value, whatever the reason."""
    overflowed: set[int] = field(default_factory=set)
    """The nodes that rest on a stand-in for a value beyond the doubles. By the rules of convexity,
    they are only known to be no better than computed."""
    in_doubt: bool = False
    """Whether some function is not shown to have a finite value, even one that nothing uses."""
    _totals: dict[int, Value] = field(default_factory=dict)

    @np.errstate(all="ignore")
    def __getitem__(self, number: int) -> Value:
        """The node's whole value."""
        if number not in self._totals:
            fixed = None if self.is_switched_off(number) else self.constants[number]
            summands = [_dense(own) for own in (self.varying[number], fixed) if own]
            nothing = [] if summands else [constant(np.zeros(self.graph.nodes[number].shape))]
            self._totals[number] = arithmetic.add_all(*summands, *nothing)
        return self._totals[number]

    def is_switched_off(self, number: int) -> bool:
        """Whether the node has a limit in place of its value, since a scale is zero."""
        scale = self.graph.scale_of_limit(number)
        return scale is not None and bool(at_most(self[scale]))


class Evaluator:
    """Evaluates one graph at any number of points. Its constants are worked out once."""

    @np.errstate(all="ignore")
    def __init__(self, graph: Graph) -> None:
        self.graph = graph
        self._constants: list[Value | None] = []
        self._recent: dict[bytes, Evaluation] = {}
        self._linear = list(map(self._is_linear, graph.nodes))
        self._of_sizes: set[int] = set()
        """The nodes that vary only by functions that are sizes."""
        for number, (node, linear) in enumerate(zip(graph.nodes, self._linear, strict=True)):
            varying = {k for k in node.arguments if graph.nodes[k].operation != Operation.CONSTANT}
            if node.operation in _SIZES or (linear and varying <= self._of_sizes):
                self._of_sizes.add(number)
            if node.operation == Operation.CONSTANT:
                self._constants.append(arithmetic.rounded(node.data, node.error))
            else:
                self._constants.append(self._summand(node, self._constants) if linear else None)

    def at(self, x: Array, radius: Array | None = None) -> Evaluation:
        """The errors cover every point that is within `radius` of `x` in each entry."""
        entries = Value(x.copy(), np.zeros(len(x)) if radius is None else radius.copy(), np.abs(x))
        key, recent = entries.value.tobytes() + entries.error.tobytes(), self._recent
        result = recent.get(key) or self._run(entries)
        self._recent = dict([*recent.items(), (key, result)][-_REMEMBERED:])
        return result

    @np.errstate(all="ignore")
    def _run(self, entries: Value) -> Evaluation:
        result = Evaluation(self.graph, self._constants)
        for number, node in enumerate(self.graph.nodes):
            if node.operation == Operation.CONSTANT:
                own = None
            elif node.operation == Operation.VARIABLE:
                own = self._variable(int(node.data), entries)
            elif self._linear[number]:
                own = self._summand(node, result.varying)
                if own and number in self._of_sizes:
                    own = _as_one_size(node, own, [result.varying[k] for k in node.arguments])
            else:
                own = self._function(number, result)
            if own and self.graph.geometric and node.operation in _POSITIVE:
                result.in_doubt |= not above_zero(own).all()
                own = _without(own, at_most(own), number, result)
            if not result.overflowed.isdisjoint(node.arguments):
                result.overflowed.add(number)
            result.varying.append(own)
        return result

    def _variable(self, number: int, entries: Value) -> Value:
        layout = self.graph.variables[number]
        error, terms = (parts(layout.value(own)) for own in (entries.error, entries.terms))
        return Value(layout.value(entries.value), error, terms)

    def _fixed_factor(self, node: Node) -> int | None:
        """The place of the constant among the arguments of a product that is linear."""
        places = (1,) if node.operation == Operation.DIVIDE else (0, 1)
        operations = [self.graph.nodes[number].operation for number in node.arguments]
        return next((place for place in places if operations[place] == Operation.CONSTANT), None)

    def _is_linear(self, node: Node) -> bool:
        if node.operation in PRODUCTS:
            return self._fixed_factor(node) is not None
        return node.operation in LINEAR

    def _summand(self, node: Node, summands: Sequence[Value | None]) -> Value | None:
        """One summand of a linear node, from the same summand of its arguments."""
        given = [summands[number] for number in node.arguments]
        if node.operation in PRODUCTS:
            place = self._fixed_factor(node) or 0
            given[place] = self._constants[node.arguments[place]]
            if not all(given):
                return None
            factors = [
                own if node.operation == Operation.MATMUL and i == place else _dense(own)
                for i, own in enumerate(filter(None, given))
            ]
            return _shaped(node, PRODUCTS[node.operation](node, *factors))
        if not any(given):
            return None
        if node.operation == Operation.DIFFERENCE and not all(given):
            first, second = given
            return _shaped(node, _dense(first) if first else negative(_dense(second)))
        values = [
            _dense(own) if own else constant(np.zeros(self.graph.nodes[number].shape))
            for own, number in zip(given, node.arguments, strict=True)
            if own or node.operation != Operation.ADD
        ]
        return _shaped(node, LINEAR[node.operation](node, *values))

    def _function(self, number: int, result: Evaluation) -> Value:
        node = self.graph.nodes[number]
        arguments = [result[argument] for argument in node.arguments]
        rule = FUNCTIONS.get(node.operation) or PRODUCTS[node.operation]
        if is_limit := result.is_switched_off(number) and node.operation != Operation.SCALED:
            arguments = [
                own.each(np.zeros_like) if result.varying[k] is None else own
                for own, k in zip(arguments, node.arguments, strict=True)
            ]
            rule = rule if node.operation == Operation.PERSPECTIVE else partial(limit_of, rule)
        try:
            own = _shaped(node, rule(node, *arguments))
        except np.linalg.LinAlgError:  # LAPACK did not converge, so nothing is known
            result.in_doubt = True
            return Value(*np.full((3, *node.shape), np.nan))
        if np.isfinite(own.value + own.error).all():
            return own
        result.unknown[number], result.in_doubt = ~np.isfinite(own.value + own.error), True
        if node.operation in _NO_VALUE and (not is_limit or node.operation in OF_DEGREE_ONE):
            own = _without(own, _NO_VALUE[node.operation](node, *arguments), number, result)
        if not self.graph.geometric and (huge := _overflows(node, own, arguments[0])).any():
            result.overflowed.add(number)
            result.unknown.pop(number, None)
            stand_in = Value(np.array(_STAND_IN), np.array(0.0), np.array(_STAND_IN))
            own = Value(*(np.where(huge, *pair) for pair in zip(stand_in, own, strict=True)))
        return own


def _as_one_size(node: Node, total: Value, arguments: list[Value | None]) -> Value:
    """A sum of sizes, such as a 1-norm, has the terms of a norm: one that has cancelled to nothing
    lends no scale to the others."""
    if node.operation not in (Operation.SUM, Operation.ADD, Operation.MATMUL):
        return total
    given = [own for own in arguments if own]
    if node.operation == Operation.ADD:
        given = [
            Value(*(np.stack(np.broadcast_arrays(*own), -1) for own in zip(*given, strict=True)))
        ]
    least = functions.magnification(given[0], None if node.operation == Operation.MATMUL else -1)
    terms = (np.abs(total.value) + np.abs(total.error)) * least
    return (
        total
        if total.terms.dtype.kind == "c"
        else total._replace(terms=np.minimum(total.terms, terms))
    )


def _overflows(node: Node, own: Value, x: Value) -> Array:
    """Where a convex function of the entries of `x` is surely far above the stand-in."""
    if node.operation not in (Operation.EXP, Operation.XEXP, Operation.POWER, Operation.EVEN_POWER):
        return np.array(False)
    # Beyond 1e308, an error of a billionth in the argument leaves it above 1e200.
    return (own.value == np.inf) & (x.error <= 1e-9 * np.abs(x.value))


def _without(own: Value, outside: Array, number: int, result: Evaluation) -> Value:
    """The value, less the entries that are outside the domain, which are noted."""
    if not outside.any():
        return own
    result.outside[number] = np.broadcast_to(outside, own.value.shape)
    return own._replace(value=np.where(outside, np.nan, own.value))


def _dense(own: Value | None) -> Value:
    assert own is not None
    return own if isinstance(own.value, np.ndarray | np.generic) else own.each(dense)


def _shaped(node: Node, own: Value) -> Value:
    """With the node's shape in all three arrays."""
    if own.value.shape == own.error.shape == own.terms.shape == node.shape:
        return own
    try:
        return own.each(lambda array: np.broadcast_to(array, node.shape))
    except ValueError:
        raise InputError(f"{node.name or node.operation} does not have its stated shape.") from None
