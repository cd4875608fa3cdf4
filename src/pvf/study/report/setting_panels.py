"""The figure with a panel for each setting, for studies that change one setting at a time."""

import math
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from pvf._utils.plotting.colours import BLUE
from pvf._utils.plotting.figures import canvas, legend_entries
from pvf.study.report import style
from pvf.study.report.fitting import COLUMN
from pvf.study.report.look import Look

_SHADE = "#E8E8E8"
_ONLY_LINE = {"color": BLUE, "marker": "o"}
_LETTERS_ACROSS = 84  # about this many letters of tick labels fit across a figure


def setting_panels(rows: pd.DataFrame, label: str, look: Look, title: str = "") -> Figure:
    """Draw a panel for each setting, with its values along the x axis. All the panels have one y axis, called `label`.

    `rows` has a row for each point, with these columns:

    - `setting`: the name under its panel. The panels are in the order of the rows.
    - `value`: a number, which may be given as text, or a name. Numbers are sorted and joined by a line.
    - `is_configured`: whether this is the value that the setting has while the others change. Its place is shaded.
    - `difference`, `low` and `high`: the estimate and its interval.
    - `line`, if a panel has several series: what the legend calls this one.

    `label` and `title` go to matplotlib as they are. The texts in `rows` get their labels, and are escaped.
    """
    if "line" not in rows:
        rows = rows.assign(line="")
    rows = rows.assign(value=rows["value"].map(str))
    lines = list(rows["line"].unique())
    styles = {lines[0]: _ONLY_LINE}
    if len(lines) > 1:
        styles = style.line_styles({line: look.name(line) for line in lines}, look)

    panels = rows.groupby("setting", sort=False)
    most_columns = 2 if look.width and look.width < COLUMN else 4
    panel_rows = math.ceil(len(panels) / most_columns)
    columns = math.ceil(len(panels) / panel_rows)
    height = max(3, 0.6 + 1.7 * panel_rows) + 0.16 * math.ceil(len(styles) / 3)
    figure, axes = canvas(panel_rows, columns, height=height, sharey=True)
    for ax, (setting, of_setting) in zip(axes.flat, panels, strict=False):
        values = _draw_panel(ax, of_setting, styles)
        ticks = [look.literal(value, 20) for value in values]
        is_crowded = len(ticks) * (1 + max(map(len, ticks))) * columns > _LETTERS_ACROSS and not look.wraps
        ax.set_xticks(range(len(ticks)), ticks, rotation=90 if is_crowded else 0)
        ax.set_xlabel(look.literal(look.name(str(setting)), _LETTERS_ACROSS // columns))
        ax.tick_params(labelsize=8)
    for ax in axes.flat[len(panels) :]:
        ax.remove()
    figure.supylabel(label)
    figure.suptitle(look.title(title))
    handles, labels = legend_entries(figure)
    if handles:
        figure.legend(handles, labels, loc="outside lower center", ncols=3)
    return figure


def _draw_panel(ax: Any, rows: pd.DataFrame, styles: dict[str, dict[str, Any]]) -> list[str]:
    """Draw one setting's rows, and return its values in their order along the axis, which spaces them evenly."""
    numbers = sorted(filter(_is_number, rows["value"].unique()), key=float)
    values = [*numbers, *(value for value in rows["value"].unique() if value not in numbers)]
    rows = rows.assign(place=rows["value"].map(values.index)).sort_values("place")
    for place in rows.loc[rows["is_configured"], "place"].unique():
        ax.axvspan(place - 0.4, place + 0.4, color=_SHADE, linewidth=0, zorder=-1, label="Configured value")
    shifts = (np.arange(len(styles)) - (len(styles) - 1) / 2) * min(0.14, 0.6 / len(styles))
    for (line, marks), shift in zip(styles.items(), shifts, strict=True):
        points = rows[rows["line"] == line]
        middle, lengths = style.interval(points, "difference")
        ax.errorbar(points["place"] + shift, middle, lengths, linestyle="none", markersize=3.5, elinewidth=0.8, **marks)
        joined = points[points["place"] < len(numbers)]
        ax.plot(joined["place"] + shift, joined["difference"], color=marks["color"], linewidth=1)
    style.zero_line(ax)
    ax.set_xlim(-0.5, len(values) - 0.5)
    return values


def _is_number(value: str) -> bool:
    try:
        return not math.isnan(float(value))
    except ValueError:
        return False
