"""Hand a cone program to Clarabel or SCS, in given units."""

import signal
import time
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from baselines.problems.base import Array, Sparse
from baselines.problems.cones import Cones, Exponential, Nonnegative, Power, Semidefinite, Zero
from baselines.problems.errors import InputError
from baselines.problems.programs import ConeProgram
from baselines.programs.units import Units, from_entries
from baselines.solving.solver_output import SCS_INTERRUPTED, is_panic, without_panic_message
from baselines.solving.stopping import Stop, StopRules


class _SecondOrder(Power):
    """Power cones with the exponent 1/2, which solvers take in another form."""


_ORDER = (Zero, Nonnegative, _SecondOrder, Semidefinite, Exponential, Power)
"""Of the rows, as SCS needs it."""


class Answer(NamedTuple):
    """What a solver returned, in the program's own units. None of it is trusted."""

    x: Array
    rounded: Array
    """`x`, with zero for the entries that are negligible."""
    slack: Array
    """It is inside the cones, but only near `b - A x`."""
    multipliers: Array
    inactive: Array
    """The rows of the cones whose multipliers are negligible beside their slacks."""
    status: str
    """In CVXPY's words. If "infeasible", the multipliers are a ray; if "unbounded", `x` is."""
    stop: Stop
    iterations: int
    seconds: float


@dataclass(frozen=True)
class Run:
    """How to run a solver."""

    solver: str = "CLARABEL"
    accuracy: float = 1e-10
    margin: float = 0.0
    """How far the slacks and the multipliers stay inside their cones, in the solver's units."""
    settings: Mapping[str, Any] = field(default_factory=dict)
    verbose: bool = False


class _SolverRows(NamedTuple):
    """How our rows become a solver's."""

    forward: Sparse
    """The sparse map from our rows to the solver's."""
    back: Sparse
    """Its inverse."""
    groups: list[Cones]
    """The cones, in the solver's order."""


class _Output(NamedTuple):
    """What a solver returned, in its own rows and units."""

    x: Array
    slack: Array
    multipliers: Array
    status: str
    stop: Stop
    iterations: int


def _failure(b: Array, c: Array) -> _Output:
    return _Output(np.nan * c, np.nan * b, np.nan * b, "solver_error", Stop.FAILED, 0)


def centre_of(program: ConeProgram) -> Array:
    """A point that is well inside every cone and its dual cone. It is zero for equalities."""
    centre = np.zeros(len(program.b))
    for cones in program._cones:
        centre[cones.rows] = cones.centre
    return centre


def solve(program: ConeProgram, units: Units, run: Run, rules: StopRules) -> Answer:
    """Solve `b - margin e` and `c + margin A'e` for the centre `e`, and add the margins back."""
    standard, back, kinds = _standard_rows(program, run.solver)
    inward = run.margin * centre_of(program)
    matrix = sparse.csr_array(units.rows @ program.A * units.columns)
    b = standard @ (units.rows @ program.b - inward)
    c = units.objective * program.c * units.columns + inward @ matrix
    start, call = time.perf_counter(), _clarabel if run.solver == "CLARABEL" else _scs
    A = sparse.csc_matrix(standard @ matrix)
    x, s, y, status, stop, iterations = call(A, b, c, kinds, run, rules)
    inward = inward * ("optimal" in status or status == "user_limit")
    slack, y, inactive = back @ s + inward, y @ standard + inward, np.zeros(len(b), bool)
    for cones in program._cones:
        own, room = (np.abs(array[cones.rows]).max(axis=1, keepdims=True) for array in (y, slack))
        inactive[cones.rows] = own < 1e-5 * room
    return Answer(
        x=x * units.columns,
        rounded=x * (np.abs(x) > 1e-8) * units.columns,
        slack=units.unscaled(slack),
        multipliers=units.rows.T @ y / units.objective,
        inactive=inactive,
        status=status,
        stop=stop,
        iterations=iterations,
        seconds=time.perf_counter() - start,
    )


def _standard_rows(program: ConeProgram, solver: str) -> _SolverRows:
    """Sort the cones, and write each as the solver takes it."""
    groups: list[Cones] = []
    for cones in program._cones:
        square = (cones.exponent == 0.5) & isinstance(cones, Power)
        groups += [_SecondOrder(cones.rows[square], cones.exponent[square]), cones.among(~square)]
    groups = sorted((g for g in groups if g.rows.size), key=lambda g: _ORDER.index(type(g)))
    parts: list[tuple[Array, Array, Array | float]] = []
    first = 0
    for cones in groups:
        theirs = first + np.arange(cones.rows.size).reshape(cones.rows.shape)
        ours, factors, first = cones.rows, np.ones(cones.size), first + cones.rows.size
        if isinstance(cones, Semidefinite):  # Clarabel takes the triangle by columns
            order = (
                np.lexsort(np.triu_indices(cones.order)) if solver == "CLARABEL" else slice(None)
            )
            ours, factors = ours[:, order], np.where(cones.signed, 1, np.sqrt(2))[order]
        if isinstance(cones, _SecondOrder):  # (u + v) / 2 >= norm((u - v) / 2, z)
            factors[:2] = 0.5, -0.5
            parts.append((theirs[:, :2], ours[:, 1::-1], 0.5))
        parts.append((theirs, ours, factors))
    forward = from_entries(parts, (first, first))
    back = forward.T * (1 / (forward**2).sum(axis=1))  # its rows are orthogonal
    return _SolverRows(forward, back, groups)


