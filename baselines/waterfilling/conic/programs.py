"""The water-filling family as convex programs.

To precondition, powers count in units of an even share of the budget, each `1 + g x` is divided by
its value at that share, and the objective by its own size there.
"""

import functools
from collections.abc import Callable
from typing import Any

import cvxpy as cp
import numpy as np

from baselines.problems import subchannels as problems
from baselines.problems.base import Array, Arrays
from baselines.solving.conic.model import Answer, Model, multiplier, scaled
from baselines.solving.conic.runner import Twin
from baselines.solving.linalg import ratio
from baselines.solving.results import Proposal
from baselines.solving.stopping import StopRules
from baselines.waterfilling.methods import criterion
from baselines.waterfilling.objectives import Harmonic

CRAIG_NODES = 24


def solve(problem: problems.Subchannels, rules: StopRules, **options: Any) -> Proposal:
    """Solve each instance with the model of its class."""
    twin = Twin(rules, **options)
    terms = problem.gains[0].size * (CRAIG_NODES if isinstance(problem, problems.AverageBer) else 1)
    twin.require_size([], 12 * terms)
    first, zeros = problem[[0]], np.zeros(problem.gains[:1].shape)
    dual = {
        name: np.zeros(array.shape) for name, array in criterion(first).guess_dual(zeros).items()
    }
    blank = Answer({"powers": zeros}, dual)
    return twin.solve_each(
        len(problem.gains),
        lambda i: model(problem[[i]], twin.precondition, twin.precondition),
        blank,
    )


@functools.singledispatch
def model(problem: problems.Subchannels, precondition: bool, fill: bool = False) -> Model:
    """The program of a flat problem of one instance."""
    raise TypeError(f"{type(problem).__name__} lacks a program in {__name__}.")


class _Powers:
    """The variable of one instance, and its budget.

    Preconditioned, it is what is spent above the minimum, in its `unit`. A problem with a target
    has no budget to take that unit from, so it gives one.
    """

    def __init__(
        self, problem: problems.Subchannels, precondition: bool, unit: float | None = None
    ) -> None:
        self.terms, self.precondition = criterion(problem), precondition
        self.gains, minimum = self.terms.gains[0], self.terms.minimum()[0]
        costs = 1.0 if self.terms.costs is None else self.terms.costs[0]
        self.costs, self.base = costs, minimum * precondition
        budget = problem.power[0] if isinstance(problem, problems.Budgeted) else None
        self.spare = 0.0 if budget is None else max(budget - np.sum(costs * minimum), 0)
        self.unit = ((unit or self.spare / self.gains.size) if precondition else 1.0) or 1.0
        self.room = np.inf if self.terms.maximum is None else self.terms.maximum[0] - self.base
        self.units: Any = 1.0
        """The power in one unit of each variable, which is less under a low cap."""
        if precondition:
            self.units = np.minimum(self.unit / costs, np.where(self.room > 0, self.room, np.inf))
        self.even = self.terms.capped((minimum + self.units)[None])
        self.variable = cp.Variable(self.gains.shape, "x", nonneg=True)
        self.spent = cp.sum(
            scaled(costs * self.units / self.unit if precondition else costs, self.variable)
        )
        self.snr = cp.multiply(self.gains * self.units, self.variable)
        self.relative, self.scale = self.one_plus(self.gains)
        self.constraints: dict[str, Any] = {}
        if budget is not None:
            room = self.spare / self.unit if precondition else budget
            self.constraints["power"] = self.spent <= room
        if self.base.any():
            self.snr = self.snr + self.gains * self.base
        elif minimum.any() and isinstance(problem, problems.Ber):
            self.constraints["min_snr"] = self.snr >= problem.min_snr[0]
        elif minimum.any():
            self.constraints["min_power"] = self.variable >= minimum
        if self.terms.maximum is not None:
            # A cap that is far out of reach would only spoil the scaling.
            size = np.maximum(self.room / self.units, 1) if precondition else 1.0
            self.constraints["max_power"] = (
                scaled(1 / size, self.variable) <= self.room / self.units / size
            )

    def one_plus(self, gains: Array) -> tuple[Any, Any]:
        """`(1 + gains x) / scale`, and that scale."""
        scale = 1 + gains * self.even[0] if self.precondition else 1.0
        start = (1 + gains * self.base) / scale if self.base.any() else 1 / scale
        return start + cp.multiply(gains * self.units / scale, self.variable), scale

    def mse(self) -> Any:
        """Each subchannel's MSE."""
        return scaled(1 / self.scale, cp.inv_pos(self.relative))

    def size(self, value: Array | float) -> float:
        """What to divide an objective by, if it is about this large."""
        return (float(np.squeeze(value)) or 1.0) if self.precondition else 1.0

    def budget_dual(self, size: float) -> Arrays:
        """The budget's multiplier, for an objective that was divided by `size`."""
        return {"power": multiplier(self.constraints["power"]) * size / self.unit}

    def model(
        self,
        objective: Any,
        dual: Callable[[], Arrays],
        claim: Callable[[float], float],
        fill: bool,
    ) -> Model:
        """With `fill`, what the solver leaves of the budget is shared out."""

        def read() -> Answer:
            above = np.clip(self.variable.value * self.units, 0, self.room)
            if fill and self.spare and above.any():
                above *= self.spare / np.sum(self.costs * above)
            return Answer({"powers": self.terms.capped((self.base + above)[None])}, dual())

        return Model.of(objective, {"powers": self.variable}, self.constraints, read, claim)


