"""Yu and Lan's barrier method, the baseline of Pham, Farrell and Tran's broadcast paper.

For a growing `t`, it finds the saddle of `f(Q, S) + (sum_k log|S_k| - log|Q|) / t`, where `f` is
that paper's (3) and `sum_k tr S_k = tr(Q P) = P`. Each iteration is one Newton step on the
optimality conditions, with backtracking on the norm of their residual. Steps are relative, as in
`saddle_system`. That leaves Newton's direction as it is, and frees the norm from the units.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from baselines.mimo.dual_noise import Priced, price
from baselines.mimo.iterative.broadcast_alternating import objection
from baselines.mimo.iterative.interior_point import within_memory
from baselines.mimo.iterative.saddle_system import downlink_system, to_hermitian, to_real
from baselines.mimo.reduction import solve_forms
from baselines.mimo.standard_form import StandardForm
from baselines.mimo.uplink import Uplink, user_powers
from baselines.problems.base import Array
from baselines.problems.errors import InputError
from baselines.problems.multi_user import Broadcast
from baselines.solving.driver import Iterate, Steps, drive, published_threshold
from baselines.solving.linalg import adjoint, per_instance, solve_each, solve_symmetric
from baselines.solving.results import Proposal
from baselines.solving.stopping import StopRules

__all__ = ["objection", "solve"]

_CENTRED = 1e-3  # `t` grows once `t` times the residual's norm is below this
_ARMIJO = 0.01
_TO_BOUNDARY = 0.99
_MOST_HALVINGS = 20


def solve(
    problem: Broadcast,
    rules: StopRules,
    *,
    growth: float = 10.0,
    stop: str = "gap",
    epsilon: float = 1e-6,
    allow_large: bool = False,
) -> Proposal:
    """Centre by Newton steps, multiply `t` by `growth`, and repeat.

    The published rule stops at a centre whose gap, the barrier's terms over `t`, is `epsilon`.
    """
    threshold = published_threshold(stop, epsilon)
    if not (isinstance(growth, int | float) and 1 < growth <= 1e4):
        raise InputError(f"growth must be a number above 1 and at most 10,000; got {growth!r}.")

    def follow(form: StandardForm) -> Proposal:
        return drive(_steps(form, growth, threshold), rules, max_iter=1000, patience=60)

    return solve_forms(
        problem, rules, lambda form: within_memory(form, follow, "barrier", allow_large)
    )


@dataclass(frozen=True)
class Point:
    """The variables of the barrier problem, and its `t`."""

    factor: Array
    noise: Array
    """One multiplier for each budget. Under per-antenna budgets alone, the diagonal of `Q`."""
    levels: Array
    """`P` times the multipliers of the two trace constraints: (instances, 2)."""
    t: Array

    def __getitem__(self, keep: Any) -> Self:
        return type(self)(*(array[keep] for array in vars(self).values()))

    @property
    def terms(self) -> Array:
        """How many logarithms the barrier has for the covariances, and for the noise."""
        return np.array([self.factor[0, ..., 0].size, self.noise.shape[1]])


@dataclass(frozen=True)
class Residual:
    """The gradient of the barrier problem's Lagrangian in the relative steps `X` and `y`."""

    priced: Priced
    uplink: Uplink
    in_covariances: Array
    in_noise: Array

    def norm(self, stretch: Array | None = None, rise: Array | float = 1.0) -> Array:
        """Its length; with arguments, as seen from before the variables grew by these factors."""
        matrices = self.in_covariances
        if stretch is not None:
            matrices = matrices / np.sqrt(stretch[..., :, None] * stretch[..., None, :])
        parts = np.hstack([np.abs(matrices).reshape(len(matrices), -1), self.in_noise / rise])
        return np.hypot.reduce(parts, axis=1)


class Direction(NamedTuple):
    """Newton's step from a `Point`."""

    covariances: Array
    """The relative step `X`."""
    noise: Array
    """The relative step `y`."""
    levels: Array


def _evaluate(form: StandardForm, factor: Array, noise: Array) -> tuple[Priced, Uplink]:
    rows, _ = form.budgets.rows()
    priced = price(form, noise @ rows)
    return priced, Uplink(priced.channel, form.weights, factor)


def residual(form: StandardForm, point: Point) -> Residual:
    """How far the point is from the centre for its `t`."""
    (rows, bounds), factor = form.budgets.rows(), point.factor
    priced, uplink = _evaluate(form, factor, point.noise)
    of_power, of_noise = point.levels.T / form.budgets.total
    net = uplink.gradient @ factor - per_instance(of_power, factor) * factor
    used = uplink.downlink_power(priced.probes) @ rows.T
    return Residual(
        priced,
        uplink,
        adjoint(factor) @ net + np.eye(factor.shape[3]) / per_instance(point.t, factor),
        point.noise * (of_noise[:, None] * bounds - used) - 1 / point.t[:, None],
    )


