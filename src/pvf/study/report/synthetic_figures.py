"""The figures of the synthetic study. Each public function draws one figure from one result table.

The captions in catalogue.py say what each figure shows.
"""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from pvf._utils.plotting.colours import BLACK
from pvf._utils.plotting.figures import canvas
from pvf.metrics.display import metric_label
from pvf.study.report.style import (
    MINUS,
    SIGMA,
    bars,
    colours,
    interval,
    method_bars,
    metric_axis,
    share_bars,
    sigma_axis,
    sigma_curves,
    zero_line,
)


def _counts_label(rows: pd.DataFrame) -> tuple[int, str]:
    repetitions = int(rows["repetitions"].iloc[0])
    return repetitions, f"PVF {MINUS} traditional (hits in {repetitions:,})"


def _in_band(table: pd.DataFrame, n: int, band: str) -> pd.DataFrame:
    return table[(table["n"] == n) & (table["band"] == band)]


def overview(table: pd.DataFrame) -> Figure:
    figure, ((ax,),) = canvas()
    palette = colours(table["metric"])
    handles = share_bars(ax, table, ("positive", "zero", "negative"), palette)
    metric_axis(ax, palette)
    title = f"Where PVF finds the true pair more often ({table['configurations'].iloc[0]} configurations)"
    ax.set(title=title, ylabel="Share of configurations (%)")
    figure.legend(handles, ["PVF ahead", "No difference", "PVF behind"], loc="outside lower center", ncols=3)
    return figure


def best_sigma(table: pd.DataFrame, n: int, band: str) -> Figure:
    figure, ((ax,),) = canvas()
    palette, rows = colours(table["metric"]), _in_band(table, n, band).set_index("metric")
    repetitions, label = _counts_label(rows)
    at_best = rows[rows["method"] == "pvf_best"].loc[list(palette)]
    cross_fitted = rows[rows["method"] == "pvf_cross_fitted"].loc[list(palette)]
    series = {
        "solid": interval(at_best, "difference", repetitions),
        "hatched": interval(cross_fitted, "difference", repetitions),
    }
    handles = bars(ax, series, palette)
    zero_line(ax)
    metric_axis(ax, palette, at_best["sigma"])
    ax.set(title=f"PVF at its best {SIGMA}: n = {n}, {band} separability", ylabel=label)
    names = [f"{SIGMA} chosen on the same repetitions", f"{SIGMA} cross-fitted: chosen on other repetitions"]
    figure.legend(handles, names, loc="outside lower center", ncols=2)
    return figure


def sensitivity(table: pd.DataFrame, n: int, band: str) -> Figure:
    repetitions, label = _counts_label(table)
    title = f"Sensitivity to {SIGMA}: n = {n}, {band} separability"
    return sigma_curves(_in_band(table, n, band), "difference", repetitions, title, label)


def _panels(table: pd.DataFrame, **shared: bool) -> tuple[Figure, str, list[tuple]]:
    """Make a panel for each separability band, at the smallest and the largest sample size.

    Returns the figure, the first metric, and each panel's axes with its rows of the table for that metric.
    """
    sizes, bands = sorted({table["n"].min(), table["n"].max()}), table["band"].unique()
    figure, axes = canvas(len(sizes), len(bands), height=1.4 + 1.9 * len(sizes), **shared)
    metric = table["metric"].iloc[0]
    panels = []
    for (row, column), ax in np.ndenumerate(axes):
        ax.set_title(f"n = {sizes[row]}, {bands[column]}")
        panels.append((ax, _in_band(table[table["metric"] == metric], sizes[row], bands[column])))
    return figure, metric, panels


def tie_rule(table: pd.DataFrame) -> Figure:
    figure, metric, panels = _panels(table, sharex=True, sharey=True)
    styles = {
        "difference": {
            "color": colours(table["metric"]).get(metric, BLACK),
            "marker": "o",
            "label": "Ties split evenly",
        },
        "difference_first": {
            "color": BLACK,
            "marker": "s",
            "linestyle": "--",
            "label": "Ties go to the true pair, listed first",
        },
    }
    for ax, rows in panels:
        for column, style in styles.items():
            ax.errorbar(range(len(rows)), *interval(rows, column, 100), markersize=3, linewidth=1.1, **style)
        zero_line(ax)
        sigma_axis(ax, rows["sigma"], max_unrotated=3)
    figure.supxlabel(f"Noise {SIGMA}, by size and separability", fontsize=9)
    figure.supylabel(f"PVF {MINUS} traditional, {metric_label(metric)} (points)", fontsize=9)
    figure.legend(*ax.get_legend_handles_labels(), loc="outside upper center", ncols=2)
    return figure


def rivals(table: pd.DataFrame) -> Figure:
    figure, metric, panels = _panels(table[table["method"] != "pvf_best"], sharex=True, sharey=True)
    colour = colours(table["metric"]).get(metric, BLACK)
    for ax, rows in panels:
        method_bars(ax, rows, "difference", 100, colour)
        ax.axvline(0, color=BLACK, linewidth=0.8)
    figure.supxlabel(
        f"Gain over traditional selection under {metric_label(metric)} (points), by size and separability", fontsize=9
    )
    figure.supylabel("Selection method", fontsize=9)
    return figure
