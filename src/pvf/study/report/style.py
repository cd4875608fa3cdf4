"""Drawing helpers that the study's figures share: colours, markers, bars with intervals, and axes."""

from collections.abc import Iterable
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from pvf._utils.plotting.colours import BLACK, BLUE, GREEN, GREY, ORANGE, PURPLE, SKY, VERMILION
from pvf._utils.plotting.figures import canvas
from pvf.metrics.display import metric_label
from pvf.study.protocols.synthetic.layout import F1_OR_ACCURACY
from pvf.study.report.comparisons import interval_columns
from pvf.study.report.look import METHODS, Look, summarised_methods

SIGMA = "\N{GREEK SMALL LETTER SIGMA}"
SIGMA_AXIS = f"Noise {SIGMA} (grid values, evenly spaced)"
MINUS = "\N{MINUS SIGN}"
_COLOURS = {
    "ie@0.1": BLUE,
    "ie@0.3": SKY,
    "ie@0.5": GREEN,
    "ie@0.7": ORANGE,
    "ie@0.9": VERMILION,
    "f1": PURPLE,
    F1_OR_ACCURACY: PURPLE,
    "accuracy": "#555555",
}
# For other metrics and the user's methods, from Paul Tol's muted colour scheme.
_SPARE = ["#332288", "#999933", "#882255", "#44AA99", "#DDCC77", "#117733", "#AA4499", "#CC6677"]
MARKERS = "osD^vPX<>h"
_METHOD_STYLES: dict[str, dict[str, Any]] = {
    "pvf_cross_fitted": {"label": "PVF", "color": BLUE, "marker": "o"},
    "pvf_guided": {"label": "Guided PVF", "color": GREEN, "marker": "D"},
    "log_loss": {"label": "Log loss, without noise", "color": ORANGE, "marker": "s"},
}
_OWN_COLOURS = [PURPLE, BLACK, SKY, VERMILION, *_SPARE[:5], _SPARE[-1]]


def metric_colours(metrics: Iterable[str]) -> dict[str, str]:
    """The colour of each metric to draw. F1 and accuracy are left out if the paper's composite of them is present."""
    names = list(dict.fromkeys(metrics))
    shown = [name for name in names if not (F1_OR_ACCURACY in names and name in ("f1", "accuracy"))]
    others = [name for name in shown if name not in _COLOURS]
    return {name: _COLOURS.get(name) or _SPARE[others.index(name) % len(_SPARE)] for name in shown}


def metric_styles(metrics: Iterable[str]) -> dict[str, dict[str, Any]]:
    return {
        metric: {"label": metric_label(metric), "color": colour, "marker": marker}
        for (metric, colour), marker in zip(metric_colours(metrics).items(), cycle(MARKERS))
    }


def method_styles(methods: Iterable[str], look: Look) -> dict[str, dict[str, Any]]:
    """The label, colour and marker of each method that a summary figure shows."""
    shown = summarised_methods(methods)
    ours = {
        name: style | {"label": legend_label(look.labels.get(name, style["label"]), look)}
        for name, style in _METHOD_STYLES.items()
        if name in shown
    }
    return ours | line_styles({name: look.name(name) for name in shown if name not in ours}, look)


def line_styles(labels: dict[str, str], look: Look) -> dict[str, dict[str, Any]]:
    """A label, colour and marker for each of the user's names."""
    return {
        name: {"label": legend_label(label, look), "color": colour, "marker": marker}
        for (name, label), colour, marker in zip(labels.items(), cycle(_OWN_COLOURS), cycle(MARKERS[3:]))
    }


def legend_label(text: str, look: Look) -> str:
    """matplotlib leaves a label that starts with an underscore out of the legend, so such a one gets a space."""
    return (" " if text.startswith("_") else "") + look.literal(text, 40)


def interval(rows: pd.DataFrame, column: str, scale: float = 1) -> tuple[np.ndarray, np.ndarray]:
    """A column's values, and the distances to their intervals' ends (2, rows), as `errorbar` takes them.

    An infinite distance, as from a single observation, becomes NaN and is not drawn.
    """
    middle, low, high = (scale * rows[name].to_numpy() for name in (column, *interval_columns(column)))
    lengths = np.abs([middle - low, high - middle])
    return middle, np.where(np.isfinite(lengths), lengths, np.nan)


