"""The weighted sum rate of an uplink and its derivatives.

With weights in ascending order and `d_j = w_j - w_(j-1)`, it is `sum_j d_j log|Phi_j|`, where
`Phi_j = I + sum_(k >= j) G_k' S_k G_k`. Each `j` with `d_j > 0` is a level.
"""

import functools

import numpy as np

from baselines.mimo.budgets import Budgets
from baselines.problems.base import Array
from baselines.solving.linalg import adjoint, row_power


class Uplink:
    """The objective at the covariances `S_k = B_k B_k'`, from one SVD for each level.

    `channel` holds the `G_k`, of shape (instances, tones, users, rows, n), with
    `users * rows >= n`; `compress` sees to that. `factor` holds square `B_k`.
    """

    def __init__(self, channel: Array, weights: Array, factor: Array) -> None:
        size, tones, users, _, n = channel.shape
        steps = weights.copy()
        steps[..., 1:] -= weights[..., :-1]
        first = np.flatnonzero(steps.any(axis=(0, 1)))
        self.channel, self.weights, self.factor = channel, weights, factor
        self.steps = steps[..., first]
        """`d_j`: (instances, tones, levels)."""
        self.members = (np.arange(users) >= first[:, None])[:, :, None, None]
        signal = (adjoint(factor) @ channel)[:, :, None] * self.members
        self.signal = signal.reshape(size, tones, len(first), -1, n)
        """The `B_k' G_k` of each level's users, stacked."""
        _, values, right = np.linalg.svd(self.signal, full_matrices=False)
        self.snr, self.modes = values**2, adjoint(right)
        """`Phi_j = V diag(1 + snr) V'`, where `V` is `modes`."""
        self.value: Array = self._integral(np.log1p(self.snr))

    def _integral(self, terms: Array) -> Array:
        return (self.steps * terms.sum(axis=3)).sum(axis=(1, 2))

    @functools.cached_property
    def inverse_roots(self) -> Array:
        """A factor of each `Phi_j^-1`."""
        return self.modes / np.sqrt(1 + self.snr)[..., None, :]

    @functools.cached_property
    def absorbed_roots(self) -> Array:
        """A factor of each `I - Phi_j^-1`."""
        return self.inverse_roots * np.sqrt(self.snr)[..., None, :]

    @functools.cached_property
    def slope(self) -> Array:
        """`sum_k tr(D_k S_k)`: the derivative of the value as all covariances grow alike."""
        return self._integral(self.snr / (1 + self.snr))

    @functools.cached_property
    def gradient(self) -> Array:
        """Each user's `D_k = G_k (sum_(j <= k) d_j Phi_j^-1) G_k'`."""
        return self.gradient_at(self.channel, self.weights)

    def gradient_at(self, channel: Array, weights: Array) -> Array:
        """The `D_k` of any users, whether they are among the senders or silent."""
        size, tones, users, rows, n = channel.shape
        top = np.cumsum(self.steps, axis=2)[..., None]
        shares = np.clip(
            weights[:, :, None] - top + self.steps[..., None], 0, self.steps[..., None]
        )
        heard = channel.reshape(size, tones, 1, -1, n) @ self.inverse_roots
        heard = heard.reshape(size, tones, -1, users, rows, n) * np.sqrt(shares)[..., None, None]
        heard = heard.transpose(0, 1, 3, 4, 2, 5).reshape(size, tones, users, rows, -1)
        gradient = heard @ adjoint(heard)
        if weights is not self.weights:  # above the heaviest sender, nobody interferes
            above = np.maximum(weights - self.weights[..., -1:], 0)[..., None, None]
            gradient += above * (channel @ adjoint(channel))
        return gradient

    @functools.cached_property
    def gains(self) -> Array:
        """The most that a unit of power could earn each user: (instances, users)."""
        return top_gains(self.gradient)

    def bound(self, budgets: Budgets) -> Array:
        """The largest value of the tangent plane within the users' budgets."""
        return self.value - self.slope + budgets.cost(self.gains)

    def downlink_power(self, probes: Array) -> Array:
        """`p (sum_j d_j (I - Phi_j^-1)) p'` for each row `p` of `probes`, summed over tones.

        It is minus the derivative of the value by the noise in that direction.
        """
        absorbed = row_power(probes[:, :, None] @ self.absorbed_roots)
        return (self.steps[..., None] * absorbed).sum(axis=(1, 2))


def top_gains(gradient: Array) -> Array:
    """Each user's largest eigenvalue, over all tones."""
    return np.linalg.eigvalsh(gradient)[..., -1].max(axis=1)


def user_powers(factor: Array) -> Array:
    """`tr S_k`, summed over tones."""
    return row_power(factor).sum(axis=(1, 3))


def even_factor(channel: Array, budgets: Budgets) -> Array:
    """Multiples of the identity that share out the users' budgets evenly."""
    _, tones, _, rows, _ = channel.shape
    amplitude = np.sqrt(budgets.stretch(budgets.caps) / (tones * rows))
    return (amplitude[:, None, :, None, None] * np.eye(rows, dtype=complex)).repeat(tones, axis=1)
