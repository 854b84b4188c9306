"""What a call is told when it does not fit, and why a solver is said to have stopped."""

import numpy as np
import pytest
from support import gaussian, proven, quietly

import certify
from baselines.registry import REGISTRY
from certify import InputError, check, solve

H = gaussian(0, 2, 4)


@pytest.mark.parametrize("cls", REGISTRY, ids=lambda cls: cls.__name__)
def test_a_call_that_does_not_fit_names_the_public_class(cls):
    with pytest.raises(TypeError, match=rf"^{cls.__name__}: .* 'watts'\. Its .*arguments: "):
        cls([[1]], watts=1)


def test_a_budget_of_another_class_is_answered_with_the_classs_own():
    with pytest.raises(TypeError, match=r"'power'\. Its budgets: max_power, limits\."):
        certify.MaxMinSinr(np.eye(2), noise=1, power=1)
    with pytest.raises(TypeError, match=r"^ProductSinr: missing .* 'noise'"):
        certify.ProductSinr(np.eye(2), max_power=1)


@pytest.mark.parametrize(
    ("solver", "name"), [("CLARABEL", "time_limit"), ("SCS", "time_limit_secs")]
)
@pytest.mark.parametrize(
    ("problem", "method"),
    [
        (certify.SingleUser(H, antenna_power=1), "cvxpy"),
        (certify.Broadcast(H[:, None], antenna_power=1), "cvxpy"),
        (certify.MaxMinBeams(H, power=1), "cvxpy"),
        (certify.SumRateBeams(H, power=1), "cvxpy-sca"),
    ],
    ids=repr,
)
def test_a_time_limit_of_the_solvers_own_is_reported_as_one(problem, method, solver, name):
    solution = quietly(problem, method, solver=solver, solver_options={name: 1e-12})
    assert solution.stop_reason == "time-limit"


@pytest.mark.parametrize(
    "problem",
    [
        certify.SumRateBeams(
            gaussian(3, 5, 3, 2), power=100, weights=[[1, 1, 1]] * 4 + [[1, 0, 1]]
        ),
        certify.Interference(np.abs(gaussian(3, 5, 4, 4)) ** 2, noise=0.01, max_power=[1, 2, 3, 4]),
    ],
    ids=repr,
)
def test_wmmse_starts_from_a_given_answer(problem):
    best = solve(problem)
    assert not solve(problem, "wmmse").ok
    assert solve(problem, "wmmse", 1e-5, initial=best.x).ok
    first = solve(problem[1], "wmmse", initial=best.x[1] / 2, history=True).history.value[0]
    assert first == pytest.approx(check(problem[1], best.x[1] / 2).value)
    for wrong, words in ((best.x[..., 1:], "initial must be shaped"), (np.nan * best.x, "finite")):
        with pytest.raises(InputError, match=words):
            solve(problem, "wmmse", initial=wrong)


def test_an_array_in_place_of_a_word_is_named():
    with pytest.raises(InputError, match="stop must be one of gap, published; got an array"):
        solve(certify.SingleUser(H, antenna_power=1), "fixed-point", stop=np.ones(2))
    with pytest.raises(InputError, match="Unknown method"):
        solve(certify.SingleUser(H, power=1), np.ones(2))


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(
    "build",
    [
        lambda limits: certify.SingleUser(H, power=10, limits=limits),
        lambda limits: certify.MaxMinBeams(H, power=10, limits=limits),
        lambda limits: certify.TargetBeams(H, targets=3, limits=limits),
    ],
)
def test_a_limit_is_semidefinite_within_its_own_precision(build, seed, tmp_path):
    g = gaussian(seed + 1, 4)
    single = np.outer(g.conj().astype(np.complex64), g.astype(np.complex64))
    solution = solve(build((single, 0.5)))
    assert solution.value == pytest.approx(solve(build((np.outer(g.conj(), g), 0.5))).value, 1e-4)
    assert proven(solution.certificate, tmp_path).ok
    with pytest.raises(InputError, match="semidefinite"):
        build((np.outer(g.conj(), g) - 1e-7 * np.diag(np.abs(g) ** 2), 0.5))


@pytest.mark.parametrize("rigorous", [False, True])
def test_the_bound_holds_where_a_limits_rounding_makes_room(rigorous, tmp_path):
    """Power along (1, -1) lowers the load by 2^-23, and that buys more along (1, 1)."""
    limit = np.array([[1, 1 + 2**-23], [1 + 2**-23, 1]], np.float32), 1e-6
    solution = quietly(certify.SingleUser([[1e3, 1e3]], power=100, limits=limit))
    useful = (1e-6 + 2**-23 * 100) / (2 + 2**-22)
    certificate = proven(solution.certificate, tmp_path) if rigorous else solution.certificate
    assert certificate.lower <= np.log1p(2e6 * useful) <= certificate.upper
