"""The urban micro-cell B1 of WINNER II, for one link at one frequency and in the horizontal plane.

The numbers are those of Tables 4-1, 4-4 and 4-5 of its report D1.1.2; docs/references.md names the
copies that they were read from.
"""

from dataclasses import dataclass

import numpy as np

from baselines.problems.base import Array

HALF_STREET = 10.0
"""In metres. The path loss is not defined for a shorter stretch."""
_HEIGHTS = 9.0 * 0.5  # the product of both antennas' heights, 10 m and 1.5 m, above 1 m of clutter
_CLUSTER_SHADOWING_DB = 3.0
_RAY_OFFSETS = np.outer(
    [1, -1], [0.0447, 0.1413, 0.2492, 0.3715, 0.5129, 0.6797, 0.8844, 1.1481, 1.5195, 2.1551]
).ravel()


@dataclass(frozen=True)
class _Condition:
    """The columns of Table 4-5.

    The large-scale parameters are jointly Gaussian. In order, they are the decimal logarithms of
    the spreads in departure and arrival (degrees) and in delay (seconds), the shadowing (dB, as a
    gain) and the K-factor (dB).
    """

    means: tuple[float, ...]
    deviations: tuple[float, ...]
    correlations: tuple[float, ...]
    """Those above the diagonal, row by row."""
    clusters: int
    cluster_spreads: tuple[float, float]
    angle_scale: float
    """The report's `C` for this many clusters."""

    def draw(self, rng: np.random.Generator) -> Array:
        upper = np.zeros((5, 5))
        upper[np.triu_indices(5, 1)] = self.correlations
        normal = np.linalg.cholesky(np.eye(5) + upper + upper.T) @ rng.standard_normal(5)
        return self.means + normal * self.deviations


_IN_SIGHT = _Condition(
    means=(0.40, 1.40, -7.44, 0, 9),
    deviations=(0.37, 0.20, 0.25, 3, 6),
    correlations=(0.4, 0.5, -0.5, -0.3, 0.8, -0.5, -0.3, -0.4, -0.7, 0.5),
    clusters=8,
    cluster_spreads=(3, 18),
    angle_scale=1.018,
)
_OUT_OF_SIGHT = _Condition(
    means=(1.19, 1.55, -7.12, 0, -np.inf),
    deviations=(0.21, 0.20, 0.12, 4, 0),
    correlations=(0.1, 0.2, 0, 0, 0.4, -0.4, 0, -0.7, 0, 0),
    clusters=16,
    cluster_spreads=(10, 22),
    angle_scale=1.226,
)


@dataclass(frozen=True)
class Rays:
    """The direct ray, and then 20 for each cluster."""

    powers: Array
    """They add up to 1."""
    departures: Array
    arrivals: Array
    """In degrees from the direct ray."""
    shadowing_db: float


def path_loss(place: complex, frequency: float, in_sight: bool) -> float:
    """In dB, to a place in metres. Out of sight, the path follows two streets along the axes."""
    band = np.log10(frequency / 5e9)

    def straight(distance: float) -> float:
        if distance < 4 * _HEIGHTS * frequency / 299_792_458:
            return float(22.7 * np.log10(distance) + 41 + 20 * band)
        return float(40 * np.log10(distance) + 9.45 - 17.3 * np.log10(_HEIGHTS) + 2.7 * band)

    def round_corner(first: float, second: float) -> float:
        exponent = max(2.8 - 0.0024 * first, 1.84)
        return float(straight(first) + 20 + exponent * (10 * np.log10(second) - 12.5) + 3 * band)

    if in_sight:
        return straight(abs(place))
    along, across = (max(abs(part), HALF_STREET) for part in (place.real, place.imag))
    return min(round_corner(along, across), round_corner(across, along))


def rays(rng: np.random.Generator, in_sight: bool) -> Rays:
    """The report's steps from the large-scale parameters to the pairing of rays."""
    condition = _IN_SIGHT if in_sight else _OUT_OF_SIGHT
    *logarithms, shadowing_db, k_db = condition.draw(rng)
    *spreads, delay_spread = 10 ** np.array(logarithms)
    count, k_factor, scale = condition.clusters, 10 ** (k_db / 10), condition.angle_scale
    if in_sight:  # exponential delays, 3.2 times as wide as the delay spread
        decay = (3.2 - 1) * rng.standard_exponential(count)
        scale *= 1.1035 - 0.028 * k_db - 0.002 * k_db**2 + 0.0001 * k_db**3
    else:
        decay = rng.uniform(0, 800e-9, count) / delay_spread
    scattered = np.exp(-np.sort(decay)) * 10 ** (rng.normal(0, _CLUSTER_SHADOWING_DB, count) / 10)
    scattered /= scattered.sum() * (1 + k_factor)
    direct = k_factor / (1 + k_factor)
    clusters = scattered + direct * (np.arange(count) == 0)

    def angles(spread: float, within: float) -> Array:
        """The weaker a cluster, the farther it lies to one side."""
        away = 2 * np.sqrt(np.log(clusters.max() / clusters)) / scale
        centres = spread / 1.4 * (away * rng.choice([-1, 1], count) + rng.normal(0, 0.2, count))
        offsets = rng.permuted(np.tile(_RAY_OFFSETS, (count, 1)), axis=1)
        return np.append(0, (centres - in_sight * centres[0])[:, None] + within * offsets)

    departures, arrivals = map(angles, spreads, condition.cluster_spreads)
    powers = np.append(direct, scattered.repeat(len(_RAY_OFFSETS)) / len(_RAY_OFFSETS))
    return Rays(powers, departures, arrivals, float(shadowing_db))


def channel(
    rng: np.random.Generator, place: complex, frequency: float, in_sight: bool, rx: int, tx: int
) -> Array:
    """Between half-wavelength linear arrays. The base station's lies along the imaginary axis, and
    the user's is turned at random."""
    paths = rays(rng, in_sight)

    def steering(bearing: float, angles: Array, antennas: int) -> Array:
        steps = np.pi * np.sin(bearing + np.radians(angles))
        return np.exp(1j * np.outer(np.arange(antennas), steps))

    gain = 10 ** ((paths.shadowing_db - path_loss(place, frequency, in_sight)) / 10)
    amplitudes = np.sqrt(gain * paths.powers) * np.exp(2j * np.pi * rng.random(len(paths.powers)))
    received = steering(rng.uniform(0, 2 * np.pi), paths.arrivals, rx) * amplitudes
    return received @ steering(float(np.angle(place)), paths.departures, tx).T
