"""What single-user and broadcast answers share: a dual noise, and the uplink under it."""

import functools
from typing import Any

import numpy as np

from baselines.mimo.duality import to_uplink
from baselines.mimo.reduction import blank, pick, problem_dual, spread, whole_form
from baselines.mimo.standard_form import StandardForm
from baselines.problems.base import Array, Arrays
from baselines.problems.downlink import Downlink
from baselines.problems.errors import InputError
from baselines.solving.linalg import adjoint, ratio, square, whiten
from certify._families.mimo.kkt import unused_budget
from certify._families.mimo.saddle import Saddle, examine
from certify._results.certificate import Certificate
from certify.bounds.mimo import downlink
from certify.bounds.rounding import admissible


def even_dual(form: StandardForm) -> Arrays:
    """A standard form's dual that gives every budget the same cost."""
    limits = {} if form.limits is None else {"limits": np.ones(form.limits.shape[:2])}
    if form.limits_alone:
        return {"prices": np.zeros(form.budgets.caps.shape)} | limits
    rows, bounds = form.budgets.rows()
    return {"prices": ratio(1, bounds) @ rows} | limits


def noise_cost(flat: Downlink, dual: Arrays) -> Array:
    """What the multipliers charge for all the budgets."""
    cost = downlink.budgets(flat).merged(dual).cost
    if flat._full_limits is not None and flat.limit_bounds is not None:
        cost = cost + np.vecdot(admissible(dual["limits"]), flat.limit_bounds)
    return cost


def _definite_noise(flat: Downlink, dual: Arrays, rtol: float) -> Arrays:
    """The multipliers as the core reads them, at a cost of 1, with a trace of every budget added.

    The core can bound capacity with a singular noise, at which the minimax program has no value.
    """
    form = whole_form(flat)
    even = problem_dual(flat, blank(form)[1] | even_dual(form))
    scale = ratio(1, noise_cost(flat, dual))
    trace = ratio(max(rtol / 1e6, 1e-15), noise_cost(flat, even))
    return {
        name: (admissible(dual[name]).T * scale + even[name].T * trace).T
        for name in even.keys() - {"uplink"}
    }


def noise_roots(flat: Downlink, dual: Arrays) -> tuple[Array, Array, Array]:
    """`R` with `R' R = Q`, its inverse on the antennas that have a price, and the cost."""
    budgets = downlink.budgets(flat)
    noise, cost = budgets.merged(dual).price[:, None] * np.eye(budgets.size), noise_cost(flat, dual)
    if flat._full_limits is not None:
        noise = noise + np.einsum("bj,bjmn->bmn", admissible(dual["limits"]), flat._full_limits)
    unit = np.sqrt(np.diagonal(noise, 0, 1, 2).real * (budgets.reach > 0))
    inverse, off_diagonal = ratio(1, unit), 1 - np.eye(budgets.size)
    scaled = inverse[:, :, None] * noise * inverse[:, None, :] * off_diagonal + 1 - off_diagonal
    values, vectors = np.linalg.eigh(np.nan_to_num(scaled))
    values = np.sqrt(np.maximum(values, 1e-16))[:, None, :]
    root = adjoint(unit[:, :, None] * vectors * values)
    return root[:, None, None], (inverse[:, :, None] * vectors / values)[:, None, None], cost


def own_uplink(flat: Downlink, point: Arrays, dual: Arrays) -> tuple[Array, Array]:
    """The whitened channels under the dual's noise, and the point's dual uplink factors on them."""
    root, inverse, _ = noise_roots(flat, dual)
    channel, factor = whole_form(flat).channel @ inverse, root @ point["factor"]
    users = channel.shape[2]
    last_first = point["order"][:, ::-1] if "order" in point else np.zeros((len(channel), 1), int)
    uplink = to_uplink(pick(channel, last_first, 2), pick(factor, last_first, 2))
    return channel, spread(square(uplink), last_first, users, 2)


def budget_slackness(flat: Downlink, factor: Array, dual: Arrays, cost: Array) -> Arrays:
    """The price of what the budgets have left or overdrawn, as a share of their cost."""
    wasted = unused_budget(downlink.budgets(flat), downlink.antenna_powers(factor), dual)
    if flat._full_limits is not None and flat.limit_bounds is not None:
        load, _ = downlink.limit_loads(flat, factor)
        wasted += np.abs(dual["limits"] * flat.limit_bounds * (1 - load)).sum(axis=1)
    return {"complementary_slackness": ratio(wasted, cost)}


class DownlinkCertificate(Certificate):
    """A certificate that can also test the minimax program's saddle-point inequalities."""

    @functools.cached_property
    def saddle(self) -> Saddle:
        """What each side could gain against the dual's noise and the point's own dual uplink."""
        flat = self._evidence.problem
        assert isinstance(flat, Downlink)
        noise = _definite_noise(flat, self._evidence.dual, self.rtol)
        cost, (_, factor) = noise_cost(flat, noise), own_uplink(flat, self._evidence.point, noise)
        pair = noise | {"uplink": whiten(flat._blocks(), factor, transposed=True)}
        return examine(self.problem, pair, cost, self._evidence.excess, self.rtol, self.atol)

    def _diagnostics(self) -> dict[str, Any]:
        try:
            gains = self.saddle.uplink_gain_bound, self.saddle.noise_gain_bound
        except (InputError, np.linalg.LinAlgError):  # a failed run leaves no noise to test against
            gains = np.nan, np.nan
        return dict(zip(("uplink could gain", "noise could gain"), gains, strict=True))