def start(form: StandardForm) -> Point:
    """Even covariances, a noise that weighs all budgets alike, and a gap as large as the rate."""
    size, tones, users, streams, _ = form.channel.shape
    total = form.budgets.total
    _, bounds = form.budgets.rows()
    eye = np.eye(streams, dtype=complex) * np.ones((size, tones, users, 1, 1))
    factor = eye * per_instance(np.sqrt(total / (tones * users * streams)), eye)
    noise = total[:, None] / (bounds * bounds.shape[1])
    _, uplink = _evaluate(form, factor, noise)
    point = Point(factor, noise, np.zeros((size, 2)), np.ones(size))
    t = point.terms.sum() / uplink.value
    return replace(point, levels=uplink.slope[:, None] + point.terms / t[:, None], t=t)


def newton(form: StandardForm, point: Point, here: Residual) -> Direction:
    """Solve Newton's system. Each tone's `X` is eliminated on its own."""
    (rows, bounds), factor, total = form.budgets.rows(), point.factor, form.budgets.total
    size, tones = factor.shape[:2]
    system = downlink_system(here.uplink, here.priced, point.noise, rows, bounds)
    unknowns, budgets, t = system.curvature.shape[2], len(rows), point.t[:, None, None]

    traces = to_real(adjoint(factor) @ factor)[..., None] / per_instance(total, system.coupling)
    border = np.concatenate([t[..., None] * system.coupling, traces, 0 * traces], axis=3)
    sides = np.concatenate([(t * to_real(here.in_covariances))[..., None], border], axis=3)
    matrix = t[..., None] * system.curvature + np.eye(unknowns)
    solved = solve_symmetric(
        matrix.reshape(size * tones, unknowns, -1), sides.reshape(size * tones, unknowns, -1)
    ).reshape(sides.shape)

    reduced = (border.mT @ solved).sum(axis=1)
    schur, costs = reduced[:, :, 1:], point.noise * bounds / total[:, None]
    schur[:, :budgets, :budgets] += t * system.stiffness + np.eye(budgets)
    schur[:, :budgets, -1] = schur[:, -1, :budgets] = costs
    excess = user_powers(factor).sum(axis=1) / total - 1
    wanted = np.column_stack([-t[:, 0] * here.in_noise, excess, 1 - costs.sum(axis=1)])
    rest = solve_each(schur, (wanted + reduced[:, :, 0])[..., None])
    x = to_hermitian(solved[..., :1] - solved[..., 1:] @ rest[:, None], factor.shape)
    return Direction(x, rest[:, :budgets, 0], rest[:, budgets:, 0] / t[:, 0])


def _advance(form: StandardForm, point: Point) -> tuple[Point, Residual]:
    """One Newton step that stays inside the cones, halved until the residual falls."""
    here = residual(form, point)
    x, y, shift = newton(form, point, here)
    values, vectors = np.linalg.eigh(x)
    fall = -np.minimum(values.min(axis=(1, 2, 3)), y.min(axis=1))
    length, before = 1 / np.maximum(fall / _TO_BOUNDARY, 1), here.norm()
    for _ in range(_MOST_HALVINGS):
        stretch, rise = 1 + per_instance(length, values) * values, 1 + length[:, None] * y
        factor = point.factor @ vectors * np.sqrt(stretch)[..., None, :]
        trial = Point(factor, point.noise * rise, point.levels + length[:, None] * shift, point.t)
        there = residual(form, trial)
        too_long = there.norm(stretch, rise) > (1 - _ARMIJO * length) * before
        if not too_long.any():
            break
        length = np.where(too_long, length / 2, length)
    return trial, there


def _steps(form: StandardForm, growth: float, threshold: float | None) -> Steps:
    point = start(form)
    while True:
        point, here = _advance(form, point)
        uplink, centred = here.uplink, point.t * here.norm() <= _CENTRED
        factor, value = here.priced.downlink(point.factor)
        bound = uplink.value - uplink.slope + form.budgets.total * uplink.gains.max(axis=1)
        halt = None if threshold is None else centred & (point.terms.sum() <= threshold * point.t)
        keep = yield Iterate(
            {"factor": factor}, value, here.priced.dual(uplink), bound, uplink.value, halt
        )
        form, point = form[keep], replace(point, t=point.t * np.where(centred, growth, 1))[keep]
