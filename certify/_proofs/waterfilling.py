"""Proven brackets of the water-filling family: the plain formulas, since balls lose no digits."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np
from flint import arb, fmpq

from baselines.problems import subchannels as problems
from baselines.problems.base import Array, Arrays
from certify._proofs.balls import UNATTAINABLE, UNKNOWN, largest, real, within
from certify.bounds.rounding import admissible
from certify.bounds.waterfilling.mse import in_range
from certify.bounds.waterfilling.rate_target import water_level
from certify.bounds.waterfilling.subchannels import ROUNDING


def _gains(problem: problems.Subchannels) -> Any:
    """The gains over the noise."""
    return real(problem.gains[0]) / real(getattr(problem, "noise", np.ones(1))[0])


def _mse(snr: Any) -> Any:
    return (1 / (1 + snr)).sum(axis=-1)


def _mean_mse(problem: problems.Carriers, sums: Any) -> Any:
    """Each carrier's `m_k`, from the sums of its modes' MSEs."""
    streams = real(problem.streams[0])
    return (streams - problem.gains.shape[2] + sums) / streams


def _harmonic(problem: problems.Carriers, snr: Any) -> arb:
    """The harmonic mean of the carriers' SINRs `1 / m_k - 1`."""
    if not all(any(s > 0 for s in carrier) for carrier in snr):
        return arb(0)
    qualities = (snr / (1 + snr)).sum(axis=1) / real(problem.streams[0])
    return len(snr) / (_mean_mse(problem, _mse(snr)) / qualities).sum()


def _chernoff(snr: arb) -> arb:
    return (-snr).exp() / 2


def _exact_ber(snr: arb) -> arb:
    return snr.nonnegative_part().sqrt().erfc() / 2


def _each(problem: problems.Subchannels, name: str, default: float = 1.0) -> Any:
    """An optional argument's ball for each gain."""
    given = getattr(problem, name, None)
    return real(np.full(problem.gains.shape[1:], default) if given is None else given[0])


def _minimum(problem: problems.Subchannels) -> Any:
    """The least powers."""
    if not isinstance(problem, problems.Ber):
        return _each(problem, "min_power", 0)
    return real(problem.min_snr[0]) / real(np.where(problem.gains[0] > 0, problem.gains[0], 1))


def _capped(problem: problems.Subchannels, powers: Any) -> Any:
    """Balls, cut down to the caps."""
    if getattr(problem, "max_power", None) is None:
        return powers
    return np.frompyfunc(arb.min, 2, 1)(powers, _each(problem, "max_power"))


def _within_caps(problem: problems.Subchannels, powers: Any, share: arb) -> bool:
    caps = getattr(problem, "max_power", None)
    return caps is None or within(powers, real(caps[0]), share)


def _spent(problem: problems.Subchannels, powers: Any) -> arb:
    return (_each(problem, "costs") * powers).sum()


def _exact_spare(problem: problems.Budgeted) -> fmpq:
    """What the least powers leave of the budget, as a fraction."""
    exact = np.frompyfunc(lambda value: fmpq(*float(value).as_integer_ratio()), 1, 1)
    if isinstance(problem, problems.Ber):
        least = exact(problem.min_snr) / exact(np.where(problem.gains > 0, problem.gains, 1))
    else:
        least = exact(_minimum(problem)) * exact(_each(problem, "costs"))
    return exact(problem.power[0]) - least.sum()


def _rate(problem: problems.Subchannels, snr: Any) -> arb:
    return sum(w * s.log1p() for w, s in zip(_each(problem, "weights"), snr, strict=True))


def _mse_dual(gains: Any, weight: arb, multiplier: arb) -> arb:
    """The sum of `min_x weight / (1 + g x) + multiplier x`."""
    shares = ((multiplier / (weight * g)).sqrt().min(1) if weight * g > 0 else 1 for g in gains)
    return weight * sum(r * (2 - r) for r in shares)


def _sum_mse_bound(problem: problems.SumMse, gains: Any, dual: dict[str, Any]) -> arb:
    """`sum psi(w, t, g) - t P`."""
    pairs = zip(gains, _each(problem, "weights"), strict=True)
    terms = sum(_mse_dual([g], weight, dual["power"]) for g, weight in pairs)
    return terms - dual["power"] * real(problem.power[0])


def _weighted_mse(problem: problems.SumMse, snr: Any) -> arb:
    return (_each(problem, "weights") / (1 + snr)).sum()


def _capacity(problem: problems.ParallelChannels, gains: Any, dual: dict[str, Any]) -> arb:
    """`subchannels.capacity_dual`."""
    if problem._arrays().keys() > {"gains", "power", "noise"}:
        return _shaped_capacity(problem, gains, dual)
    multiplier, power = dual["power"], real(problem.power[0])
    linear = largest(gains) * power
    if not multiplier > 0:
        return linear
    ratios = [(g / multiplier).max(1) for g in gains]
    return linear.min(multiplier * power + sum(r.log() - 1 + 1 / r for r in ratios))


