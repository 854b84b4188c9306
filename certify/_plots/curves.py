"""Plots over many solves: a rate region, and a sweep."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from baselines.problems.errors import InputError
from certify._operations.region import Region
from certify._plots.style import (
    BLUE,
    GREEN,
    RED,
    SKY,
    labelled,
    legend_above,
    literal,
    require,
    styles,
)
from certify._sweep.result import Sweep

_UNITS = {"snr_db": "SNR (dB)", "rx": "receive antennas", "tx": "transmit antennas"}


def region(result: Region, ax: Axes | None = None, *, bits: bool = False) -> Axes:
    """Draw the inner and outer polygons of a rate region.

    Zero forcing and dirty-paper coding are drawn beside them, if the result has them.

    Args:
        result: The result of `certify.region`.
        ax: The Matplotlib axes to draw on; by default, those of a new figure.
        bits: Whether to draw the rates in bits, and not in nats.

    Returns:
        The axes.

    Examples:
        >>> import certify
        >>> result = certify.region(certify.MultipleAccess([[[1]], [[1]]], user_power=[1, 3]))
        >>> certify.plots.region(result).get_xlabel()
        'rate of user 0 (nats)'
    """
    require("result", result, Region)
    unit, scale = ("bits", 1 / np.log(2)) if bits else ("nats", 1)
    first, second = (f"rate of user {user} ({unit})" for user in result.users)
    ax = labelled(ax, first, second)
    ax.fill(*scale * np.vstack([[0, 0], result.inner]).T, color=SKY, alpha=0.35, linewidth=0)
    marker = "o" if len(result.weights) else ""  # a staircase has too many corners to mark
    ax.plot(*scale * result.inner.T, color=BLUE, marker=marker, markersize=3, label="achievable")
    ax.plot(
        *scale * result.outer.T,
        color="black",
        linestyle=":",
        label=f"outer bound (+{100 * result.gap:.2g}%)",
    )
    if result.zero_forcing is not None:
        ax.plot(*scale * result.zero_forcing.T, color=RED, linestyle="--", label="zero forcing")
    if result.dirty_paper is not None:
        ax.plot(*scale * result.dirty_paper.T, color=GREEN, linestyle="-.", label="dirty paper")
    ax.set_xlim(left=0)
    ax.set_ylim(bottom=0)
    legend_above(ax, 4, fontsize="small", columnspacing=1)
    return ax


def sweep(
    result: Sweep, ax: Axes | None = None, *, x: str | None = None, share_of: str | None = None
) -> Axes:
    """Draw each method's mean value and its confidence interval against one parameter.

    Under targets, a second scale shows the fraction of samples in which they are unattainable.

    Args:
        result: The result of `certify.sweep`.
        ax: The Matplotlib axes to draw on; by default, those of a new figure.
        x: The parameter of the grid on the horizontal axis; by default, the first.
        share_of: A method, such as "auto". Each value is then divided by that method's on the same
            sample, so that the curves show the fraction of it that each method reaches.

    Returns:
        The axes.

    Examples:
        >>> import certify
        >>> model = certify.channels.Rayleigh(rx=2, tx=2)
        >>> result = certify.sweep("single-user", model, {"snr_db": [0, 10]}, samples=20)
        >>> certify.plots.sweep(result).get_xlabel()
        'SNR (dB)'
    """
    require("result", result, Sweep)
    quantity = f"mean value ({result.unit})"
    if share_of is not None:
        result, quantity = result._shares_of(share_of), f"mean fraction of the value of {share_of}"
    names = list(result.grid)
    x = x or next(iter(names), None)
    if x not in names:
        raise InputError(f"x must be a parameter of the grid, {names}; got {x!r}.")
    ax = labelled(ax, _UNITS.get(x, x), literal(quantity))
    series: dict[str, list[dict[str, Any]]] = {}
    for row in result.rows:
        label = ", ".join(
            [row["method"], *(f"{name}={row[name]:g}" for name in names if name != x)]
        )
        series.setdefault(label, []).append(row)
    for (label, rows), style in zip(series.items(), styles(every=1), strict=False):
        at, mean, low, high = np.array(
            sorted([r[x], r["mean"], r["ci_low"], r["ci_high"]] for r in rows)
        ).T
        failed = sum(row["failed"] for row in rows)
        ax.plot(
            at,
            mean,
            label=literal(label) + (f" ({failed:,} failed)" if failed else ""),
            **style,
        )
        ax.fill_between(at, low, high, color=style["color"], alpha=0.2, linewidth=0)
    if result.unit == "BER" or (result._has_targets and (result.values > 0).any()):
        ax.set_yscale("log")
    if x == "targets" and min(result.grid[x]) > 0:
        ax.set_xscale("log")
    handles, _ = ax.get_legend_handles_labels()
    if result._has_targets:
        beside = ax.twinx()
        beside.set(ylabel="fraction of samples that are unattainable", ylim=(-0.02, 1.02))
        for rows in (rows for rows in series.values() if rows[0]["method"] == result.methods[0]):
            shares = np.array(sorted([row[x], row["unattainable"]] for row in rows)).T
            (line,) = beside.plot(*shares, ":x", color="0.35", label="unattainable (right scale)")
        handles.append(line)
    ax.legend(handles=handles, fontsize="small")
    return ax
