"""What the report, its figures and vary.tex show of vary.csv: its rows for the headline metric at the largest sigma."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy.special import ndtr

from pvf.metrics.display import metric_label
from pvf.study.report.comparisons import direction, interval_columns, interval_of
from pvf.study.report.latex import PREAMBLE, as_text
from pvf.study.report.look import Look
from pvf.study.report.phrases import joined

_SCORES = ["traditional", "pvf", "difference", "low", "high", "change", "change_low", "change_high"]
_HEADINGS = ("Setting", "Value", "Traditional", "PVF", "Gain (95% interval)", "Change (95% interval)", "p")


def summary(table: pd.DataFrame, look: Look) -> pd.DataFrame:
    """A row for each value of each setting in each `series`: a data set, or a size of the synthetic study.

    The synthetic study's bands are averaged, and its hit rates are in per cent.
    """
    blocks = []
    for (name, is_synthetic), rows in table.groupby(["dataset", table["n"].notna()], sort=False):
        rows = look.headline(rows[rows["sigma"] == rows["sigma"].max()])
        if is_synthetic:
            pooled = [_over_bands(bands) for _, bands in rows.groupby(["setting", "value", "n"], sort=False)]
            rows = pd.DataFrame(pooled)
            rows[_SCORES] *= 100
            blocks.append(rows.assign(series=[f"synthetic data, n = {n:.0f}" for n in rows["n"]]))
        else:
            blocks.append(rows.assign(series=look.name(str(name))))
    return pd.concat(blocks, ignore_index=True)


def _over_bands(bands: pd.DataFrame) -> pd.Series:
    """The bands' mean, weighted by their repetitions. They are independent, so their errors add in quadrature."""
    weights, row = bands["independent_units"] / bands["independent_units"].sum(), bands.iloc[0].copy()
    for column in ("traditional", "pvf", "difference", "change"):
        row[column] = bands[column] @ weights
    for column in ("difference", "change"):
        low, high = interval_columns(column)
        margin = np.linalg.norm((bands[high] - bands[column]) * weights)
        row[low], row[high] = row[column] - margin, row[column] + margin
    error = np.linalg.norm(bands["change_se"] * weights)
    row["change_p"] = 2 * ndtr(-abs(row["change"]) / error) if error else float(row["change"] == 0)
    row["independent_units"] = bands["independent_units"].sum()
    return row


def unit_of(rows: pd.DataFrame) -> str:
    """What the gains in one series of the summary are measured in."""
    return "points of hit rate" if rows["n"].notna().all() else metric_label(rows["metric"].iloc[0])


def _number(value: float, rows: pd.DataFrame, sign: str = "") -> str:
    return format(value, f"{sign}z.{1 if rows['n'].notna().all() else 3}f")


def _with_interval(row: pd.Series, column: str, rows: pd.DataFrame) -> str:
    low, high = interval_of(row, column)
    interval = f" ({_number(low, rows)} to {_number(high, rows)})" if np.isfinite([low, high]).all() else ""
    return _number(row[column], rows, "+") + interval


def sentences(rows: pd.DataFrame, look: Look) -> list[str]:
    """Say of one series what PVF gains as it is configured, and which values clearly change that."""
    first = rows[rows["configured"]].iloc[0]
    found = [
        f"With the configured settings, at sigma {first['sigma']:g} and choosing by {metric_label(first['metric'])}, "
        f"PVF's gain is {_with_interval(first, 'difference', rows)}, in {unit_of(rows)}. Each interval rests on "
        f"{first['independent_units']:,} independent units."
    ]
    unchanged = []
    for setting, of_setting in rows[~rows["configured"]].groupby("setting", sort=False):
        changes = [
            f"by {_number(row['change'], rows, '+')} at {row['value']}"
            for _, row in of_setting.iterrows()
            if direction(*interval_of(row, "change")) in ("better", "worse")
        ]
        if changes:
            found.append(f"{look.name(str(setting))} clearly changes it: {joined(changes)}.")
        else:
            unchanged.append(look.name(str(setting)))
    return [*found, f"No value of {joined(unchanged, ' or ')} clearly changes it."] if unchanged else found


def text_table(rows: pd.DataFrame, look: Look) -> pd.DataFrame:
    """One series as text. The configured value has no change to test."""
    lines = []
    for _, row in rows.iterrows():
        change = ["configured", ""] if row["configured"] else [_with_interval(row, "change", rows), _p(row["change_p"])]
        scores = [_number(row[method], rows) for method in ("traditional", "pvf")]
        lines.append(
            [look.name(row["setting"]), row["value"], *scores, _with_interval(row, "difference", rows), *change]
        )
    return pd.DataFrame(lines, columns=[look.prose(heading) for heading in _HEADINGS])


def _p(value: float) -> str:
    return "<0.001" if value < 0.001 else f"{value:.3f}"


def as_latex(shown: pd.DataFrame, look: Look) -> str:
    """The text of vary.tex: a `tabular` for each series, after a comment that says what its caption must."""
    lines = [PREAMBLE]
    for series, rows in shown.groupby("series", sort=False):
        first = rows.iloc[0]
        about = f"{series}: sigma {first['sigma']:g}, choosing by {metric_label(first['metric'])}, in {unit_of(rows)}."
        lines.append(f"% {' '.join(about.split())} The change is paired with the configured value's gain.")
        lines += _tabular(text_table(rows, look))
    return "\n".join(lines)


def _tabular(table: pd.DataFrame) -> Iterator[str]:
    yield r"\noindent{\footnotesize\setlength{\tabcolsep}{3pt}\begin{tabular}{lrrrrr}"
    yield r"\toprule"
    yield " & ".join(map(as_text, table.columns[1:])) + r" \\"
    for setting, rows in table.groupby(table.columns[0], sort=False):
        yield r"\midrule"
        yield rf"\multicolumn{{6}}{{l}}{{\textit{as_text(str(setting))}}} \\"
        for _, value, *numbers in rows.itertuples(index=False):
            yield " & ".join([as_text(value), *(as_text(number).replace("-", "$-$") for number in numbers)]) + r" \\"
    yield r"\bottomrule"
    yield "\\end{tabular}}\n"
