"""The least powers for SINR targets, from the linear system in which every target is met."""

import numpy as np

from baselines.power_control.sinr_form import SinrForm, solve_parts
from baselines.problems.base import Array, put
from baselines.problems.sinr import TargetSinr
from baselines.solving.results import Proposal, exact
from baselines.solving.stopping import StopRules


def solve(problem: TargetSinr, rules: StopRules) -> Proposal:
    """No feasible power is below the solution, so it is optimal unless it breaks a budget."""
    return solve_parts(problem, rules, lambda form: _solve(form, rules))


def _solve(whole: SinrForm, rules: StopRules) -> Proposal:
    form = whole.holding(held := whole.held())
    coupling, targets = form.coupling, form.demands
    rough = coupling.least_powers(targets, targets * coupling.noise)
    crowded = np.isnan(rough[:, 0])
    powers = coupling.least_powers(targets * form.margin, np.where(crowded[:, None], 1, rough))
    powers = np.where(held & ~crowded[:, None], whole.floors, np.maximum(powers, whole.floors))
    dual = form.cheapest(rough)
    over = form.loads(powers).max(axis=1, initial=0) > 1 + 4e-16 * held.any(axis=1)
    if over.any():
        put(
            dual,
            over,
            form[over].tightest(targets[over] / form.margin, rough[over])
            | {"objective": np.zeros(1)},
        )
    if crowded.any():
        dual["uplink"][crowded], dual["objective"][crowded] = _ray(form[crowded]), 0
    dual["uplink"][held] = 0
    return exact({"powers": powers}, dual, np.where(over | crowded, np.inf, powers.sum(1)), rules)


def _ray(form: SinrForm) -> Array:
    """Uplink powers under which interference alone holds every SINR below its target.

    They are the Perron vector, without the entries that are too small to have any digits.
    """
    matrix = form.demands[..., None] * form.coupling.cross.mT
    values, vectors = np.linalg.eig(matrix)
    top = np.arange(len(matrix)), slice(None), values.real.argmax(axis=1)
    uplink = np.abs(vectors[top])
    margin = np.sqrt(values.real.max(axis=1, keepdims=True))
    while (above_target := uplink * margin > (matrix @ uplink[..., None])[..., 0]).any():
        uplink[above_target] = 0
    return uplink
