"""The report's tables of methods by scenarios, in which each mean has its Monte Carlo error."""

import math
from dataclasses import dataclass
from itertools import groupby
from typing import Any

import numpy as np
import pandas as pd

from pvf.study.report.comparisons import direction, first_metric
from pvf.study.report.names import METHODS

_MAX_COLUMNS = 12


@dataclass(frozen=True)
class Overview:
    heads: dict[str, list[tuple[str, int]]]  # for each factor: its values, and how many columns each spans
    rows: dict[str, list[tuple[str, str, str]]]  # for each method: its mean, error and `direction` in each scenario


def overviews(table: pd.DataFrame, scenarios: dict[str, dict[str, Any]]) -> list[Overview]:
    """Lay out the first metric's rows of real_methods, or those of one measure, in as many tables as the page needs.

    `scenarios` has each scenario's factors by its name. The first of them is its data set.
    """
    rows = first_metric(table)
    rows = rows[~rows["method"].isin(["pvf_best", "ceiling"])]  # these choose by looking at the external rows
    if "value" in rows:
        means, errors, sign = rows["value"], rows["value_se"], pd.Series("", rows.index)
    else:
        is_gain = rows["method"] != "traditional"
        means, errors = rows["difference"].where(is_gain, rows["score"]), rows["se"].where(is_gain)
        sign = is_gain.map({True: "+", False: ""})
    digits, cells = _digits(errors), {}
    for row, mean, error, plus in zip(rows.itertuples(), means, errors, sign, strict=True):
        shown_error = f"({error:{digits}})" if np.isfinite(error) else ""
        cells[row.method, row.dataset] = f"{mean:{plus}z{digits}}", shown_error, direction(row.low, row.high)
    count = math.ceil(len(scenarios) / _MAX_COLUMNS)
    return [
        Overview(
            _heads([scenarios[name] for name in names]),
            {METHODS.get(each, each): [cells[each, name] for name in names] for each in rows["method"].unique()},
        )
        for names in np.array_split(np.array(list(scenarios), object), count)
    ]


def _digits(errors: pd.Series) -> str:
    """The format that shows a typical error with one or two digits."""
    known = errors[np.isfinite(errors) & (errors > 0)]
    decimals = math.ceil(0.5 - math.log10(known.median())) if len(known) else 3
    return f".{max(0, decimals)}f" if -4 < decimals < 7 else ".2e"


def _heads(points: list[dict[str, Any]]) -> dict[str, list[tuple[str, int]]]:
    keys = list(dict.fromkeys(key for point in points for key in point))
    values = [[str(point.get(key, "")) for key in keys] for point in points]
    return {
        key: [(leading[-1], len(list(run))) for leading, run in groupby(each[: at + 1] for each in values)]
        for at, key in enumerate(keys)
    }
