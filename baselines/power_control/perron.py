"""The nonnegative-matrix view of power control, by Tan, Friedland and Low.

All links here have a signal. The paper's `F` is `cross / signal`, and its `v` is `1 / signal`.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from baselines.power_control.standard_form import Links
from baselines.problems.base import Array


@dataclass(frozen=True)
class Stage:
    """One polytope in the logarithms of the SIRs, and the cut that its best vertex leads to.

    `polytopes` yields these. With tones, each link counts once for each tone.

    Attributes:
        vertices: The polytope's vertices, of shape (vertices, links).
        best: The vertex with the largest weighted sum rate, of shape (links,).
        bound: An upper bound on the optimum in nats, which is not certified. It is the objective
            at `best`, plus what the cut-off on small SIRs may cost.
        log_radius: The logarithm of the largest spectral radius at `best`, which is feasible if
            this is zero or less.
        normal: The normal of the cut `normal @ log_sir <= offset`, of shape (links,).
        offset: The right-hand side of that cut.

    Examples:
        >>> import certify
        >>> problem = certify.Interference([[1, 0.25], [0.25, 1]], noise=1, max_power=4)
        >>> stage = next(certify.interference.polytopes(problem))
        >>> bool(stage.normal @ stage.best > stage.offset)  # the cut removes the best vertex
        True
    """

    vertices: Array
    best: Array
    bound: float
    log_radius: float
    normal: Array
    offset: float


def budget_rows(links: Links) -> Array:
    """Every constraint `a . p <= 1`: those of the box that the rows do not imply, then the rows."""
    return np.vstack([np.eye(len(links))[~(links.rows >= 1).any(axis=0)], links.rows])


def constraint_matrices(links: Links) -> Array:
    """`F + v a'` for each constraint. SIRs are feasible if no `diag(sir) @ matrix` has a spectral
    radius above 1. A limit needs its own matrix: projecting onto it, as in (29), is not optimal."""
    return (links.cross + budget_rows(links)[:, None, :]) / links.signal[:, None]


def radius(matrices: Array) -> Array:
    """The spectral radii."""
    return np.abs(np.linalg.eigvals(matrices)).max(axis=-1)


def powers_for(links: Links, sir: Array) -> Array:
    """(5). The SIRs can be reached, budgets aside, just if no power comes out negative."""
    scaled = sir / links.signal
    try:
        return np.linalg.solve(np.eye(len(links)) - scaled[:, None] * links.cross, scaled)
    except np.linalg.LinAlgError:
        return np.full(len(links), -np.inf)


def cut(matrix: Array, log_sir: Array) -> tuple[Array, float]:
    """The tangent `normal . log_sir <= offset` of the convex constraint `log radius <= 0`.

    The gradient is the product of the two Perron vectors. (26) prints further factors, which the
    paper's own worked cut does not have.
    """
    values, left, right = linalg.eig(np.exp(log_sir)[:, None] * matrix, left=True)
    top = np.argmax(values.real)
    normal = np.abs(left[:, top] * right[:, top])
    normal /= normal.sum()
    return normal, float(normal @ log_sir - np.log(values[top].real))


def max_min_sir(links: Links) -> tuple[float, Array]:
    """Lemma 4: the largest SIR that all links can have at once, and its powers."""
    sir = 1 / float(radius(constraint_matrices(links)).max())
    powers = np.abs(powers_for(links, np.full(len(links), sir)))
    if not np.isfinite(powers).all():  # the noise is below rounding: take the Perron vector
        values, vectors = np.linalg.eig(links.cross / links.signal[:, None])
        powers = np.abs(vectors[:, values.real.argmax()])
    return sir, powers / (budget_rows(links) @ powers).max()
