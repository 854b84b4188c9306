"""A downlink's budgets as a dual noise `Q`, and the way back from its uplink.

Every budget is a sum of terms `c' S c`. The vectors `c` are the probes: first each antenna, then
the columns of each limit's factor. `Q` is the sum of `c c'` times each probe's price.
"""

from dataclasses import dataclass

import numpy as np

from baselines.mimo.duality import dirty_paper_value, to_downlink
from baselines.mimo.standard_form import StandardForm, compress
from baselines.mimo.uplink import Uplink
from baselines.problems.base import Array, Arrays
from baselines.solving.linalg import adjoint, per_instance, ratio, row_power, triangle


def budget_rows(form: StandardForm) -> tuple[Array, Array]:
    """`(A, b)` such that the budgets read `A @ (the power at each probe) <= b[instance]`."""
    if form.limits is None:
        return form.budgets.rows()
    size, limits, antennas, rank = form.limits.shape
    nothing = np.zeros((0, antennas)), np.zeros((size, 0))
    rows, bounds = nothing if form.limits_alone else form.budgets.rows()
    own = np.eye(limits).repeat(rank, axis=1)
    diagonals = np.zeros((limits, rows.shape[1])) if form.diagonals is None else form.diagonals[0]
    matrix = np.block([[rows, np.zeros((len(rows), limits * rank))], [diagonals, own]])
    return matrix, np.hstack([bounds, np.ones((size, limits))])


def start_multipliers(form: StandardForm) -> Array:
    """The multipliers of `budget_rows` that the standard form's start stands for."""
    assert form.start_prices is not None
    own = form.budgets.row_multipliers(form.start_prices)
    if form.start_limits is None:
        return own
    return form.start_limits if form.limits_alone else np.hstack([own, form.start_limits])


def split_prices(form: StandardForm, prices: Array) -> Arrays:
    """The prices of the probes as the parts of a standard form's dual."""
    if form.limits is None:
        return {"prices": prices}
    _, _, antennas, rank = form.limits.shape
    limits = prices[:, antennas::rank]
    own = np.maximum(prices[:, :antennas] - _on_diagonal(form, limits), 0)
    return {"prices": own, "limits": limits}


def _on_diagonal(form: StandardForm, limits: Array) -> Array | float:
    """What these multipliers add to each antenna's price."""
    return 0.0 if form.diagonals is None else (limits[:, None] @ form.diagonals)[:, 0]


def join_prices(form: StandardForm, prices: Array, limits: Array | None) -> Array:
    """The reverse of `split_prices`."""
    if form.limits is None or limits is None:
        return prices
    return np.hstack(
        [prices + _on_diagonal(form, limits), limits.repeat(form.limits.shape[3], axis=1)]
    )


def probe(form: StandardForm, beams: Array) -> Array:
    """`c' F` for every probe `c`, from beams of shape (instances, ..., antennas, any)."""
    if form.limits is None:
        return beams
    size, _, antennas, _ = form.limits.shape
    further = adjoint(form.limits).reshape(size, *(1,) * (beams.ndim - 3), -1, antennas)
    return np.concatenate([beams, further @ beams], axis=-2)


@dataclass(frozen=True)
class Priced:
    """A standard form under a dual noise `Q`, in coordinates where that noise is white."""

    form: StandardForm
    prices: Array
    """Of each probe."""
    root: Array | None
    """A factor of `Q^-1` (within the standard form's subspace), or None if `Q` is diagonal."""
    channel: Array
    """Compressed to the dimensions that the users span."""
    basis: Array
    """From those dimensions back to the antennas."""

    @property
    def probes(self) -> Array:
        """The probes in the same coordinates, as rows."""
        return probe(self.form, self.basis)

    def dual(self, uplink: Uplink) -> Arrays:
        """The standard form's dual, scaled so that the prices are Lagrange multipliers."""
        level = uplink.gains.max(axis=1)
        factor = uplink.factor * per_instance(np.sqrt(level), uplink.factor)
        return split_prices(self.form, self.prices * level[:, None]) | {"uplink": factor}

    def downlink(self, uplink: Array) -> tuple[Array, Array]:
        """Feasible downlink factors from the uplink's, and their dirty-paper value.

        They are scaled into the budgets with all antennas alike, or each on its own if that
        gives more and no null has to be kept.
        """
        form = self.form
        factor = self.basis[:, :, None] @ to_downlink(self.channel, uplink)
        alike = _fill(form, factor)
        value = dirty_paper_value(form, alike)
        if form.subspace is not None or form.limits_alone:
            return alike, value
        fit = form.budgets.fit(row_power(factor).sum(axis=(1, 2)))
        each = _fill(form, factor * fit[:, None, None, :, None])
        rival = dirty_paper_value(form, each)
        return np.where(per_instance(rival > value, each), each, alike), np.maximum(rival, value)


