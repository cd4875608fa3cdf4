"""The figures of one real data set. Each function draws one figure from the data set's rows of a result table.

The captions in catalogue.py say what each figure shows.
"""

import math
from itertools import cycle

import pandas as pd
from matplotlib.figure import Figure

from pvf._utils.plotting.colours import BLACK
from pvf._utils.plotting.figures import canvas
from pvf.metrics.display import metric_label
from pvf.study.report import style
from pvf.study.report.look import Look
from pvf.study.report.setting_panels import setting_panels
from pvf.study.report.style import MINUS, SIGMA, interval, metric_colours


def _title(template: str, table: pd.DataFrame, look: Look) -> str:
    """A title with the data set in place of {}."""
    dataset = look.literal(look.name(table["dataset"].iloc[0]))
    return look.title(template.format(f"{dataset} ({table['splits'].iloc[0]} splits)"))


def best_sigma(table: pd.DataFrame, look: Look) -> Figure:
    figure, ((upper,), (lower,)) = canvas(2, height=5.8, sharey=True)
    palette = metric_colours(table["metric"])
    for ax, method, title in (
        (upper, "pvf_best", _title("{}: ", table, look) + f"{SIGMA} chosen on the same splits"),
        (lower, "pvf_cross_fitted", f"{SIGMA} cross-fitted: chosen on other subsets"),
    ):
        rows = table[table["method"] == method]
        handles = style.share_bars(ax, rows, ("pvf_wins", "ties", "traditional_wins"), palette)
        style.metric_axis(ax, palette, rows["sigma"] if method == "pvf_best" else None)
        ax.set(title=title, ylabel="Share of splits (%)")
    theirs = style.legend_label(look.prose("Traditional model is better"), look)
    names = ["PVF's model is better", "Tie", theirs]
    figure.legend(handles, names, loc="outside lower center", ncols=3)
    return figure


def sensitivity(table: pd.DataFrame, look: Look) -> Figure:
    """PVF's wins minus its losses by sigma, in a panel for each metric, all on one scale."""
    palette = metric_colours(table["metric"])
    rows = math.ceil(len(palette) / 4)
    figure, axes = canvas(rows, math.ceil(len(palette) / rows), height=1.3 + 1.5 * rows, sharey=True)
    for ax, (metric, colour) in zip(axes.flat, palette.items(), strict=False):
        middle, lengths = interval(table[table["metric"] == metric], "net_wins", 100)
        ax.errorbar(range(len(middle)), middle, lengths, color=colour, marker="o", markersize=3, elinewidth=0.8)
        style.zero_line(ax)
        style.sigma_axis(ax, table["sigma"], max_unrotated=3)
        ax.set_title(metric_label(metric), fontsize=9)
        ax.tick_params(labelsize=7)
    for index in range(len(palette), axes.size):
        axes.flat[index].remove()
    for index in range(len(palette) - axes.shape[1]):  # each of these has a panel below it
        axes.flat[index].tick_params(labelbottom=False)
    low, high = axes[0, 0].get_ylim()
    axes[0, 0].set_ylim(max(low, -105), min(high, 105))  # a t interval over few subsets can go beyond 100%
    figure.suptitle(_title(f"Sensitivity to {SIGMA}: {{}}", table, look))
    figure.supxlabel(style.SIGMA_AXIS)
    figure.supylabel(f"PVF's wins {MINUS} losses (% of splits)")
    return figure


def rivals(table: pd.DataFrame, look: Look) -> Figure:
    palette = metric_colours(table["metric"])
    shown = list(dict.fromkeys([look.metric_of(table), "f1" if "f1" in palette else list(palette)[-1]]))
    figure, (axes,) = canvas(1, len(shown), height=max(3.6, 0.25 * table["method"].nunique()), sharey=True)
    for ax, metric in zip(axes, shown, strict=True):
        rows = table[(table["metric"] == metric) & (table["method"] != "ceiling")]
        style.method_bars(ax, rows, "regret", 1, palette[metric], look)
        ax.axvline(rows["regret"].iloc[0], color=BLACK, linewidth=0.8, linestyle=":")
        ax.set_xlabel(f"Regret in {metric_label(metric)} (lower is better)")
        ax.set_xlim(left=0)
    axes[0].set_ylabel("Selection method")
    figure.suptitle(_title("Distance from the pool's best model: {}", table, look))
    return figure


def flips(table: pd.DataFrame, look: Look) -> Figure:
    metric = look.metric_of(table)
    title = _title("Flips and noise: {}", table, look)
    label = look.axis_title(f"PVF {MINUS} traditional ({metric_label(metric)}, external rows)")
    if table["sigma"].nunique() == 1:
        rows = look.headline(table)
        rows = rows.assign(setting="Flip probability", value=rows["flip_probability"], is_configured=False)
        return setting_panels(rows, label, look, title)
    colour = metric_colours(table["metric"])[metric]
    kinds = zip(cycle(style.MARKERS[:5]), cycle(["-", "--", "-.", ":"]), cycle([colour, "white"]))
    by_flip = look.headline(table).groupby("flip_probability")
    curves = [
        (rows, {"label": f"{flip:g}", "color": colour, "marker": marker, "linestyle": line, "mfc": face})
        for (flip, rows), (marker, line, face) in zip(by_flip, kinds, strict=False)
    ]
    figure = style.sigma_curves(curves, 1, title=title, ylabel=label)
    figure.legend(loc="outside right center", title="Flip probability", handlelength=3)
    return figure
