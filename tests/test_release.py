"""Programs written against a release keep working, and what they stored still opens."""

import functools
import json
import pickle

import numpy as np
import pytest
import surface
from support import DATA

import certify

POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")
attributes_now = functools.cache(surface.attributes)


@pytest.fixture(params=["0.1.0", "0.2.0", "0.3.0"])
def release(request):
    return DATA / f"release-{request.param}"


@pytest.fixture
def record(release):
    return json.loads((release / "interface.json").read_text())


def test_every_released_call_still_binds_to_the_same_parameters(record):
    now = surface.signatures()
    for name, old in record["signatures"].items():
        # A parameter that was required may gain a default.
        required = {parameter[0] for parameter in old if len(parameter) == 2}
        new = [p[:2] if p[0] in required else p for p in now[name]]
        leading = [parameter for parameter in old if parameter[1] in POSITIONAL]
        assert new[: len(leading)] == leading, name
        assert [parameter for parameter in old if parameter not in new] == [], name
        added = [parameter for parameter in new if parameter not in old]
        assert [p for p in added if len(p) < 3 and not p[1].startswith("VAR")] == [], name


def test_every_released_attribute_key_and_method_is_still_there(record):
    for name, old in record["attributes"].items():
        assert set(old) - set(attributes_now()[name]) == set(), name


def test_every_released_flag_is_still_there_with_its_default(record):
    now = surface.flags()
    for command, old in record["flags"].items():
        for flag, (required, *rest) in old.items():
            assert now[command][flag][1:] == rest, (command, flag)
            assert required or not now[command][flag][0], (command, flag)
        assert [f for f, (needed, *_) in now[command].items() if needed and f not in old] == []


def test_pickled_problems_are_the_same_problems(release):
    stored = pickle.loads((release / "problems.pickle").read_bytes())
    for old, new in zip(stored, surface.problems()[: len(stored)], strict=True):
        assert repr(old) == repr(new)
        assert certify.check(old, certify.solve(new).x).ok
        assert certify.check(new, certify.solve(old).x).ok


def test_pickled_results_keep_their_figures(release, record):
    stored = pickle.loads((release / "results.pickle").read_bytes())
    for name, thing in stored.items():
        assert set(record["attributes"][name]) <= set(dir(thing)), name
        assert repr(thing)
    for name, old in json.loads((release / "results.json").read_text()).items():
        new = stored[name].to_dict()
        for key in old.keys() & {"value", "lower", "upper", "gap", "verdict", "ok", "rows"}:
            assert new[key] == old[key] or _within(old[key], new[key]), (name, key)


def _within(old, new):
    """Rows may gain columns, and statistics may be rounded otherwise."""
    pairs = [(a[key], b[key]) for a, b in zip(old, new, strict=True) for key in a]
    return all(a == b or a == pytest.approx(b) for a, b in pairs)


def test_a_pickled_certificate_can_still_be_saved_and_verified(release, tmp_path):
    stored = pickle.loads((release / "results.pickle").read_bytes())
    for name, thing in stored.items():
        if isinstance(thing, certify.Certificate):
            thing.save(tmp_path / "c.json")
            result = certify.verify(tmp_path / "c.json")
            assert result.accepted, name
            assert np.all(result.certificate.verdict == thing.verdict), name


@pytest.mark.parametrize("rigorous", [False, True])
@pytest.mark.parametrize(
    "path", sorted(DATA.glob("release-*/certificates/*.json")), ids=lambda path: path.stem
)
def test_a_saved_certificate_of_every_class_keeps_its_verdict(path, rigorous):
    result = certify.verify(path, rigorous=rigorous)
    assert result.objections == ()
    assert np.all(result.certificate.verdict == json.loads(path.read_text())["claims"]["verdict"])
