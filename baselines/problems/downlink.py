"""The budgets of one transmitter: in total, for each antenna or station, and linear limits."""

from typing import Any, NamedTuple

import numpy as np

from baselines.problems import validation
from baselines.problems.base import Array, Arrays, Axes, unbroadcast
from baselines.problems.errors import InputError
from baselines.problems.mimo import Mimo, budget_fields

DOWNLINK_AXES: Axes = {
    "power": (),
    "antenna_power": ("tx",),
    "stations": ("tx",),
    "station_power": ("station",),
    "limit_matrices": ("limit", "tx", "tx"),
    "limit_diagonals": ("limit", "tx"),
    "limit_bounds": ("limit",),
}


class Rows(NamedTuple):
    """The budgets `matrix @ (each antenna's power) <= bounds`. No entry is negative."""

    matrix: Array
    bounds: Array


class Downlink(Mimo):
    """One transmitter, whose budgets all have the form `tr(A S) <= b`."""

    antenna_power: Array | None
    limit_bounds: Array | None
    # Problems that earlier releases pickled lack these.
    stations: Array | None = None
    station_power: Array | None = None
    limit_diagonals: Array | None = None
    """If every `A` of the limits is diagonal, only this much of it is kept."""

    @property
    def limit_matrices(self) -> Array | None:
        """The `A` of the limits, of shape (..., limits, tx, tx)."""
        if self.limit_diagonals is None:
            return self._full_limits
        diagonals = unbroadcast(self.limit_diagonals, len(self.batch_shape))
        matrices = diagonals[..., None] * np.eye(diagonals.shape[-1], dtype=complex)
        return np.broadcast_to(matrices, self.batch_shape + matrices.shape[-3:])

    @property
    def _full_limits(self) -> Array | None:
        """The `A` of the limits, unless they are all diagonal."""
        return vars(self)["limit_matrices"]

    def _limit_coefficients(self) -> Array | None:
        return self.limit_matrices

    def _budgets(self) -> Arrays:
        """The right-hand sides that there are, by the names of their multipliers."""
        given = self.power, self.antenna_power, self.station_power, self.limit_bounds
        names = "power", "antenna_power", "station_power", "limits"
        return {name: bound for name, bound in zip(names, given, strict=True) if bound is not None}

    def _rows(self) -> dict[str, Rows]:
        """The stations' budgets and any diagonal limits, by the same names."""
        rows = {}
        if self.stations is not None and self.station_power is not None:
            members = (
                self.stations[..., None, :] == np.arange(self.station_power.shape[-1])[:, None]
            )
            rows["station_power"] = Rows(members, self.station_power)
        if self.limit_diagonals is not None and self.limit_bounds is not None:
            rows["limits"] = Rows(self.limit_diagonals, self.limit_bounds)
        return rows

    def _station_caps(self) -> Array | float:
        """The budget of each antenna's station."""
        if self.stations is None or self.station_power is None:
            return np.inf
        return np.take_along_axis(self.station_power, self.stations, -1)

    def _further_budgets(self) -> str:
        """In words, what it has beyond a total and a budget for each antenna; else ""."""
        words = {"station_power": "station budgets", "limits": "limits"}
        return " or ".join(words[name] for name in self._budgets() if name in words)


def downlink_budgets(
    tx: int,
    power: Any,
    antenna_power: Any,
    stations: Any,
    station_power: Any,
    limits: Any,
    *,
    needed: bool = True,
) -> dict[str, Any]:
    """The fields of `Downlink`. If budgets are `needed`, they must bound the power."""
    fields = dict.fromkeys(DOWNLINK_AXES) | _stations(stations, station_power, tx)
    alone = needed and power is None and antenna_power is None and stations is None
    if limits is not None:
        fields |= _limits(limits, tx, alone)
    elif alone:
        raise InputError(
            "No budget: give power (the total), antenna_power (for each), stations with "
            "station_power, or several of them."
        )
    return fields | budget_fields(power, "antenna_power", antenna_power, tx, "transmit antenna")


