"""The conformance cases of the water-filling problems, from ordinary to nasty."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from baselines.problems import subchannels
from baselines.problems.base import Array, Problem
from certify._families.base import Draw, Recipe

_NOISY = (subchannels.ParallelChannels, subchannels.RateTarget)


def allocation(draw: Draw, cls: type[Problem]) -> Iterator[Recipe]:
    def gains(*factors: float) -> Array:
        return np.abs(draw(12)) ** 2 * np.resize(factors, 12)

    def case(kind: str, name: str, own: Array, power: float, **rest: Any) -> Recipe:
        if cls is subchannels.MinPower:  # the MSE of an even allocation, which can be beaten
            return kind, name, {"gains": own, "total_mse": (1 / (1 + own * power / own.size)).sum()}
        if cls is subchannels.RateTarget:  # likewise its rate
            rate = np.log1p(own / rest.get("noise", 1) * power / own.size).sum()
            return kind, name, {"gains": own, "rate": rate, **rest}
        shaped = own.reshape(3, 4) if issubclass(cls, subchannels.Carriers) else own
        return kind, name, {"gains": shaped, "power": power, **rest}

    yield case("ordinary", "all_active", 1 + gains(1), 24)
    yield case("ordinary", "some_dry", gains(1), 3)
    yield case("low-snr", "one_active", gains(1), 1e-2)
    yield case("high-snr", "deep", 1 + gains(1), 1e3 if issubclass(cls, subchannels.Ber) else 1e7)
    yield case("ties", "pairs", gains(1)[::2].repeat(2), 4)
    yield case("ties", "all_equal", np.full(12, 2.0), 4)
    yield case("zeros", "zero_gains", gains(1, 0, 1, 1), 6)
    yield case("ill-conditioned", "wide_range", gains(1e6, 1, 1e-6, 1e2), 6)
    yield case("physical-units", "tiny_gains", gains(1e-12), 6e12)
    if cls in _NOISY:
        yield case("physical-units", "watts", gains(1e-12), 0.5, noise=1e-13)
    if issubclass(cls, subchannels.Ber):
        yield case("limits", "min_snr", 0.2 + gains(1), 12, min_snr=0.7 * 0.2)
        yield case("limits", "min_snr_binds", np.array([0.05] + [4.0] * 11), 14, min_snr=0.5)
    if issubclass(cls, subchannels.Carriers):
        yield case("uneven", "streams", gains(1), 12, streams=[4, 6, 5])
    if cls in _NOISY:
        yield case("unequal-noise", "graded", gains(1), 12, noise=np.geomspace(0.1, 10, 12))
    if cls is subchannels.RateTarget:
        yield case("mask", "flat", gains(1), 6, max_power=0.6)
        yield case("mask", "notched", 1 + gains(1), 1, max_power=np.resize([2, 0, 0.05, 1], 12))


def allocation_extras(draw: Draw, cls: type[Problem]) -> Iterator[Recipe]:
    if issubclass(cls, subchannels.Ber):
        gains, floors = 0.5 + np.abs(draw(12)) ** 2, np.resize([0.1, 3, 0, 1], 12)
        power = 1.2 * (floors / gains).sum()
        yield "unequal-floors", "some_bind", {"gains": gains, "power": power, "min_snr": floors}

    def case(kind: str, name: str, power: float, **rest: Any) -> Recipe:
        return kind, name, {"gains": 0.1 + np.abs(draw(12)) ** 2, "power": power, **rest}

    weights, costs = np.resize([1, 3, 0.5, 0, 2], 12), np.geomspace(0.25, 4, 12)
    least, most = np.resize([0, 0, 0.2, 0.8], 12), np.resize([2, 0, 0.3, 1], 12)
    if cls in (subchannels.ParallelChannels, subchannels.SumMse):
        yield case("weighted", "uneven", 12, weights=weights)
    if cls is subchannels.ParallelChannels:
        yield case("costs", "graded", 12, costs=costs)
        yield case("mask", "flat", 6, max_power=0.6)
        yield case("mask", "notched", 6, min_power=least, max_power=most)
        yield case("mask", "below_the_budget", 24, max_power=most)
        yield case("mask", "floors_bind", 4, min_power=least)
        yield case("mask", "weights_and_costs", 8, weights=weights, costs=costs, max_power=most)
    if cls is subchannels.RateTarget:
        gains = np.abs(draw(12)) ** 2
        rate = 1.01 * np.log1p(gains * most).sum()
        yield "unattainable", "under_the_mask", {"gains": gains, "rate": rate, "max_power": most}
    if cls is subchannels.ChernoffBer:
        yield case("nakagami", "rayleigh", 60, nakagami=1)
        yield case("nakagami", "mild", 60, nakagami=3.5, min_snr=0.4)
