"""Good powers without a proof: the incumbents of the branch and bound.

Powers have the shape (links, points).
"""

import warnings

import numpy as np
from scipy.optimize import LinearConstraint, minimize

from baselines.power_control.box_search import PowerBounder
from baselines.power_control.iterative import box_relaxation
from baselines.power_control.link_stack import LinkStack
from baselines.power_control.standard_form import Links
from baselines.problems.base import Array
from baselines.solving.linalg import solve_each
from baselines.solving.stopping import StopRules

# Arrays of this many entries stay in the processor's cache.
_BATCH_ENTRIES = 2**14
# A tree earns one start of the random search with this many boxes.
_BOXES_A_START = 64


class Explorer(PowerBounder):
    """The fast `Bounder`. It begins with greedy points, and looks harder as a tree grows."""

    def __init__(self, links: LinkStack, rules: StopRules) -> None:
        size, rows = links.size, len(links.rows)
        batch = 8 * _BATCH_ENTRIES // (size * (size + rows)) if rows else _BATCH_ENTRIES // size
        super().__init__(links, greedy(links), box_relaxation.relax, min(max(batch, 2), 4096))
        # With rows, most of the time goes into the relaxations, which the core does not repeat.
        self.replay_share = 0.2 if rows else 0.8
        self.free_boxes = min(64 if rows else 512, self.batch)
        self._explored, self._rules = np.zeros(len(self.value), int), rules

    def explore(self, trees: Array, boxes: Array) -> None:
        """Search from random points and from changes to the best, each time a tree doubles."""
        explored, most = self._explored[trees], 4 * self.batch
        starts = np.minimum((boxes - explored) // _BOXES_A_START, most)
        due = starts >= np.minimum(np.maximum(explored // _BOXES_A_START, 32), most)
        if due.any():
            self._explored[trees[due]], rng = boxes[due], np.random.default_rng(boxes[due].sum())
            owners = trees[due].repeat(starts[due])
            points = _scatter(self.best[:, owners], rng)
            self.offer(owners, _respond(self.links.at(owners), points, rng))
            self.polish(trees[due])

    def polish(self, trees: Array) -> None:
        """Move the best points of these trees to local maxima."""
        self.offer(trees, ascend(self.links.at(trees), self.best[:, trees], self._rules))


def ascend(links: LinkStack, powers: Array, rules: StopRules) -> Array:
    """Local maxima near feasible powers. Under rows, as many as time allows."""
    if not len(links.rows):
        return _ascend_in_box(links, powers)
    powers = powers.copy()
    for column in range(powers.shape[1] if links.size <= 100 else 0):
        powers[:, column] = _ascend_within_rows(links[column], powers[:, column])
        if rules.seconds_left <= 0:
            break
    return powers


def _scatter(best: Array, rng: np.random.Generator) -> Array:
    """Copies of points in which some or all powers are off, or random over 30 dB."""
    shape, count = best.shape, best.shape[1]
    fresh = 10 ** rng.uniform(-3, 0, shape) * (rng.random(shape) < rng.uniform(0.1, 1, count))
    return np.where(rng.random(shape) < rng.choice([0.15, 0.3, 1], count), fresh, best)


def _respond(links: LinkStack, points: Array, rng: np.random.Generator) -> Array:
    """Apply the optimality condition to a random 40% of the powers at a time: all would cycle."""
    floors = 1 / links.signal
    for due in rng.random((40, links.size, 1)) < 0.4:
        heard = 1 + links.interference(points)
        response = links.weights / links.harm(points, heard) - heard * floors
        points = np.where(due, np.fmin(np.fmax(response, 0), 1), points)
    return points


def greedy(links: LinkStack) -> Array:
    """For each network, switch links on and off greedily, from each single link and from all."""
    size, networks = links.signal.shape
    strongest = np.argsort(-links.weights * np.log1p(links.signal), axis=0)[:20]
    alone = strongest[:, None] == np.arange(size)[:, None]
    points = np.concatenate([np.ones((1, size, networks)), alone])  # (starts, links, networks)
    flips = np.eye(size + 1, size, -1)[:, None, :, None]
    for _ in range(min(size, 30) if size <= 256 else 0):
        rivals = np.abs(points - flips)
        chosen = links.value(links.within_rows(rivals)).argmax(axis=0)
        if not chosen.any():
            break
        points = np.take_along_axis(rivals, chosen[None, :, None], axis=0)[0]
    points = links.within_rows(points)
    return np.take_along_axis(points, links.value(points).argmax(axis=0)[None, None], axis=0)[0]


def _ascend_in_box(links: LinkStack, powers: Array) -> Array:
    """Local maxima in the unit box, by Newton's method with Marquardt's damping."""
    powers, values, eye = powers.copy(), links.value(powers), np.eye(links.size)
    due, damping = np.arange(len(values)), np.full(len(values), 1e-3)
    for _ in range(np.clip(2**30 // links.size**3, 3, 100)):
        at = powers[:, due]
        heard = 1 + links.interference(at)
        total = heard + links.signal * at
        gradient = links.weights * links.signal / total - links.harm(at, heard)
        free = np.where(gradient > 0, at < 1, (at > 0) & (gradient < 0))
        if not free.any():
            break

        # The objective is a difference of two concave sums of logarithms.
        root = np.sqrt(links.weights)[:, None] * free
        whole = ((links.cross + eye[..., None] * links.signal) * root / total[:, None]).T
        others = (links.cross * root / heard[:, None]).T
        scale = np.sqrt((whole**2).sum(axis=2, keepdims=True)) + 1e-150
        whole, others = whole / scale, others / scale
        matrix = whole @ whole.mT - others @ others.mT + damping[:, None, None] * eye
        step = (solve_each(matrix, (gradient * free).T[..., None] / scale) / scale)[..., 0].T
        trial = np.clip(np.nan_to_num(at + step), 0, 1)
        reached = links.value(trial)
        better = reached > values[due]
        powers[:, due[better]], values[due[better]] = trial[:, better], reached[better]
        promise = np.abs(gradient * (trial - at)).sum(axis=0)
        going = (promise > 1e-15 * np.abs(values[due])) | ((gradient * step).sum(axis=0) < 0)
        if not len(going := np.flatnonzero(going)):
            break
        damping = np.where(better, damping / 10, damping * 10)[going]
        due, links = due[going], links.at(going)
    return powers


def _ascend_within_rows(links: Links, powers: Array) -> Array:
    """A local maximum of one network, near feasible powers."""
    gradient, scale = links.gradient(powers), abs(links.value(powers)) or 1.0
    if not np.where(gradient > 0, powers < 1, (powers > 0) & (gradient < 0)).any():
        return powers
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # SLSQP reports stepping out of the box
        found = minimize(
            lambda p: (-links.value(p) / scale, -links.gradient(p) / scale),
            powers,
            jac=True,
            bounds=[(0, 1)] * len(links),
            method="SLSQP",
            constraints=LinearConstraint(links.rows, ub=1),
            options={"ftol": 1e-14, "maxiter": 50},
        )
    return links.feasible(found.x)
