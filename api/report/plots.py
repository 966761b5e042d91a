"""Plots, drawn without a screen and saved with the same bytes each time."""

import io
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..design.errors import InputError
from ..storage.output import check_writable, write_file
from ..wording import figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure

COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9")
"""Okabe and Ito's, which colour-blind readers can tell apart."""
GREY = "#8a8f98"
_METADATA: dict[str, dict[str, Any]] = {
    "png": {"Software": None},
    "svg": {"Date": None, "Creator": None, "Format": None, "Type": None},
    "pdf": {"CreationDate": None},
}


def new_figure(rows: int, columns: int = 1, **options: Any) -> tuple["Figure", Any]:
    """A figure and its rows × columns array of axes; `options` go to `subplots`."""
    from matplotlib.figure import Figure

    size = options.pop("figsize", (max(8.0, 4.0 * columns), 0.8 + 2.2 * rows))
    drawing = Figure(figsize=size, layout="constrained")
    grid = drawing.subplots(rows, columns, squeeze=False, **options)
    for axes in grid.flat:
        axes.set_prop_cycle(color=COLOURS)
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(alpha=0.25)
    return drawing, grid


def label(name: str) -> str:
    """A user's name as a label: plain text, never mathematics, and never hidden from a legend."""
    text = figure(name)
    text = text if len(text) <= 48 else f"{text[:47]}…"
    return " " * text.startswith("_") + text.replace("$", r"\$")


def check_plot_path(path: Path) -> None:
    """Refuse, before any long work, a plot that could not be saved."""
    if path.suffix[1:].lower() not in _METADATA:
        raise InputError(f"{path}: a plot's name must end in .png, .svg or .pdf")
    check_writable(path)


def figure_bytes(drawing: "Figure", kind: str) -> bytes:
    """The figure as png, svg or pdf."""
    import warnings

    import matplotlib

    stream = io.BytesIO()
    settings: Any = {"svg.hashsalt": "estimesh", "svg.fonttype": "none"}
    with matplotlib.rc_context(settings), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support")
        drawing.savefig(stream, format=kind, dpi=110, metadata=_METADATA[kind])
    return stream.getvalue()


def save_figure(drawing: "Figure", path: Path) -> None:
    """Write the figure in the format that its name ends in."""
    check_plot_path(path)
    write_file(path, figure_bytes(drawing, path.suffix[1:].lower()))
