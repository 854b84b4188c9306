"""All that the layers above need to know about a class of problems."""

import contextlib
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, ClassVar, Generic, NamedTuple, cast

import numpy as np

from baselines import registry
from baselines.problems import validation
from baselines.problems.base import AnyProblem, Array, Arrays, Problem, assemble, count, take
from baselines.problems.errors import InputError
from baselines.solving.methods import SOLVERS, Method, named
from certify._families.mistakes import Mistake
from certify._files.axes import Roles
from certify._models.audit import Audit
from certify._results.certificate import Certificate
from certify._results.display import unflatten
from certify._results.solution import Solution
from certify.bounds.evidence import Core, Evidence

Shape = tuple[int | None, ...]
Recipe = tuple[str, str, dict[str, Any]]
"""The kind of a conformance case, its name, and the problem's arguments."""
Draw = Callable[..., Array]
"""From sizes to a seeded complex Gaussian array."""


class Option(NamedTuple):
    """How the command line takes an argument of a problem."""

    help: str
    vector: bool = True
    """Whether a file's single row or column is read as a plain list."""
    axes: Roles = ()
    """Its trailing axes, if an option can name them."""


class Sweeping(NamedTuple):
    """How a sweep makes a problem from samples of a channel model."""

    budget: str = "power"
    """The argument that its SNR sets by default."""
    defaults: Mapping[str, Any] = {}
    """Arguments that the class needs, and that a sweep need not be given."""
    sizes: Mapping[str, tuple[str, ...]] = {}
    """Names that its grid may use to set several fields of the channel model at once."""
    several_matrices: bool | None = False
    """Whether a sample has a matrix for each user or carrier; None if either will do."""


