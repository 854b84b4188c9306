"""Assertions that pass only on what the trusted core has shown. Inconclusive fails."""

import math
from typing import Any

import numpy as np

from baselines.problems.base import BUDGETS, Array, Problem, count
from baselines.solving.stopping import StopRules
from certify._families import Given, admitted, any_family_of
from certify._families.base import flat_array
from certify._operations.arguments import stop_rules
from certify._operations.check import check, judge
from certify._operations.search import search
from certify._operations.solve import Request, solve_quietly
from certify._reports.mistakes import diagnose
from certify._results.certificate import Certificate
from certify._results.display import instance_name, unit_of
from certify.bounds.evidence import Evidence
from certify.bounds.verdict import Verdict
from certify.testing._share import Share

__tracebackhide__ = True  # pytest then shows the caller's line


def assert_optimal(
    problem: Given, x: Any = None, rtol: float = 1e-6, atol: float = 0.0, **options: Any
) -> Certificate:
    """Fail unless every instance of `x` is certified optimal. An inconclusive verdict fails too.

    Args:
        problem: The problem that `x` is meant to solve, a batch of them, or a CVXPY model.
        x: The answer, as for `certify.check`.
        rtol, atol: `x` is optimal if `gap <= atol + rtol * |optimum|`. `atol` is in the unit of the
            objective (nats for a rate).
        **options: The other arguments of `certify.check`, such as `precoders=True`.

    Returns:
        The `Certificate`, if the assertion passes.

    Raises:
        AssertionError: With the reason, the bounds on the optimum, any likely mistake, and the call
            that reproduces the failure.

    Examples:
        >>> import certify
        >>> problem = certify.ParallelChannels([1, 0.25], power=5)
        >>> certificate = certify.testing.assert_optimal(problem, [4, 1])
        >>> certify.testing.assert_optimal(problem, [2.5, 2.5])
        Traceback (most recent call last):
        AssertionError: x is not certified optimal for ParallelChannels(2 subchannels).
          suboptimal: a feasible point is better by 0.0943 nats ...
    """
    certificate = check(problem, x, rtol, atol, **options)
    if not certificate.ok:
        worst = certificate._worst()
        failed = certificate._verdict != Verdict.OPTIMAL
        reason = f"{certificate._verdict[worst]}: {certificate._explain(worst)}"
        raise AssertionError(
            _message("x is not certified optimal", certificate, x, options, failed, worst, reason)
        )
    return certificate


def assert_feasible(problem: Given, x: Any = None, rtol: float = 1e-6, **options: Any) -> None:
    """Fail unless every instance of `x` meets all constraints.

    Args:
        problem: The problem whose constraints apply, a batch of them, or a CVXPY model.
        x: The answer, as for `certify.check`.
        rtol: The relative amount by which a constraint may be exceeded.
        **options: How to read `x`, as for `certify.check`, such as `precoders=True`.

    Raises:
        AssertionError: With the constraint that is broken most, and by how much.

    Examples:
        >>> import certify
        >>> problem = certify.ParallelChannels([1, 0.25], power=5)
        >>> certify.testing.assert_feasible(problem, [2.5, 2.5])
        >>> certify.testing.assert_feasible(problem, [4, 2])
        Traceback (most recent call last):
        AssertionError: x is not feasible for ParallelChannels(2 subchannels).
          infeasible: power is violated by 20% ...
    """
    certificate = check(problem, x, rtol, hint=any_family_of(problem).feasibility_hint, **options)
    failed = ~certificate._evidence.shown_feasible(rtol)
    if failed.any():
        certificate = check(problem, x, rtol, time_limit=5, **options)  # for the message
        worst, reason = _least_feasible(certificate, failed)
        raise AssertionError(
            _message("x is not feasible", certificate, x, options, failed, worst, reason)
        )


