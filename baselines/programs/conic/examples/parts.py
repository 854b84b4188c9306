"""What the example models are built from."""

from typing import Any

import cvxpy as cp
import numpy as np

from baselines.problems.base import Array


def fading(rng: np.random.Generator, *shape: int) -> Array:
    """Rayleigh fading of unit power."""
    return (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / np.sqrt(2)


def received(h: Array, covariance: Any) -> Any:
    """The power that arrives over the channel `h`."""
    return cp.real(cp.trace(np.outer(h.conj(), h) @ covariance))


def hermitians(count: int, size: int) -> list[Any]:
    """Hermitian variables."""
    return [cp.Variable((size, size), hermitian=True) for _ in range(count)]
