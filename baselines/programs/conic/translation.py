"""A user's CVXPY model as a cone program.

CVXPY's own translation has absolute tolerances that change some models in physical units, and it
keeps no way from a point of the model to a point of the program. So this one reads the model's
expressions itself. It relies on CVXPY for their meaning, and for the proof that they are convex.
"""

from collections import Counter
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from baselines.problems.base import Array
from baselines.problems.errors import NotApplicableError
from baselines.problems.programs import ConeProgram, Layout
from baselines.programs.conic.admission import is_geometric, parts_of
from baselines.programs.conic.affine import Affine, assembled, dense
from baselines.programs.conic.atoms import ATOMS
from baselines.programs.conic.builder import Builder, Lift
from baselines.programs.conic.constraints import CONSTRAINTS, Duals
from baselines.programs.conic.evaluation import numeric
from baselines.programs.conic.geometric_atoms import GEOMETRIC_ATOMS
from baselines.programs.conic.linear_atoms import LINEAR
from baselines.programs.conic.matrix_atoms import MATRIX_ATOMS
from baselines.programs.conic.variables import places, state_attributes
from baselines.programs.conic.zero_budgets import with_interior

_NONLINEAR = ATOMS | MATRIX_ATOMS
_FUNCTION_NAMES = {
    "Pnorm": "norm",
    "Power": "power",
    "GeoMean": "geo_mean",
    "QuadForm": "quad_form",
}


def function_name(atom: Any) -> str:
    """About what the user typed."""
    name = type(atom).__name__.removesuffix("Approx")
    return _FUNCTION_NAMES.get(name, name)


