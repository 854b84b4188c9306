"""What the families of covariance problems share: tones, users of different sizes, duals."""

from collections.abc import Sequence
from typing import Any, ClassVar, TypeVar

import numpy as np

from baselines.problems import validation
from baselines.problems.base import Array, Arrays
from baselines.problems.downlink import Downlink
from baselines.problems.errors import InputError
from baselines.problems.mimo import Mimo
from baselines.problems.multi_user import MultiUser
from baselines.solving.linalg import gram, row_power
from certify._families.base import ChannelFamily, Option, Shape, flat_array
from certify._families.mistakes import MISREAD_ARGUMENTS, Mistake, conjugated, transposed
from certify._families.options import SHARED
from certify._results.display import unflatten
from certify.bounds.mimo.budgets import row_use


def tone_shape(problem: Mimo) -> tuple[int, ...]:
    """The axes that stand between the batch and an answer's own."""
    return () if problem.tones is None else (problem.tones,)


def multiplier_shapes(problem: Mimo) -> dict[str, Shape]:
    """The trailing shape of each budget's multipliers."""
    arrays, depth = problem._arrays(), len(problem.batch_shape)
    names = {name: name for name in ("power", "antenna_power", "station_power", "user_power")}
    return {
        key: arrays[name].shape[depth:]
        for key, name in (names | {"limits": "limit_bounds"}).items()
        if name in arrays
    }


def antenna_spending(flat: Mimo, used: Array) -> Arrays:
    """What antennas with these powers use of each budget that may be zero."""
    rows = flat._rows() if isinstance(flat, Downlink) else {}
    in_rows = {name: row_use(own, used) for name, own in rows.items()}
    return {"power": used.sum(axis=1), "antenna_power": used} | in_rows


def read_blocks(
    problem: Mimo, name: str, value: Any, rows: int | tuple[int, ...], *, square: bool = True
) -> Array:
    """A user's matrices as one array of shape (instances, tones, users, rows, columns).

    `rows` is their size, or each user's. They come stacked, or as a list with one for each user.
    """
    users = (len(problem.antennas),) if isinstance(problem, MultiUser) else ()
    sizes = (rows,) * (users or (1,))[0] if isinstance(rows, int) else rows
    arrays = validation.per_user(name, value) if users else None
    if arrays is not None:
        if len(arrays) != len(sizes):
            raise InputError(f"{name} has {len(arrays)} matrices, for {len(sizes)} users.")
        for user, (array, size) in enumerate(zip(arrays, sizes, strict=True)):
            if array.shape[-2] != size or (square and array.shape[-1] != size):
                wanted = f"(..., {size}, {size if square else 'streams'})"
                raise InputError(
                    f"{name}[{user}]: user {user} needs shape {wanted}; got {array.shape}."
                )
        value = validation.stack_users(name, arrays)
    shape = (*tone_shape(problem), *users, max(sizes), max(sizes) if square else None)
    try:
        array = flat_array(problem, name, value, shape)
    except InputError as error:
        tall = name == "x" and square and getattr(value, "shape", ())[-2:-1] == (max(sizes),)
        raise InputError(f"{error}{' For precoders, pass precoders=True.' * tall}") from None
    return array.reshape(len(array), problem.tones or 1, len(sizes), *array.shape[-2:])


def show(problem: Mimo, array: Array) -> Any:
    """An array with the axes (instances, tones, ...) as the user sees it."""
    return unflatten(array[:, 0] if problem.tones is None else array, problem.batch_shape)


def show_covariances(problem: MultiUser, factor: Array) -> Any:
    """Covariances on the users' own antennas: stacked, or a list if their sizes differ."""
    stacked = show(problem, gram(factor))
    if len(set(problem.antennas)) == 1:
        return stacked
    return [stacked[..., user, :size, :size] for user, size in enumerate(problem.antennas)]


def _as_covariance(candidate: Arrays) -> Arrays:
    converted = dict(candidate)
    if "factor" in converted:
        with np.errstate(all="ignore"):  # an answer that overflows is judged not finite
            converted["covariance"] = gram(converted.pop("factor"))
    return converted


RX, TX, COLUMN = ("rx",), ("tx",), ("tx", "stream")
"""The names that a file may give to the axes of a channel and of an answer."""


AnyMimo = TypeVar("AnyMimo", bound=Mimo)


class MimoFamily(ChannelFamily[AnyMimo]):
    proof = "certify._proofs.mimo"
    options = SHARED | {
        "antenna_power": Option("One for all antennas, a list such as 0.1,0.4,0.5, or a file."),
        "stations": Option(
            "Each transmit antenna's station, from 0: a list such as 0,0,1,1, or a file."
        ),
        "station_power": Option("One budget for all stations, a list or a file."),
        "user_power": Option("Each uplink user's budget."),
        "noise_covariance": Option("A file, in place of --noise.", vector=False),
        "limit_matrix": SHARED["limit_matrix"]._replace(axes=(("limit",), TX, COLUMN)),
    }
    mistakes: Sequence[Mistake] = (conjugated, transposed, *MISREAD_ARGUMENTS)
    spenders: ClassVar = {"antenna_power": -1, "user_power": -3}
    budgets = ("power", "antenna_power", "both")

    def from_channels(self, channels: Array) -> Array:
        return channels

    def spending(self, flat: Mimo, point: Arrays) -> Arrays:
        used = row_power(point["factor"]).sum(axis=1)  # (instances, users, tx)
        return antenna_spending(flat, used.sum(1)) | {"user_power": used.sum(2)}

    def export(self, problem: Mimo, point: Arrays) -> dict[str, Any]:
        blocks = point["factor" if "factor" in point else "covariance"]
        fields = {"x": show(problem, blocks if isinstance(problem, MultiUser) else blocks[:, :, 0])}
        if "order" in point:
            fields["order"] = unflatten(point["order"], problem.batch_shape)
        return fields | {"precoders": "factor" in point}

    def merge(self, size: int, parts: Sequence[tuple[Array, Arrays]]) -> Arrays:
        """If any answer is a covariance, the precoders among them become covariances too."""
        if any("covariance" in candidate for _, candidate in parts):
            parts = [(instances, _as_covariance(candidate)) for instances, candidate in parts]
        return super().merge(size, parts)

    def dual_shapes(self, problem: Mimo) -> dict[str, Shape]:
        shapes = multiplier_shapes(problem)
        if isinstance(problem, MultiUser):
            shapes["uplink"] = (
                *tone_shape(problem),
                len(problem.antennas),
                max(problem.antennas),
                None,
            )
        return shapes

    def read_dual(self, problem: AnyMimo, dual: Any) -> Arrays:
        arrays = super().read_dual(problem, dual)
        return (
            arrays | {"uplink": problem._toned(arrays["uplink"])} if "uplink" in arrays else arrays
        )

    def show_dual(self, problem: AnyMimo, dual: Arrays) -> dict[str, Any]:
        shown = super().show_dual(problem, dual)
        return shown | {"uplink": show(problem, dual["uplink"])} if "uplink" in dual else shown
