"""The transformation between uplink and downlink covariances, in both directions."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from baselines.mimo.standard_form import StandardForm, compress, dual_uplink
from baselines.problems.base import Array
from baselines.solving.linalg import adjoint, identity_plus_root, per_instance, rate, triangle
from baselines.solving.results import Proposal


def to_downlink(channel: Array, uplink: Array) -> Array:
    """Downlink factors with the rates of the uplink's: (35) of Jindal et al., on factors.

    `channel` has shape (..., users, rx, tx). In the uplink user k hears the users after it, and in
    the downlink those before it. Triangular factors stand in for the paper's square roots.
    """
    sending, roots = _senders(uplink), {}
    root = np.eye(channel.shape[-1]) * np.ones((*channel.shape[:-3], 1, 1))
    for k in sending[::-1]:
        roots[k], root = root, _add_sender(root, channel[..., k, :, :], uplink[..., k, :, :])
    downlink = np.zeros((*channel.shape[:-2], channel.shape[-1], uplink.shape[-1]), complex)
    earlier = downlink[..., 0, :, :0]
    for k in sending:
        own, inverse = channel[..., k, :, :], np.linalg.inv(roots[k])
        heard = identity_plus_root(own @ earlier)
        turn = _polar(np.linalg.solve(adjoint(heard), own @ inverse))
        downlink[..., k, :, :] = inverse @ (adjoint(turn) @ heard @ uplink[..., k, :, :])
        earlier = np.concatenate([earlier, downlink[..., k, :, :]], axis=-1)
    return downlink


def to_uplink(channel: Array, downlink: Array) -> Array:
    """The reverse of `to_downlink`."""
    sending = _senders(downlink)
    root = np.eye(channel.shape[-1]) * np.ones((*channel.shape[:-3], 1, 1))
    uplink = np.zeros((*channel.shape[:-1], downlink.shape[-1]), complex)
    for k in sending[::-1]:
        own = channel[..., k, :, :]
        earlier = downlink[..., sending[sending < k], :, :].swapaxes(-3, -2)
        heard = identity_plus_root(own @ earlier.reshape(*earlier.shape[:-2], -1))
        turn = _polar(np.linalg.solve(adjoint(heard), own @ np.linalg.inv(root)))
        uplink[..., k, :, :] = np.linalg.solve(heard, turn @ root @ downlink[..., k, :, :])
        root = _add_sender(root, own, uplink[..., k, :, :])
    return uplink


def _senders(factor: Array) -> Array:
    return np.flatnonzero(np.moveaxis(factor != 0, -3, 0).reshape(factor.shape[-3], -1).any(axis=1))


def _add_sender(root: Array, channel: Array, factor: Array) -> Array:
    """The triangular root of the paper's `B`, with one more user's signal in it."""
    return triangle(np.concatenate([adjoint(factor) @ channel, root], axis=-2))


def _polar(effective: Array) -> Array:
    """The paper's `G F'`: the effective channel with its singular values set to 1."""
    left, _, right = np.linalg.svd(effective, full_matrices=False)
    return left @ right


def dirty_paper_value(form: StandardForm, factor: Array) -> Array:
    """The weighted sum rate of downlink factors, when each user hears those before it."""
    size, tones, users, antennas, streams = factor.shape
    beams = factor.swapaxes(2, 3).reshape(size, tones, 1, antennas, -1)
    received, owner = form.channel @ beams, np.arange(users).repeat(streams)
    rates = rate(received * (owner <= np.arange(users)[:, None, None]))
    if users > 1:
        rates -= rate(received * (owner < np.arange(users)[:, None, None]))
    return (form.weights * rates).sum(axis=(1, 2))


def through_uplink(form: StandardForm, solver: Callable[[StandardForm], Proposal]) -> Proposal:
    """Run a solver of uplinks on an uplink, or on the dual of a downlink with a total budget."""
    channel, basis = compress(form.channel)
    if form.uplink:
        return solver(form.with_channel(channel))
    uplink = dual_uplink(channel, form.weights, form.budgets.total)
    proposal = solver(replace(uplink, start_uplink=form.start_uplink))
    factor = to_downlink(channel, proposal.point["factor"])
    proposal.point = {"factor": factor if basis is None else basis[:, :, None] @ factor}
    multiplier = proposal.dual["prices"].max(axis=1)
    proposal.dual = {
        "prices": multiplier[:, None] * np.ones(form.budgets.caps.shape),
        "uplink": proposal.dual["uplink"] * per_instance(np.sqrt(multiplier), factor),
    }
    return proposal
