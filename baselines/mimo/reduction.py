"""From a MIMO problem to standard forms and back: whiten, sort the users, drop what is dead."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from baselines.mimo.budgets import Budgets, multipliers
from baselines.mimo.standard_form import StandardForm
from baselines.problems.base import Array, Arrays
from baselines.problems.downlink import Downlink
from baselines.problems.mimo import Mimo
from baselines.problems.multi_user import MultiUser
from baselines.solving.linalg import adjoint, low_rank_factor, ratio, square, whiten
from baselines.solving.results import Proposal, exact, gather
from baselines.solving.stopping import StopRules


@dataclass(frozen=True)
class Reduction:
    """Where a standard form's instances, users and base-station antennas sit in the problem."""

    instances: Array
    users: Array
    antennas: Array
    form: StandardForm
    intact: bool = False
    """Whether the standard form is the whole problem, with nothing dropped or moved."""

    @property
    def spenders(self) -> Array:
        """The positions of those whose power has a price."""
        return self.users if self.form.uplink else self.antennas

    @property
    def empty(self) -> bool:
        """Whether nothing is left, so that the capacity is 0."""
        return not (self.users.size and self.antennas.size)


def individual_budget(problem: Mimo) -> tuple[str, Array | None]:
    """The name and the value of the budget that each spender has to itself."""
    name = "antenna_power" if isinstance(problem, Downlink) else "user_power"
    return name, getattr(problem, name)


def whole_form(problem: Mimo) -> StandardForm:
    """The problem with white noise, but still in the user's order and with its dead parts."""
    blocks = problem._blocks()
    channel = whiten(blocks, blocks.channel)
    weights = problem._weights()[:, None].repeat(channel.shape[1], axis=1)
    _, each = individual_budget(problem)
    if not isinstance(problem, Downlink):
        return StandardForm(
            adjoint(channel), weights, Budgets.of(problem.power, each, channel.shape[2]), True
        )
    return _with_limits(problem, channel, weights)


def _with_limits(problem: Downlink, channel: Array, weights: Array) -> StandardForm:
    """The stations' budgets come first among the form's limits."""
    (size, *_, tx), total, each = channel.shape, problem.power, problem.antenna_power
    if not problem._further_budgets():
        return StandardForm(channel, weights, Budgets.of(total, each, tx))
    rows = [ratio(own.matrix, own.bounds[..., None]) for own in problem._rows().values()]
    diagonals = np.concatenate([np.zeros((size, 0, tx)), *rows], axis=1)
    limits, alone = np.zeros((*diagonals.shape, 1)), total is None and each is None
    if alone:
        each = ratio(1, diagonals.max(axis=1, initial=0))
    if problem._full_limits is not None and problem.limit_bounds is not None:
        shares = problem._full_limits / problem.limit_bounds[:, :, None, None]
        limits = np.pad(low_rank_factor(shares), [(0, 0), (diagonals.shape[1], 0), (0, 0), (0, 0)])
        diagonals = np.pad(diagonals, [(0, 0), (0, shares.shape[1]), (0, 0)])
        if alone and not rows:
            each = np.abs(np.diagonal(np.linalg.inv(shares.sum(axis=1)), 0, 1, 2)) * shares.shape[1]
    budgets = Budgets.of(total, each, tx)
    budgets = replace(budgets, caps=budgets.caps * (problem._station_caps() > 0))
    return StandardForm(
        channel, weights, budgets, False, limits, diagonals if rows else None, limits_alone=alone
    )


def _limit_bounds(problem: Downlink) -> Arrays:
    """The right-hand sides behind a standard form's limits, by name."""
    return {n: b for n, b in problem._budgets().items() if n in ("station_power", "limits")}


