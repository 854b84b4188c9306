"""Seeded channel models."""

import os
from collections.abc import Iterator
from dataclasses import dataclass, field, fields

import numpy as np

from baselines import winner
from baselines.problems import validation
from baselines.problems.base import Array, Arrays
from baselines.problems.errors import InputError, TooLargeError

_COUNTS = ("rx", "tx", "links", "access_points", "antennas", "cluster")
"""The fields that are whole numbers."""


def rayleigh(shape: tuple[int, ...], seed: int | np.random.Generator) -> Array:
    """Independent circular Gaussian entries of unit variance."""
    parts = np.random.default_rng(seed).standard_normal((*shape, 2)) / np.sqrt(2)
    return parts.view(complex)[..., 0]


def _memory() -> float:
    """The machine's bytes, where the system tells."""
    try:
        return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    except (AttributeError, OSError, ValueError):
        return np.inf


def _one_number(name: str, value: float) -> float:
    if name.endswith("_dbm"):
        array = validation.numbers(name, value, real=True)
        validation.require(name, array, np.abs(array) <= 300, "from -300 to 300")
    else:
        array = validation.amounts(name, value)
    if array.ndim:
        raise InputError(f"{name} must be one number; got shape {array.shape}.")
    return float(array)


def _require_ring(least: float, most: float, outer: str) -> None:
    if not 0 < least <= most:
        raise InputError(
            f"min_distance must be above 0 and at most {outer}; got {least} and {most}."
        )


@dataclass(frozen=True, kw_only=True)
class Model:
    """The base class of the channel models, which draw seeded random matrices.

    Args:
        rx, tx: The numbers of receive and transmit antennas.
        users: The number of users, each with a matrix of its own. None leaves out their axis.

    Examples:
        >>> import certify
        >>> model = certify.channels.Rayleigh(rx=2, tx=4, users=3)
        >>> isinstance(model, certify.channels.Model), model.draw(10).shape
        (True, (10, 3, 2, 4))
    """

    rx: int
    tx: int
    users: int | None = None

    def __post_init__(self) -> None:
        for name in self._settable():
            value = getattr(self, name)
            if name in _COUNTS or (name == "users" and value is not None):
                value = validation.whole_number(name, value)
            elif name != "users":
                value = _one_number(name, value)
            object.__setattr__(self, name, value)

    @classmethod
    def _settable(cls) -> list[str]:
        """The fields that its constructor takes."""
        return [own.name for own in fields(cls) if own.init]

    def draw(self, count: int, seed: int = 0, first: int = 0) -> Array:
        """Draw channels. Each has its own random stream, however a run is split up.

        Args:
            count: The number of samples.
            seed: The same seed gives the same samples.
            first: The number of the first sample, counting from 0.

        Returns:
            Complex amplitudes of shape (count, rx, tx), or (count, users, rx, tx) with `users`.

        Examples:
            >>> import certify
            >>> model = certify.channels.Rayleigh(rx=2, tx=4)
            >>> bool((model.draw(10)[7:] == model.draw(3, first=7)).all())
            True
        """
        shape = (self.users or 1, self.rx, self.tx)
        streams = self._streams(count, seed, first)
        samples = np.empty((count, *shape), complex)
        for sample, rng in zip(samples, streams, strict=True):
            sample[...] = self._sample(rng, shape)
        return samples if self.users else samples[:, 0]

    def _streams(self, count: int, seed: int, first: int) -> Iterator[np.random.Generator]:
        """Each sample's random numbers, if that many samples fit into the memory."""
        count = validation.whole_number("count", count)
        seed, first = (
            validation.whole_number(*pair, least=0) for pair in (("seed", seed), ("first", first))
        )
        if (entries := (self.users or 1) * self.rx * self.tx) > 2**31:
            raise TooLargeError(f"One such channel has {entries:.3g} entries, too many to draw.")
        # Drawing one sample takes about five more of its size.
        if (needed := 16 * entries * (count + 5)) > (memory := _memory()):
            raise TooLargeError(
                f"Drawing {count:,} of these channels takes {needed / 1e9:,.0f} GB, and this "
                f"machine has {memory / 1e9:,.0f} GB. Draw smaller ones, or fewer at a time."
            )
        return (np.random.default_rng([seed, n]) for n in range(first, first + count))

    def _arguments(self, count: int, seed: int, first: int) -> Arrays:
        """What else it draws for a problem, by the argument's name, with the samples first."""
        return {}

    def _sample(self, rng: np.random.Generator, shape: tuple[int, int, int]) -> Array:
        raise NotImplementedError


