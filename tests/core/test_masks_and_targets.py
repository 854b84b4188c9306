"""Water-filling with weights, masks, a rate target or fading, and the region of two links.

Each bound is compared with its dual function in 400-bit arithmetic, for multipliers of any size.
"""

import numpy as np
import pytest
from exactly import EPS, assert_outward, evidence_on, exact, judged, log, mp

from baselines.problems.base import flatten
from certify import ChernoffBer, Interference, ParallelChannels, RateTarget
from certify._families import family_of
from certify.bounds.evidence import Evidence
from certify.bounds.power_control import two_links

GAINS, NOISE = np.array([3, 0.5, 0, 8]), np.array([2, 0.25, 1, 4])
WEIGHTS, COSTS = np.array([1, 3, 2, 0.5]), np.array([2, 0.5, 1, 3])
LEAST, CAPS = np.array([0.25, 0, 0.5, 0]), np.array([1.5, 4, 2, 0.125])
SNR = exact(GAINS) / exact(NOISE)
PRICES = [1e-3, 0.11, 0.7, 2.3, 40]


def filled(levels, least, most):
    ranges = zip(SNR, levels, least, most, strict=True)
    return np.array([max(min(w - 1 / g, b), a) if g else a for g, w, a, b in ranges])


@pytest.mark.parametrize("price", PRICES)
@pytest.mark.parametrize("masked", [False, True])
def test_the_dual_function_of_a_weighted_capacity(masked, price, rigorous):
    mask = {"min_power": LEAST, "max_power": CAPS} if masked else {}
    problem = ParallelChannels(GAINS, power=5, noise=NOISE, weights=WEIGHTS, costs=COSTS, **mask)
    most = np.minimum(5 / exact(COSTS), exact(CAPS) if masked else np.inf)
    x = filled(exact(WEIGHTS) / COSTS / exact(price), LEAST * masked, most)
    truth = WEIGHTS @ log(1 + SNR * x) + exact(price) * (5 - COSTS @ x)
    upper = judged(problem, LEAST, {"power": price}, rigorous).upper
    assert_outward(upper, truth, 1, 0 if rigorous else EPS, 1e-11)


@pytest.mark.parametrize("level", [0.3, 0.9, 1.7, 2.2, 40])
@pytest.mark.parametrize("caps", [None, CAPS])
def test_the_dual_function_of_a_rate_target(caps, level, rigorous):
    problem = RateTarget(GAINS, rate=2, noise=NOISE, max_power=caps)
    most = [min(mp.expm1(2) / g, cap) if g else 0 for g, cap in zip(SNR, CAPS, strict=True)]
    most = [mp.expm1(2) / g if g else 0 for g in SNR] if caps is None else most
    x = filled([exact(level)] * 4, [0] * 4, most)
    truth = max(x.sum() + exact(level) * (2 - log(1 + SNR * x).sum()), 0)
    lower = judged(problem, CAPS, {"rate": level}, rigorous).lower
    assert_outward(lower, truth, -1, 0 if rigorous else EPS, 1e-11)


EDGE = float(log(1 + SNR * CAPS).sum())


@pytest.mark.parametrize(
    ("shift", "level", "proven"), [(1e-12, 0.5, True), (1e-12, 0, False), (-1e-15, 1e9, False)]
)
def test_a_rate_is_out_of_reach_only_beyond_the_caps(shift, level, proven, rigorous):
    problem = RateTarget(GAINS, rate=EDGE * (1 + shift), noise=NOISE, max_power=CAPS)
    assert (judged(problem, 0 * CAPS, {"rate": level}, rigorous).lower == np.inf) == proven


@pytest.mark.parametrize(
    ("x", "constraint", "excess"),
    [
        ([1, 0, 0, 0], "rate", 1 - np.log(2.5) / 2),
        ([3, 4, 0, 0], "max_power[0]", 1),
        ([1, 4, -1, 0], "nonnegative", 0.2),
    ],
)
def test_what_breaks_a_rate_target_is_named(x, constraint, excess, rigorous):
    problem = RateTarget(GAINS, rate=2, noise=NOISE, max_power=CAPS)
    certificate = judged(problem, x, {"rate": 1}, rigorous)
    assert (certificate.verdict, certificate.constraint) == ("infeasible", constraint)
    assert certificate.excess == pytest.approx(excess)


@pytest.mark.parametrize(
    ("rate", "x", "repaired"),
    [
        (2, [1, 4, 0, 0], [1, 4, 0, 0]),
        (np.log(2.5 * 1.01), [1, 0, 0, 0], [1, 0.005, 0, 0]),  # the cheapest subchannel with room
        (EDGE - 1e-9, [1, 1, 0, 0], [1.5, 4, 0, 0.125]),  # none has room alone
    ],
)
def test_a_missing_rate_is_added_where_that_is_cheapest(rate, x, repaired):
    evidence = evidence_on(RateTarget(GAINS, rate=rate, noise=NOISE, max_power=CAPS), x)
    assert evidence.best["powers"][0] == pytest.approx(repaired, rel=1e-7)
    assert log(1 + SNR * exact(evidence.best["powers"][0])).sum() >= rate


def test_a_solvers_point_without_a_repair_is_kept_only_if_it_misses_by_rounding():
    problem = RateTarget(GAINS, rate=[EDGE, EDGE * (1 + 1e-11), 2], noise=NOISE, max_power=CAPS)
    given = np.array([CAPS, CAPS, 0 * CAPS])
    evidence = Evidence.of_repair(family_of(problem).core, problem, {"powers": given})
    assert evidence.point["powers"][0].tolist() == CAPS.tolist()
    assert np.isnan(evidence.point["powers"][1]).all()
    assert evidence.point["powers"][2].tolist() == evidence.best["powers"][2].tolist()
    assert np.isfinite(evidence.lower).tolist() == [False, False, True]


@pytest.mark.parametrize("price", [1e-3, 0.02, 0.1])
@pytest.mark.parametrize("shape", [0.5, 3])
def test_the_dual_function_of_a_faded_error_rate(shape, price, rigorous):
    gains, m = exact(np.array([3, 0.5])), exact(shape)
    snr = np.array([max(m * ((g / 4 / exact(price)) ** (1 / (m + 1)) - 1), 0) for g in gains])
    truth = ((1 + snr / m) ** -m).sum() / 4 + exact(price) * ((snr / gains).sum() - 2)
    problem = ChernoffBer([3, 0.5], power=2, nakagami=shape)
    lower = judged(problem, [1, 1], {"power": price}, rigorous).lower
    assert_outward(lower, truth, -1, 0 if rigorous else EPS, 1e-11)


def test_each_ray_of_two_links_is_enclosed_where_it_leaves_the_budgets():
    gains = np.array([[2, 9, 0.5], [9, 9, 9], [0.25, 9, 3]])
    problem = Interference(gains, noise=0.5, max_power=[2, 1, 4], limits=([1, 0, 1], 5))
    shares = np.array([[1, 0], [1, 0.25], [1, 1], [0, 1]])
    powers = exact(np.array([[6, 0], [6, 3], [5, 10], [0, 12]])) / 3
    truth = log(1 + powers * [2, 3] / (0.5 + powers[:, ::-1] * [0.5, 0.25]))
    with np.errstate(all="ignore"):
        low, high = two_links.on_rays(flatten(problem), (0, 2), shares)
    assert_outward(low, truth, -1, 4 * EPS, 1e-12)
    assert_outward(high, truth, 1, 4 * EPS, 1e-12)
    assert two_links.corners(high).tolist() == [[high[i, 0], high[i + 1, 1]] for i in range(3)]
