"""Between a model's graph and what users and files hold."""

import contextlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from baselines.problems.base import Array, Arrays
from baselines.problems.errors import InputError
from baselines.solving.methods import Method, named
from certify._families.base import flat_array
from certify._families.programs import methods
from certify._families.programs.family import ConeFamily
from certify._families.programs.results import ModelCertificate
from certify._families.programs.session import live_session, session_of
from certify._models import bracket
from certify._models.audit import Audit, audit
from certify._models.model import Model
from certify._results.solution import Solution
from certify.bounds.evidence import Core, Evidence


class ModelFamily(ConeFamily[Model]):
    """`read` and `present` deal in the model's variables, and `candidate` and `export` in a point
    of its graph."""

    problem = Model
    core = Core.of(bracket)
    proof = "certify._proofs.models"
    certificate = ModelCertificate
    reading_options = ("lifted", "centre", "mismatch")
    feasibility_hint = "auto"  # a centre shows what large, cancelling terms hide
    has_referee = True

    def methods(self, problem: Model) -> Sequence[Method]:
        return methods.METHODS

    def helper(self, problem: Model, name: str) -> Method:
        return named([methods.HELPER], name, problem._title())

    def twin_solvers(self) -> Sequence[str]:
        from baselines.programs.conic.as_written import installed_solvers

        return installed_solvers()

    def setup_seconds(self, problem: Model, method: Method) -> float:
        return 0.0 if method.twin else live_session(problem).seconds

    def x_shape(self, problem: Model) -> tuple[int, ...]:
        return (problem._graph.size,)

    def candidate(self, problem: Model, x: Any, **reading: Any) -> Arrays:
        sizes = {"x": problem._graph.size, "mismatch": len(problem.variables)}
        return {
            name: flat_array(problem, name, value, (sizes.get(name, len(problem.c)),), real=True)
            for name, value in {"x": x, **reading}.items()
        }

    def read(self, problem: Model, x: Any, reading: Mapping[str, Any]) -> Arrays:
        from certify._families.programs import values

        for name in reading:
            raise InputError(
                f"A CVXPY model has no option {name!r} here; its options: gp, allow_large."
            )
        if isinstance(x, Solution):
            raise InputError("x must be a dict of values; got a Solution. Pass its .x instead.")
        return values.read(problem, x)

    def returned(self, problem: Model, answer: Any) -> Arrays:
        return self.read(problem, answer, {})

    def placeholder(self, problem: Model) -> Arrays:
        from certify._families.programs import values

        return values.no_answer(problem)

    @contextlib.contextmanager
    def lent(self, problem: Model) -> Iterator[object]:
        from certify._models.reading.private import borrowed

        with borrowed(model := live_session(problem).reading.model):
            yield model

    def judged(self, flat: Model, candidate: Arrays) -> Evidence:
        evidence = super().judged(flat, candidate)
        evidence.offered = ~candidate.get("claims_none", np.array([False]))
        return evidence

    def reviewed(self, flat: Model, evidence: Evidence, rtol: float) -> Evidence:
        """A point that breaks a constraint within the tolerance is also measured by a centre."""
        session, candidate = live_session(flat), evidence.candidate
        if not session.is_confirmed:
            has_value = np.isfinite(evidence.value.value[0])
            session.confirm((evidence.point if has_value else evidence.best)["x"][0])
        is_open = evidence.excess[0] <= rtol and np.max(evidence.most_excess) > 0
        if session.search is None or candidate is None or not is_open:
            return evidence
        again = self.judged(flat, candidate | {"centre": session.search.centre[None]})
        again.adopt(evidence)
        return replace(again, offered=evidence.offered)

    def hand_over(self, solution: Solution) -> None:
        from certify._families.programs.write_back import write_back

        assert isinstance(solution.problem, Model)
        write_back(live_session(solution.problem), solution)

    def audited(self, flat: Model, evidence: Evidence) -> Audit:
        usable = [
            own["x"][0] for own in (evidence.best, evidence.point) if np.isfinite(own["x"]).all()
        ]
        return audit(flat, usable[0], evidence.dual["multipliers"][0])

    def export(self, problem: Model, point: Arrays) -> dict[str, Any]:
        own = {name: point[name][0] for name in self.reading_options if np.any(point.get(name))}
        return {"x": point["x"][0], **own}

    def present(self, problem: Model, point: Arrays) -> dict[object, Array]:
        """By variable, or by name once the CVXPY problem is gone."""
        session = session_of(problem)
        keys = session.reading.variables if session else [own.name for own in problem.variables]
        return {
            key: own.value(point["x"][0]) for key, own in zip(keys, problem.variables, strict=True)
        }

    def kkt(self, flat: Model, point: Arrays, dual: Arrays) -> Arrays:
        return super().kkt(flat, {"x": point["lifted"]}, dual)
