"""By construction: a solver that ignores an argument, or reads only its first entry, fails.

The classes come from the registry and the arguments from their signatures, so a new one is held to
this as soon as it exists.
"""

import functools
import inspect

import numpy as np
import pytest
from support import quietly

import certify
from baselines import registry
from certify.testing import cases, conformance

ARGUMENTS = [
    pytest.param(cls, name, id=f"{cls.__name__}-{name}")
    for cls in registry.REGISTRY
    for name in inspect.signature(cls).parameters
]


@functools.cache
def problems(cls):
    return [case.problem for case in cases(cls, extra="all")]


def first_along(array, axes, axis):
    """The first entry along this axis, repeated. Of a covariance, the first variance."""
    places = [place for place, name in enumerate(axes) if name == axis]
    first = array[tuple(slice(1 if place in places else None) for place in range(len(axes)))]
    index = np.indices(array.shape)
    return np.where(index[places[0]] == index[places[-1]], first, 0 * first).astype(array.dtype)


def misreadings(problem, name):
    """Each way to misread the argument, and the arguments that the solver then sees."""
    arguments = problem._arguments()
    if name not in arguments:
        return
    parameter = inspect.signature(type(problem)).parameters[name]
    if name == "stations":  # it cannot be left out, nor can any of its numbers
        yield "taken as sorted", arguments | {name: np.sort(arguments[name])}
        return
    if name == "station_power":
        yield "doubled", arguments | {name: 2 * arguments[name]}
    elif parameter.default is parameter.empty:
        yield "taken as 1", arguments | {name: np.ones_like(arguments[name])}
    else:
        yield "ignored", {key: value for key, value in arguments.items() if key != name}
    for field, array in problem._arrays().items():
        if field == name or (name == "limits" and field.startswith("limit_")):
            for axis in problem._axes[field]:
                misread = {field: first_along(array, problem._axes[field], axis)}
                yield f"first {axis} of {field}", problem._with_arrays(misread)._arguments()


def is_caught(problem, arguments):
    """Only a wrong answer counts. A misreading that is no valid problem proves nothing."""
    try:
        seen = type(problem)(**arguments)
    except certify.InputError:
        return False
    same = seen._arrays().keys() == problem._arrays().keys() and all(
        np.array_equal(array, seen._arrays()[name]) for name, array in problem._arrays().items()
    )
    if same and seen.batch_shape == problem.batch_shape:
        return False
    answer = quietly(seen)
    if np.all(answer.verdict == "unattainable"):  # that is wrong only where there is an answer
        return quietly(problem).ok
    return certify.check(problem, answer.x).verdict in ("suboptimal", "infeasible")


@pytest.mark.parametrize(("cls", "name"), ARGUMENTS)
def test_a_solver_that_misreads_an_argument_fails(cls, name):
    caught = {}
    for problem in problems(cls):
        for how, arguments in misreadings(problem, name):
            caught[how] = caught.get(how) or is_caught(problem, arguments)
    assert caught, "no case has this argument"
    assert [how for how in caught if not caught[how]] == []


@pytest.mark.parametrize(
    "cls", [cls for cls in registry.REGISTRY if "noise" in inspect.signature(cls).parameters]
)
def test_unequal_noise_needs_no_asking(cls):
    def first_noise(problem):
        return quietly(cls(**problem._arguments() | {"noise": problem.noise[0]})).x

    assert "unequal-noise" in {case.kind for case in cases(cls)}
    report = conformance(first_noise, cls, kinds=["unequal-noise"])
    assert {"suboptimal", "infeasible"} & {outcome.verdict for outcome in report.outcomes}
