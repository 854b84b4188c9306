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
from certify.bounds.rounding import UNDERFLOW, Enclosure

__all__ = ["bound", "objective", "repair", "screen"]


def objective(problem: EnergyEfficiency, point: Arrays) -> Enclosure:
    """The weighted sum rate over the power that is consumed."""
    consumed = problem.circuit_power + np.vecdot(problem.costs, point["powers"][:, 0])
    rate, error = interference.objective(problem, point), interference.margin(problem)
    low, value, high = np.array(rate) / consumed
    low, high = low * (1 - error) - UNDERFLOW, high * (1 + error) + UNDERFLOW * (rate.high > 0)
    return Enclosure(np.maximum(low, 0), value, high)


def trial_efficiency(problem: EnergyEfficiency, dual: Arrays) -> Array:
    """`e`. It counts as zero unless its products with the data are far from under- and overflow."""
    efficiency = dual["efficiency"]
    share = efficiency / problem.circuit_power
    return np.where((share > 1e-170) & (share < 1e170), efficiency, 0)


def priced(problem: EnergyEfficiency, dual: Arrays, lift: Lift) -> Objective:
    """`(R(p) - e c . p) / P`."""
    idle, efficiency = lift(problem.circuit_power), lift(trial_efficiency(problem, dual))
    price = (efficiency / idle)[:, None] * lift(problem.costs)
    return Objective(lift(problem.weights) / idle[:, None], price)


def bound(problem: EnergyEfficiency, dual: Arrays) -> Array:
    """The larger of `U` and `e`."""
    objective = priced(problem, dual, np.asarray)
    surplus = interference.partition_bound(problem, objective, dual["partition"])
    return np.maximum(surplus, trial_efficiency(problem, dual))
