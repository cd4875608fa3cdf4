"""The description of its features that a frame can carry in its `attrs`, which pandas keeps when rows are taken.

The study describes the rows that it hands to a user's method. Scaled or imputed rows then get the noise that the
table's own columns would.
"""

import json
from collections.abc import Hashable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from pvf._utils.frames import Table, aligned
from pvf.exceptions import InputError
from pvf.noise.kinds import Kind, Nominal, Numeric, OneHot, Ordinal


@dataclass(frozen=True)
class Description:
    """One feature of a table, as it stands in a frame."""

    name: str
    kind: str  # numeric, nominal or ordinal
    columns: list[str]
    levels: list[list[Any]]  # (levels, columns): what each level is in those columns
    fill: list[float] | None = None  # what a missing value is in them, or None if the rows are not encoded
    gaps: Sequence[int] = ()  # the index labels of the rows in which the value was missing
    lookalikes: Sequence[int] = ()  # those of the other rows whose value is `fill`, if there are gaps

    def is_imputed(self, rows: pd.DataFrame) -> np.ndarray:
        """In which of the rows (rows,) this feature's value was missing."""
        is_between_levels = bool(self.levels) and self.fill not in self.levels  # as a median may be
        if self.fill is None or not (self.gaps or is_between_levels):
            return np.zeros(len(rows), bool)
        is_fill = _holds(rows[self.columns], self.fill)
        if is_between_levels or not is_fill.any():
            return is_fill
        if (is_fill != rows.index.isin([*self.gaps, *self.lookalikes])).any():
            raise InputError(
                f"The index of the study's rows says which values of {self.name!r} were imputed, but it no longer "
                "fits them. Keep the index, without reset_index or ignore_index, and leave those values as they are. "
                "Or give the method encoded: false, so that nothing is imputed."
            )
        return rows.index.isin(self.gaps)

    def with_gaps(self, rows: Table) -> Table:
        """The rows, with NaN in place of this feature's imputed values."""
        if not isinstance(rows, pd.DataFrame) or not (is_gap := self.is_imputed(rows)).any():
            return rows
        return rows.assign(**{column: rows[column].mask(is_gap) for column in self.columns})

    def located(self, rows: pd.DataFrame, is_gap: np.ndarray) -> "Description":
        """The same, for encoded rows whose index is their position, and which were imputed where `is_gap` (rows,)."""
        if self.fill is None or not is_gap.any():
            return replace(self, gaps=[], lookalikes=[])
        is_lookalike = _holds(rows[self.columns], self.fill) & ~is_gap
        return replace(self, gaps=np.flatnonzero(is_gap).tolist(), lookalikes=np.flatnonzero(is_lookalike).tolist())

    def kind_in(self, *tables: Table) -> dict[Hashable, Kind]:
        """Its name and kind, or nothing if its columns have been changed into something else, such as noisy numbers."""
        first, frames = self.columns[0], [rows[self.columns] for rows in tables if isinstance(rows, pd.DataFrame)]
        if self.kind == "numeric":
            return {first: Numeric()} if frames[0][first].dtype.kind == "f" else {}
        for known in (frame.dropna() for frame in frames):
            if not self._are_levels(known):
                if self.kind == "ordinal" and len(known.drop_duplicates()) <= len(self.levels):
                    raise InputError(
                        f"{self.name!r} is ordinal in the study, but its values are no longer the study's levels. "
                        f"Leave them as they are, or state its kind, as in features={{{first!r}: 'ordinal'}}."
                    )
                return {}
        if len(self.columns) > 1:
            return {f"{first}..{self.columns[-1]}": OneHot(self.columns)}
        return {first: (Ordinal if self.kind == "ordinal" else Nominal)([level for (level,) in self.levels])}

    def in_order(self, values: Any) -> Any:
        """An ordinal feature's column in a dtype that has its order, which `astype` may have lost."""
        cells, levels = pd.Series(np.asarray(values, object)), [level for (level,) in self.levels]
        if self.fill is not None:
            with suppress(TypeError, ValueError):
                return cells.to_numpy(float, na_value=np.nan)
        elif cells.dropna().isin(levels).all():
            return pd.Categorical(cells, levels, ordered=True)
        return values

    def _are_levels(self, rows: pd.DataFrame) -> bool:
        if self.fill is None:
            return all(row in self.levels for row in rows.to_numpy().tolist())
        return bool(np.any([_holds(rows, level) for level in self.levels], axis=0).all())


def _holds(encoded: pd.DataFrame, values: list[float]) -> np.ndarray:
    """Which rows (rows,) have these values in their columns, also if `astype` has since rounded them."""
    precision = 1e-3 if np.float16 in encoded.dtypes.tolist() else 2e-7
    numbers = encoded.to_numpy(float, na_value=np.nan)
    return np.asarray(np.isclose(numbers, values, rtol=precision, atol=0).all(axis=1))


def describe(frame: pd.DataFrame, descriptions: list[Description]) -> None:
    frame.attrs["pvf"] = json.dumps(list(map(vars, descriptions)))  # as text, which pandas copies at no cost


def describe_stacked(both: Table, training: Table, table: Table) -> None:
    """Describe the rows that `stacked` has made of `training` and `table`, and has given a new index."""
    if descriptions := descriptions_of(table):
        sides = pd.DataFrame(aligned(training, table), columns=table.columns), table
        describe(both, [each.located(both, np.concatenate([*map(each.is_imputed, sides)])) for each in descriptions])


def description_of(frame: pd.DataFrame) -> str:
    return frame.attrs.get("pvf", "[]")


def with_description(table: Table, models: Iterable[Any]) -> Table:
    """Return the table with the description that a study's candidates carry, if it is a frame that has lost its own.

    pandas drops `attrs` in a `merge`, and in a `concat` with any other frame.
    """
    carried = next((model.pvf_description for model in models if getattr(model, "pvf_description", None)), None)
    if isinstance(carried, str) and isinstance(table, pd.DataFrame) and "pvf" not in table.attrs:
        table = table.copy(deep=False)
        table.attrs["pvf"] = carried
    return table


def descriptions_of(table: Table) -> list[Description]:
    """Those of the features whose columns the table still has."""
    stored = json.loads(description_of(table)) if isinstance(table, pd.DataFrame) else []
    return [Description(**each) for each in stored if set(each["columns"]) <= set(table.columns)]
