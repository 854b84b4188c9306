"""A batch is searched as one, shares its limits, and may be shared among processes."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from support import gaussian, quietly

import certify
from baselines.problems.base import flatten
from baselines.solving import batch_search
from baselines.solving.stopping import INTERRUPT, Stop, StopRules
from baselines.solving.tree_search import Status, box_tree, node_table
from certify import Interference, SumRateBeams, check, solve, verify
from certify._families import family_of
from certify.bounds import partitions
from certify.channels import DeviceToDevice


def gains(*shape):
    return np.abs(gaussian(0, *shape)) ** 2


def weights(count, size):
    return np.random.default_rng(0).choice([0, 1, 1, 1, 2.5], (count, size))


BATCHES = {
    "links": Interference(gains(12, 5, 5), noise=0.1, max_power=1, weights=weights(12, 5)),
    "limits": Interference(gains(6, 3, 3), noise=0.1, max_power=1, limits=(gains(6, 2, 3), 1)),
    "tones": Interference(gains(3, 2, 2, 2), noise=0.1, max_power=1, tone_axis=1),
    "leaks": Interference(
        gains(3, 2, 2, 2),
        noise=0.1,
        max_power=1,
        tone_axis=1,
        intercarrier=0.1 * (1 - np.eye(2))[..., None, None] * gains(3, 2, 2, 2, 2),
    ),
    "beams": SumRateBeams(gaussian(0, 12, 3, 3), power=10, weights=weights(12, 3)),
    "idle beams": SumRateBeams(gaussian(0, 4, 2, 2), power=[0, 1, 0, 10]),
}
each_batch = pytest.mark.parametrize("problem", BATCHES.values(), ids=BATCHES)
HARD = DeviceToDevice(links=10).gains(4)


def bound(problem, dual):
    with np.errstate(all="ignore"):
        return family_of(problem).core.bound(flatten(problem), dual)


@each_batch
def test_each_instance_has_the_optimum_that_it_has_alone(problem, tmp_path):
    together = solve(problem, rtol=1e-4)
    alone = [solve(own, rtol=1e-4) for own in problem]
    assert together.value == pytest.approx([own.value for own in alone], rel=1e-4)
    assert (together.certificate.upper >= [own.certificate.lower for own in alone]).all()
    together.certificate.save(tmp_path / "c.json")
    assert verify(tmp_path / "c.json", rigorous=True).ok


@each_batch
@pytest.mark.parametrize("shift", [0, 1])
def test_trees_give_the_same_bounds_together_and_apart(problem, shift):
    """Shifted, each instance has the tree of another, which is a loose bound or none."""
    dual = {n: np.roll(a, shift, axis=0) for n, a in solve(problem, rtol=1e-3).dual.items()}
    apart = [
        bound(problem[[i]], {name: array[[i]] for name, array in dual.items()}).item()
        for i in range(len(problem))
    ]
    assert bound(problem, dual) == pytest.approx(apart, rel=1e-9)


FORGERIES = {
    "a child in the next tree": lambda t: {"child": np.where(t.child < 0, len(t.child), t.child)},
    "a child before its parent": lambda t: {"child": np.where(t.child > 0, 0, t.child)},
    "children that are dropped": lambda t: {"child": np.full_like(t.child, -1)},
    "a leaf far below": lambda t: {"child": np.where(t.child < 0, -(10**6), t.child)},
    "a short array": lambda t: {"trim": t.trim[:-1]},
    "a list": lambda t: {"rounds": t.rounds.tolist()},
    "fractions": lambda t: {"cut": t.cut + 0.5},
    "an axis too many": lambda t: {"axis": t.axis + 50},
}


@pytest.mark.parametrize("forge", FORGERIES.values(), ids=FORGERIES)
@pytest.mark.parametrize(
    "problem",
    [
        Interference(gains(3, 5, 5), noise=0.01, max_power=1),
        SumRateBeams(gaussian(0, 3, 3, 3), power=10),
    ],
    ids=["links", "beams"],
)
def test_a_forged_tree_among_honest_ones_gives_no_bound_and_spoils_none(problem, forge):
    dual = solve(problem, rtol=1e-3).dual
    honest, trees = bound(problem, dual), dual["partition"].copy()
    assert len(partitions.join(trees, 10**6).instances) == 3
    trees[1] = replace(trees[1], **forge(trees[1]))
    forged = bound(problem, dual | {"partition": trees})
    assert forged == pytest.approx([honest[0], np.inf, honest[2]], rel=1e-9)


def test_hard_instances_do_not_starve_the_easy_ones_behind_them():
    easy = np.eye(10) + 1e-2 * gains(30, 10, 10)
    problem = Interference(np.concatenate([HARD, easy]), noise=1, max_power=1)
    solution = quietly(problem, memory_limit=1e6)
    assert solution.verdict.tolist() == ["inconclusive"] * 4 + ["optimal"] * 30
    assert set(solution.stop_reason[:4]) == {"memory-limit"}
    assert solution.iterations[:4].min() > 200
    assert sum(tree.nbytes for tree in solution.dual["partition"]) < 1e6


@each_batch
@pytest.mark.parametrize("method", ["auto", "cvxpy"])
def test_an_instance_that_was_never_reached_has_a_point_and_a_true_bound(
    problem, method, monkeypatch
):
    if method == "cvxpy" and isinstance(problem, SumRateBeams):
        method = "auto"
    best = solve(problem, rtol=1e-3).value
    monkeypatch.setattr(batch_search, "_COHORT_ENTRIES", 1)
    done = []
    solution = quietly(problem, method, time_limit=1e-9, progress=lambda n, _: done.append(n))
    assert np.count_nonzero(solution.iterations) == 1
    assert done[-1] == len(problem)
    assert (solution.value > 0)[(best > 0) & (solution.iterations == 0)].all()
    assert (best <= solution.certificate.upper).all()
    assert np.isfinite(solution.certificate.upper).all()
    assert "infeasible" not in check(problem, solution.x, hint=None).verdict


def test_an_interrupt_cuts_a_batchs_trees_back_to_true_bounds(monkeypatch):
    problem = Interference(HARD, noise=1, max_power=1)
    best, steps, step = (
        solve(problem, rtol=0.02).value,
        itertools.count(),
        batch_search._Cohort.step,
    )

    def interrupting(cohort):
        step(cohort)
        if next(steps) == 8:
            INTERRUPT.set()

    monkeypatch.setattr(batch_search._Cohort, "step", interrupting)
    monkeypatch.setattr(batch_search, "_GRACE", 1e-3)
    try:
        solution = quietly(problem)
    finally:
        INTERRUPT.clear()
    assert set(solution.stop_reason) == {"interrupted"}
    assert ([len(tree.child) for tree in solution.dual["partition"]] < solution.iterations).all()
    assert (best <= solution.certificate.upper).all()
    assert np.isfinite(solution.certificate.upper).all()


class Clocked:
    """A search of one instance. Each step takes a second, and adds one to the replay."""

    now = 0

    def __init__(self, instances):
        self.steps = 0

    def step(self, going):
        self.steps, Clocked.now = self.steps + 1, Clocked.now + 1

    def status(self):
        return Status(*(np.array([x]) for x in (0.0, 1.0, False, self.steps, 0, self.steps)))

    def finish(self, instances):
        trees = np.array([box_tree(node_table(1, 1, 0))])
        return batch_search.Found({}, {"partition": trees}, np.zeros(1))


@pytest.mark.parametrize(("deadline", "count", "steps"), [(10, 1, 5), (12, 3, 2), (None, 2, 30)])
def test_searches_share_the_time_and_leave_some_for_the_replay(deadline, count, steps, monkeypatch):
    Clocked.now, cohorts = 0, list(np.arange(count)[:, None])
    with monkeypatch.context() as patch:
        patch.setattr("time.perf_counter", lambda: Clocked.now)
        parts = batch_search.search_batch(cohorts, Clocked, None, StopRules(deadline=deadline), 0)
    found = [(own.stop.item(), own.iterations.item()) for _, own in parts]
    assert found == [(Stop.TIME_LIMIT, steps)] * count


def test_each_instance_has_its_own_history():
    solution = solve(BATCHES["links"], rtol=1e-3, history=True)
    assert np.nanmin(solution.history.bound, axis=1) == pytest.approx(solution.certificate.upper)
    assert np.nanmax(solution.history.value, axis=1) == pytest.approx(solution.value)


def test_jobs_give_what_one_process_gives(tmp_path):
    grid = certify.SingleUser(gaussian(0, 3, 1, 2, 2), antenna_power=np.ones((2, 2)) * [[1], [9]])
    targets = certify.TargetSinr(gains(5, 2, 2) + np.eye(2), targets=3, noise=1)
    for problem, method in (
        (BATCHES["links"], "auto"),
        (BATCHES["beams"], "wmmse"),
        (grid, "auto"),
        (targets, "auto"),
    ):
        done, one = [], solve(problem, method, rtol=1e-4)
        two = solve(problem, method, rtol=1e-4, jobs=2, progress=lambda *n, d=done: d.append(n))
        assert np.array_equal(two.verdict, one.verdict)
        assert two.value == pytest.approx(one.value, rel=1e-4, nan_ok=True)
        assert done[-1] == (one.value.size, one.value.size)
        two.certificate.save(tmp_path / "c.json")
        assert verify(tmp_path / "c.json").accepted

    problem, x = BATCHES["links"], np.ones(5)
    one, two = (check(problem, x, jobs=jobs) for jobs in (1, 2))
    assert np.array_equal(two.verdict, one.verdict)
    assert two.upper == pytest.approx(one.upper, rel=1e-6)
    assert two.lower == pytest.approx(one.lower, rel=1e-6)

    hard = quietly(Interference(HARD, noise=1, max_power=1), jobs=2, time_limit=1e-3)
    assert set(hard.stop_reason) == {"time-limit"}


@pytest.mark.parametrize("jobs", [0, -2, 1.5, "2", 10**6])
def test_a_bad_number_of_jobs_is_named(jobs):
    for operation in (solve, check):
        with pytest.raises(certify.InputError, match="jobs"):
            operation(BATCHES["links"], jobs=jobs)
