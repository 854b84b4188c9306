"""Seeded channel models."""

from dataclasses import dataclass, fields

import numpy as np

from baselines.problems import validation
from baselines.problems.base import Array
from baselines.problems.errors import InputError


def rayleigh(shape: tuple[int, ...], seed: int | np.random.Generator) -> Array:
    """Independent circular Gaussian entries of unit variance."""
    parts = np.random.default_rng(seed).standard_normal((*shape, 2)) / np.sqrt(2)
    result: Array = parts.view(complex)[..., 0]
    return result


@dataclass(frozen=True, kw_only=True)
class Model:
    """Random matrices of shape (rx, tx), or (users, rx, tx) if `users` is given."""

    rx: int
    tx: int
    users: int | None = None

    def __post_init__(self) -> None:
        for field in fields(self):
            value = getattr(self, field.name)
            if field.name in ("rx", "tx") or (field.name == "users" and value is not None):
                value = validation.whole_number(field.name, value)
            elif field.name != "users":
                array = validation.amounts(field.name, value)
                if array.ndim:
                    raise InputError(f"{field.name} must be one number; got shape {array.shape}.")
                value = float(array)
            object.__setattr__(self, field.name, value)

    def draw(self, count: int, seed: int = 0, first: int = 0) -> Array:
        """Samples `first` to `first + count`, along a new first axis.

        Each has a random stream of its own, so it does not depend on how a run is split up.
        """
        count = validation.whole_number("count", count)
        seed, first = (
            validation.whole_number(*pair, least=0) for pair in (("seed", seed), ("first", first))
        )
        shape = (self.users or 1, self.rx, self.tx)
        samples = np.array(
            [
                self._sample(np.random.default_rng([seed, n]), shape)
                for n in range(first, first + count)
            ]
        )
        return samples if self.users else samples[:, 0]

    def _sample(self, rng: np.random.Generator, shape: tuple[int, int, int]) -> Array:
        raise NotImplementedError


@dataclass(frozen=True, kw_only=True)
class Rayleigh(Model):
    """Independent circular Gaussian entries of unit variance."""

    def _sample(self, rng: np.random.Generator, shape: tuple[int, int, int]) -> Array:
        return rayleigh(shape, rng)


@dataclass(frozen=True, kw_only=True)
class Rician(Model):
    """Rayleigh fading plus a line of sight that is `k_factor` times as strong; the sum has unit
    power.

    The line of sight joins two half-wavelength linear arrays at random angles.
    """

    k_factor: float = 1.0

    def _sample(self, rng: np.random.Generator, shape: tuple[int, int, int]) -> Array:
        scattered = rayleigh(shape, rng)
        arrival, departure = np.pi * np.sin(rng.uniform(-np.pi / 2, np.pi / 2, (2, shape[0], 1, 1)))
        direct = np.exp(
            1j * (arrival * np.arange(self.rx)[:, None] - departure * np.arange(self.tx))
        )
        result: Array = (np.sqrt(self.k_factor) * direct + scattered) / np.sqrt(self.k_factor + 1)
        return result


@dataclass(frozen=True, kw_only=True)
class Kronecker(Model):
    """Rayleigh fading in which antennas `n` apart have the correlation `coefficient ** n`, on each
    side."""

    rx_correlation: float = 0.0
    tx_correlation: float = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("rx_correlation", "tx_correlation"):
            if getattr(self, name) > 1:
                raise InputError(f"{name} must be from 0 to 1; got {getattr(self, name)}.")

    def _sample(self, rng: np.random.Generator, shape: tuple[int, int, int]) -> Array:
        def root(coefficient: float, size: int) -> Array:  # the Cholesky factor, in closed form
            lags = np.subtract.outer(np.arange(size), np.arange(size))
            innovation = np.where(np.arange(size) > 0, np.sqrt(1 - coefficient**2), 1)
            result: Array = np.tril(coefficient ** np.abs(lags)) * innovation
            return result

        result: Array = (
            root(self.rx_correlation, self.rx)
            @ rayleigh(shape, rng)
            @ root(self.tx_correlation, self.tx).T
        )
        return result


@dataclass(frozen=True, kw_only=True)
class PathLoss(Model):
    """Rayleigh fading under `loss_at_1m_db + 10 exponent log10(distance)` dB and log-normal
    shadowing.

    Users lie uniformly over the ring from `min_distance` to `radius`, in metres. The default loss
    is 128.1 + 37.6 log10(km), the usual macro cell at 2 GHz.
    """

    exponent: float = 3.76
    loss_at_1m_db: float = 15.3
    shadowing_db: float = 8.0
    min_distance: float = 35.0
    radius: float = 500.0

    def __post_init__(self) -> None:
        super().__post_init__()
        if not 0 < self.min_distance <= self.radius:
            raise InputError(
                f"min_distance must be above 0 and at most radius; got {self.min_distance} "
                f"and {self.radius}."
            )

    def _sample(self, rng: np.random.Generator, shape: tuple[int, int, int]) -> Array:
        fading, each = rayleigh(shape, rng), (shape[0], 1, 1)
        distance = np.sqrt(rng.uniform(self.min_distance**2, self.radius**2, each))
        loss = (
            self.loss_at_1m_db
            + 10 * self.exponent * np.log10(distance)
            + self.shadowing_db * rng.standard_normal(each)
        )
        result: Array = fading * 10 ** (-loss / 20)
        return result


MODELS: dict[str, type[Model]] = {
    "rayleigh": Rayleigh,
    "rician": Rician,
    "kronecker": Kronecker,
    "path-loss": PathLoss,
}
