"""The values that are given for a model's variables, or that they hold, as a candidate."""

from collections.abc import Mapping

import cvxpy as cp
import numpy as np
from scipy import sparse

from baselines.problems import validation
from baselines.problems.base import Array, Arrays
from baselines.problems.errors import InputError
from certify._families.programs.session import live_session
from certify._models.bracket import candidate_from
from certify._models.graph import dense
from certify._models.model import Model
from certify._models.reading import private


def no_answer(model: Model, claims_none: bool = False) -> Arrays:
    """A candidate without values. It may stand for the claim that no point is feasible."""
    blank = [np.full(layout.real.shape, np.nan) for layout in model.variables]
    return candidate_from(model, blank) | {"claims_none": np.array([claims_none])}


def read(model: Model, given: object) -> Arrays:
    """The values that are given, and for the other variables, those that they hold."""
    values = _gathered(model, given)
    missing = [
        own.name for own, value in zip(model.variables, values, strict=True) if value is None
    ]
    status = live_session(model).reading.model.status or ""
    if len(missing) == len(values) and "infeasible" in status:
        return no_answer(model, claims_none=True)
    if missing:
        raise InputError(
            f"The variable {missing[0]} has no value. Solve the model first, or pass the values "
            "as a dict from variables to arrays."
        )
    candidate = candidate_from(model, [value for value in values if value is not None])
    return candidate | {"claims_none": np.array([False])}


def _held(variable: cp.Variable) -> Array | None:
    if not private.has_value(variable):
        return None
    return dense(variable.value if variable.sparse_idx is None else variable.value_sparse)


def _gathered(model: Model, given: object) -> list[Array | None]:
    variables = live_session(model).reading.variables
    names = [layout.name for layout in model.variables]
    if not isinstance(given, Mapping | None):
        if len(variables) > 1:
            raise InputError(
                f"x must be a dict from variables to values, since the model has {len(names)}: "
                f"{', '.join(names)}. Got {type(given).__name__}."
            )
        given = {names[0]: given}
    values = list(map(_held, variables))
    for key, value in (given or {}).items():
        label = key if isinstance(key, str) else getattr(key, "id", None)
        own = [i for i, variable in enumerate(variables) if label in (variable.id, names[i])]
        if not own:
            raise InputError(f"{key} is no variable of the model; it has {', '.join(names)}.")
        name, shape = names[own[0]], variables[own[0]].shape
        array = validation.numbers(name, dense(value) if sparse.issparse(value) else value)
        if array.shape != shape and not array.size == 1 == np.prod(shape):
            raise InputError(f"{name} must have shape {shape}; got {array.shape}.")
        values[own[0]] = array.reshape(shape)
    return values
