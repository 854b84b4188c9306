"""What the three MIMO problems share: budgets, tones and a common view of their channels."""

from typing import Any, NamedTuple

import numpy as np

from baselines.problems import validation
from baselines.problems.base import Array, Axes, Problem
from baselines.problems.errors import InputError
from baselines.problems.tones import move_tones


class Blocks(NamedTuple):
    """Views with the leading axes (instances, tones, users). One of the noises is None."""

    channel: Array
    variances: Array | None
    covariance: Array | None


class Mimo(Problem):
    """A problem over covariances, on one carrier or on several tones that share the budgets."""

    power: Array | None
    noise: Array | None
    noise_covariance: Array | None
    tones: int | None
    """How many tones share the budgets, or None if no axis was marked."""

    def _freeze_tones(self, axes: Axes, tone_axis: Any, **fields: Any) -> None:
        """`_freeze`, after moving the tones of the channel and the noise behind the batch axes."""
        names = (next(iter(axes)), "noise", "noise_covariance")
        axes, fields = move_tones(axes, fields, names, tone_axis)
        self._freeze(axes, **fields)

    def _toned(self, array: Array) -> Array:
        """An array of a flat problem, with a tone axis even if the problem has none."""
        return array[:, None] if self.tones is None else array

    def _blocks(self) -> Blocks:
        """The channel and the noise of a flat problem."""
        raise NotImplementedError

    def _one_receiver(self, channel: Array) -> Blocks:
        variances, covariance = (
            None if noise is None else self._toned(noise)[:, :, None]
            for noise in (self.noise, self.noise_covariance)
        )
        return Blocks(channel, variances, covariance)

    def _weights(self) -> Array:
        """The weights of a flat problem, of shape (instances, users)."""
        raise NotImplementedError

    def _describe_budgets(self) -> str:
        names = [name for name in self._arrays() if name.endswith("power")]
        names += ["limits"] * ("limit_bounds" in self._arrays())
        return ("" if self.tones is None else f"{self.tones} tones, ") + " and ".join(names)


class Downlink(Mimo):
    """One transmitter, whose budgets all have the form `tr(A S) <= b`."""

    antenna_power: Array | None
    limit_matrices: Array | None
    limit_bounds: Array | None


DOWNLINK_AXES: Axes = {
    "power": (),
    "antenna_power": ("tx",),
    "limit_matrices": ("limit", "tx", "tx"),
    "limit_bounds": ("limit",),
}


def downlink_budgets(
    power: Any, antenna_power: Any, limits: Any, tx: int, *, needed: bool = True
) -> dict[str, Any]:
    """The fields of `Downlink`. If budgets are `needed`, they must bound the power."""
    alone = needed and power is None and antenna_power is None
    matrices = bounds = None
    if limits is not None:
        matrices, bounds = _limits(limits, tx, alone)
    elif alone:
        raise InputError("No budget: give power (the total), antenna_power (for each), or both.")
    return {
        **budget_fields(power, "antenna_power", antenna_power, tx, "transmit antenna"),
        "limit_matrices": matrices,
        "limit_bounds": bounds,
    }


def budget_fields(power: Any, name: str, each: Any, size: int, item: str) -> dict[str, Any]:
    """A total budget and a budget called `name` for each `item`, where given."""
    return {
        "power": None if power is None else validation.amounts("power", power),
        name: None if each is None else validation.one_each(name, each, size, item),
    }


def _limits(limits: Any, tx: int, alone: bool) -> tuple[Array, Array]:
    matrices, bounds = validation.pair("limits", limits, "tr(A[j] S) <= b[j]")
    matrices = validation.semidefinite("A of limits", matrices, tx, ("tx", "tx"))
    matrices = matrices[None] if matrices.ndim == 2 else matrices
    # Rounding leaves no covariance exactly in a null space, so a zero bound cannot be checked.
    bounds = validation.one_each("b of limits", bounds, matrices.shape[-3], "matrix", positive=True)
    try:
        shares = matrices / bounds[..., None, None]
    except ValueError:
        raise InputError(
            f"The shapes of A and b of limits do not broadcast: {matrices.shape} and "
            f"{bounds.shape}."
        ) from None
    validation.amounts("A / b of limits", np.abs(shares).max(axis=(-2, -1)))
    if alone:
        together = shares.sum(axis=-3)
        least = validation.hermitian("limits", together, tx, ("tx", "tx"))[1].min()
        # Below 1e-85, a feasible amplitude could be one that the trusted core calls absurd.
        if least <= 1e-12 * tx or np.diagonal(together, 0, -2, -1).real.min() < 1e-85:
            raise InputError(
                "limits leave the power in some direction unbounded, or nearly so; add power "
                "or antenna_power."
            )
    return matrices, bounds
