"""The points and multipliers at which `marking` tries a student's functions.

The lessons write a single-antenna user's covariance as a plain power, and an uplink by its
covariances. `as_answer` and `as_dual` put those into the forms that `certify.check` takes.
"""

import itertools

import numpy as np

import certify

_SEVERAL_USERS = certify.Broadcast | certify.MultipleAccess
_COVARIANCES = certify.SingleUser | _SEVERAL_USERS


def solution(problem):
    """A solution that is far more accurate than any mark needs."""
    return certify.solve(problem, rtol=1e-9)


def as_array(x):
    """A row or a column as a plain vector, and fractions as floating-point numbers."""
    try:
        array = np.asarray(x)
        array = np.real_if_close(array.astype(complex)) if array.dtype == object else array
    except (TypeError, ValueError):
        return x  # The oracle says what is wrong with it.
    return array.ravel() if array.ndim == 2 and 1 in array.shape else array


def as_answer(problem, x):
    """`x`, with a 1x1 covariance for each power of an uplink."""
    x = as_array(x)
    powers = isinstance(problem, _SEVERAL_USERS) and np.ndim(x) == 1
    return np.reshape(x, (-1, 1, 1)) if powers else x


def as_dual(problem, multipliers):
    """The multipliers, with a factor `F` for each uplink covariance `F F'`."""
    dual = {name: np.real_if_close(as_array(part), 1e-9) for name, part in multipliers.items()}
    if "power" in dual and dual["power"].size == 1:
        dual["power"] = dual["power"].reshape(())
    if isinstance(problem, _SEVERAL_USERS):
        values, vectors = np.linalg.eigh(as_answer(problem, dual["uplink"]))
        dual["uplink"] = vectors * np.sqrt(np.maximum(values, 0))[..., None, :]
    return dual


def points(problem):
    """Points on both sides of each constraint, with words that say where they are.

    An optimal covariance is often singular, and rounding then gives it an eigenvalue just below
    zero. Ours are exactly Hermitian and safely positive definite, so a student may test for that.
    """
    best = _squeezed(solution(problem).x)
    if best.ndim == 1:
        yield from _powers(problem, best)
    elif isinstance(problem, _COVARIANCES):
        floor = 1e-6 * np.abs(best).max() * np.eye(best.shape[-1])
        for where, x in _covariances(best):
            yield where, (x + x.conj().mT) / 2 + floor
    else:
        yield from _beams(best)


def model_points(problem):
    """Points within the budgets at which a model is held fixed, with words that say where they are.

    They show the faults that leave the optimum in place. Models of beams get none, because the
    lessons restrict their phases or replace their objective.
    """
    if not isinstance(problem, _COVARIANCES | certify.ParallelChannels):
        return
    best = _squeezed(solution(problem).x)
    deficit = 1e-2 * np.abs(best).max()
    if best.ndim == 1:
        yield "half the optimal point", best / 2
        yield "a point with a negative power", _with_entry(best / 2, best.argmin(), -deficit)
        return
    yield "a point whose antennas are strongly correlated", _correlated(best, phase_step=1)
    values, vectors = np.linalg.eigh(best / 2)
    values[..., 0] = -deficit
    yield "a matrix with a negative eigenvalue", vectors * values[..., None, :] @ vectors.conj().mT


def duals(problem):
    """Words, the arguments of a dual function, and the same as multipliers. The optimum's first."""
    best, rng = solution(problem), np.random.default_rng(0)
    if isinstance(problem, certify.ProductSinr):
        for factor in (1, 0.8, 0.4):
            x = factor * best.x
            dual = {"powers": x, "max_power": _log_slopes(problem, x)}
            yield f"{factor} times the optimal powers", [x], dual
        return
    optimal = dict(best.dual)
    if "uplink" in optimal:
        optimal["uplink"] = _squeezed(optimal["uplink"] @ optimal["uplink"].conj().mT)
    # An uplink's bound chooses the multiplier of its total budget for itself.
    names = ["uplink"] if isinstance(problem, certify.MultipleAccess) else sorted(optimal)
    yield "the optimal dual point", [optimal[name] for name in names], optimal
    # At the extreme sizes, a water-filling uses all of its subchannels or none of them.
    for size in (0.4, 1, 2.5, 0.1, 30):
        dual = dict(optimal)
        for name in names:
            shape = np.shape(dual[name])
            factors = rng.uniform(0.6, 1.4, shape[:1] + (1,) * (len(shape) - 1))
            dual[name] = size * factors * dual[name]
        yield "a dual point away from the optimum", [dual[name] for name in names], dual
    if "uplink" in optimal:
        uplink = optimal["uplink"]
        strongest = np.abs(uplink).reshape(len(uplink), -1).sum(axis=1).argmax()
        dual = optimal | {"uplink": _with_entry(uplink, strongest, 0)}
        yield "a guess that silences the strongest user", [dual[name] for name in names], dual


