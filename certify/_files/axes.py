"""Bring an array from the order in which it was saved into the order that a problem takes."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from baselines.problems.base import Array
from baselines.problems.errors import InputError
from certify._files.headings import AXIS_WORDS
from certify._files.variables import Variable

PRESETS = {
    "sionna": "batch,receiver,rx,transmitter,tx,symbol,subcarrier",
    "sionna-rt": "receiver,rx,transmitter,tx,symbol,subcarrier",
    "sionna-joint": "batch,receiver,rx,station,tx,symbol,subcarrier",
    "deepmimo": "user,rx,tx,subcarrier",
    "quadriga": "rx,tx,carrier,snapshot",
    "matlab": "subcarrier,symbol,rx,tx",
}
_FREQUENCY = ("tone", "subcarrier", "carrier")
_NAMES = {
    *("rx", "tx", "user", "receiver", "transmitter", "link", "stream", "subchannel", "mode"),
    *("batch", "symbol", "snapshot", "packet", "cell", "complex", *_FREQUENCY),
    *("station", "limit"),
}

Roles = tuple[tuple[str, ...], ...]
"""For each trailing axis of an array, the names that may stand for it, the usual one first."""


@dataclasses.dataclass(frozen=True)
class Arranged:
    """An array in a problem's order, or a list with one for each user or carrier."""

    data: Array | list[Array]
    leading: tuple[str, ...]
    """The names of its leading axes."""
    description: str
    """How the saved axes were read."""


def arrange_labelled(variable: Variable, axes: str | None, roles: Roles, option: str) -> Arranged:
    """`arrange_roles` for a variable of a file. The description ends in all remarks on it.

    Without `axes`, the keys of a long table name them. A header only earns a remark.
    """
    stated = [_axis_called(word, roles) for word in variable.labels.names]
    if axes is None and variable.labels.binding and any(stated):
        if not all(stated):
            raise InputError(
                f"its keys leave an axis open. Name them all, as in {option} "
                f"{','.join(name or '?' for name in stated)} with one of "
                f"{', '.join(role[0] for role in roles)} or batch for each question mark."
            )
        axes = ",".join(stated)
    arranged = arrange_roles(variable.data, axes, roles, variable.matrices_only)
    remarks = list(variable.remarks)
    if axes is None and len(stated) >= len(roles) > 1:
        usual = [role[0] for role in roles]
        found = stated[-len(roles) :]
        if any(name in usual and name != own for name, own in zip(found, usual, strict=True)):
            spare = iter(name for name in usual if name not in found)
            named = [name if name in usual else next(spare, "batch") for name in found]
            order = ",".join(["batch"] * (len(stated) - len(roles)) + named)
            remarks.append(f"its header names the axes otherwise, and {option} {order} follows it")
    return dataclasses.replace(arranged, description="; ".join([arranged.description, *remarks]))


def _axis_called(word: str, roles: Roles) -> str:
    """The axis that a header means by this word, or "" if that is not clear."""
    meanings = AXIS_WORDS.get(word, (word,))
    usual = [role[0] for role in roles if role[0] in meanings]
    fitting = usual or [role[0] for role in roles if set(role) & set(meanings)]
    if len(set(fitting)) == 1:
        return fitting[0]
    return meanings[0] if len(meanings) == 1 and meanings[0] in _NAMES else ""


def arrange_roles(
    data: Array | list[Array], axes: str | Sequence[str] | None, roles: Roles, matrices_only: bool
) -> Arranged:
    """Reorder the axes to end in these roles. Without `axes`, the documented order applies."""
    cell = isinstance(data, list)
    arrays = data if isinstance(data, list) else [data]
    names = None if axes is None else _names(axes, arrays, cell, matrices_only)
    if matrices_only and (len(names) if names else len(roles)) - cell <= 1:
        # A row or a column stands for a plain vector.
        arrays = [a.ravel() if a.ndim == 2 and 1 in a.shape else a for a in arrays]
    usual = [role[0] for role in roles]
    found = max(array.ndim for array in arrays) + cell
    if names is None:
        names = _documented_names(arrays, cell, found, usual)
    elif found > len(names) or (found < len(names) and not matrices_only):
        raise InputError(
            f"The axes {', '.join(names)} are {len(names)}, but found {_shape_text(arrays, cell)}."
        )
    arrays = [a.reshape(a.shape + (1,) * (len(names) - cell - a.ndim)) for a in arrays]

    parts = "complex" in names
    if parts:
        arrays, cell = _join_parts(arrays, cell, names.index("complex"))
        names.remove("complex")
    stations = "station" in names
    if stations:
        whole = _stack(arrays, names[1:]) if cell else arrays[0]
        arrays, cell = [_join_stations(whole, names)], False
        names.remove("station")
    arrays, names = _without_misplaced(arrays, cell, names, roles)

    positions = _positions(names, roles)
    others = [axis for axis in range(len(names)) if axis not in positions]
    others.sort(key=lambda axis: names[axis] in _FREQUENCY)
    order = [*others, *positions]
    description = _describe(names, arrays, cell, positions, usual)
    description += ", from real and imaginary parts" * parts
    description += ", with the antennas of all stations as tx" * stations
    description += _on_batches(names, arrays, cell, positions, usual, axes is None)
    leading = tuple(names[axis] for axis in others)
    if cell and positions[0] == 0 and usual[0] in ("user", "carrier"):
        inner = [axis if axis is None else axis - 1 for axis in order if axis != 0]
        return Arranged([_transpose(array, inner) for array in arrays], leading, description)
    whole = _stack(arrays, names[1:]) if cell else arrays[0]
    return Arranged(_transpose(whole, order), leading, description)


