"""From a bracket to a verdict."""

from enum import StrEnum

import numpy as np

from baselines.problems.base import Array


class Verdict(StrEnum):
    """What has been shown about an answer. Each member equals its name in lower case.

    Examples:
        >>> import certify
        >>> verdict = certify.check(certify.ParallelChannels([1, 0.25], power=5), [4, 1]).verdict
        >>> verdict is certify.Verdict.OPTIMAL, verdict == "optimal"
        (True, True)
    """

    OPTIMAL = "optimal"
    """It is feasible, and a bound shows it within tolerance of the optimum."""
    SUBOPTIMAL = "suboptimal"
    """A known feasible point beats it by more than the tolerance."""
    INFEASIBLE = "infeasible"
    """It breaks a constraint by more than `rtol`, or is not finite."""
    INCONCLUSIVE = "inconclusive"
    """No other verdict could be shown. The bounds on the optimum still hold."""
    UNATTAINABLE = "unattainable"
    """There is no answer, since a dual shows that nothing meets the problem's targets."""


_NAMES = np.array([verdict.value for verdict in Verdict]).dtype


@np.errstate(invalid="ignore")
def decide(
    *,
    excess: Array,
    most_excess: Array,
    offered: Array | bool,
    value_low: Array,
    value_high: Array,
    lower: Array,
    upper: Array,
    rtol: float,
    atol: float,
) -> tuple[Array, Array]:
    """The verdicts and the certified gaps of a maximisation; negate to judge a minimisation.

    The point breaks its worst constraint by a relative amount in `[excess, most_excess]`. Its
    objective lies in `[value_low, value_high]`, its repair earns `value_low` too, and the optimum
    lies in `[lower, upper]`. Every test is written so that NaN fails it. An `upper` of minus
    infinity says that no point is feasible: a point that was `offered` from outside is then
    infeasible, however little it misses.
    """
    out_of_reach = (upper == -np.inf) & (lower == -np.inf)
    feasible = (excess <= rtol) & ~out_of_reach
    # The second term stops a point from passing on what a tolerated excess earned it.
    gap = np.where(feasible, np.maximum(upper - value_low, value_high - lower), np.inf)
    least_size, consistent = np.maximum(np.maximum(lower, -upper), 0), lower <= upper
    optimal = feasible & consistent & (most_excess <= rtol) & (gap <= atol + rtol * least_size)
    if np.count_nonzero(optimal) == optimal.size:
        return np.full(optimal.shape, Verdict.OPTIMAL.value, _NAMES), gap
    most_size = np.maximum(np.abs(lower), np.abs(upper))
    beaten = consistent & (lower - value_high > atol + (rtol * most_size if rtol else 0))
    verdict = np.where(beaten, Verdict.SUBOPTIMAL.value, Verdict.INCONCLUSIVE.value)
    verdict = np.where(feasible, verdict, Verdict.INFEASIBLE.value)
    verdict = np.where(optimal, Verdict.OPTIMAL.value, verdict)
    unattainable = out_of_reach & ~np.asarray(offered)
    gap = np.where(unattainable, 0, np.where(np.isnan(gap), np.inf, gap))
    return np.where(unattainable, Verdict.UNATTAINABLE.value, verdict), gap
