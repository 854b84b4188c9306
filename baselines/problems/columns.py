"""Warn where an axis of length 1 has made a batch that was probably not meant."""

import inspect
import warnings
from typing import Any

from baselines.problems.base import Problem
from baselines.problems.validation import as_array

_OWN_PACKAGES = ("baselines", "certify")


def warn_of_columns(problem: Problem, **given: Any) -> None:
    """Called by a problem's constructor, with those of its arguments that have one trailing axis.

    The package itself means what it passes, so its own calls are left alone.
    """
    # Above this function are the constructor and its wrapper, and then the caller.
    caller: Any = inspect.currentframe()
    package = caller.f_back.f_back.f_back.f_globals.get("__name__", "").partition(".")[0]
    if package in _OWN_PACKAGES or not problem.batch_shape or problem.batch_shape[-1] == 1:
        return
    # An array that was only broadcast over the last batch axis has a stride of 0 along it.
    last = len(problem.batch_shape) - 1
    batched = [name for name, array in problem._arrays().items() if array.strides[last]]
    if message := _on_lone_users(problem, batched) or _on_columns(problem, batched, given):
        warnings.warn(message, stacklevel=4)


def _on_lone_users(problem: Problem, batched: list[str]) -> str | None:
    """Channels of shape (users, 1, tx) are a batch to the beam classes, unlike to `Broadcast`."""
    if batched != ["channels"] or problem._axes["channels"] != ("user", "tx"):
        return None
    *_, size, users, _ = shape = problem._arrays()["channels"].shape
    if users > 1:
        return None
    return (
        f"channels has shape {shape}, which makes separate problems with one user each. For "
        f"{size} users of one problem, pass np.array(channels)[..., 0, :]. If you mean a batch, "
        f"give another argument a leading axis of {size} too."
    )


def _on_columns(problem: Problem, batched: list[str], given: dict[str, Any]) -> str | None:
    """Shape (n, 1) is suspect if no other argument has a batch of n, and n values would fit too."""
    size, arrays = problem.batch_shape[0], problem._arrays()
    if len(problem.batch_shape) != 1 or not set(batched) <= set(given):
        return None
    if not all(as_array(given[name]).shape == (size, 1) for name in batched):
        return None
    channel = next(iter(arrays))
    suspects = [name for name in batched if name == channel or arrays[name].shape[-1] == size]
    if not suspects or (suspects != batched and channel not in batched):
        return None
    name = suspects[0]
    return (
        f"{name} is a column of shape ({size}, 1), which makes {size} separate problems. For one "
        f"problem with a value for each {problem._axes[name][-1]}, pass {name}.ravel(). If you "
        f"mean a batch, give another argument a leading axis of {size} too."
    )
