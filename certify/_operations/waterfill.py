"""Water-filling engines for problems of the user's own."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from baselines.problems import validation
from baselines.problems.base import Array
from baselines.problems.errors import InputError
from baselines.solving.level_search import Constraint, many_levels, one_level
from baselines.solving.water import Basin, pour
from certify._results.display import Figures, Table


@dataclass(frozen=True, repr=False)
class Filling(Figures):
    """A water-filling solution, as `waterfill` and `waterfill_levels` return it.

    It meets the given equations, and carries no certificate of optimality.

    Attributes:
        powers: The powers, of shape (..., subchannels) or (..., carriers, modes). They come as a
            list if the carriers were given as one.
        levels: The water level, of shape (...), or one for each carrier, of shape (..., carriers).
        active: Which subchannels have power, as booleans shaped like `powers`.
        t: The common value of the functions `f_k`, of shape (...). None if there is only one level.

    Examples:
        >>> import certify
        >>> filling = certify.waterfill(1, [1, 4], power=2)
        >>> filling.powers.tolist(), float(filling.levels), filling.active.tolist()
        ([2.0, 0.0], 3.0, [True, False])
    """

    powers: Any
    levels: Any
    active: Any
    t: Any = None

    def _fields(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if value is not None}

    def _batch_shape(self) -> tuple[int, ...]:
        return tuple(np.shape(self.levels if self.t is None else self.t))

    def _table(self) -> Table:
        rows = [(name, " ".join(str(value).split())) for name, value in self._fields().items()]
        return Table("Water-filling, without a certificate", rows)


def waterfill(
    a: Any, b: Any, constraint: Constraint | None = None, *, power: Any = None
) -> Filling:
    """Find the level at which `powers = max(level * a - b, 0)` meet one constraint.

    This is Algorithm 2 of Palomar and Fonollosa. Classical water-filling has `a = 1` and
    `b = noise / gains`. Give either `constraint` or `power`.

    Args:
        a: The width of each subchannel, zero or more, of shape (..., subchannels) in any order.
        b: The offsets, in units of power, which broadcast against `a`. A subchannel with `a = 0` or
            `b = inf`, as a zero gain gives, gets no power.
        constraint: A function that is zero at the solution and rises with the level. It takes
            powers of shape (..., subchannels) and levels of shape (...), and returns shape (...).
        power: A total of shape (...), for the constraint `sum(powers) = power`. This has a closed
            form.

    Returns:
        A `Filling`, with the `powers` and the level.

    Examples:
        >>> import certify
        >>> certify.waterfill(1, [1, 4], power=5).powers.tolist()
        [4.0, 1.0]

        The least power that carries 4 bits over the same subchannels has the level 8.

        >>> import numpy as np
        >>> def surplus(powers, level):
        ...     return np.log2(1 + powers / [1, 4]).sum(axis=-1) - 4
        >>> certify.waterfill(1, [1, 4], surplus).powers.round(6).tolist()
        [7.0, 4.0]
    """
    floors, widths = _floors(a, b, ("subchannel",))
    if (constraint is None) == (power is None):
        raise InputError("Give either a constraint or power.")
    if constraint is None:
        amount = validation.amounts("power", power)[..., None]
        floors, widths, amount = _broadcast("a, b and power[..., None]", floors, widths, amount)
        powers, level = pour(floors, amount[..., 0], widths)
    else:
        checked = _checked("constraint", constraint, floors.shape[:-1])
        powers, level = one_level(Basin(floors, widths), checked)
    return Filling(powers, level[()], powers > 0)


def waterfill_levels(a: Any, b: Any, f: Constraint, g: Constraint) -> Filling:
    """Find a level for each carrier k, with `powers[k] = max(levels[k] * a[k] - b[k], 0)`.

    The levels make all functions `f_k` equal and `g` zero. This is Algorithm 1 of Palomar and
    Fonollosa. A carrier whose `f_k` exceeds the common value even without power gets none.

    Args:
        a, b: As for `waterfill`, of shape (..., carriers, modes); or lists with one array for each
            carrier. `f` and `g` then see powers padded with zeros, and the result has lists.
        f: Takes powers of shape (..., carriers, modes) and levels of shape (..., carriers), and
            returns shape (..., carriers). Each entry depends on its own carrier alone, and rises
            with its level.
        g: Takes the same, and returns one number for each instance, which rises with every level.

    Returns:
        A `Filling`, with the `powers`, the `levels` and the common value `t` of the `f_k`.

    Examples:
        Two carriers with the gains 1 and 1/4 reach the same SNR of 1 on a total power of 5.

        >>> import certify, numpy as np
        >>> gains = np.array([[1], [0.25]])
        >>> filling = certify.waterfill_levels(
        ...     np.ones((2, 1)),
        ...     1 / gains,
        ...     f=lambda powers, levels: (gains * powers).sum(axis=-1),
        ...     g=lambda powers, levels: powers.sum(axis=(-2, -1)) - 5,
        ... )
        >>> filling.powers.round(6).tolist(), round(float(filling.t), 6)
        ([[1.0], [4.0]], 1.0)
    """
    (a, a_sizes), (b, b_sizes) = validation.carriers("a", a), validation.carriers("b", b, np.inf)
    if a_sizes and b_sizes and a_sizes != b_sizes:
        raise InputError(f"The carriers have {a_sizes} modes in a, but {b_sizes} in b.")
    floors, widths = _floors(a, b, ("carrier", "mode"))
    powers, levels, t = many_levels(
        Basin(floors, widths),
        _checked("f", f, floors.shape[:-1]),
        _checked("g", g, floors.shape[:-2]),
    )
    sizes = a_sizes or b_sizes
    if not sizes:
        return Filling(powers, levels, powers > 0, t[()])
    ragged = [powers[..., k, :size] for k, size in enumerate(sizes)]
    return Filling(ragged, levels, [own > 0 for own in ragged], t[()])


def _floors(a: Any, b: Any, axes: tuple[str, ...]) -> tuple[Array, Array]:
    a, b = _broadcast(
        "a and b", validation.numbers("a", a, real=True), validation.numbers("b", b, real=True)
    )
    if a.ndim < len(axes):
        raise InputError(f"a and b must have shape (..., {', '.join(axes)}); got {a.shape}.")
    validation.require("b", b, b > -np.inf, "a number or inf")
    validation.require("a", a, (a >= 0) & (np.isfinite(a) | np.isinf(b)), "finite and zero or more")
    live = (a > 0) & np.isfinite(b)
    validation.require("b", b, live | (b >= 0), "zero or more where a is zero")
    widths = np.where(live, a, 1)
    return np.where(live, b / widths, np.inf), widths


def _broadcast(names: str, *arrays: Array) -> list[Array]:
    try:
        return [np.array(array) for array in np.broadcast_arrays(*arrays)]
    except ValueError:
        shapes = ", ".join(str(array.shape) for array in arrays)
        raise InputError(f"The shapes of {names} do not broadcast: {shapes}.") from None


def _checked(name: str, function: Constraint, shape: tuple[int, ...]) -> Constraint:
    if not callable(function):
        raise InputError(f"{name} must be a function of (powers, levels); got {function!r}.")

    def call(powers: Array, levels: Array) -> Array:
        result = np.asarray(validation.as_array(function(powers, levels)), float)
        if result.shape != shape:
            raise InputError(f"{name} must return shape {shape}; got {result.shape}.")
        return result

    return call
