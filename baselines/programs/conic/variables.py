"""A CVXPY variable's attributes: some decide its free entries, and the others are constraints."""

import cvxpy as cp
import numpy as np

from baselines.problems.base import Array
from baselines.programs.conic.affine import Affine, dense
from baselines.programs.conic.builder import Builder


def places(variable: cp.Variable, program: Builder) -> tuple[Array, Array]:
    """New unknowns for its real and its imaginary part, as a `Layout` holds them."""
    attributes, shape = variable.attributes, variable.shape
    hermitian = any(attributes[name] for name in ("hermitian", "PSD", "NSD"))
    free = np.broadcast_to(True, shape)
    if variable.sparse_idx is not None:
        free = np.zeros(shape, bool)
        free[variable.sparse_idx] = True
    elif attributes["diag"]:
        free = np.broadcast_to(np.eye(shape[-1], dtype=bool), shape)

    def part(mirror: int) -> Array:
        """Its entries below the diagonal are `mirror` times those above, unless that is 0."""
        program.require_room(unknowns=variable.size // 3 if free.all() else 0)
        own = np.triu(free, int(mirror < 0)) if mirror else free
        columns = np.zeros(shape, int)
        columns[own] = program.columns(int(own.sum()))
        return columns + mirror * np.triu(columns, 1).mT if mirror else columns

    absent, symmetric = np.zeros(shape, int), int(attributes["symmetric"])
    real = absent if attributes["imag"] else part(1 if hermitian else symmetric)
    if not variable.is_complex():
        return real, absent
    imag = part(-1 if hermitian else symmetric)
    if real.any():  # the two parts share a unit
        program.starts.pop()
    return real, imag


def state_attributes(variable: cp.Variable, own: Affine, program: Builder, geometric: bool) -> None:
    """Its definiteness, sign and bounds. In a geometric program, `own` is its logarithm."""
    for sign, attribute, relation in ((1, "PSD", ">>"), (-1, "NSD", "<<")):
        if variable.attributes[attribute]:
            program.name = f"{variable.name()} {relation} 0"
            program.semidefinite(own * sign)
    low, high = (dense(getattr(end, "value", end)) for end in variable.bounds or (-np.inf, np.inf))
    if geometric:
        low, high = np.log(np.maximum(low, 0)), np.log(high)
    else:
        low = np.maximum(low, 0) if variable.is_nonneg() else low
        high = np.minimum(high, 0) if variable.is_nonpos() else high
    for sign, end, words in ((1, low, "lower"), (-1, high, "upper")):
        if (sign * end > -np.inf).any():
            program.name = f"the {words} bound of {variable.name()}"
            program.nonnegative((own - end) * sign)