def _shaped_capacity(problem: problems.ParallelChannels, gains: Any, dual: dict[str, Any]) -> arb:
    """With weights, costs or a mask: the dual function over powers that each fit the budget."""
    multiplier, power = dual["power"], real(problem.power[0])
    weights, costs = _each(problem, "weights"), _each(problem, "costs")
    ranges = zip(_minimum(problem), _capped(problem, power / costs), strict=True)
    powers = np.array(
        [
            ((w / (multiplier * c) - 1 / g).min(most) if multiplier > 0 else most).max(least)
            if w * g > 0
            else least
            for g, w, c, (least, most) in zip(gains, weights, costs, ranges, strict=True)
        ]
    )
    return _rate(problem, gains * powers) + multiplier * (power - _spent(problem, powers))


def _rate_target(problem: problems.RateTarget, gains: Any, dual: dict[str, Any]) -> arb:
    """The dual function over powers that carry no more than the whole rate each."""
    level, target = dual["rate"], real(problem.rate[0])
    if not level > 0:
        return arb(0)
    limited = problem.max_power is not None or not problem.gains.any()
    if limited and _rate(problem, gains * _each(problem, "max_power")) < target:
        return UNATTAINABLE
    # Past a rate of 1,000, the level limits each power first.
    snr = target.min(1000).expm1()
    uncapped = [(level - 1 / g).min(snr / g).max(0) if g > 0 else arb(0) for g in gains]
    powers = _capped(problem, np.array(uncapped))
    return (powers.sum() + level * (target - _rate(problem, gains * powers))).max(0)


class _Curve(NamedTuple):
    error_rate: Callable[[arb], arb]
    """As a function of the SNR."""
    best_snr: Callable[[arb], arb]
    """From `rho` to the SNR that minimises `2 rho error_rate(snr) + snr`."""


def _curve(problem: problems.Ber) -> _Curve:
    """The problem's error rate, as under "Error rates" in docs/water-filling.md."""
    if not isinstance(problem, problems.ChernoffBer):
        return _Curve(_exact_ber, lambda rho: (2 * rho * rho / arb.pi()).lambertw() / 2)
    if problem.nakagami is None:
        return _Curve(_chernoff, lambda rho: rho.log())
    m = real(problem.nakagami[0])
    return _Curve(
        lambda snr: _chernoff(m * (snr / m).log1p()),
        lambda rho: m * (rho.log() / (m + 1)).expm1(),
    )


def _ber(problem: problems.Ber, snr: Any) -> arb:
    return sum(map(_curve(problem).error_rate, snr)) / len(snr)


def _ber_bound(problem: problems.Ber, gains: Any, dual: dict[str, Any]) -> arb:
    """The mean error rate plus `t (sum x - P)`, at the powers that minimise that."""
    multiplier, size, (rate, best_snr) = dual["power"], len(gains), _curve(problem)
    at_zero_multiplier = arb(int((problem.gains == 0).sum() if problem.power[0] else size)) / (
        2 * size
    )
    if not multiplier > 0:
        return at_zero_multiplier
    total = -multiplier * real(problem.power[0])
    for g, least in zip(gains, real(problem.min_snr[0]), strict=True):
        snr = best_snr(g / (2 * size * multiplier)).max(least) if g > 0 else arb(0)
        total += rate(snr) / size + (multiplier * snr / g if g > 0 else 0)
    return total.max(at_zero_multiplier)


def _least_power_bound(problem: problems.MinPower, gains: Any, dual: dict[str, Any]) -> arb:
    """`sum psi(v, 1, g) - v E`."""
    weight = dual["total_mse"]
    return (_mse_dual(gains, weight, arb(1)) - weight * real(problem.total_mse[0])).max(0)


def _weighted_carriers(problem: problems.Carriers, gains: Any, dual: dict[str, Any]) -> arb:
    """`M`, which is at most `sum_k a_k m_k`."""
    total = -dual["power"] * real(problem.power[0])
    for own, weight, streams in zip(gains, dual["carriers"], real(problem.streams[0]), strict=True):
        total += weight * (1 - len(own) / streams) + _mse_dual(own, weight / streams, dual["power"])
    return total


def _worst_mse_bound(problem: problems.Carriers, gains: Any, dual: dict[str, Any]) -> arb:
    """`M / sum a`."""
    weight = dual["carriers"].sum()
    return (_weighted_carriers(problem, gains, dual) / weight).max(0) if weight > 0 else arb(0)


def _harmonic_bound(problem: problems.Carriers, gains: Any, dual: dict[str, Any]) -> arb:
    """`K / (M - sum (sqrt(a) - 1)^2)`."""
    if problem.power[0] == 0 or not problem.gains[0].any(axis=1).all():
        return arb(0)
    roots = [weight.sqrt() - 1 for weight in dual["carriers"]]
    inverse = _weighted_carriers(problem, gains, dual) - sum(root * root for root in roots)
    return len(gains) / inverse if inverse > 0 else UNKNOWN


