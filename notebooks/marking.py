"""Mark the exercises of the course. Each function prints its finding, and `certify` decides it.

An answer of None counts as not given. A wrong answer is reported without an exception, so that
the notebook runs on.
"""

import functools
import math
import warnings

import cvxpy as cp
import numpy as np
import trials
from scipy.optimize import minimize_scalar

import certify

ROUNDED = 5e-3
"""The relative tolerance for numbers that may be typed in: three significant digits."""
COMPUTED = 1e-4
"""The relative tolerance for what a model, a formula or an iteration returns."""

_FACTORS = {
    "It seems to be in bits. Use the natural logarithm.": 1 / math.log(2),
    "It seems to use log10. Use the natural logarithm.": 1 / math.log(10),
    "It is half of that. Complex signals have no factor 1/2.": 0.5,
    "It has the wrong sign.": -1,
}
_CONDITIONS = {
    "dual_feasibility": "somewhere, more power would gain more than the multipliers allow",
    "stationarity": "where power is used, its marginal gain does not match the multipliers",
    "complementary_slackness": "a constraint with a positive multiplier is not met with equality",
}


class _UnansweredError(Exception):
    pass


class _WrongError(Exception):
    pass


def _marker(judge):
    """Print what `judge` returns, or what it objects to."""

    @functools.wraps(judge)
    def mark(*args, **kwargs):
        try:
            print("Correct.", judge(*args, **kwargs))
        except _UnansweredError:
            print("Not answered yet.")
        except (_WrongError, certify.InputError) as objection:
            print("Not yet.", objection)

    return mark


@_marker
def value(problem, answer):
    """Mark a number that should be the optimal value."""
    optimum = trials.solution(problem).value
    _compare("Your value", _given(answer), optimum, ROUNDED, reveal=False)
    return f"The optimum is {optimum:.6g}."


@_marker
def formulation(problem, function, **reading):
    """Mark a function from a point to its objective and to whether it is feasible."""
    for where, x in trials.points(problem):
        answer = _given(function(x))
        if not (isinstance(answer, tuple | list) and len(answer) == 2 and np.size(answer[1]) == 1):
            raise _WrongError("Return two things: the objective, and one True or False.")
        truth = _check(problem, x, COMPUTED, hint=None, **reading)
        # The oracle rates a point that has a negative power by its positive part.
        if np.ndim(x) > 1 or x.min() >= 0:
            _compare(f"At {where}, your objective", answer[0], truth.value, COMPUTED)
        if truth.verdict == "infeasible" and answer[1]:
            raise _WrongError(f"You accept {where}, but {truth.reason}.")
        if truth.verdict != "infeasible" and not answer[1]:
            raise _WrongError(f"You reject {where}, but it meets every constraint.")
    return "Your objective and constraints agree with the oracle's at every trial point."


@_marker
def model(problem, program, x, *, same_value=True):
    """Solve a CVXPY program, and mark the expression `x`, or a list of them, as the answer.

    With `same_value`, the program's optimal value must be the problem's too.
    """
    _solve(program)
    found = [_solved(part) for part in x] if isinstance(x, list) else _solved(x)
    certificate = _optimal("Your model's solution", problem, found, COMPUTED)
    if same_value:
        subject = "The solution is right, but your model's value"
        _compare(subject, program.value, certificate.value, COMPUTED)
    return f"Your model's solution is {certificate.reason}."


@_marker
def dual_model(problem, program, **multipliers):
    """Solve the dual as a CVXPY program, and mark its value and the named expressions."""
    _solve(program)
    best = trials.solution(problem)
    _compare("Your dual's optimal value", program.value, best.value, COMPUTED)
    return _kkt(problem, best.x, {name: _solved(part) for name, part in multipliers.items()})


