"""The best uplink under one noise: MMSE receivers in turn with exact steps on the powers."""

import numpy as np

from baselines.beamforming.standard_form import BeamForm
from baselines.beamforming.uplink import Noise, Uplink
from baselines.problems.base import Array
from baselines.solving.linalg import row_power

_GROWTH = 30.0


def first_powers(noise: Noise) -> Array:
    """What each user would need for its demand if it were alone."""
    return noise.form.demands * noise.lone_powers()


def balanced(uplink: Uplink, total: Array) -> Array:
    """Powers with this total that raise the least level under the uplink's receivers."""
    form, powers = uplink.noise.form, uplink.powers
    powers = powers * (total / powers.sum(axis=1))[:, None]
    rows = np.ones(powers.shape)[:, None] / total[:, None, None]
    for _ in range(2):
        powers = form.demands * uplink.up.heard(powers)
        powers = uplink.up.balance(
            form.demands, rows, powers * (total / powers.sum(axis=1))[:, None]
        )
    return powers


def towards_targets(uplink: Uplink) -> Array:
    """The powers that meet the targets with the uplink's receivers.

    If there are none, the levels are evened out instead, at a higher total once they are all low.
    """
    powers = uplink.up.least_powers(uplink.noise.form.demands, uplink.powers)
    if (stuck := np.isnan(powers[:, 0])).any():
        growth = np.where(uplink.levels.max(axis=1) < 1, _GROWTH, 2)
        powers[stuck] = balanced(uplink, growth * uplink.powers.sum(axis=1))[stuck]
    return powers


def settle(noise: Noise, powers: Array, total: Array | None, accuracy: Array) -> Uplink:
    """Step until the levels are even within `accuracy`: under this total, or else at 1."""
    uplink = Uplink(noise, powers)
    for _ in range(40):
        levels = uplink.levels / (1 if total is None else uplink.levels.min(axis=1, keepdims=True))
        if not (np.abs(levels - 1).max(axis=1) > accuracy).any():
            break
        uplink = Uplink(
            noise, towards_targets(uplink) if total is None else balanced(uplink, total)
        )
    return uplink


def ray(form: BeamForm, powers: Array) -> Array:
    """The powers of users who hold each other below their targets even without noise; or zeros."""
    for _ in range(powers.shape[1]):
        meets_target = np.zeros(powers.shape, bool)
        for group in form.groups:
            members = group.members
            rows = group.of(form.channels.mT).mT * np.sqrt(powers)[..., None]
            lengths = np.linalg.norm(rows, axis=1, keepdims=True)
            left, values, _ = np.linalg.svd(
                rows / np.where(lengths > 0, lengths, 1), full_matrices=False
            )
            # A user's leverage is sinr / (1 + sinr).
            leverage = row_power(left * (values > 1e-15 * values[:, :1])[:, None])
            reached = leverage > form.demands / (1 + form.demands) * (1 - 1e-9)
            meets_target[:, members] = reached[:, members]
        if not (meets_target & (powers > 0)).any():
            break
        powers = powers * ~meets_target
    return powers