def _clarabel_cones(group: Cones) -> list[object]:
    import clarabel

    count, size = group.rows.shape
    match group:
        case Zero():
            return [clarabel.ZeroConeT(count)]
        case Nonnegative():
            return [clarabel.NonnegativeConeT(count)]
        case _SecondOrder():
            return [clarabel.SecondOrderConeT(size)] * count
        case Semidefinite():
            return [clarabel.PSDTriangleConeT(group.order)] * count
        case Exponential():
            return [clarabel.ExponentialConeT()] * count
    return list(map(clarabel.PowerConeT, group.exponent))


def _clarabel(
    A: Sparse, b: Array, c: Array, groups: list[Cones], run: Run, rules: StopRules
) -> _Output:
    import clarabel  # only now, so that verifying a certificate loads no solver

    cones = [cone for group in groups for cone in _clarabel_cones(group)]
    settings = clarabel.DefaultSettings()
    own = dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), run.accuracy) | {
        "verbose": run.verbose,
        "chordal_decomposition_enable": False,  # with it, some wrong answers pass as solved
        "max_iter": min(rules.max_iter or 500, 2**31),
        "time_limit": max(rules.seconds_left, 1e-6),
    }
    try:
        for name, value in (own | dict(run.settings)).items():
            setattr(settings, name, value)
    except (AttributeError, TypeError, OverflowError) as error:
        raise InputError(f"CLARABEL refuses these solver_options: {error}") from None
    try:
        with without_panic_message():
            nothing = sparse.csc_matrix((len(c), len(c)))
            raw = clarabel.DefaultSolver(nothing, c, A, b, cones, settings).solve()
    except BaseException as error:
        if not is_panic(error):
            raise
        return _failure(b, c)
    word = str(raw.status)
    status, stop = {
        "Solved": ("optimal", Stop.CONVERGED),
        "PrimalInfeasible": ("infeasible", Stop.CONVERGED),
        "DualInfeasible": ("unbounded", Stop.CONVERGED),
        "MaxIterations": ("user_limit", Stop.MAX_ITER),
        "MaxTime": ("user_limit", Stop.TIME_LIMIT),
    }.get(word.removeprefix("Almost"), ("optimal_inaccurate", Stop.STALLED))
    status += "_inaccurate" * word.startswith("Almost")
    return _Output(np.array(raw.x), np.array(raw.s), np.array(raw.z), status, stop, raw.iterations)


def _scs(A: Sparse, b: Array, c: Array, groups: list[Cones], run: Run, rules: StopRules) -> _Output:
    import scs

    counted = {"z": Zero, "l": Nonnegative, "ep": Exponential}
    cones: dict[str, int | list[float]] = {
        key: sum(len(g.rows) for g in groups if type(g) is cls) for key, cls in counted.items()
    }
    cones["q"] = [g.size for g in groups if type(g) is _SecondOrder for _ in g.rows]
    cones["s"] = [g.order for g in groups if isinstance(g, Semidefinite) for _ in g.rows]
    cones["p"] = [float(exponent) for g in groups if type(g) is Power for exponent in g.exponent]
    own: dict[str, Any] = {"eps_abs": run.accuracy, "eps_rel": run.accuracy, "verbose": run.verbose}
    own |= {"max_iters": min(rules.max_iter or 20_000, 2**31 - 1)}
    if np.isfinite(rules.seconds_left):
        own["time_limit_secs"] = max(rules.seconds_left, 1e-6)
    own |= run.settings
    if "eps" in own:  # CVXPY's name for both
        own |= dict.fromkeys(("eps_abs", "eps_rel"), own.pop("eps"))
    try:
        raw = scs.solve({"A": A, "b": b, "c": c}, cones, **own)
    except (TypeError, ValueError) as error:
        if run.settings:
            raise InputError(f"SCS refuses these solver_options: {error}") from None
        return _failure(b, c)
    words = raw["info"]["status"]
    if raw["info"]["status_val"] == SCS_INTERRUPTED:
        signal.raise_signal(signal.SIGINT)  # SCS caught it in Python's place
    status = {"solved": "optimal", "infeasible": "infeasible", "unbounded": "unbounded"}.get(
        words.split()[0], "solver_error"
    )
    limits = {"time_limit": Stop.TIME_LIMIT, "max_iters": Stop.MAX_ITER, "fail": Stop.FAILED}
    stop = next((stop for word, stop in limits.items() if word in words), Stop.CONVERGED)
    status += "_inaccurate" * ("inaccurate" in words)
    return _Output(raw["x"], raw["s"], raw["y"], status, stop, raw["info"]["iter"])
