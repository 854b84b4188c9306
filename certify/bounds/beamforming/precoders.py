"""What a precoding matrix delivers, and whether it is feasible.

A point is `{"factor": X}`, with the precoding matrix of shape (instances, tx, users).
"""

import numpy as np

from baselines.problems.base import Arrays
from baselines.problems.beams import Beams
from certify.bounds.mimo import downlink
from certify.bounds.mimo.budgets import row_powers
from certify.bounds.rounding import (
    EPS,
    FAINT,
    Enclosure,
    Violations,
    relative_error,
    rounded_down,
    rounded_up,
)
from certify.bounds.sinr import Reception


def as_link(point: Arrays) -> Arrays:
    """The point as one link with a stream for each user, which loads the budgets alike."""
    return {"factor": point["factor"][:, None, None]}


def own(problem: Beams, point: Arrays) -> Arrays:
    """The beams on the antennas that may carry them."""
    return {"factor": point["factor"] * problem._allowed().mT}


def reception(problem: Beams, point: Arrays) -> Reception:
    """Enclose what each user gets."""
    beams, (users, tx) = point["factor"], problem.channels.shape[1:]
    amplitude = np.abs(problem.channels @ beams)  # of each beam at each user
    error = relative_error(tx) * (np.abs(problem.channels) @ np.abs(beams))
    least, reached = amplitude - error, (problem.channels != 0) @ (beams != 0)
    ends = np.array([least * (least > FAINT), amplitude, amplitude + error + FAINT * reached]) ** 2
    low, value, high = problem.noise + (ends * (1 - np.eye(users))).sum(axis=3)
    interference = Enclosure(
        rounded_down(low, relative_error(users)), value, rounded_up(high, relative_error(users))
    )
    return Reception(Enclosure(*np.diagonal(ends, 0, 2, 3)), interference)


def screen(problem: Beams, candidate: Arrays) -> tuple[Arrays, Violations]:
    """Its violations. An antenna that does not serve a user may carry only a rounding error."""
    beams, (_, violations) = candidate["factor"], downlink.screen(problem, as_link(candidate))
    if problem.serving is not None:
        stray = row_powers(beams.mT * ~problem.serving)
        violations["serving"] = np.where(stray > EPS * row_powers(beams.mT), np.inf, 0)
    return candidate, violations


def repair(problem: Beams, point: Arrays) -> list[Arrays]:
    """The beams on their own antennas, scaled down into the budgets."""
    link = as_link(own(problem, point))
    return [{"factor": shrunk["factor"][:, 0, 0]} for shrunk in downlink.repair(problem, link)]