@_marker
def scaled_bound(problem, function):
    """Mark a function from the multipliers of SINR targets to the bound that their best multiple
    gives."""
    best, rng = trials.solution(problem), np.random.default_rng(0)
    own = np.eye(len(best.x), dtype=bool)
    rows = np.where(own, problem.gains / problem.targets[:, None], -problem.gains)
    for spread, scale in ((0, 1.01), (0.1, 3), (0.3, 0.2)):
        y = scale * best.dual["uplink"] * rng.uniform(1 - spread, 1 + spread, best.x.shape)
        truth = y @ problem.noise / (rows.T @ y).max()
        _compare(f"At y = {y.round(3)}, your bound", _given(function(y)), truth, COMPUTED)
    return "It is the bound of the best multiple at every trial."


@_marker
def bound(problem, function):
    """Mark a dual function against the bound that the oracle gets from the same multipliers."""
    best = trials.solution(problem)
    for number, (where, arguments, dual) in enumerate(trials.duals(problem)):
        answer = _number("Your bound", _given(function(*arguments)))
        if number and isinstance(problem, certify.SingleUser):
            answer = _least_over_scale(function, *arguments)
        remark = "It is below the optimum, so it cannot be an upper bound."
        remark = remark if answer < best.lower * (1 - COMPUTED) else ""
        expected = _with_dual_alone(problem, best.x, dual).upper
        _compare(f"At {where}, your bound", answer, expected, COMPUTED, remark=remark)
    return "Your bound agrees with the oracle's at every trial, and is tight at the optimum."


@_marker
def box_bound(problem, function):
    """Mark a function of a box's two corners that should bound the objective over the box."""
    points, values = trials.rated_powers(problem)
    for point, truth in zip(points, values, strict=True):
        subject = f"On the box that holds only {point.round(3)}, your bound"
        _compare(subject, _given(function(point, point)), truth, COMPUTED)
    for first, truth in zip(points, values, strict=True):
        for second in points:
            low, high = np.minimum(first, second), np.maximum(first, second)
            answer = _number("Your bound", function(low, high))
            if answer < truth * (1 - COMPUTED):
                raise _WrongError(
                    f"On the box from {low.round(3)} to {high.round(3)}, your bound is "
                    f"{answer:.5g}, but the point {first.round(3)} in it reaches {truth:.5g}."
                )
    return "Your bound holds on every trial box, and is exact on a box that is a single point."


@_marker
def kkt(problem, x, **multipliers):
    """Mark a point and its multipliers, which go by the names that they have in `Solution.dual`."""
    return _kkt(problem, _given(x), {name: _given(part) for name, part in multipliers.items()})


@_marker
def point(problem, x):
    """Mark a point that should be optimal."""
    certificate = _optimal("Your point", problem, _given(x), ROUNDED)
    _require_kkt(certificate)
    return f"Your point is {certificate.reason}."


@_marker
def iteration(function, *problems, rtol=COMPUTED, local=False):
    """Mark a solver on each problem. With `local`, a point that meets the KKT conditions passes."""
    verdicts = []
    for number, problem in enumerate(problems, 1):
        subject, x = f"On problem {number} of {len(problems)}, your point", function(problem)
        if local:
            certificate = _check(problem, _given(x), rtol)
            _require_feasible(subject, certificate)
            _require_kkt(certificate)
            verdicts.append(str(certificate.verdict))
        else:
            _optimal(subject, problem, _given(x), rtol)
    if local:
        return f"The KKT conditions hold. The oracle's verdicts are: {', '.join(verdicts)}."
    return f"The oracle certifies your answer to each of the {len(problems)} problems."


def _given(answer):
    if answer is None:
        raise _UnansweredError
    return answer


def _number(subject, answer):
    array = np.asarray(answer)
    if array.size != 1 or array.dtype.kind not in "iufc":
        found = f"has shape {array.shape}" if array.size != 1 else f"is {answer!r}"
        raise _WrongError(f"{subject} should be one number, but {found}.")
    number = complex(array.item())
    if not np.isfinite(number) or abs(number.imag) > 1e-9 * abs(number):
        raise _WrongError(f"{subject} should be real and finite, but is {array.item():.5g}.")
    return number.real


