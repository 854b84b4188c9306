"""The best linear precoder as solvers see it, and the way back.

Its forms have the noise scaled to 1, and their `demands` are the weights. Their unit of power is
the total that the budgets allow to beams without a direction.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from baselines.beamforming.standard_form import BeamForm, Part, named_multipliers, parts
from baselines.problems.base import Array, Arrays
from baselines.problems.beams import SumRateBeams
from baselines.problems.partition import BoxTree
from baselines.solving.linalg import ratio
from baselines.solving.results import Proposal, exact, gather
from baselines.solving.stopping import StopRules
from baselines.solving.tree_search import box_tree, node_table


def unit_form(part: Part) -> BeamForm:
    """The part's users. A lone total becomes a budget of 1."""
    form, scale = part.form, amplitude(part)
    rows = np.ones(form.rows.shape) if _total_alone(part) else form.rows * scale**2
    return replace(form, channels=form.channels * form.allowed * scale, rows=rows)


def _total_alone(part: Part) -> bool:
    return isinstance(part.problem, SumRateBeams) and part.problem._total_alone


def amplitude(part: Part) -> Array:
    """The root of the unit of power."""
    if _total_alone(part):
        return np.sqrt(part.problem._budgets()["power"][part.instances])[:, None, None]
    form = part.form
    load = np.vecdot(form.rows, form.probe_gains()[:, None]).max(axis=1) / form.channels.shape[2]
    return np.sqrt(ratio(1, load))[:, None, None]


def fitted(form: BeamForm, beams: Array) -> Array:
    """The beams, scaled alike until the tightest budget is met. Zeros stay."""
    return beams * np.sqrt(ratio(1, form.worst_load(beams)))[:, None, None]


def restored(part: Part, beams: Array) -> Arrays:
    """From the beams of the unit form to the problem's point."""
    users, tx = part.problem.channels.shape[1:]
    factor = np.zeros((len(beams), tx, users), complex)
    factor[:, :, part.users] = beams * amplitude(part)
    return {"factor": factor}


def reception(channels: Array, beams: Array) -> tuple[Array, Array]:
    """Each user's own amplitude, and the power of the interference and noise beside it."""
    received, own = channels @ beams, np.eye(beams.shape[-1], dtype=bool)
    return received[..., own], 1 + (np.abs(received) ** 2 * ~own).sum(axis=-1)


def sum_rate(form: BeamForm, beams: Array) -> Array:
    """The objective."""
    signal, heard = reception(form.channels, beams)
    return np.vecdot(form.demands, np.log1p(np.abs(signal) ** 2 / heard))


def with_powers(directions: Array, powers: Array | float) -> Array:
    """Beams in these directions, with these powers."""
    unit = directions * ratio(1, np.abs(directions).max(axis=-2, keepdims=True))
    return unit * np.sqrt(ratio(powers, (np.abs(unit) ** 2).sum(axis=-2)))[..., None, :]


def matched(form: BeamForm) -> Array:
    """Matched filters of equal power, which fill the budgets."""
    return fitted(form, with_powers(form.channels.conj().mT, 1))


def whole_box() -> BoxTree:
    """The partition with one leaf. That is a bound, but seldom a tight one."""
    nodes = node_table(1, 0, 1)
    nodes["rounds"] = 1
    return box_tree(nodes)


def tree_dual(part: Part, trees: Array, multipliers: Array | None = None) -> Arrays:
    """The problem's dual, from a partition for each instance.

    Several budgets also need the multipliers of the form's `rows`. By default these are alike.
    """
    dual = {"partition": trees, "uplink": np.zeros((len(trees), part.problem.channels.shape[1]))}
    if _total_alone(part):
        return dual
    multipliers = 1.0 * part.form.live if multipliers is None else multipliers
    return dual | named_multipliers(part.problem, part.instances, multipliers)


def solve_served(
    problem: SumRateBeams, rules: StopRules, solver: Callable[..., Proposal], *points: Arrays
) -> Proposal:
    """Solve the unit forms, and put back the users that were dropped. No dual is needed.

    The solver gets each form, and the beams that the problem's `points` have in it.
    """
    proposals = []
    for part in parts(problem):
        form, size = unit_form(part), len(part.instances)
        if part.users.size:
            own = (point["factor"][part.instances][:, :, part.users] for point in points)
            proposal = solver(form, *(beams / amplitude(part) for beams in own))
        else:
            proposal = exact({"factor": form.channels.mT}, {}, np.zeros(size), rules)
        proposal.point = restored(part, proposal.point["factor"])
        proposal.dual = tree_dual(part, np.full(size, whole_box()))
        proposals.append((part.instances, proposal))
    return gather(len(problem.channels), proposals)
