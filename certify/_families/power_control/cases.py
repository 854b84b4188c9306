"""The conformance cases of power control, from ordinary to nasty."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from certify._families.base import Draw, Recipe


def interference(draw: Draw) -> Iterator[Recipe]:
    def case(
        kind: str, name: str, links: int, coupling: Any, scale: float = 1, **rest: Any
    ) -> Recipe:
        gains = scale * np.abs(draw(links, links)) ** 2 * np.where(np.eye(links), 1, coupling)
        return kind, name, {"gains": gains, "noise": 0.01, "max_power": 1} | rest

    yield case("ordinary", "two_links", 2, 0.3)
    for links in (3, 5, 7):
        yield case("strong-coupling", f"links_{links}", links, 1)
    for links in (3, 4, 6):
        yield case(
            "weak-coupling", f"links_{links}", links, 0.03, weights=0.5 + np.abs(draw(links))
        )
    yield case("low-snr", "four_links", 4, 1, noise=1e3)
    yield case("high-snr", "four_links", 4, 0.01, noise=1e-7)
    yield case("physical-units", "watts", 4, 0.03, 1e-10, noise=1e-13, max_power=0.2)
    yield case("uneven", "budgets", 4, 0.1, max_power=[1e-3, 1, 100, 0.1])
    yield case("zeros", "triangular", 4, np.tri(4))
    yield case("zeros", "zero_budget", 3, 0.3, max_power=[1, 0, 1])
    yield case("limits", "one_row", 3, 0.05, limits=([1, 2, 0.5], 0.8))
    # Each link is often best on or off, so only a wide spread of the noise changes the answer.
    for noise in ([30, 1e-3, 10], [1e-3, 3, 0.02, 10, 0.3]):
        links = len(noise)
        yield "unequal-noise", f"links_{links}", _network(draw, links, 0.3) | {"noise": noise}


def interference_extras(draw: Draw) -> Iterator[Recipe]:
    yield "snr-gap", "common", _network(draw, 4, 0.1) | {"snr_gap": 30}
    yield "snr-gap", "unequal", _network(draw, 4, 0.1) | {"snr_gap": [100, 1, 300, 2]}
    limits = [[1, 2, 0.5], [2, 0, 1], [0, 1, 3]], [1.5, 0.6, 0.9]
    yield "several-limits", "three_rows", _network(draw, 3, 0.03) | {"limits": limits}
    toned = {"tone_axis": 0, "noise": 0.3}
    yield "tones", "three", _network(draw, 2, 0.05, 3) | toned
    noise = [[0.1, 0.6], [0.8, 0.2]]
    yield "tones", "noisy", _network(draw, 2, 0.05, 2) | toned | {"noise": noise}
    for name, strength in {"one_leaks": [[0.01, 1]], "one_suffers": [[0.01], [1]]}.items():
        leak = (0.5 + np.abs(draw(2, 2, 2, 2)) ** 2) * strength * (1 - np.eye(2))[..., None, None]
        yield "intercarrier", name, _network(draw, 2, 0.05, 2) | toned | {"intercarrier": leak}
    own = {"self_interference": [0.01, 2, 0.3]}
    yield "self-interference", "three_links", _network(draw, 3, 0.1) | own
    each_tone = {"self_interference": [[0.01, 2], [3, 0.02]]}
    yield "self-interference-on-tones", "two", _network(draw, 2, 0.05, 2) | toned | each_tone


def efficiency(draw: Draw) -> Iterator[Recipe]:
    def case(kind: str, name: str, links: int, coupling: float, **rest: Any) -> Recipe:
        return kind, name, _network(draw, links, coupling) | {"circuit_power": 0.3} | rest

    yield case("ordinary", "one_link", 1, 0)
    yield case("ordinary", "three_links", 3, 0.1, costs=2.5)
    yield case("strong-coupling", "five_links", 5, 1)
    yield case("weak-coupling", "four_links", 4, 0.01, weights=[1, 2, 0.5, 1.5])
    yield case("low-snr", "four_links", 4, 1, noise=1e3)
    yield case("high-snr", "three_links", 3, 0.01, noise=1e-7)
    kind, name, watts = case("physical-units", "watts", 4, 0.03, noise=1e-13, max_power=0.2)
    yield kind, name, watts | {"gains": 1e-10 * watts["gains"], "costs": 4}
    yield case("uneven", "budgets", 3, 0.03, max_power=[1, 1e-3, 100])
    yield case("uneven", "costs", 3, 0.03, costs=[1, 10, 0.2])
    yield case("zeros", "zero_budget", 3, 0.1, max_power=[1, 0, 1])
    yield case("zeros", "zero_cost", 3, 0.03, costs=[1, 0, 2])
    yield case("unequal-noise", "three_links", 3, 0.03, noise=[0.3, 1e-3, 0.02])


def efficiency_extras(draw: Draw) -> Iterator[Recipe]:
    idle = {"circuit_power": 3}
    limits = [[1, 2, 0.5], [2, 0, 1], [0, 1, 3]], [0.5, 0.2, 0.3]
    yield "limits", "three_rows", _network(draw, 3, 0.03) | idle | {"limits": limits}
    own = {"self_interference": [0.01, 2, 0.3]}
    yield "self-interference", "three_links", _network(draw, 3, 0.03) | idle | own


def _network(draw: Draw, links: int, coupling: float, *tones: int) -> dict[str, Any]:
    """No direct gain is in a deep fade, so that the other arguments decide which links are on."""
    fading = 0.5 + np.abs(draw(*tones, links, links)) ** 2
    return {"gains": fading * np.where(np.eye(links), 1, coupling), "noise": 0.01, "max_power": 1}