class Translation:
    """The cone program of a model at its parameters' present values. The model is not changed.

    Attributes:
        program: The `ConeProgram`.
        variables: The model's variables, in the order of the program's.
        duals: For each constraint of the model, the way to its dual values.
        lowered: For each expression that was read, by its `id`, the constant or `Affine` that
            stands for it.
    """

    def __init__(
        self, model: cp.Problem, gp: bool | None = None, allow_large: bool = False
    ) -> None:
        self.model, self.geometric = model, is_geometric(model, gp)
        self.variables, self._builder = model.variables(), Builder(allow_large)
        self.lowered: dict[int, Any] = {}
        self._names = Counter(variable.name() for variable in self.variables)
        self._own: dict[int, Affine] = {}
        self.duals: list[Duals] = []
        with np.errstate(all="ignore"):
            layouts = [self._declare(variable) for variable in self.variables]
            for self._where, part in parts_of(model).items():
                if part is model.objective:
                    objective = self.affine(part.args[0]).real
                else:
                    self.duals.append(self._constrain(part))
        self.program = with_interior(self._assemble(objective, layouts))
        vars(self.program)["_model"] = self

    def lift(self, x: Array) -> Array:
        """The point with the added unknowns set to the values that the model's variables give them.

        They are NaN from the first function on whose argument is outside its domain.
        """
        point = np.append(1, x)
        with np.errstate(all="ignore"):
            _run(self._builder.lifts, point)
        return point[1:]

    def affine(self, expression: Any) -> Affine:
        """What stands for the expression or, in a geometric program, for its logarithm."""
        own = self._lower(expression)
        if isinstance(own, Affine):
            return own
        return Affine.of(np.log(dense(own)) if self.geometric else dense(own))

    def _declare(self, variable: cp.Variable) -> Layout:
        """Give the variable its columns, and state its attributes as constraints."""
        builder, name = self._builder, variable.name()
        builder.name = f"the variable {name}"
        real, imag = places(variable, builder)
        own = Affine.picking(np.abs(real), np.sign(real) * 1.0, builder.width)
        if imag.any():
            own = own + Affine.picking(np.abs(imag), np.sign(imag) * 1j, builder.width)
        self._own[variable.id] = own
        state_attributes(variable, own, builder, self.geometric)
        return Layout(name + f"#{variable.id}" * (self._names[name] > 1), real, imag)

    def _constrain(self, constraint: Any) -> Duals:
        if (lower := CONSTRAINTS.get(type(constraint).__name__)) is None:
            raise self._refusal(constraint)
        sides = [self.affine(side) for side in constraint.args]
        self._builder.name = self._where
        return lower(self._builder, constraint, *sides)

    def _lower(self, node: Any) -> Any:
        """An `Affine`, or the value of a constant."""
        if id(node) not in self.lowered:
            own = self._read(node)
            if isinstance(own, Affine) and own.shape != node.shape:
                own = own.reshape(*node.shape)
            self.lowered[id(node)] = own
        return self.lowered[id(node)]

    def _read(self, node: Any) -> Any:
        name = type(node).__name__
        if isinstance(node, cp.Variable):
            return self._own[node.id]
        if isinstance(node, cp.Constant | cp.Parameter):
            return node.value
        if not type(node).__module__.startswith("cvxpy.") or name == "PartialProblem":
            raise self._refusal(node)
        if name == "indicator":
            for constraint in node.args:
                self._constrain(constraint)
            return Affine.of(0)
        if name == "perspective":
            return self._perspective(node)
        parts = [self._lower(part) for part in node.args]
        if not any(isinstance(part, Affine) for part in parts):
            return numeric(node, parts)
        if name in ("real", "imag"):
            return self._builder.parts_of(parts[0])[name == "imag"]
        if name in LINEAR and not self.geometric:
            self._builder.require_room(coefficients=node.size)
            keep_sparse = name == "MulExpression"
            parts = [p if keep_sparse or isinstance(p, Affine) else dense(p) for p in parts]
            return LINEAR[name](node, *parts)
        if (lower := (GEOMETRIC_ATOMS if self.geometric else _NONLINEAR).get(name)) is None:
            raise self._refusal(node)
        self._builder.name = f"the domain of {function_name(node)} in {self._where}"
        return lower(self._builder, node, *map(self.affine, node.args))

    def _perspective(self, atom: Any) -> Affine:
        """`s f(x / s)` has the cones of `f`, with every constant in them multiplied by `s`."""
        builder, scale = self._builder, self.affine(atom.args[0]).reshape()
        cones, lifts, first = len(builder.slacks), len(builder.lifts), builder.width
        outside, self.lowered = self.lowered, {}
        own = self.affine(atom.f)
        self.lowered, inner, place = outside, builder.lifts[lifts:], slice(first, builder.width)

        def homogeneous(array: Affine) -> Affine:
            constant = array.at(np.eye(1, builder.width)[0])
            return array - constant + scale * constant

        def value(x: Array) -> Array:
            size = max(float(scale.at(x)), 1e-100)
            _run(inner, point := np.append(1, x[1:] / size))
            return size * point[place]

        builder.slacks[cones:] = map(homogeneous, builder.slacks[cones:])
        builder.lifts[lifts:] = [Lift(place, value)]
        return homogeneous(own)

    def _refusal(self, node: Any) -> NotApplicableError:
        return NotApplicableError(
            f"{function_name(node)} in {self._where} has no exact translation into cones here, so "
            "the model cannot be certified. The manual lists the functions that have."
        )

    def _assemble(self, objective: Affine, layouts: list[Layout]) -> ConeProgram:
        builder, maximise = self._builder, isinstance(self.model.objective, cp.Maximize)
        blank = Affine(sparse.csr_array((0, builder.width)), (0,))
        parts = [-objective if maximise else objective, *builder.slacks, blank]
        rows = assembled(lambda own: np.concatenate(own, axis=None), parts).rows
        constants, matrix = rows[:, [0]].toarray()[:, 0], rows[:, 1:]
        # An infinite bound is no constraint. Its row stays, so that the others keep their places.
        kinds = np.repeat([own.kind for own in builder.blocks], [s.size for s in builder.slacks])
        idle = (constants[1:] == np.inf) & np.isin(kinds, ["nonnegative"])
        return ConeProgram(
            sparse.diags_array(idle - 1.0) @ matrix[1:],
            np.where(idle, 1, constants[1:]),
            matrix[[0]].toarray()[0],
            constants[0],
            builder.blocks,
            layouts,
            maximise,
            self.geometric,
        )


def _run(lifts: list[Lift], point: Array) -> None:
    for lift in lifts:
        try:
            point[lift.columns] = np.ravel(lift.value(point))
        except np.linalg.LinAlgError:
            point[lift.columns] = np.nan
