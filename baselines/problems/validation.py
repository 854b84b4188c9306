"""Turn arguments into arrays, or say by name what is wrong with them."""

from collections.abc import Iterable
from numbers import Integral
from typing import Any

import numpy as np

from baselines.problems.base import Array
from baselines.problems.errors import InputError

# Products of a squared channel, a budget and an inverse noise then stay within double precision.
SMALLEST, LARGEST = 1e-60, 1e60


def as_array(value: Any) -> Array:
    """`np.asarray`, which also takes any tensor of PyTorch or JAX, and lists of them."""
    if hasattr(value, "resolve_conj"):  # PyTorch, which may track gradients or conjugate lazily
        value = value.detach().cpu().to_dense().resolve_conj().resolve_neg()
        value = value.float() if "bfloat16" in str(value.dtype) else value
    try:
        array = np.asarray(value)
    except (RuntimeError, TypeError):
        if not isinstance(value, list | tuple):
            raise
        array = np.asarray([as_array(item) for item in value])
    return array.astype(np.float32) if array.dtype.name == "bfloat16" else array


def as_numeric(name: str, value: Any) -> Array:
    """`value` as an array of numbers that is not empty."""
    if np.ma.is_masked(value):
        raise InputError(f"{name} has masked entries; fill them or leave those instances out.")
    try:
        array = as_array(value)
    except (ValueError, TypeError) as error:
        raise InputError(f"{name} must be a rectangular array of numbers ({error})") from None
    if array.dtype.kind not in "iufc":
        found = repr(value) if array.ndim == 0 else f"entries of type {array.dtype}"
        raise InputError(f"{name} must hold numbers; got {found}.")
    if array.size == 0:
        raise InputError(f"{name} is empty (shape {array.shape}); every axis needs an entry.")
    return array


def numbers(name: str, value: Any, *, real: bool = False) -> Array:
    """A double-precision copy of `value`, which may still hold NaN or infinity."""
    array = as_numeric(name, value)
    if not real:
        return array.astype(complex)
    if array.dtype.kind == "c":
        require(name, array, _is_real(array), "real")
    return array.real.astype(float)


def _is_real(array: Array) -> Array:
    """Where the imaginary part is only rounding, as in the trace of a product of covariances."""
    sizes = np.abs(array.real)
    own = max(1e-12, 16 * np.finfo(array.dtype).eps) * sizes
    # An entry in which terms cancel keeps the rounding of the large entries around it.
    matrix = tuple(range(array.ndim))[-2:]
    largest = np.max(sizes, axis=matrix, keepdims=True, where=np.isfinite(sizes), initial=0)
    return (array.imag == 0) | (np.abs(array.imag) <= np.maximum(own, 1e-15 * largest))


