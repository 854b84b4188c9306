"""Answers to the energy efficiency: a power for each link."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from baselines.problems.base import Arrays
from baselines.problems.errors import InputError
from baselines.problems.interference import EnergyEfficiency
from certify._families.base import Draw, Option, Recipe, Shape, flat_array
from certify._families.mistakes import Trial, Trials, other_channels
from certify._families.options import COSTS
from certify._families.power_control import cases
from certify._families.power_control.interference import LinksFamily, local_residuals
from certify.bounds.evidence import Core
from certify.bounds.power_control import efficiency


def _ignored_costs(problem: EnergyEfficiency, candidate: Arrays) -> Trials:
    """The amplifiers were taken as ideal."""
    if (problem.costs != 1).any():
        other = problem._with_arrays({"costs": np.ones(problem.costs.shape)})
        words = "x is optimal for costs of 1; the costs were ignored"
        yield Trial(words, other, candidate, other_channels(other))


class EfficiencyFamily(LinksFamily[EnergyEfficiency]):
    problem = EnergyEfficiency
    core = Core.of(efficiency)
    options = LinksFamily.options | {
        "circuit_power": Option("What the network consumes even if it sends nothing."),
        "costs": COSTS,
    }
    mistakes = (*LinksFamily.mistakes, _ignored_costs)

    def cases(self, draw: Draw) -> Iterator[Recipe]:
        return cases.efficiency(draw)

    def extra_cases(self, draw: Draw) -> Iterator[Recipe]:
        return cases.efficiency_extras(draw)

    def dual_shapes(self, problem: EnergyEfficiency) -> dict[str, Shape]:
        return {"partition": (), "efficiency": ()}

    def read_dual(self, problem: EnergyEfficiency, dual: Any) -> Arrays:
        if not (isinstance(dual, Mapping) and "efficiency" in dual):
            raise InputError("dual must be {'partition': ..., 'efficiency': ...}, as from solve.")
        trial = flat_array(problem, "dual['efficiency']", dual["efficiency"], (), real=True)
        return super().read_dual(problem, dual) | {"efficiency": trial}

    def read_model_argument(self, problem: EnergyEfficiency, name: str, value: Any) -> Any:
        return flat_array(problem, name, value, self.x_shape(problem), real=True)[0]

    def guess_dual(self, flat: EnergyEfficiency, point: Arrays) -> Arrays:
        """The whole box as one leaf, for the point's own efficiency."""
        own = efficiency.objective(flat, point).value
        return super().guess_dual(flat, point) | {"efficiency": own}

    def kkt(self, flat: EnergyEfficiency, point: Arrays, dual: Arrays) -> Arrays:
        """Those of Dinkelbach's subproblem, at the point's own efficiency."""
        own = efficiency.objective(flat, point).value
        return local_residuals(flat, point, own[:, None] * flat.costs)
