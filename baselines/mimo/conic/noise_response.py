"""The noise player's best response in the minimax program, as a convex program."""

from dataclasses import replace

import cvxpy as cp
import numpy as np

from baselines.mimo.conic.lifting import lift
from baselines.mimo.dual_noise import budget_rows, inverse_root, price, probe
from baselines.mimo.reduction import reductions
from baselines.mimo.standard_form import StandardForm
from baselines.mimo.uplink import Uplink
from baselines.problems.base import Array
from baselines.problems.errors import InputError
from baselines.problems.multi_user import Broadcast
from baselines.solving.conic.matrices import congruence, constant, hermitian_variable
from baselines.solving.conic.model import Answer, Budgets, Model, scaled, total
from baselines.solving.conic.runner import Outcome, Twin
from baselines.solving.linalg import adjoint, gram, row_power, whiten


def respond(
    form: StandardForm, multipliers: Array, factor: Array, cost: Array, twin: Twin
) -> Array:
    """The multipliers of this cost under which the uplink `factor` earns least."""
    _, tones, users, rows, antennas = form.channel.shape
    span = min(antennas, users * rows)
    cones = [antennas + span, 2 * span] * tones * form.levels
    twin.require_size(cones, 4 * tones * form.levels * (antennas + span) ** 2 * antennas)
    _, bounds = budget_rows(form)
    best = multipliers + 1e-3 * cost[:, None] / (bounds * bounds.shape[1])
    for i in np.flatnonzero(factor.any(axis=(1, 2, 3, 4))):
        own = _model(form[[i]], best[[i]], factor[[i]], cost[i], twin.precondition)
        if answer := twin.run(own, Outcome(Answer({}, {}))):
            best[i] = answer.dual["multipliers"][0]
    return best * (cost / np.vecdot(best, bounds))[:, None]


def model(problem: Broadcast, precondition: bool, uplink: Array) -> Model:
    """Minimise `f(Q, S)` over the noise, for uplink factors whose power is the noise's cost."""
    place = next(reductions(problem, {"uplink": uplink}))
    form = place.form

    def build() -> Model:
        factor, (rows, bounds) = form.start_uplink, budget_rows(form)
        assert factor is not None
        if not (cost := row_power(whiten(problem._blocks(), uplink, power=0.5)).sum()):
            raise InputError("uplink has no power, so every noise is as good as any other.")
        response = _model(form, cost / (bounds * len(rows)), factor, cost, precondition)

        def read() -> Answer:
            priced = price(form, response.read().dual["multipliers"] @ rows)
            dual = priced.dual(Uplink(priced.channel, form.weights, factor))
            beams, _ = priced.downlink(factor)
            return Answer({"factor": beams}, dual)

        return replace(response, read=read)

    return lift(problem, place, build)


def _model(
    form: StandardForm, guess: Array, factor: Array, cost: float, precondition: bool
) -> Model:
    """Minimise `f(Q, S)` over multipliers of this cost, for one instance.

    With `B_j` a factor of `Phi_j - Q`, it is `-sum_j d_j log|W_j|` subject to
    `[[I - W_j, B_j'], [B_j, Q + B_j B_j']] >= 0`. To precondition it, the multipliers count in
    units of the positive `guess`, and each inequality is taken through a congruence that makes it
    well scaled there.
    """
    rows, (bounds,) = budget_rows(form)
    antennas, unit = form.channel.shape[4], guess[0] if precondition else np.ones(len(rows))
    root = inverse_root(form, guess @ rows)[0, 0] if precondition else np.eye(antennas)
    probes, multipliers = probe(form, root[None])[0], cp.Variable(len(rows), "q", nonneg=True)
    noise = cp.diag((unit[:, None] * rows).T @ multipliers)
    signal = (adjoint(factor) @ form.channel @ root)[0]
    steps = np.diff(form.weights[0], axis=1, prepend=0)

    terms, offset, inequalities = [], 0.0, []
    weights: list[cp.Variable] = []
    for tone, user in zip(*np.nonzero(steps), strict=True):
        left, s, _ = np.linalg.svd(adjoint(signal[tone, user:].reshape(-1, antennas)))
        rank, damping = len(s), np.ones(antennas)
        if precondition:
            # The inequality's vector (x, y) is (a / damping, U (b damping - a s damping)).
            damping[:rank] = 1 / np.sqrt(1 + s**2)
            coupled = np.eye(rank, antennas) * (s * damping[:rank])[:, None]
            heard = np.hstack([np.diag(damping[:rank]), coupled])
            noisy = left @ np.hstack([-coupled.T, np.diag(damping)])
            offset += steps[tone, user] * np.log1p(s**2).sum()
        else:
            heard = np.hstack([np.eye(rank), adjoint(left[:, :rank] * s)])
            noisy = np.eye(antennas, rank + antennas, rank)
        weights.append(hermitian_variable(rank, f"W_{len(weights)}"))
        matrix = constant(gram(adjoint(heard))) + congruence(adjoint(probes @ noisy), noise)
        inequalities.append(matrix - congruence(np.eye(rank + antennas, rank), weights[-1]) >> 0)
        terms.append(scaled(steps[tone, user], cp.log_det(weights[-1])))
    magnify = 1 / min(form.weights.max(), max(offset, 1e-12)) if precondition else 1.0
    budget = Budgets(precondition)
    budget.add("cost", (unit * bounds) @ multipliers, np.array(cost))
    return Model.of(
        cp.Minimize(-scaled(magnify, total(terms))),
        {"multipliers": multipliers, "weights": weights},
        budget.constraints | {"noise": inequalities},
        lambda: Answer({}, {"multipliers": np.maximum(unit * multipliers.value, 1e-12 * guess)}),
        lambda value: offset + value / magnify,
    )
