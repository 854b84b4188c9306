"""Saved certificates, and proofs."""

import base64
import json
import pickle
import subprocess
import sys

import mpmath
import numpy as np
import pytest
from support import DATA, gaussian, known, outer, quietly

import certify
from baselines import examples, registry
from certify import Broadcast, Interference, MultipleAccess, SingleUser, check, solve, verify

VERSION_1 = sorted((DATA / "version-1").glob("*.json"))
TONES = np.abs(gaussian(0, 3, 2, 2)) ** 2
RICH = [
    SingleUser(
        gaussian(0, 2, 3, 2, 3), power=2, limits=(outer(gaussian(1, 2, 3, 1)), 0.1), tone_axis=0
    ),
    SingleUser(
        gaussian(0, 2, 3), antenna_power=[1, 0, 2], noise_covariance=outer(gaussian(1, 2, 2))
    ),
    SingleUser(np.zeros((2, 2)), power=1),
    Broadcast(
        [gaussian(0, 2, 1, 3), gaussian(1, 2, 2, 3)],
        antenna_power=1,
        weights=[[1, 2], [2, 0]],
        noise_covariance=[[[2]], outer(gaussian(2, 2, 2))],
    ),
    MultipleAccess(
        gaussian(0, 2, 3, 2, 2), power=2, user_power=[1, 0, 2], weights=[1, 2, 3], tone_axis=0
    ),
    certify.HarmonicSinr([[1, 2, 0], [3]], power=[1, 0], streams=4),
    Interference(TONES, noise=0.1, max_power=1, limits=([1, 2], 1.5), snr_gap=2),
    Interference(TONES * [[1, 0.01], [0.01, 1]], noise=0.1, max_power=1, tone_axis=0),
    Interference(
        TONES[:2],
        noise=0.1,
        max_power=1,
        tone_axis=0,
        intercarrier=0.1 * np.multiply.outer(1 - np.eye(2), np.ones((2, 2))),
    ),
]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "certificate.json"


@pytest.mark.parametrize("problem", [case.problem for case in known()] + RICH, ids=repr)
def test_the_floating_point_bracket_holds_the_proven_one_within_rounding(problem, path):
    certificate = solve(problem).certificate
    certificate.save(path)
    plain, proof = verify(path), verify(path, rigorous=True)
    assert plain.ok
    assert proof.ok
    proven = proof.certificate
    assert np.all(certificate.lower <= proven.lower)
    assert np.all(proven.upper <= certificate.upper)
    assert proven.lower == pytest.approx(certificate.lower, rel=1e-10, abs=0)
    assert proven.upper == pytest.approx(certificate.upper, rel=1e-10, abs=0)


def exact_optima():
    """Problems whose optimum has a closed form, with that in 60 digits."""
    mp, row, power = mpmath.mpf, gaussian(0, 1, 5), [1e-3, 1, 2, 3, 1e4]
    gain = sum(abs(mpmath.mpc(h)) * mpmath.sqrt(p) for h, p in zip(row[0], power, strict=True))
    yield SingleUser(row, antenna_power=power), mpmath.log1p(gain**2)
    yield SingleUser([[3, 0], [0, 2]], power=1e7), mpmath.log(36 * ((10**7 + mp(13) / 36) / 2) ** 2)
    yield (
        Broadcast([[[2]], [[1]]], power=10, weights=[1, 2]),
        mpmath.log(3) + 2 * mpmath.log(11 / mp(1.5)),
    )
    yield (
        MultipleAccess([[[2]], [[1]]], user_power=[1, 3], weights=[1, 2]),
        mpmath.log(2) + 2 * mpmath.log(4),
    )
    yield certify.ParallelChannels([1, 0.25], power=5), mpmath.log(mp(25) / 4)
    yield certify.SumMse([1, 4], power=1), mp(1)
    yield certify.MinPower([1, 4], total_mse=0.5), mp(13) / 4
    yield certify.MaxMse([[1], [2]], power=1), mp(3) / 5
    yield certify.HarmonicSinr([[1], [4]], power=1), mp(8) / 9
    yield certify.ChernoffBer([3, 3], power=2), mpmath.exp(-3) / 2
    yield certify.AverageBer([3, 3], power=2), mpmath.erfc(mpmath.sqrt(3)) / 2
    yield Interference([[2, 0], [0, 1]], noise=1, max_power=9, limits=([1, 1], 2.5)), mpmath.log(8)


