"""Summaries of the result tables that the report's sentences and its opening figure share."""

import numpy as np
import pandas as pd


def over_the_grid(bands: pd.DataFrame, methods: pd.DataFrame) -> pd.DataFrame:
    """Each method's mean hit rate, as `score`, and its difference with a 95% interval, over the whole grid.

    `bands` and `methods` are the table synthetic_bands and one metric's rows of synthetic_methods. Each band is
    weighted by its number of separations.
    """
    separations = bands.groupby(["n", "band"])["separations"].first()
    means = {}
    for method, rows in methods.groupby("method"):
        weights = separations[pd.MultiIndex.from_frame(rows[["n", "band"]])].to_numpy()
        score, gain = rows[["hit_rate", "difference"]].T @ (weights / weights.sum())
        # The bands are independent, so their weighted half-widths add in quadrature.
        margin = np.linalg.norm((rows["high"] - rows["difference"]) * weights / weights.sum())
        means[method] = {"score": score, "difference": gain, "low": gain - margin, "high": gain + margin}
    return pd.DataFrame(means).T


def direction(low: float, high: float) -> str:
    """Classify a difference by its interval: better, worse, unclear if it includes zero, or unknown if not finite."""
    if not np.isfinite([low, high]).all():
        return "unknown"
    if low > 0:
        return "better"
    return "worse" if high < 0 else "unclear"
