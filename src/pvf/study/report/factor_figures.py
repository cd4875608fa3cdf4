"""The figures of a data set's factors: its scenarios and subset sizes, and the grids of the user's methods.

The factor with the most values runs along the x axis, and each combination of the others has a panel.
"""

import math
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from pvf._utils.plotting.colours import BLACK, GREY, literal
from pvf._utils.plotting.figures import canvas, legend_entries
from pvf.metrics.display import metric_label
from pvf.study.report import style
from pvf.study.report.look import Look
from pvf.study.report.one_at_a_time import Place
from pvf.study.report.setting_panels import setting_panels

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


def _described(scenarios: Points) -> dict[str, str]:
    """Each scenario's factors, such as "error=1, rho=0.9". Those that all the scenarios share are left out."""
    along, places, others = _split_factors(scenarios)
    return {name: ", ".join(filter(None, [others[name], along and f"{along}={places[name]}"])) for name in scenarios}


def _by_scenario(table: pd.DataFrame, scenarios: Points) -> pd.DataFrame:
    """The scenarios' rows, with a line for each method."""
    along, places, panels = _split_factors(scenarios)
    rows = table[table["dataset"].isin(list(scenarios))]
    names = rows["dataset"]
    return rows.assign(along=along, x=names.map(places), panel=names.map(panels), line=rows["method"])


def scenarios(table: pd.DataFrame, dataset: str, scenarios: Points, look: Look) -> Figure:
    rows = _by_scenario(table, scenarios)
    blocks = [(f"Gain in {metric_label(str(name))}", block) for name, block in rows.groupby("metric", sort=False)]
    styles = style.method_styles(rows["method"], look)
    return _panels(blocks, "difference", styles, look, dataset, "gain over traditional selection")


def sensitivity(table: pd.DataFrame, dataset: str, scenarios: Points, look: Look) -> Figure:
    """PVF's wins minus its losses by sigma, with a panel for each scenario and a line for each metric."""
    rows = table.assign(panel=table["dataset"].map(_described(scenarios)), x=table["sigma"].map(style.sigma_label))
    rows = rows.assign(along=f"Noise {style.SIGMA}", line=rows["metric"])
    rows[["net_wins", "net_wins_low", "net_wins_high"]] = 100 * rows.filter(like="net_wins").clip(-1, 1)
    styles = style.metric_styles(rows["metric"])
    label = f"Wins {style.MINUS} losses (% of splits)"
    return _panels([(label, rows)], "net_wins", styles, look, dataset, f"PVF's sensitivity to {style.SIGMA}")


def measures(table: pd.DataFrame, dataset: str, scenarios: Points, look: Look) -> Figure:
    rows = _by_scenario(look.headline(table), scenarios)
    traditional, random = (style.legend_label(look.method(name), look) for name in ("traditional", "random"))
    styles = {"traditional": {"label": traditional, "color": BLACK, "marker": "_", "linestyle": "--"}}
    styles |= style.method_styles(rows["method"], look)
    styles["random"] = {"label": random, "color": GREY, "marker": "_", "linestyle": ":"}
    blocks = []
    for name, block in rows.groupby("measure", sort=False):
        counts = block.loc[block["method"].isin(list(styles)), "undefined"]
        undefined = counts.where(block["value"].notna(), 0).max() or counts.max()  # first, of the points drawn
        note = f"\n(undefined in up to\n{undefined} of {block['splits'].max()} splits)" if undefined else ""
        blocks.append((look.literal(look.name(str(name)), 24) + note, block))
    return _panels(blocks, "value", styles, look, dataset, f"models chosen by {metric_label(look.metric_of(table))}")


def grids(table: pd.DataFrame, dataset: str, scenarios: Points, grids: dict[str, Points], look: Look) -> Figure:
    """A method's grid takes the x axis, so the scenarios that would lie along it become lines."""
    everything, blocks = _by_scenario(look.headline(table), scenarios), []
    for method, points in grids.items():
        along, places, others = _split_factors(points)
        rows = everything[everything["method"].isin(list(points))]
        scenario = (rows["along"] + "=" + rows["x"]).where(rows["along"] != "", "")
        lines = (rows["method"].map(others) + ", " + scenario).str.strip(", ")
        rows = rows.assign(along=along, x=rows["method"].map(places), line=lines)
        blocks.append((f"Gain of {look.literal(look.name(method), 20)}", rows))
    styles = style.line_styles({line: look.name(line) for _, rows in blocks for line in rows["line"]}, look)
    title = f"gain in {metric_label(look.metric_of(table))} over traditional selection"
    return _panels(blocks, "difference", styles, look, dataset, title)


