"""Compare the graph with CVXPY's own values of the model's expressions, atom by atom."""

from collections.abc import Sequence

import numpy as np

from baselines.problems.base import Array
from baselines.problems.errors import NotApplicableError
from certify._models.conditions import slack_of
from certify._models.evaluation.evaluator import Evaluation
from certify._models.graph import dense
from certify._models.reading.numeric import function_name, numeric
from certify._models.reading.read import Reading, Step
from certify._models.reading.writer import Ref
from certify.bounds.programs.slack import excess

_AGREEMENT = 1e-8
"""As a share of the value and its terms. CVXPY's own rounding is far below, and has no bound."""
_UNDERFLOW = 1e-150
"""CVXPY squares its entries, so smaller values have no digits."""
_SAME_FOR_CONJUGATE = ("abs", "norm", "norm1", "norm_inf", "quad_over_lin")


@np.errstate(all="ignore")
def confirm_reading(reading: Reading, samples: Sequence[Evaluation]) -> None:
    """Refuse the model unless each atom agrees at the first sample that is in its domain."""
    unconfirmed = [step for step in reading.steps if step.result is not None]
    for values in samples:
        broken = {
            own.function
            for own in reading.graph.conditions
            if own.function is not None and excess(slack_of(values, own)).most.any()
        }
        unconfirmed = [
            step
            for step in unconfirmed
            if not broken.isdisjoint(step.nodes) or not _is_confirmed(step, values)
        ]
        if not unconfirmed:
            break
    _require_conjugates(reading, samples)


def _value(values: Evaluation, own: Ref) -> Array:
    if not isinstance(own, int):
        return own
    value = values[own].value
    return value if value.imag.any() else value.real


def _is_confirmed(step: Step, values: Evaluation) -> bool:
    """False where there is nothing to compare."""
    if not isinstance(step.result, int):  # as in `x ** 0`
        return True
    if values.is_switched_off(step.result):
        return False
    ours = values[step.result]
    if step.result in values.overflowed or not np.isfinite(ours.value + ours.error).all():
        return False
    try:
        theirs = dense(numeric(step.source, [_value(values, own) for own in step.arguments]))
    except np.linalg.LinAlgError:
        return False
    room = _AGREEMENT * (np.abs(ours.value) + np.abs(ours.terms)) + 1e3 * np.abs(ours.error)
    distance = np.abs(theirs - ours.value)
    if not np.isfinite(distance).all():
        return False
    if (distance > room + _UNDERFLOW).any():
        raise NotApplicableError(
            f"CVXPY's value of {step.name} is not the one that was read here, so the model cannot "
            "be certified."
        )
    return True


def _require_conjugates(reading: Reading, samples: Sequence[Evaluation]) -> None:
    """CVXPY takes a constant whose real parts are below 1e-5 for imaginary, and a product of two
    such for real. Its `.H` then only transposes, and on a vector leaves no trace at all.

    So such a product is refused wherever a conjugate that may be missing would matter.
    """
    doubts: dict[int, int] = {}
    """For each expression by its `id`, the number of such products within it."""
    for step in reading.steps:
        source, name = step.source, function_name(step.source)
        inherited = sum(doubts.get(id(part), 0) for part in source.args)
        if isinstance(step.result, int) and _is_misjudged(step, step.result, samples):
            may_be_conjugated = len(source.shape) < 2 or name == "transpose"
            doubts[id(source)] = max(inherited, may_be_conjugated)
        elif inherited and name != "real" and not (inherited == 1 and name in _SAME_FOR_CONJUGATE):
            raise NotApplicableError(
                f"CVXPY takes an argument of {step.name} for real although it is complex, because "
                "a constant's real parts are below 1e-5. Its .H would then leave the conjugate "
                "out, so the model cannot be certified. Give such constants a larger unit."
            )


def _is_misjudged(step: Step, node: int, samples: Sequence[Evaluation]) -> bool:
    if samples[0][node].value.dtype.kind != "c" or step.source.is_complex():
        return False
    own = (values[node] for values in samples)
    return any((np.abs(x.value.imag) > 1e3 * np.abs(x.error.imag)).any() for x in own)