@pytest.mark.parametrize("number", range(12))
def test_proofs_against_sixty_digits(number, path):
    with mpmath.workdps(60):
        problem, exact = list(exact_optima())[number]
        solve(problem, rtol=1e-11).certificate.save(path)
        proven = verify(path, rigorous=True).certificate
        assert mpmath.mpf(proven.lower) <= exact <= mpmath.mpf(proven.upper)
        assert proven.upper - proven.lower <= 1e-11 * exact


@pytest.mark.parametrize("scale", [0.5, 2, np.nan])
def test_a_true_claim_of_failure_is_accepted_but_not_ok(scale, path):
    problem = examples.per_antenna_broadcast()
    certificate = check(problem, scale * solve(problem).x, order=[0, 1])
    certificate.save(path)
    for rigorous in (False, True):
        result = verify(path, rigorous=rigorous)
        assert (result.accepted, result.ok, result.certificate.verdict) == (
            True,
            False,
            certificate.verdict,
        )


def scaled(value, factor):
    return (
        {k: scaled(v, factor) for k, v in value.items()}
        if isinstance(value, dict)
        else (np.array(value) * factor).tolist()
    )


@pytest.mark.parametrize(
    ("part", "name", "factor"),
    [
        ("claims", "upper", 1 - 1e-9),
        ("claims", "lower", 1 + 1e-9),
        ("claims", "value", 1 + 1e-9),
        ("arguments", "channel", 1.001),
        ("arguments", "antenna_power", 0.999),
        ("point", "x", 0.999),
        ("point", "x", 1.001),
        ("dual", "antenna_power", np.array([1, 2, 3])),
    ],
)
def test_a_tampered_file_is_rejected(part, name, factor, path):
    solve(examples.single_user()).certificate.save(path)
    document = json.loads(path.read_text())
    document[part][name] = scaled(document[part][name], factor)
    path.write_text(json.dumps(document))
    for rigorous in (False, True):
        result = verify(path, rigorous=rigorous)
        assert not result.accepted
        assert "REJECTED" in repr(result)


def test_a_promoted_verdict_and_a_tampered_tree_are_rejected(path):
    quietly(examples.two_links(), max_iter=1).certificate.save(path)
    path.write_text(path.read_text().replace("inconclusive", "optimal"))
    assert "claims verdict optimal" in verify(path).objections[0]
    document = json.loads((DATA / "version-1" / "interference.json").read_text())
    pins = document["dual"]["partition"][0]["pins"]
    pins["base64"] = base64.b64encode(b"\xff" * int(np.prod(pins["shape"]))).decode()
    path.write_text(json.dumps(document))
    assert [verify(path, rigorous=flag).certificate.upper for flag in (False, True)] == [np.inf] * 2


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"version": 2', '"version": 5', "version 5"),
        ('"dual"', '"duel"', "lacks dual"),
        ('"rtol": 1e-06', '"rtol": 5', "rtol"),
        ("SingleUser", "os", "Unknown problem"),
    ],
)
def test_a_malformed_file_is_bad_input(old, new, message, path):
    solve(examples.single_user()).certificate.save(path)
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(certify.InputError, match=message):
        verify(path)


def test_there_is_a_version_1_file_for_every_released_problem():
    stored = (DATA / "release-0.1.0" / "problems.pickle").read_bytes()
    released = {registry.slug(type(problem)) for problem in pickle.loads(stored)}
    assert {path.stem for path in VERSION_1} == released