def whole_number(name: str, value: Any, least: int = 1) -> int:
    """`value` as an int, if it is a whole number and not below `least`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number, {least} or more; got {value!r}.")
    return int(value)


def choice(name: str, value: Any, choices: Iterable[str]) -> str:
    """`value`, if it is one of these words."""
    if not (isinstance(value, str) and value in (choices := list(choices))):
        found = "an array" if isinstance(value, np.ndarray) else repr(value)
        raise InputError(f"{name} must be one of {', '.join(choices)}; got {found}.")
    return value


def require(name: str, array: Array, good: Array, rule: str) -> None:
    """Refuse `array`, quoting its first entry that is not `good`."""
    if np.count_nonzero(good) < np.size(good):
        index = tuple(np.argwhere(~good)[0])
        where = f"{name}[{', '.join(map(str, index))}] is" if index else "got"
        found = array[index] if array[index].imag else array[index].real
        raise InputError(f"{name} must be {rule}; {where} {found:g}.")


def amounts(name: str, value: Any, *, positive: bool = False) -> Array:
    """Finite real numbers that are not negative or, on request, positive."""
    array = numbers(name, value, real=True)
    if np.count_nonzero((array >= SMALLEST) & (array <= LARGEST)) == array.size:
        return array
    require(name, array, np.isfinite(array), "finite")
    if positive:
        require(name, array, array > 0, "positive (linear units, not dB)")
    require(name, array, array >= 0, "zero or more (linear units, not dB)")
    _require_range(name, array)
    return array


def _require_range(name: str, sizes: Array) -> None:
    in_range = (sizes == 0) | ((sizes >= SMALLEST) & (sizes <= LARGEST))
    require(name, sizes, in_range, f"between {SMALLEST:g} and {LARGEST:g} in size, unless zero")


def matrices(name: str, value: Any, axes: tuple[str, ...]) -> Array:
    """Finite complex matrices with at least the named trailing axes."""
    array = numbers(name, value)
    if array.ndim < len(axes):
        raise InputError(
            f"{name} must have shape (..., {', '.join(axes)}); got {array.shape}. "
            "Keep axes of length 1 for single antennas."
        )
    require(name, array, np.isfinite(array), "finite")
    _require_range(f"the largest entry of {name}", np.abs(array).max(axis=(-2, -1)))
    return array


def one_each(name: str, value: Any, size: int, item: str, *, positive: bool = False) -> Array:
    """Amounts of shape (..., size), from one for all or one for each `item`."""
    array = amounts(name, value, positive=positive)
    if array.ndim and array.shape[-1] not in (1, size):
        raise InputError(
            f"{name} has shape {array.shape}, but its last axis must hold one value, or one for "
            f"each {item} ({size}). For one value per instance of a batch, pass {name}[..., None]."
        )
    return array * np.ones(size)


def unless_zero(name: str, value: Any, size: int, item: str) -> Array | None:
    """`one_each`; but None for a plain zero, so that what is saved need not mention it."""
    array = one_each(name, value, size, item)
    return array if array.any() or array.ndim > 1 else None


def hermitian(name: str, value: Any, size: int, axes: tuple[str, ...]) -> tuple[Array, Array]:
    """Hermitian matrices of this size, and the least eigenvalue of each once its diagonal is 1."""
    array = matrices(name, value, axes)
    if array.shape[-2:] != (size, size):
        raise InputError(f"{name} must have shape (..., {size}, {size}); got {array.shape}.")
    scale = _entry_scales(array)
    # Loose enough for a matrix that was computed in single precision.
    require(name, array, np.abs(array - array.conj().mT) <= 1e-6 * scale, "Hermitian")
    array = (array + array.conj().mT) / 2
    least = np.linalg.eigvalsh(array / np.where(scale > 0, scale, 1))[..., 0]
    return array, np.where(((scale == 0) & (array != 0)).any(axis=(-2, -1)), -np.inf, least)


def _entry_scales(array: Array) -> Array:
    """The most that each entry could be in a semidefinite matrix with this diagonal."""
    root = np.sqrt(np.abs(np.diagonal(array, 0, -2, -1)))
    return root[..., :, None] * root[..., None, :]


def semidefinite(name: str, value: Any, size: int, axes: tuple[str, ...]) -> Array:
    """Hermitian matrices that are positive semidefinite, as far as their own precision can say.

    They are kept as they are, since the bounds hold for slightly indefinite matrices too. The
    precision is read off the digits, so that a matrix passes again after it was saved as doubles.
    """
    array, least = hermitian(name, value, size, axes)
    parts = np.array([array.real, array.imag])
    mantissas, _ = np.frexp(parts)
    # The mean of two nearly equal singles has 26 bits. Far smaller entries need not be that equal.
    short = (mantissas * 2**26 % 1 == 0) | (np.abs(parts) < 1e-3 * _entry_scales(array))
    rounding = np.where(short.all(axis=(0, -2, -1)), 4 * np.finfo(np.float32).eps, 1e-12)
    if (least < -rounding * size).any():
        raise InputError(
            f"{name} must be positive semidefinite; scaled to a unit diagonal, its smallest "
            f"eigenvalue is {least[least < -rounding * size].min():.3g}."
        )
    return array


def covariance(name: str, value: Any, size: int) -> Array:
    """Hermitian positive definite matrices of shape (..., size, size)."""
    array, least = hermitian(name, value, size, ("rx", "rx"))
    if least.min() <= 1e-14 * size:
        raise InputError(
            f"{name} must be positive definite; scaled to a unit diagonal, its smallest "
            f"eigenvalue is {least.min():.3g}."
        )
    amounts(f"diag({name})", np.diagonal(array, 0, -2, -1).real)
    return array


def pair(name: str, value: Any, meaning: str) -> tuple[Any, Any]:
    """The two halves of an argument `(A, b)`."""
    if not isinstance(value, tuple | list) or len(value) != 2:
        raise InputError(f"{name} must be a pair (A, b), meaning {meaning}.")
    return value[0], value[1]


def per_user(name: str, value: Any) -> list[Array] | None:
    """One matrix (or batch of them) for each user, or None if `value` is one rectangular array."""
    if isinstance(value, np.ndarray) and value.dtype == object and value.ndim == 1:
        value = list(value)
    if not isinstance(value, list | tuple):
        return None
    if not value:
        raise InputError(f"{name} is empty; it needs one matrix for each user.")
    arrays = [numbers(f"{name}[{user}]", item) for user, item in enumerate(value)]
    for user, array in enumerate(arrays):
        if array.ndim < 2:
            raise InputError(
                f"{name}[{user}] must be a matrix; user {user} has shape {array.shape}. "
                "Keep axes of length 1 for single antennas."
            )
    nested = all(isinstance(item, list | tuple) for item in value) and arrays[0].ndim > 2
    return None if nested and len({array.shape for array in arrays}) == 1 else arrays


def stack_users(name: str, arrays: list[Array], item: str = "user") -> Array:
    """The users' matrices on axis -3, padded with zeros to the largest."""
    leading: tuple[int, ...] = ()
    for user, array in enumerate(arrays):
        try:
            leading = np.broadcast_shapes(leading, array.shape[:-2])
        except ValueError:
            raise InputError(
                f"{name}[{user}]: {item} {user} has the leading axes {array.shape[:-2]}, which do "
                f"not fit the earlier {item}s' {leading}."
            ) from None
    rows, columns = (max(array.shape[axis] for array in arrays) for axis in (-2, -1))
    stacked = np.zeros((*leading, len(arrays), rows, columns), complex)
    for user, array in enumerate(arrays):
        stacked[..., user, : array.shape[-2], : array.shape[-1]] = array
    return stacked