def assert_near_optimal(
    problem: Given,
    x: Any = None,
    share: Any = None,
    rtol: float = 1e-6,
    *,
    linear: bool = False,
    **options: Any,
) -> Certificate:
    """Fail unless `x` is feasible and is shown to reach a given fraction of the optimum.

    This is the test for a heuristic.

    Args:
        problem: The problem that `x` is meant to solve, a batch of them, or a CVXPY model.
        x: The answer, as for `certify.check`.
        share: The fraction, above 0 and at most 1. Where a smaller size is better, as for a least
            power, the optimum has to be at least this fraction of the value of `x`.
        rtol: The relative amount by which a constraint may be exceeded.
        linear: Whether to rate the answer to a `Broadcast` as linear precoding, without dirty-paper
            coding.
        **options: The other arguments of `certify.check`, such as `time_limit`.

    Returns:
        The `Certificate`, if the assertion passes. A costly search stops as soon as the fraction is
        proved, so its verdict may be inconclusive.

    Raises:
        AssertionError: With the fraction that `x` does reach, or the constraint that it breaks.

    Examples:
        Equal powers earn log(91/16) nats, which is 94.9% of the optimum log(25/4).

        >>> import certify
        >>> problem = certify.ParallelChannels([1, 0.25], power=5)
        >>> certificate = certify.testing.assert_near_optimal(problem, [2.5, 2.5], share=0.9)
        >>> round(certificate.value / certificate.upper, 3)
        0.949
    """
    claim = Share(share, rtol, linear)
    hint = options.pop("hint", "auto")
    alone = check(problem, x, rtol, hint=None, **options)
    rules = stop_rules(rtol, alone.atol, time_limit=options.get("time_limit"))
    certificate = judge(alone.problem, alone._evidence, rules, hint, options.get("progress"), claim)
    evidence = certificate._evidence
    failed, infeasible = ~claim.holds(evidence), ~evidence.shown_feasible(rtol)
    if failed.any():
        worst = int(np.argmin(np.where(failed, claim.reached(evidence).most, np.inf)))
        reason = claim.shortfall(evidence, worst)
        if infeasible.any():
            worst, reason = _least_feasible(certificate, infeasible)
        headline = f"x is not shown to reach {share:g} of the optimum"
        raise AssertionError(_message(headline, certificate, x, options, failed, worst, reason))
    return certificate


def assert_optimal_value(problem: Given, value: Any, rtol: float = 1e-6, atol: float = 0.0) -> None:
    """Fail unless a number is shown to be the optimum, within tolerance.

    Use this for a solver that returns a capacity without the point that achieves it.

    Args:
        problem: The problem, a batch of them, or a CVXPY model.
        value: Your optimum, of the batch's shape, in the unit of the objective (nats for a rate).
        rtol, atol: `value` must be within `atol + rtol * |optimum|` of the optimum.

    Raises:
        AssertionError: With the bounds on the optimum and any likely mistake, such as the unit.

    Examples:
        >>> import certify, math
        >>> problem = certify.ParallelChannels([1, 0.25], power=5)
        >>> certify.testing.assert_optimal_value(problem, math.log(25 / 4))
        >>> certify.testing.assert_optimal_value(problem, math.log2(25 / 4))
        Traceback (most recent call last):
        AssertionError: The value is not certified ...
          likely mistake: the value is in bits, not nats ...
    """
    rules = stop_rules(rtol, atol)
    known = _near(admitted(problem, {}).problem, value, rules)
    problem, lower, upper = known.problem, known._lower, known._upper
    claimed = flat_array(problem, "value", value, (), real=True)
    tolerance = atol + rtol * np.maximum(np.maximum(lower, -upper), 0)
    with np.errstate(all="ignore"):
        distance = np.maximum(upper - claimed, claimed - lower)
        failed = ~(distance <= tolerance)
        worst = int(
            np.argmax(np.where(failed, np.nan_to_num(distance / tolerance, nan=np.inf), -1))
        )
    if not failed.any():
        return
    lines = [
        _headline("The value is not certified", problem, failed, worst),
        f"  claimed {claimed[worst]:.12g}, tolerance {tolerance[worst]:.2g}",
        _bracket(known, worst),
    ]
    factors = {
        "is in bits, not nats": 1 / math.log(2),
        "has the factor 1/2 of real signalling": 0.5,
    }
    factors |= {
        "is in bits, and has the factor 1/2 of real signalling": 0.5 / math.log(2),
        "uses log10": 1 / math.log(10),
    }
    for mistake, factor in factors.items() if problem._in_bits() else ():
        if math.isclose(claimed[worst], factor * lower[worst], rel_tol=max(rtol, 1e-4)):
            lines.append(f"  likely mistake: the value {mistake}")
    index = instance_name(worst, problem.batch_shape) if problem.batch_shape else ""
    raise AssertionError(
        "\n".join([*lines, f"  reproduce: certify.solve(problem{index}, rtol={rtol:g})"])
    )