def bars(ax: Any, series: dict[str, tuple[np.ndarray, np.ndarray]], palette: dict[str, str]) -> list[Patch]:
    """Draw a group of bars for each metric, and return the legend's handles.

    `series` has the result of `interval` for each bar of a group, by its style: solid, neutral or hatched.
    """

    def style(name: str, colour: Any) -> dict[str, Any]:
        hatched = {"facecolor": "white", "edgecolor": colour, "hatch": "////", "linewidth": 0.8}
        return {"solid": {"color": colour}, "neutral": {"color": "#DDDDDD"}, "hatched": hatched}[name]

    width = 0.8 / len(series)
    for index, (name, (middle, lengths)) in enumerate(series.items()):
        place = np.arange(len(palette)) + width * (index - (len(series) - 1) / 2)
        ax.bar(place, middle, 0.93 * width, **style(name, list(palette.values())))
        ax.errorbar(place, middle, lengths, fmt="none", ecolor=BLACK, elinewidth=0.8, capsize=2)
    return [Patch(**style(name, "#666666")) for name in series]


def share_bars(ax: Any, rows: pd.DataFrame, columns: tuple[str, str, str], palette: dict[str, str]) -> list[Patch]:
    """Draw bars in per cent for three `columns`: the shares in which PVF is ahead, equal and behind."""
    ordered = rows.set_index("metric").loc[list(palette)]
    ax.set_ylim(0, 100)
    styles = zip(("solid", "neutral", "hatched"), columns, strict=True)
    return bars(ax, {style: interval(ordered, column, 100) for style, column in styles}, palette)


def method_bars(ax: Any, rows: pd.DataFrame, column: str, scale: float, colour: str, look: Look) -> None:
    """A horizontal bar for each method, with PVF's in the metric's colour."""
    middle, lengths = interval(rows, column, scale)
    fill = [colour if method.startswith("pvf") and method in METHODS else GREY for method in rows["method"]]
    ax.barh(range(len(rows)), middle, xerr=lengths, color=fill, error_kw={"elinewidth": 0.8, "capsize": 2})
    ax.set_yticks(range(len(rows)), [look.literal(look.method(method), 40) for method in rows["method"]])
    ax.set_ylim(len(rows) - 0.5, -0.5)


def zero_line(ax: Any) -> None:
    ax.axhline(0, color=GREY, linewidth=0.8, zorder=0)


def metric_axis(ax: Any, metrics: Iterable[str], sigmas: Iterable[float] | None = None) -> None:
    labels = [metric_label(metric) for metric in metrics]
    if sigmas is not None:
        labels = [f"{label}\n{SIGMA} = {sigma_label(sigma)}" for label, sigma in zip(labels, sigmas, strict=True)]
    ax.set_xticks(range(len(labels)), labels, rotation=90 if len(labels) > 7 else 0)
    ax.set(xlim=(-0.7, len(labels) - 0.3), xlabel="Metric" if sigmas is None else f"Metric and its best {SIGMA}")


def sigma_label(sigma: float) -> str:
    return f"{sigma:g}" if sigma == 0 or sigma >= 0.001 else np.format_float_scientific(sigma, trim="-", exp_digits=1)


def sigma_axis(ax: Any, sigmas: Iterable[float], *, max_unrotated: int) -> None:
    """Label the x axis with the sigmas, evenly spaced, because a grid may mix zero, powers of ten and equal steps."""
    labels = [sigma_label(sigma) for sigma in sorted(set(sigmas))]
    ax.set_xticks(range(len(labels)), labels, rotation=0 if len(labels) <= max_unrotated else 90)
    ax.set_xlim(-0.5, len(labels) - 0.5)


def sigma_curves(curves: list[tuple[pd.DataFrame, dict[str, Any]]], scale: float, **labels: str) -> Figure:
    """Draw PVF's gain over sigma, from the rows and the style of each curve. `labels` are the title and the y label."""
    figure, ((ax,),) = canvas()
    for index, (rows, style) in enumerate(curves):
        place = np.arange(len(rows)) + 0.4 * (index - (len(curves) - 1) / 2) / len(curves)
        ax.errorbar(place, *interval(rows, "difference", scale), markersize=4, elinewidth=0.6, **style)
    zero_line(ax)
    sigma_axis(ax, rows["sigma"], max_unrotated=10)
    ax.set(xlabel=SIGMA_AXIS, **labels)
    return figure
