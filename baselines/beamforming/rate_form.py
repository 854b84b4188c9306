"""The best linear precoder as solvers see it, and the way back.

Its forms have the budget and the noise scaled to 1, and their `demands` are the weights.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from baselines.beamforming.standard_form import BeamForm, Part, parts
from baselines.problems.base import Array, Arrays
from baselines.problems.beams import SumRateBeams
from baselines.problems.partition import BoxTree
from baselines.solving.linalg import ratio
from baselines.solving.results import Proposal, exact, gather
from baselines.solving.stopping import StopRules
from baselines.solving.tree_search import box_tree, node_table


def unit_form(part: Part) -> BeamForm:
    """The part's users, with a budget of 1."""
    form = part.form
    return replace(form, channels=form.channels * _amplitude(part), rows=np.ones(form.rows.shape))


def _amplitude(part: Part) -> Array:
    assert part.problem.power is not None
    result: Array = np.sqrt(part.problem.power[part.instances])[:, None, None]
    return result


def restored(part: Part, beams: Array) -> Arrays:
    """From the beams of the unit form to the problem's point."""
    users, tx = part.problem.channels.shape[1:]
    factor = np.zeros((len(beams), tx, users), complex)
    factor[:, :, part.users] = beams * _amplitude(part)
    return {"factor": factor}


def reception(channels: Array, beams: Array) -> tuple[Array, Array]:
    """Each user's own amplitude, and the power of the interference and noise beside it."""
    received, own = channels @ beams, np.eye(beams.shape[-1], dtype=bool)
    return received[..., own], 1 + (np.abs(received) ** 2 * ~own).sum(axis=-1)


def sum_rate(form: BeamForm, beams: Array) -> Array:
    """The objective."""
    signal, heard = reception(form.channels, beams)
    result: Array = np.vecdot(form.demands, np.log1p(np.abs(signal) ** 2 / heard))
    return result


def with_powers(directions: Array, powers: Array | float) -> Array:
    """Beams in these directions, with these powers."""
    unit = directions * ratio(1, np.abs(directions).max(axis=-2, keepdims=True))
    result: Array = unit * np.sqrt(ratio(powers, (np.abs(unit) ** 2).sum(axis=-2)))[..., None, :]
    return result


def whole_box() -> BoxTree:
    """The partition with one leaf. That is a bound, but seldom a tight one."""
    nodes = node_table(1, 0, 1)
    nodes["rounds"] = 1
    return box_tree(nodes)


def tree_dual(part: Part, trees: Array) -> Arrays:
    """The problem's dual, from a partition for each instance."""
    return {"partition": trees, "uplink": np.zeros((len(trees), part.problem.channels.shape[1]))}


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
            proposal = solver(form, *(beams / _amplitude(part) for beams in own))
        else:
            proposal = exact({"factor": form.channels.mT}, {}, np.zeros(size), rules)
        proposal.point = restored(part, proposal.point["factor"])
        proposal.dual = tree_dual(part, np.full(size, whole_box()))
        proposals.append((part.instances, proposal))
    return gather(len(problem.channels), proposals)
