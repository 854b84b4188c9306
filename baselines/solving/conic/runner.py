"""Run CVXPY models on a named solver, one instance at a time, and record what it claims."""

import contextlib
import functools
import signal
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import cvxpy as cp
import numpy as np

from baselines.problems.errors import InputError, NotApplicableError, TooLargeError
from baselines.solving.conic.model import Answer, Model
from baselines.solving.methods import SOLVERS, TWIN_OPTIONS
from baselines.solving.results import Proposal, gather
from baselines.solving.solver_output import SCS_INTERRUPTED, is_panic, without_panic_message
from baselines.solving.stopping import Stop, StopRules

MEMORY_LIMIT = 1e9
_MOST_ITERATIONS = 2**31 - 1
_installed = functools.cache(cp.installed_solvers)


def solver_name(name: str) -> str:
    """The name of an installed solver as CVXPY spells it."""
    if (known := str(name).upper()) not in SOLVERS and known not in _installed():
        raise InputError(f"solver must be one of {', '.join(_installed())}; got {name!r}.")
    return known


def solver_seconds(program: cp.Problem) -> float:
    """The time that the last solve spent inside the solver. SCS reports its set-up apart."""
    return (program.solver_stats.solve_time or 0.0) + (program.solver_stats.setup_time or 0.0)


def ran_out_of_time(solver: str, raw: Any) -> bool:
    """Whether a solver's raw result blames its time limit. CVXPY's status does not say."""
    if solver == "SCS":
        return "time_limit" in raw["info"]["status"]
    return solver == "CLARABEL" and str(raw.status) == "MaxTime"


@contextlib.contextmanager
def without_warnings() -> Iterator[None]:
    """Without CVXPY's warnings: the status says the same, and the certificate whether it
    matters."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Solution may be inaccurate|.*too many subexpressions")
        warnings.filterwarnings("ignore", category=RuntimeWarning)
        yield


@dataclass
class Outcome:
    """How the solver fared, added up over all the programs of one instance."""

    answer: Answer
    status: str = "not run"
    stop: Stop = Stop.TIME_LIMIT
    iterations: int = 0
    solver_seconds: float = 0.0
    cut_short: bool = False
    """Whether the solver's own time limit ended one of the programs."""

    @property
    def reason(self) -> Stop:
        """Why the twin stopped. A program that was cut short is the cause of all that follows."""
        return Stop.TIME_LIMIT if self.cut_short else self.stop


