"""The derivatives of the Lagrangian that the interior-point method follows.

For a downlink it is `f(Q, S) - sum_k tr S_k + lam . b`, where `Q` is the noise that the multipliers
`lam` make. For an uplink it is `f(I, S) - lam . (used - b)`. Steps are relative: `S_k` becomes
`B_k (I + X_k) B_k'`, and `lam` becomes `lam (1 + y)`. A Hermitian `X` is stored as the real matrix
`Re X + Im X`, which keeps inner products.
"""

from dataclasses import dataclass

import numpy as np

from baselines.mimo.dual_noise import Priced, probe
from baselines.mimo.uplink import Uplink, user_powers
from baselines.problems.base import Array
from baselines.solving.linalg import adjoint


@dataclass(frozen=True)
class System:
    """To first order, the Lagrangian's gradient in `X` is `ascent - curvature X - coupling y`,
    and that in `y` is `slack - coupling' X + stiffness y`. Tones are coupled through `y` alone.
    """

    ascent: Array
    curvature: Array
    coupling: Array
    slack: Array
    stiffness: Array


def to_real(matrices: Array) -> Array:
    """Each tone's Hermitian matrices as one real vector."""
    return (matrices.real + matrices.imag).reshape(*matrices.shape[:2], -1)


def to_hermitian(vector: Array, shape: tuple[int, ...]) -> Array:
    """The reverse of `to_real`."""
    stored = vector.reshape(shape)
    return (0.5 + 0.5j) * stored + (0.5 - 0.5j) * stored.mT


def uplink_system(uplink: Uplink, multipliers: Array, rows: Array, bounds: Array) -> System:
    """For budgets `rows @ (each user's power) <= bounds`."""
    factor = uplink.factor
    own = adjoint(factor) @ factor
    charged = rows.T.repeat(factor.shape[3] ** 2, axis=0) * multipliers[:, None, None, :]
    coupling = to_real(own)[..., None] * charged
    return System(
        ascent=to_real(adjoint(factor) @ uplink.gradient @ factor) - coupling.sum(axis=3),
        curvature=_curvature(uplink),
        coupling=coupling,
        slack=multipliers * (bounds - user_powers(factor) @ rows.T),
        stiffness=np.zeros((len(bounds), len(rows), len(rows))),
    )


def downlink_system(
    uplink: Uplink, priced: Priced, multipliers: Array, rows: Array, bounds: Array
) -> System:
    """For budgets `rows @ (the power at each probe) <= bounds`."""
    factor, steps = uplink.factor, uplink.steps[..., None, None]
    size, tones, users, streams, _ = factor.shape
    charged, probes = (multipliers[:, :, None] * rows), priced.probes[:, :, None]

    roots = uplink.inverse_roots
    leaked = (uplink.signal @ roots) @ adjoint(probes @ roots) * np.sqrt(steps)
    leaked = leaked.reshape(size, tones, -1, users, streams, probes.shape[3]).transpose(
        0, 1, 3, 5, 4, 2
    )
    cross = leaked @ adjoint(leaked)
    cross = np.moveaxis(cross.real + cross.imag, 3, -1).reshape(size, tones, -1, probes.shape[3])

    # Written with Q^-1 - Phi^-1, since the plain difference of squares cancels at low SNR.
    absorbed = probes @ uplink.absorbed_roots
    absorbed = absorbed @ adjoint(absorbed)
    covariance = (steps * absorbed).sum(axis=2)
    used = np.diagonal(covariance, 0, 2, 3).real.sum(axis=1)
    hessian = -(steps * (absorbed.real**2 + absorbed.imag**2)).sum(axis=(1, 2))
    if priced.root is None:
        hessian += (2 * used / priced.prices)[:, None] * np.eye(used.shape[1])
    else:
        inverse = probe(priced.form, priced.root)
        hessian += 2 * (inverse @ adjoint(inverse) * covariance.conj()).real.sum(axis=1)

    return System(
        ascent=to_real(adjoint(factor) @ (uplink.gradient @ factor - factor)),
        curvature=_curvature(uplink),
        coupling=cross @ charged.mT[:, None],
        slack=multipliers * (bounds - used @ rows.T),
        stiffness=charged @ hessian @ charged.mT,
    )


def _curvature(uplink: Uplink) -> Array:
    """The map `X -> sum_j d_j T_j X T_j`, where `T_j = B' G Phi_j^-1 G' B`, block by block."""
    size, tones, users, r, _ = uplink.factor.shape
    heard = uplink.signal @ uplink.inverse_roots * (uplink.steps**0.25)[..., None, None]
    blocks = (heard @ adjoint(heard)).reshape(size, tones, -1, users, r, users, r)
    if blocks.shape[2] == 1:
        one = blocks[:, :, 0]
        tensor = one[:, :, :, :, None, :, :, None] * one.conj()[:, :, :, None, :, :, None, :]
    else:
        pairs = blocks.transpose(0, 1, 3, 5, 4, 6, 2).reshape(size, tones, users, users, r * r, -1)
        tensor = (pairs @ adjoint(pairs)).reshape(size, tones, users, users, r, r, r, r)
        tensor = tensor.transpose(0, 1, 2, 4, 6, 3, 5, 7)
    return (tensor.real + tensor.imag.mT).reshape(size, tones, users * r * r, -1)
