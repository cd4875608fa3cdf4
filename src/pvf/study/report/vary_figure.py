"""The figure of `vary`: PVF's gain on one data set, with a panel for each setting."""

import pandas as pd
from matplotlib.figure import Figure

from pvf.metrics.display import metric_label
from pvf.study.report.look import Look
from pvf.study.report.setting_panels import setting_panels
from pvf.study.report.vary import summary, unit_of


def vary(table: pd.DataFrame, name: str, scenarios: list[str], look: Look) -> Figure:
    """`scenarios` are the data set's names in the table. Each is a line, as is each size of the synthetic study."""
    rows = summary(table[table["dataset"].isin(scenarios)], look)
    lines = [f"n = {n:.0f}" for n in rows["n"]] if rows["n"].notna().all() else rows["dataset"]
    rows = rows.assign(line=lines, is_configured=rows["configured"])
    first = rows.iloc[0]
    title = f"{look.literal(look.name(name))}: sigma {first['sigma']:g}, choosing by {metric_label(first['metric'])}"
    return setting_panels(rows, f"PVF's gain in {unit_of(rows)}", look, title)
