"""Power control for links that treat each other as noise."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from baselines.problems import validation
from baselines.problems.base import Array, Axes, Problem
from baselines.problems.columns import warn_of_columns
from baselines.problems.errors import InputError
from baselines.problems.tones import move_tones

_AXES: Axes = {
    "gains": ("receiver", "transmitter"),
    "noise": ("receiver",),
    "self_interference": ("link",),
    "max_power": ("link",),
    "weights": ("link",),
    "snr_gap": ("link",),
    "limit_matrix": ("limit", "link"),
    "limit_bounds": ("limit",),
    "intercarrier": ("tone", "tone", "receiver", "transmitter"),
}


class LinkRates(Problem):
    """A problem about the weighted sum rate of links that treat each other as noise."""

    gains: Array
    noise: Array
    max_power: Array
    weights: Array
    snr_gap: Array
    limit_matrix: Array | None
    limit_bounds: Array | None
    intercarrier: Array | None = None
    tones: int | None = None

    @property
    def self_interference(self) -> Array:
        """The gain with which each link disturbs itself, of the shape of `noise`."""
        return self._or_zeros("self_interference", self.noise)

    def _cross_gains(self) -> Array:
        """The gains of all the interference within a tone, a link's own included."""
        own = np.eye(self.gains.shape[-1], dtype=bool)
        return np.where(own, self.self_interference[..., None], self.gains)

    def _toned(self, array: Array) -> Array:
        """An array of a flat problem, with a tone axis even if the problem has none."""
        return array[:, None] if self.tones is None else array

    def _describe(self) -> str:
        tones = "" if self.tones is None else f", {self.tones} tones"
        limits = "" if self.limit_bounds is None else ", limits"
        return f"{self.gains.shape[-1]} links{tones}{limits}"


class Interference(LinkRates):
    """The largest weighted sum rate of links that treat each other as noise, over their powers `p`.

    The problem is not convex, and `solve` finds its global optimum::

        maximise    sum_l weights[l] log(1 + SIR_l / snr_gap[l])
        subject to  0 <= p <= max_power,  A @ p <= b
        where       SIR_l = gains[l, l] p[l] / (noise[l] + self_interference[l] p[l]
                                                + sum_(j != l) gains[l, j] p[j])

    This is (9) of Tan, Friedland and Low, and with tones their (42). Units are linear. A solution's
    `x` is `p`, of shape (..., links), and its value and each link's `rates` are in nats. A link
    with no direct gain is best left off.

    Args:
        gains: Power gains of shape (..., receiver, transmitter). Zeros are allowed anywhere;
            triangular gains model successive decoding.
        noise: One noise power for all receivers, or shape (..., links).
        max_power: One budget for all links, or shape (..., links), in the same unit as the noise.
        weights: The weight of each link's rate, of shape (..., links). By default all are 1.
        limits: Further constraints `(A, b)` with no negative entry, of shapes (..., limits, links)
            and (..., limits).
        snr_gap: The gap to capacity, linear and 1 or more. One for all, or shape (..., links).
        tone_axis: A leading axis of `gains` over which each link's rates and powers add up.
            `max_power` and `limits` then bear on those sums, and `x` has shape (..., tones, links).
        intercarrier: With tones, `intercarrier[..., t, s, l, j]` is the gain from transmitter j
            on tone s to receiver l on another tone t.
        self_interference: The gain with which each link disturbs itself, as imperfect channel
            knowledge makes it do. One for all links, or shaped like `noise`.

    Examples:
        Under strong interference it is best to let only the stronger link send.

        >>> import certify
        >>> solution = certify.solve(certify.Interference([[7, 4], [4, 3]], noise=1, max_power=1))
        >>> solution.x.round(4).tolist(), round(solution.value_bits, 4)
        ([1.0, 0.0], 3.0)
    """

    def __init__(
        self,
        gains: ArrayLike,
        *,
        noise: ArrayLike,
        max_power: ArrayLike,
        weights: ArrayLike | None = None,
        limits: tuple[ArrayLike, ArrayLike] | None = None,
        snr_gap: ArrayLike = 1.0,
        tone_axis: int | None = None,
        intercarrier: ArrayLike | None = None,
        self_interference: ArrayLike = 0.0,
    ) -> None:
        fields = _link_fields(gains, noise, max_power, weights, limits, self_interference)
        links = fields["gains"].shape[-1]
        gap = fields["snr_gap"] = validation.one_each("snr_gap", snr_gap, links, "link")
        validation.require("snr_gap", gap, gap >= 1, "1 or more (linear)")
        axes, fields = move_tones(_AXES, fields, ("gains", "noise", "self_interference"), tone_axis)
        self._freeze(
            axes, **fields, intercarrier=_intercarrier(intercarrier, fields["tones"], links)
        )
        warn_of_columns(
            self,
            noise=noise,
            max_power=max_power,
            weights=weights,
            snr_gap=snr_gap,
            self_interference=self_interference,
        )


