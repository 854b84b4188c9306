"""The saddle-point inequalities of the minimax program, through both best responses.

The program is `min_Q max_S f(Q, S)` with `f = sum_j d_j log|Phi_j| - w_K log|Q|`, over uplink
covariances whose power, and noise whose cost, are those of the given noise.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from baselines.mimo.dual_noise import (
    budget_rows,
    is_definite,
    join_prices,
    noise_response,
    price,
    start_multipliers,
)
from baselines.mimo.reduction import reductions
from baselines.mimo.standard_form import StandardForm, dual_uplink
from baselines.mimo.uplink import Uplink
from baselines.problems.base import Array, Arrays, Problem, count, flatten
from baselines.problems.downlink import Downlink
from baselines.problems.errors import InputError
from baselines.problems.validation import choice
from baselines.solving.linalg import ratio, row_power, square, whiten
from baselines.solving.results import Proposal
from baselines.solving.stopping import StopRules
from certify._results.display import Figures, Table, tally, unflatten
from certify.bounds.rounding import relative_error
from certify.bounds.verdict import Verdict

METHODS = ("auto", "closed-form", "cvxpy")


@dataclass(frozen=True, repr=False)
class Saddle(Figures):
    """What each side of the minimax program could gain by leaving a given pair, in nats.

    `saddle_test` returns this. The pair consists of uplink covariances, which maximise, and a
    noise, which minimises. For a batch, each attribute is an array over the batch axes.

    Attributes:
        verdict: "optimal" if both bounds on the gains are within tolerance, so that the pair is a
            saddle point. It is "suboptimal" if a gain is beyond the tolerance, "infeasible" if the
            pair breaks a constraint, and otherwise "inconclusive".
        value: The program's objective at the pair.
        uplink_gain: How much other covariances were found to raise the value.
        uplink_gain_bound: The most that any covariances can raise it.
        noise_gain: How much another noise was found to lower the value.
        noise_gain_bound: The most that any noise can lower it.
        lower: A lower bound on the capacity. No noise holds these covariances below it, once they
            are scaled to fit the budget.
        upper: An upper bound on the capacity. No covariances exceed it under this noise.

    Examples:
        Half of the uplink's budget earns log 3 in place of log 5, so it could gain log(5/3).

        >>> import certify
        >>> problem = certify.SingleUser([[1, 1]], antenna_power=1)
        >>> test = certify.saddle_test(problem, uplink=[[1]], noise=[1, 1])
        >>> print(test.verdict, round(test.uplink_gain, 4))
        suboptimal 0.5108
    """

    verdict: Any
    value: Any
    uplink_gain: Any
    uplink_gain_bound: Any
    noise_gain: Any
    noise_gain_bound: Any
    lower: Any
    upper: Any

    @property
    def ok(self) -> bool:
        """Whether every instance is a saddle point within tolerance."""
        return bool(np.all(self.verdict == Verdict.OPTIMAL))

    def __bool__(self) -> bool:
        return self.ok

    def _table(self) -> Table:
        def span(low: Any, high: Any) -> str:
            return f"{np.max(low):.2g} to {np.max(high):.2g} nats"

        rows = [
            ("verdict", tally(self.verdict)),
            ("value", f"{np.mean(self.value):.9g} nats"),
            ("the uplink could gain", span(self.uplink_gain, self.uplink_gain_bound)),
            ("the noise could gain", span(self.noise_gain, self.noise_gain_bound)),
        ]
        batch = " (mean value, largest gains)" if np.ndim(self.value) else ""
        return Table(f"Saddle-point test{batch}", rows)


def examine(
    problem: Problem,
    pair: Arrays,
    cost: Array,
    excess: Array,
    rtol: float,
    atol: float,
    method: str = "auto",
    **options: Any,
) -> Saddle:
    """Test the pair that a flat dual holds.

    `cost` is the uplink's budget, and `excess` what is already known to be wrong with the pair.
    """
    choice("method", method, METHODS)
    if options and method != "cvxpy":
        raise InputError(f"{next(iter(options))} is an option of method='cvxpy' alone.")
    flat = flatten(problem)
    assert isinstance(flat, Downlink)
    spent = row_power(whiten(flat._blocks(), pair["uplink"], power=0.5)).sum(axis=(1, 2, 3))
    load = np.where(spent > 0, ratio(spent, cost, np.inf), 0)
    excess = np.maximum(excess, load - 1 - 1e-14)

    figures = np.zeros((5, count(problem)))
    responses = _responses(method, StopRules(max(rtol / 100, 1e-12)), options)
    for place in reductions(flat, pair):
        if not place.empty:
            figures[:, place.instances] = _gains(place.form, cost[place.instances], *responses)
    rounding = relative_error(100) * figures[0]
    figures[2::2] += rounding  # the two bounds
    value, up, up_bound, down, down_bound = figures
    tolerance = atol + rtol * (value - down_bound)
    verdict = np.select(
        [
            ~(excess <= rtol),
            np.maximum(up_bound, down_bound) <= tolerance,
            np.maximum(up, down) - rounding > atol + rtol * (value + up_bound),
        ],
        [Verdict.INFEASIBLE.value, Verdict.OPTIMAL.value, Verdict.SUBOPTIMAL.value],
        Verdict.INCONCLUSIVE.value,
    )
    # The value is concave, so scaling the uplink down by its load keeps that share of it.
    ends = (value - down_bound) / np.maximum(load, 1), value + up_bound
    shaped = [unflatten(array, problem.batch_shape) for array in (verdict, *figures, *ends)]
    return Saddle(shaped[0] if problem.batch_shape else Verdict(shaped[0]), *shaped[1:])


UplinkResponse = Callable[[StandardForm], Proposal]
NoiseResponse = Callable[[StandardForm, Array, Array, Array], Array]


def _responses(
    method: str, rules: StopRules, options: dict[str, Any]
) -> tuple[UplinkResponse | None, NoiseResponse | None]:
    if method == "closed-form":
        return None, None
    if method == "auto":
        from baselines.mimo.iterative.interior_point import solve_form

        return (
            lambda form: solve_form(form, rules),
            lambda form, lam, factor, cost: noise_response(form, lam, factor, cost, rules.rtol),
        )
    from baselines.mimo.conic import log_det_uplink
    from baselines.mimo.conic import noise_response as twin_response
    from baselines.solving.conic.runner import make_twin

    twin = make_twin(rules, options)
    return (
        lambda form: log_det_uplink.solve_form(form, twin),
        lambda form, lam, factor, cost: twin_response.respond(form, lam, factor, cost, twin),
    )


def _gains(
    form: StandardForm,
    cost: Array,
    best_uplink: UplinkResponse | None,
    best_noise: NoiseResponse | None,
) -> Array:
    """The value, and each side's gain and bound on it."""
    factor, weights = form.start_uplink, form.weights
    assert factor is not None
    assert form.start_prices is not None
    rows, bounds = budget_rows(form)
    prices = join_prices(form, form.start_prices, form.start_limits)
    if not is_definite(form, prices):
        raise InputError("noise must be positive definite on the antennas that have a budget.")
    priced = price(form, prices)
    here = Uplink(priced.channel, weights, factor)
    inner = dual_uplink(priced.channel, weights, cost)
    high, ceiling = here.value, here.bound(inner.budgets)
    if best_uplink is not None:
        # The solver's best value and its tightest tangent can come from different iterations.
        response = best_uplink(inner)
        there, touching = (
            Uplink(priced.channel, weights, square(found))
            for found in (response.point["factor"], response.dual["uplink"])
        )
        high = np.fmax(high, there.value)
        ceiling = np.fmin.reduce([ceiling, *(u.bound(inner.budgets) for u in (there, touching))])

    noises = [prices]
    if best_noise is not None:
        noises.append(best_noise(form, start_multipliers(form), factor, cost) @ rows)
    low, floor = here.value, np.zeros(len(form))
    for noise in noises:
        priced = price(form, noise)
        there = Uplink(priced.channel, weights, factor)
        load = there.downlink_power(priced.probes) @ rows.T / bounds
        low = np.minimum(low, there.value)
        floor = np.maximum(floor, there.value + there.slope - cost * load.max(axis=1))
    return np.array(
        [here.value, high - here.value, ceiling - here.value, here.value - low, here.value - floor]
    )
