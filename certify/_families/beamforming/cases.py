"""The conformance cases of beams: for SINR targets, the least SINR and the sum rate.

For the least SINR, `power` and `shares` make either kind of budget.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from baselines.problems.base import Array
from baselines.solving.linalg import gram
from certify._families.base import Draw, Recipe
from certify._families.mimo.cases import STATIONS


def _arguments(
    channels: Array, under_targets: bool, level: float = 3, **rest: Any
) -> dict[str, Any]:
    return {
        "channels": channels,
        **({"targets": level} if under_targets else {"power": 3 * level}),
        **rest,
    }


def usual(draw: Draw, targets: bool) -> Iterator[Recipe]:
    """For the least power under targets, or for the least SINR."""

    def case(kind: str, name: str, channels: Array, **rest: Any) -> Recipe:
        return kind, name, _arguments(channels, targets, **rest)

    demand = "targets" if targets else "weights"
    yield case("ordinary", "wide", draw(3, 6))
    yield case("ordinary", "square", draw(4, 4))
    yield case("single-antenna", "one_user", draw(1, 4))
    yield case("many-users", "more_than_antennas", draw(5, 3), level=1)
    yield case("low-snr", "wide", draw(3, 4), level=1e-3)
    yield case("high-snr", "wide", draw(3, 4), level=1e5)
    yield case("unequal-noise", "three_users", draw(3, 4), noise=[0.3, 8, 2])
    yield case(
        "unequal-targets" if targets else "weighted",
        "three_users",
        draw(3, 4),
        **{demand: [1, 6, 0.3]},
    )
    yield case("physical-units", "watts", 1e-6 * draw(3, 4) * [[10], [1], [0.1]], noise=4e-13)
    yield case("zeros", "dead_antenna", draw(2, 4) * [1, 0, 1, 1])
    yield case("zeros", f"zero_{demand[:-1]}", draw(3, 4), **{demand: [1, 0, 2]})
    if not targets:
        yield case("uneven", "budgets", draw(3, 4), shares=[1e-3, 1, 0.1, 0.5])


def extras(draw: Draw, targets: bool) -> Iterator[Recipe]:
    """Under targets, each budget is set by beams that are known to meet them."""
    cells = np.kron(np.eye(2), np.ones((2, 4)))
    yield "serving", "two_cells", _arguments(draw(4, 8) * (0.3 + cells), targets, serving=cells)
    channels, leaks = draw(2, 5), gram(draw(2, 5, 1))
    if not targets:
        yield "limits", "two", _arguments(channels, False, limits=(leaks, [0.3, 0.02]))
        yield "stations", "two", _arguments(draw(3, 4), False, **STATIONS)
        return
    yield "limits", "two", _arguments(channels, True, limits=(leaks, [0.03, 0.002]))
    uneven = np.array([1, 0.1, 1, 0.2, 1])[:, None]
    beams = np.sqrt(3) * uneven * np.linalg.pinv(channels * uneven.T)
    caps = (np.abs(beams) ** 2).sum(axis=1) * 1.01
    yield "antenna-power", "uneven", _arguments(channels, True, antenna_power=caps)
    yield "unattainable", "too_many_users", _arguments(draw(5, 3), True)
    yield (
        "unattainable",
        "weak_antennas",
        _arguments(channels, True, antenna_power=1e-3 * caps.min()),
    )
    stations = np.array([1, 0, 1, 0, 1])
    budgets: dict[str, Any] = {"stations": stations, "station_power": np.bincount(stations, caps)}
    yield "stations", "two", _arguments(channels, True, **budgets)


def sum_rate(draw: Draw) -> Iterator[Recipe]:
    """For the best linear precoder. All are small, since each takes a search."""

    def case(kind: str, name: str, channels: Array, **rest: Any) -> Recipe:
        return kind, name, {"channels": channels, "power": 10} | rest

    yield case("ordinary", "wide", draw(3, 6))
    yield case("ordinary", "square", draw(4, 4))
    yield case("single-antenna", "one_user", draw(1, 4))
    yield case("many-users", "more_than_antennas", draw(5, 2))
    yield case("low-snr", "wide", draw(3, 4), power=1e-3)
    yield case("high-snr", "wide", draw(3, 4), power=1e5)
    yield case("unequal-noise", "three_users", draw(3, 4), noise=[0.3, 8, 2])
    yield case("weighted", "three_users", draw(3, 4), weights=[1, 3, 0.5])
    yield case("physical-units", "watts", 1e-6 * draw(3, 4) * [[10], [1], [0.1]], noise=4e-13)
    yield case("zeros", "dead_antenna", draw(2, 4) * [1, 0, 1, 1])
    yield case("zeros", "zero_weight", draw(3, 4), weights=[1, 0, 2])
    yield case("rank-deficient", "identical_users", draw(2, 3)[[0, 1, 0]])


def sum_rate_extras(draw: Draw) -> Iterator[Recipe]:
    """Budgets beside the total. With so many spare antennas, the bound leaves no gap."""

    def case(kind: str, name: str, **budgets: Any) -> Recipe:
        return kind, name, {"channels": draw(2, 12), "power": 10} | budgets

    yield case("antenna-power", "uneven", antenna_power=np.tile([2, 1, 0.3], 4))
    yield case("stations", "two", stations=np.tile([1, 0, 0], 4), station_power=[20, 0.5])
    yield case("limits", "two", limits=(gram(draw(2, 12, 1)), [0.3, 0.02]))