def _stations(stations: Any, station_power: Any, tx: int) -> Arrays:
    if stations is None and station_power is None:
        return {}
    if stations is None:
        raise InputError("station_power needs stations, which has the station of each antenna.")
    if station_power is None:
        raise InputError("stations needs station_power: one budget for all, or one for each.")
    numbers = np.atleast_1d(validation.numbers("stations", stations, real=True))
    if numbers.shape[-1] != tx:
        raise InputError(
            f"stations must have the station of each of the {tx} transmit antennas on its last "
            f"axis, such as np.repeat(range(2), 2) for two pairs; got shape {np.shape(stations)}."
        )
    whole = (numbers >= 0) & (numbers == np.rint(numbers)) & np.isfinite(numbers)
    validation.require("stations", numbers, whole, "whole numbers, counted from 0")
    count = int(numbers.max()) + 1
    for row in np.unique(numbers.reshape(-1, tx), axis=0):
        if len(used := np.unique(row)) < count:
            empty = int(np.append(used != np.arange(len(used)), True).argmax())
            raise InputError(
                f"Station {empty} has a budget but no antenna: stations must use every number "
                f"from 0 to {count - 1}.{' They are counted from 0, not from 1.' * (empty == 0)}"
            )
    budgets = validation.amounts("station_power", station_power)
    if budgets.ndim and budgets.shape[-1] > count:
        raise InputError(
            f"Station {count} has a budget but no antenna: station_power has shape "
            f"{budgets.shape}, but there are {count} stations. For one value per instance of a "
            "batch, pass station_power[..., None]."
        )
    budgets = validation.one_each("station_power", budgets, count, "station")
    return {"stations": numbers.astype(int), "station_power": budgets}


def _limits(limits: Any, tx: int, alone: bool) -> Arrays:
    matrices, bounds = validation.pair("limits", limits, "tr(A[j] S) <= b[j]")
    matrices = validation.as_numeric("A of limits", matrices)
    diagonals = _diagonals(matrices, tx)
    if diagonals is None:
        matrices = validation.semidefinite("A of limits", matrices, tx, ("tx", "tx"))
    matrices = matrices[None] if matrices.ndim == 2 else matrices
    # Rounding leaves no covariance exactly in a null space, so a zero bound cannot be checked.
    bounds = validation.one_each("b of limits", bounds, matrices.shape[-3], "matrix", positive=True)
    entries = matrices if diagonals is None else diagonals[..., None]
    try:
        shares = entries / bounds[..., None, None]
    except ValueError:
        raise InputError(
            f"The shapes of A and b of limits do not broadcast: {matrices.shape} and "
            f"{bounds.shape}."
        ) from None
    validation.amounts("A / b of limits", np.abs(shares).max(axis=(-2, -1)))
    if alone and not _bound_the_power(shares.sum(axis=-3), diagonals is not None):
        raise InputError(
            "limits leave the power in some direction unbounded, or nearly so; add power "
            "or antenna_power."
        )
    kept = {"limit_matrices": matrices} if diagonals is None else {"limit_diagonals": diagonals}
    return kept | {"limit_bounds": bounds}


def _diagonals(matrices: Array, tx: int) -> Array | None:
    """(..., limits, tx), if the matrices are diagonal and plainly valid."""
    if matrices.shape[-2:] != (tx, tx):
        return None
    diagonals = np.atleast_2d(np.diagonal(matrices, 0, -2, -1))
    plain = np.isfinite(diagonals) & (diagonals.imag == 0) & (diagonals.real >= 0)
    if not plain.all() or np.count_nonzero(matrices) > np.count_nonzero(diagonals):
        return None
    validation.amounts("the largest entry of A of limits", diagonals.real.max(axis=-1))
    return diagonals.real.astype(float)


def _bound_the_power(together: Array, diagonal: bool) -> bool:
    """Whether the sum of the limits, each over its bound, is clearly definite."""
    # Below 1e-85, a feasible amplitude could be one that the trusted core calls absurd.
    if diagonal:
        return bool(together.min() >= 1e-85)
    tx = together.shape[-1]
    _, least_eigenvalues = validation.hermitian("limits", together, tx, ("tx", "tx"))
    least = least_eigenvalues.min()
    return bool(least > 1e-12 * tx and np.diagonal(together, 0, -2, -1).real.min() >= 1e-85)
