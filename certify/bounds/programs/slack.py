"""By how much a constraint is broken, as a share of its own terms, and so without units.

The *excess* is the least `t` for which moving every entry of the slack by `t` times its terms, each
to its advantage, brings it into its cone. "When a point is feasible" in docs/model-checks.md has
the rules.
"""

from collections.abc import Callable
from functools import singledispatch
from typing import NamedTuple

import numpy as np

from baselines.problems.base import Array
from baselines.problems.cones import Cones, Exponential, Nonnegative, Power, Semidefinite
from certify.bounds.programs.cones import inside
from certify.bounds.rounding import EPS

LINEAR_FORGIVENESS = 1e-13
"""The rounding of an answer that was summed from some hundred terms, as a share of them."""
_LEAST, _MOST, _HALVINGS = -80.0, 80.0, 18
"""`t` is searched between these powers of two, to four digits."""


class Slack(NamedTuple):
    """What has to lie in some cones of one kind. The arrays have the shape (cones, size)."""

    cones: Cones
    value: Array
    error: Array
    terms: Array
    """The sizes of the terms that each entry is the sum of."""


class Excess(NamedTuple):
    """For each cone, an interval around its excess."""

    least: Array
    most: Array


def forgiven_share(cones: Cones) -> float:
    """The share of its terms by which a constraint may be broken and still count as met.

    A curved one must also clear the allowance of `inside`, which grows to `8 EPS` for each row.
    """
    return LINEAR_FORGIVENESS if cones.linear else max(1e-11, 16 * cones.size * EPS)


def scales(slack: Slack) -> Array:
    """Its terms, raised to the least size that the tests can handle, so that zero is inside."""
    return np.maximum(slack.terms, 1e-280 if slack.cones.linear else 1e-100)


@singledispatch
def eased(cones: Cones, point: Array, amounts: Array) -> Array:
    """The point, with each entry moved to its advantage by up to these amounts."""
    return np.sign(point) * np.maximum(np.abs(point) - amounts, 0)


@eased.register
def _eased_nonnegative(cones: Nonnegative, point: Array, amounts: Array) -> Array:
    return point + amounts


@eased.register
def _eased_power(cones: Power, point: Array, amounts: Array) -> Array:
    shrunk = np.sign(point) * np.maximum(np.abs(point) - amounts, 0)
    return np.where(cones.signed, point + amounts, shrunk)


@eased.register
def _eased_exponential(cones: Exponential, point: Array, amounts: Array) -> Array:
    """`y` must rise to leave zero. `x` falls by what that can cost `y log(z / y)`."""
    x, y, z = amounts.T
    logarithm = np.log(np.maximum(point[:, 2], 0) + z) - np.log(np.maximum(point[:, 1], 0) + y)
    cost = np.where(y > 0, y * (1 + np.abs(logarithm)), 0)
    return point + np.stack([-x - cost, y, z], axis=1)


@eased.register
def _eased_semidefinite(cones: Semidefinite, point: Array, amounts: Array) -> Array:
    """Only a larger diagonal is sure to be an advantage."""
    return point + amounts * cones.signed


def favoured(slack: Slack, point: Array) -> Array:
    """A point that is in the cone if any point within the slack's error of this one is."""
    cones, error = slack.cones, slack.error
    if isinstance(cones, Exponential):  # `y` may have to rise by twice its error, so pay twice
        of_y = error * np.array([0, 1, 0])
        return eased(cones, eased(cones, point, error) - of_y, of_y)
    if not isinstance(cones, Semidefinite):
        return eased(cones, point, error)
    # If no error is above a share of the root of its two diagonal terms, then `order` times that
    # share of the diagonal outweighs them all. Otherwise the diagonal alone can still be negative.
    diagonal = scales(slack) * cones.signed
    roots = np.sqrt(diagonal[:, cones.signed])
    shares = (cones.matrices(error) / roots[:, None] / roots[:, :, None]).max(axis=(1, 2))[:, None]
    alone = (point + error) * cones.signed
    return np.where(shares < 1e-3, point + cones.order * shares * diagonal, alone)


