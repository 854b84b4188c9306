"""Each sample has limits of its own, and finished work is saved on the way."""

import functools

import numpy as np
import pytest

import certify
from certify._sweep import tasks
from certify.channels import DeviceToDevice, Rayleigh

networks = functools.partial(
    certify.sweep, "interference", Rayleigh(rx=7, tx=7), {"snr_db": [20]}, samples=12, rtol=1e-3
)


@pytest.fixture
def short_shifts(monkeypatch):
    """Every task comes back after its first sample."""
    monkeypatch.setattr(tasks, "SHIFT", 0)


@pytest.mark.filterwarnings("ignore::certify.NotCertifiedWarning")
def test_a_sample_fares_as_it_would_alone_whatever_the_chunk():
    sweeps = [networks(chunk=chunk, memory_limit=1e4) for chunk in (1, 5, 250)]
    alone = [
        certify.solve(sweeps[0].problem({"snr_db": 20}, sample), rtol=1e-3, memory_limit=1e4)
        for sample in range(12)
    ]
    assert {str(solution.verdict) for solution in alone} == {"optimal", "inconclusive"}
    for sweep in sweeps:
        assert sweep.verdicts.ravel().tolist() == [solution.verdict for solution in alone]


def test_easy_samples_are_searched_together_with_the_verdicts_that_they_have_alone(monkeypatch):
    alone, sizes, figures = networks(chunk=1), [], tasks._figures
    monkeypatch.setattr(tasks, "_TRIAL", 1e3)
    monkeypatch.setattr(tasks, "SHIFT", 1e3)
    monkeypatch.setattr(tasks, "_figures", lambda t, own: sizes.append(len(own)) or figures(t, own))
    together = networks()
    assert sizes == [8, 4]
    assert np.array_equal(together.verdicts, alone.verdicts)
    assert together.values == pytest.approx(alone.values, rel=1e-3)


def test_a_time_limit_leaves_each_sample_a_true_bracket():
    with pytest.warns(certify.NotCertifiedWarning, match="time-limit"):
        hasty = networks(time_limit=1e-9)
    best = networks().values
    assert (hasty.values <= best * (1 + 1e-3)).all()
    assert (hasty.values + hasty.gaps >= best).all()


def test_a_search_that_was_cut_short_for_the_sake_of_others_is_done_again(monkeypatch):
    expected = networks().values
    monkeypatch.setattr(tasks, "HURRIED", 1e-9)
    monkeypatch.setattr(tasks, "_TRIAL", 1e-9)
    assert networks().values == pytest.approx(expected, rel=1e-3)
    assert networks().ok


def test_parts_of_a_chunk_are_reported_saved_and_resumed(tmp_path, short_shifts):
    def interrupt(done, total):
        if done == 4:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        networks(checkpoint=tmp_path, progress=interrupt)
    saved = {path: path.stat().st_mtime_ns for path in tmp_path.glob("part-*.npz")}
    assert len(saved) == 4
    (tmp_path / "part-0-0-2.npz").write_bytes(b"damaged")
    del saved[tmp_path / "part-0-0-2.npz"]
    seen = []
    resumed = networks(checkpoint=tmp_path, progress=lambda done, total: seen.append(done))
    assert seen == [*range(1, 13)]
    assert all(path.stat().st_mtime_ns == time for path, time in saved.items())
    assert resumed.values == pytest.approx(networks().values, rel=1e-3)
    with pytest.raises(certify.InputError, match="differs in time_limit"):
        networks(checkpoint=tmp_path, time_limit=5)


@pytest.mark.parametrize("limit", [{"time_limit": -1}, {"memory_limit": 5}])
def test_a_bad_limit_is_refused_at_once(limit):
    with pytest.raises(certify.InputError, match=next(iter(limit))):
        certify.sweep("interference", DeviceToDevice(links=3), arguments={"max_power": 1}, **limit)


def test_no_offer_to_resume_if_nothing_was_saved(cli, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    command = "sweep --problem single-user --model rayleigh:rx=1,tx=1 --power 1 --checkpoint c"
    monkeypatch.setattr(tasks, "_figures", interrupt)
    assert "Nothing was finished" in cli(command)[2]