def noise_fields(noise: Any, noise_covariance: Any, size: int) -> dict[str, Array | None]:
    """The noise at one receiver with `size` antennas: variances or a covariance, not both."""
    variances = one_each("noise", noise, size, "receive antenna", positive=True)
    if noise_covariance is None:
        return {"noise": variances, "noise_covariance": None}
    refuse_double_noise(variances)
    matrix = covariance("noise_covariance", noise_covariance, size)
    return {"noise": None, "noise_covariance": matrix}


def refuse_double_noise(variances: Array) -> None:
    """Next to a covariance, `noise` has to stay at its default."""
    if (variances != 1).any():
        raise InputError("Give noise (variances) or noise_covariance, not both.")


def carriers(name: str, value: Any, fill: float = 0.0) -> tuple[Array, tuple[int, ...] | None]:
    """Real numbers of shape (..., carriers, modes), from an array or a list with one per carrier.

    If the carriers' lengths differ, they are padded with `fill`, and returned too.
    """
    if isinstance(value, np.ndarray) and value.dtype == object and value.ndim == 1:
        value = list(value)
    if not isinstance(value, list | tuple) or not value:
        return numbers(name, value, real=True), None
    arrays = [numbers(f"{name}[{k}]", item, real=True) for k, item in enumerate(value)]
    rectangular = len({array.shape for array in arrays}) == 1
    if rectangular and (arrays[0].ndim < 2 or isinstance(value[0], list | tuple)):
        return np.array(arrays), None
    sizes = tuple(np.atleast_1d(array).shape[-1] for array in arrays)
    stacked = stack_users(name, [np.atleast_1d(array)[..., None] for array in arrays], "carrier")
    padded = np.where(np.arange(max(sizes)) < np.array(sizes)[:, None], stacked[..., 0].real, fill)
    return padded, sizes if len(set(sizes)) > 1 else None


def require_some_weight(weights: Array) -> None:
    """A least or a mean SINR needs someone who counts."""
    if not weights.any(axis=-1).all():
        raise InputError("weights must not all be zero.")


def require_modest_targets(targets: Array, noise: Array, gains: Array) -> None:
    """Refuse targets whose powers the trusted core would call absurd."""
    with np.errstate(over="ignore"):
        alone = targets * noise / np.where(gains > 0, gains, np.inf)
    require("targets * noise / gain", alone, alone < 1e80, "below 1e80; choose other units")
