"""The bracket on the energy efficiency `R(p) / (P + c . p)`.

Points are those of `interference`. A dual has a trial `efficiency` `e >= 0`, and a `partition`
that shows `(R(p) - e c . p) / P <= U` for all feasible `p`. Then `R(p) <= U P + e c . p`, so the
efficiency is at most a mean of `U` and `e`, with the weights `P` and `c . p`.
"""

import numpy as np

from baselines.problems.base import Array, Arrays
from baselines.problems.interference import EnergyEfficiency
from certify.bounds.power_control import interference
from certify.bounds.power_control.interference import Lift, Objective, repair, screen
from certify.bounds.rounding import UNDERFLOW, Enclosure, rounded_down, rounded_up

__all__ = ["bound", "objective", "repair", "screen"]


def objective(problem: EnergyEfficiency, point: Arrays) -> Enclosure:
    """The weighted sum rate over the power that is consumed."""
    consumed = problem.circuit_power + np.vecdot(problem.costs, point["powers"][:, 0])
    rate, error = interference.objective(problem, point), interference.rounding(problem)
    low, value, high = np.array(rate) / consumed
    low, high = (
        rounded_down(low, error) - UNDERFLOW,
        rounded_up(high, error) + UNDERFLOW * (rate.high > 0),
    )
    return Enclosure(np.maximum(low, 0), value, high)


def trial_efficiency(problem: EnergyEfficiency, dual: Arrays) -> Array:
    """`e`. It counts as zero unless its products with the data are far from under- and overflow."""
    efficiency = dual["efficiency"]
    share = efficiency / problem.circuit_power
    return np.where((share > 1e-170) & (share < 1e170), efficiency, 0)


def priced(problem: EnergyEfficiency, dual: Arrays, lift: Lift) -> Objective:
    """`(R(p) - e c . p) / P`."""
    circuit_power, efficiency = lift(problem.circuit_power), lift(trial_efficiency(problem, dual))
    price = (efficiency / circuit_power)[:, None] * lift(problem.costs)
    return Objective(lift(problem.weights) / circuit_power[:, None], price)


def bound(problem: EnergyEfficiency, dual: Arrays) -> Array:
    """At least the largest efficiency: the larger of `U` and `e`."""
    objective = priced(problem, dual, np.asarray)
    upper = interference.partition_bound(problem, objective, dual["partition"])
    return np.maximum(upper, trial_efficiency(problem, dual))
