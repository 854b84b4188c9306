"""Run benchmark sections and collect them."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from baselines.problems.errors import InputError
from certify._experiments.bench import (
    batches,
    goals,
    methods,
    networks,
    power_control,
    precoding,
    profile,
    sinr_goals,
    stations,
    user_models,
)
from certify._experiments.bench.timing import Section
from certify._operations.parallel import Progress
from certify._reports.environment import environment
from certify._results.display import Result
from certify._results.saving import save

SECTIONS: dict[str, Callable[[bool], Section]] = {
    "methods": methods.every_method,
    "scaling": methods.scaling,
    "profile": profile.profile,
    "mimo": goals.mimo,
    "water": goals.water,
    "sinr": sinr_goals.sinr,
    "precoding": precoding.reach,
    "cell-free": stations.networks,
    "stations": stations.gaps,
    "batches": batches.global_optima,
    "wmmse": precoding.wmmse,
    "models": user_models.examples,
    "large-models": user_models.large,
    "known-models": user_models.references,
    "memory": goals.memory,
    "sweep": goals.parallel,
    "scip": power_control.against_scip,
    "networks": networks.reach,
    "efficiency": networks.further_problems,
    "cells": networks.nineteen_cells,
}
PANELS = {"scaling": 2, "profile": 1}
"""The sections that can be drawn, and on how many axes."""
_QUICK = ("methods", "scaling", "mimo", "water")


@dataclass(frozen=True, repr=False)
class Benchmark(Result):
    """Sections by name, and what they ran on."""

    sections: dict[str, Section]
    environment: dict[str, str]

    def __repr__(self) -> str:
        machine = ", ".join(f"{name} {value}" for name, value in self.environment.items())
        return "\n\n".join(
            [*(section.table().text() for section in self.sections.values()), machine]
        )

    def _fields(self) -> dict[str, Any]:
        return {"environment": self.environment} | {
            name: vars(section) for name, section in self.sections.items()
        }

    def _records(self) -> list[dict[str, Any]]:
        return [
            {"section": name} | row
            for name, section in self.sections.items()
            for row in section.rows
        ]

    @property
    def panels(self) -> int:
        """How many axes `draw` needs."""
        return sum(PANELS.get(name, 0) for name in self.sections)

    def draw(self, axes: Any) -> None:
        """Time against users and against antennas, and the performance profile."""
        from certify._plots.runs import draw_profile

        axes = np.atleast_1d(axes)
        if "scaling" in self.sections:
            self._draw_scaling(axes[:2])
        if "profile" in self.sections:
            curves = {
                row["method"]: (profile.FACTORS, [row[f"{f}x"] for f in profile.FACTORS])
                for row in self.sections["profile"].rows
            }
            draw_profile(curves, axes[-1], markevery=1)

    def _draw_scaling(self, axes: Any) -> None:
        from certify._plots.style import labelled, styles

        for ax, grows in zip(axes, ("users", "antennas"), strict=True):
            labelled(ax, grows, "time with certificate (s)")
            rows = [row for row in self.sections["scaling"].rows if row["grows"] == grows]
            for method, style in zip(
                dict.fromkeys(row["method"] for row in rows), styles(every=1), strict=False
            ):
                own = [row for row in rows if row["method"] == method]
                ax.loglog(
                    *zip(*((r["size"], r["seconds"]) for r in own), strict=True),
                    label=method,
                    **style,
                )
                for row in (row for row in own if row["verdict"] != "optimal"):
                    ax.plot(row["size"], row["seconds"], "x", color="black", markersize=9)
            sizes = sorted({row["size"] for row in rows})
            ax.set_xticks(sizes, map(str, sizes))
            ax.set_xticks([], minor=True)
            ax.legend(fontsize="small", title="x: not certified", title_fontsize="small")


def bench(
    only: Sequence[str] = (),
    quick: bool = False,
    data: Path | None = None,
    progress: Progress | None = None,
    output: Path | None = None,
) -> Benchmark:
    """The named sections, or all. `data` is the folder of the published power-control benchmark.

    A full run is long, so `output` is saved after every section.
    """
    known = dict(SECTIONS)
    if data is not None:
        known["networks"] = functools.partial(networks.reach, folder=data)
        known["cells"] = functools.partial(networks.nineteen_cells, folder=data)
        known["published"] = functools.partial(power_control.published, data)
    if unknown := [name for name in only if name not in known]:
        raise InputError(
            f"Unknown section {unknown[0]!r}. Choose from: {', '.join(SECTIONS)}, and with "
            "--data published."
        )
    usual = [name for name in known if name != "cells"]  # that one is long, so it has to be named
    names = list(only) or [name for name in usual if not quick or name in (*_QUICK, "published")]
    sections: dict[str, Section] = {}
    with threadpool_limits(1):
        for name in names:
            if progress is not None:
                progress(len(sections), len(names))
            sections[name] = known[name](quick)
            if output is not None:
                save(Benchmark(sections, environment()), output)
        return Benchmark(sections, environment())
