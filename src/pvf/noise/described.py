"""The description of its features that a frame can carry in its `attrs`, which pandas keeps when rows are taken.

The study describes the rows that it hands to a user's method. Scaled or imputed rows then get the noise that the
table's own columns would.
"""

import json
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import pandas as pd

from pvf._utils.frames import Table
from pvf.noise.kinds import Kind, Nominal, Numeric, OneHot, Ordinal


@dataclass(frozen=True)
class Description:
    """One feature of a table, as it stands in a frame."""

    name: str
    kind: str  # numeric, nominal or ordinal
    columns: list[str]
    levels: list[list[Any]]  # (levels, columns): what each level is in those columns
    fill: list[float] | None = None  # what a missing value is in them, or None if the rows are not encoded
    gaps: list[int] | None = None  # the index labels of the rows in which the value was missing

    def with_gaps(self, rows: Table) -> Table:
        """The rows, with NaN in place of this feature's imputed values."""
        is_between_levels = bool(self.levels) and self.fill not in self.levels  # as a median may be
        if self.fill is None or not (self.gaps or is_between_levels) or not isinstance(rows, pd.DataFrame):
            return rows
        is_gap = rows[self.columns].eq(self.fill).all(axis=1) & (is_between_levels | rows.index.isin(self.gaps))
        return rows.assign(**{column: rows[column].mask(is_gap.to_numpy()) for column in self.columns})

    def kind_in(self, *tables: Table) -> dict[Hashable, Kind]:
        """Its name and kind, or nothing if its columns have been changed so that they no longer fit that kind."""
        first, frames = self.columns[0], [rows[self.columns] for rows in tables if isinstance(rows, pd.DataFrame)]
        if self.kind == "numeric":
            return {first: Numeric()} if frames[0][first].dtype.kind == "f" else {}
        if any(row not in self.levels for frame in frames for row in frame.dropna().to_numpy().tolist()):
            return {}
        if len(self.columns) > 1:
            return {f"{first}..{self.columns[-1]}": OneHot(self.columns)}
        return {first: (Ordinal if self.kind == "ordinal" else Nominal)([level for (level,) in self.levels])}


def describe(frame: pd.DataFrame, descriptions: list[Description]) -> None:
    frame.attrs["pvf"] = json.dumps(list(map(vars, descriptions)))  # as text, which pandas copies at no cost


def descriptions_of(table: Table) -> list[Description]:
    """Those of the features whose columns the table still has."""
    stored = json.loads(getattr(table, "attrs", {}).get("pvf", "[]"))
    return [Description(**each) for each in stored if set(each["columns"]) <= set(table.columns)]
