"""Seeded channel models."""

import numpy as np

from baselines.problems.base import Array


def rayleigh(shape: tuple[int, ...], seed: int | np.random.Generator) -> Array:
    """Independent circular Gaussian entries of unit variance."""
    parts = np.random.default_rng(seed).standard_normal((*shape, 2)) / np.sqrt(2)
    return parts.view(complex)[..., 0]