def _disfavoured(slack: Slack) -> Slack:
    """The same box, or the one corner of it that is in a power cone only if all of it is. Easing
    can then take away the error of a `z` whose terms cancel."""
    cones, value, error, _ = slack
    if not isinstance(cones, Power):
        return slack
    reach = error * (1 + 2 * EPS) + EPS * np.abs(value)
    corner = np.where(cones.signed | (value < 0), value - reach, value + reach)
    return slack._replace(value=corner, error=np.zeros(error.shape))


def least_step(cones: Cones, moved: Callable[[Array], Array], error: Array) -> Array:
    """For each cone, a `t` with which the box `moved(t) +- error` is inside, and hardly too large.

    `moved` takes a column of steps. It bisects on `log t`.
    """
    low, high = np.full(len(error), _LEAST), np.full(len(error), _MOST)
    for _ in range(_HALVINGS * bool(len(error))):
        middle = (low + high) / 2
        enough = inside(cones, moved(2 ** middle[:, None]), error)
        low, high = np.where(enough, low, middle), np.where(enough, middle, high)
    return np.where(high < _MOST, 2**high, np.inf)


def forgiven(slack: Slack) -> Array:
    """Its value, eased by what is put down to rounding."""
    return eased(slack.cones, slack.value, forgiven_share(slack.cones) * scales(slack))


def excess(slack: Slack, centre: Slack | None = None) -> Excess:
    """By the constraint's own terms, or as a share of the way to a feasible `centre` if that is
    more. So a centre shows what large, cancelling terms hide, and excuses nothing."""
    known = np.isfinite(slack.value + slack.error + slack.terms).all(axis=1)
    own = _linear(slack, centre) if slack.cones.linear else _curved(slack, centre, known)
    least, most = np.where(known, own.least, 0), np.where(known, own.most, np.inf)
    if isinstance(slack.cones, Nonnegative):  # an infinite bound
        exact = np.where(slack.error == 0, slack.value, np.nan)[:, 0]
        least, most = np.where(exact == -np.inf, np.inf, least), np.where(exact == np.inf, 0, most)
    return Excess(least, most)


def has_room(centre: Slack) -> Array:
    """The cones in which a centre's slack is more than rounding. Only those give a measure."""
    doubt = 1e3 * (centre.error + forgiven_share(centre.cones) * centre.terms)
    return inside(centre.cones, centre.value, doubt if centre.cones.linear else centre.error)


def _linear(slack: Slack, centre: Slack | None) -> Excess:
    missing = (-slack.value if slack.cones.has_interior else np.abs(slack.value))[:, 0]
    scale, error = scales(slack)[:, 0], slack.error[:, 0]
    missing = missing - forgiven_share(slack.cones) * scale
    if centre is not None:
        scale = np.where(has_room(centre), np.minimum(scale, centre.value[:, 0]), scale)
    return Excess(np.maximum(missing - error, 0) / scale, np.maximum(missing + error, 0) / scale)


def _curved(slack: Slack, centre: Slack | None, known: Array) -> Excess:
    terms, ends = scales(slack), []
    roomy = np.zeros(len(terms), bool) if centre is None else has_room(centre)

    def steps(point: Array, error: Array, chosen: Array, towards: Array | None) -> Array:
        """By the terms, or along a direction."""
        cones, start, result = slack.cones.among(chosen), point[chosen], np.zeros(len(point))
        if towards is None:
            own = terms[chosen]
            result[chosen] = least_step(
                cones, lambda t: eased(cones, start, t * own), error[chosen]
            )
        else:
            result[chosen] = least_step(cones, lambda t: start + t * towards[chosen], error[chosen])
        return result

    broken = known
    worst, exact = _disfavoured(slack), np.zeros(terms.shape)
    for own, error in ((forgiven(worst), worst.error), (favoured(slack, forgiven(slack)), exact)):
        broken = broken & ~inside(slack.cones, own, error)
        end = steps(own, error, broken, None)
        if centre is not None:
            end = np.maximum(end, steps(own, error, broken & roomy, centre.value))
        ends.append(end)
    most, least = ends
    # The bisection overshoots by under a thousandth. Beyond the range of `inside`, it says nothing.
    return Excess(np.where(terms.max(axis=1) < 1e110, 0.999 * np.minimum(least, most), 0), most)
