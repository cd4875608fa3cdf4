"""The report's opening figure: how much PVF and other methods gain over traditional selection on each data set."""

import textwrap
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from pvf._utils.plotting.colours import BLACK
from pvf._utils.plotting.figures import canvas
from pvf.metrics.display import metric_label
from pvf.study.report.comparisons import over_the_grid
from pvf.study.report.look import Look
from pvf.study.report.style import interval, method_styles


def _panel(ax: Any, rows: pd.DataFrame, scale: float, label: str, look: Look) -> None:
    """A forest plot: a line for each data set, with a point and its interval for each method."""
    names = pd.Index(rows["dataset"].unique())
    styles = method_styles(rows["method"], look)
    for method, shift in zip(styles, np.linspace(-1, 1, len(styles)) * min(0.08 * len(styles), 0.32), strict=True):
        of_method = rows[rows["method"] == method]
        middle, lengths = interval(of_method, "difference", scale)
        places = names.get_indexer(of_method["dataset"]) + shift
        ax.errorbar(middle, places, xerr=lengths, linestyle="none", markersize=4.5, elinewidth=1.4, **styles[method])
    ax.axvline(0, color=BLACK, linewidth=0.8, zorder=0)
    labels = [look.literal(look.name(name)) for name in names]
    ax.set_yticks(range(len(names)), labels if look.wraps else [textwrap.fill(label, 28) for label in labels])
    ax.set_yticks(np.arange(1, len(names)) - 0.5, minor=True)
    ax.grid(axis="y", which="minor", color="#E5E5E5", linewidth=0.6)
    limit = max(np.abs(ax.get_xlim()))  # zero is in the middle of every panel
    ax.set(xlim=(-limit, limit), ylim=(len(names) - 0.5, -0.5), xlabel=label)
    ax.tick_params(axis="y", which="both", length=0)
    ax.spines["left"].set_visible(False)


def answer(
    look: Look,
    synthetic_bands: pd.DataFrame | None = None,
    synthetic_methods: pd.DataFrame | None = None,
    real_methods: pd.DataFrame | None = None,
) -> Figure:
    panels = []
    if synthetic_bands is not None and synthetic_methods is not None:
        means = over_the_grid(synthetic_bands, look.headline(synthetic_methods)).reset_index(names="method")
        label = "Gain in how often the true pair of features is found (percentage points)"
        panels.append((means.assign(dataset="Synthetic data"), 100, label))
    if real_methods is not None:
        label = f"Gain in the chosen model's {metric_label(look.metric_of(real_methods))} on new rows"
        panels.append((look.headline(real_methods), 1, label))
    if not panels:
        figure, ((ax,),) = canvas(height=1)
        ax.set_axis_off()
        figure.text(0.5, 0.5, "Every data set was left out, so there is nothing to compare.", ha="center")
        return figure

    lines = [rows["dataset"].nunique() for rows, _, _ in panels]
    inches = (0.5 if sum(lines) <= 8 else 0.3) * max(1, len(method_styles(panels[-1][0]["method"], look)) / 4)
    figure, axes = canvas(len(panels), height=0.7 + 0.55 * len(panels) + inches * sum(lines), height_ratios=lines)
    for ax, panel in zip(axes.flat, panels, strict=True):
        _panel(ax, *panel, look)
    rival = look.axis_title("traditional selection")
    axes[0, 0].set_title(f"\N{LEFTWARDS ARROW} worse than {rival}", loc="left", fontsize=9)
    axes[0, 0].set_title(f"better than {rival} \N{RIGHTWARDS ARROW}", loc="right", fontsize=9)
    figure.legend(*ax.get_legend_handles_labels(), loc="outside upper center", ncols=3, fontsize=9)
    return figure
