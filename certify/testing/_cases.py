"""Named, seeded problems for each family, from ordinary to nasty."""

import zlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from baselines import registry
from baselines.channels import rayleigh
from baselines.problems import subchannels
from baselines.problems.base import Array, Problem
from baselines.problems.errors import InputError
from baselines.problems.interference import Interference
from baselines.problems.multi_user import Broadcast, MultipleAccess
from baselines.problems.single_user import SingleUser
from baselines.problems.validation import whole_number


@dataclass(frozen=True, repr=False)
class Case:
    """One problem of the conformance suite."""

    name: str
    """Unique in its family, and a valid variable name in MATLAB."""
    kind: str
    """What makes it hard."""
    problem: Any

    def __post_init__(self) -> None:
        object.__setattr__(self, "__name__", self.name)  # pytest takes this as the test's id

    def __repr__(self) -> str:
        return self.name


Recipe = tuple[str, str, dict[str, Any]]
"""A kind, a name, and the problem's arguments. `power` and `shares` make either kind of budget."""
Draw = Callable[..., Array]


def _single_user(draw: Draw) -> Iterator[Recipe]:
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


def _multi_user(draw: Draw, uplink: bool) -> Iterator[Recipe]:
    def case(kind: str, name: str, channels: Array, power: float = 10, **rest: Any) -> Recipe:
        return kind, name, {"channels": channels.mT if uplink else channels, "power": power, **rest}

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


def _interference(draw: Draw) -> Iterator[Recipe]:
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


def _subchannels(draw: Draw, cls: type[Problem]) -> Iterator[Recipe]:
    def gains(*factors: float) -> Array:
        result: Array = np.abs(draw(12)) ** 2 * np.resize(factors, 12)
        return result

    def case(kind: str, name: str, own: Array, power: float, **rest: Any) -> Recipe:
        if cls is subchannels.MinPower:  # the MSE of an even allocation, which can be beaten
            return kind, name, {"gains": own, "total_mse": (1 / (1 + own * power / own.size)).sum()}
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
    if cls is subchannels.ParallelChannels:
        yield case("physical-units", "watts", gains(1e-12), 0.5, noise=1e-13)
    if issubclass(cls, subchannels.Ber):
        yield case("limits", "min_snr", 0.2 + gains(1), 12, min_snr=0.7 * 0.2)
        yield case("limits", "min_snr_binds", np.array([0.05] + [4.0] * 11), 14, min_snr=0.5)
    if issubclass(cls, subchannels.Carriers):
        yield case("uneven", "streams", gains(1), 12, streams=[4, 6, 5])


_INDIVIDUAL = {
    SingleUser: "antenna_power",
    Broadcast: "antenna_power",
    MultipleAccess: "user_power",
}


def cases(
    family: str | type[Problem],
    *,
    budget: str | None = None,
    kinds: Sequence[str] | None = None,
    seed: int = 0,
) -> list[Case]:
    """The conformance suite of a problem class, ready for `pytest.mark.parametrize`.

    Args:
        family: The class, or its name such as "single-user".
        budget: For the MIMO problems, only the cases with this budget: "power", "antenna_power"
            (or "user_power"), or "both". By default, all three.
        kinds: Only the cases of these kinds.
        seed: Another seed gives other channels of the same kinds.
    """
    cls = registry.class_named(family)
    rng = np.random.default_rng(
        [whole_number("seed", seed, least=0), zlib.crc32(cls.__name__.encode())]
    )

    def draw(*shape: int) -> Array:
        return rayleigh(shape, rng)

    if cls in _INDIVIDUAL:
        recipes = list(
            _single_user(draw) if cls is SingleUser else _multi_user(draw, cls is MultipleAccess)
        )
        offered = ["power", _INDIVIDUAL[cls], "both"]
    else:
        recipes, offered = (
            list(_interference(draw) if cls is Interference else _subchannels(draw, cls)),
            [],
        )
    budget = budget and budget.replace("-", "_")
    if budget is not None and budget not in offered:
        raise InputError(
            f"budget must be one of {offered or None} for {cls.__name__}; got {budget!r}."
        )
    known = list(dict.fromkeys(kind for kind, _, _ in recipes))
    kinds = known if kinds is None else [kinds] if isinstance(kinds, str) else kinds
    if not kinds or set(kinds) - set(known):
        raise InputError(f"kinds must be among {', '.join(known)}; got {kinds!r}.")

    result = []
    for own in [budget] if budget else offered or [""]:
        for kind, name, arguments in recipes:
            if kind in kinds and not (own == "power" and "shares" in arguments):
                full = "_".join([kind.replace("-", "_"), name, *[own] * bool(own)])
                result.append(
                    Case(
                        full, kind, cls(**(_with_budget(cls, arguments, own) if own else arguments))
                    )
                )
    return result


def _with_budget(cls: type[Problem], recipe: dict[str, Any], budget: str) -> dict[str, Any]:
    arguments, channel = dict(recipe), next(iter(recipe.values()))
    spenders = len(channel) if cls is MultipleAccess else channel.shape[-1]
    shares, power = (
        np.array(arguments.pop("shares", np.ones(spenders)), float),
        arguments.pop("power"),
    )
    if budget != "power":
        arguments[_INDIVIDUAL[cls]] = power * shares / shares.sum()
    if budget != _INDIVIDUAL[cls]:
        arguments["power"] = power if budget == "power" else 0.8 * power
    return arguments