def _fill(form: StandardForm, factor: Array) -> Array:
    """Scale all antennas alike until the tightest budget is met."""
    rows, bounds = budget_rows(form)
    load = (row_power(probe(form, factor)).sum(axis=(1, 2)) @ rows.T / bounds).max(axis=1)
    return factor * per_instance(np.sqrt(ratio(1, load)), factor)


def is_definite(form: StandardForm, prices: Array) -> bool:
    """Whether these prices on the probes give every instance a positive definite noise."""
    probes = probe(form, np.eye(form.channel.shape[4]) * np.ones((len(form), 1, 1)))
    return bool((np.linalg.matrix_rank(probes * (prices > 0)[..., None]) == probes.shape[2]).all())


def price(form: StandardForm, prices: Array) -> Priced:
    """The standard form under the noise with these prices on its probes."""
    if form.diagonal_noise:
        antennas = form.channel.shape[4]
        root, scale = None, 1 / np.sqrt(prices[:, :antennas])[:, None, :, None]
        channel, span = compress(form.channel * scale.mT[:, :, None])
        basis = scale * (np.eye(antennas) if span is None else span)
    else:
        root = inverse_root(form, prices)
        channel, span = compress(form.channel @ root[:, :, None])
        basis = root if span is None else root @ span
    return Priced(form, prices, root, channel, basis)


def inverse_root(form: StandardForm, prices: Array) -> Array:
    """A factor of `Q^-1`, by QR, which keeps twice the digits that Cholesky would."""
    antennas = form.channel.shape[4]
    eye = np.broadcast_to(np.eye(antennas), (len(form), 1, antennas, antennas))
    allowed = eye if form.subspace is None else form.subspace
    unused = np.eye(antennas) * (row_power(allowed.mT) == 0)[..., None]
    stacked = np.concatenate([probe(form, allowed) * np.sqrt(prices)[:, None, :, None], unused], 2)
    return allowed @ np.linalg.inv(triangle(stacked))


def noise_response(
    form: StandardForm,
    multipliers: Array,
    factor: Array,
    cost: Array,
    rtol: float,
    steps: int = 300,
) -> Array:
    """The multipliers of this cost under which the uplink `factor` earns least.

    Bounding the objective by its tangent in `Q^-1`, and that by Cauchy and Schwarz, gives a
    step that never raises it: scale each multiplier by the root of its budget's load.
    """
    rows, bounds = budget_rows(form)
    multipliers = multipliers + 1e-9 * cost[:, None] / bounds  # a zero could never grow
    for _ in range(steps):
        multipliers = multipliers * (cost / np.vecdot(multipliers, bounds))[:, None]
        priced = price(form, multipliers @ rows)
        uplink = Uplink(priced.channel, form.weights, factor)
        load = uplink.downlink_power(priced.probes) @ rows.T / bounds
        if not (cost * load.max(axis=1) - uplink.slope > rtol * uplink.value).any():
            break
        multipliers = multipliers * np.sqrt(
            np.maximum(ratio(load, load.max(axis=1)[:, None]), 1e-8)
        )
        multipliers = np.maximum(multipliers, 1e-30 * cost[:, None] / bounds)
    return multipliers * (cost / np.vecdot(multipliers, bounds))[:, None]
