"""What a precoding matrix delivers, and whether it is feasible, in ball arithmetic."""

from typing import Any

import numpy as np
from flint import arb

from baselines.problems.base import Array, Arrays
from baselines.problems.beams import Beams
from certify._proofs.balls import adjoint, matrix, real, shrinkage, within
from certify._proofs.dual_noise import row_uses
from certify.bounds.mimo import downlink
from certify.bounds.rounding import EPS, relative_error

_squared = np.frompyfunc(lambda z: z.real**2 + z.imag**2, 1, 1)


def powers(beams: Array) -> Array:
    """The power of each entry."""
    return real(beams.real) ** 2 + real(beams.imag) ** 2


def sinrs(problem: Beams, beams: Array, scale: Any = 1) -> Array:
    """Each user's SINR, with all powers multiplied by `scale`."""
    amplitudes = matrix(problem.channels[0]) * matrix(beams)
    received = _squared(np.array(amplitudes.tolist(), object)) * scale
    others = np.where(np.eye(len(received)), arb(0), received).sum(axis=1)
    return np.diagonal(received) / (real(problem.noise[0]) + others)


def uses(problem: Beams, beams: Array) -> tuple[list[Any], list[Any]]:
    """What the beams use of each budget and limit, and those themselves."""
    each, used, bounds = powers(beams).sum(axis=1), [], []
    if problem.power is not None:
        used, bounds = [each.sum()], [problem.power[0]]
    if problem.antenna_power is not None:
        used, bounds = [*used, *each], [*bounds, *problem.antenna_power[0]]
    if problem._full_limits is not None and problem.limit_bounds is not None:
        exact = matrix(beams)
        used += [(adjoint(exact) * matrix(a) * exact).trace().real for a in problem._full_limits[0]]
        bounds += list(problem.limit_bounds[0])
    in_rows, row_bounds = row_uses(problem, each)
    return used + in_rows, [real(bound) for bound in bounds] + row_bounds


def feasible(problem: Beams, candidate: Arrays, rtol: float) -> bool:
    """Whether the beams meet the budgets, and stay on their own antennas but for rounding."""
    beams = candidate["factor"][0]
    if problem.serving is not None:
        stray, own = powers(beams * ~problem.serving[0].T).sum(axis=0), powers(beams).sum(axis=0)
        if not all(stray <= 2 * EPS * own):
            return False
    deep = problem._full_limits is not None
    rounding = (
        downlink.limit_allowance(beams[None, None, None]) if deep else relative_error(*beams.shape)
    )
    zero = any((bounds == 0).any() for bounds in problem._budgets().values())
    zero_allowance = downlink.budgets(problem).zero_allowance[0] if zero else 0
    return within(*uses(problem, beams), arb(rtol) + 2 * rounding, real(zero_allowance))


def scaled_sinrs(problem: Beams, point: Arrays) -> Array:
    """The SINRs of the beams, kept to their own antennas and scaled alike into the budgets."""
    beams = point["factor"] * problem._allowed()[0].T
    return sinrs(problem, beams, shrinkage(*uses(problem, beams)))