def reductions(
    problem: Mimo, start: Arrays | None = None, *, keep_idle: bool = False
) -> Iterator[Reduction]:
    """Groups of instances with equally many live users and antennas.

    `start` is a dual to carry into the standard forms. `keep_idle` keeps the users of weight zero.
    """
    whole = _with_start(problem, whole_form(problem), start) if start else whole_form(problem)
    if whole.diagonals is None and _already_standard(whole):
        everyone, everywhere = (
            np.arange(count)[None].repeat(len(whole), axis=0) for count in whole.channel.shape[2::2]
        )
        yield Reduction(np.arange(len(whole)), everyone, everywhere, whole, intact=True)
        return
    weights, funded = whole.weights[:, 0], whole.budgets.caps > 0
    coupled = (whole.channel != 0).any(axis=(1, 3))
    coupled &= funded[:, :, None] if whole.uplink else funded[:, None, :]
    earning = coupled & (weights > 0)[:, :, None]
    coupled = coupled & earning.any(axis=(1, 2))[:, None, None] if keep_idle else earning
    users, antennas = coupled.any(axis=2), coupled.any(axis=1)
    if whole.limits is not None:  # an antenna that no user hears can still cancel interference
        antennas = funded
    order = np.argsort(np.where(users, weights, np.inf), axis=1, kind="stable")

    sizes = users.sum(axis=1) * (antennas.shape[1] + 1) + antennas.sum(axis=1)
    if whole.diagonals is not None:  # a form's instances must have the same ones
        keys = np.column_stack([sizes, antennas, whole.diagonals.reshape(len(sizes), -1)])
        kinds: dict[bytes, int] = {}
        sizes = np.array([kinds.setdefault(key.tobytes(), len(kinds)) for key in keys])
    for size in sorted(set(sizes.tolist())):
        instances = np.flatnonzero(sizes == size)
        user_count, antenna_count = users[instances[0]].sum(), antennas[instances[0]].sum()
        chosen = order[instances, :user_count]
        _, positions = np.nonzero(antennas[instances])
        live = positions.reshape(len(instances), antenna_count)
        yield Reduction(instances, chosen, live, select(whole[instances], chosen, live))


def _already_standard(whole: StandardForm) -> bool:
    """A quick test for the usual case: no zero anywhere, and the weights in ascending order."""
    weights = whole.weights
    arrays = whole.channel, whole.budgets.caps, weights, weights[..., 1:] >= weights[..., :-1]
    return all(np.count_nonzero(array) == array.size for array in arrays)


def select(form: StandardForm, users: Array, antennas: Array | None = None) -> StandardForm:
    """The standard form of some users and antennas, given by their positions in each instance."""

    def among(array: Array | None, positions: Array | None, axis: int) -> Array | None:
        return array if array is None or positions is None else pick(array, positions, axis)

    channel, spenders = pick(form.channel, users, 2), users if form.uplink else antennas
    return replace(
        form,
        channel=channel if antennas is None else pick(channel, antennas, 4),
        weights=pick(form.weights, users, 2),
        budgets=form.budgets if spenders is None else form.budgets.among(spenders),
        limits=among(form.limits, antennas, 2),
        diagonals=among(form.diagonals, antennas, 2),
        start_prices=among(form.start_prices, spenders, 1),
        start_uplink=among(form.start_uplink, users, 2),
    )


def pick(array: Array, positions: Array, axis: int) -> Array:
    """Each instance's entries at its own `positions` along `axis`."""
    rows = np.arange(len(array))[:, None]
    return array.swapaxes(1, axis)[rows, positions].swapaxes(1, axis)


def spread(values: Array, positions: Array, size: int, axis: int) -> Array:
    """The reverse of `pick`, with zeros elsewhere and `size` entries along `axis`."""
    shape = (*values.shape[:axis], size, *values.shape[axis + 1 :])
    padded = np.zeros(shape, values.dtype)
    padded.swapaxes(1, axis)[np.arange(len(values))[:, None], positions] = values.swapaxes(1, axis)
    return padded