@pytest.mark.parametrize("file", VERSION_1, ids=lambda path: path.stem)
def test_version_1_files_open(file):
    result = verify(file, rigorous=True)
    assert result.ok
    case = known(type(result.certificate.problem).__name__)[0]
    case.assert_inside(result.certificate)


def test_verifying_imports_no_solver():
    script = (
        "import sys, certify, certify._cli; assert all(map(certify.verify, sys.argv[1:]));"
        "print([m for m in sys.modules if m.startswith('cvxpy') or "
        "m.startswith('baselines') and ('.iterative' in m or '.conic' in m)])"
    )
    assert subprocess.check_output([sys.executable, "-c", script, *VERSION_1], text=True) == "[]\n"


def test_a_proof_states_its_size_limit(path, monkeypatch):
    monkeypatch.setattr("certify._proofs.power_control.MOST_WORK", 10)
    solve(examples.two_links()).certificate.save(path)
    with pytest.raises(certify.TooLargeError, match="nodes x powers"):
        verify(path, rigorous=True)


def test_proofs_of_degenerate_certificates(path):
    singular = SingleUser([[1, 1]], power=10, limits=(np.ones((2, 2)), 1))
    for certificate in (
        solve(MultipleAccess(np.zeros((1, 1, 1)), power=1, noise=3)).certificate,
        check(singular, np.ones((2, 2)) / 4, dual={"power": 0, "limits": [1]}),
        solve(certify.ChernoffBer([3, 3, 3], power=1, min_snr=1)).certificate,
        solve(certify.ParallelChannels([1e-45, 2e-45], power=1e45)).certificate,
    ):
        certificate.save(path)
        assert verify(path, rigorous=True).ok


def test_a_bad_point_buys_no_room_for_a_false_bound(path):
    check(certify.MinPower([1, 2], total_mse=1), [1e15, 1e15], hint=None).save(path)
    document = json.loads(path.read_text())
    document["claims"]["lower"] = 1000
    path.write_text(json.dumps(document))
    assert "claims lower" in verify(path).objections[0]


@pytest.mark.parametrize("cls", [certify.MaxMse, certify.HarmonicSinr])
@pytest.mark.parametrize("x", [[[0], [0]], [[1], [1e-160]]])
def test_proofs_accept_what_is_true_of_a_useless_point(cls, x, path):
    check(cls([[1], [2]], power=100), x, hint=None).save(path)
    assert verify(path, rigorous=True).accepted


@pytest.mark.parametrize("rigorous", [False, True])
@pytest.mark.parametrize(
    ("lower", "upper"), [(0.6931471806, 0.6931471805), (0.6931471806, 1), (0, 0.6931471805)]
)
def test_a_false_bound_is_rejected_however_little_it_misses(lower, upper, rigorous, path):
    """The optimum is log(2) = 0.69314718056."""
    solve(certify.ParallelChannels([1], power=1)).certificate.save(path)
    document = json.loads(path.read_text())
    document["claims"] |= {"lower": lower, "upper": upper}
    path.write_text(json.dumps(document))
    result = verify(path, rigorous=rigorous)
    assert not result.accepted
    assert any("above its own upper" in words for words in result.objections) == (lower > upper)


def test_a_bound_that_is_neither_shown_nor_refuted_gets_a_remark(path):
    check(certify.ParallelChannels([1], power=1), [1 - 1e-7], hint=None).save(path)
    assert verify(path, rigorous=True).remarks == ()
    document = json.loads(path.read_text())
    document["claims"]["lower"] *= 1 + 1e-11
    path.write_text(json.dumps(document))
    result = verify(path, rigorous=True)
    assert (result.accepted, len(result.remarks)) == (True, 1)
    assert f"Shown is only {result.certificate.lower}" in result.remarks[0]