def water_filling_dual(problem, multipliers):
    """The dual function of parallel channels, or of a single user with budgets for each antenna."""
    if isinstance(problem, certify.ParallelChannels):
        gains, price = problem.gains / multipliers["power"], multipliers["power"] * problem.power
    else:
        lam = multipliers["antenna_power"]
        gains = np.linalg.svdvals(problem.channel / np.sqrt(np.outer(problem.noise, lam))) ** 2
        price = lam @ problem.antenna_power
    used = gains[gains > 1]
    return price + (np.log(used) - 1 + 1 / used).sum()


def boxes(problem):
    """The corners `low` and `high` of boxes of powers, a good feasible point in each, and its rate.

    The boxes are all those whose sides end at a few fractions of the budgets, and the single points
    come first. A bound that is too low often fails only on a box that is wide for one user and
    narrow for the others, which random boxes miss. For beams, the powers are the uplink's.
    """
    beams = isinstance(problem, certify.SumRateBeams)
    budgets = np.full(len(problem.channels), problem.power) if beams else problem.max_power
    fractions = np.array([0, 0.01, 0.03, 0.1, 0.2, 0.3, 0.45, 0.6, 1])
    ends = [0, 2, 5, 8]  # The other fractions give the points inside a box.
    grid = np.stack(np.meshgrid(*np.outer(budgets, fractions), indexing="ij"), axis=-1)
    rates = _uplink_rates(problem, grid) if beams else _link_rates(problem, grid)
    sides = list(itertools.combinations_with_replacement(ends, 2))
    for box in sorted(itertools.product(sides, repeat=len(budgets)), key=_width):
        inside = tuple(slice(first, last + 1) for first, last in box)
        powers, best = grid[inside].reshape(-1, len(budgets)), rates[inside].argmax()
        if np.isfinite(rate := rates[inside].flat[best]):
            yield powers[0], powers[-1], powers[best], rate


def _width(box):
    return sum(last - first for first, last in box)


def _link_rates(problem, powers):
    """The weighted sum rate of an interference network, for powers along the last axis."""
    signal = np.diag(problem.gains) * powers
    unwanted = problem.noise + powers @ problem.gains.T - signal
    return np.log1p(signal / unwanted) @ problem.weights


def _uplink_rates(problem, powers):
    """The uplink's sum rate with MMSE receivers, or minus infinity beyond the budget."""
    H = problem.channels
    received = np.eye(H.shape[1]) + H.conj().T * powers[..., None, :] @ H
    errors = 1 - powers * (H @ np.linalg.inv(received) * H.conj()).sum(axis=-1).real
    return np.where(powers.sum(axis=-1) <= problem.power, -np.log(errors).sum(axis=-1), -np.inf)


def _powers(problem, best):
    noise = np.abs(_noise(best))
    other = 0.8 * best + 0.05 * best.mean() * noise
    yield "a random point", other
    yield from _near(best)
    yield "a point with a power of zero", _with_entry(other, other.argmin(), 0)
    for index in range(len(best)):
        negative = _with_entry(other, index, -1e-2 * other.max())
        yield f"a point with a negative power at index {index}", negative
    budgets = problem.max_power if isinstance(problem, certify.Interference) else []
    for index, budget in enumerate(budgets):
        for factor in (0.97, 1.03):
            where = f"a point where link {index} uses {factor} times its budget"
            yield where, _with_entry(other, index, factor * budget)


def _covariances(best):
    noise = _noise(best)
    yield "a random point", 0.8 * best + 0.01 * np.abs(best).mean() * noise @ noise.conj().mT
    yield from _near(best, covariances=True)
    yield "a point whose antennas are strongly correlated", _correlated(best, phase_step=0)


def _beams(best):
    yield "a random point", 0.8 * best + 0.05 * np.abs(best).mean() * _noise(best)
    yield from _near(best)
    yield "a point with strong beams that interfere", 2 * (best + np.roll(best, 1, axis=1))


def _near(best, *, covariances=False):
    for factor in (0.97, 1.03):
        yield f"{factor} times the optimal point", factor * best
    for index, unit in enumerate(np.eye(best.shape[-1])[:4]):
        scale = 0.9 + 0.2 * unit if covariances else 1.1 - 0.3 * unit
        moved = best * scale * (scale[:, None] if covariances else 1)
        yield f"the optimal point with its balance shifted at index {index}", moved


def _correlated(covariances, phase_step):
    """Covariances of rank one that give each antenna 90% of the power that it has in these."""
    powers = 0.9 * np.abs(np.diagonal(covariances, axis1=-2, axis2=-1))
    beam = np.sqrt(powers) * np.exp(1j * phase_step * np.arange(powers.shape[-1]))
    return beam[..., :, None] * beam[..., None, :].conj()


def _noise(like):
    return np.random.default_rng(0).normal(size=(*like.shape, 2)) @ [1, 1j]


def _with_entry(x, index, entry):
    changed = x.copy()
    changed[index] = entry
    return changed


def _log_slopes(problem, x, step=1e-5):
    """The gradient of the objective's logarithm, by central differences."""
    up, down = (
        np.log([certify.check(problem, near, hint=None).value for near in x + np.diag(shift * x)])
        for shift in (step, -step)
    )
    return (up - down) / (2 * step * x)


def _squeezed(x):
    return x[:, 0, 0].real if x.shape[1:] == (1, 1) else x
