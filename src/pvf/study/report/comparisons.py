"""Summaries of the result tables that the report's sentences and its opening figure share."""

from typing import Any

import numpy as np
import pandas as pd

_GAINS = ("difference", "difference_first", "over_log_loss")


def over_the_grid(bands: pd.DataFrame, methods: pd.DataFrame) -> pd.DataFrame:
    """Each method's mean hit rate, as `score`, and its gains with their 95% intervals, over the whole grid.

    `bands` and `methods` are the table synthetic_bands and one metric's rows of synthetic_methods. Each band is
    weighted by its number of separations.
    """
    separations = bands.groupby(["n", "band"])["separations"].first()
    means = {}
    for method, rows in methods.groupby("method"):
        counts = separations[pd.MultiIndex.from_frame(rows[["n", "band"]])].to_numpy()
        weights = counts / counts.sum()
        mean = {"score": rows["hit_rate"] @ weights, "independent_units": rows["independent_units"].sum()}
        for column in _GAINS:
            low, high = interval_columns(column)
            gain = rows[column] @ weights
            # The bands are independent, so their weighted half-widths add in quadrature.
            margin = np.linalg.norm((rows[high] - rows[column]) * weights)
            mean |= {column: gain, low: gain - margin, high: gain + margin}
        means[method] = mean
    return pd.DataFrame(means).T


def interval_columns(column: str) -> tuple[str, str]:
    """The names of the columns that hold the ends of a column's interval."""
    return ("low", "high") if column == "difference" else (f"{column}_low", f"{column}_high")


def interval_of(row: Any, column: str) -> tuple[float, float]:
    low, high = interval_columns(column)
    return row[low], row[high]


def direction(low: float, high: float) -> str:
    """Classify a difference by its interval: better, worse, unclear if it includes zero, or unknown if not finite."""
    if not np.isfinite([low, high]).all():
        return "unknown"
    if low > 0:
        return "better"
    return "worse" if high < 0 else "unclear"
