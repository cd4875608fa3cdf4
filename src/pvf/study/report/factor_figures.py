"""The figures of a data set's factors: its scenarios and subset sizes, and the grids of the user's methods.

The factor with the most values runs along the x axis, and each combination of the others has a panel.
"""

import math
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from pvf._utils.plotting.colours import BLACK, GREY, literal
from pvf._utils.plotting.figures import canvas
from pvf.metrics.display import metric_label
from pvf.study.report.comparisons import first_metric
from pvf.study.report.style import interval, legend_entries, line_styles, method_styles, zero_line

Points = dict[str, dict[str, Any]]  # the values of the factors, by the name of the scenario or the method
_MAX_LABELS = 12
_MAX_COLUMNS, _MAX_ROWS = 4, 10  # of panels


def _split_factors(points: Points) -> tuple[str, dict[str, str], dict[str, str]]:
    """The factor for the x axis; each name's value of it, such as "0.9"; and its other factors, such as "error=1"."""
    keys = list(dict.fromkeys(key for point in points.values() for key in point))
    shown = {name: {key: str(point.get(key, "default")) for key in keys} for name, point in points.items()}
    levels = {key: len({point[key] for point in shown.values()}) for key in keys}
    along = max(reversed(keys), key=levels.__getitem__, default="")
    others = [key for key in keys if key != along and levels[key] > 1]
    described = {name: ", ".join(f"{key}={point[key]}" for key in others) for name, point in shown.items()}
    return along, {name: point.get(along, "") for name, point in shown.items()}, described


def _by_scenario(table: pd.DataFrame, scenarios: Points) -> pd.DataFrame:
    """The scenarios' rows, with a line for each method."""
    along, places, panels = _split_factors(scenarios)
    rows = table[table["dataset"].isin(list(scenarios))]
    return rows.assign(
        along=along, x=rows["dataset"].map(places), panel=rows["dataset"].map(panels), line=rows["method"]
    )


def scenarios(table: pd.DataFrame, dataset: str, scenarios: Points) -> Figure:
    rows = _by_scenario(table, scenarios)
    blocks = {f"Gain in {metric_label(str(name))}": block for name, block in rows.groupby("metric", sort=False)}
    title = f"{literal(dataset)}: gain over traditional selection"
    return _panels(blocks, "difference", method_styles(rows["method"]), title)


def measures(table: pd.DataFrame, dataset: str, scenarios: Points) -> Figure:
    rows = _by_scenario(first_metric(table), scenarios)
    styles = {"traditional": {"label": "Traditional", "color": BLACK, "marker": "_", "linestyle": "--"}}
    styles |= method_styles(rows["method"])
    styles["random"] = {"label": "Random", "color": GREY, "marker": "_", "linestyle": ":"}
    blocks = {literal(name, 24): block for name, block in rows.groupby("measure", sort=False)}
    title = f"{literal(dataset)}: models chosen by {metric_label(rows['metric'].iloc[0])}"
    return _panels(blocks, "value", styles, title)


def grids(table: pd.DataFrame, dataset: str, scenarios: Points, grids: dict[str, Points]) -> Figure:
    """A method's grid takes the x axis, so the scenarios that would lie along it become lines."""
    everything, blocks = _by_scenario(first_metric(table), scenarios), {}
    for method, points in grids.items():
        along, places, others = _split_factors(points)
        rows = everything[everything["method"].isin(list(points))]
        scenario = (rows["along"] + "=" + rows["x"]).where(rows["along"] != "", "")
        lines = (rows["method"].map(others) + ", " + scenario).str.strip(", ")
        blocks[f"Gain of {literal(method, 20)}"] = rows.assign(along=along, x=rows["method"].map(places), line=lines)
    styles = line_styles(line for rows in blocks.values() for line in rows["line"])
    title = f"{literal(dataset)}: gain in {metric_label(table['metric'].iloc[0])} over traditional selection"
    return _panels(blocks, "difference", styles, title)


def _panels(blocks: dict[str, pd.DataFrame], column: str, styles: dict[str, dict[str, Any]], title: str) -> Figure:
    """Draw each block of rows under its label, in panels that share their axes.

    The rows' columns `panel`, `line` and `x` say where each goes, and `along` names the x axis.
    """
    names = next(iter(blocks.values()))["panel"].unique()
    rows_in_block = math.ceil(len(names) / _MAX_COLUMNS)
    columns, rows = math.ceil(len(names) / rows_in_block), min(rows_in_block * len(blocks), _MAX_ROWS)
    figure, axes = canvas(rows, columns, height=1.2 + 2 * rows + 0.16 * math.ceil(len(styles) / 3))
    for (label, block), start in zip(blocks.items(), range(0, rows, rows_in_block), strict=False):
        of_block = axes[start : start + rows_in_block]
        for at, ax in enumerate(of_block.flat):
            if at >= len(names):
                ax.remove()
                continue
            ax.sharey(of_block[0, 0])
            ax.tick_params(labelleft=at % columns == 0, labelsize=8)
            ax.set_ylabel(label if at % columns == 0 else "")
            ax.set_title("\n".join(literal(each, 90 // columns) for each in names[at].split(", ")), fontsize=8)
            _curves(ax, block, names[at], column, styles, columns)
    drawn = "" if rows == rows_in_block * len(blocks) else " (the first panels only)"
    figure.suptitle(title + drawn)
    if legend := legend_entries(figure):
        figure.legend(legend.values(), legend, loc="outside lower center", ncols=3)
    return figure


def _curves(ax: Any, block: pd.DataFrame, panel: str, column: str, styles: dict[str, Any], columns: int) -> None:
    places, rows = pd.Index(block["x"].unique()), block[block["panel"] == panel]
    shifts = (np.arange(len(styles)) - (len(styles) - 1) / 2) * min(0.04, 0.5 / len(styles))
    for (line, style), shift in zip(styles.items(), shifts, strict=True):
        if len(of_line := rows[rows["line"] == line].sort_values("x", key=lambda x: places.get_indexer(x))):
            size = 3.5 if len(places) <= _MAX_LABELS else 2
            x = places.get_indexer(of_line["x"]) + shift
            ax.errorbar(x, *interval(of_line, column), linewidth=1, elinewidth=0.6, markersize=size, **style)
    if column == "difference":
        zero_line(ax)
    labels, step = [literal(place, 30) for place in places], math.ceil(len(places) / _MAX_LABELS)
    is_crowded = len(labels[::step]) * (1 + max(map(len, labels))) * columns > 80
    ax.set_xticks(range(0, len(places), step), labels[::step], rotation=90 if is_crowded else 0)
    ax.set(xlim=(-0.5, len(places) - 0.5), xlabel=literal(block["along"].iloc[0]))
