"""The tangent bound on a weighted sum of uplink rates, for `MultipleAccess` and `Broadcast`."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from baselines.problems.base import Array
from certify.bounds.rounding import UNDERFLOW, norm, relative_error, rounded_up


def levels(weights: Array, sending: Array) -> Iterator[tuple[Array, Array]]:
    """The intervals `(low, high]` of `t` over which the senders with `weight >= t` stay the same.

    The weighted sum rate is the integral over `t` of the sum rate of the users with `weight >= t`.
    """
    edges = np.hstack([0 * weights[:, :1], weights[:, sending], weights.max(axis=1)[:, None]])
    edges = np.sort(edges, axis=1)
    for j in np.flatnonzero((edges[:, 1:] > edges[:, :-1]).any(axis=0)):
        yield edges[:, j, None], edges[:, j + 1, None]


def senders(factor: Array) -> Array:
    """The users whose factor is not zero in every instance."""
    return np.flatnonzero((factor != 0).any(axis=(0, 1, 3, 4)))


def finite_part(factor: Array, cost: Array) -> Array:
    """A dual's uplink factors per unit of `cost`, with zero for whatever is then not finite."""
    factor = (factor.T / np.sqrt(cost)).T
    return np.where(np.isfinite(factor), factor, 0)


class Tangent(NamedTuple):
    """Any covariances `S_k` earn at most `offset + sum_k slopes[k] tr S_k`."""

    offset: Array
    """(instances,). It is infinite where a step would overflow."""
    slopes: Array
    """At least each `gamma_k`, the largest eigenvalue of the gradient: (instances, users)."""


def tangent(channel: Array, error: Array, weights: Array, factor: Array) -> Tangent:
    """Steps 1 and 2 of "The uplink's dual and bound" in docs/mimo.md.

    User k adds `G_k' S_k G_k` to the received covariance `Phi`. `channel` holds the `G_k`, of shape
    (instances, tones, users, rows, n), each known to within `error` in norm. For every `Psi > 0`,
    `log|Phi| <= tr(Psi Phi) - log|Psi| - n`, and each of the `levels` adds that inequality for its
    users. The dual's `factor` is only a choice: it sets `Psi = V diag(1 / (1 + snr)) V'`, which is
    the inverse of its own `Phi`.
    """
    size, tones, users, rows, n = channel.shape
    error = error + relative_error(rows, n) * norm(channel)
    if users * rows < n:  # the users span fewer dimensions than there are antennas
        stacked = channel.reshape(size, tones, -1, n)
        n = users * rows
        upper = np.asarray(np.linalg.qr(stacked.conj().mT, mode="r"))
        channel = upper.conj().mT.reshape(size, tones, users, rows, n)
    sending = senders(factor)
    signal = factor[:, :, sending].conj().mT @ channel[:, :, sending]
    in_range = (np.abs(signal) < 1e140).all(axis=(1, 2, 3, 4))
    signal[~in_range] = 0

    offset, offset_size = np.zeros(size), np.zeros(size)
    gradient = np.zeros((size, tones, users, rows, rows), complex)
    for low, high in levels(weights, sending):
        members = signal * (weights[:, sending] >= high)[:, None, :, None, None]
        padded = [members.reshape(size, tones, -1, n), np.zeros((size, tones, n, n))]
        _, values, right = np.linalg.svd(np.concatenate(padded, axis=2), full_matrices=False)
        snr = values**2
        offset_size += ((high - low) * np.log1p(snr).sum(axis=2)).sum(axis=1)
        offset += ((high - low) * (np.log1p(snr) - snr / (1 + snr)).sum(axis=2)).sum(axis=1)
        filtered = channel @ (right.conj().mT / np.sqrt(1 + snr)[:, :, None, :])[:, :, None]
        share = np.clip(weights - low, 0, high - low)[:, None, :, None, None]
        gradient += share * (filtered @ filtered.conj().mT)

    in_range &= np.isfinite(gradient).all(axis=(1, 2, 3, 4))
    gradient[~in_range] = 0  # LAPACK can return zeros for NaN
    largest = np.abs(np.linalg.eigvalsh(gradient)).max(axis=3)

    # Rounding: the root of an eigenvalue moves by the channel's error, times the weight's root.
    slopes = (np.sqrt(largest) + np.sqrt(weights)[:, None] * error) ** 2
    rounding = relative_error(tones, len(sending), rows, n)
    earning = (error * (weights > 0)[:, None]).any(axis=(1, 2))
    offset = np.where(in_range, offset + rounding * offset_size + UNDERFLOW * earning, np.inf)
    return Tangent(offset, rounded_up(slopes.max(axis=1), rounding))