class EnergyEfficiency(LinkRates):
    """The largest weighted sum rate of interfering links for each unit of power that they consume.

    The problem is not convex, and `solve` finds its global optimum over the powers `p`::

        maximise    sum_l weights[l] log(1 + SIR_l) / (circuit_power + sum_l costs[l] p[l])
        subject to  0 <= p <= max_power,  A @ p <= b

    The SIRs are those of `Interference`. A solution's `x` is `p`, of shape (..., links). With
    powers in watts, its value is in nats per joule for each hertz of bandwidth. `value_bits` has
    it in bits per joule.

    Args:
        gains: Power gains of shape (..., receiver, transmitter).
        noise: One noise power for all receivers, or shape (..., links).
        max_power: One budget for all links, or shape (..., links), in the same unit as the noise.
        circuit_power: What the whole network consumes even if it sends nothing, of shape (...).
            It must be positive.
        costs: What a link consumes for each unit of power that it sends, which is one over its
            amplifier's efficiency. One for all links, or shape (..., links).
        weights, limits, self_interference: As for `Interference`.

    Examples:
        One link is best off with the power `e - 1`, at which it gets 1 nat for `e` joules.

        >>> import certify
        >>> problem = certify.EnergyEfficiency([[1]], noise=1, max_power=10, circuit_power=1)
        >>> solution = certify.solve(problem)
        >>> solution.x.round(4).tolist(), round(solution.value, 4)
        ([1.7183], 0.3679)
    """

    circuit_power: Array
    costs: Array
    _unit = "nats/J"

    def __init__(
        self,
        gains: ArrayLike,
        *,
        noise: ArrayLike,
        max_power: ArrayLike,
        circuit_power: ArrayLike,
        costs: ArrayLike = 1.0,
        weights: ArrayLike | None = None,
        limits: tuple[ArrayLike, ArrayLike] | None = None,
        self_interference: ArrayLike = 0.0,
    ) -> None:
        fields = _link_fields(gains, noise, max_power, weights, limits, self_interference)
        idle = validation.amounts("circuit_power", circuit_power)
        if not idle.all():
            raise InputError(
                "circuit_power must be positive. Without it, the best efficiency is reached only "
                "as the powers vanish, so there is no optimum."
            )
        axes = {name: axes for name, axes in _AXES.items() if name in fields}
        self._freeze(
            axes | {"circuit_power": (), "costs": ("link",)},
            circuit_power=idle,
            costs=validation.one_each("costs", costs, fields["gains"].shape[-1], "link"),
            **fields,
        )
        warn_of_columns(
            self,
            noise=noise,
            max_power=max_power,
            weights=weights,
            costs=costs,
            self_interference=self_interference,
        )

    @property
    def snr_gap(self) -> Array:  # type: ignore[override]
        """Its links have no gap to capacity."""
        return np.ones(self.noise.shape)


def _link_fields(
    gains: Any, noise: Any, max_power: Any, weights: Any, limits: Any, self_interference: Any
) -> dict[str, Any]:
    matrix = square_gains(gains)
    links = matrix.shape[-1]
    return {
        "gains": matrix,
        "noise": validation.one_each("noise", noise, links, "link", positive=True),
        "self_interference": validation.unless_zero(
            "self_interference", self_interference, links, "link"
        ),
        "max_power": validation.one_each("max_power", max_power, links, "link"),
        "weights": validation.one_each("weights", 1 if weights is None else weights, links, "link"),
        **link_limits(limits, links),
    }


def square_gains(gains: Any) -> Array:
    """Power gains from each transmitter to each receiver."""
    matrix = validation.amounts("gains", gains)
    if matrix.ndim < 2 or matrix.shape[-1] != matrix.shape[-2]:
        raise InputError(
            f"gains must be square, of shape (..., receiver, transmitter); got {matrix.shape}."
        )
    return matrix


def link_limits(limits: Any, links: int) -> dict[str, Array | None]:
    """The fields of limits `A @ p <= b`."""
    if limits is None:
        return {"limit_matrix": None, "limit_bounds": None}
    matrix, bounds = validation.pair("limits", limits, "A @ p <= b")
    matrix = np.atleast_2d(validation.amounts("A of limits", matrix))
    if matrix.shape[-1] != links:
        raise InputError(f"A of limits must have shape (..., limits, {links}); got {matrix.shape}.")
    bounds = validation.one_each("b of limits", bounds, matrix.shape[-2], "row of A")
    return {"limit_matrix": matrix, "limit_bounds": bounds}


def _intercarrier(value: Any, tones: int | None, links: int) -> Array | None:
    if value is None:
        return None
    if tones is None:
        raise InputError("intercarrier needs tones; mark their axis with tone_axis.")
    array, shape = validation.amounts("intercarrier", value), (tones, tones, links, links)
    if array.shape[-4:] != shape:
        raise InputError(f"intercarrier must end in the shape {shape}; got {array.shape}.")
    apart = (array == 0) | ~np.eye(tones, dtype=bool)[:, :, None, None]
    validation.require("intercarrier", array, apart, "zero within a tone, which gains cover")
    return array
