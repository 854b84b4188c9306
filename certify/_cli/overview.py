"""What `certify compare` prints without a file: a few rows for each of the five papers."""

import textwrap
from collections.abc import Mapping
from typing import NamedTuple

from certify._results.comparison_table import Comparison, Row
from certify._results.display import Table, duration

_WIDTH = 100
_OURS = {"auto": "our default", "cvxpy": "CVXPY"}


class Shown(NamedTuple):
    """The part of a paper's comparison that the overview has."""

    roles: dict[str, str]
    """The methods beside ours, and what each is."""
    shortfalls: Mapping[str, str] = {}
    """For those that are expected to fall short, the reason."""

    @property
    def methods(self) -> list[str]:
        """All that have to run. `auto` goes first, since others may borrow its bound."""
        return [*_OURS, *self.roles]


PAPERS = (
    Shown({"fixed-point": "the paper's", "alternating": "the paper's"}),
    Shown(
        {"jindal-original": "without the fix", "jindal-1": "the paper's"},
        {"jindal-original": "it oscillates, which the paper fixes by averaging"},
    ),
    Shown({"alternating": "the paper's"}),
    Shown({"hypothesis-scan": "the paper's"}),
    Shown(
        {"outer-approximation": "the paper's", "wmmse": "the usual choice"},
        {"wmmse": "it stops at a local optimum, and this problem is not convex"},
    ),
)
"""In the order of `baselines.examples.all_examples`."""


def overview(results: Mapping[str, Comparison]) -> str:
    """The comparisons, by their titles. A twin is shown on its first solver."""
    rows, titles, notes, missed = list[list[str]](), {}, [], []
    for (title, comparison), paper in zip(results.items(), PAPERS, strict=True):
        titles[len(rows)] = title + (", in nats" if comparison.problem._unit == "nats" else "")
        for method, role in (paper.roles | _OURS).items():
            rows.append(_entries(row := comparison[method], role))
            if row.certificate:
                continue
            if method in paper.shortfalls and _verdict(row) == "suboptimal":
                notes.append(f'"Suboptimal" is expected of {method}: {paper.shortfalls[method]}.')
            else:
                missed.append(row.label)
    headers = ["method", "what it is", "verdict", "value", "gap", "time", "in solver"]
    _, *lines = Table("", rows, headers).text().splitlines()
    for place, title in reversed(titles.items()):
        lines.insert(2 + place, f"\n{title}" if place else title)
    opening = (
        "One example from each of five papers, solved by the paper's algorithm, by our default "
        "and by CVXPY. No method's own word is trusted: separate code bounds the optimum from "
        "both sides, and the gap is the furthest that an answer can be from it."
    )
    notes.append(
        "Times are on one thread and leave out that check. 'In solver' is the part of CVXPY's "
        "time that its solver takes. For every method and solver, add --details."
    )
    paragraphs = [_wrapped(opening), "\n".join(lines), "\n".join(map(_wrapped, notes))]
    return "\n\n".join([*paragraphs, _wrapped(_conclusion(results, missed))])


def _verdict(row: Row) -> str:
    """The certificate's, or else why there is none."""
    if row.certificate is None or row.status != "solved":
        return row.status
    return str(row.certificate.verdict)


def _entries(row: Row, role: str) -> list[str]:
    if row.certificate is None or row.status != "solved":
        return [row.label, role, row.status, "-", "-", "-", ""]
    certificate, inside = row.certificate, duration(row.solver_seconds) if row.solver else ""
    figures = f"{certificate.value:.7g}", f"{certificate.gap:.0e}", duration(row.seconds)
    return [row.label, role, _verdict(row), *figures, inside]


def _conclusion(results: Mapping[str, Comparison], missed: list[str]) -> str:
    if not all(comparison.consistent for comparison in results.values()):
        return "Conclusion: some bounds CONTRADICT each other. Please report this as a bug."
    if missed:
        return f"Conclusion: not certified in every example: {', '.join(dict.fromkeys(missed))}."
    return "Conclusion: each paper's algorithm, our default and CVXPY are all certified optimal."


def _wrapped(text: str) -> str:
    return textwrap.fill(text, _WIDTH)