def _compare(subject, answer, expected, rtol, *, reveal=True, remark=""):
    answer = _number(subject, answer)
    if math.isclose(answer, expected, rel_tol=rtol):
        return
    for words, factor in _FACTORS.items():
        if math.isclose(answer, factor * expected, rel_tol=rtol):
            remark = words
    side = "high" if answer > expected else "low"
    truth = f"the oracle's is {expected:.6g}" if reveal else f"that is too {side}"
    raise _WrongError(f"{subject} is {answer:.6g}, and {truth}. {remark}".strip())


def _check(problem, x, rtol, **options):
    return certify.check(problem, trials.as_answer(problem, x), rtol, **options)


def _require_feasible(subject, certificate):
    if certificate.verdict == "infeasible":
        raise _WrongError(f"{subject} is infeasible: {certificate.reason}.")


def _optimal(subject, problem, x, rtol):
    certificate = _check(problem, x, rtol)
    if not certificate.ok:
        raise _WrongError(f"{subject} is {certificate.verdict}: {certificate.reason}.")
    return certificate


def _require_kkt(certificate):
    """Residuals are of first order in an error, so they catch what a flat objective forgives."""
    failures = [
        f"{name.replace('_', ' ').capitalize()} fails by {residual:.2g}: {meaning}."
        for name, meaning in _CONDITIONS.items()
        if not (residual := getattr(certificate.kkt, name)) <= 4 * ROUNDED
    ]
    if failures:
        raise _WrongError(" ".join(failures))


def _with_dual_alone(problem, x, multipliers):
    """The certificate that rests on these multipliers and no others.

    Where a dual leaves the verdict open, `check` also tries the one that `x` suggests, which would
    hide a wrong answer. A huge `atol` lets any finite bound settle the verdict.
    """
    dual = trials.as_dual(problem, multipliers)
    certificate = _check(problem, x, ROUNDED, atol=1e50, dual=dual, hint=None)
    _require_feasible("Your point", certificate)
    if not all(np.array_equal(certificate.dual[name], part) for name, part in dual.items()):
        raise _WrongError("Your multipliers give no finite bound. Is one of them zero?")
    return certificate


def _kkt(problem, x, multipliers):
    for name, part in multipliers.items():
        if np.ndim(part) < 2 and not (np.real(part) >= -ROUNDED * np.abs(part).max()).all():
            raise _WrongError(f"No entry of `{name}` may be negative or NaN.")
    certificate = _with_dual_alone(problem, x, multipliers)
    _require_kkt(certificate)
    bracket = f"[{certificate.lower:.6g}, {certificate.upper:.6g}]"
    if not certificate.gap <= 2 * ROUNDED * abs(certificate.value):
        raise _WrongError(f"The point and the multipliers leave the bracket {bracket} open.")
    return f"The KKT conditions hold, and the multipliers give the bracket {bracket}."


def _least_over_scale(function, multipliers):
    """For one user, the oracle scales the multipliers by the best common factor."""
    return minimize_scalar(
        lambda factor: _number("Your bound", function(factor * multipliers)), bounds=(0.2, 5)
    ).fun


def _solve(program):
    if not isinstance(_given(program), cp.Problem):
        raise _WrongError(f"Give the cp.Problem itself, not a {type(program).__name__}.")
    if not program.is_dcp():
        part = "a constraint" if program.objective.is_dcp() else "the objective"
        raise _WrongError(f"CVXPY's rules cannot show that the model is convex: look at {part}.")
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Solution may be inaccurate")  # the oracle decides
            program.solve(cp.SCS, eps=1e-8, max_iters=5000)
    except cp.SolverError:
        raise _WrongError("The solver failed. Is the model bounded, and well scaled?") from None
    if program.status.startswith("unbounded"):
        raise _WrongError("The solver finds your model unbounded. Is a constraint missing?")
    if program.status.startswith("infeasible"):
        raise _WrongError("The solver finds your model infeasible. Is an inequality reversed?")


def _solved(expression):
    found = expression.value if isinstance(expression, cp.Expression) else expression
    if found is None:
        raise _WrongError("Your program does not use the variables that the cell defines.")
    return found