def _shape_text(arrays: list[Array], cell: bool) -> str:
    shape = f"shape {arrays[0].shape}"
    return f"a cell of {len(arrays)} arrays of {shape}" if cell else shape


def _documented_names(arrays: list[Array], cell: bool, found: int, usual: list[str]) -> list[str]:
    """The names of the `found` axes if none were given: any batch axes, then the `usual` ones."""
    batch_axes = found - len(usual)
    if batch_axes < 0:
        raise InputError(
            f"Found {_shape_text(arrays, cell)}, but the documented order is "
            f"(..., {', '.join(usual)}). Name the axes that it has (--axes), such as "
            f"{','.join(usual[:1] + usual[1 - batch_axes :])}."
        )
    names = ["batch"] * batch_axes + usual
    if cell and usual[0] in ("user", "carrier"):
        names.insert(0, names.pop(batch_axes))
    elif cell and names == ["tx", "user"]:  # a cell of beams
        names.reverse()
    return names


def _names(
    axes: str | Sequence[str], arrays: list[Array], cell: bool, matrices_only: bool
) -> list[str]:
    given = axes.replace(",", " ").split() if isinstance(axes, str) else map(str, axes)
    words = [word.lower() for word in given]
    if preset := next((word for word in words if word in ("sionna", "sionna-joint")), None):
        shape = (len(arrays),) * cell + max((array.shape for array in arrays), key=len)
        real = not any(map(np.iscomplexobj, arrays))
        has_batch = _sionna(shape, len(words) - 1, real, matrices_only) == "sionna"
        words[words.index(preset)] = PRESETS[preset].removeprefix("" if has_batch else "batch,")
    names = [name for word in words for name in PRESETS.get(word, word).split(",")]
    names = [name if name in _NAMES else name.removesuffix("s") for name in names]
    for name in names or [""]:
        if name not in _NAMES:
            raise InputError(
                f"Unknown axis {name!r}. Axes: {', '.join(sorted(_NAMES))}. Presets: "
                f"{', '.join(PRESETS)}."
            )
    if names.count("complex") > 1:
        raise InputError("Only one axis can be complex, and hold the real and imaginary parts.")
    return names


def _sionna(shape: tuple[int, ...], others: int, real: bool, matrices_only: bool) -> str:
    """The preset that fits. Sionna's link-level channels have a batch axis, unlike Sionna RT's."""
    if not others and real and len(shape) == 7 and shape[0] == 2:
        raise InputError(
            f"The first axis of the real shape {shape} may be the real and imaginary parts that "
            "Sionna RT returns, or a batch of two. Give the axes as complex,sionna-rt or as "
            "batch,sionna-rt."
        )
    if not others and matrices_only and len(shape) == 6 and shape[-1] > 1:
        raise InputError(
            f"The shape {shape} may come from Sionna RT, or have a batch axis and have lost a last "
            "axis of length 1 in MATLAB. Give the axes as sionna-rt or as batch,sionna-rt."
        )
    return "sionna-rt" if len(shape) - others == 6 else "sionna"


def _join_parts(arrays: list[Array], cell: bool, axis: int) -> tuple[list[Array], bool]:
    """Complex arrays without the axis of real and imaginary parts, and whether they are a cell."""
    if cell and axis == 0:
        if len({array.shape for array in arrays}) > 1:
            raise InputError("The real and the imaginary parts differ in shape.")
        arrays, cell = [np.stack(arrays)], False
    parts = [np.moveaxis(array, axis - cell, 0) for array in arrays]
    for own in parts:
        if len(own) != 2 or np.iscomplexobj(own):
            raise InputError(
                "The axis complex must hold two real numbers, the real and the imaginary part; it "
                f"has {len(own)} of type {own.dtype}."
            )
    return [np.asarray(real + 1j * imaginary) for real, imaginary in parts], cell


