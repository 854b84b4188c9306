"""Write every experiment's figure and findings into a folder."""

import itertools
import json
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from baselines.problems.errors import InputError
from certify._experiments.figures import jindal, pham, tan
from certify._files.writing import jsonable, write_text
from certify._operations.parallel import Progress
from certify._reports.drawing import save_plot

_EXPERIMENTS = 14


def redraw(folder: Path, quick: bool, progress: Progress | None = None) -> dict[str, Any]:
    """One PNG for each figure, and findings.json, which is also returned."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot write to {folder}: {error.strerror}.") from None
    findings = {}
    papers = (jindal.experiments, pham.single_user, pham.broadcast, tan.experiments)
    with threadpool_limits(1):
        for experiment in itertools.chain.from_iterable(paper(quick) for paper in papers):
            if experiment.draw is not None:
                save_plot(folder / f"{experiment.name}.png", experiment.draw, experiment.panels)
            findings[experiment.name] = jsonable(experiment.findings)
            if progress is not None:
                progress(len(findings), _EXPERIMENTS)
    write_text(folder / "findings.json", json.dumps(findings, indent=1) + "\n")
    return findings
