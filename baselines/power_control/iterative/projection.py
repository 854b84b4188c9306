"""Section IV-B of Tan, Friedland and Low: Algorithm 1 without the limits, projected onto them.

The paper claims that this solves the problem with its limits. It need not: the polytopes never see
the limits, so the iterates tend to the projection of another problem's optimum.
"""

from dataclasses import replace

import numpy as np
from scipy.optimize import nnls

from baselines.power_control import perron
from baselines.power_control.iterative.outer_approximation import follow, require_size, stages
from baselines.power_control.perron import Stage
from baselines.power_control.standard_form import (
    Links,
    Network,
    Result,
    on_live_links,
    solve_networks,
)
from baselines.problems.base import Array
from baselines.problems.interference import Interference
from baselines.solving.driver import published_threshold
from baselines.solving.results import Proposal
from baselines.solving.stopping import StopRules


def objection(problem: Interference) -> str | None:
    """Why the method does not suit the problem, if it does not."""
    return None if problem.tones is None else "it takes one tone"


def solve(
    problem: Interference,
    rules: StopRules,
    *,
    epsilon: float = 1e-8,
    cutoff: float = 100.0,
    allow_large: bool = False,
) -> Proposal:
    """Answer with the projection of the last iterate, once Remark 3's rule holds at `epsilon`."""
    require_size(problem, cutoff, allow_large)
    threshold = published_threshold("published", epsilon)

    def run(links: Links, caps: Array) -> Result:
        box = replace(links, rows=links.rows[:0])

        def answer(stage: Stage) -> tuple[Array, float]:
            shares = project(links, caps, perron.powers_for(links, np.exp(stage.best)))  # (25)
            return shares, float(links.value(shares))

        polytopes = stages(box, perron.constraint_matrices(box), cutoff)
        projected = follow(polytopes, answer, rules, threshold)
        return replace(projected, claim=float(links.value(projected.shares)))

    def on_network(network: Network) -> Result:
        caps = network.caps[(network.signal[0] > 0) & (network.weights[0] > 0)]
        return on_live_links(network, lambda links: run(links, caps))

    return solve_networks(problem, rules.finished, on_network)


def project(links: Links, caps: Array, shares: Array) -> Array:
    """(28), or (29) if that breaks a limit. Distance is in powers, which are `shares * caps`."""
    shares = np.maximum(np.nan_to_num(shares, posinf=1), 0)  # no limit has a negative entry
    clipped = np.minimum(shares, 1)
    if (links.rows @ clipped <= 1).all():
        return clipped
    # The shortest move `d` with `rows @ d >= excess`, by Lawson and Hanson's nonnegative dual.
    eye, unit = np.eye(len(links)), caps / caps.max()
    rows = np.vstack([links.rows[links.rows.any(axis=1)], eye, -eye])
    excess = rows @ shares - np.append(np.ones(len(rows) - len(eye)), np.zeros(len(eye)))
    lengths = np.hypot.reduce(rows / unit, axis=1)
    reach = (excess / lengths).max()
    system = np.vstack([(rows / unit).T, excess / reach]) / lengths
    target = np.append(np.zeros(len(eye)), 1)
    multipliers, _ = nnls(system, target, maxiter=100 * len(rows))
    residual = system @ multipliers - target
    return links.feasible(shares + reach * residual[:-1] / residual[-1] / unit)
