"""Algorithm 1 of Tan, Friedland and Low, and their relaxation (35).

In the logarithms of the SIRs, the feasible set is convex and the objective is convex too. So the
maximum over a polytope around that set is at a vertex, and bounds the optimum.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from baselines.power_control import perron
from baselines.power_control.iterative.polytope import Polytope
from baselines.power_control.perron import Stage
from baselines.power_control.standard_form import Links, Result, on_live_links, solve_networks
from baselines.problems.base import Array
from baselines.problems.errors import InputError, TooLargeError
from baselines.problems.interference import Interference
from baselines.solving.driver import Iterate, Steps, drive
from baselines.solving.results import Proposal
from baselines.solving.stopping import DEFAULT_SECONDS, Stop, StopRules

MOST_POWERS = 8
_MOST_VERTICES = 1_000_000


def stages(
    links: Links, matrices: Array, cutoff: float, ceiling: Array | None = None
) -> Iterator[Stage]:
    """The polytopes, from (23) on, until no cut removes a vertex.

    The paper's first polytope has no ceiling. One far above the cut-off keeps `exp` in range.
    """
    top = np.maximum(np.log(links.signal), 1.1 * cutoff) if ceiling is None else ceiling
    floor = np.minimum(-cutoff, np.log(links.signal) - cutoff / 2)
    if (load := perron.radius(np.exp(floor)[:, None] * matrices).max()) >= 1:
        floor -= np.log(load) + cutoff / 2  # or no feasible point would lie above it
    polytope = Polytope(floor, top)
    for matrix in matrices:
        polytope.cut(*perron.cut(matrix, np.zeros(len(links))))
    cutoff_loss = _cutoff_loss(links, polytope.vertices.min(axis=0))
    while len(polytope.vertices) <= _MOST_VERTICES:
        values = np.logaddexp(0, polytope.vertices) @ links.weights  # step 2
        best = polytope.vertices[values.argmax()]
        radii = perron.radius(np.exp(best)[:, None] * matrices)  # step 4
        normal, offset = perron.cut(matrices[radii.argmax()], best)  # step 5
        yield Stage(
            polytope.vertices, best, values.max() + cutoff_loss, np.log(radii.max()), normal, offset
        )
        if not polytope.cut(normal, offset):  # step 6
            return


def _cutoff_loss(links: Links, floor: Array) -> float:
    """The most that keeping every log SIR above `floor` can cost.

    Mixing a share of a feasible point with all powers on into any other lifts it above the floor.
    """
    everyone = links.feasible(np.ones(len(links)))
    share = (np.exp(floor) * (1 + links.cross.sum(axis=1)) / (links.signal * everyone)).max()
    if share >= 1:
        return np.inf
    return float(links.weights @ (np.log1p(share * links.cross @ everyone) - np.log1p(-share)))


def require_size(problem: Interference, cutoff: float, allow_large: bool) -> None:
    """Refuse a problem with too many powers, and a cut-off that `exp` cannot take."""
    if not (isinstance(cutoff, int | float) and 1 <= cutoff <= 200):
        raise InputError(f"cutoff must be a number from 1 to 200; got {cutoff!r}.")
    size = problem.gains.shape[-1] * (problem.tones or 1)
    if size > (16 if allow_large else MOST_POWERS):
        raise TooLargeError(
            f"The vertices grow exponentially, so this method takes {MOST_POWERS} powers at most, "
            f"or 16 with allow_large=True (--allow-large); this problem has {size}. Use 'auto'."
        )


def solve(
    problem: Interference, rules: StopRules, *, cutoff: float = 100.0, allow_large: bool = False
) -> Proposal:
    """Cut the polytope down until its best vertex is within tolerance of a feasible point.

    `cutoff` is the paper's K: no SIR is taken to lie below `exp(-cutoff)`.
    """
    require_size(problem, cutoff, allow_large)

    def run(links: Links) -> Result:
        _, start = perron.max_min_sir(links)  # Section V-A's start for the lower bound
        starts = [start]

        def answer(stage: Stage) -> tuple[Array, float]:
            shares = starts.pop() if starts else _feasible_powers(links, stage)
            return shares, float(links.value(shares))

        return follow(stages(links, perron.constraint_matrices(links), cutoff), answer, rules)

    return solve_networks(problem, rules.finished, lambda network: on_live_links(network, run))


def relaxation(
    problem: Interference, rules: StopRules, *, cutoff: float = 100.0, allow_large: bool = False
) -> Proposal:
    """Solve (35), which has one spectral radius. It claims its value, and whether that is tight."""
    require_size(problem, cutoff, allow_large)
    return solve_networks(
        problem,
        rules.finished,
        lambda network: on_live_links(network, lambda links: _relax(links, rules, cutoff)),
    )


def _relax(links: Links, rules: StopRules, cutoff: float) -> Result:
    matrix = (links.cross + np.eye(len(links))) / links.signal[:, None]  # (32)
    best = np.zeros(len(links))

    def answer(stage: Stage) -> tuple[Array, float]:
        nonlocal best
        best = max(best, _feasible_powers(links, stage), key=lambda p: float(links.value(p)))
        log_sir = stage.best - max(stage.log_radius, 0)
        return best, float(np.logaddexp(0, log_sir) @ links.weights)

    relaxed = follow(stages(links, matrix[None], cutoff, np.log(links.signal)), answer, rules)
    # Remark 7: the relaxation is tight if its own SIRs are within the budgets.
    value = float(links.value(best))
    tight = relaxed.claim - value <= rules.atol + rules.rtol * value
    return replace(relaxed, shares=best, status="tight" if tight else "not tight")


def _feasible_powers(links: Links, stage: Stage) -> Array:
    """The better of (25) projected by (28), and the vertex scaled onto the boundary.

    Step 4 as printed would accept the negative powers that (25) gives for unreachable SIRs.
    """
    matrices = perron.constraint_matrices(links)
    sir = np.exp(stage.best)
    options = np.array(
        [
            perron.powers_for(links, s)
            for s in (sir, sir / perron.radius(sir[:, None] * matrices).max())
        ]
    )
    options = links.feasible(options)
    return options[links.value(options).argmax()]


def follow(
    polytopes: Iterator[Stage],
    answer: Callable[[Stage], tuple[Array, float]],
    rules: StopRules,
    epsilon: float | None = None,
) -> Result:
    """Take each polytope's answer, until the gap closes or Remark 3's rule holds at `epsilon`."""

    def steps() -> Steps:
        for stage in polytopes:
            shares, value = answer(stage)
            bound = np.array([stage.bound])
            halt = None if epsilon is None else np.array([stage.log_radius <= epsilon])
            point = {"shares": shares[None]}
            yield Iterate(point, np.array([value]), {"bound": bound}, bound, halt=halt)

    inner_rules = replace(rules.within(DEFAULT_SECONDS), finished=lambda _: None)
    run = drive(steps(), inner_rules, max_iter=5000, patience=1000)
    stop = Stop(run.stop[0])
    claim = float(run.dual["bound"][0])
    return Result(
        run.point["shares"][0], claim, stop.value, stop, int(run.iterations[0]), history=run.history
    )