def settings(
    table: pd.DataFrame, dataset: str, scenarios: Points, places: dict[str, list[Place]], look: Look
) -> Figure:
    """A panel for each setting of the methods whose grids change one at a time, with a line for each scenario."""
    blocks = []
    for method, of_method in places.items():
        block = pd.DataFrame(of_method).merge(look.headline(table), on="method")
        if len(places) > 1:
            block["setting"] = [f"{look.name(method)}: {look.name(setting)}" for setting in block["setting"]]
        blocks.append(block)
    rows = pd.concat(blocks, ignore_index=True)
    rows["line"] = rows["dataset"].map(_described(scenarios))
    whose = f" of {look.literal(look.name(next(iter(places))), 20)}" if len(places) == 1 else ""
    label = f"Gain{whose} in {metric_label(look.metric_of(table))}"
    title = look.axis_title("gain over traditional selection, one setting at a time")
    return setting_panels(rows, label, look, f"{look.literal(look.name(dataset))}: {title}")


def _panels(
    blocks: list[tuple[str, pd.DataFrame]], column: str, styles: dict[str, Any], look: Look, dataset: str, title: str
) -> Figure:
    """Draw each block of rows under its label, in panels that share their axes.

    The rows' columns `panel`, `line` and `x` say where each goes, and `along` names the x axis.
    """
    names = blocks[0][1]["panel"].unique()
    rows_in_block = math.ceil(len(names) / _MAX_COLUMNS)
    columns, rows = math.ceil(len(names) / rows_in_block), min(rows_in_block * len(blocks), _MAX_ROWS)
    figure, axes = canvas(rows, columns, height=1.2 + 2 * rows + 0.16 * math.ceil(len(styles) / 3))
    for (label, block), start in zip(blocks, range(0, rows, rows_in_block), strict=False):
        of_block = axes[start : start + rows_in_block]
        for at, ax in enumerate(of_block.flat):
            if at >= len(names):
                ax.remove()
                continue
            ax.sharey(of_block[0, 0])
            ax.tick_params(labelleft=at % columns == 0, labelsize=8)
            ax.set_ylabel(label if at % columns == 0 else "")
            factors = [look.literal(look.name(each), 90 // columns) for each in names[at].split(", ")]
            ax.set_title("\n".join(factors), fontsize=8)
            _curves(ax, block, names[at], column, styles, columns, look)
    drawn = "" if rows == rows_in_block * len(blocks) else " (the first panels only)"
    figure.suptitle(look.title(f"{look.literal(look.name(dataset))}: {look.axis_title(title)}") + drawn)
    handles, labels = legend_entries(figure)
    if handles:
        figure.legend(handles, labels, loc="outside lower center", ncols=3)
    return figure


def _curves(
    ax: Any, block: pd.DataFrame, panel: str, column: str, styles: dict[str, Any], columns: int, look: Look
) -> None:
    places, rows = pd.Index(block["x"].unique()), block[block["panel"] == panel]
    shifts = (np.arange(len(styles)) - (len(styles) - 1) / 2) * min(0.04, 0.5 / len(styles))
    for (line, marks), shift in zip(styles.items(), shifts, strict=True):
        if len(of_line := rows[rows["line"] == line].sort_values("x", key=lambda x: places.get_indexer(x))):
            size = 3.5 if len(places) <= _MAX_LABELS else 2
            x = places.get_indexer(of_line["x"]) + shift
            ax.errorbar(x, *style.interval(of_line, column), linewidth=1, elinewidth=0.6, markersize=size, **marks)
    if column != "value":
        style.zero_line(ax)
    labels, step = [literal(place, 60 if look.wraps else 30) for place in places], math.ceil(len(places) / _MAX_LABELS)
    is_crowded = len(labels[::step]) * (1 + max(map(len, labels))) * columns > 80
    ax.set_xticks(range(0, len(places), step), labels[::step], rotation=90 if is_crowded else 0)
    ax.set(xlim=(-0.5, len(places) - 0.5), xlabel=look.literal(look.name(block["along"].iloc[0])))
