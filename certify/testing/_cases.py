"""Named, seeded problems for each family, from ordinary to nasty."""

import inspect
import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from baselines import registry
from baselines.channels import rayleigh
from baselines.problems.base import Problem
from baselines.problems.errors import InputError
from baselines.problems.validation import whole_number
from certify._families import family_of
from certify._families.base import ChannelFamily, Draw, Recipe

PLAIN = "_plain"
"""Ends the name of a case that has lost an argument which the solver does not support."""
# A kind that is there for one argument goes when that does. Most are simply named after it.
_SUBJECTS = {
    "weighted": ["weights"],
    "tones": ["tone_axis"],
    "intercarrier": ["tone_axis", "tones"],
    "self-interference-on-tones": ["tone_axis", "tones", "self_interference"],
    "several-limits": ["limits"],
    "unequal-noise": ["noise"],
    "unequal-floors": ["min_snr"],
}


@dataclass(frozen=True, repr=False)
class Case:
    """One problem of the conformance suite, as `cases` lists them.

    Attributes:
        name: Unique among the cases of its class, and a valid variable name in MATLAB. It is also
            the test's id in pytest.
        kind: What makes it hard, such as "low-snr".
        problem: The problem, which is one instance.

    Examples:
        >>> import certify
        >>> case = certify.testing.cases("sum-mse", kinds=["ties"])[0]
        >>> case.kind, certify.solve(case.problem).ok
        ('ties', True)
    """

    name: str
    kind: str
    problem: Any

    def __post_init__(self) -> None:
        object.__setattr__(self, "__name__", self.name)  # pytest takes this as the test's id

    def __repr__(self) -> str:
        return self.name


def cases(
    family: str | type[Problem],
    *,
    budget: str | None = None,
    kinds: Sequence[str] | None = None,
    seed: int = 0,
    extra: Sequence[str] = (),
    without: Sequence[str] = (),
) -> list[Case]:
    """List the conformance suite of a problem class: named, seeded problems, from easy to hard.

    Args:
        family: The problem's class, or its name such as "single-user".
        budget: For the MIMO problems, only the cases with this budget: "power", "antenna_power"
            (or "user_power"), or "both". By default, all three.
        kinds: Only the cases of these kinds, which may be extra ones.
        seed: Another seed gives other channels of the same kinds.
        extra: Kinds to add, for features that not every solver has, such as "tones"; or "all".
        without: What the solver does not support: kinds, which are left out, or optional arguments
            such as "weights". A case that has such an argument comes without it, and with
            "_plain" after its name.

    Returns:
        A list of `Case`, ready for `pytest.mark.parametrize`.

    Examples:
        >>> from certify.testing import cases
        >>> cases("broadcast", budget="power", kinds=["weighted", "low-snr"], without=["weights"])
        [low_snr_weighted_power_plain]
    """
    cls = registry.class_named(family)
    owner = family_of(cls)
    entropy = [whole_number("seed", seed, least=0), zlib.crc32(cls.__name__.encode())]
    usual, extras = list(owner.cases(_draw(entropy))), list(owner.extra_cases(_draw([*entropy, 1])))
    budget = budget and budget.replace("-", "_")
    if budget is not None and budget not in owner.budgets:
        raise InputError(
            f"budget must be one of {list(owner.budgets) or None} for {cls.__name__}; "
            f"got {budget!r}."
        )
    needed = [*owner.budgets, *[owner.sweeping.budget] * (not cls._targets)]
    known, optional = _kinds(usual + extras), _optional_arguments(cls, needed)
    chosen = _kinds(usual) if kinds is None else _among("kinds", kinds, known)
    added = _among("extra", extra, ["all", *_kinds(extras)])
    chosen += _kinds(extras) if "all" in added else added
    lacking = _among("without", without, [*optional, *known])
    if {"stations", "station_power"} & set(lacking):  # neither stands alone
        lacking += ["stations", "station_power"]
    chosen = [k for k in chosen if {k, _snake(k), *_SUBJECTS.get(k, ())}.isdisjoint(lacking)]
    if not chosen:
        raise InputError(f"No case is left. The kinds must be among {', '.join(known)}.")

    result = []
    for own in [budget] if budget else owner.budgets or [""]:
        for kind, name, arguments in usual + extras:
            if kind in chosen and (given := _with_budget(owner, arguments, own)) is not None:
                kept = {key: value for key, value in given.items() if key not in lacking}
                full = "_".join([_snake(kind), name, *[own] * bool(own)])
                result.append(Case(full + PLAIN * (len(kept) < len(given)), kind, cls(**kept)))
    return result


def _draw(entropy: list[int]) -> Draw:
    rng = np.random.default_rng(entropy)
    return lambda *shape: rayleigh(shape, rng)


def _kinds(recipes: list[Recipe]) -> list[str]:
    return list(dict.fromkeys(kind for kind, _, _ in recipes))


def _snake(name: str) -> str:
    return str(name).replace("-", "_")


def _among(option: str, given: Sequence[str], known: list[str]) -> list[str]:
    """The names as `known` first spells them, with hyphens or with underscores."""
    spellings = {_snake(name): name for name in reversed(known)}
    names = [_snake(name) for name in ([given] if isinstance(given, str) else given)]
    if set(names) - set(spellings):
        raise InputError(
            f"{option} must be among {', '.join(dict.fromkeys(known))}; got {given!r}."
        )
    return [spellings[name] for name in names]


def _optional_arguments(cls: type[Problem], budgets: Sequence[str]) -> list[str]:
    """Those that a case can do without. Budgets are chosen by `budget` instead."""
    return [
        name
        for name, parameter in inspect.signature(cls).parameters.items()
        if parameter.default is not parameter.empty and name not in budgets
    ]


def _with_budget(
    family: ChannelFamily[Any], arguments: dict[str, Any], budget: str
) -> dict[str, Any] | None:
    """A case's arguments under one of its family's `budgets`; None if it has no such variant.

    The case has a total `power`, and may have `shares` of it for the individual budgets.
    """
    if budget in ("", "power"):
        return None if "shares" in arguments else arguments
    arguments, individual = dict(arguments), family.budgets[1]
    even = np.ones(next(iter(arguments.values())).shape[family.spenders[individual]])
    shares, power = np.array(arguments.pop("shares", even), float), arguments.pop("power")
    arguments[individual] = power * shares / shares.sum()
    return arguments | ({"power": 0.8 * power} if budget == "both" else {})