def _near(problem: Problem, value: Any, rules: StopRules) -> Certificate:
    """A bracket that is as narrow as it takes to judge this value."""
    rtol, atol, family = rules.rtol, rules.atol, any_family_of(problem)
    claimed = flat_array(problem, "value", value, (), real=True)
    auto, signed = family.helper(problem, "auto"), claimed if problem._maximise else -claimed

    def question(evidence: Evidence) -> Array:
        """A value that lies beyond the bracket by more than the tolerance is refuted."""
        lower, upper = evidence.lower, evidence.upper
        with np.errstate(all="ignore"):
            beyond = np.maximum(lower - signed, signed - upper)
            refuted = beyond > atol + rtol * np.maximum(np.abs(lower), np.abs(upper))
            room = np.maximum(signed - lower, 0) / np.abs(lower) / 2
        return np.where(refuted | ~np.isfinite(signed), np.inf, np.nan_to_num(room))

    request = Request(max(rtol, 1e-3), atol, family.quick_search)
    first = solve_quietly(problem, "auto", request, {}).certificate
    search(auto, first._evidence, np.arange(count(problem)), rules, question)
    return type(first)(problem, family, first._evidence, rtol, atol)


def _least_feasible(certificate: Certificate, failed: Array) -> tuple[int, str]:
    worst = int(np.argmax(np.where(failed, certificate._evidence.excess, -1)))
    return worst, f"{certificate._verdict[worst]}: {certificate._explain(worst)}"


def _headline(text: str, problem: Problem, failed: Array, worst: int) -> str:
    if not problem.batch_shape:
        return f"{text} for {problem!r}."
    where = instance_name(worst, problem.batch_shape)
    return (
        f"{text} in {failed.sum():,} of {len(failed):,} instances of {problem!r}. The worst is "
        f"{where}."
    )


def _bracket(certificate: Certificate, i: int) -> str:
    lower, upper = certificate._lower[i], certificate._upper[i]
    return f"  the optimum is in [{lower:.12g}, {upper:.12g}]{unit_of(certificate.problem)}"


def _how_to_pass(certificate: Certificate) -> list[str]:
    """Remedies for the whole batch, if no answer breaks a constraint by more than a little."""
    evidence = certificate._evidence
    over = ~evidence.shown_feasible(certificate.rtol)
    excess = evidence.excess[over].max(initial=0)
    if not certificate.rtol < excess <= 1e-3 or evidence.unattainable[over].any():
        return []
    rtol = 10.0 ** math.ceil(math.log10(1.01 * excess))
    line = f"  to pass as feasible: no excess is above {excess:.2g}, so give rtol={rtol:g}"
    broken = {name.partition("[")[0] for name in evidence.constraint[over]}
    if broken <= set(BUDGETS) and not certificate.problem._targets:
        line += f", or multiply x by {1 - rtol:.12g} to bring it within its budgets"
    return [line]


def _message(
    headline: str,
    certificate: Certificate,
    x: Any,
    options: dict[str, Any],
    failed: Array,
    worst: int,
    reason: str,
) -> str:
    problem = certificate.problem
    index = instance_name(worst, problem.batch_shape) if problem.batch_shape else ""
    family = any_family_of(problem)
    batched = getattr(x, "ndim", 0) > len(family.x_shape(problem))
    answer = f", x{index}" if batched else ", x" * (x is not None)
    if index and isinstance(x, list | tuple):
        answer = f", [part{index} for part in x]"
    extra = "".join(f", {name}=..." for name in options if name in family.reading_options)
    return "\n".join(
        [
            _headline(headline, problem, failed, worst),
            f"  {reason}",
            f"  its value is {certificate._value[worst]:.12g}",
            _bracket(certificate, worst),
            *(f"  likely mistake: {text}" for text in diagnose(certificate, worst, x)),
            *_how_to_pass(certificate),
            f"  reproduce: certify.check(problem{index}{answer}, rtol={certificate.rtol:g}, "
            f"atol={certificate.atol:g}{extra})",
        ]
    )
