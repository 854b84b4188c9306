"""WMMSE (Shi, Razaviyayn, Luo and He, 2011), the local method that most people run."""

import numpy as np

from baselines.beamforming.iterative.central_path import newton_step
from baselines.beamforming.iterative.rate_heuristics import PRECODERS
from baselines.beamforming.rate_form import fitted, reception, solve_served, sum_rate, with_powers
from baselines.beamforming.standard_form import BeamForm
from baselines.beamforming.uplink import Noise, Uplink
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
            given = given * form.allowed.mT
            beams = given / np.sqrt(np.maximum(form.worst_load(given), 1))[:, None, None]
        elif initial == "random":
            beams = rayleigh(form.channels.mT.shape, rng) * form.allowed.mT
            beams = fitted(form, with_powers(beams, 1))
        else:
            beams = fitted(form, PRECODERS[str(initial)](form))
        proposal = drive(steps(form, beams, rules), rules, max_iter=5000)
        settled = proposal.stop == Stop.PUBLISHED_RULE
        proposal.claimed_status = np.where(settled, "local optimum", proposal.claimed_status)
        return proposal

    return solve_served(problem, rules, run, *([initial] if isinstance(initial, dict) else []))


def steps(form: BeamForm, beams: Array, rules: StopRules) -> Steps:
    """From feasible beams of a unit form."""
    previous, multipliers = np.full(len(beams), -np.inf), 1.0 * form.live
    while True:
        signal, heard = reception(form.channels, beams)
        sinr = np.abs(signal) ** 2 / heard
        rate = np.vecdot(form.demands, np.log1p(sinr))
        halt = rate - previous <= (rules.atol + rules.rtol * rate) / 1000
        keep = yield Iterate({"factor": beams}, rate, {}, np.full(len(rate), np.inf), halt=halt)
        receivers, roots = signal.conj() / (heard * (1 + sinr)), np.sqrt(form.demands * (1 + sinr))
        form, previous, gains, roots = (
            form[keep],
            rate[keep],
            (roots * receivers)[keep],
            roots[keep],
        )
        if form.rows.shape[1] == 1 and (form.rows == 1).all() and not form.limit_probes.size:
            beams = _least_squares(gains[..., None] * form.channels, roots)
        else:
            found, multipliers = _within_budgets(form, np.abs(gains), roots, multipliers[keep])
            beams = np.where((sum_rate(form, found) >= previous)[:, None, None], found, beams[keep])


def _within_budgets(
    form: BeamForm, gains: Array, wanted: Array, multipliers: Array
) -> tuple[Array, Array]:
    """`_least_squares` for the rows `gains * channels` under several budgets, and the multipliers.

    For given multipliers, the beams are the MMSE receivers of an uplink with the powers `gains^2`.
    The multipliers follow their central path from those of the last step.
    """
    powers, live = gains**2, form.live
    multiplier_sum = powers.sum(axis=1, keepdims=True)  # at a stationary point
    shares = multipliers / multipliers.sum(axis=1, keepdims=True)
    multipliers = (shares + 1e-6 * live) * multiplier_sum
    slack, full = 1e-6 * ratio(multiplier_sum, multipliers), np.ones(len(form), bool)
    fixed = np.zeros((*powers.shape, live.shape[1]))
    for _ in range(60):
        noise = Noise.of(form, multipliers, 0)
        uplink = Uplink(noise, powers + 1e-20 * noise.lone_powers())  # zero would leave no beam
        amplitudes = wanted * gains / (powers + uplink.up.heard(powers))
        beams = uplink.directions * amplitudes[:, None]
        loads = form.loads(beams).sum(axis=2)
        complementarity = np.vecdot(multipliers, np.abs(1 - loads)) / multiplier_sum[:, 0]
        gap = complementarity + loads.max(axis=1).clip(1) - 1
        if not (due := gap > 1e-9).any():
            break
        curvature = 2 * uplink.turning(beams, form.channels @ beams, fixed)
        excess = (loads + slack - 1) * live
        step, slack, full = newton_step(multipliers, slack, excess, curvature, full, False)
        multipliers = multipliers + np.where(due[:, None], step, 0)
    return fitted(form, beams), multipliers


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
    return adjoint(right) @ (inverse[..., None] * pulled)
