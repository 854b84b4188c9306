"""The proven bracket on a user's model: its points are judged on the graph, in balls.

The bound is that of the cone program. Its numbers are taken as exact there, so the result is
widened to the core's own, which allows for their rounding.
"""

import numpy as np
from flint import arb

from baselines.problems.base import Array, Arrays
from baselines.problems.cones import Power, Zero
from certify._models import bracket
from certify._models.conditions import arrangement, slack_of
from certify._models.evaluation.evaluator import Evaluation
from certify._models.graph import Condition
from certify._models.model import Model
from certify._proofs import programs
from certify._proofs.balls import UNATTAINABLE, UNKNOWN, real
from certify._proofs.graphs import Balls, each, imag_part, real_part
from certify.bounds.programs.primal import feasible_near
from certify.bounds.programs.slack import eased, forgiven_share, scales


def _meets(balls: Balls, values: Evaluation, condition: Condition, share: float | None) -> bool:
    """Whether the condition holds once it is eased by this share of its terms, or with None, as it
    stands. The terms are the evaluator's, since they define the tolerance."""
    slack, node = slack_of(values, condition), balls[condition.node]
    order = arrangement(condition, node.shape, values[condition.node].value.dtype.kind == "c")
    cones, entries = order.cones, order.entries(real_part(node), imag_part(node))
    if share is not None:
        amounts = (share + 2 * forgiven_share(cones)) * scales(slack)
        shrunk = each(lambda z, amount: (abs(z) - float(amount)).max(arb(0)), entries, amounts)
        moved = entries + real(np.nan_to_num(eased(cones, slack.value, amounts) - slack.value))
        entries = np.where(~cones.signed & isinstance(cones, Zero | Power), shrunk, moved)
    is_idle = ((slack.value == np.inf) & (slack.error == 0)).all(axis=1) & cones.has_interior
    return all(
        idle or programs.in_cone(cones, own, exponent, False)
        for own, exponent, idle in zip(entries, cones.exponent, is_idle, strict=True)
    )


def _meets_all(model: Model, x: Array, share: float | None) -> bool:
    balls, values = Balls(model._graph, real(x)), model._evaluator.at(x)
    conditions = model._graph.conditions
    return balls.is_defined and all(_meets(balls, values, own, share) for own in conditions)


def _objective(model: Model, x: Array) -> arb:
    balls = Balls(model._graph, x)
    return balls[model._graph.objective].item() if balls.is_defined else UNKNOWN


def feasible(model: Model, candidate: Arrays, rtol: float) -> bool:
    """Whether the point, as the core mends it, meets every condition within `rtol` of its terms."""
    with np.errstate(all="ignore"):
        found, fits = bracket.finding_on(model, candidate), candidate.get("mismatch", np.zeros(1))
        return (
            found.most <= rtol
            and bool((fits <= rtol).all())
            and _meets_all(model, found.mended, rtol)
        )


def objective(model: Model, point: Arrays) -> arb:
    """At the point as it stands, and as it is mended."""
    own, mended = point["x"], point.get("mended", point["x"])
    value = _objective(model, real(mended))
    if np.array_equal(own, mended) or model._evaluator.at(own).outside:
        return value
    return value.union(_objective(model, real(own)))


def attained(model: Model, point: Arrays) -> arb:
    """At the point if it is proven to be feasible. Otherwise over a box in which the program is
    proven to have a feasible point, and which the evaluator admits."""
    if _meets_all(model, point["x"], None):
        return _objective(model, real(point["x"]))
    near = feasible_near(model, point["lifted"])
    if near is None or (exact := programs.solution_in_cones(model, near)) is None:
        return UNKNOWN
    if (box := bracket.admitted(model, near)) is None:
        return UNKNOWN
    entries = exact[: model._graph.size]
    entries = each(arb.exp, entries) if model.geometric else entries
    whole = each(lambda ball, x, radius: ball.union(arb(x, radius)), entries, box.x, box.radius)
    whole = np.where(
        bracket.fixed_at_zero(model, near)[: len(box.x)], arb(int(model.geometric)), whole
    )
    return _objective(model, whole)


def bound(model: Model, dual: Arrays) -> arb:
    """The looser of the proof's and the core's."""
    proof, (own,) = programs.bound(model, dual), bracket.bound(model, dual)
    if proof is UNATTAINABLE:
        return proof if own == (-np.inf if model.maximise else np.inf) else UNKNOWN
    return (proof.max if model.maximise else proof.min)(arb(own)) if np.isfinite(own) else UNKNOWN