def _with_start(problem: Mimo, form: StandardForm, dual: Arrays) -> StandardForm:
    individual, _ = individual_budget(problem)
    prices = np.zeros(form.budgets.caps.shape) + dual.get(individual, 0)
    prices += dual["power"][:, None] if "power" in dual else 0
    uplink, limits = square(dual["uplink"]) if "uplink" in dual else None, None
    if isinstance(problem, Downlink):
        if uplink is not None:
            uplink = whiten(problem._blocks(), uplink, power=0.5)
        if bounds := _limit_bounds(problem):
            limits = np.hstack([dual.get(name, 0) * own for name, own in bounds.items()])
    return replace(form, start_prices=prices, start_limits=limits, start_uplink=uplink)


def problem_dual(problem: Mimo, dual: Arrays) -> Arrays:
    """The dual that the trusted core takes, from that of `whole_form(problem)`."""
    name, each = individual_budget(problem)
    named = multipliers(dual["prices"], problem.power, each, name)
    if isinstance(problem, MultiUser):
        named["uplink"] = dual["uplink"]
    if isinstance(problem, Downlink):
        if "uplink" in named:
            named["uplink"] = whiten(problem._blocks(), dual["uplink"], transposed=True)
        first = 0
        for name, bounds in _limit_bounds(problem).items():
            named[name] = ratio(dual["limits"][:, first : first + bounds.shape[1]], bounds)
            first += bounds.shape[1]
    return named


def blank(form: StandardForm) -> tuple[Arrays, Arrays]:
    """A point and a dual that are all zeros."""
    size, tones, users, rows, antennas = form.channel.shape
    uplink = np.zeros((size, tones, users, rows, 1), complex)
    factor = np.zeros((size, tones, users, rows if form.uplink else antennas, 1), complex)
    dual = {"prices": np.zeros(form.budgets.caps.shape), "uplink": uplink}
    if form.limits is not None:
        dual["limits"] = np.zeros(form.limits.shape[:2])
    return {"factor": factor}, dual


def encoding_order(weights: Array) -> Array:
    """The best order for dirty-paper coding: the heaviest user first, and of ties the last."""
    return np.argsort(weights, axis=1, kind="stable")[:, ::-1]


def solve_forms(
    problem: Mimo,
    rules: StopRules,
    solver: Callable[[StandardForm], Proposal],
    start: Arrays | None = None,
    *,
    keep_idle: bool = False,
) -> Proposal:
    """Solve the problem's standard forms, and put back what was dropped from them."""
    parts = []
    for place in reductions(problem, start, keep_idle=keep_idle):
        form = place.form
        proposal = exact(*blank(form), np.zeros(len(form)), rules) if place.empty else solver(form)
        proposal.point, proposal.dual = put_back(problem, place, proposal.point, proposal.dual)
        parts.append((place.instances, proposal))
    proposal = gather(len(problem._weights()), parts)
    proposal.point, proposal.dual = for_core(problem, proposal.point, proposal.dual)
    return proposal


def put_back(problem: Mimo, place: Reduction, point: Arrays, dual: Arrays) -> tuple[Arrays, Arrays]:
    """A point and a dual of the whole form, with zeros for what was dropped."""
    *_, users, _, tx = problem._blocks().channel.shape
    downlink, several = isinstance(problem, Downlink), isinstance(problem, MultiUser)
    dual = {name: array for name, array in dual.items() if several or name != "uplink"}
    if place.intact:
        return point, dual
    factor = spread(point["factor"], place.users, users, 2)
    dual["prices"] = spread(dual["prices"], place.spenders, tx if downlink else users, 1)
    if several:
        dual["uplink"] = spread(dual["uplink"], place.users, users, 2)
    return {"factor": spread(factor, place.antennas, tx, 3) if downlink else factor}, dual


def for_core(problem: Mimo, point: Arrays, dual: Arrays) -> tuple[Arrays, Arrays]:
    """The point and the dual that the trusted core takes, from those of the whole form."""
    if isinstance(problem, Downlink) and isinstance(problem, MultiUser):
        point = point | {"order": encoding_order(problem._weights())}
    return point, problem_dual(problem, dual)
