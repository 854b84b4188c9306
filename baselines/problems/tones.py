"""Mark one leading axis of a channel as tones that share the budgets."""

from numbers import Integral
from typing import Any

import numpy as np

from baselines.problems.base import Axes
from baselines.problems.errors import InputError


def move_tones(
    axes: Axes, fields: dict[str, Any], names: tuple[str, ...], tone_axis: Any
) -> tuple[Axes, dict[str, Any]]:
    """The axes and fields, with `tones` counted and moved behind the batch axes.

    `names` are the fields that vary with the tone: first the channel, which `tone_axis` refers to.
    """
    if tone_axis is None:
        return axes, fields | {"tones": None}
    shape, trailing = fields[names[0]].shape, axes[names[0]]
    leading = shape[: -len(trailing)]
    whole = isinstance(tone_axis, Integral) and not isinstance(tone_axis, bool)
    axis = (tone_axis + len(shape) if tone_axis < 0 else tone_axis) if whole else -1
    if not 0 <= axis < len(leading):
        raise InputError(
            f"tone_axis must be one of the {len(leading)} axes before ({', '.join(trailing)}) in "
            f"the shape {shape}; got {tone_axis!r}."
        )
    moved = {}
    for name in names:
        if (array := fields[name]) is not None:
            try:
                array = np.broadcast_to(array, leading + array.shape[-len(axes[name]) :])
            except ValueError:
                raise InputError(
                    f"{name} has shape {array.shape}, which does not broadcast over the leading "
                    f"axes {leading} of {names[0]}."
                ) from None
            moved[name] = np.moveaxis(array, axis, len(leading) - 1)
    toned = {name: ("tone", *axes[name]) for name in names}
    return {**axes, **toned}, fields | moved | {"tones": leading[axis]}
