"""The problems of Palomar and Fonollosa's Section V-B, by Algorithm 1.

Each `f_k` has an inverse in closed form, which tests all of that carrier's hypotheses at once.
What remains is the one equation `g = 0` in a parameter that rises with the paper's `t`.
"""

import numpy as np
from scipy.special import expit, logit

from baselines.problems.base import Array
from baselines.problems.subchannels import AverageBer, HarmonicSinr, MaxMse
from baselines.solving.linalg import short_sum
from baselines.solving.results import Proposal, exact
from baselines.solving.stopping import StopRules
from baselines.solving.water import Basin, Response, pour, spend
from baselines.waterfilling.error_rates import Chernoff, ExactBer
from baselines.waterfilling.objectives import Harmonic, WorstMse

# The logarithm of a range that holds every SNR which the problems admit.
_RANGE = 350.0


def max_mse(problem: MaxMse, rules: StopRules) -> Proposal:
    """Algorithm 3: all carriers have the same mean MSE.

    The parameter is the logit of how far that has come from 1 towards the least it could be, so
    that both ends keep their digits.
    """
    terms, streams = WorstMse(problem), problem.streams
    basin, widths = Basin(terms.floors()), terms.widths()
    live = short_sum(problem.gains > 0)
    reach = np.where(live > 0, live / streams, np.inf)
    best = np.minimum(reach.min(axis=1, keepdims=True), 1)
    span, lead = streams * best * (live > 0), streams * (reach - best)

    def respond(parameter: Array) -> Response:
        done, left = expit(parameter)[:, None], expit(-parameter)[:, None]
        heights, levels = basin.fill(*basin.covering(span * done, lead + span * left))
        slope = np.vecdot(span, np.minimum(levels, 1e100) ** 2) * (done * left)[:, 0]
        return Response(heights * widths, levels, slope)

    budget, ends = problem.power * live.any(axis=1), np.full(len(streams), _RANGE)
    even = terms.quality(budget[:, None, None] / problem.gains[0].size).mean(axis=1) / best[:, 0]
    guess = logit(np.clip(0.999 * even, 1e-150, 1))
    powers, levels, _ = spend(respond, budget, guess, -ends, ends)
    return exact({"powers": powers}, terms.dual(levels), terms.value(powers), rules)


def harmonic_sinr(problem: HarmonicSinr, rules: StopRules) -> Proposal:
    """Algorithm 4: by (23), each carrier holds `t sqrt(streams)` of water at unit width."""
    terms, root = Harmonic(problem), np.sqrt(problem.streams)
    basin, widths = Basin(terms.floors()), terms.widths()
    live = np.isfinite(basin.steps[..., 0])
    mean_width = np.where(np.isfinite(basin.steps), basin.steps, 0).cumsum(axis=2) / basin.surface

    def respond(log_t: Array) -> Response:
        amount = np.exp(log_t)[:, None] * root
        last, depth = basin.holding(amount)
        heights, levels = basin.fill(last, depth)
        return Response(heights * widths, levels, np.vecdot(amount, basin.at(mean_width, last)))

    budget, ends = problem.power * live.any(axis=1), np.full(len(root), _RANGE)
    # The power is piecewise linear in t, with a knee where each mode floods. So t is a level too,
    # and `spend` has more to do only where its rounding matters.
    bends = mean_width.copy()
    bends[..., 1:] -= mean_width[..., :-1]
    knees, slopes = basin.volume / root[..., None], bends * root[..., None]
    _, t = pour(
        np.fmin(knees, np.inf).reshape(len(root), -1), budget, slopes.reshape(len(root), -1)
    )
    guess = np.log(np.fmax(t, 1e-150))
    powers, levels, _ = spend(respond, budget, guess, -ends, ends)
    return exact({"powers": powers}, terms.dual_at(powers, levels), terms.value(powers), rules)


def average_ber(problem: AverageBer, rules: StopRules) -> Proposal:
    """(25) to (27), starting from the level of the Chernoff bound. The paper's `t` falls as the
    levels rise, so the parameter is `-log t` up to a constant."""
    terms, bound = ExactBer(problem), Chernoff(problem)
    minimum, widths, live = terms.minimum(), terms.widths(), problem.gains.any(axis=1)
    spare = np.maximum(problem.power - minimum.sum(axis=1), 0) * live

    def respond(parameter: Array) -> Response:
        snr = terms.snr(parameter)
        above = np.maximum(snr - problem.min_snr, 0) * widths
        return Response(above, snr, np.vecdot((above > 0) * widths, 2 * snr / (1 + 2 * snr)))

    _, level = pour(bound.floors(), spare, bound.basin_widths())
    level = np.where(live, level, 0)
    # A subchannel's SNR under the exact rate is at least half of that under the bound, less 1.
    high = level + np.abs(level) + np.log1p(problem.min_snr.max(axis=1)) + 2 * _RANGE
    low = np.full(len(level), -2 * _RANGE)
    above, _, parameter = spend(respond, spare, level, low, high)
    powers = minimum + above
    dual = terms.dual(parameter)
    if not (spare > 0).all():
        dual = {"power": np.where(spare > 0, dual["power"], terms.marginal(minimum).max(axis=1))}
    return exact({"powers": powers}, dual, terms.value(powers), rules)
