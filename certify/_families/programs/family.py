"""What follows from a cone program alone, and the family of one that comes without its graph."""

from typing import Any, TypeVar

import numpy as np

from baselines.problems.base import Array, Arrays
from baselines.problems.programs import ConeProgram
from baselines.solving.linalg import ratio
from certify._families.base import Family, Shape, flat_array
from certify._families.programs.results import ProgramCertificate, ProgramSolution
from certify.bounds.evidence import Core
from certify.bounds.programs import bracket
from certify.bounds.programs.cones import ellipsoid
from certify.bounds.programs.primal import slacks

AnyProgram = TypeVar("AnyProgram", bound=ConeProgram)


class ConeFamily(Family[AnyProgram]):
    """A dual has a multiplier for each row of the program."""

    solution = ProgramSolution

    def dual_shapes(self, problem: AnyProgram) -> dict[str, Shape]:
        return {"multipliers": problem.b.shape, "objective": ()}

    def read_dual(self, problem: AnyProgram, dual: Any) -> Arrays:
        return super().read_dual(problem, dual) if problem.b.size else self.guess_dual(problem, {})

    def guess_dual(self, flat: AnyProgram, point: Arrays) -> Arrays:
        """Zero, which is right for a model without an objective."""
        return {"multipliers": 0 * flat.b[None], "objective": np.ones(1)}

    def kkt(self, flat: AnyProgram, point: Arrays, dual: Arrays) -> Arrays:
        (x,), (y,) = point["x"], dual["multipliers"]
        products, terms = slacks(flat, x).value * y, np.abs(flat.c) + np.abs(y) @ flat._sizes
        loose = sum(np.abs(products[cones.rows].sum(axis=1)).sum() for cones in flat._cones)
        size = 1 if flat.geometric else max(abs(flat.c @ x + flat.offset.item()), loose)
        residuals = {
            "dual_feasibility": 0 if np.isfinite(ellipsoid(flat, y, y).data).all() else np.inf,
            "stationarity": ratio(np.abs(y @ flat.A + flat.c) @ np.abs(x), terms @ np.abs(x)),
            "complementary_slackness": loose / size if loose else 0,
        }
        return {name: np.array([value], float) for name, value in residuals.items()}


class ProgramFamily(ConeFamily[ConeProgram]):
    """For what release 0.3.0 stored. `candidate` and `export` deal in the cone program's `x`."""

    problem = ConeProgram
    core = Core.of(bracket)
    proof = "certify._proofs.programs"
    certificate = ProgramCertificate
    reading_options = ("centre", "mismatch")

    def x_shape(self, problem: ConeProgram) -> tuple[int, ...]:
        return problem.c.shape

    def candidate(
        self, problem: ConeProgram, x: Any, centre: Any = None, mismatch: Any = None
    ) -> Arrays:
        """An `x` that is only partly finite has left the domain of one of the model's functions."""

        def read(name: str, value: Any, size: int) -> Array:
            if value is None or not size:
                return np.zeros((1, size))
            return flat_array(problem, name, value, (size,), real=True)

        x = read("x", x, len(problem.c))
        undefined = ~np.isfinite(x) & ~np.isnan(x).all()
        return {
            "x": np.where(undefined, 0, x),
            "undefined": undefined,
            "centre": read("centre", centre, len(problem.c)),
            "mismatch": read("mismatch", mismatch, len(problem.variables)),
        }

    def export(self, problem: ConeProgram, point: Arrays) -> dict[str, Any]:
        own = {name: point[name][0] for name in self.reading_options if np.any(point.get(name))}
        return {"x": np.where(point.get("undefined", False), np.nan, point["x"])[0], **own}

    def present(self, problem: ConeProgram, point: Arrays) -> dict[Any, Array]:
        keys = [layout.name for layout in problem.variables]
        return dict(zip(keys, problem._values(self.export(problem, point)["x"]), strict=True))
