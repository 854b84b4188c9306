"""What water at a trial level shows: a feasible point, and the Lagrangian as a bound."""

import numpy as np

from baselines.problems.base import Array, Arrays
from baselines.solving.driver import Iterate
from baselines.solving.linalg import ratio
from baselines.waterfilling.base import Criterion, Targeted
from baselines.waterfilling.objectives import Harmonic, WorstMse


def assess(terms: Criterion, powers: Array, dual: Arrays) -> tuple[Iterate, Array]:
    """The iterate for powers that minimise the Lagrangian, and whether the water is too high."""
    if isinstance(terms, Targeted):
        return _targeted(terms, powers, dual)
    budget, minimum, spent = terms.problem.power, terms.minimum(), terms.spent(powers)
    above, spare = powers - minimum, np.maximum(budget - terms.spent(minimum), 0)
    feasible = terms.capped(minimum + (above.T * ratio(spare, terms.spent(above))).T)
    # Far from the level the terms are huge, and their rounding must not pass for a tight bound.
    charge = dual["power"] * (spent - budget - 1e-15 * (spent + budget))
    charge = np.where(np.isnan(charge), -np.inf, charge)
    if isinstance(terms, Harmonic):  # its Lagrangian is that of the sum of inverse SINRs
        carriers = powers.shape[1]
        bound = ratio(carriers, ratio(carriers, terms.value(powers), np.inf) + charge, np.inf)
    elif isinstance(terms, WorstMse):
        bound = np.vecdot(dual["carriers"], terms.mean_mse(powers)) + charge
    else:
        bound = terms.value(powers) + (-charge if terms.problem._maximise else charge)
    bound = np.where(np.isnan(bound), np.inf if terms.problem._maximise else -np.inf, bound)
    return Iterate({"powers": feasible}, terms.value(feasible), dual, bound), spent > budget


def _targeted(terms: Targeted, powers: Array, dual: Arrays) -> tuple[Iterate, Array]:
    miss, spent, multiplier = terms.miss(powers), terms.value(powers), dual[terms.target]
    bound = spent + multiplier * (miss - 1e-15 * getattr(terms.problem, terms.target))
    bound = np.fmax(np.where(multiplier > 0, bound, 0), 0)  # no power is negative
    bound = np.where(terms.out_of_reach(), np.inf, bound)
    return Iterate({"powers": powers}, np.where(miss <= 0, spent, np.inf), dual, bound), miss <= 0
