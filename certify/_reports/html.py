"""Comparisons as one self-contained HTML page."""

import base64
import functools
import html
from collections.abc import Mapping
from typing import Any

import numpy as np

from baselines.problems.errors import InputError
from certify._files.reading import PathLike
from certify._files.writing import write_text
from certify._reports.drawing import render
from certify._reports.environment import environment
from certify._results.comparison_table import Comparison, Row
from certify._results.display import Table

_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; max-width: 72rem; margin: 2rem auto }
body { padding: 0 1rem; color: #1a1a1a; background: white }
h2 { margin-top: 2.5rem; border-bottom: 1px solid #ccc }
div { overflow-x: auto }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; font-size: 14px }
th, td { padding: 0.15rem 0.9rem 0.15rem 0.3rem }
td { white-space: nowrap }
th { border-bottom: 2px solid #555 }
tr:nth-child(even) { background: #f3f3f3 }
table ~ p { margin: 0.2rem 0; color: #555; font-size: 13px }
img { width: 35rem; max-width: 100%; margin-top: 1rem }
"""


def report(comparisons: Comparison | Mapping[str, Comparison], path: PathLike) -> None:
    """Write an HTML page with verdicts, bounds, KKT residuals, plots and software versions.

    The page is self-contained, so you can send it as one file.

    Args:
        comparisons: One result of `compare`, or a dict of them by title. Those made with
            `history=True` get a convergence plot.
        path: The HTML file to write.

    Examples:
        >>> import certify, pathlib
        >>> problem = certify.ParallelChannels([1, 0.25], power=5)
        >>> certify.report({"Two subchannels": certify.compare(problem, ["auto"])}, "report.html")
        >>> "Two subchannels" in pathlib.Path("report.html").read_text(encoding="utf-8")
        True
    """
    if isinstance(comparisons, Comparison):
        comparisons = {type(comparisons.problem).__name__: comparisons}
    if not (
        isinstance(comparisons, Mapping)
        and all(isinstance(c, Comparison) for c in comparisons.values())
    ):
        raise InputError("A report needs a Comparison, or a dict of them by title.")
    sections = "".join(
        _section(str(title), comparison) for title, comparison in comparisons.items()
    )
    versions = Table("", list(environment().items())).html()
    write_text(
        path,
        '<!doctype html><html lang="en"><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<title>mimo-certify report</title><style>{_STYLE}</style><h1>mimo-certify report</h1>"
        "<p>Every verdict rests on a lower and an upper bound on the optimum. Code that is "
        "independent of the solvers computes them from the problem, a feasible point and a dual. "
        "What a solver reports about its own answer is shown, and not "
        f"used.</p>{sections}<h2>Versions</h2>{versions}</html>\n",
    )


def _section(title: str, comparison: Comparison) -> str:
    from certify import plots

    rows = [row for row in comparison if row.certificate is not None]
    headers = [
        "method",
        "lower",
        "upper",
        "primal feas.",
        "dual feas.",
        "stationarity",
        "compl. slack.",
    ]
    gains = next(
        (row.certificate._diagnostics() for row in rows if row.certificate is not None), ()
    )
    headers += gains
    notes = ["KKT residuals are free of units."]
    if gains:
        notes.append(
            'The "could gain" columns are upper bounds, in nats, on what each side of the minimax '
            "program could gain by moving alone. Both are zero at a saddle point."
        )
    if comparison.problem.batch_shape:
        notes.append(
            "Brackets are means over the instances that a method ran on; residuals are the largest."
        )
    evidence = Table("Brackets and residuals", [_evidence(row) for row in rows], headers, notes)
    drawings: dict[str, Any] = {"Time for each method": plots.runtime} if rows else {}
    if any(row.solution and row.solution.history for row in rows):
        drawings["Distance from the optimum at each iteration"] = plots.convergence
    images = "".join(
        f'<img alt="{alt}" src="data:image/png;base64,{_encoded(draw, comparison)}">'
        for alt, draw in drawings.items()
    )
    return f"<h2>{html.escape(title)}</h2>{comparison._repr_html_()}{evidence.html()}{images}"


def _encoded(draw: Any, comparison: Comparison) -> str:
    return base64.b64encode(render(functools.partial(draw, comparison))).decode()


def _evidence(row: Row) -> list[str]:
    certificate = row.certificate
    assert certificate is not None
    kkt = certificate.kkt
    residuals = [kkt.primal_feasibility, kkt.dual_feasibility, kkt.stationarity]
    residuals += [kkt.complementary_slackness, *certificate._diagnostics().values()]
    ends = (f"{np.mean(end):.12g}" for end in (certificate.lower, certificate.upper))
    return [row.label, *ends, *(f"{np.max(residual):.1e}" for residual in residuals)]
