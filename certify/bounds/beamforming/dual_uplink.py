"""Upper bounds on the SINRs `u` of the dual uplink, whose noise is `Q`.

`Q` is the sum of each constraint's matrix times its multiplier. docs/sinr.md derives the bounds,
under "The dual and the bounds for beams". A dual's `uplink` is `lambda`, of shape (instances,
users).
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from baselines.problems.base import Array, Arrays
from baselines.problems.beams import Beams
from certify.bounds.rounding import EPS, FAINT, relative_error, rounded_down, rounded_up
from certify.bounds.sinr import safe_multiplier

_MOST_ANTENNAS = 2048
"""With more for one user, `within_targets` forms no matrix over them."""


def cost_of(problem: Beams, multipliers: Arrays) -> Array:
    """At least the budgets' cost `mu . b`: (instances,)."""
    size = len(problem.channels)
    terms = [(multipliers[n] * b).reshape(size, -1) for n, b in problem._budgets().items()]
    table = np.hstack([np.zeros((size, 1)), *terms])
    return rounded_up(table.sum(axis=1), relative_error(table.shape[1]))


def usable_dual(problem: Beams, dual: Arrays) -> Arrays:
    """The dual as the bounds read it. Any other would give a true bound as well.

    Without an objective to make the noise definite, every budget gets a tiny multiplier.
    """
    dual = {name: safe_multiplier(array) for name, array in dual.items()}
    tiny = 1e-14 * cost_of(problem, dual) * (dual.get("objective", 0) == 0)
    for name, bound in problem._budgets().items():
        dual[name] = safe_multiplier(dual[name] + np.where(bound > 0, (tiny / bound.T).T, 0))
    return dual | {"uplink": dual["uplink"] * (problem._demands() > 0)}


def unreachable(problem: Beams) -> Array:
    """The users who have a demand, but hear none of their antennas."""
    result: Array = ~((problem.channels != 0) & problem._allowed()).any(axis=2)
    return result & (problem._demands() > 0)


class Group(NamedTuple):
    """Users that have the same antennas in every instance."""

    members: Array
    antennas: Array
    """Their numbers: (instances, the most that any instance has)."""
    real: Array
    """False where another antenna only fills a place."""

    def of(self, array: Array) -> Array:
        """The entries for these antennas on the last axis, with zeros in the filled places."""
        shape = (len(array), *(1,) * (array.ndim - 2), -1)
        own = np.take_along_axis(array, self.antennas.reshape(shape), -1)
        return np.where(self.real.reshape(shape), own, np.zeros((), array.dtype))

    def block(self, matrices: Array) -> Array:
        """The rows and the columns of these antennas."""
        return self.of(self.of(matrices).mT).mT


def groups(problem: Beams) -> Iterator[Group]:
    """Every user is in one."""
    allowed = problem._allowed()
    members: dict[bytes, list[int]] = {}
    for user in range(allowed.shape[1]):
        members.setdefault(allowed[:, user].tobytes(), []).append(user)
    for users in members.values():
        own = allowed[:, users[0]]
        antennas = np.argsort(~own, axis=1, kind="stable")[:, : max(own.sum(axis=1).max(), 1)]
        yield Group(np.array(users), antennas, np.take_along_axis(own, antennas, 1))


class Noise(NamedTuple):
    """`Q`."""

    diagonal: Array
    """From all the budgets that bear on the antennas' powers alone."""
    full: Array | None
    """From the other limits."""
    limited: Array
    """The antennas in one of those whose multiplier is positive. Even if no user hears them, they
    can cancel what the others add to that limit."""
    terms: int
    """How many multipliers add up to an entry, beyond three."""

    def on(self, group: Group) -> Array:
        """As matrices on a group's antennas."""
        diagonal = group.of(self.diagonal)[:, None] * np.eye(group.antennas.shape[1])
        return diagonal if self.full is None else diagonal + group.block(self.full)


def noise_of(problem: Beams, dual: Arrays) -> Noise:
    """`Q = nu I + sum mu A`, for a `usable_dual`."""
    diagonal = np.zeros(problem.channels.shape[::2]) + dual.get("antenna_power", 0)
    diagonal += np.reshape(dual.get("objective", 0) + dual.get("power", 0), (-1, 1))
    for name, rows in problem._rows().items():
        diagonal += (dual[name][:, None] @ rows.matrix)[:, 0]
    terms = ("station_power" in dual) + (dual["limits"].shape[1] if "limits" in dual else 0)
    if problem._full_limits is None:
        return Noise(diagonal, None, np.zeros(diagonal.shape, bool), terms)
    full = np.einsum("bj,bjmn->bmn", dual["limits"], problem._full_limits)
    in_limit: Any = problem._full_limits.any(axis=2) & (dual["limits"] > 0)[..., None]
    return Noise(diagonal, full, in_limit.any(axis=1), terms)


class Whitened(NamedTuple):
    """Rows times a matrix `R` with `R R' >= inverse(Q)`."""

    rows: Array
    sizes: Array
    """For each entry, what its rounding error is relative to."""


def whitened(problem: Beams, noise: Noise, group: Group, factors: Array) -> Whitened:
    """Each user's channel on the group's antennas, times its factor, in the noise `I`.

    An entry is not finite where `Q` is not clearly definite on the antennas that matter.
    """
    channels = group.of(problem.channels)
    present = (channels != 0) & (factors > 0)[..., None]
    rows = factors[..., None] * channels * present
    if noise.full is None:
        # A term that underflows can only lower the diagonal, which is on the safe side.
        diagonal = rounded_down(group.of(noise.diagonal), noise.terms * EPS)
        rows = np.where(
            present, rows / np.sqrt(np.where(diagonal > 1e-290, diagonal, 0))[:, None], 0
        )
        return Whitened(rows, np.abs(rows))
    needed = present.any(axis=1) | group.of(noise.limited)
    root = _inverse_root(noise.on(group), needed, noise.terms)
    return Whitened(rows @ root, np.abs(rows) @ np.abs(root))


