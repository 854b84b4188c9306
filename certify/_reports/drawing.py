"""Figures for files and pages, made without pyplot and so without a display."""

import io
from collections.abc import Callable
from typing import Any

from certify._files.reading import PathLike
from certify._files.writing import atomically, require_writable

IMAGE_FORMATS = (".png", ".svg", ".pdf")


def render(draw: Callable[[Any], object], kind: str = "png", panels: int = 1) -> bytes:
    """The image that `draw` makes on fresh axes, side by side if there are several panels."""
    from matplotlib.figure import Figure

    page = Figure(figsize=(7.2 if panels == 1 else 5.0 * panels, 4.0), layout="constrained")
    draw(page.subplots(1, panels))
    image = io.BytesIO()
    page.savefig(image, format=kind, dpi=110)
    return image.getvalue()


def save_plot(path: PathLike, draw: Callable[[Any], object], panels: int = 1) -> None:
    """The same, into a file whose name gives the format."""
    image = render(draw, require_writable(path, IMAGE_FORMATS).suffix[1:].lower(), panels)
    with atomically(path) as file:
        file.write(image)
