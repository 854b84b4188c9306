"""From an uplink to a downlink, and to a bound by the solver's own sums."""

import numpy as np

from baselines.beamforming.uplink import Uplink
from baselines.problems.base import Array
from baselines.solving.driver import Iterate

MARGIN = 1 + 1e-12
"""Targets are met by this much more, so that the trusted core can take the beams as they are."""


def least_power_iterate(uplink: Uplink, multipliers: Array, most_load: Array | None) -> Iterate:
    """The receivers as beams that just meet the targets, if they can.

    They count as feasible only if they use at most the share `most_load` of every budget.
    """
    form, powers, coupling = uplink.noise.form, uplink.powers, uplink.up
    signal = uplink.down.least_powers(
        form.demands * MARGIN, coupling.heard(powers) / coupling.noise * form.demands
    )
    beams = uplink.directions * np.sqrt(signal)[:, None]
    value = np.nan_to_num((np.abs(beams) ** 2).sum(axis=(1, 2)), nan=np.inf, posinf=np.inf)
    if most_load is not None:
        value = np.where(form.worst_load(beams) <= most_load, value, np.inf)
    # With the powers scaled by s, each level stays below its tangent at s = 1.
    slope = uplink.levels * coupling.noise / coupling.heard(powers)
    scale = np.maximum(1 + ((1 - uplink.levels) / slope).min(axis=1), 0)
    bound = scale * powers.sum(axis=1) - multipliers.sum(axis=1)
    dual = {"uplink": powers.copy(), "rows": multipliers.copy(), "objective": np.ones(len(form))}
    if form.rows.size:
        # Once the bound exceeds all that the budgets allow, they can stand in for the objective.
        cover = form.cover()
        beyond = bound > cover.sum(axis=1) * (1 + 1e-6)
        dual["uplink"][beyond] *= scale[beyond, None] * (1 - 1e-7)
        dual["rows"][beyond] += cover[beyond]
        # Where they leave a direction free, the objective may have come to count for nothing.
        loose = np.isinf(cover).any(axis=1) & (bound > 1e6 * (np.abs(beams) ** 2).sum(axis=(1, 2)))
        dual["uplink"][loose] *= (1 - bound / powers.sum(axis=1) / 2)[loose, None]
        dual["objective"][beyond | loose], bound[beyond | loose] = 0, np.inf
    return Iterate({"factor": beams}, value, dual, bound)


def least_sinr_iterate(uplink: Uplink, multipliers: Array) -> tuple[Iterate, Array]:
    """The receivers as beams with even levels, and their signal powers at the uplink's cost."""
    form, levels = uplink.noise.form, uplink.levels
    signal = uplink.downlink_powers(form.demands * levels.min(axis=1, keepdims=True) * (1 - 1e-14))
    signal *= (multipliers.sum(axis=1) / np.vecdot(signal, uplink.up.noise))[:, None]
    rows = form.loads(uplink.directions)
    fitted = signal / (rows @ signal[..., None]).max(axis=1)
    beams = uplink.directions * np.sqrt(uplink.down.balance(form.demands, rows, fitted))[:, None]
    dual = {"uplink": uplink.powers, "rows": multipliers}
    return Iterate(
        {"factor": beams}, form.levels(beams).min(axis=1), dual, levels.max(axis=1)
    ), signal