@dataclass(frozen=True, kw_only=True)
class Rayleigh(Model):
    """Rayleigh fading, with independent circular Gaussian entries of unit variance.

    Args:
        rx, tx: The numbers of receive and transmit antennas.
        users: The number of users, each with a matrix of its own. None leaves out their axis.

    Examples:
        >>> import certify
        >>> channels = certify.channels.Rayleigh(rx=8, tx=16).draw(100, seed=1)
        >>> channels.shape, round(float(channels.var()), 1)
        ((100, 8, 16), 1.0)
    """

    def _sample(self, rng: np.random.Generator, shape: tuple[int, int, int]) -> Array:
        return rayleigh(shape, rng)


@dataclass(frozen=True, kw_only=True)
class Rician(Model):
    """Rayleigh fading plus a line of sight. Each entry has a mean power of 1.

    The line of sight joins two half-wavelength linear arrays at random angles.

    Args:
        rx, tx: The numbers of receive and transmit antennas.
        users: The number of users, each with a matrix of its own. None leaves out their axis.
        k_factor: The power of the line of sight over that of the fading, linear and not in dB.

    Examples:
        A pure line of sight has rank 1, with the singular value `sqrt(rx * tx)`.

        >>> import certify, numpy as np
        >>> channel = certify.channels.Rician(rx=2, tx=8, k_factor=1e12).draw(1)[0]
        >>> np.linalg.svd(channel, compute_uv=False).round(3).tolist()
        [4.0, 0.0]
    """

    k_factor: float = 1.0

    def _sample(self, rng: np.random.Generator, shape: tuple[int, int, int]) -> Array:
        scattered = rayleigh(shape, rng)
        arrival, departure = np.pi * np.sin(rng.uniform(-np.pi / 2, np.pi / 2, (2, shape[0], 1, 1)))
        direct = np.exp(
            1j * (arrival * np.arange(self.rx)[:, None] - departure * np.arange(self.tx))
        )
        return (np.sqrt(self.k_factor) * direct + scattered) / np.sqrt(self.k_factor + 1)


@dataclass(frozen=True, kw_only=True)
class Kronecker(Model):
    """Rayleigh fading with correlated antennas. Each entry has unit variance.

    On each side, antennas that are `n` apart have that side's correlation to the power `n`.

    Args:
        rx, tx: The numbers of receive and transmit antennas.
        users: The number of users, each with a matrix of its own. None leaves out their axis.
        rx_correlation, tx_correlation: The correlation of neighbouring antennas, from 0 to 1.

    Examples:
        >>> import certify, numpy as np
        >>> channel = certify.channels.Kronecker(rx=500, tx=2, tx_correlation=0.9).draw(1)[0]
        >>> round(float(np.corrcoef(channel.T)[0, 1].real), 1)
        0.9
    """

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
            return np.tril(coefficient ** np.abs(lags)) * innovation

        return (
            root(self.rx_correlation, self.rx)
            @ rayleigh(shape, rng)
            @ root(self.tx_correlation, self.tx).T
        )


@dataclass(frozen=True, kw_only=True)
class PathLoss(Model):
    """Rayleigh fading under path loss and log-normal shadowing.

    The loss is `loss_at_1m_db + 10 exponent log10(distance)` dB, with the distance in metres. The
    default is 128.1 + 37.6 log10(km), the usual macro cell at 2 GHz. Samples include the loss, so
    they go with powers and noise in watts.

    Args:
        rx, tx: The numbers of receive and transmit antennas.
        users: The number of users, each with a matrix of its own. None leaves out their axis.
        exponent: The path-loss exponent.
        loss_at_1m_db: The loss at 1 m, in dB.
        shadowing_db: The standard deviation of the shadowing, in dB.
        min_distance, radius: Users lie uniformly over the ring between these, in metres.

    Examples:
        >>> import certify, numpy as np
        >>> ring = {"min_distance": 1000, "radius": 1000}
        >>> channels = certify.channels.PathLoss(rx=16, tx=16, shadowing_db=0, **ring).draw(100)
        >>> round(float(10 * np.log10(channels.var())))
        -128
    """

    exponent: float = 3.76
    loss_at_1m_db: float = 15.3
    shadowing_db: float = 8.0
    min_distance: float = 35.0
    radius: float = 500.0

    def __post_init__(self) -> None:
        super().__post_init__()
        _require_ring(self.min_distance, self.radius, "radius")

    def _sample(self, rng: np.random.Generator, shape: tuple[int, int, int]) -> Array:
        fading, each = rayleigh(shape, rng), (shape[0], 1, 1)
        distance = np.sqrt(rng.uniform(self.min_distance**2, self.radius**2, each))
        return fading * 10 ** (-_shadowed_loss(self, distance, rng) / 20)


