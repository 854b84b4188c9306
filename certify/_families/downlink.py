"""What single-user and broadcast answers share: a dual noise, and the uplink under it."""

import functools

import numpy as np

from baselines.cell import Cell
from baselines.duality import to_uplink
from baselines.linalg import adjoint, ratio, square, whiten
from baselines.placement import pick, spread, whole_cell
from baselines.pricing import budget_rows, split_prices
from baselines.problems.base import Array, Arrays
from baselines.problems.mimo import Downlink
from certify._certificate import Certificate
from certify._diagnostics.kkt import unused_budget
from certify._diagnostics.saddle import Saddle, examine
from certify.bounds import downlink


def even_dual(cell: Cell) -> Arrays:
    """A cell's dual that gives every budget the same cost."""
    rows, bounds = budget_rows(cell)
    return split_prices(cell, ratio(1, bounds) @ rows)


def noise_roots(flat: Downlink, dual: Arrays) -> tuple[Array, Array, Array]:
    """`R` with `R' R = Q`, its inverse on the antennas that have a price, and the cost."""
    budgets = downlink.budgets(flat)
    prices, cost = budgets.prices(dual)
    noise = prices[:, None] * np.eye(budgets.size)
    if flat.limit_matrices is not None and flat.limit_bounds is not None:
        noise = noise + np.einsum("bj,bjmn->bmn", dual["limits"], flat.limit_matrices)
        cost = cost + np.vecdot(dual["limits"], flat.limit_bounds)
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
    channel, factor = whole_cell(flat).channel @ inverse, root @ point["factor"]
    users = channel.shape[2]
    last_first = point["order"][:, ::-1] if "order" in point else np.zeros((len(channel), 1), int)
    uplink = to_uplink(pick(channel, last_first, 2), pick(factor, last_first, 2))
    return channel, spread(square(uplink), last_first, users, 2)


def budget_slackness(flat: Downlink, factor: Array, dual: Arrays, cost: Array) -> Arrays:
    """The price of what the budgets have left or overdrawn, as a share of their cost."""
    wasted = unused_budget(downlink.budgets(flat), downlink.antenna_powers(factor), dual)
    if flat.limit_bounds is not None:
        load, _ = downlink.limit_loads(flat, factor)
        wasted += np.abs(dual["limits"] * flat.limit_bounds * (1 - load)).sum(axis=1)
    return {"complementary_slackness": ratio(wasted, cost)}


class DownlinkCertificate(Certificate):
    """A certificate that can also test the minimax program's saddle-point inequalities."""

    @functools.cached_property
    def saddle(self) -> Saddle:
        """What each side could gain against the dual's noise and the point's own dual uplink."""
        flat, dual = self._evidence.problem, self._evidence.dual
        assert isinstance(flat, Downlink)
        _, factor = own_uplink(flat, self._evidence.point, dual)
        pair = dual | {"uplink": whiten(flat._blocks(), factor, transposed=True)}
        return examine(self.problem, pair, self._evidence.excess, self.rtol, self.atol)
