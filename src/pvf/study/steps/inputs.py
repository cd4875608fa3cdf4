"""Reading a result table that an earlier step wrote."""

import pandas as pd

from pvf.study.workflow.paths import Paths

# From 3.1, pandas always reads a float exactly, and warns of this argument.
_EXACT_FLOATS = {"float_precision": "round_trip"} if pd.__version__.startswith(("2.", "3.0.")) else {}


def read_table(paths: Paths, name: str, *datasets: str) -> pd.DataFrame:
    """A whole result table, or some data sets' rows of it. Names such as NA or 007 are read as text, unchanged."""
    if datasets:
        return pd.concat([pd.read_parquet(paths.of_dataset(each, name)) for each in datasets], ignore_index=True)
    as_text = dict.fromkeys(("dataset", "held_out", "generator", "method", "measure"), str)
    if name == "vary":  # its values are names, unlike those of measures
        as_text["value"] = str
    return pd.read_csv(paths.table(name), dtype=as_text, keep_default_na=False, na_values=[""], **_EXACT_FLOATS)