def _shadowed_loss(
    model: "PathLoss | Cellular", distance: Array, rng: np.random.Generator
) -> Array:
    """In dB."""
    return (
        model.loss_at_1m_db
        + 10 * model.exponent * np.log10(distance)
        + model.shadowing_db * rng.standard_normal(distance.shape)
    )


@dataclass(frozen=True, kw_only=True)
class UrbanMicro(Model):
    """The urban micro-cell B1 of WINNER II: clusters of rays between two linear arrays.

    Samples include B1's path loss and shadowing, so they go with powers and noise in watts. The
    base station transmits from 10 m above the street, and antennas are half a wavelength apart.
    The channel is that of one frequency and one polarisation, and users are independent.

    Args:
        rx, tx: The numbers of antennas at a user and at the base station.
        users: The number of users, each with a matrix of its own. None leaves out their axis.
        line_of_sight: The chance that a user sees the base station: 1 or True for all users, and
            0 or False for none.
        frequency: The carrier frequency in hertz, from 2e9 to 6e9.
        min_distance, radius: Users are uniform over this ring, within 10 to 2,000 metres.

    Examples:
        >>> import certify
        >>> model = certify.channels.UrbanMicro(users=8, rx=1, tx=128, line_of_sight=False)
        >>> model.draw(3, seed=1).shape
        (3, 8, 1, 128)
    """

    line_of_sight: float = 1.0
    frequency: float = 2.5e9
    min_distance: float = 20.0
    radius: float = 250.0

    def __post_init__(self) -> None:
        if isinstance(self.line_of_sight, bool | np.bool_):
            object.__setattr__(self, "line_of_sight", float(self.line_of_sight))
        super().__post_init__()
        _require_ring(self.min_distance, self.radius, "radius")
        for name, least, most in (
            ("line_of_sight", 0, 1),
            ("frequency", 2e9, 6e9),
            ("min_distance", winner.HALF_STREET, 2000),
            ("radius", winner.HALF_STREET, 2000),
        ):
            if not least <= (value := getattr(self, name)) <= most:
                raise InputError(f"{name} must be from {least:g} to {most:g}; got {value:g}.")

    def _sample(self, rng: np.random.Generator, shape: tuple[int, int, int]) -> Array:
        def user() -> Array:
            distance = np.sqrt(rng.uniform(self.min_distance**2, self.radius**2))
            place, in_sight = distance * _turns(rng, 1)[0], rng.random() < self.line_of_sight
            return winner.channel(rng, place, self.frequency, in_sight, self.rx, self.tx)

        return np.array([user() for _ in range(shape[0])])


@dataclass(frozen=True, kw_only=True)
class _Network(Model):
    """Single-antenna links in the plane, whose places are complex numbers in metres."""

    rx: int = field(init=False, repr=False)
    tx: int = field(init=False, repr=False)
    users: None = field(init=False, repr=False, default=None)
    links: int
    power_dbm: float
    noise_dbm: float

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("rx", "tx"):
            object.__setattr__(self, name, self.links)

    def gains(self, count: int, seed: int = 0, first: int = 0) -> Array:
        """Draw power gains, which are the squared magnitudes of `draw`.

        Args:
            count: The number of samples.
            seed: The same seed gives the same samples.
            first: The number of the first sample, counting from 0.

        Returns:
            Linear gains of shape (count, receiver, transmitter). Each is an SNR at full power, for
            `Interference(gains, noise=1, max_power=1)`.
        """
        return np.square(np.abs(self.draw(count, seed, first)))

    def _amplitudes(self, loss_db: Array) -> Array:
        return 10 ** ((self.power_dbm - self.noise_dbm - loss_db) / 20)


def _turns(rng: np.random.Generator, shape: int | tuple[int, ...]) -> Array:
    """Complex numbers of size 1, at random angles."""
    return np.exp(2j * np.pi * rng.random(shape))


