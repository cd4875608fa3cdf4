"""Creating and saving matplotlib figures with a common size, font size and style."""

from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure

from pvf._utils.files import atomically

STYLE: Any = {
    "font.size": 9,
    "axes.titlesize": 9.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "figure.titlesize": 9.5,
    "figure.labelsize": 9,
    "legend.title_fontsize": 8,
    "legend.frameon": False,
    "legend.fontsize": 8,
    "pdf.fonttype": 42,
    "ps.fonttype": 42,  # or else a PDF embeds its font a second time for a Greek letter
    "svg.hashsalt": "pvf",
}


def canvas(
    rows: int = 1, columns: int = 1, *, height: float = 3.6, width: float = 7, **shared: Any
) -> tuple[Figure, np.ndarray]:
    """A figure, by default as wide as a journal's page, and its axes (rows, columns)."""
    figure = Figure(figsize=(width, height), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False, **shared)


def legend_entries(figure: Figure) -> tuple[list[Any], list[str]]:
    """The handles and labels of all the panels. A label is repeated only if one panel repeats it."""
    handles: dict[tuple[str, int], Any] = {}
    for ax in figure.axes:
        own, labels = ax.get_legend_handles_labels()
        handles |= {(label, labels[:at].count(label)): own[at] for at, label in enumerate(labels)}
    return list(handles.values()), [label for label, _ in handles]


def save(figure: Figure, path: Path, dpi: int) -> None:
    """Write the figure atomically, in the format of the path's suffix. It stores no date, so reruns are identical."""
    undated: Any = {".pdf": {"CreationDate": None}, ".svg": {"Date": None}}.get(path.suffix)
    with matplotlib.rc_context(STYLE), atomically(path) as partial:
        figure.savefig(partial, format=path.suffix[1:], dpi=dpi, metadata=undated)
