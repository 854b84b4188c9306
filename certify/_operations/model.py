"""Hand users the CVXPY models that the twins solve."""

import inspect
from typing import Any

from baselines import registry
from baselines.problems.base import Problem, flatten
from baselines.problems.errors import InputError, NotApplicableError
from baselines.solving.methods import Method
from certify._families import family_of


class ConvexModel:
    """A CVXPY program for one instance of a problem, as `model` makes it.

    Attributes:
        problem: The instance.
        form: The name of the formulation.
        program: The `cvxpy.Problem`, unsolved.
        variables: Its variables by name. Where there is one for each user or tone, the entry is a
            list.
        constraints: Its constraints by name, in the same way.

    Examples:
        The multiplier of the budget is 1 over the water level, which is 5 here.

        >>> import certify
        >>> model = certify.model(certify.ParallelChannels([1, 0.25], power=5))
        >>> _ = model.program.solve(solver="CLARABEL")
        >>> round(float(model.constraints["power"].dual_value), 3)
        0.2
    """

    def __init__(self, problem: Problem, form: str, built: Any) -> None:
        self.problem, self.form, self._built = problem, form, built
        self.program, self.variables = built.program, built.variables
        self.constraints = built.constraints

    def _read(self) -> Any:
        if any(variable.value is None for variable in self.program.variables()):
            how = f"ended as {self.program.status}" if self.program.status else "is unsolved"
            raise InputError(f"The model has no answer, since its program {how}. Solve it first.")
        return self._built.read()

    def answer(self) -> Any:
        """The solver's `x`, in the problem's own units and order, ready for `check`."""
        return family_of(self.problem).present(self.problem, self._read().point)

    def dual(self) -> dict[str, Any]:
        """The solver's multipliers, ready for `check(dual=...)`."""
        if not (dual := self._read().dual):
            raise NotApplicableError(
                f"The multipliers of the form {self.form!r} do not bound the optimum of "
                f"{type(self.problem).__name__}. Call check without a dual."
            )
        return family_of(self.problem).show_dual(self.problem, dual)

    def __repr__(self) -> str:
        return (
            f"ConvexModel of {self.problem!r} as {self.form!r}\n"
            f"  variables    {', '.join(self.variables) or 'none'}\n"
            f"  constraints  {', '.join(self.constraints) or 'none'}"
        )


def model(
    problem: Problem, precondition: bool = False, *, form: str | None = None, **arguments: Any
) -> ConvexModel:
    """Build the CVXPY model of one instance, to read, change and solve as you like.

    Args:
        problem: One instance, not a batch.
        precondition: False gives the model as a textbook writes it. True gives the well-scaled
            model that the method "cvxpy" solves, whose variables and objective are in other units.
        form: The name of the formulation, where there are several. The default is the one that the
            method "cvxpy" solves.
        **arguments: What the formulation needs. For a `Broadcast`, "uplink-response" needs `noise`
            and "noise-response" needs `uplink`, both as for `saddle_test`. `MaxMinBeams` needs
            `level`, the linear SINR per unit of weight that all users are to reach. `SumRateBeams`
            needs each user's `rates` in nats for "socp", and the precoder `around` for "sca".

    Returns:
        A `ConvexModel`, whose `program` is not solved yet.

    Examples:
        >>> import certify
        >>> problem = certify.ParallelChannels([1, 0.25], power=5)
        >>> model = certify.model(problem)
        >>> _ = model.program.solve(solver="CLARABEL")
        >>> model.answer().round(2)
        array([4., 1.])
        >>> certify.check(problem, model.answer(), dual=model.dual(), hint=None).ok
        True
    """
    form, method = _find(problem, form)
    if problem.batch_shape:
        raise InputError(f"A model is for one instance; got {problem!r}. Pass problem[i].")
    build = method.model(form)
    parameters = list(inspect.signature(build).parameters.values())[2:]
    needed = [p.name for p in parameters if p.default is p.empty]
    known = [p.name for p in parameters if p.name != "fill"]
    if not set(needed) <= set(arguments) <= set(known):
        raise InputError(
            f"The form {form!r} takes {', '.join(known) or 'no further argument'}; got "
            f"{', '.join(arguments) or 'none'}."
        )
    read = {n: family_of(problem).read_model_argument(problem, n, v) for n, v in arguments.items()}
    return ConvexModel(problem, form, build(flatten(problem), bool(precondition), **read))


def _find(problem: Problem, form: str | None) -> tuple[str, Method]:
    cls = registry.problem_class(problem)
    forms = {name: method for method in registry.REGISTRY[cls] for name in method.forms}
    offered = " and ".join(f"form={name!r}" for name in forms) or "none"
    if form is None:
        form = next((name for name, method in forms.items() if not method.borrows_bound), None)
    if form is None:
        raise NotApplicableError(
            f"{cls.__name__} is not convex, so no convex program solves it. For a related problem "
            f"that is, there is {offered}."
        )
    if form not in forms:
        raise InputError(f"{cls.__name__} has no form {form!r}; it has {offered}.")
    return form, forms[form]
