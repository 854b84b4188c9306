"""WMMSE (Shi, Razaviyayn, Luo and He, 2011), the local method that most people run."""

import numpy as np

from baselines.beamforming.iterative.rate_heuristics import PRECODERS
from baselines.beamforming.rate_form import reception, solve_served, with_powers
from baselines.beamforming.standard_form import BeamForm
from baselines.channels import rayleigh
from baselines.problems.base import Array, Arrays
from baselines.problems.beams import SumRateBeams
from baselines.problems.validation import choice, whole_number
from baselines.solving.driver import Iterate, Steps, drive
from baselines.solving.linalg import adjoint, ratio, row_power
from baselines.solving.results import Proposal
from baselines.solving.stopping import Stop, StopRules


def solve(
    problem: SumRateBeams, rules: StopRules, initial: str | Arrays = "matched-filter", seed: int = 0
) -> Proposal:
    """Update receivers, MSE weights and beams in turn until the rate settles.

    `initial` is the point that it starts from, scaled down into the budget. It may also name a
    baseline, or be "random", which uses the `seed`.
    """
    if not isinstance(initial, dict):
        choice("initial", initial, [*PRECODERS, "random"])
    rng = np.random.default_rng(whole_number("seed", seed, least=0))

    def run(form: BeamForm, given: Array | None = None) -> Proposal:
        if given is not None:
            beams = given / np.sqrt(np.maximum(form.worst_load(given), 1))[:, None, None]
        elif initial == "random":
            beams = with_powers(rayleigh(form.channels.mT.shape, rng), 1 / form.demands.shape[1])
        else:
            beams = PRECODERS[str(initial)](form)
        proposal = drive(_steps(form.channels, form.demands, beams, rules), rules, max_iter=5000)
        settled = proposal.stop == Stop.PUBLISHED_RULE
        proposal.claimed_status = np.where(settled, "local optimum", proposal.claimed_status)
        return proposal

    return solve_served(problem, rules, run, *([initial] if isinstance(initial, dict) else []))


def _steps(channels: Array, weights: Array, beams: Array, rules: StopRules) -> Steps:
    previous = np.full(len(beams), -np.inf)
    while True:
        signal, heard = reception(channels, beams)
        sinr = np.abs(signal) ** 2 / heard
        rate = np.vecdot(weights, np.log1p(sinr))
        halt = rate - previous <= (rules.atol + rules.rtol * rate) / 1000
        keep = yield Iterate({"factor": beams}, rate, {}, np.full(len(rate), np.inf), halt=halt)
        receivers, roots = signal.conj() / (heard * (1 + sinr)), np.sqrt(weights * (1 + sinr))
        channels, weights, previous = channels[keep], weights[keep], rate[keep]
        beams = _least_squares((roots * receivers)[keep, :, None] * channels, roots[keep])


def _least_squares(rows: Array, wanted: Array) -> Array:
    """The beams of at most unit power that bring `rows @ beams` closest to `diag(wanted)`.

    Newton's method on one over the root of the power finds the multiplier from below.
    """
    left, values, right = np.linalg.svd(np.nan_to_num(rows), full_matrices=False)
    values = values * (values > 1e-15 * values[:, :1])
    pulled = values[..., None] * adjoint(left) * wanted[:, None]
    sizes = np.sqrt(row_power(pulled))
    multiplier = np.maximum((sizes - values**2).max(axis=1, keepdims=True), 0)
    for _ in range(50):
        inverse = ratio(1, values**2 + multiplier)
        each = (sizes * inverse) ** 2
        power = each.sum(axis=1)
        if not (power > 1 + 1e-13).any():
            break
        step = ratio(power * (np.sqrt(power) - 1), np.vecdot(each, inverse))
        multiplier = multiplier + np.maximum(step, 0)[:, None]
    result: Array = adjoint(right) @ (inverse[..., None] * pulled)
    return result
