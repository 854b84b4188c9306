"""The single-user minimax program (15) as one convex program: the dual of MAXDET."""

from typing import Any

import cvxpy as cp
import numpy as np

from baselines.mimo.conic.lifting import silence, solve_instances
from baselines.mimo.conic.scaled_link import require_size, scale
from baselines.problems.single_user import SingleUser
from baselines.solving.conic.matrices import (
    congruence,
    constant,
    diagonal,
    hermitian_variable,
    semidefinite,
)
from baselines.solving.conic.model import Answer, Model, scaled, total
from baselines.solving.conic.runner import Twin
from baselines.solving.linalg import adjoint
from baselines.solving.results import Proposal
from baselines.solving.stopping import StopRules


def solve(problem: SingleUser, rules: StopRules, **options: Any) -> Proposal:
    """Solve `model` for each instance."""
    require_size(problem, twin := Twin(rules, **options))
    return solve_instances(problem, twin, model)


def model(problem: SingleUser, precondition: bool, fill: bool = False) -> Model:
    """Minimise `tr W - log|W| - rx + lam . budgets` subject to `H' W H <= Q(lam)`.

    The transmit covariance is the multiplier of the matrix inequality.
    """
    if (link := scale(problem, precondition)) is None:
        return Model.of_nothing(silence(problem))
    tones, modes, _ = link.channel.shape
    multipliers, units, noises, costs = {}, {}, [], []
    for name, bound in link.bounds.items():
        # Preconditioned, a variable is its budget's share of the magnified cost.
        multipliers[name] = cp.Variable(bound.shape, f"{name}_multiplier", nonneg=True)
        units[name] = 1 / np.where(bound > 0, bound, 1) if precondition else np.ones(bound.shape)
        costs.append(cp.sum(scaled(1 if precondition else bound, multipliers[name])))
        own = scaled(units[name], multipliers[name])
        if name == "limits" and name not in link.rows:
            noises += [own[j] * constant(matrix) for j, matrix in enumerate(link.limits)]
        else:
            each = own * np.ones(len(link.basis)) if name == "power" else own
            each = link.rows[name].T @ own if name in link.rows else each
            noises.append(cp.diag(link.basis.T**2 @ each if precondition else each))

    names = ["W"] if problem.tones is None else [f"W_{tone}" for tone in range(tones)]
    weights, conjugates, inequalities = [hermitian_variable(modes, n) for n in names], [], []
    for floor, channel, weight in zip(link.floor, link.channel, weights, strict=True):
        conjugates.append(cp.sum(scaled(floor, diagonal(weight))) - cp.log_det(weight) - modes)
        received = congruence(adjoint(channel) * np.sqrt(link.magnify), weight)
        inequalities.append(semidefinite(total(noises) - received))

    def read() -> Answer:
        dual = {
            n: (np.array(v.value) * units[n] / link.magnify)[None] for n, v in multipliers.items()
        }
        return link.answer([multiplier() for _, multiplier in inequalities], dual, fill)

    return Model.of(
        cp.Minimize(scaled(link.magnify, total(conjugates)) + total(costs)),
        multipliers | {"weight": link.each_tone(weights)},
        {"noise": link.each_tone([constraint for constraint, _ in inequalities])},
        read,
        link.claim,
    )
