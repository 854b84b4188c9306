"""What the three MIMO problems share: budgets, tones and a common view of their channels."""

from typing import Any, NamedTuple

from baselines.problems import validation
from baselines.problems.base import Array, Axes, Problem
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


def budget_fields(power: Any, name: str, each: Any, size: int, item: str) -> dict[str, Any]:
    """A total budget and a budget called `name` for each `item`, where given."""
    return {
        "power": None if power is None else validation.amounts("power", power),
        name: None if each is None else validation.one_each(name, each, size, item),
    }
