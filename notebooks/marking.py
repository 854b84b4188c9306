"""Mark the exercises of the course. Each function prints its finding, and `certify` decides it.

An answer of None counts as not given. A wrong answer is reported without an exception, so that
the notebook runs on.
"""

import contextlib
import copy
import functools
import math
import warnings

import cvxpy as cp
import numpy as np
import trials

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
        answer = _call(function, x)
        answer = answer.tolist() if isinstance(answer, np.ndarray) else answer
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

    With `same_value`, the program's objective must be the problem's too. It may be negated and
    optimised in the other direction, and the least power may be found as the least norm.
    """
    _solve(program)
    found = _solved(x)
    certificate = _optimal("Your model's solution", problem, found, COMPUTED)
    if same_value:
        least_power = isinstance(problem, certify.TargetBeams | certify.TargetSinr)
        sign = _sign(program, cp.Minimize if least_power else cp.Maximize)
        answer = sign * program.value
        if least_power and math.isclose(answer**2, certificate.value, rel_tol=COMPUTED):
            answer = answer**2
        subject = "The solution is right, but your model's value"
        _compare(subject, answer, certificate.value, COMPUTED)
        try:
            _require_right_elsewhere(problem, program, x, sign)
        finally:
            _run(program)  # The student may go on to look at the variables and the multipliers.
    return f"Your model's solution is {certificate.reason}."


@_marker
def dual_model(problem, program, **multipliers):
    """Solve the dual as a CVXPY program, and mark its value and the named expressions."""
    _solve(program)
    best = trials.solution(problem)
    answer = _sign(program, cp.Maximize) * program.value
    _compare("Your dual's optimal value", answer, best.value, COMPUTED)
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
        _compare(f"At y = {y.round(3)}, your bound", _call(function, y), truth, COMPUTED)
    return "It is the bound of the best multiple at every trial."


@_marker
def bound(problem, function):
    """Mark a dual function against the bound that the oracle gets from the same multipliers."""
    best = trials.solution(problem)
    for where, arguments, dual in trials.duals(problem):
        answer = _number("Your bound", _call(function, *arguments))
        remark = "It is below the optimum, so it cannot be an upper bound."
        remark = remark if answer < best.lower * (1 - COMPUTED) else ""
        expected = _dual_function(problem, best.x, dual)
        _compare(f"At {where}, your bound", answer, expected, COMPUTED, remark=remark)
    return "Your bound agrees with the oracle's at every trial, and is tight at the optimum."


@_marker
def box_bound(problem, function):
    """Mark a function of a box's two corners that should bound the objective over the box."""
    for low, high, inside, rate in trials.boxes(problem):
        answer = _number("Your bound", _call(function, low, high))
        if np.array_equal(low, high):
            subject = f"On the box that holds only {low.round(3)}, your bound"
            # At zero power the rate is zero, and a relative tolerance would allow no rounding.
            if rate or abs(answer) > 1e-12:
                _compare(subject, answer, rate, COMPUTED)
        elif answer < rate * (1 - COMPUTED):
            raise _WrongError(
                f"On the box from {low.round(3)} to {high.round(3)}, your bound is "
                f"{answer:.5g}, but the point {inside.round(3)} in it reaches {rate:.5g}."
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
def iteration(function, *problems, rtol=COMPUTED, local=False, easy=None):
    """Mark a solver on each problem. With `local`, a point that meets the KKT conditions passes.

    A wrong iteration can end at a KKT point too, for example by switching off all users but one.
    `easy` is a last problem, on which the right local iteration reaches the global optimum.
    """
    problems, verdicts = problems if easy is None else (*problems, easy), []
    for number, problem in enumerate(problems, 1):
        where = f"On problem {number} of {len(problems)}"
        try:
            x = _given(function(problem))
        except np.linalg.LinAlgError as error:
            raise _WrongError(f"{where}, NumPy fails: {error}. Did a NaN arise earlier?") from None
        if local:
            certificate = _check(problem, x, rtol)
            _require_feasible(f"{where}, your point", certificate)
            _require_kkt(certificate, 10 * rtol, f"{where}, your point is no KKT point. ")
            if problem is easy and not certificate.ok:
                raise _WrongError(
                    f"{where}, the iteration should reach the optimum, but yours ends at another "
                    f"KKT point: {certificate.reason}. Compare your step with the derivation."
                )
            verdicts.append(str(certificate.verdict))
        else:
            _optimal(f"{where}, your point", problem, x, rtol)
    if local:
        return f"The KKT conditions hold. The oracle's verdicts are: {', '.join(verdicts)}."
    return f"The oracle certifies your answer to each of the {len(problems)} problems."


def _call(function, *arguments):
    """A student's function gets copies, since it may change its arguments in place."""
    return _given(function(*(copy.copy(argument) for argument in arguments)))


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


def _require_kkt(certificate, limit=4 * ROUNDED, preface=""):
    """Residuals are of first order in an error, so they catch what a flat objective forgives."""
    failures = [
        f"{name.replace('_', ' ').capitalize()} fails by {residual:.2g}: {meaning}."
        for name, meaning in _CONDITIONS.items()
        if not (residual := getattr(certificate.kkt, name)) <= limit
    ]
    if failures:
        raise _WrongError(preface + " ".join(failures))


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
    for name, given in multipliers.items():
        part = trials.as_array(given)
        if np.ndim(part) < 2 and not (np.real(part) >= -ROUNDED * np.abs(part).max()).all():
            raise _WrongError(f"No entry of `{name}` may be negative or NaN.")
    certificate = _with_dual_alone(problem, x, multipliers)
    _require_kkt(certificate)
    bracket = f"[{certificate.lower:.6g}, {certificate.upper:.6g}]"
    if not certificate.gap <= 2 * ROUNDED * abs(certificate.value):
        raise _WrongError(f"The point and the multipliers leave the bracket {bracket} open.")
    return f"The KKT conditions hold, and the multipliers give the bracket {bracket}."


def _dual_function(problem, x, multipliers):
    """The bound at exactly these multipliers.

    For water-filling, the oracle would first improve them by a common factor. That would hide a
    mistake that shows only when a subchannel gets no power.
    """
    if isinstance(problem, certify.ParallelChannels | certify.SingleUser):
        return trials.water_filling_dual(problem, multipliers)
    return _with_dual_alone(problem, x, multipliers).upper


def _sign(program, direction):
    return 1 if isinstance(program.objective, direction) else -1


def _require_right_elsewhere(problem, program, x, sign):
    """Hold `x` at other points, where a missing constraint or a wrong term may come to light.

    A model may exclude such a point, for example by spending its budget with equality.
    """
    listed = isinstance(x, list | tuple)
    parts = x if listed else [x]
    if not all(isinstance(part, cp.Expression) and part.is_affine() for part in parts):
        return
    for where, fixed in trials.model_points(problem):
        pairs = zip(parts, fixed if listed else [fixed], strict=True)
        pins = [part == np.reshape(entries, part.shape) for part, entries in pairs]
        held = cp.Problem(program.objective, program.constraints + pins)
        with contextlib.suppress(cp.SolverError):
            _run(held)
        if held.status != cp.OPTIMAL:
            continue
        truth = _check(problem, fixed, COMPUTED, hint=None)
        if truth.verdict == "infeasible":
            raise _WrongError(f"The solution is right, but your model allows {where}.")
        subject = f"The solution is right, but at {where}, your objective"
        _compare(subject, sign * held.solution.opt_val, truth.value, COMPUTED)


def _run(program):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Solution may be inaccurate")  # the oracle decides
        program.solve(cp.SCS, eps=1e-8, max_iters=5000)


def _solve(program):
    if not isinstance(_given(program), cp.Problem):
        raise _WrongError(f"Give the cp.Problem itself, not a {type(program).__name__}.")
    if not program.is_dcp():
        part = "a constraint" if program.objective.is_dcp() else "the objective"
        raise _WrongError(f"CVXPY's rules cannot show that the model is convex: look at {part}.")
    try:
        _run(program)
    except cp.SolverError:
        raise _WrongError("The solver failed. Is the model bounded, and well scaled?") from None
    if program.status.startswith("unbounded"):
        raise _WrongError("The solver finds your model unbounded. Is a constraint missing?")
    if program.status.startswith("infeasible"):
        raise _WrongError("The solver finds your model infeasible. Is an inequality reversed?")


def _solved(expression):
    if isinstance(expression, list | tuple):
        return [_solved(part) for part in expression]
    found = expression.value if isinstance(expression, cp.Expression) else expression
    if found is None:
        raise _WrongError("Your program does not use the variables that the cell defines.")
    return found