def _join_stations(array: Array, names: list[str]) -> Array:
    """The array without its station axis. Along tx, each station's antennas follow the last's."""
    if names.count("station") != 1 or names.count("tx") != 1:
        raise InputError("The axis station is joined with tx, so name each of the two once.")
    tx = [name for name in names if name != "station"].index("tx")
    return np.concatenate(np.moveaxis(array, names.index("station"), 0), axis=tx)


def _on_batches(
    names: list[str],
    arrays: list[Array],
    cell: bool,
    positions: list[int | None],
    usual: list[str],
    by_default: bool,
) -> str:
    """A remark if what became separate problems may be the users or the stations of one."""
    shape = (len(arrays),) * cell + arrays[0].shape
    batch = [name for k, name in enumerate(names) if k not in positions and shape[k] > 1]
    if by_default and usual == ["user", "tx"] and batch and shape[-2] == 1 < shape[-3]:
        order = ",".join([*names[:-3], "user", "rx", "tx"])
        return f"; each problem has one user, and --axes {order} makes them the users of one"
    if "transmitter" in batch and "tx" in names:
        return (
            "; each transmitter is solved alone: to join them, name that axis station, as "
            "--axes sionna-joint does"
        )
    return ""


def _positions(names: list[str], roles: Roles) -> list[int | None]:
    """Which saved axis plays each role."""
    positions: list[int | None] = []
    for role in roles:
        free = (
            i for name in role for i, own in enumerate(names) if own == name and i not in positions
        )
        positions.append(next(free, None))
    return positions


def _without_misplaced(
    arrays: list[Array], cell: bool, names: list[str], roles: Roles
) -> tuple[list[Array], list[str]]:
    """Drop the axes that play no role and cannot be a batch either. Each must have length 1."""
    inner = ("rx", "tx", "stream", "mode", "subchannel", "link", "limit")
    positions = _positions(names, roles)
    misplaced = [axis for axis, name in enumerate(names) if axis not in positions and name in inner]
    for axis in reversed(misplaced):
        if axis < cell or any(array.shape[axis - cell] != 1 for array in arrays):
            usual = ", ".join(role[0] for role in roles)
            raise InputError(f"There is no place for the axis {names[axis]!r} in (..., {usual}).")
        arrays = [array.squeeze(axis - cell) for array in arrays]  # such as a user's one antenna
    return arrays, [name for axis, name in enumerate(names) if axis not in misplaced]


def _transpose(array: Array, order: Sequence[int | None]) -> Array:
    moved = array.transpose([axis for axis in order if axis is not None])
    return np.expand_dims(moved, [place for place, axis in enumerate(order) if axis is None])


def _stack(arrays: list[Array], names: list[str]) -> Array:
    """A cell as one array. Missing antennas are filled with zeros, which changes no capacity."""
    sizes = np.array([array.shape for array in arrays]).reshape(len(arrays), len(names))
    for name, column in zip(names, sizes.T, strict=True):
        if column.min() < column.max() and name not in ("rx", "tx", "stream"):
            raise InputError(
                f"The cell's arrays differ along {name} ({column.min()} to {column.max()}). "
                "Pick one with --var 'NAME{1}', or name the axes (--axes), the cell's own first."
            )
    return np.stack(
        [np.pad(a, [(0, n) for n in sizes.max(axis=0) - a.shape]) if a.ndim else a for a in arrays]
    )


def _describe(
    names: list[str], arrays: list[Array], cell: bool, positions: list[int | None], usual: list[str]
) -> str:
    spans = [(min(sizes), max(sizes)) for sizes in zip(*(a.shape for a in arrays), strict=True)]
    sizes = [f"{len(arrays)} (the cell)"] * cell + [
        f"{a}" if a == b else f"{a} to {b}" for a, b in spans
    ]
    parts = []
    for axis, (name, size) in enumerate(zip(names, sizes, strict=True)):
        role = usual[positions.index(axis)] if axis in positions else "batch"
        parts.append(f"{name} {size}" + ("" if role == name or name == "tone" else f" as {role}"))
    added = [
        f"{'stream' if name in names else name} 1"
        for name, axis in zip(usual, positions, strict=True)
        if axis is None
    ]
    return ", ".join(parts) + (f", with {' and '.join(added)}" if added else "")
