"""Single-user capacity as a MAXDET program: (2) of the single-user paper."""

from typing import Any

import cvxpy as cp
import numpy as np

from baselines.mimo.conic.lifting import silence, solve_instances
from baselines.mimo.conic.scaled_link import require_size, scale
from baselines.problems.single_user import SingleUser
from baselines.solving.conic.matrices import (
    congruence,
    diagonal,
    hermitian_variable,
    inner,
)
from baselines.solving.conic.model import Answer, Budgets, Model, scaled, total
from baselines.solving.conic.runner import Twin
from baselines.solving.results import Proposal
from baselines.solving.stopping import StopRules


def solve(problem: SingleUser, rules: StopRules, **options: Any) -> Proposal:
    """Solve `model` for each instance."""
    require_size(problem, twin := Twin(rules, **options))
    return solve_instances(problem, twin, model)


def model(problem: SingleUser, precondition: bool, fill: bool = False) -> Model:
    """Maximise `log|I + H S H'|` over `S >= 0` within the budgets."""
    if (link := scale(problem, precondition)) is None:
        return Model.of_nothing(silence(problem))
    tones, _, tx = link.channel.shape
    names = ["S"] if problem.tones is None else [f"S_{tone}" for tone in range(tones)]
    covariances = [hermitian_variable(tx, name) for name in names]
    rates = [
        cp.log_det(np.diag(floor) + congruence(channel, covariance))
        for floor, channel, covariance in zip(link.floor, link.channel, covariances, strict=True)
    ]
    sent, budgets = total(covariances), Budgets(precondition)
    powers = link.basis**2 @ diagonal(sent) if precondition else diagonal(sent)
    for name, bound in link.bounds.items():
        if name in link.rows:
            budgets.add(name, link.rows[name] @ powers, bound)
        elif name == "limits":
            budgets.add(name, cp.hstack([inner(matrix, sent) for matrix in link.limits]), bound)
        else:
            budgets.add(name, cp.sum(powers) if name == "power" else powers, bound)

    def read() -> Answer:
        return link.answer([s.value for s in covariances], budgets.multipliers(link.magnify), fill)

    return Model.of(
        cp.Maximize(scaled(link.magnify, total(rates))),
        {"covariance": link.each_tone(covariances)},
        budgets.constraints | {"semidefinite": link.each_tone([s >> 0 for s in covariances])},
        read,
        link.claim,
    )
