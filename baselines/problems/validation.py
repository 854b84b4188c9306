"""Turn arguments into arrays, or say by name what is wrong with them."""

from typing import Any

import numpy as np

from baselines.problems.base import Array
from baselines.problems.errors import InputError

# Products of a squared channel, a budget and an inverse noise then stay within double precision.
SMALLEST, LARGEST = 1e-60, 1e60


def numbers(name: str, value: Any, *, real: bool = False) -> Array:
    """A double-precision copy of `value`, which may still hold NaN or infinity."""
    if np.ma.is_masked(value):
        raise InputError(f"{name} has masked entries; fill them or leave those instances out.")
    try:
        array = np.asarray(value)
    except (ValueError, TypeError) as error:
        raise InputError(f"{name} must be a rectangular array of numbers ({error})") from None
    if array.dtype.kind not in "iufc":
        found = repr(value) if array.ndim == 0 else f"entries of type {array.dtype}"
        raise InputError(f"{name} must hold numbers; got {found}.")
    if array.size == 0:
        raise InputError(f"{name} is empty (shape {array.shape}); every axis needs an entry.")
    if not real:
        return array.astype(complex)
    if array.dtype.kind == "c":
        require(name, array, array.imag == 0, "real")
    return array.real.astype(float)


def require(name: str, array: Array, good: Array, rule: str) -> None:
    """Refuse `array`, quoting its first entry that is not `good`."""
    if not good.all():
        index = tuple(np.argwhere(~good)[0])
        where = f"{name}[{', '.join(map(str, index))}] is" if index else "got"
        raise InputError(f"{name} must be {rule}; {where} {np.real_if_close(array[index]):g}.")


def amounts(name: str, value: Any, *, positive: bool = False) -> Array:
    """Finite real numbers that are not negative or, on request, positive."""
    array = numbers(name, value, real=True)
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
    return np.broadcast_to(array, (*array.shape[:-1], size))


def covariance(name: str, value: Any, size: int) -> Array:
    """Hermitian positive definite matrices of shape (..., size, size)."""
    array = matrices(name, value, ("rx", "rx"))
    if array.shape[-2:] != (size, size):
        raise InputError(f"{name} must have shape (..., {size}, {size}); got {array.shape}.")
    variances = amounts(f"diag({name})", np.diagonal(array, 0, -2, -1).real, positive=True)
    scale = np.sqrt(variances[..., :, None] * variances[..., None, :])
    # Loose enough for a covariance that was estimated in single precision.
    require(name, array, np.abs(array - array.conj().mT) <= 1e-6 * scale, "Hermitian")
    hermitian: Array = (array + array.conj().mT) / 2
    least = np.linalg.eigvalsh(hermitian / scale).min()
    if least <= 1e-14 * size:
        raise InputError(
            f"{name} must be positive definite; scaled to a unit diagonal, its smallest "
            f"eigenvalue is {least:.3g}."
        )
    return hermitian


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


def budget_fields(
    power: Any, name: str, each: Any, size: int, item: str
) -> dict[str, Array | None]:
    """A total budget, a budget called `name` for each `item`, or both."""
    if power is None and each is None:
        raise InputError(f"No budget: give power (the total), {name} (for each {item}), or both.")
    return {
        "power": None if power is None else amounts("power", power),
        name: None if each is None else one_each(name, each, size, item),
    }
