"""The figures of the synthetic study. Each public function draws one figure from one result table.

The captions in catalogue.py say what each figure shows.
"""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from pvf._utils.plotting.colours import BLACK
from pvf._utils.plotting.figures import canvas
from pvf.metrics.display import metric_label
from pvf.study.report import style
from pvf.study.report.look import Look
from pvf.study.report.style import MINUS, SIGMA, interval, metric_colours


def _counts_label(rows: pd.DataFrame, look: Look) -> tuple[int, str]:
    repetitions = int(rows["repetitions"].iloc[0])
    return repetitions, look.axis_title(f"PVF {MINUS} traditional (hits in {repetitions:,})")


def _in_band(table: pd.DataFrame, n: int, band: str) -> pd.DataFrame:
    return table[(table["n"] == n) & (table["band"] == band)]


def overview(table: pd.DataFrame, look: Look) -> Figure:
    figure, ((ax,),) = canvas()
    palette = metric_colours(table["metric"])
    handles = style.share_bars(ax, table, ("positive", "zero", "negative"), palette)
    style.metric_axis(ax, palette)
    title = f"Where PVF finds the true pair more often ({table['configurations'].iloc[0]} configurations)"
    ax.set(title=look.title(title), ylabel="Share of configurations (%)")
    figure.legend(handles, ["PVF ahead", "No difference", "PVF behind"], loc="outside lower center", ncols=3)
    return figure


def best_sigma(table: pd.DataFrame, n: int, band: str, look: Look) -> Figure:
    figure, ((ax,),) = canvas()
    palette, rows = metric_colours(table["metric"]), _in_band(table, n, band).set_index("metric")
    count, label = _counts_label(rows, look)
    at_best, crossed = (rows[rows["method"] == name].loc[list(palette)] for name in ("pvf_best", "pvf_cross_fitted"))
    series = {"solid": interval(at_best, "difference", count), "hatched": interval(crossed, "difference", count)}
    handles = style.bars(ax, series, palette)
    style.zero_line(ax)
    style.metric_axis(ax, palette, at_best["sigma"])
    ax.set(title=look.title(f"PVF at its best {SIGMA}: n = {n}, {band} separability"), ylabel=label)
    names = [f"{SIGMA} chosen on the same repetitions", f"{SIGMA} cross-fitted: chosen on other repetitions"]
    figure.legend(handles, names, loc="outside lower center", ncols=2)
    return figure


def sensitivity(table: pd.DataFrame, n: int, band: str, look: Look) -> Figure:
    repetitions, label = _counts_label(table, look)
    rows = _in_band(table, n, band)
    styles = style.metric_styles(rows["metric"])
    curves = [(rows[rows["metric"] == metric], line | {"linewidth": 1.2}) for metric, line in styles.items()]
    title = f"Sensitivity to {SIGMA}: n = {n}, {band} separability"
    figure = style.sigma_curves(curves, repetitions, title=look.title(title), ylabel=label)
    figure.legend(loc="outside right center", title="95% intervals")
    return figure


def _panels(table: pd.DataFrame, look: Look) -> tuple[Figure, str, str, list[tuple]]:
    """Make a panel for each separability band, at the smallest and the largest sample size.

    Returns the figure, the headline metric's label and colour, and each panel's axes with its rows for that metric.
    """
    sizes, bands = sorted({table["n"].min(), table["n"].max()}), table["band"].unique()
    figure, axes = canvas(len(sizes), len(bands), height=1.4 + 1.9 * len(sizes), sharex=True, sharey=True)
    metric = look.metric_of(table)
    panels = []
    for (row, column), ax in np.ndenumerate(axes):
        ax.set_title(f"n = {sizes[row]}, {bands[column]}")
        panels.append((ax, _in_band(look.headline(table), sizes[row], bands[column])))
    return figure, metric_label(metric), metric_colours(table["metric"]).get(metric, BLACK), panels


def tie_rule(table: pd.DataFrame, look: Look) -> Figure:
    figure, metric, colour, panels = _panels(table, look)
    split = {"color": colour, "marker": "o", "label": "Ties split evenly"}
    first = {"color": BLACK, "marker": "s", "linestyle": "--", "label": "Ties go to the true pair, listed first"}
    for ax, rows in panels:
        for column, line in (("difference", split), ("difference_first", first)):
            ax.errorbar(range(len(rows)), *interval(rows, column, 100), markersize=3, linewidth=1.1, **line)
        style.zero_line(ax)
        style.sigma_axis(ax, rows["sigma"], max_unrotated=3)
    figure.supxlabel(f"Noise {SIGMA}, by size and separability")
    figure.supylabel(look.axis_title(f"PVF {MINUS} traditional, {metric} (points)"))
    figure.legend(*ax.get_legend_handles_labels(), loc="outside upper center", ncols=2)
    return figure


def rivals(table: pd.DataFrame, look: Look) -> Figure:
    figure, metric, colour, panels = _panels(table[table["method"] != "pvf_best"], look)
    for ax, rows in panels:
        style.method_bars(ax, rows, "difference", 100, colour, look)
        ax.axvline(0, color=BLACK, linewidth=0.8)
    label = f"Gain over traditional selection under {metric} (points), by size and separability"
    figure.supxlabel(look.axis_title(label))
    figure.supylabel("Selection method")
    return figure
