"""The conformance cases of the MIMO problems, from ordinary to nasty.

Their `power` and `shares` make either kind of budget.
"""

import functools
from collections.abc import Iterator
from typing import Any

import numpy as np

from baselines.channels import rayleigh
from baselines.problems.base import Array
from baselines.solving.linalg import gram
from certify._families.base import Draw, Recipe

STATIONS: dict[str, Any] = {"stations": [1, 0, 0, 1], "station_power": [4, 0.5]}
"""For four antennas, which are not listed by station."""


def single_user(draw: Draw) -> Iterator[Recipe]:
    for name, shape in {"square": (4, 4), "wide": (2, 6), "tall": (5, 3)}.items():
        yield "ordinary", name, {"channel": draw(*shape), "power": 10}
        yield "low-snr", name, {"channel": draw(*shape), "power": 1e-3}
        yield "high-snr", name, {"channel": draw(*shape), "power": 1e6}
    yield "ordinary", "real", {"channel": draw(3, 3).real, "power": 2}
    yield "ordinary", "noisy", {"channel": draw(3, 3), "power": 10, "noise": 8}
    yield "single-antenna", "one_rx", {"channel": draw(1, 4), "power": 4}
    yield "single-antenna", "one_tx", {"channel": draw(3, 1), "power": 4}
    yield "rank-deficient", "rank_one", {"channel": draw(3, 1) @ draw(1, 4), "power": 4}
    yield "rank-deficient", "rank_two", {"channel": draw(4, 2) @ draw(2, 4), "power": 40}
    yield (
        "ill-conditioned",
        "graded",
        {"channel": draw(4, 4) * np.logspace(0, -8, 4) @ draw(4, 4), "power": 1e4},
    )
    yield "physical-units", "watts", {"channel": 1e-6 * draw(3, 4), "power": 2, "noise": 4e-12}
    yield "uneven", "budgets", {"channel": draw(3, 4), "power": 10, "shares": [1e-6, 1e-2, 1, 0.1]}
    yield "zeros", "dead_antenna", {"channel": draw(3, 4) * [1, 0, 1, 1], "power": 4}
    yield "zeros", "zero_budget", {"channel": draw(3, 4), "power": 4, "shares": [1, 1, 0, 2]}
    yield "zeros", "no_channel", {"channel": np.zeros((2, 2)), "power": 1}
    for name, channel, noise in (
        ("square", draw(4, 4), [0.3, 5, 1, 20]),
        ("tall", draw(5, 3), [12, 0.5, 3, 40, 1]),
    ):
        yield "unequal-noise", name, {"channel": channel, "power": 6, "noise": noise}


def single_user_extras(draw: Draw) -> Iterator[Recipe]:
    def case(kind: str, name: str, channel: Array, **rest: Any) -> Recipe:
        return kind, name, {"channel": channel, "power": 6, **rest}

    yield case("noise-covariance", "coloured", draw(3, 4), noise_covariance=_coloured(draw(3, 3)))
    yield case("limits", "three", draw(3, 4), limits=_limits(draw))
    yield case("tones", "four", draw(4, 2, 3), tone_axis=0)
    yield case("tones", "noisy", draw(3, 2, 3), tone_axis=0, noise=_variances(draw(3, 2)))
    coloured = _coloured(draw(3, 2, 2))
    yield case("tones", "coloured", draw(3, 2, 3), tone_axis=0, noise_covariance=coloured)
    yield case("stations", "two", draw(3, 4), **STATIONS)


def multi_user(draw: Draw, uplink: bool) -> Iterator[Recipe]:
    case = functools.partial(_cell, uplink)
    yield case("ordinary", "two_users", draw(2, 2, 4))
    yield case("ordinary", "square", draw(3, 3, 3))
    yield case("ordinary", "noisy", draw(3, 1, 4), noise=8)
    yield case("weighted", "unsorted", draw(3, 2, 4), weights=[2, 0.5, 1])
    yield case("weighted", "tied", draw(4, 1, 3), weights=[2, 1, 2, 1])
    yield case("many-users", "ten", draw(10, 4, 4))
    yield case("many-users", "oscillating", rayleigh((10, 4, 4), 0))  # for plain water-filling
    yield case("many-users", "thirty", draw(30, 1, 4))
    yield case("low-snr", "weighted", draw(3, 2, 4), 1e-3, weights=[1, 1.5, 0.7])
    yield case("high-snr", "weighted", draw(3, 2, 4), 1e6, weights=[1, 1.5, 0.7])
    yield case("rank-deficient", "duplicate_users", draw(2, 2, 4)[[0, 1, 0]], weights=[1, 1, 2])
    yield case("rank-deficient", "keyhole", draw(3, 2, 1) @ draw(3, 1, 4))
    yield case("physical-units", "watts", 1e-6 * draw(3, 2, 4), 2, noise=4e-12)
    yield case(
        "uneven",
        "near_and_far",
        draw(3, 1, 3) * np.array([100, 1, 0.01])[:, None, None],
        weights=[0.2, 1, 2],
    )
    yield case("uneven", "budgets", draw(4, 1, 4), shares=[1e-5, 1e-2, 1, 0.1])
    yield case("zeros", "zero_weight", draw(3, 2, 4), weights=[1, 0, 2])
    yield case("zeros", "silent_user", draw(3, 2, 4) * np.array([1, 0, 1])[:, None, None])
    # As many users as antennas at the base station, so that these variances suit either direction.
    yield case("unequal-noise", "three_users", draw(3, 2, 3), noise=[0.3, 8, 2])
    yield case("unequal-noise", "four_users", draw(4, 1, 4), noise=[6, 0.5, 2, 1])


def multi_user_extras(draw: Draw, uplink: bool) -> Iterator[Recipe]:
    case = functools.partial(_cell, uplink)
    receivers = (4, 4) if uplink else (3, 2, 2)
    coloured = _coloured(draw(*receivers))
    yield case("noise-covariance", "coloured", draw(3, 2, 4), noise_covariance=coloured)
    if not uplink:
        yield case("limits", "three", draw(3, 2, 4), limits=_limits(draw))
    yield case("tones", "weighted", draw(2, 3, 2, 4), tone_axis=0, weights=[1, 1.5, 0.7])
    variances, coloured = _variances(draw(2, receivers[0])), _coloured(draw(2, *receivers))
    yield case("tones", "noisy", draw(2, 3, 2, 4), tone_axis=0, noise=variances)
    yield case("tones", "coloured", draw(2, 3, 2, 4), tone_axis=0, noise_covariance=coloured)
    if not uplink:
        yield case("stations", "two", draw(3, 2, 4), **STATIONS)


def _cell(
    uplink: bool, kind: str, name: str, channels: Array, power: float = 10, **rest: Any
) -> Recipe:
    """A case with several users, from their downlink channels."""
    return kind, name, {"channels": channels.mT if uplink else channels, "power": power, **rest}


def _variances(sample: Array) -> Array:
    return 0.2 + 4 * np.abs(sample) ** 2


def _coloured(sample: Array) -> Array:
    return gram(sample) + 0.2 * np.eye(sample.shape[-1])


def _limits(draw: Draw) -> tuple[Array, list[float]]:
    """Caps on what four antennas leak to three bystanders, low enough to bind."""
    return gram(draw(3, 4, 1)), [0.5, 0.1, 1.5]