@dataclass(frozen=True)
class Twin:
    """The options that every twin takes."""

    rules: StopRules
    solver: str = "CLARABEL"
    precondition: bool = True
    allow_large: bool = False
    solver_options: Mapping[str, Any] | None = None
    verbose: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "solver", solver_name(self.solver))
        if not isinstance(self.solver_options, Mapping | None):
            raise InputError(f"solver_options must be a dict; got {self.solver_options!r}.")
        if self.rules.max_iter is not None and self.solver not in SOLVERS:
            raise InputError(f"Limit the iterations of {self.solver} through solver_options.")
        if (self.rules.max_iter or 0) > _MOST_ITERATIONS:
            raise InputError(
                f"max_iter can be at most {_MOST_ITERATIONS:,} on {self.solver}; got "
                f"{self.rules.max_iter:,}."
            )

    def require_size(self, cones: Sequence[int], nonzeros: float) -> None:
        """Refuse a model with these Hermitian cones and this many coefficients if it is too big.

        Clarabel keeps and factors a dense block for each cone; CVXPY's copies of the
        coefficients dominate for SCS. The constants are fitted to measured peak memory.
        """
        dense = sum((size * (2 * size + 1)) ** 2 for size in cones)
        memory = 250 * nonzeros + (50 * dense if self.solver == "CLARABEL" else 0)
        if memory > MEMORY_LIMIT and not self.allow_large:
            raise TooLargeError(
                f"This CVXPY twin would need about {memory / 1e9:,.1f} GB on {self.solver}, and "
                f"the limit is {MEMORY_LIMIT / 1e9:g} GB. Use method 'auto', or pass "
                "allow_large=True (--allow-large) to try anyway."
            )

    def _settings(self) -> dict[str, Any]:
        """The plain model runs at the solver's default accuracy, as a user's would."""
        rules, clarabel = self.rules, self.solver == "CLARABEL"
        settings: dict[str, Any] = {}
        if self.solver not in SOLVERS:
            return settings
        if self.precondition and clarabel:
            settings = dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), 1e-11)
        elif self.precondition:
            accuracy = float(np.clip(rules.rtol / 1000, 1e-11, 1e-7))
            settings = {"eps_abs": accuracy, "eps_rel": accuracy, "max_iters": 20_000}
        if rules.max_iter is not None:
            settings["max_iter" if clarabel else "max_iters"] = rules.max_iter
        if np.isfinite(rules.seconds_left):
            settings["time_limit" if clarabel else "time_limit_secs"] = max(
                rules.seconds_left, 1e-6
            )
        return settings

    @without_warnings()
    def run(self, model: Model, outcome: Outcome) -> Answer | None:
        """Solve a model and note how that went. None means that the solver left no answer."""
        program = model.program
        if not program.variables():
            outcome.status, outcome.stop = "exact", Stop.CONVERGED
            return replace(model.read(), value=0.0)
        attempts: list[dict[str, Any]] = [{}]
        if self.precondition and self.solver == "CLARABEL":
            # Long steps now and then jam against an exponential cone; shorter ones get through.
            attempts += [
                {"max_step_fraction": 0.9},
                {"max_step_fraction": 0.7, "accept_unknown": True},
            ]
        for attempt in attempts:
            settings = self._settings() | attempt | dict(self.solver_options or {})
            failure = self._solve(model, settings, outcome)
            if not failure or outcome.cut_short or self.rules.seconds_left <= 0:
                break
        if failure:
            late = self.rules.seconds_left <= 0
            outcome.status, outcome.stop = failure, Stop.TIME_LIMIT if late else Stop.FAILED
            return None
        statistics = program.solver_stats
        outcome.status, outcome.stop = program.status, Stop.CONVERGED
        outcome.iterations += statistics.num_iters or 0
        outcome.solver_seconds += solver_seconds(program)
        most = settings.get("max_iters", np.inf)
        if program.status == cp.USER_LIMIT or (statistics.num_iters or 0) >= most:
            outcome.stop = Stop.MAX_ITER
        if self.rules.seconds_left <= 0 and program.status != cp.OPTIMAL:
            outcome.stop = Stop.TIME_LIMIT
        if any(v.value is None or not np.isfinite(v.value.sum()) for v in program.variables()):
            # To find that there is no point is a result too.
            outcome.stop = Stop.CONVERGED if "infeasible" in program.status else Stop.FAILED
            return None
        return replace(model.read(), value=model.claim(program.solution.opt_val))

    def _solve(self, model: Model, settings: dict[str, Any], outcome: Outcome) -> str | None:
        """What went wrong, if anything. `program.solve` would report all of it alike."""
        program = model.program
        try:
            data, chain, inverse = program.get_problem_data(
                self.solver, model.geometric, verbose=self.verbose, solver_opts=dict(settings)
            )
        except cp.SolverError:
            raise NotApplicableError(
                f"{self.solver} lacks a cone that this model needs. Use {' or '.join(SOLVERS)}."
            ) from None
        hide_panic = self.solver == "CLARABEL" and not self.verbose
        try:
            with without_panic_message() if hide_panic else contextlib.nullcontext():
                raw = chain.solve_via_data(program, data, False, self.verbose, dict(settings))
            if self.solver == "SCS" and raw["info"]["status_val"] == SCS_INTERRUPTED:
                signal.raise_signal(signal.SIGINT)  # SCS caught it in Python's place
                return Stop.INTERRUPTED.value
            outcome.cut_short |= ran_out_of_time(self.solver, raw)
            program.unpack_results(raw, chain, inverse)
        except cp.SolverError:
            return "solver_error"
        except (TypeError, ValueError, KeyError, AttributeError, OverflowError) as error:
            if not self.solver_options:
                return "solver_error"
            raise InputError(f"{self.solver} refuses these solver_options: {error}") from None
        except BaseException as error:
            if not is_panic(error):
                raise
            return "solver_panic"
        return None

    def solve_each(self, size: int, build: Callable[[int], Model], blank: Answer) -> Proposal:
        """Solve one model for each instance. Where there is no answer, `blank` stands in."""

        def work(instance: int, outcome: Outcome) -> None:
            outcome.answer = self.run(build(instance), outcome) or blank

        return self.work_each(size, work, blank)

    @without_warnings()
    def work_each(self, size: int, work: Callable[[int, Outcome], None], blank: Answer) -> Proposal:
        """Let `work` fill in the outcome of each instance, while there is time."""
        parts = []
        for instance in range(size):
            outcome = Outcome(blank)
            if self.rules.seconds_left > 0:
                work(instance, outcome)
            answer = outcome.answer
            proposal = Proposal(
                dict(answer.point),
                dict(answer.dual),
                np.array([outcome.iterations]),
                np.array([outcome.reason.value]),
                np.array([outcome.status]),
                np.array([answer.value], float),
                notes={"solver_seconds": np.array([outcome.solver_seconds])},
            )
            parts.append((np.array([instance]), proposal))
            self.rules.finished(1)
        return gather(size, parts)


def make_twin(rules: StopRules, options: dict[str, Any]) -> Twin:
    """A `Twin` from options that have not been through the registry."""
    for name in options:
        if name not in TWIN_OPTIONS:
            raise InputError(
                f"The CVXPY twins have no option {name!r}; theirs: {', '.join(TWIN_OPTIONS)}."
            )
    return Twin(rules, **options)
