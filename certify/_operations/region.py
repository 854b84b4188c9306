"""The rate region of two users, between an inner and an outer polygon."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from baselines.problems.base import Array
from baselines.problems.beams import SumRateBeams
from baselines.problems.errors import InputError, NotApplicableError
from baselines.problems.interference import Interference
from baselines.problems.multi_user import Broadcast, MultiUser
from baselines.problems.validation import whole_number
from certify._operations.arguments import stop_rules
from certify._operations.link_region import staircases
from certify._operations.parallel import Progress
from certify._operations.solve import NotCertifiedWarning, Request, solve_quietly
from certify._results.display import Result, Table
from certify._results.rates import RatesSolution
from certify._results.solution import Solution

# A tie in the weights, broken by this much either way, gives the two ends of the time-sharing face.
_TIE = 1e-9
Weighted = MultiUser | SumRateBeams


@dataclass(frozen=True, repr=False)
class Region(Result):
    """The rate region of two users between two polygons, as `region` returns it.

    The polygons are arrays of rate pairs in nats, of shape (corners, 2), in order along the
    boundary from the first user's axis to the second's.

    Attributes:
        problem: The instance.
        users: The numbers of the two users.
        inner: A polygon whose rate pairs are all achievable.
        outer: A polygon that contains the region.
        gap: The relative distance between them. `outer` lies within `inner` scaled by `1 + gap`.
        rtol: The gap that was asked for.
        weights: The pairs of weights that were solved for, of shape (points, 2). Interfering links
            need none.
        bounds: For each pair of weights, an upper bound on the weighted sum rate, in nats.
        zero_forcing: The polygon that zero forcing achieves while it protects all users, or None
            where it does not apply.
        dirty_paper: For `SumRateBeams`, the polygon that dirty-paper coding achieves on the same
            channels; otherwise None.

    Examples:
        Alone, the users of this uplink reach `log 2` and `log 4` nats.

        >>> import certify
        >>> result = certify.region(certify.MultipleAccess([[[1]], [[1]]], user_power=[1, 3]))
        >>> result.ok, result.outer.max(axis=0).round(3).tolist()
        (True, [0.693, 1.386])
    """

    problem: Weighted | Interference
    users: tuple[int, int]
    inner: Array
    outer: Array
    gap: float
    rtol: float
    weights: Array
    bounds: Array
    zero_forcing: Array | None
    dirty_paper: Array | None = None

    @property
    def ok(self) -> bool:
        """Whether the polygons are within `rtol` of each other."""
        return self.gap <= self.rtol

    def __bool__(self) -> bool:
        return self.ok

    def _table(self) -> Table:
        def reach(polygon: Array) -> str:
            first, second = polygon.max(axis=0)
            return f"alone {first:.6g} and {second:.6g}, sum {polygon.sum(axis=1).max():.6g} nats"

        verdict = "certified" if self.ok else "not certified"
        rows = [
            ("gap", f"{self.gap:.2g} (tolerance {self.rtol:g}): {verdict}"),
            (f"inner, {len(self.inner)} corners", reach(self.inner)),
            (f"outer, {len(self.outer)} corners", reach(self.outer)),
        ]
        if self.zero_forcing is not None:
            rows.append(("zero forcing", reach(self.zero_forcing)))
        if self.dirty_paper is not None:
            rows.append(("dirty paper", reach(self.dirty_paper)))
        return Table(
            f"Region of users {self.users[0]} and {self.users[1]} in {self.problem!r}", rows
        )

    def _fields(self) -> dict[str, Any]:
        fields = {name: value for name, value in vars(self).items() if name != "problem"}
        return fields | {"unit": "nats", "ok": self.ok}

    def _records(self) -> list[dict[str, Any]]:
        polygons = {n: getattr(self, n) for n in ("inner", "outer", "zero_forcing", "dirty_paper")}
        return [
            {"polygon": name, "first_rate": first, "second_rate": second}
            for name, corners in polygons.items()
            for first, second in (() if corners is None else corners)
        ]


def region(
    problem: Weighted | Interference,
    users: Sequence[int] = (0, 1),
    rtol: float = 1e-3,
    *,
    max_points: int = 500,
    zero_forcing: bool = True,
    progress: Progress | None = None,
) -> Region:
    """Enclose the rate pairs that two users can have while the others get nothing.

    Each weighted sum rate that is solved gives an achievable corner, and a half-plane that contains
    the region. The next weights are the normal of the inner edge that is farthest from the outer
    polygon. The problem's own weights play no part. Interfering links do not share time, so their
    region need not be convex, and its polygons are staircases.

    Args:
        problem: One `Broadcast`, `MultipleAccess`, `SumRateBeams` or `Interference` instance. For
            `SumRateBeams`, the region is that of linear precoding with time sharing.
        users: The two users, counting from 0.
        rtol: Refine until the outer polygon lies within the inner one scaled by `1 + rtol`.
        max_points: The most weighted problems to solve. For links, 100 steps count as one.
        zero_forcing: Whether to trace zero forcing too, for a downlink.
        progress: Called with the number of problems solved and an estimate of their total.

    Returns:
        A `Region`, with an `inner` and an `outer` polygon of rate pairs in nats.

    Examples:
        The region of this uplink is a pentagon, with a sum rate of `log(1 + 1 + 3)` nats.

        >>> import certify
        >>> result = certify.region(certify.MultipleAccess([[[1]], [[1]]], user_power=[1, 3]))
        >>> round(float(result.inner.sum(axis=1).max()), 3)
        1.609
    """
    pair = _pair(problem, users)
    stop_rules(rtol, 0)
    max_points = whole_number("max_points", max_points, least=4)
    if isinstance(problem, Interference):
        inner, outer, distance = staircases(problem, pair, rtol, 100 * max_points)
        result = Region(
            problem, pair, inner, outer, distance, rtol, np.empty((0, 2)), np.empty(0), None
        )
        return _warned(result, len(result.inner) // 2)
    request = Request(rtol=max(min(rtol / 100, 1e-6), 1e-12))
    trace = _Trace(problem, pair, request)
    while (gap := trace.refine(rtol, max_points)) is None:
        if progress is not None:
            progress(
                len(trace.weights),
                max(len(trace.weights) + 1, int(rtol**-0.5) if rtol else max_points),
            )
    baseline = dirty_paper = None
    coded = problem._dirty_paper() if isinstance(problem, SumRateBeams) else problem
    if coded is not problem:
        dirty_paper = _Trace(coded, pair, request).finish(rtol, max_points)
    if zero_forcing and isinstance(coded, Broadcast):
        baseline = _zero_forcing(coded, pair, request, rtol, max_points)
    weights, bounds = np.array(trace.weights), np.array(trace.bounds)
    result = Region(
        problem,
        pair,
        trace.inner(),
        trace.outer(),
        gap,
        rtol,
        weights,
        bounds,
        baseline,
        dirty_paper,
    )
    return _warned(result, len(weights))


def _warned(result: Region, points: int) -> Region:
    if not result.ok:
        message = f"The polygons are still {result.gap:.2g} apart after {points} points."
        warnings.warn(message, NotCertifiedWarning, stacklevel=3)
    return result


def _pair(problem: Weighted | Interference, users: Sequence[int]) -> tuple[int, int]:
    if not isinstance(problem, Weighted | Interference):
        raise InputError(
            "A region needs a Broadcast or a MultipleAccess, SumRateBeams or Interference; got "
            f"{type(problem).__name__}."
        )
    if problem.batch_shape:
        raise InputError(
            f"A region needs one instance; got a batch of shape {problem.batch_shape}."
        )
    chosen = [whole_number("users", user, least=0) for user in np.ravel(users).tolist()]
    count = problem.weights.shape[-1]
    if len(chosen) != 2 or chosen[0] == chosen[1] or max(chosen) >= count:
        raise InputError(f"users must be two different users from 0 to {count - 1}; got {users!r}.")
    return chosen[0], chosen[1]


class _Trace:
    """The corners and the half-planes found so far."""

    def __init__(self, problem: Weighted, pair: tuple[int, int], request: Request) -> None:
        self.problem, self.pair, self.request = problem, list(pair), request
        self.weights: list[Array] = []
        self.bounds: list[float] = []
        self.corners: list[Array] = []
        self.solutions: list[Solution] = []
        for weights in ([1, 0], [0, 1], [1, 1 + _TIE], [1 + _TIE, 1]):
            self.add(np.array(weights, float))

    def weighted(self, weights: Array) -> Weighted:
        full = np.zeros(len(self.problem.weights))
        full[self.pair] = weights
        return self.problem._with_arrays({"weights": full})

    def solve(self, weights: Array) -> tuple[Solution, float]:
        """A solution at these weights, started from the nearest earlier one, and its bound."""
        options = {}
        if len(self.solutions) > 2 and isinstance(self.problem, MultiUser):
            nearest = 2 + int(np.argmax(np.array(self.weights[2:]) @ weights))
            options["start"] = self.solutions[nearest]
        solution = solve_quietly(self.weighted(weights), "auto", self.request, options)
        return solution, solution.certificate.upper

    def add(self, weights: Array) -> None:
        weights = weights / np.linalg.norm(weights)
        solution, bound = self.solve(weights)
        self.weights.append(weights)
        self.bounds.append(bound)
        self.solutions.append(solution)
        assert isinstance(solution, RatesSolution)
        self.corners.append(solution.certificate._rates().low[0, self.pair])

    def refine(self, rtol: float, max_points: int) -> float | None:
        """Add one point and return None, or return the gap if no more is called for."""
        inner, outer = self.inner(), self.outer()
        edges = np.diff(inner, axis=0)
        normals = np.vstack([np.column_stack([edges[:, 1], -edges[:, 0]]), np.eye(2)])
        normals = normals[normals.any(axis=1)]
        normals /= np.hypot(*normals.T)[:, None]
        reached, allowed = ((normals @ polygon.T).max(axis=1) for polygon in (inner, outer))
        with np.errstate(divide="ignore", invalid="ignore"):
            gaps = np.where(allowed > 0, allowed / reached - 1, 0)
        worst = normals[gaps.argmax()]
        tried = any(np.allclose(worst, weights, rtol=1e-12, atol=0) for weights in self.weights)
        if gaps.max() <= rtol or tried or len(self.weights) >= max_points:
            return float(gaps.max())
        self.add(worst)
        return None

    def finish(self, rtol: float, max_points: int) -> Array:
        """The inner polygon, once no more points are called for."""
        while self.refine(rtol, max_points) is None:
            pass
        return self.inner()

    def inner(self) -> Array:
        """The upper right of the corners' convex hull, closed down to both axes."""
        corners = np.array(self.corners)
        first, second = corners.max(axis=0)
        points = np.unique(np.vstack([corners, [0, second]]), axis=0)
        hull: list[Array] = [np.array([first, 0.0])]
        for point in points[np.lexsort((points[:, 1], -points[:, 0]))]:
            if point[1] < hull[-1][1] or (point == hull[-1]).all():
                continue
            while len(hull) > 1 and _cross(hull[-1] - hull[-2], point - hull[-2]) <= 0:
                hull.pop()
            hull.append(point)
        return np.array(hull)

    def outer(self) -> Array:
        """The box of the single-user bounds, cut by every half-plane."""
        first, second = self.bounds[:2]
        polygon = np.array([[0, 0], [first, 0], [first, second], [0, second]])
        for weights, bound in zip(self.weights[2:], self.bounds[2:], strict=True):
            polygon = _cut(polygon, polygon @ weights - bound * (1 + 1e-14))
        return polygon[1:]


