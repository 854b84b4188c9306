"""Read a model once, at its parameters' present values. The model is not changed."""

from collections import Counter
from dataclasses import dataclass, field
from typing import NamedTuple

import cvxpy as cp
import numpy as np
from cvxpy.transforms import indicator

from baselines.problems.errors import NotApplicableError
from baselines.problems.programs import Layout
from certify._models.graph import Graph, Operation
from certify._models.limits import require_room
from certify._models.lowering.lower import refusal
from certify._models.reading.admission import is_geometric, parts_of
from certify._models.reading.atoms import ATOMS
from certify._models.reading.constraints import CONSTRAINTS, layout_of, state_attributes
from certify._models.reading.folding import folded
from certify._models.reading.numeric import function_name, in_double
from certify._models.reading.writer import Ref, Writer
from certify._models.well_formed import require_well_formed


class Step(NamedTuple):
    """An atom or a constraint, and what was written for it."""

    source: cp.Expression | cp.Constraint
    name: str
    arguments: list[Ref]
    result: Ref | None
    """None for a constraint."""
    nodes: range


@dataclass(frozen=True)
class Reading:
    """A graph, and the way back from it to CVXPY's objects."""

    model: cp.Problem
    graph: Graph
    variables: list[cp.Variable]
    """In the order of the graph's."""
    conditions: list[range]
    """For each of the model's constraints, the numbers of its conditions."""
    steps: list[Step]


@np.errstate(all="ignore")
def read(model: cp.Problem, gp: bool | None = None, allow_large: bool = False) -> Reading:
    """Whatever is not known here is refused by name."""
    reader = _Reader(Writer(is_geometric(model, gp)))
    variables, (objective, *constraints) = model.variables(), parts_of(model)
    layouts = reader.declare(variables, allow_large)
    if not isinstance(objective.source, cp.Minimize | cp.Maximize):
        raise refusal(f"The objective {type(objective.source).__name__}")
    graph, cost = reader.graph, reader.expression(objective.source.args[0], objective.name)
    top = graph.number(graph.real(graph.reshaped(cost)))
    conditions = [reader.constraint(source, name) for name, source in constraints]
    maximise = isinstance(objective.source, cp.Maximize)
    whole = Graph(
        tuple(layouts),
        tuple(graph.nodes),
        top,
        tuple(graph.constraints),
        maximise,
        graph.geometric,
    )
    require_well_formed(whole)
    return Reading(model, whole, variables, conditions, reader.steps)


def _is_cvxpys(thing: object) -> bool:
    """A user's subclass may mean anything, whatever its name."""
    return type(thing).__module__.startswith("cvxpy.")


@dataclass
class _Reader:
    graph: Writer
    steps: list[Step] = field(default_factory=list)
    variables: dict[int, int] = field(default_factory=dict)
    """The node of each variable, by its `id` attribute."""
    known: dict[int, Ref] = field(default_factory=dict)
    """What stands for each expression that was read, by its `id`."""

    def declare(self, variables: list[cp.Variable], allow_large: bool) -> list[Layout]:
        graph, names = self.graph, Counter(variable.name() for variable in variables)
        layouts, taken = [], 0
        for number, variable in enumerate(variables):
            graph.name = name = variable.name() + f"#{variable.id}" * (names[variable.name()] > 1)
            is_full = variable.sparse_idx is None and not variable.attributes["diag"]
            if is_full and not allow_large:  # a symmetric one has at least half of its entries free
                require_room(f"the variable {name}", unknowns=taken + variable.size // 2)
            layouts.append(layout := layout_of(variable, name, taken))
            taken += len(layout.columns)
            if not allow_large:
                require_room(f"the variable {name}", unknowns=taken)
            node = graph.node(Operation.VARIABLE, variable.shape, data=number)
            graph.complex_nodes |= {node} if layout.imag.any() else set()
            self.variables[variable.id] = node
            state_attributes(graph, variable, node)
        return layouts

    def constraint(self, constraint: cp.Constraint, name: str) -> range:
        graph, rule = self.graph, CONSTRAINTS.get(type(constraint).__name__)
        if rule is None or not _is_cvxpys(constraint):
            raise refusal(f"{function_name(constraint)} in {name}")
        sides = [self.expression(side, name) for side in constraint.args]
        graph.name, first, before = name, len(graph.nodes), len(graph.constraints)
        rule(graph, constraint, *sides)
        self.steps.append(Step(constraint, name, sides, None, range(first, len(graph.nodes))))
        return range(before, len(graph.constraints))

    def expression(self, node: cp.Expression, where: str) -> Ref:
        if id(node) not in self.known:
            self.known[id(node)] = self._read(node, where)
        return self.known[id(node)]

    def _read(self, node: cp.Expression, where: str) -> Ref:
        graph, name = self.graph, f"{function_name(node)} in {where}"
        if isinstance(node, cp.Variable):
            if node.id not in self.variables:
                raise NotApplicableError(f"CVXPY does not list {node.name()} among the variables.")
            return self.variables[node.id]
        if isinstance(node, cp.Constant | cp.Parameter):
            return in_double(node.value)
        if not _is_cvxpys(node) or type(node).__name__ == "PartialProblem":
            raise refusal(name)
        if isinstance(node, indicator):
            for index, constraint in enumerate(node.args):
                self.constraint(constraint, f"constraint {index} of the {name}")
            return np.zeros(())
        if isinstance(node, cp.perspective):
            return self._perspective(node, where)
        arguments = [self.expression(part, where) for part in node.args]
        rule = ATOMS.get(type(node).__name__)
        # An atom that is not known may hold variables beside its arguments.
        constants = [own for own in arguments if not isinstance(own, int)]
        if len(constants) == len(arguments) and (rule or not node.variables()):
            return folded(graph, node, constants, name)
        if rule is None:
            raise refusal(name)
        graph.name, first = name, len(graph.nodes)
        result = graph.reshaped(rule(graph, node, *arguments), *node.shape)
        self.steps.append(Step(node, name, arguments, result, range(first, len(graph.nodes))))
        return result

    def _perspective(self, atom: cp.perspective, where: str) -> Ref:
        """Its function is read afresh, with each variable divided by the scale."""
        graph, name = self.graph, f"perspective in {where}"
        scale = graph.number(graph.reshaped(self.expression(atom.args[0], where)))
        given = {own.id: self.variables[own.id] for own in atom.f.variables()}
        outside, first = (self.variables, self.known), len(graph.nodes)
        graph.name, self.known = name, {}
        self.variables = {
            key: graph.entrywise(Operation.SCALED, node, scale) for key, node in given.items()
        }
        function = graph.real(graph.reshaped(self.expression(atom.f, where)))
        (self.variables, self.known), graph.name = outside, name
        result = graph.node(Operation.PERSPECTIVE, (), scale, function, data=first)
        return graph.reshaped(result, *atom.shape)