@dataclass(frozen=True, kw_only=True)
class DeviceToDevice(_Network):
    """Pairs of devices in a square, under the line-of-sight loss of ITU-R P.1411, without fading.

    Samples have the shape (receiver, transmitter). They are scaled so that full power and the noise
    are both 1. The loss is 6 dB above the recommendation's lower bound, and no two devices count as
    closer than 1 m.

    Args:
        links: How many pairs.
        power_dbm, noise_dbm: A transmitter's full power, and the noise at a receiver, in dBm. The
            default noise is -169 dBm/Hz over 5 MHz.
        side: The side of the square, in metres.
        min_distance, max_distance: A pair's distance is uniform between these, in metres.
        frequency: The carrier frequency, in hertz.
        height: The height of the antennas, in metres.
        antenna_gain_db: A gain in dB, on the direct links only.

    Examples:
        >>> import certify
        >>> certify.channels.DeviceToDevice(links=10).gains(3, seed=1).shape
        (3, 10, 10)
    """

    power_dbm: float = 40.0
    noise_dbm: float = -102.0
    side: float = 500.0
    min_distance: float = 2.0
    max_distance: float = 65.0
    frequency: float = 2.4e9
    height: float = 1.5
    antenna_gain_db: float = 2.5

    def __post_init__(self) -> None:
        super().__post_init__()
        _require_ring(self.min_distance, self.max_distance, "max_distance")
        for name in ("frequency", "height"):
            validation.amounts(name, getattr(self, name), positive=True)
        if self.max_distance > self.side:
            raise InputError(
                f"max_distance must be at most side; got {self.max_distance} and {self.side}."
            )

    def _sample(self, rng: np.random.Generator, shape: tuple[int, int, int]) -> Array:
        apart = rng.uniform(self.min_distance, self.max_distance, self.links)
        apart = apart * _turns(rng, self.links)
        room = self.side - np.abs([apart.real, apart.imag])  # for both ends to lie in the square
        middle = [1, 1j] @ (room * rng.uniform(-0.5, 0.5, room.shape))
        distance = np.maximum(np.abs((middle + apart / 2)[:, None] - (middle - apart / 2)), 1)
        wavelength = 299_792_458 / self.frequency
        beyond = np.log10(distance * wavelength / (4 * self.height**2))  # the breakpoint
        at_breakpoint = 6 + 20 * abs(np.log10(wavelength**2 / (8 * np.pi * self.height**2)))
        loss = at_breakpoint + np.where(beyond > 0, 40, 20) * beyond
        loss -= self.antenna_gain_db * np.eye(self.links)
        return _turns(rng, shape) * self._amplitudes(loss)


@dataclass(frozen=True, kw_only=True)
class Cellular(_Network):
    """The downlink of hexagonal cells with one user each, under the fading of `PathLoss`.

    Samples have the shape (user, base station). They are scaled so that full power and the noise
    are both 1. The cells are those nearest to a central one, so 7, 19 and 37 make whole rings, and
    the grid does not wrap around.

    Args:
        links: How many cells.
        power_dbm, noise_dbm: A base station's full power, and the noise at a user, in dBm.
        spacing: The distance between base stations, in metres.
        min_distance, radius: A user is uniform over this ring around its base station, in metres.
        exponent, loss_at_1m_db, shadowing_db: As for `PathLoss`, on every path by itself.

    Examples:
        >>> import certify
        >>> certify.channels.Cellular(links=7).gains(3, seed=1).shape
        (3, 7, 7)
    """

    power_dbm: float = 43.0
    noise_dbm: float = -95.0
    spacing: float = 500.0
    min_distance: float = 35.0
    radius: float = 250.0
    exponent: float = 3.76
    loss_at_1m_db: float = 15.3
    shadowing_db: float = 8.0

    def __post_init__(self) -> None:
        super().__post_init__()
        _require_ring(self.min_distance, self.radius, "radius")

    def _sample(self, rng: np.random.Generator, shape: tuple[int, int, int]) -> Array:
        reach = int(np.sqrt(self.links)) + 1
        a, b = np.mgrid[-reach : reach + 1, -reach : reach + 1].reshape(2, -1)
        grid = (a + b / 2) + 1j * (b * np.sqrt(3) / 2)
        stations = self.spacing * grid[np.lexsort((np.angle(grid), a * a + a * b + b * b))]
        stations = stations[: self.links]
        away = np.sqrt(rng.uniform(self.min_distance**2, self.radius**2, self.links))
        users = stations + away * _turns(rng, self.links)
        distance = np.maximum(np.abs(users[:, None] - stations), self.min_distance)
        return rayleigh(shape, rng) * self._amplitudes(_shadowed_loss(self, distance, rng))