def _cross(a: Array, b: Array) -> float:
    a, b = a / np.hypot(*a), b / np.hypot(*b)
    return float(a[0] * b[1] - a[1] * b[0])


def _cut(polygon: Array, heights: Array) -> Array:
    """The part of a convex polygon where an affine function, given at its corners, is not
    positive."""
    kept = []
    for here, there, a, b in zip(
        polygon, np.roll(polygon, -1, 0), heights, np.roll(heights, -1), strict=True
    ):
        if a <= 0:
            kept.append(here)
        if min(a, b) < 0 < max(a, b):
            kept.append(here + (there - here) * (a / (a - b)))
    return np.array(kept)


class _ZeroForcingTrace(_Trace):
    """The same refinement, with each achieved value standing in for a bound."""

    def solve(self, weights: Array) -> tuple[Solution, float]:
        options = {"null_idle": True}
        solution = solve_quietly(
            self.weighted(weights), "zero-forcing", self.request, options, ({}, {})
        )
        return solution, solution.value


def _zero_forcing(
    problem: Broadcast, pair: tuple[int, int], request: Request, rtol: float, max_points: int
) -> Array | None:
    try:
        trace = _ZeroForcingTrace(problem, pair, request)
    except NotApplicableError:
        return None
    return trace.finish(rtol, max_points)
