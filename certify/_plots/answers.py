"""Plots of one answer: its water, its SINRs or its beams."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from baselines.mimo.reduction import whole_form
from baselines.problems.base import flatten
from baselines.problems.errors import InputError
from baselines.problems.single_user import SingleUser
from baselines.problems.subchannels import ParallelChannels
from certify._families.waterfilling.subchannels import WaterSolution
from certify._operations.solve import methods, solve
from certify._plots.style import (
    BLUE,
    RED,
    SKY,
    labelled,
    legend_above,
    legend_beside,
    require,
    styles,
)
from certify._results.certificate import Certificate
from certify._results.sinrs import SinrCertificate, decibels
from certify._results.solution import Solution


def water(solution: Solution, ax: Axes | None = None) -> Axes:
    """Draw the floor, the water, any caps, and the level or levels of one water-filling solution.

    If the problem has weights, each subchannel has its own width, so that the area of its water is
    what it takes of the budget above its least power.

    Args:
        solution: The solution of one instance of a water-filling problem, or of a `SingleUser`
            that water-filling solved in closed form.
        ax: The Matplotlib axes to draw on; by default, those of a new figure.

    Returns:
        The axes.

    Examples:
        >>> import certify
        >>> ax = certify.plots.water(certify.solve(certify.ParallelChannels([1, 0.25], power=5)))
        >>> ax.figure.savefig("water.svg")
    """
    solution = _one_with_water(solution)
    floors, levels, ceilings, widths = solution._cross_section()
    surface = np.minimum(levels, ceilings)
    shown = np.isfinite(floors) & np.isfinite(surface)
    low, high = min(floors[shown].min(initial=0), 0), surface[shown].max(initial=0)
    bottom, top = 1.2 * low, high + 0.35 * (high - low) or 1
    carriers = solution.problem.gains.ndim == 2
    ax = labelled(
        ax,
        "modes of each carrier" if carriers else "subchannel",
        f"level ({solution._terms.level_unit})",
    )
    start, centres = -0.5, []
    clipped: list[float] = []
    for number, size in enumerate(getattr(solution.problem, "modes", [floors.shape[1]])):
        floor, level, wet = (np.minimum(a[number, :size], top) for a in (floors, levels, surface))
        edges = start + np.r_[0, widths[number, :size].cumsum()]
        line = {"baseline": None, "linewidth": 1.5}
        layers: dict[str, tuple[Any, dict[str, Any]]] = {
            "floor": (floor, {"baseline": bottom, "fill": True, "color": "0.62"}),
            "water": (np.maximum(wet, floor), {"baseline": floor, "fill": True, "color": SKY}),
            "level": (level, {**line, "color": BLUE, "linestyle": "--"}),
        }
        if np.isfinite(ceilings).any():
            layers["cap"] = np.minimum(ceilings[number, :size], 2 * top), {**line, "color": RED}
            if (level == top).all():  # the caps hold less than the budget
                del layers["level"]
        for name, (heights, look) in layers.items():
            ax.stairs(heights, edges, label=None if number else name, **look)
        centres.append(edges.mean())
        clipped.extend(((edges[:-1] + edges[1:]) / 2)[floors[number, :size] > top])
        start = edges[-1] + 0.6
    if clipped:
        height = top - 0.04 * (top - bottom)
        ax.plot(clipped, [height] * len(clipped), "^", color="black", label="floor off the scale")
    ax.locator_params("x", integer=True)
    if (widths != 1).any():
        centres = list((edges[:-1] + edges[1:]) / 2)
        ax.set_xticks([])
    if (carriers or (widths != 1).any()) and len(centres) <= 20:
        ax.set_xticks(centres, [str(number) for number in range(len(centres))])
    ax.set_ylim(bottom, top)
    legend_above(ax, 4)
    return ax


def _one_with_water(solution: Solution) -> WaterSolution:
    """The solution itself, or for a closed form, that of water-filling over its eigenmodes."""
    require("solution", solution, Solution)
    if solution.problem.batch_shape:
        raise InputError("A water plot shows one instance, not a batch. Solve problem[i] for it.")
    if (
        isinstance(solution.problem, SingleUser)
        and solution.iterations == 0
        and "waterfilling" in methods(solution.problem)
    ):
        form = whole_form(flatten(solution.problem))
        gains = np.linalg.svd(form.channel, compute_uv=False).ravel() ** 2
        solution = solve(
            ParallelChannels(np.where(gains > 1e-60, gains, 0), power=form.budgets.total[0])
        )
    if not isinstance(solution, WaterSolution):
        raise InputError("A water plot needs a water-filling problem, or SingleUser's closed form.")
    if np.isnan(solution._evidence.point["powers"]).any():
        raise InputError(f"There is no water to draw: {solution.certificate.reason}.")
    return solution


def _one_with_sinrs(result: Solution | Certificate) -> SinrCertificate:
    certificate = getattr(result, "certificate", result)
    if not isinstance(certificate, SinrCertificate) or certificate.problem.batch_shape:
        raise InputError("This plot needs the result for one instance of a problem on SINRs.")
    if not np.isfinite(certificate.sinr).all():
        raise InputError(f"There is nothing to draw: {certificate.reason}.")
    return certificate


def sinr(result: Solution | Certificate, ax: Axes | None = None) -> Axes:
    """Draw each user's SINR against its target, in dB.

    Where the least SINR is maximised, a user's target is its weight times the optimum.

    Args:
        result: The solution or the certificate of one instance of a problem on SINRs, such as
            `TargetSinr` or `MaxMinBeams`.
        ax: The Matplotlib axes to draw on; by default, those of a new figure.

    Returns:
        The axes.

    Examples:
        >>> import certify
        >>> problem = certify.TargetSinr([[1, 0.25], [0.25, 1]], targets=2, noise=1)
        >>> ax = certify.plots.sinr(certify.check(problem, [4, 3]))
        >>> ax.get_legend_handles_labels()[1]
        ['target', 'SINR', 'SINR below target']
    """
    certificate = _one_with_sinrs(result)
    ax = labelled(ax, certificate._receiver, "SINR (dB)")
    users, wanted = np.arange(len(certificate.sinr)), certificate._wanted()
    short = (
        np.zeros(len(users), bool)
        if wanted is None
        else certificate.sinr < wanted * (1 - max(certificate.rtol, 1e-6))
    )
    if wanted is not None:
        ax.hlines(decibels(wanted), users - 0.4, users + 0.4, color="black", label="target")
    for chosen, marker, colour, label in (
        (~short, "o", BLUE, "SINR"),
        (short, "v", RED, "SINR below target"),
    ):
        if chosen.any():
            ax.plot(
                users[chosen], decibels(certificate.sinr[chosen]), marker, color=colour, label=label
            )
    low, high = ax.get_ylim()
    ax.set_ylim(low - 1, high + 1)
    ax.locator_params(axis="x", integer=True)
    legend_above(ax, 3)
    return ax


def beams(result: Solution | Certificate, ax: Axes | None = None, *, spacing: float = 0.5) -> Axes:
    """Draw the power that each user's beam sends in each direction, from a uniform linear array.

    A user at the angle `a` from broadside has the channel `exp(2j pi spacing n sin(a))` on
    antenna n.

    Args:
        result: The solution or the certificate of one instance of a problem over beams, such as
            `TargetBeams`.
        ax: The Matplotlib axes to draw on; by default, those of a new figure.
        spacing: The distance between neighbouring antennas, in wavelengths.

    Returns:
        The axes.

    Examples:
        The beam for a user at broadside peaks at 0 degrees.

        >>> import certify
        >>> solution = certify.solve(certify.TargetBeams([[1, 1, 1, 1]], targets=4))
        >>> angles, power_db = certify.plots.beams(solution).lines[0].get_data()
        >>> float(angles[power_db.argmax()])
        0.0
    """
    point = _one_with_sinrs(result)._evidence.point
    if "factor" not in point:
        raise InputError("A plot of beams needs a problem over precoders, not over powers.")
    angles, precoder = np.linspace(-90, 90, 721), point["factor"][0]
    phases = np.outer(np.sin(np.radians(angles)), np.arange(len(precoder)))
    patterns = decibels(np.abs(np.exp(2j * np.pi * spacing * phases) @ precoder) ** 2)
    ax = labelled(ax, "angle from broadside (degrees)", "radiated power (dB)")
    for (user, pattern), style in zip(enumerate(patterns.T), styles(), strict=False):
        ax.plot(angles, pattern, style["linestyle"], color=style["color"], label=f"user {user}")
    top = max(patterns.max(), -3000)
    ax.set(xlim=(-90, 90), ylim=(top - 45, top + 3), xticks=range(-90, 91, 30))
    legend_beside(ax)
    return ax
