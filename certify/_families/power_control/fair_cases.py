"""The conformance cases of SINR targets and of the fair problems, from ordinary to nasty."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from baselines.problems.base import Array
from certify._families.base import Draw, Recipe


def _gains(draw: Draw, links: int, coupling: Any = 1.0) -> Array:
    """No receiver's cross gains add up to more than a fifth of its direct gain."""
    fading = 0.3 + np.abs(draw(links, links)) ** 2
    direct = np.diag(np.diag(fading))
    cross = (fading - direct) * coupling
    return direct + 0.2 * direct @ cross / np.maximum(cross.sum(1, keepdims=True), 1)


def _arguments(gains: Array, under_targets: bool, level: float = 2, **rest: Any) -> dict[str, Any]:
    return {
        "gains": gains,
        "noise": 0.1,
        **({"targets": level} if under_targets else {"max_power": 1}),
        **rest,
    }


def usual(draw: Draw, targets: bool) -> Iterator[Recipe]:
    """For the least power under targets, or for a fair problem."""

    def case(kind: str, name: str, gains: Array, **rest: Any) -> Recipe:
        return kind, name, _arguments(gains, targets, **rest)

    demand = "targets" if targets else "weights"
    yield case("ordinary", "three_links", _gains(draw, 3))
    yield case("ordinary", "ten_links", _gains(draw, 10))
    yield case("low-snr", "four_links", _gains(draw, 4), level=1e-3, noise=1e3)
    yield case("high-snr", "four_links", _gains(draw, 4), noise=1e-7)
    yield case("unequal-noise", "four_links", _gains(draw, 4), noise=[0.3, 1e-3, 0.02, 1e-2])
    yield case(
        "unequal-targets" if targets else "weighted",
        "four_links",
        _gains(draw, 4),
        **{demand: [1, 4, 0.2, 2]},
    )
    yield case(
        "physical-units", "watts", _gains(draw, 5) * 1e-10 * np.logspace(0, -3, 5), noise=4e-14
    )
    yield case("zeros", "triangular", _gains(draw, 4, np.tri(4)))
    yield case("zeros", f"zero_{demand[:-1]}", _gains(draw, 3), **{demand: [1, 0, 2]})
    if targets:
        gains = _gains(draw, 5)
        radius = np.abs(np.linalg.eigvals(gains / np.diag(gains)[:, None] - np.eye(5))).max()
        yield case("near-the-edge", "five_links", gains, level=(1 - 1e-3) / radius)
    else:
        yield case("uneven", "budgets", _gains(draw, 4), max_power=[5, 1e-2, 100, 0.1])


def extras(draw: Draw, targets: bool) -> Iterator[Recipe]:
    """Under targets, a budget can only decide whether there is an answer at all."""
    own = [0.002, 0.05, 0.02]
    yield (
        "self-interference",
        "three_links",
        _arguments(_gains(draw, 3), targets, self_interference=own),
    )
    rows = np.array([[0.02, 1, 0], [0, 0.5, 2]])
    if not targets:
        yield "limits", "two_rows", _arguments(_gains(draw, 3), False, limits=(rows, [0.6, 0.05]))
        yield "limits", "slack", _arguments(_gains(draw, 3), False, limits=(np.ones(3), 30))
        return
    gains = _gains(draw, 3)
    least = np.linalg.solve(1.5 * np.diag(np.diag(gains)) - gains, np.full(3, 0.1))
    yield "unattainable", "crowded", _arguments(np.abs(draw(3, 3)) ** 2 + 0.1, True, 30)
    for link in (1, 2):
        caps = np.where(np.arange(3) == link, 0.9, 1e3) * least
        yield "unattainable", f"cap_{link}", _arguments(gains, True, max_power=caps)
    yield (
        "unattainable",
        "limit",
        _arguments(gains, True, limits=(rows * [[1e-3], [1]], rows @ least * [1e3, 0.9])),
    )
    yield "min-power", "uneven", _arguments(gains, True, min_power=least * [0.1, 3, 1.2])
