"""Compare a cone program with its graph, in both directions.

A point of the graph is lifted to one of the program. There, the cost and the rows of every
constraint must be what the evaluator gives, and every cone that defines a function must be just
met. A cone that is too tight then fails to hold, and one that is too loose has room to spare.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple, NoReturn

import numpy as np

from baselines.problems.base import Array
from baselines.problems.cones import Cones, Exponential
from baselines.problems.errors import NotApplicableError
from baselines.problems.programs import Block, ConeProgram
from certify._models.conditions import arrangement, slack_of
from certify._models.evaluation.evaluator import Evaluation, Evaluator
from certify._models.graph import Condition, Relation, dense
from certify._models.lowering.builder import DEFINING
from certify._models.lowering.lifts import lifted
from certify._models.lowering.lower import Lowered, needs_stating
from certify._models.lowering.quadratic import rounding_of_form
from certify.bounds.programs.cones import inside
from certify.bounds.programs.primal import slacks
from certify.bounds.programs.slack import Slack, eased, favoured, scales

_AGREEMENT = 1e-8
"""As a share of a row's terms. The lifts have no bound on their rounding, so this and the next are
wide margins for it, and still far below any slip in a formula."""
_ERRORS = 1e3
"""Times the evaluator's own error, which is large where terms cancel."""


class Mismatch(NotApplicableError):
    """A cone program does not state its graph."""

    def __init__(self, fault: str) -> None:
        super().__init__(fault)
        self.fault = fault

    def __str__(self) -> str:
        return (
            "The translation into cones fails its cross-check, so the model cannot be certified: "
            f"{self.fault}. Please report this as a bug."
        )


class Sample(NamedTuple):
    """A point, as the evaluator and as the program see it."""

    values: Evaluation
    x: Array
    slack: Array
    error: Array
    terms: Array
    cost_terms: float


class Checked(NamedTuple):
    """What a comparison that found no fault has seen."""

    samples: list[Evaluation]
    """The point near the given one comes first."""
    rows: Array
    """Those of the program that some sample tested. The others were outside a domain at each."""


def sample_points(evaluator: Evaluator, x: Array, units: Array, seed: int = 0) -> Iterator[Array]:
    """One near `x`, `x` itself, and one as far from it as its variables are large.

    `units` has a typical size for each entry, should its variable vanish.
    """
    near, far = np.random.default_rng(seed).standard_normal((2, len(x)))
    yield x * (1 + 1e-3 * near)
    yield x
    sizes = np.abs(x)
    for layout in () if evaluator.graph.geometric else evaluator.graph.variables:
        columns = layout.columns
        sizes[columns] = np.maximum(
            sizes[columns].max(initial=0), units[columns] * (x[columns] == 0)
        )
    yield np.where(x < 0, -sizes, sizes) * np.exp(far / 2)


@np.errstate(all="ignore")
def confirm_lowering(
    evaluator: Evaluator, lowered: Lowered, x: Array, units: Array, seed: int = 0
) -> Checked:
    """Refuse the model unless the two agree at `x` and at random points."""
    graph, program = evaluator.graph, lowered.program
    for number, condition in enumerate(graph.conditions):
        may_be_void = condition.relation == Relation.HERMITIAN
        if needs_stating(graph, condition) and not may_be_void and number not in lowered.conditions:
            _refuse(condition.name, "has no cones")
    ends = np.cumsum([0, *(block.height for block in program.blocks)])
    is_defining = np.repeat(np.equal(lowered.conditions, DEFINING), np.diff(ends))
    each = [block.cones(int(first)) for block, first in zip(program.blocks, ends, strict=False)]
    checked = Checked([], np.zeros(len(program.b), bool))
    for point in sample_points(evaluator, x, units, seed):
        sample = _sample(evaluator, lowered, point)
        checked.samples.append(sample.values)
        _confirm_cost(program, sample)
        for cones in program._cones:
            if not cones.linear:
                own = cones.among(is_defining[cones.rows[:, 0]])
                checked.rows[own.rows] |= _confirm_curved(program, own, sample)[:, None]
        for block, cones, number in zip(program.blocks, each, lowered.conditions, strict=True):
            if number != DEFINING:
                seen = _confirm_stated(program, graph.conditions[number], cones, sample)
                checked.rows[cones.rows] |= seen
            elif cones.linear:
                checked.rows[cones.rows] |= _confirm_linear(block, cones, sample)
    return checked


def _refuse(name: str, fault: str) -> NoReturn:
    raise Mismatch(f"{name} {fault}")


def _sample(evaluator: Evaluator, lowered: Lowered, point: Array) -> Sample:
    program, values = lowered.program, evaluator.at(point)
    x = np.zeros(len(program.c))
    x[: len(point)] = np.log(point) if program.geometric else point
    x = lifted(lowered.lifts, x, nearest=False)
    x = np.where(np.abs(x) < 1e100, x, np.nan)  # beyond that, the cones cannot be tested
    matrix, sizes = program._sizes, np.abs(x) + program.geometric
    is_added = np.arange(len(x)) >= len(point)
    for cones in program._cones:
        if isinstance(cones, Exponential):
            exponents, factors, _ = np.nan_to_num(np.abs(program.b) + matrix @ sizes)[cones.rows].T
            pattern = program._transposed != 0
            marks = np.zeros((2, len(program.b)))
            marks[0, cones.rows[:, 0]], marks[1, cones.rows[:, 2]] = (
                factors,
                exponents > 1e6 * factors,
            )
            in_exponent, is_blurred = (pattern @ marks.T).T * is_added
            # A logarithm near 0 is only as accurate as one near 1, times whatever multiplies it.
            sizes += 1e-5 * in_exponent
            # Terms of a million in an exponent leave its power fewer digits than are asked here.
            x[is_blurred > 0] = np.nan
    slack, error = slacks(program, x)
    terms = np.abs(program.b) + matrix @ sizes
    used = program.c != 0
    return Sample(values, x, slack, error, terms, float(np.abs(program.c[used]) @ sizes[used]))


