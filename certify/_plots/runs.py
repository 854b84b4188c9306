"""Plots of how methods converge, and of the time that they take."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from baselines.problems.errors import InputError
from certify._operations.runtimes import cut_short, slowdowns
from certify._plots.style import (
    BLUE,
    RED,
    labelled,
    legend_above,
    legend_beside,
    literal,
    require,
    styles,
)
from certify._results.comparison_table import Comparison
from certify._results.solution import Solution


def convergence(
    results: Comparison | Solution | Sequence[Solution],
    ax: Axes | None = None,
    *,
    xscale: str = "linear",
) -> Axes:
    """Draw how far each iterate is from the best certified bound on the optimum.

    Linear convergence shows as a straight line. For a batch, the curve is that of the worst
    instance at each iteration.

    Args:
        results: A comparison, a solution, or a list of solutions of one problem, made with
            `history=True`.
        ax: The Matplotlib axes to draw on; by default, those of a new figure.
        xscale: "linear" ends the view at about five times the median number of iterations, so that
            one slow method does not squeeze the others. "log" shows every iteration.

    Returns:
        The axes.

    Examples:
        >>> import certify
        >>> problem = certify.SingleUser([[1, 0.5], [0.2, 1]], antenna_power=[1, 3])
        >>> ax = certify.plots.convergence(certify.solve(problem, "fixed-point", history=True))
        >>> ax.get_ylabel()
        'distance from the optimum (nats)'
    """
    if xscale not in ("linear", "log"):
        raise InputError(f"xscale must be 'linear' or 'log'; got {xscale!r}.")
    rows = results.rows if isinstance(results, Comparison) else []
    if isinstance(results, Comparison):
        results = [row.solution for row in rows if row.solution]
    runs = results if isinstance(results, Sequence) else [results]
    for run in runs:
        require("results", run, Solution)
    traced = [run for run in runs if run._proposal.history]
    if not traced:
        raise InputError("No run has a history. Pass history=True to solve or compare.")
    # A closed form has one point and no curve, so it is drawn only if nothing else is.
    curves = [run for run in traced if np.isfinite(run._proposal.history["value"]).any(0).sum() > 1]
    traced, problem = curves or traced, traced[0].problem
    labels = {id(row.solution): row.label for row in rows}
    bound = np.min(
        [run._evidence.upper for run in runs if run.problem.batch_shape == problem.batch_shape],
        axis=0,
    )
    ax = labelled(ax, "iteration", f"distance from the optimum ({problem._unit})")
    widths = np.linspace(3, 1.2, len(traced))  # so that a curve shows under an equal one
    for run, width, style in zip(traced, widths, styles(), strict=False):
        values = run._proposal.history["value"] * (1 if problem._maximise else -1)
        distance = np.fmax.reduce(bound[:, None] - values, axis=0)
        ax.semilogy(
            np.arange(1, len(distance) + 1),
            np.maximum(distance, 1e-16 * np.abs(bound).max() + 1e-300),
            label=labels.get(id(run), run.method),
            linewidth=width,
            **style | ({} if curves else {"markevery": 1}),
        )
    ax.set_xscale(xscale)
    if xscale == "linear":
        lengths = [run._proposal.history["value"].shape[1] for run in traced]
        ax.set_xlim(0, min(max(lengths), max(5 * np.median(lengths), 30)) + 1)
        ax.locator_params(axis="x", integer=True)
    legend_beside(ax)
    return ax


def runtime(comparison: Comparison, ax: Axes | None = None) -> Axes:
    """Draw each method's time for one instance, and for a CVXPY method also its solver's time.

    Args:
        comparison: The result of `compare`.
        ax: The Matplotlib axes to draw on; by default, those of a new figure.

    Returns:
        The axes.

    Examples:
        >>> import certify
        >>> problem = certify.ParallelChannels([1, 0.25], power=5)
        >>> certify.plots.runtime(certify.compare(problem, ["auto", "bisection"])).get_xscale()
        'log'
    """
    require("comparison", comparison, Comparison)
    rows = [row for row in comparison if row.status == "solved"]
    ax = labelled(ax, "time per instance (s)", "")
    places, ok = np.arange(len(rows)), np.array([bool(row.certificate) for row in rows], bool)
    whole, inside = (
        np.array([getattr(row, name) / len(row.instances) for row in rows])
        for name in ("seconds", "solver_seconds")
    )
    twins = inside > 0
    ax.hlines(places[twins], inside[twins], whole[twins], color="0.6", linewidth=1)
    for label, times, chosen, marker, colour in (
        ("certified optimal", whole, ok, "o", BLUE),
        ("not certified", whole, ~ok, "X", RED),
        ("solver alone", inside, twins, "d", "0.35"),
    ):
        if chosen.any():
            ax.plot(times[chosen], places[chosen], marker, color=colour, markersize=8, label=label)
    ax.set_xscale("log")
    # With one power of ten in view, Matplotlib labels the minor ticks too, and they collide.
    low, high = np.log10(ax.get_xlim())
    ax.set_xlim(10 ** np.floor(low), 10 ** np.ceil(high))
    ax.set_yticks(places, [literal(row.label) for row in rows])
    ax.set_ylim(len(rows) - 0.4, -0.6)
    if rows:
        legend_above(ax, 3, fontsize="small", columnspacing=0.8, handletextpad=0.1)
    return ax


def gap_against_time(comparison: Comparison, ax: Axes | None = None) -> Axes:
    """Draw the certified gap that each method reaches in a given time.

    Each point is a run of its own, cut short at some number of iterations and then certified, so
    this takes a few times as long as the comparison did. A CVXPY method has a second, thin curve
    for the time inside its solver. For a batch, the gap is the largest and the time is per
    instance.

    Args:
        comparison: The result of `compare`.
        ax: The Matplotlib axes to draw on; by default, those of a new figure.

    Returns:
        The axes.

    Examples:
        >>> import certify
        >>> problem = certify.ParallelChannels([1, 0.25], power=5)
        >>> ax = certify.plots.gap_against_time(certify.compare(problem, ["bisection"]))
        >>> ax.get_ylabel()
        'certified gap (nats)'
    """
    require("comparison", comparison, Comparison)
    ax = labelled(ax, "time per instance (s)", f"certified gap ({comparison.problem._unit})")
    rows = [row for row in comparison if row.status == "solved"]
    for row, style in zip(rows, styles(every=1), strict=False):
        whole, inside, gaps = np.array(
            [
                (run.seconds, run.solver_seconds, run.certificate._gap.max())
                for run in cut_short(comparison, row)
                if run.certificate is not None
            ]
        ).T
        # Fewer iterations take no longer than more; where they seem to, the machine was busy.
        whole, inside = np.minimum.accumulate([whole[::-1], inside[::-1]], axis=1)[:, ::-1]
        gaps = np.where((gaps > 0) & (gaps < np.inf), gaps, np.nan)
        ax.plot(whole / len(row.instances), gaps, label=literal(row.label), **style)
        if (inside > 0).any():
            style |= {"linewidth": 0.7, "markersize": 3, "label": f"{row.solver} alone"}
            ax.plot(inside / len(row.instances), gaps, **style)
    if any(np.isfinite(line.get_ydata()).any() for line in ax.lines):
        ax.set(xscale="log", yscale="log")
        legend_beside(ax)
    return ax


def performance_profile(comparisons: Sequence[Comparison], ax: Axes | None = None) -> Axes:
    """Draw Dolan and Moré's performance profile of the methods, over several problems.

    At a factor on the horizontal axis, a curve gives the fraction of the problems on which the
    method is certified and takes at most that many times as long as the fastest.

    Args:
        comparisons: A list with one result of `compare` for each problem.
        ax: The Matplotlib axes to draw on; by default, those of a new figure.

    Returns:
        The axes.

    Examples:
        >>> import certify
        >>> problems = [certify.ParallelChannels([1, 0.25], power=power) for power in (1, 5)]
        >>> runs = [certify.compare(problem, ["auto", "bisection"]) for problem in problems]
        >>> len(certify.plots.performance_profile(runs).lines)
        2
    """
    if not (isinstance(comparisons, Sequence) and comparisons):
        raise InputError("A performance profile needs a list of comparisons, one for each problem.")
    for comparison in comparisons:
        require("each of comparisons", comparison, Comparison)
    ratios = slowdowns(comparisons)
    end = 2 * max(own[own < np.inf].max(initial=1) for own in ratios.values())
    curves = {}
    for label, own in ratios.items():
        factors = np.unique([1, *own[own < np.inf], end])
        curves[label] = factors, (own <= factors[:, None]).mean(axis=1)
    return draw_profile(curves, ax, drawstyle="steps-post")


def draw_profile(curves: dict[str, Any], ax: Axes | None, **look: Any) -> Axes:
    ax = labelled(ax, "time over that of the fastest method", "fraction of problems certified")
    for (label, curve), style in zip(curves.items(), styles(), strict=False):
        ax.semilogx(*curve, label=literal(label), **style | look)
    ax.set_ylim(-0.02, 1.02)
    ax.legend(
        fontsize="small", loc="upper center", bbox_to_anchor=(0.5, -0.15), ncols=2, frameon=False
    )
    return ax
