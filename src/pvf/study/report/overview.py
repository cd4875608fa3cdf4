"""The report's tables of methods by scenarios, in which each mean has its Monte Carlo error."""

import math
from collections import defaultdict
from dataclasses import dataclass
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pvf.study.report.comparisons import direction
from pvf.study.report.look import WITH_HINDSIGHT, Look

SplitRows = dict[str, dict[str, str]]  # by scenario, unless its file is absent: the counts of each of `_ROWS`
_ROWS = ("training", "validation", "external")


class Mean(NamedTuple):
    mean: str
    error: str
    direction: str  # of the difference, as `direction` gives it
    undefined: int  # the splits that were left out, because a measure was NaN there


@dataclass(frozen=True)
class Overview:
    heads: list[tuple[str, list[tuple[str, int]]]]  # each factor, with its values and how many columns each spans
    rows: list[tuple[str, list[Mean]]]  # each method, with its mean in each scenario
    counts: dict[str, list[str]]  # the closing rows: each scenario's independent units, and the rows of its splits


def overviews(
    table: pd.DataFrame, scenarios: dict[str, dict[str, Any]], look: Look, sizes: SplitRows, columns: int = 12
) -> list[Overview]:
    """Lay out the headline metric's rows of real_methods, own_methods or one measure, with at most `columns` a table.

    `scenarios` has each scenario's factors by its name. A factor whose key is "" is its data set.
    """
    rows = look.headline(table)
    rows = rows[~rows["method"].isin(WITH_HINDSIGHT)]
    if "value" in rows:
        rows = rows.assign(mean=rows["value"], se=rows["value_se"], sign="")
    elif "against" in rows:
        rows = rows.assign(mean=rows["difference"], sign="+", undefined=0)
    else:
        is_gain = rows["method"] != "traditional"
        mean, sign = rows["difference"].where(is_gain, rows["score"]), np.where(is_gain, "+", "")
        rows = rows.assign(mean=mean, se=rows["se"].where(is_gain), sign=sign, undefined=0)
    digits, cells = _digits(rows["se"]), defaultdict[tuple[str, ...], dict[str, Mean]](dict)
    for row in rows.itertuples():
        mean = "none" if np.isnan(row.mean) else f"{row.mean:{row.sign}z{digits}}"
        error = f"({row.se:{digits}})" if np.isfinite(row.se) else ""
        methods = (row.method, row.against) if "against" in rows else (row.method,)
        cells[methods][row.dataset] = Mean(mean, error, direction(row.low, row.high), row.undefined)
    units = rows.groupby("dataset")["independent_units"].max()
    tables = []
    for names in np.array_split(np.array(list(scenarios), object), math.ceil(len(scenarios) / columns)):
        body = [(" against ".join(map(look.method, key)), [cells[key][name] for name in names]) for key in cells]
        counts = {"Independent units": [f"{units[name]:,}" for name in names]}
        for kind in _ROWS if sizes else ():
            counts[f"{kind.title()} rows"] = [sizes.get(name, {}).get(kind, "") for name in names]
        tables.append(Overview(_heads([scenarios[name] for name in names], look), body, counts))
    return tables


def synthetic_overviews(methods: pd.DataFrame, look: Look, columns: int) -> list[Overview]:
    """The same for the table synthetic_methods, in per cent. Each size and band is a scenario."""
    rows = look.headline(methods)
    rows = rows.assign(dataset=rows["n"].astype(str) + rows["band"], score=100 * rows["traditional"])
    rows[["difference", "se"]] *= 100
    traditional = rows.drop_duplicates("dataset").assign(method="traditional", low=0.0, high=0.0)
    scenarios = {row.dataset: {"Sample size": row.n, "Separability": row.band} for row in traditional.itertuples()}
    return overviews(pd.concat([traditional, rows], ignore_index=True), scenarios, look, {}, columns)


def _digits(errors: pd.Series) -> str:
    """The format that shows a typical error with one or two digits."""
    known = errors[np.isfinite(errors) & (errors > 0)]
    decimals = math.ceil(0.5 - math.log10(known.median())) if len(known) else 3
    return f".{max(0, decimals)}f" if -4 < decimals < 7 else ".2e"


def _heads(points: list[dict[str, Any]], look: Look) -> list[tuple[str, list[tuple[str, int]]]]:
    keys = list(dict.fromkeys(key for point in points for key in point))
    values = [[str(point.get(key, "")) if key else look.name(point[key]) for key in keys] for point in points]
    return [
        (look.name(key), [(leading[-1], len(list(run))) for leading, run in groupby(each[: at + 1] for each in values)])
        for at, key in enumerate(keys)
    ]