def _confirm_cost(program: ConeProgram, sample: Sample) -> None:
    values, used = sample.values, program.c != 0
    value, error, _ = values[values.graph.objective]
    if program.geometric:
        value, error = np.log(value), error / value
    cost = program.c[used] @ sample.x[used] + program.offset.item()
    distance = abs(cost - (-value if program.maximise else value))
    room = _AGREEMENT * (sample.cost_terms + abs(program.offset.item())) + _ERRORS * error
    room += 2 * (program._errors.c @ np.abs(np.nan_to_num(sample.x)) + program._errors.offset)
    if distance > room and not values.overflowed:
        _refuse("the objective", "has another value there")


def _confirm_stated(
    program: ConeProgram, condition: Condition, cones: Cones, sample: Sample
) -> Array:
    """Where the rows could be compared with the condition's slack."""
    values, graph, rows = sample.values, sample.values.graph, cones.rows
    node = graph.nodes[condition.node]
    # Imaginary parts that are all zero have no rows.
    for is_complex in (False, True):
        wanted = arrangement(condition, node.shape, is_complex).cones
        if wanted.rows.shape == rows.shape:
            break
    same = type(wanted) is type(cones) and wanted.rows.shape == rows.shape
    if not (same and np.array_equal(wanted.exponent, cones.exponent)):
        _refuse(condition.name, "has cones of another kind")
    _, value, error, _ = slack_of(values, condition, is_complex)
    if graph.geometric:
        larger, smaller = (values[side] for side in node.arguments)
        value = np.reshape(np.log(larger.value) - np.log(smaller.value), (-1, 1))
        error = np.reshape(larger.error / larger.value + smaller.error / smaller.value, (-1, 1))
    factor = math.prod(float(values[scale].value) for scale in graph.scales(condition.node))
    distance = np.abs(sample.slack[rows] - factor * value)
    room = _AGREEMENT * sample.terms[rows] + _ERRORS * (abs(factor) * error + sample.error[rows])
    is_empty = program.A.indptr[rows] == program.A.indptr[rows + 1]
    # An equality may be left out, and an infinite bound be any positive number.
    is_void = is_empty & (program.b[rows] > 0 if cones.has_interior else program.b[rows] == 0)
    is_void &= ~np.isfinite(value) | (not cones.has_interior)
    comparable = (
        np.isfinite(distance + room) & (factor > 0) & (condition.node not in values.overflowed)
    )
    if (~is_void & (comparable & (distance > room) | (value == np.inf) & (error == 0))).any():
        _refuse(condition.name, "has another slack there")
    return np.asarray(comparable | is_void | (is_empty & (program.b[rows] == 0)))


def _confirm_curved(program: ConeProgram, cones: Cones, sample: Sample) -> Array:
    """For each cone, whether it could be tested."""
    if not len(cones.rows):
        return np.zeros(0, bool)
    slack = Slack(
        cones, *(array[cones.rows] for array in (sample.slack, sample.error, sample.terms))
    )
    known = (np.abs(slack.value) + slack.terms < 1e100).all(axis=1)
    room, exact = _AGREEMENT * scales(slack), np.zeros(slack.value.shape)
    holds = inside(cones, favoured(slack, eased(cones, slack.value, room)), exact)
    for fault, wrong in (
        ("tight", ~holds),
        ("loose", inside(cones, slack.value, room + slack.error)),
    ):
        if (rows := cones.rows[known & wrong]).size:
            _refuse(program._name_of(rows[0, 0]), f"has a cone that is too {fault}")
    return np.asarray(known)


def _confirm_linear(block: Block, cones: Cones, sample: Sample) -> Array:
    """Where the rows could be tested. In each group along the last axis, one must be zero."""
    if not cones.has_interior:
        _refuse(block.name, "has an equality that the model lacks")
    rows = cones.rows.reshape(block.shape or (1,))
    slack, room = sample.slack[rows], _AGREEMENT * sample.terms[rows] + _ERRORS * sample.error[rows]
    for fault, wrong in (("tight", slack < -room), ("loose", (slack > room).all(axis=-1))):
        if wrong.any():
            _refuse(block.name, f"has a cone that is too {fault}")
    return np.isfinite(slack).reshape(-1, 1)


def require_precise_forms(values: Evaluation, lowered: Lowered, y: Array, tolerance: float) -> None:
    """Refuse a `quad_form` that is so nearly singular that its rounding moves the optimum.

    The eigenvalues that were dropped as rounding are the one error that the bracket does not carry.
    """
    for number, row in lowered.forms:
        vector, matrix = values.graph.nodes[number].arguments
        diagonal = np.abs(np.diagonal(dense(values.graph.nodes[matrix].data)))
        error = rounding_of_form(len(diagonal)) * diagonal @ np.abs(values[vector].value) ** 2
        if abs(y[row]) * error > tolerance / 1000:
            raise NotApplicableError(
                "A quad_form's matrix is so nearly singular that its own rounding could move "
                f"the optimum by {abs(y[row]) * error:.1g}. Write the form as "
                "sum_squares(F @ x), or ask for a wider rtol or atol."
            )
