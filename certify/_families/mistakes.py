"""Mistakes that answers to many problems share.

A mistake takes the flat problem of one instance and a candidate, and yields what to try.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from baselines.problems.base import Arrays, Problem


class Trial(NamedTuple):
    """If the sentence `words` were true, `candidate` would be optimal for `problem`."""

    words: str
    problem: Problem
    candidate: Arrays
    rivals: Sequence[Problem]
    """`problem`, changed a little in what the sentence is about.

    An answer that is optimal for one of these too, as an on/off answer often is, is no evidence.
    """


Trials = Iterator[Trial]
Mistake = Callable[[Any, Arrays], Trials]


def _scaled(problem: Problem, name: str, factor: Any) -> list[Problem]:
    """The problem with one array multiplied by the factor, and with it divided."""
    array = problem._arrays()[name]
    return [problem._with_arrays({name: array * change}) for change in (factor, 1 / factor)]


def _shaken(problem: Problem, name: str) -> list[Problem]:
    """The problem with neighbouring entries of one array moved apart by about a tenth."""
    shape = problem._arrays()[name].shape
    return _scaled(
        problem, name, np.exp(0.1 * np.cos(2.4 * np.arange(np.prod(shape)))).reshape(shape)
    )


def other_channels(problem: Problem) -> list[Problem]:
    """The rivals of a mistake about the channel."""
    return _shaken(problem, next(iter(problem._arrays())))


def conjugated(problem: Problem, candidate: Arrays) -> Trials:
    """The channel or the answer was conjugated."""
    words = (
        "x is optimal for the conjugated channel; if it holds h for the signal h^H w, "
        "conjugate it (--conjugate)"
    )
    mirrored = {name: array.conj() for name, array in candidate.items()}
    yield Trial(words, problem, mirrored, other_channels(problem))


def transposed(problem: Problem, candidate: Arrays) -> Trials:
    """A square channel was read the other way round."""
    name, channel = next(iter(problem._arrays().items()))
    layout = ", ".join(problem._axes[name][-2:])
    turns = {"transposed": channel.mT}
    if np.iscomplexobj(channel):
        turns["conjugate-transposed"] = channel.conj().mT
    for how, turned in turns.items() if channel.shape[-1] == channel.shape[-2] else ():
        words = f"x is optimal for the {how} {name}; the order is ({layout})"
        other = problem._with_arrays({name: turned})
        yield Trial(words, other, candidate, other_channels(other))


def misread_noise(problem: Problem, candidate: Arrays) -> Trials:
    """The noise was taken as 1, or as its first entry."""
    arrays, ignored = problem._arrays(), "a noise of 1; the noise was ignored"
    readings = []
    if (noise := arrays.get("noise")) is not None:
        first = f"a noise of {noise.flat[0]:g} everywhere; only its first entry was used"
        readings += [("noise", 1, ignored), ("noise", noise.flat[0], first)]
    if (covariance := arrays.get("noise_covariance")) is not None:
        readings += [("noise_covariance", np.eye(covariance.shape[-1]), ignored)]
    for name, value, words in readings:
        if (arrays[name] != value).any():
            other = problem._with_arrays({name: value * np.ones_like(arrays[name])})
            yield Trial(f"x is optimal for {words}", other, candidate, _scaled(other, name, 1.5))


def ignored_weights(problem: Problem, candidate: Arrays) -> Trials:
    """The weights were taken as equal."""
    weights = problem._arrays().get("weights")
    if weights is not None and np.ptp(weights) > 0:
        words = "x is optimal for equal weights; the weights were ignored"
        other = problem._with_arrays({"weights": np.ones(weights.shape)})
        # At high SNR an even split suits equal weights on any channel, and so shows nothing.
        yield Trial(words, other, candidate, _shaken(other, "weights") + other_channels(other))


MISREAD_ARGUMENTS: tuple[Mistake, ...] = (misread_noise, ignored_weights)
"""These suit any problem, since each passes over one that lacks its argument."""