_Proven = TypeVar("_Proven", bound=problems.Subchannels)
_WithBudget = TypeVar("_WithBudget", bound=problems.Budgeted)


class _Constraint(NamedTuple):
    """The budget or the target, as `used <= allowed`."""

    used: arb
    allowed: arb
    scale: arb
    """What negative power is measured against."""


@dataclass(frozen=True)
class _Proof(ABC, Generic[_Proven]):
    """The proof of a problem with one constraint, from two formulas."""

    value: Callable[[_Proven, Any], arb]
    """From the SNRs to the objective or, for a least power, to what the target is on."""
    dual_value: Callable[[_Proven, Any, dict[str, Any]], arb]
    """The dual function, of the gains and the multipliers."""
    clean: Callable[[Array], Array] = in_range
    """How the core reads a multiplier."""

    @abstractmethod
    def _constraint(self, problem: _Proven, powers: Any) -> _Constraint: ...

    def feasible(self, problem: _Proven, candidate: Arrays, rtol: float) -> bool:
        given, share = candidate["powers"][0], arb(rtol) + 2 * ROUNDING
        powers = real(np.maximum(given, 0))
        used, allowed, scale = self._constraint(problem, powers)
        return (
            within([used], [allowed], share)
            and _spent(problem, real(np.maximum(-given, 0))) <= scale.max(1e-300) * share
            and bool((powers >= _minimum(problem) * (1 - share)).all())
            and _within_caps(problem, powers, share)
        )

    def bound(self, problem: _Proven, dual: Arrays) -> arb:
        multipliers = {name: real(self.clean(array[0])) for name, array in dual.items()}
        return self.dual_value(problem, _gains(problem), multipliers)


class _Budgeted(_Proof[_WithBudget]):
    """The best `value` within a budget."""

    def _constraint(self, problem: _WithBudget, powers: Any) -> _Constraint:
        return _Constraint(_spent(problem, powers), real(problem.power[0]), real(problem.power[0]))

    def objective(self, problem: _WithBudget, point: Arrays) -> arb:
        return self.value(problem, _gains(problem) * real(point["powers"]))

    def attained(self, problem: _WithBudget, point: Arrays) -> arb:
        minimum = _minimum(problem)
        above = _capped(problem, real(point["powers"])) - minimum
        above = np.frompyfunc(lambda ball: ball.max(0), 1, 1)(above)
        spare = real(problem.power[0]) - _spent(problem, minimum)
        if not spare > 0:  # a budget that the least powers use up takes exact arithmetic
            spare = arb(_exact_spare(problem))
        if not spare >= 0:
            return UNKNOWN
        scale = spare / spare.max(_spent(problem, above)) if spare > 0 else 0
        return self.value(problem, _gains(problem) * (minimum + above * scale))


class _LeastPower(_Proof[_Proven]):
    """The least power that meets a target."""

    def objective(self, problem: _Proven, point: Arrays) -> arb:
        return real(point["powers"]).sum()

    def attained(self, problem: _Proven, point: Arrays) -> arb:
        for growth in (0, *(arb(2) ** -bits for bits in range(52, -1, -2))):
            powers = _capped(problem, real(np.maximum(point["powers"], 0)) * (1 + growth))
            used, allowed, _ = self._constraint(problem, powers)
            if used <= allowed:
                return powers.sum()
        return UNKNOWN


class _MseTarget(_LeastPower[problems.MinPower]):
    def _constraint(self, problem: problems.MinPower, powers: Any) -> _Constraint:
        used = self.value(problem, _gains(problem) * powers)
        return _Constraint(used, real(problem.total_mse[0]), powers.sum())


class _RateTarget(_LeastPower[problems.RateTarget]):
    def _constraint(self, problem: problems.RateTarget, powers: Any) -> _Constraint:
        """The shortfall is added to the target, so that it counts relative to that."""
        target = real(problem.rate[0])
        shortfall = target - self.value(problem, _gains(problem) * powers)
        return _Constraint(target + shortfall, target, powers.sum())


PARALLEL_CHANNELS = _Budgeted(_rate, _capacity, admissible)
RATE_TARGET = _RateTarget(_rate, _rate_target, water_level)
SUM_MSE = _Budgeted(_weighted_mse, _sum_mse_bound)
MIN_POWER = _MseTarget(lambda _, snr: _mse(snr), _least_power_bound)
CHERNOFF_BER = AVERAGE_BER = _Budgeted(_ber, _ber_bound, admissible)
MAX_MSE = _Budgeted(lambda p, snr: largest(_mean_mse(p, _mse(snr))), _worst_mse_bound)
HARMONIC_SINR = _Budgeted(_harmonic, _harmonic_bound)
