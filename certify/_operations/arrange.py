"""Bring a channel from the order in which it was saved into the order that a problem takes."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from baselines import registry
from baselines.problems import validation
from baselines.problems.base import Array, Problem
from certify._families import family_of
from certify._files.axes import arrange_roles


def arrange(
    array: Any, axes: str | Sequence[str], problem: str | type[Problem] = "single-user"
) -> Any:
    """Reorder a channel's axes as a problem takes them.

    Axes that the problem has no use for come first, as batch axes, with a frequency axis last among
    them. An axis that the problem needs and `axes` does not name gets length 1.

    Args:
        array: The channel; or a list of arrays, which counts as the first axis.
        axes: The name of each axis, such as "rx,tx,user,batch", or a preset: "sionna", "sionna-rt",
            "sionna-joint", "deepmimo", "quadriga" or "matlab".
        problem: The problem's class, or its name such as "broadcast".

    Returns:
        The channel, ready to be the problem's first argument. For a `Broadcast`, for instance, it
        has shape (..., users, rx, tx).

    Examples:
        >>> import certify, numpy as np
        >>> saved = np.ones((2, 4, 3, 100))
        >>> certify.arrange(saved, "rx,tx,user,batch", "broadcast").shape
        (100, 3, 2, 4)
    """
    if (
        isinstance(array, list | tuple)
        and array
        and all(getattr(a, "ndim", 0) or isinstance(a, np.ndarray) for a in array)
    ):
        data: Array | list[Array] = [validation.as_numeric("array", item) for item in array]
    else:
        data = validation.as_numeric("array", array)
    return arrange_roles(
        data, axes, family_of(registry.class_named(problem)).axes, matrices_only=False
    ).data
