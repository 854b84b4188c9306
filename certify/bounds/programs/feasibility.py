"""Whether a point meets its constraints, once its negligible entries are mended.

A solver leaves -1e-9 where it means zero, and by its own terms `p >= 0` is then broken in full. So
a constraint whose terms all come from negligible entries may have those set to zero. The point so
mended must meet every constraint, and the caller judges its value too.
"""

from typing import NamedTuple, Protocol

import numpy as np

from baselines.problems.base import Array
from baselines.problems.cones import Semidefinite
from certify.bounds.programs.slack import Excess, Slack, excess, forgiven_share
from certify.bounds.rounding import FAINT

Slacks = dict[int, Slack]
"""By a number for each constraint."""

_THRESHOLDS = (1e-12, 1e-10, 1e-9, 1e-8, 1e-7, 1e-6, 1e-5, 1e-4, 1e-3, 1e-2, 1e-1)
"""What is tried as negligible. They are only choices, since the share that was used counts."""
_ROUNDS = 4
"""A zero can break another constraint on negligible entries, which is then mended in turn."""


class Constraints(Protocol):
    """The constraints on a vector `x`."""

    def slacks(self, x: Array, /) -> Slacks:
        """At this point. One whose value is minus infinity marks a function without a value."""

    def sources(self, marked: dict[int, Array], /) -> Array:
        """Which entries of `x` the marked entries of the slacks depend on."""

    def shares(self, x: Array, wanted: Array, /) -> Array:
        """The size of each entry as a share of its variable's. Only the `wanted` need be sharp."""


class Finding(NamedTuple):
    """The largest excess of a point lies in `[least, most]`."""

    least: float
    most: float
    constraint: int | None
    cone: int
    """Within that constraint."""
    mended: Array
    """The point whose excess is at most `most`. The share by which it was changed is too."""


def _worst(excesses: dict[int, Excess], x: Array) -> Finding:
    found, least, most = Finding(0, 0, None, 0, x), 0.0, 0.0
    for number, own in excesses.items():
        if own.most.any():
            cone = int((own.least if own.least.any() else own.most).argmax())
            if (own.least[cone], own.most[cone]) > (found.least, found.most):
                found = Finding(own.least[cone], own.most[cone], number, cone, x)
            least, most = max(least, own.least.max()), max(most, own.most.max())
    return found._replace(least=least, most=most)


def _excesses(slacks: Slacks, centre: Slacks) -> dict[int, Excess]:
    return {number: excess(slack, centre.get(number)) for number, slack in slacks.items()}


def as_it_stands(slacks: Slacks, x: Array) -> Finding:
    """The largest excess by the constraints' own terms, with nothing mended."""
    return _worst(_excesses(slacks, {}), x)


class _Trial(NamedTuple):
    """A point, and what has been worked out about it."""

    x: Array
    slacks: Slacks
    excesses: dict[int, Excess]


def judge(constraints: Constraints, x: Array, centre: Slacks) -> Finding:
    """The least excess that any way of mending leaves. `centre` has the slacks of a point that was
    shown to be feasible, or none."""

    def tried(point: Array) -> _Trial:
        slacks = constraints.slacks(point)
        return _Trial(point, slacks, _excesses(slacks, centre))

    given = tried(x)
    best = plain = _worst(given.excesses, x)
    has_matrix = any(isinstance(own.cones, Semidefinite) for own in given.slacks.values())
    for threshold in _THRESHOLDS:
        for keeps_rows in (False, True)[: 1 + has_matrix]:
            if best.most <= threshold:
                return best
            trial, used = given, 0.0
            for _ in range(_ROUNDS):
                point, share = _mended(constraints, x, trial, threshold, keeps_rows)
                if np.array_equal(point, trial.x):
                    break
                trial, used = tried(point), max(used, share)
            found = _worst(trial.excesses, trial.x)
            if used > found.least:  # then the constraint that was mended is the one to name
                found = plain._replace(least=used, most=max(used, found.most), mended=trial.x)
            if trial is not given and found.most <= best.most:
                best = found._replace(least=min(found.least, best.least))
            best = best._replace(least=min(found.least, best.least))
    return best


def _mended(
    constraints: Constraints, x: Array, trial: _Trial, threshold: float, keeps_rows: bool
) -> tuple[Array, float]:
    """One round of mending, and the largest share of a variable by which it changes an entry.

    With `keeps_rows`, no row of a matrix is set to zero.
    """
    broken = {
        number: np.broadcast_to(own.most[:, None] > threshold, trial.slacks[number].value.shape)
        for number, own in trial.excesses.items()
        if own.most.max(initial=0) > threshold
    }
    wanted = constraints.sources(broken)
    shares = constraints.shares(x, wanted)
    negligible = shares <= threshold
    if (wanted & negligible & (trial.x != 0)).any():
        bare = constraints.slacks(np.where(negligible, 0, trial.x))
        marked = {
            number: rows & _vanishing(trial.slacks[number], bare.get(number), keeps_rows)
            for number, rows in broken.items()
        }
        if (chosen := constraints.sources(marked) & negligible & (trial.x != 0)).any():
            return np.where(chosen, 0, trial.x), float(shares[chosen].max())
    for number, rows in broken.items():
        slack = trial.slacks[number]
        if isinstance(slack.cones, Semidefinite):
            rise, entries = _raised(constraints, trial.x, number, slack, rows[:, 0], threshold)
            # Among the entries that rise, the largest stands for the size of the variable.
            moves = np.abs(trial.x + rise - x)[entries]
            share = moves.max(initial=0) / np.abs(x[entries]).max(initial=0)
            if rise and share <= threshold:
                return trial.x + rise * entries, float(share)
    return trial.x, 0.0


def _vanishing(slack: Slack, bare: Slack | None, keeps_rows: bool) -> Array:
    """The entries of a slack that have no terms without the negligible entries of `x`, in cones
    that they flatten. Where a function has no value, any of its arguments may be the cause."""
    cones = slack.cones
    if bare is None or (slack.value == -np.inf).any():
        return slack.value == -np.inf
    empty = bare.terms < FAINT  # an allowance for underflow may be left
    if isinstance(cones, Semidefinite):
        seeds = np.zeros(empty.shape, bool)
        seeds[:, cones.signed] = cones.matrices(empty).all(axis=2) & (not keeps_rows)
        return cones.vanishing_slacks(seeds)
    return empty & (empty & (cones.signed | cones.linear)).any(axis=1, keepdims=True)


def _raised(
    constraints: Constraints, x: Array, number: int, slack: Slack, broken: Array, threshold: float
) -> tuple[float, Array]:
    """For a variable that must be semidefinite: an amount that makes it so when it is added to the
    diagonal, and those entries of `x`. Rows of zeros stay. For other matrices the amount is 0."""
    cones = slack.cones
    assert isinstance(cones, Semidefinite)
    matrices, rows = cones.matrices(slack.value[broken]), np.zeros(slack.value.shape, bool)
    rows[np.ix_(broken, cones.signed)] = matrices.any(axis=2)
    entries, diagonal = constraints.sources({number: rows}), np.unique(slack.value[rows])
    for sign in (1, -1):
        if np.array_equal(np.unique(sign * x[entries]), diagonal) and np.isfinite(matrices).all():
            # What stays within half the threshold by its own terms needs no help.
            values = np.linalg.eigvalsh(matrices * (1 + threshold / 2 * np.eye(cones.order)))
            rounding = forgiven_share(cones) / 1e3 * values.max()
            return sign * float(max(-values.min(), 0) + rounding), entries
    return 0.0, entries
