"""Run solvers on a cone program until the trusted core's bracket is narrow enough."""

import functools
import itertools
from dataclasses import dataclass, field

import numpy as np

from baselines.problems.base import Array, Arrays
from baselines.problems.cones import Zero
from baselines.programs.attempts import Attempts
from baselines.programs.faces import idle_rows, without
from baselines.programs.solvers import Answer
from baselines.programs.units import Units
from certify._families.programs.polish import (
    onto_by_least_squares,
    polished_multipliers,
    polished_point,
)
from certify._models import bracket
from certify._models.model import Model
from certify.bounds.evidence import Core, Evidence, best_repair
from certify.bounds.programs.primal import feasible_near, improves_for_ever, rows_of

CORE = Core.of(bracket)


def as_point(model: Model, lifted: Array) -> Arrays:
    """A solver's point, as the core repairs it."""
    with np.errstate(over="ignore"):
        x = model._entries(lifted)
    return bracket.Box(x, np.zeros(len(x)), lifted).as_point() | {"found": np.ones(1)}


@dataclass
class Search:
    """The bracket so far, on a flat program."""

    program: Model
    units: Units
    attempts: Attempts
    margin: float = 1.0
    """How many times narrower than the tolerance the bracket should be."""
    evidence: Evidence = field(init=False)
    last: Answer | None = None
    """The solve that gave the best point or, while there is none, the first that claimed one."""
    proposed: Array | None = None
    """The lifted point whose repair is the best."""
    unbounded: bool = False
    """Whether a feasible point and a ray along which the cost falls were both shown."""

    def __post_init__(self) -> None:
        blank = as_point(self.program, np.nan * self.program.c)
        self.evidence = Evidence.of_nothing(CORE, self.program, blank)
        self.evidence.dual = {"multipliers": 0 * self.program.b[None], "objective": np.ones(1)}
        if not self.program.c.any():  # then that bounds the optimum
            self.evidence.offer_dual(self.evidence.dual)

    def _offer_point(self, x: Array) -> bool:
        """Whether a feasible point was shown next to it."""
        point, before = as_point(self.program, x), self.evidence.lower[0]
        self.evidence.offer_point(point)
        self.proposed = x if self.evidence.lower[0] > before else self.proposed
        return self.proposed is x or bool(
            best_repair(CORE, self.program, point)[1].low[0] > -np.inf
        )

    @property
    def has_point(self) -> bool:
        return bool(self.evidence.lower[0] > -np.inf)

    def width(self) -> float:
        """Of the bracket, in tolerances."""
        (lower,), (upper,), rules = self.evidence.lower, self.evidence.upper, self.attempts.rules
        allowed = rules.atol + rules.rtol * max(lower, -upper, 0)
        with np.errstate(all="ignore"):
            return 0.0 if upper <= lower else float((upper - lower) / np.float64(allowed))

    @np.errstate(all="ignore")
    def run(self) -> "Search":
        """Until the bracket is closed, there is a proof that it cannot be, or time is up."""
        tried_rays, rules = False, self.attempts.rules
        answers = self.attempts.optima(self.program, self.units)
        for count, answer in enumerate(itertools.islice(answers, 1 if rules.max_iter else None)):
            if self.last is None or (
                "optimal" in answer.status and "optimal" not in self.last.status
            ):
                self.last = answer
            if "unbounded" in answer.status:
                self._follow(answer.x)
            elif "infeasible" not in answer.status:
                self._take(answer)
            if not (self.has_point or tried_rays) and (count or "infeasible" in answer.status):
                tried_rays = self._refute(answer)
            # A bracket within the tolerance is worth only one more solve.
            closed = self.width() * (self.margin if count < 1 else 1) <= 1
            if closed or self.unbounded or rules.seconds_left <= 0:
                break
        return self

    def cause(self) -> str:
        """Why the bracket may be open, if the reason is known."""
        if self.unbounded:
            return (
                "the model is unbounded: its objective improves for ever along a feasible ray. "
                "Look for a missing constraint, or a wrong sign in the objective"
            )
        if self.attempts.rules.seconds_left <= 0 or self.attempts.rules.max_iter:
            return "the limit on time or iterations ended the search before the bracket closed"
        return ""

    def _take(self, answer: Answer) -> None:
        program, before = self.program, self.evidence.lower[0]
        if not self._offer_point(x := answer.x):
            self._offer_point(x := polished_point(program, x, answer.slack, answer.multipliers))
        if not self.has_point:  # a cone may hold nothing but zero
            self._offer_point(answer.rounded)
        if not self.has_point and program.geometric:  # an idle entry may have left the doubles
            is_entry = np.arange(len(x)) < program._graph.size
            self._offer_point(np.where(is_entry, np.clip(x, -300, 300), x))
        if not self.has_point:
            bracket.require_exact(program, x)
        self.last = answer if self.evidence.lower[0] > before else self.last
        if program.c.any() and np.isfinite(y := answer.multipliers).all():
            y = y * ~idle_rows(program, program.c)
            if not self._offer_polished(y, 1):  # perhaps more of them must be zero
                self._offer_polished(y * ~answer.inactive, 1)

    def _offer_polished(self, y: Array, objective: int) -> bool:
        """Whether the multipliers could be polished. A dual that cannot help is not evaluated."""
        polished = polished_multipliers(self.program, y, not objective)
        if polished is None:
            return False
        (known,), (used,) = (self.evidence.dual[name] for name in ("multipliers", "objective"))
        open_end = not (used and np.isfinite(self.evidence.upper[0]) and known.any())
        if (
            (self.program.b @ (polished - known) < 0 or open_end)
            if objective
            else self.program.b @ polished < 0
        ):
            self._offer_dual(polished, objective)
        return True

    def _offer_dual(self, y: Array, objective: int) -> None:
        self.evidence.offer_dual(
            {"multipliers": y[None], "objective": np.array([float(objective)])}
        )

    def _refute(self, answer: Answer) -> bool:
        """Look for a proof that no point is feasible."""
        own = [answer.multipliers * ~idle_rows(self.program, 0 * self.program.c)]
        for y in itertools.chain(
            own * ("infeasible" in answer.status), self.attempts.rays(self.program)
        ):
            if np.isfinite(y).all() and self.program.b @ y < 0:
                self._offer_polished(y, 0)
            if self.evidence.unattainable[0] or self.attempts.rules.seconds_left <= 0:
                break
        return True

    def _follow(self, ray: Array) -> None:
        """Look for a feasible point, and check that the solver's ray never leaves the cones."""
        self._offer_point(self._central_point())
        self.unbounded = self.has_point and improves_for_ever(self.program, ray)

    @np.errstate(all="ignore")
    def rough_point(self) -> Array | None:
        """A solver's point, if equalities that agree only up to rounding keep it from being shown.

        Where the cones have no interior instead, a rounding error can buy much of the objective.
        """
        program, equal = self.program, rows_of(self.program, Zero)
        if self.last is None or "optimal" not in self.last.status:
            return None
        if feasible_near(without(program, ~equal)[0], self.last.x) is not None:
            return None
        return onto_by_least_squares(program, self.last.x, np.flatnonzero(equal))

    @functools.cached_property
    def centre(self) -> Array:
        """A lifted point deep inside the constraints, or else the nearest thing to one."""
        return self._central_point()

    @np.errstate(all="ignore")
    def _central_point(self) -> Array:
        program, best = self.program, self.evidence.best["lifted"][0]
        bounded = self.has_point and np.isfinite(self.evidence.upper[0])
        rough = self.last.x if self.last is not None and "optimal" in self.last.status else best
        if not self.evidence.unattainable[0] and self.attempts.rules.seconds_left > 0:
            for answer in self.attempts.centres(
                program, self.units, program.c @ best if bounded else None
            ):
                if np.isfinite(answer.x).all() and feasible_near(program, answer.x) is not None:
                    return answer.x
        return np.nan_to_num(rough) * (not self.has_point)
