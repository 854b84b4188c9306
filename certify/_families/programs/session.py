"""One call on a user's model: its CVXPY objects, and what the solvers have found so far."""

import functools
import time
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from baselines.problems.base import Array
from baselines.problems.errors import NotApplicableError
from baselines.problems.programs import ConeProgram
from baselines.programs.units import Units
from certify._families.programs.search import Search
from certify._models.cross_check import confirm_lowering
from certify._models.lowering.lower import lower
from certify._models.model import Model

if TYPE_CHECKING:
    import cvxpy as cp

    from certify._models.reading.read import Reading

READING_OPTIONS = ("gp", "allow_large")


@dataclass
class Session:
    """It ends with the process: no file or pickle holds it."""

    reading: "Reading"
    model: Model
    seconds: float
    """What reading and lowering took."""
    search: Search | None = None
    """The latest."""
    is_confirmed: bool = False

    @functools.cached_property
    def units(self) -> Units:
        return Units.fitted(self.model)

    def confirm(self, x: Array) -> None:
        """Compare the graph with CVXPY's values and with the cone program, around this point or,
        if it is NaN, a typical one."""
        from certify._models.reading.guard import confirm_reading

        model = self.model
        typical = self.units.columns[: model._graph.size]
        typical = np.ones(len(typical)) if model.geometric else typical
        point = x if np.isfinite(x).all() else typical
        checked = confirm_lowering(model._evaluator, model._lowered, point, typical)
        confirm_reading(self.reading, checked.samples)
        self.is_confirmed = True


class LiveModel(Model):
    """A model that still knows the CVXPY problem that it was read from."""

    _session: Session | None

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"_session": None}


def opened(problem: "cp.Problem", options: Mapping[str, Any]) -> LiveModel:
    """Read and lower it. It takes the `READING_OPTIONS`."""
    from certify._models.reading.read import read

    start, allow_large = time.perf_counter(), options.get("allow_large", False)
    reading = read(problem, options.get("gp"), allow_large)
    model = LiveModel(reading.graph, lower(reading.graph, allow_large))
    vars(model)["_session"] = Session(reading, model, time.perf_counter() - start)
    return model


def session_of(model: ConeProgram) -> Session | None:
    """None for a model that came from a file or a pickle."""
    return model._session if isinstance(model, LiveModel) else None


def live_session(model: ConeProgram) -> Session:
    """For what cannot be done without CVXPY's objects."""
    if (session := session_of(model)) is None:
        raise NotApplicableError("This is a stored model. Pass the cvxpy.Problem itself.")
    return session