class Family(ABC, Generic[AnyProblem]):
    """Translates between what users hold and the flat arrays of the trusted core.

    Nothing here is trusted with a bound. Methods that take `flat` get a problem with one batch
    axis; those that take `problem` get it as the user made it. `register` refuses a family that
    lacks any attribute which has no default here.
    """

    problem: type[AnyProblem]
    core: Core[AnyProblem]
    proof: str
    """The name of its proof in ball arithmetic, as MODULE or MODULE:OBJECT. It loads on use."""
    quick_search: int | None = None
    """If the problem is not convex, the iterations of `auto` that take a fraction of a second.

    Beyond them, `check` searches only as far as its question needs.
    """
    certificate: type[Certificate] = Certificate
    solution: type[Solution] = Solution
    reading_options: ClassVar[tuple[str, ...]] = ()
    feasibility_hint: str | None = None
    """The method that must run before a point counts as feasible, if one must."""
    has_referee: bool = False
    """Whether one run of `auto` judges all rows of a comparison. It then runs first and in full,
    and the many solvers that lack one of the problem's cones get no rows."""

    @abstractmethod
    def candidate(self, problem: AnyProblem, x: Any) -> Arrays:
        """A user's answer as the core screens it. It takes the `reading_options` by keyword."""

    @abstractmethod
    def present(self, problem: AnyProblem, point: Arrays) -> Any:
        """A point as the user's `x`."""

    @abstractmethod
    def x_shape(self, problem: AnyProblem) -> tuple[int, ...]:
        """The shape of one instance's `x`, padded where users or carriers differ in size."""

    @abstractmethod
    def dual_shapes(self, problem: AnyProblem) -> dict[str, Shape]:
        """The trailing shape of each part of a dual. None stands for any length."""

    @abstractmethod
    def guess_dual(self, flat: AnyProblem, point: Arrays) -> Arrays:
        """The dual that would go with the point if it were optimal."""

    @abstractmethod
    def kkt(self, flat: AnyProblem, point: Arrays, dual: Arrays) -> Arrays:
        """Dual feasibility, stationarity and complementary slackness, free of units."""

    def export(self, problem: AnyProblem, point: Arrays) -> dict[str, Any]:
        """A point or a candidate, without loss, as `x` and the reading options of `check`."""
        return {"x": self.present(problem, point)}

    def read(self, problem: AnyProblem, x: Any, reading: Mapping[str, Any]) -> Arrays:
        """What a user gives to `check`, as a candidate."""
        return self._candidate_with(problem, x, reading)

    def restored(self, problem: AnyProblem, saved: Mapping[str, Any]) -> Arrays:
        """The reverse of `export`."""
        if "x" not in saved:
            raise InputError(f"An answer that is a dict needs the key 'x'; got {list(saved)}.")
        return self._candidate_with(
            problem, saved["x"], {k: v for k, v in saved.items() if k != "x"}
        )

    def returned(self, problem: AnyProblem, answer: Any) -> Arrays:
        """What a user's function returned, as a candidate."""
        if answer is None and problem._targets:  # it found that the targets are out of reach
            answer = np.full(self.x_shape(problem), np.nan)
        if isinstance(answer, Mapping):
            return self.restored(problem, answer)
        return self.read(problem, answer, {})

    def placeholder(self, problem: AnyProblem) -> Arrays:
        """Any candidate, to give its shapes to an answer that is missing."""
        return self.read(problem, np.zeros(self.x_shape(problem)), {})

    def _candidate_with(self, problem: AnyProblem, x: Any, reading: Mapping[str, Any]) -> Arrays:
        """`candidate`, after a look at the options."""
        for name in reading:
            if name not in self.reading_options:
                raise InputError(f"check has no option {name!r} for {type(problem).__name__}.")
        if isinstance(x, Solution):
            raise InputError("x must be an array; got a Solution. Pass its .x instead.")
        return self.candidate(problem, x, **reading)

    def methods(self, problem: AnyProblem) -> Sequence[Method]:
        """All that it has, whether they suit this problem or not."""
        return registry.REGISTRY[registry.problem_class(problem)]

    def method(self, problem: AnyProblem, name: str) -> Method:
        """The one with this name."""
        return named(self.methods(problem), name, self.problem._title())

    def helper(self, problem: AnyProblem, name: str) -> Method:
        """The method with this name, as it runs to judge another answer."""
        return self.method(problem, name)

    def twin_solvers(self) -> Sequence[str]:
        """Those on which a comparison runs its twins by default."""
        return SOLVERS

    def setup_seconds(self, problem: AnyProblem, method: Method) -> float:
        """The time that went into the problem itself and counts for this method."""
        return 0.0

    def lent(self, problem: AnyProblem) -> contextlib.AbstractContextManager[object]:
        """What a user's function gets to solve. Whatever it leaves there is undone afterwards."""
        return contextlib.nullcontext(problem)

    def judged(self, flat: AnyProblem, candidate: Arrays) -> Evidence:
        """The evidence on an answer from outside."""
        return Evidence.of_candidate(self.core, flat, candidate)

    def reviewed(self, flat: AnyProblem, evidence: Evidence, rtol: float) -> Evidence:
        """The last word on such an answer, once any helper has run."""
        return evidence

    def hand_over(self, solution: Solution) -> None:
        """Do what else a user expects of `solve`."""
        return

    def audited(self, flat: AnyProblem, evidence: Evidence) -> Audit:
        """Whether the parts of a problem that came from a file agree with each other."""
        return Audit()

    def merge(self, size: int, parts: Sequence[tuple[Array, Arrays]]) -> Arrays:
        """One candidate for `size` instances, from those that were read for some of them."""
        return assemble(size, parts)

    def read_dual(self, problem: AnyProblem, dual: Any) -> Arrays:
        """A user's dual as the core takes it."""
        shapes = self.dual_shapes(problem)
        if not isinstance(dual, Mapping) or set(dual) != set(shapes):
            found = list(dual) if isinstance(dual, Mapping) else type(dual).__name__
            raise InputError(f"dual must be a dict with the keys {list(shapes)}; got {found}.")
        return {
            name: flat_array(problem, f"dual[{name!r}]", dual[name], shape, real=len(shape) < 3)
            for name, shape in shapes.items()
        }

    def show_dual(self, problem: AnyProblem, dual: Arrays) -> dict[str, Any]:
        """The reverse of `read_dual`."""
        return {name: unflatten(array, problem.batch_shape) for name, array in dual.items()}

    def certify(
        self,
        problem: AnyProblem,
        evidence: Evidence,
        rtol: float,
        atol: float,
        seconds: float = np.inf,
    ) -> Certificate:
        """The certificate, after trying the point's own dual wherever the gap is still open, for
        as many instances as `seconds` allow."""
        if evidence.dual:
            certificate = self.certificate(problem, self, evidence, rtol, atol)
            if certificate.ok or certificate._settled.all():
                return certificate
            unsettled = np.flatnonzero(~certificate._settled)
        else:
            unsettled = np.arange(count(problem))
        flat = cast(AnyProblem, evidence.problem)
        deadline, step = time.perf_counter() + seconds, len(unsettled) if seconds == np.inf else 128
        for own in np.split(unsettled, range(step, len(unsettled), step)):
            with np.errstate(all="ignore"):
                dual = self.guess_dual(flat[own], take(evidence.best, own))
            evidence.offer_dual(dual, own)
            if time.perf_counter() > deadline:
                break
        return self.certificate(problem, self, evidence, rtol, atol)


