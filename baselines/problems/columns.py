"""Warn where a column was probably meant as a vector, but has made a batch."""

import inspect
import warnings
from typing import Any

import numpy as np

from baselines.problems.base import Problem

_OWN_PACKAGES = ("baselines", "certify")


def warn_of_columns(problem: Problem, **given: Any) -> None:
    """Called by a problem's constructor, with those of its arguments that have one trailing axis.

    Shape (n, 1) is suspect if no other argument has a batch of n, and if n values would also fit
    as a vector. The package itself means what it passes, so its own calls are left alone.
    """
    if len(problem.batch_shape) != 1 or (size := problem.batch_shape[0]) == 1:
        return
    arrays = problem._arrays()
    # An array that was only broadcast over the batch has a stride of 0 along it.
    batched = [name for name, array in arrays.items() if array.strides[0]]
    if not all(np.shape(given.get(name, ())) == (size, 1) for name in batched):
        return
    channel = next(iter(arrays))
    suspects = [name for name in batched if name == channel or arrays[name].shape[-1] == size]
    # Above this function are the constructor and its wrapper, and then the caller.
    caller: Any = inspect.currentframe()
    package = caller.f_back.f_back.f_back.f_globals.get("__name__", "").partition(".")[0]
    if suspects and (suspects == batched or channel in batched) and package not in _OWN_PACKAGES:
        name = suspects[0]
        warnings.warn(
            f"{name} is a column of shape ({size}, 1), which makes {size} separate problems. For "
            f"one problem with a value for each {problem._axes[name][-1]}, pass {name}.ravel(). If "
            f"you mean a batch, give another argument a leading axis of {size} too.",
            stacklevel=4,
        )