@dataclass(frozen=True, kw_only=True)
class CellFree(Model):
    """Access points and single-antenna users, uniform over a square that wraps around.

    The defaults are those of the running example in Section 5.3 of Demir, Björnson and
    Sanguinetti, *Foundations of User-Centric Cell-Free Massive MIMO* (2021), here with
    uncorrelated Rayleigh fading. Samples are divided by the noise, so they go with `noise=1` and
    powers in watts. That book gives each access point 0.2 W.

    Args:
        users, access_points: How many there are.
        antennas: The antennas of each access point.
        cluster: Each user is served by this many access points, or by all if there are fewer. They
            are those with the least path loss and shadowing.
        side: The side of the square, in metres.
        height: How far the access points are above the users, in metres.
        exponent, loss_at_1m_db, shadowing_db: As for `PathLoss`.
        decorrelation: An access point's shadowing at two users has the correlation
            `2^(-distance / decorrelation)`, with both in metres.
        noise_dbm: The noise at a user. The default is for 20 MHz and a noise figure of 7 dB.

    Examples:
        >>> import certify
        >>> model = certify.channels.CellFree(access_points=20, users=10, cluster=5)
        >>> channels, serving = model.draw(1)[0], model.serving(1)[0]
        >>> budgets = {"stations": model.stations, "station_power": 0.2}
        >>> certify.MaxMinBeams(channels, serving=serving, **budgets)
        MaxMinBeams(10 users, 80 tx, station_power, serving)
    """

    rx: int = field(init=False, repr=False, default=1)
    tx: int = field(init=False, repr=False)
    users: int = 40
    access_points: int = 100
    antennas: int = 4
    cluster: int = 25
    side: float = 1000.0
    height: float = 10.0
    exponent: float = 3.67
    loss_at_1m_db: float = 30.5
    shadowing_db: float = 4.0
    decorrelation: float = 9.0
    noise_dbm: float = -94.0

    def __post_init__(self) -> None:
        super().__post_init__()
        validation.whole_number("users", self.users)
        for name in ("side", "height", "decorrelation"):
            validation.amounts(name, getattr(self, name), positive=True)
        object.__setattr__(self, "tx", self.access_points * self.antennas)

    @property
    def stations(self) -> Array:
        """The access point of each antenna, for a problem's `stations`."""
        return np.arange(self.access_points).repeat(self.antennas)

    def draw(self, count: int, seed: int = 0, first: int = 0) -> Array:
        """Draw networks, each with new places, shadowing and fading.

        Args:
            count: The number of samples.
            seed: The same seed gives the same samples.
            first: The number of the first sample, counting from 0.

        Returns:
            Complex amplitudes of shape (count, users, access_points * antennas).
        """
        return super().draw(count, seed, first)[:, :, 0]

    def serving(self, count: int, seed: int = 0, first: int = 0) -> Array:
        """Say who serves whom in the samples that `draw` gives for the same arguments.

        Args:
            count: The number of samples.
            seed: The seed of those samples.
            first: The number of the first sample, counting from 0.

        Returns:
            Booleans of the same shape as the samples, for a problem's `serving`.
        """
        losses = np.array([self._losses(rng) for rng in self._streams(count, seed, first)])
        return (losses.argsort(axis=2).argsort(axis=2) < self.cluster).repeat(self.antennas, axis=2)

    def _arguments(self, count: int, seed: int, first: int) -> Arrays:
        stations = np.broadcast_to(self.stations, (count, self.tx))
        return {"stations": stations, "serving": self.serving(count, seed, first)}

    def _losses(self, rng: np.random.Generator) -> Array:
        """In dB, of shape (users, access_points)."""
        users, stations = (rng.random((count, 2)) for count in (self.users, self.access_points))

        def distances(others: Array) -> Array:
            return self.side * np.linalg.norm((users[:, None] - others + 0.5) % 1 - 0.5, axis=2)

        values, vectors = np.linalg.eigh(2 ** -(distances(users) / self.decorrelation))
        root = vectors * np.sqrt(np.maximum(values, 0)) @ vectors.T
        shadowing = self.shadowing_db * root @ rng.standard_normal((self.users, self.access_points))
        distance = np.hypot(distances(stations), self.height)
        return self.loss_at_1m_db + 10 * self.exponent * np.log10(distance) + shadowing

    def _sample(self, rng: np.random.Generator, shape: tuple[int, int, int]) -> Array:
        gains_db = 30 - self.noise_dbm - self._losses(rng)
        return rayleigh(shape, rng) * (10 ** (gains_db / 20)).repeat(self.antennas, axis=1)[:, None]


MODELS: dict[str, type[Model]] = {
    "rayleigh": Rayleigh,
    "rician": Rician,
    "kronecker": Kronecker,
    "path-loss": PathLoss,
    "urban-micro": UrbanMicro,
    "device-to-device": DeviceToDevice,
    "cellular": Cellular,
    "cell-free": CellFree,
}