def _inverse_root(matrix: Array, needed: Array, terms: int) -> Array:
    """`R` with `R R' >= inverse(matrix)` on the needed antennas.

    It is NaN where the matrix, a sum of `terms`, is not clearly definite.
    """
    size, diagonal = matrix.shape[1], np.diagonal(matrix, 0, 1, 2).real
    in_range: Any = ((diagonal > 1e-280) & (diagonal < 1e280) | ~needed).all(axis=1)
    unit = np.where(needed & in_range[:, None], 1 / np.sqrt(diagonal), 0)
    scaled = np.nan_to_num(unit[:, :, None] * matrix * unit[:, None]) * (1 - np.eye(size))
    values, vectors = np.linalg.eigh(scaled + np.eye(size))
    values = (
        values
        - relative_error(size) * values[:, -1:]
        - (4 + terms) * EPS * needed.sum(axis=1)[:, None]
    )
    values = np.where((in_range & (values[:, 0] > 0))[:, None], values, np.nan)
    return unit[:, :, None] * vectors / np.sqrt(values)[:, None]


class SinrLines(NamedTuple):
    """With the uplink's powers scaled by any `s`, no user's SINR exceeds `s slope + offset`."""

    slope: Array
    offset: Array


def sinr_lines(problem: Beams, dual: Arrays) -> SinrLines:
    """The lines for each instance and user.

    With the rows `B = sqrt(uplink) H Q^-1/2`, user k's SINR is the least value over all `c` of
    `|B_k - sum c_j B_j|^2 + sum |c_j|^2`, where j runs over the others. Any `c` bounds it. The
    first term is the slope, and the second the offset.
    """
    (size, users, tx), noise = problem.channels.shape, noise_of(problem, dual)
    slopes, offsets, eye = np.zeros((size, users)), np.zeros((size, users)), np.eye(users)
    for group in groups(problem):
        members = group.members
        rows, sizes = whitened(problem, noise, group, np.sqrt(dual["uplink"]))
        # Only a choice: row k of `others` is about -c, from a QR factorisation.
        bounded_rows = np.where(np.abs(rows) < 1e140, rows, 0).conj().mT
        stacked = np.concatenate([bounded_rows, np.broadcast_to(eye, (size, users, users))], axis=1)
        lower = np.linalg.qr(stacked).Q[:, -users:]
        combination = lower[:, members] @ lower.conj().mT
        combination = combination / combination[:, np.arange(len(members)), members, None]
        others = np.nan_to_num(combination, posinf=0, neginf=0) * (1 - eye[members])

        combination = others + eye[members]
        error = relative_error(users, tx) * (np.abs(combination) @ (sizes + FAINT))
        slopes[:, members] = (
            np.linalg.norm(np.abs(combination @ rows) + error, axis=2) + FAINT
        ) ** 2
        offsets[:, members] = np.vecdot(others, others).real
    rounding = relative_error(users, tx)
    return SinrLines(rounded_up(slopes, rounding), rounded_up(offsets, rounding))


def may_relieve_limits(problem: Beams, dual: Arrays, asked: Array) -> Array:
    """Which of the `asked` users may have a beam `x` with `x' Q x < 0`. Both are masks of shape
    (instances, users).

    Step 1 needs `x' Q x >= 0` for a user who sends nothing in the uplink. A limit is semidefinite
    only up to rounding, so a strong beam of that user could otherwise make room for the others.
    """
    result, noise = np.zeros_like(asked), noise_of(problem, dual)
    if noise.full is not None and asked.any():
        for group in groups(problem):
            root = _inverse_root(noise.on(group), group.of(noise.limited), noise.terms)
            result[:, group.members] = np.reshape(np.isnan(root).any(axis=(1, 2)), (-1, 1))
    return result & asked


def within_targets(problem: Beams, dual: Arrays) -> Array:
    """Which users surely have `u_k <= t_k`, by a test that a singular `Q` can pass.

    With `A` the noise plus all signals, `uplink_k h_k A^-1 h_k'` is `u_k / (1 + u_k)`.
    """
    (_, users, tx), noise = problem.channels.shape, noise_of(problem, dual)
    uplink, targets = dual["uplink"], problem._demands()
    result = np.zeros(uplink.shape, bool)
    semidefinite = ~may_relieve_limits(problem, dual, ~result)
    for group in groups(problem):
        channels = group.of(problem.channels)
        # Users with the very same channel hold each other's SINRs down, although `A` is singular.
        same = (channels[:, :, None] == channels[:, None]).all(axis=3) & ~np.eye(users, dtype=bool)
        within = semidefinite & (
            rounded_up(uplink, relative_error(users)) <= targets * np.vecdot(same, uplink[:, None])
        )
        if channels.shape[2] <= _MOST_ANTENNAS:
            reached = ((channels != 0) & (uplink > 0)[..., None]).any(axis=1)
            rows, needed = np.sqrt(uplink)[..., None] * channels, reached | group.of(noise.limited)
            terms = users + (noise.terms or users)
            root = _inverse_root(noise.on(group) + rows.conj().mT @ rows, needed, terms)
            error = relative_error(tx, tx) * np.linalg.norm(np.abs(rows) @ np.abs(root), axis=2)
            share = np.linalg.norm(rows @ root, axis=2) + error + FAINT
            within |= rounded_up(share**2, 8 * EPS) <= np.where(
                uplink > 0, targets / (1 + targets), 1
            )
        result[:, group.members] = within[:, group.members]
    return result
