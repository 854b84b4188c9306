"""The four functions of the trusted core, for a user's model. There is always one instance.

A point holds `x`, a `radius` within which the exact point lies, and the `lifted` point from which
a repair starts. A candidate holds `x` and may hold `lifted`, the lifted point of a `centre`, and
`mismatch`: for each variable, the share of its given value that does not fit its attributes, such
as an imaginary part of a real one. Once it is screened, it also holds the `mended` point. A
solver's point has `found`, which is zeroed with all the rest if it is not finite.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from baselines.problems.base import Array, Arrays
from baselines.problems.cones import Nonnegative
from baselines.problems.errors import NotApplicableError
from certify._models.conditions import name_of, slacks_of
from certify._models.evaluation.evaluator import Evaluation
from certify._models.mending import Conditions
from certify._models.model import Model
from certify.bounds.programs import bracket as programs
from certify.bounds.programs.cones import inside
from certify.bounds.programs.feasibility import Finding, as_it_stands, judge
from certify.bounds.programs.primal import Feasible, feasible_near
from certify.bounds.programs.slack import Slack
from certify.bounds.rounding import EPS, Enclosure, Violations

NEGLIGIBLE = 1e-11
"""An excess up to this is not reported as one, although it still has to be within the tolerance."""
VETO = 1e-9
"""A point that the cones admit is rejected if it surely breaks the model by more than this. The
noise that the lowering takes out of the data is a thousand times smaller."""


class Box(NamedTuple):
    """A feasible point lies within `radius` of `x`."""

    x: Array
    radius: Array
    lifted: Array

    def as_point(self) -> Arrays:
        return {name: array[None] for name, array in self._asdict().items()}


@np.errstate(all="ignore")
def candidate_from(model: Model, values: Sequence[Array]) -> Arrays:
    """From a value for each variable. An entry that stands in two places gets their mean."""
    x, mismatch = np.zeros(model._graph.size), np.zeros(len(values))
    for number, (layout, value) in enumerate(zip(model.variables, values, strict=True)):
        places, parts = np.ravel([layout.real, layout.imag]), np.ravel([value.real, value.imag])
        counts = np.bincount(np.abs(places))
        sums = np.bincount(np.abs(places), np.sign(places) * parts)
        x[layout.columns] = (sums / np.maximum(counts, 1))[layout.columns + 1]
        lost = np.abs(value - layout.value(x)).max(initial=0)
        mismatch[number] = 0 if lost == 0 else lost / np.abs(value).max()
    is_finite = np.isfinite(mismatch).all()
    return {"x": x[None] * (1 if is_finite else np.nan), "mismatch": np.nan_to_num(mismatch)[None]}


def finding_on(model: Model, candidate: Arrays) -> Finding:
    """What the evaluator says of the candidate's constraints."""
    (x,), centre = candidate["x"], _centre(model, candidate)
    slacks = slacks_of(model._evaluator.at(centre.x, centre.radius)) if centre else {}
    found = judge(Conditions(model._evaluator), x, slacks)
    return found._replace(most=np.inf) if model._evaluator.at(found.mended).in_doubt else found


def screen(model: Model, candidate: Arrays) -> tuple[Arrays, Violations]:
    """The point, and the constraint that it breaks most."""
    (x,), found = candidate["x"], finding_on(model, candidate)
    given = candidate.get("lifted", np.zeros(0))
    point = Box(x, 0 * x, given[0] if given.any() else model._lifted(found.mended)).as_point()
    point |= {"mended": found.mended[None], "centre": candidate.get("centre", 0 * point["lifted"])}
    name = "" if found.constraint is None else name_of(model._graph, found.constraint, found.cone)
    least, most = found.least, found.most
    for layout, share in zip(
        model.variables, np.ravel(candidate.get("mismatch", [])), strict=False
    ):
        if not share <= least:
            name, least, most = f"the attributes of {layout.name}", share, max(most, share)
    ends = np.array([[0 if least <= NEGLIGIBLE else least], [least], [most]], float)
    return point, {name: Enclosure(*ends)}


def _centre(model: Model, candidate: Arrays) -> Box | None:
    """It counts only if it is shown to be feasible itself."""
    (centre,) = candidate.get("centre", np.zeros((1, 0)))
    if not centre.any():
        return None
    return model._once("centre", centre, lambda: admitted(model, feasible_near(model, centre)))


def repair(model: Model, point: Arrays) -> list[Arrays]:
    """The point itself if the evaluator shows it to be feasible, and else some next to it."""
    (x,), (start,) = point.get("mended", point["x"]), point["lifted"]
    centre = _centre(model, point)

    def boxes() -> list[Box | None]:
        if not np.all(point.get("found", True)):
            return [None]
        if is_strictly_feasible(model._evaluator.at(x)):
            return [Box(x, 0 * x, start)]
        found = programs.feasible_points(model, start, centre and centre.lifted)
        return [admitted(model, near) for near in found]

    given = np.concatenate([x, start, centre.lifted if centre else [], point.get("found", [1])])
    nothing = Box(np.nan * x, 0 * x, 0 * start)
    return [(box or nothing).as_point() for box in model._once("repair", given, boxes)]


