"""The weighted sum rate of an uplink as a sum of log-dets: (4) of the broadcast paper."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np

from baselines.mimo.conic.lifting import lift, solve_instances
from baselines.mimo.reduction import blank, reductions
from baselines.mimo.standard_form import StandardForm, compress
from baselines.mimo.uplink import Uplink, even_factor, user_powers
from baselines.problems.base import Array
from baselines.problems.multi_user import MultipleAccess, MultiUser
from baselines.solving.conic.matrices import congruence, diagonal, hermitian_variable
from baselines.solving.conic.model import Answer, Budgets, Model, scaled, total
from baselines.solving.conic.runner import Twin
from baselines.solving.linalg import adjoint, psd_factor
from baselines.solving.results import Proposal
from baselines.solving.stopping import StopRules


def solve(problem: MultipleAccess, rules: StopRules, **options: Any) -> Proposal:
    """Solve `model` for each instance."""
    require_size(problem, twin := Twin(rules, **options))
    return solve_instances(problem, twin, model)


def model(problem: MultipleAccess, precondition: bool, fill: bool = False) -> Model:
    """Maximise `sum_j d_j log|I + sum_(k >= j) H_k S_k H_k'|` within the users' budgets."""
    place = next(reductions(problem, keep_idle=not precondition))
    users = Users(
        place.users[0], problem.antennas, problem.power, problem.user_power, problem.tones
    )
    return lift(problem, place, lambda: uplink_model(place.form, precondition, fill, users))


def require_size(problem: MultiUser, twin: Twin) -> None:
    """Refuse a problem whose uplink would make too large a model."""
    for form in (place.form for place in reductions(problem) if not place.empty):
        require_form_size(form, twin)


def require_form_size(form: StandardForm, twin: Twin) -> None:
    """The same for a standard form."""
    _, tones, users, rows, antennas = form.channel.shape
    span = min(antennas, users * rows) if twin.precondition else antennas
    cones = tones * ([2 * span] * form.levels + [rows] * users)
    twin.require_size(cones, 2 * tones * (form.levels + 1) * users * (rows * span) ** 2)


def solve_form(form: StandardForm, twin: Twin) -> Proposal:
    """Solve the instances of an uplink with a total budget."""
    require_form_size(form, twin)
    return twin.solve_each(
        len(form),
        lambda i: uplink_model(form[[i]], twin.precondition, twin.precondition),
        Answer(*blank(form[[0]])),
    )


@dataclass(frozen=True)
class Users:
    """The users as the problem has them, so that the model can name them in its order."""

    numbers: Sequence[int]
    """Of those that the standard form has kept."""
    antennas: Sequence[int]
    power: Array | None
    user_power: Array | None = None
    tones: int | None = None


def uplink_model(
    form: StandardForm, precondition: bool, fill: bool, users: Users | None = None
) -> Model:
    """The model of one instance of an uplink. Without `users`, it has a total budget.

    To precondition it, powers count in units of an even share, and each `Phi_j` is whitened by its
    value at that share.
    """
    _, tones, count, rows, _ = form.channel.shape
    users = users or Users(range(count), [rows] * count, form.budgets.total)
    channel, steps = form.channel, np.diff(form.weights[0], axis=1, prepend=0)
    levels = np.flatnonzero(steps.any(axis=0))
    unit, magnify, floors = np.ones(count), 1.0, np.ones((tones, len(levels), channel.shape[4]))
    whiteners = floors[..., None] * np.eye(channel.shape[4])
    if precondition:
        channel, _ = compress(channel)
        even = Uplink(channel, form.weights, even_factor(channel, form.budgets))
        unit = np.abs(even.factor[0, 0, :, 0, 0]) ** 2
        whiteners, floors = adjoint(even.inverse_roots[0]), 1 / (1 + even.snr[0])
        magnify = 1 / min(form.weights.max(), even.bound(form.budgets)[0])

    # A user who was dropped sends nothing, and has a constant in place of a variable.
    covariances = [[cp.Constant(np.zeros((n, n))) for n in users.antennas] for _ in range(tones)]
    sent, used = adjoint(channel[0]) * np.sqrt(unit)[:, None, None], [0.0] * len(users.antennas)
    for position, k in enumerate(users.numbers):
        for tone, own in enumerate(covariances):
            own[k] = hermitian_variable(users.antennas[k], f"S_{k}" + f"_{tone}" * (tones > 1))
        used[k] = scaled(unit[position], cp.sum(diagonal(total([own[k] for own in covariances]))))
    rates = []
    for tone, level in zip(*np.nonzero(steps[:, levels]), strict=True):
        received = [
            congruence(
                whiteners[tone, level] @ sent[tone, i, :, : users.antennas[k]], covariances[tone][k]
            )
            for i, k in enumerate(users.numbers)
            if i >= levels[level]
        ]
        rate = cp.log_det(np.diag(floors[tone, level]) + total(received))
        rates.append(scaled(magnify * steps[tone, levels[level]], rate))
    budgets, powers = Budgets(precondition), cp.hstack(used)
    if users.power is not None:
        budgets.add("power", cp.sum(powers), users.power[0])
    if users.user_power is not None:
        budgets.add("user_power", powers, users.user_power[0])

    def read() -> Answer:
        values = np.zeros((tones, count, rows, rows), complex)
        for tone, position in np.ndindex(tones, count):
            own = covariances[tone][users.numbers[position]].value
            values[tone, position, : len(own), : len(own)] = own * unit[position]
        factor = psd_factor(values)[None]
        if fill:
            factor *= form.budgets.fit(user_powers(factor))[:, None, :, None, None]
        prices = sum(budgets.multipliers(magnify).values(), np.zeros((1, len(used))))
        return Answer({"factor": factor}, {"prices": prices[:, users.numbers], "uplink": factor})

    cones = [s >> 0 for own in covariances for s in own if isinstance(s, cp.Variable)]
    offset = (steps[:, levels] * np.log(floors).sum(axis=2)).sum()
    return Model.of(
        cp.Maximize(total(rates)),
        {"covariances": covariances if users.tones else covariances[0]},
        budgets.constraints | {"semidefinite": cones},
        read,
        lambda value: value / magnify - offset,
    )