@model.register
def _parallel_channels(
    problem: problems.ParallelChannels, precondition: bool, fill: bool = False
) -> Model:
    x = _Powers(problem, precondition)
    weights = _weights(problem)
    alone = np.minimum(x.spare / x.costs, x.room) + x.base
    size = x.size(np.max(weights * np.minimum(x.gains * alone, 1)))
    offset = np.sum(weights * np.log(x.scale))
    objective = cp.Maximize(scaled(1 / size, cp.sum(scaled(weights, cp.log(x.relative)))))
    return x.model(
        objective, lambda: x.budget_dual(size), lambda value: value * size + offset, fill
    )


def _weights(problem: problems.ParallelChannels | problems.SumMse) -> Array | float:
    return 1.0 if problem.weights is None else problem.weights[0]


@model.register
def _rate_target(problem: problems.RateTarget, precondition: bool, fill: bool = False) -> Model:
    # The unit comes from the cheapest way to share the rate equally among the best subchannels.
    target, gains = problem.rate[0], np.sort(problem.gains[0] / problem.noise[0])[::-1]
    gains = gains[gains > 0]
    totals = np.expm1(np.minimum(target / np.arange(1, len(gains) + 1), 300)) * np.cumsum(1 / gains)
    x = _Powers(problem, precondition, unit=totals.min() / problem.gains.size if len(gains) else 1)
    size, offset = x.size(min(target, 1.0)), np.log(x.scale).sum()
    rate = scaled(1 / size, cp.sum(cp.log(x.relative)))
    met = x.constraints["rate"] = rate >= (target - offset) / size
    return x.model(
        cp.Minimize(x.spent),
        lambda: {"rate": multiplier(met) * x.unit / size},
        lambda value: value * x.unit,
        fill,
    )


@model.register
def _sum_mse(problem: problems.SumMse, precondition: bool, fill: bool = False) -> Model:
    x = _Powers(problem, precondition)
    size = x.size(x.terms.value(x.even) / x.gains.size)
    objective = cp.Minimize(scaled(1 / size, cp.sum(scaled(_weights(problem), x.mse()))))
    return x.model(objective, lambda: x.budget_dual(size), lambda value: value * size, fill)


@model.register
def _min_power(problem: problems.MinPower, precondition: bool, fill: bool = False) -> Model:
    # The unit comes from the fewest subchannels that could reach the target.
    target, gains = problem.total_mse[0], np.sort(problem.gains[0])[::-1]
    fewest = int(np.clip(np.floor(len(gains) - target) + 1, 1, len(gains)))
    total = ratio(1, np.sqrt(gains[:fewest])).sum() ** 2 / (target - len(gains) + fewest)
    x = _Powers(problem, precondition, unit=total / len(gains))
    size = x.size(target / len(gains))
    met = x.constraints["total_mse"] = scaled(1 / size, cp.sum(x.mse())) <= target / size
    return x.model(
        cp.Minimize(x.spent),
        lambda: {"total_mse": multiplier(met) * x.unit / size},
        lambda value: value * x.unit,
        fill,
    )


