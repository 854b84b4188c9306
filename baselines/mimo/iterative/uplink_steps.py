"""What the published uplink algorithms share. They work on covariances, not on factors."""

from collections.abc import Callable

import numpy as np

from baselines.mimo.duality import through_uplink
from baselines.mimo.reduction import solve_forms
from baselines.mimo.standard_form import StandardForm
from baselines.mimo.uplink import Uplink, even_factor
from baselines.problems.base import Array
from baselines.problems.multi_user import MultiUser
from baselines.solving.driver import Iterate, Steps, drive
from baselines.solving.linalg import adjoint, gram, psd_factor
from baselines.solving.results import Proposal
from baselines.solving.stopping import StopRules


def needs_total(problem: MultiUser) -> str | None:
    """An objection to any budget but the total."""
    if {"antenna_power", "user_power", "station_power", "limit_bounds"} & problem._arrays().keys():
        return "it takes a total budget alone"
    return None


def needs_equal_weights(problem: MultiUser) -> str | None:
    """An objection to positive weights that differ."""
    weights = problem.weights
    if ((weights > 0) & (weights < weights.max(axis=1, keepdims=True))).any():
        return "it maximises the sum rate, and these weights differ"
    return None


def objection(problem: MultiUser) -> str | None:
    """Why a sum-rate method for a total budget does not suit the problem, if it does not."""
    return needs_total(problem) or needs_equal_weights(problem)


def run(
    problem: MultiUser,
    rules: StopRules,
    steps: Callable[[StandardForm], Steps],
    max_iter: int = 10_000,
    patience: int = 200,
) -> Proposal:
    """Drive an algorithm on the problem's uplink."""

    def on_uplink(form: StandardForm) -> Proposal:
        # Averaging over K users hides progress for some K iterations.
        wait = max(patience, 3 * form.channel.shape[2]) if patience >= 200 else patience
        return drive(steps(form), rules, max_iter=max_iter, patience=wait)

    return solve_forms(problem, rules, lambda form: through_uplink(form, on_uplink))


def first_covariance(form: StandardForm) -> Array:
    """The papers' start, a multiple of the identity, unless the standard form brings its own."""
    start = form.start_uplink
    return gram(even_factor(form.channel, form.budgets) if start is None else start)


def evaluate(form: StandardForm, covariance: Array) -> Uplink:
    """The objective and its derivatives at these covariances."""
    return Uplink(form.channel, form.weights, psd_factor(covariance))


def iterate(form: StandardForm, uplink: Uplink) -> Iterate:
    """Feasible covariances are a point, and the tangent there is a dual."""
    dual = {"prices": uplink.gains, "uplink": uplink.factor}
    return Iterate({"factor": uplink.factor}, uplink.value, dual, uplink.bound(form.budgets))


def received(channel: Array, covariance: Array) -> Array:
    """What each user adds to the received covariance: `H' S H`."""
    return adjoint(channel) @ covariance @ channel


def effective_modes(channel: Array, interference: Array) -> tuple[Array, Array]:
    """The gains and directions of `H (I + interference)^-1 H'`."""
    noise = interference + np.eye(interference.shape[-1])
    gains, vectors = np.linalg.eigh(channel @ np.linalg.solve(noise, adjoint(channel)))
    return np.maximum(gains, 0), vectors


def compose(vectors: Array, powers: Array) -> Array:
    """`U diag(powers) U'`."""
    return vectors * powers[..., None, :] @ adjoint(vectors)