class ChannelFamily(Family[AnyProblem]):
    """What one of our own classes adds: files, the command line, sweeps and conformance cases."""

    axes: Roles
    """The trailing axes of the problem's first argument, as files may name them."""
    answer_axes: Roles
    options: Mapping[str, Option]
    """For each other argument but `tone_axis`. `limits` has `limit_matrix` and `limit_bounds`."""
    mistakes: Sequence[Mistake]
    budgets: tuple[str, ...] = ()
    """If the cases come under several: "power", the individual budget's name, and "both"."""
    spenders: ClassVar[Mapping[str, int]] = {}
    """For each budget that a sweep's SNR is shared over, the channel's axis that counts them."""
    sweeping = Sweeping()

    @abstractmethod
    def cases(self, draw: Draw) -> Iterator[Recipe]:
        """The conformance suite. Released cases keep their order, since they share `draw`.

        Here or in `extra_cases`, each argument and each of its axes must matter to some case.
        """

    @abstractmethod
    def from_channels(self, channels: Array) -> Array:
        """The problem's first argument, from samples of a channel model."""

    def extra_cases(self, draw: Draw) -> Iterator[Recipe]:
        """Kinds that come only on request, since a solver that passes `cases` may lack them."""
        return iter(())

    def spending(self, flat: AnyProblem, point: Arrays) -> Arrays:
        """What a point uses of each budget that may be zero, by the name of its constraint."""
        return {}

    def read_model_argument(self, problem: AnyProblem, name: str, value: Any) -> Any:
        """A further argument of one of the problem's CVXPY models, as that takes it."""
        return value


def flat_array(
    problem: Problem, name: str, value: Any, shape: Shape, *, real: bool = False
) -> Array:
    """`value` as an array of shape (instances, *shape), broadcast over the problem's batch."""
    array = validation.numbers(name, value, real=real)
    trailing = array.shape[max(array.ndim - len(shape), 0) :]
    fits = len(trailing) == len(shape) and all(
        want in (None, got) for want, got in zip(shape, trailing, strict=True)
    )
    if fits:
        try:
            full = np.broadcast_to(array, problem.batch_shape + trailing)
            return full.reshape(count(problem), *trailing)
        except ValueError:
            pass
    wanted = ", ".join("any" if size is None else str(size) for size in problem.batch_shape + shape)
    raise InputError(f"{name} must have shape ({wanted}) for {problem!r}; got {array.shape}.")