def _exponentials(x: _Powers, snr: Any, fill: bool, rates: Array, weights: Array) -> Model:
    """Minimise the mean of `sum_n weights[n] exp(-rates[n] snr)`; preconditioned, its logarithm."""
    exponents, weights = -cp.outer(snr, rates), weights / x.gains.size
    if not x.precondition:
        mean = cp.sum(cp.exp(exponents) @ weights)
        return x.model(cp.Minimize(mean), lambda: x.budget_dual(1), float, fill)
    log = cp.log_sum_exp(np.log(weights)[None] + exponents)
    return x.model(cp.Minimize(log), lambda: x.budget_dual(np.exp(log.value)), np.exp, fill)


@model.register
def _chernoff_ber(problem: problems.ChernoffBer, precondition: bool, fill: bool = False) -> Model:
    """Under fading, `m log(1 + snr / m)` takes the place of the SNR."""
    x = _Powers(problem, precondition)
    snr = x.snr
    if problem.nakagami is not None:
        m = problem.nakagami[0]
        relative, scale = x.one_plus(x.gains / m)
        snr = m * (cp.log(relative) + np.log(scale) if precondition else cp.log(relative))
    return _exponentials(x, snr, fill, np.ones(1), np.full(1, 0.5))


@model.register
def _average_ber(problem: problems.AverageBer, precondition: bool, fill: bool = False) -> Model:
    x = _Powers(problem, precondition)
    return _exponentials(x, x.snr, fill, *craig_quadrature())


def craig_quadrature() -> tuple[Array, Array]:
    """Rates and weights. The Q-function is not DCP. Craig's integral makes it a positive sum of
    exponentials: `Q(sqrt(2 s))` is the integral of `exp(-s / sin^2) / pi` over a quarter turn."""
    nodes, weights = np.polynomial.legendre.leggauss(CRAIG_NODES)
    return np.sin((nodes + 1) * np.pi / 4) ** -2, weights / 4


def _mean_mse(problem: problems.Carriers, x: _Powers) -> Any:
    streams = problem.streams[0]
    return (streams - x.gains.shape[1] + cp.sum(x.mse(), axis=1)) / streams


@model.register
def _max_mse(problem: problems.MaxMse, precondition: bool, fill: bool = False) -> Model:
    x, worst = _Powers(problem, precondition), cp.Variable(name="t")
    size = x.size(x.terms.value(x.even))
    below = x.constraints["carriers"] = scaled(1 / size, _mean_mse(problem, x)) <= worst
    built = x.model(
        cp.Minimize(worst),
        lambda: x.budget_dual(size) | {"carriers": multiplier(below)},
        lambda value: value * size,
        fill,
    )
    built.variables["largest_mse"] = worst
    return built


@model.register
def _harmonic_sinr(problem: problems.HarmonicSinr, precondition: bool, fill: bool = False) -> Model:
    """Minimise `sum_k 1 / (1 - m_k)`, which is `K + K / value` for `K` carriers."""
    x, terms = _Powers(problem, precondition), Harmonic(problem)
    live = x.gains.any(axis=1) & (x.spare > 0)  # any other carrier holds the value at 0
    unit = np.where(live, terms.quality(x.even)[0], 1) if precondition else np.ones(len(live))
    size, quality = x.size(ratio(1, terms.value(x.even))), 1 - _mean_mse(problem, x)
    quality = scaled(1 / unit, quality if live.all() else cp.multiply(live, quality) + ~live)
    return x.model(
        cp.Minimize(cp.sum(scaled(1 / (unit * size), cp.inv_pos(quality)))),
        lambda: x.budget_dual(size) | {"carriers": ratio(1, (quality.value * unit) ** 2)[None]},
        lambda value: float(ratio(len(live), np.array(value * size - len(live)))) * live.all(),
        fill,
    )