def is_strictly_feasible(values: Evaluation) -> bool:
    """Whether every condition holds beyond all rounding, which an equality seldom does."""

    def holds(slack: Slack) -> bool:
        cones, value, error, _ = slack
        exact = ((value == 0) & (error == 0)).all(axis=1)
        return bool((exact | inside(cones, value, error)).all())

    return not values.in_doubt and all(map(holds, slacks_of(values).values()))


def fixed_at_zero(model: Model, near: Feasible) -> Array:
    """The unknowns that stand alone in a tight row without a constant, and so are exactly zero."""
    lone = near.tight & (np.diff(model.A.indptr) == 1) & (model.b == 0) & (model._errors.b == 0)
    lone &= (model._sizes < model._errors.A).sum(axis=1) == 0  # nothing was taken for rounding
    return np.isin(np.arange(len(model.c)), model.A.indices[model.A.indptr[:-1][lone]])


def _box_around(model: Model, near: Feasible) -> Box:
    """From a box of the program's to one of the graph's."""
    x, spread, fixed = near.x.copy(), near.spread.copy(), fixed_at_zero(model, near)
    # What may be zero is given as zero, so that it breaks no sign by its own terms.
    faint = np.abs(x) <= spread
    spread[faint], x[faint] = 2 * spread[faint], 0
    x[fixed] = spread[fixed] = 0
    entries, radius = model._entries(x), spread[: model._graph.size]
    if model.geometric:
        radius = entries * (np.expm1(radius) * (1 + 8 * EPS) + 8 * EPS)
    return Box(entries, radius, near.x)


def admitted(model: Model, near: Feasible | None) -> Box | None:
    """The program shows that an exact solution of the equalities lies in the box. Whether that
    meets the model is for the evaluator to say."""
    if near is None:
        return None
    box = _box_around(model, near)
    values = model._evaluator.at(box.x, box.radius)
    slacks = slacks_of(values)
    found = as_it_stands(slacks, box.x)
    # The cones may only relax an inequality, so nothing is forgiven there.
    inequalities = (own for own in slacks.values() if isinstance(own.cones, Nonnegative))
    is_broken = found.least > VETO or any((own.value < -own.error).any() for own in inequalities)
    return None if is_broken or found.most == np.inf or values.in_doubt else box


def require_exact(model: Model, lifted: Array) -> None:
    """Refuse the model if the cones admit this point, and yet it surely breaks the model."""
    if np.isfinite(lifted).all() and (near := feasible_near(model, lifted)) is not None:
        box = _box_around(model, near)
        found = as_it_stands(slacks_of(model._evaluator.at(box.x, box.radius)), box.x)
        if found.least > VETO and found.constraint is not None:
            name = name_of(model._graph, found.constraint, found.cone)
            raise NotApplicableError(
                f"A point that the cones allow breaks {name}, so CVXPY's rules do not show this "
                "model to be convex on the whole of its domain. Add that domain as a constraint."
            )


def objective(model: Model, point: Arrays) -> Enclosure:
    """It covers the mended point too, so that mending can earn nothing."""
    (x,), (radius,) = point["x"], point["radius"]
    own = _value(model, x, radius)
    if "mended" in point and not np.array_equal(point["mended"][0], x):
        mended = _value(model, point["mended"][0], radius)
        if np.isnan(own.value):
            return mended
        return Enclosure(
            np.minimum(own.low, mended.low), own.value, np.maximum(own.high, mended.high)
        )
    return own


def _value(model: Model, x: Array, radius: Array) -> Enclosure:
    if np.isnan(x).any():
        return Enclosure(*np.full((3, 1), np.nan))
    values, node = model._evaluator.at(x, radius), model._graph.objective
    value, error, _ = values[node].each(np.ravel)
    # The millionth more lets a proof confirm these ends, although a ball's radius has only 30 bits.
    widened = np.where(np.isnan(error), np.inf, error) * (1 + 1e-6) + EPS * np.abs(value)
    error = np.where(error == 0, 0, widened)
    low, high = value - error, value + error
    if values.outside:
        return Enclosure(*np.full((3, 1), np.nan))
    if node in values.overflowed:  # then it is only known to be no better
        worst = np.full(1, -np.inf if model.maximise else np.inf)
        return Enclosure(worst, worst, high) if model.maximise else Enclosure(low, worst, worst)
    return Enclosure(low, value, high)


def bound(model: Model, dual: Arrays) -> Array:
    """That of the cone program, which contains the model."""
    given = np.concatenate([dual["multipliers"], dual["objective"]], axis=None)
    return model._once("bound", given, lambda: programs.bound(model, dual))
