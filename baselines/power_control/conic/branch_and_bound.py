"""The global twin of power control: branch and bound, with CVXPY solving each box's relaxation."""

from typing import Any

import cvxpy as cp
import numpy as np

from baselines.power_control import partitions
from baselines.power_control.box_search import PowerBounder, Relaxation
from baselines.power_control.link_stack import LinkStack
from baselines.power_control.standard_form import Links, Network
from baselines.problems.base import Array
from baselines.problems.errors import TooLargeError
from baselines.problems.interference import Interference
from baselines.solving.batch_search import Found, search_batch
from baselines.solving.conic.model import Answer, Model
from baselines.solving.conic.runner import Outcome, Twin
from baselines.solving.results import Proposal, gather
from baselines.solving.stopping import StopRules
from baselines.solving.tree_search import Forest

MOST_POWERS = 6


def solve(problem: Interference, rules: StopRules, **options: Any) -> Proposal:
    """It starts from zero power and has no local search: every point comes from a relaxation."""
    twin, size = Twin(rules, **options), problem.gains.shape[-1] * (problem.tones or 1)
    if size > MOST_POWERS and not twin.allow_large:
        raise TooLargeError(
            f"This CVXPY twin solves a program for each of some {3**size:.0e} boxes, so it takes "
            f"{MOST_POWERS} powers at most; this problem has {size}. Use method 'auto', or pass "
            "allow_large=True (--allow-large) to try anyway."
        )

    def start(instance: Array) -> _Search:
        return _Search(
            Network.of(problem[instance]), rules, Twin(rules.inner(rules.rtol), **options)
        )

    def guess(instance: Array) -> Found:
        return partitions.unsearched(Network.of(problem[instance]))

    each = list(np.arange(len(problem.gains))[:, None])
    return gather(len(each), search_batch(each, start, guess, rules, head_start=200))


class _Search(Forest):
    """The tree of a batch of one network, whose program is compiled once."""

    def __init__(self, batch: Network, rules: StopRules, twin: Twin) -> None:
        links = batch[0].joint()
        self._batch, self._relaxer = batch, _Relaxer(links, twin)
        silence = np.zeros((len(links), 1))
        super().__init__(PowerBounder(LinkStack.of(links), silence, self._relaxer, 16), rules)

    def finish(self, instances: Array) -> Found:
        found = partitions.found(self._batch, self.bounder.best.T, self.uproot(instances))
        seconds = np.array([self._relaxer.outcome.solver_seconds])
        return found._replace(notes={"solver_seconds": seconds})


class _Relaxer:
    """One parametrised program over the unit box, with each logarithm's argument near 1."""

    def __init__(self, links: Links, twin: Twin) -> None:
        self.links, self.twin, self.outcome = links, twin, Outcome(Answer({}, {}))
        size, count = len(links), max(len(links.rows), 1)
        self.base, self.cost = cp.Parameter(size), cp.Parameter(size)
        self.received, self.rows = cp.Parameter((size, size)), cp.Parameter((count, size))
        self.scale = links.weights.max() or 1.0
        u = cp.Variable(size, nonneg=True)
        rate = links.weights / self.scale @ cp.log(self.base + self.received @ u)
        within = self.rows @ u <= 1
        program = cp.Problem(cp.Maximize(rate - self.cost @ u), [u <= 1, within])
        self.model = Model(program, lambda: Answer({"u": u.value}, {"rows": within.dual_value}))

    def __call__(self, boxes: Relaxation) -> tuple[Array, Array]:
        links, steps, multipliers = self.links, boxes.guess.copy(), np.zeros(boxes.room.shape)
        for box, (base, received, cost, width, room) in enumerate(
            zip(
                boxes.base.T,
                boxes.received(),
                boxes.cost.T,
                boxes.width.T,
                np.maximum(boxes.room.T, 1e-13),
                strict=True,
            )
        ):
            if not width.any() or self.twin.rules.seconds_left <= 0:
                continue
            middle = (
                base + received.sum(axis=1) / 2 if self.twin.precondition else np.ones(len(base))
            )
            self.base.value, self.received.value = base / middle, received / middle[:, None]
            self.cost.value = cost * width / self.scale
            self.rows.value = (
                links.rows * width / room[:, None] if len(room) else np.zeros(self.rows.shape)
            )
            if answer := self.twin.run(self.model, self.outcome):
                steps[:, box] = answer.point["u"] * width
                multipliers[:, box] = (
                    np.maximum(answer.dual["rows"][: len(room)], 0) * self.scale / room
                )
        return steps, multipliers
