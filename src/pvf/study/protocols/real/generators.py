"""Draw the real-data study's tables from a user's generator function, and check what it returns.

Each point of the generator's grid is a *scenario*. Each partition of a scenario draws a new table.
"""

import copy
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from pvf._utils.frames import as_floats, as_table
from pvf._utils.labels import as_vector, coded
from pvf._utils.randomness import draw_seed, stream
from pvf.exceptions import InputError, TooFewOfAClass, listing, prefixed
from pvf.noise.columns import are_categories
from pvf.study.protocols.real.checks import check_dataset
from pvf.study.protocols.real.functions import UserFunction
from pvf.study.protocols.real.settings import RealSettings
from pvf.study.protocols.real.splits import rows_of_split
from pvf.tables.advice import CONFIG_KEYS
from pvf.tables.columns.cells import listed
from pvf.tables.columns.column import Column
from pvf.tables.columns.names import suggests_place
from pvf.tables.dataset import Dataset, Field, find_column
from pvf.tables.files.grid import Codebook
from pvf.tables.layout import Reading
from pvf.tables.options import TableOptions
from pvf.tables.patients import restart_findings, subject_column
from pvf.tables.target import read_target

_MOST_REDRAWS = 20


@dataclass(frozen=True)
class Generator:
    """A generator as the config describes it: its function and fixed arguments, and how to read its tables."""

    function: str  # an import path
    params: dict[str, Any]
    positive: Any
    negative: Any
    group: str | list[str] | None

    def draw(
        self, settings: RealSettings, point: dict[str, Any], partition: int, subsets: int = 1
    ) -> tuple[Reading, int]:
        """Draw the table of one partition at one `point` of the grid, and say how many were drawn in vain before it.

        A partition has the same seed at every point of the grid. If a table has too few of one class for its `subsets`,
        the next seed is tried.
        """
        seed = draw_seed(stream(settings.seed, settings.dataset, partition))
        for redrawn in range(_MOST_REDRAWS):
            with suppress(TooFewOfAClass):
                return self._checked_table(settings, point, partition, subsets, seed + redrawn), redrawn
        with prefixed(f"after {_MOST_REDRAWS} redraws"):
            return self._checked_table(settings, point, partition, subsets, seed + _MOST_REDRAWS), _MOST_REDRAWS

    def _checked_table(
        self, settings: RealSettings, point: dict[str, Any], partition: int, subsets: int, seed: int
    ) -> Reading:
        function, keywords = (
            UserFunction.load(self.function),
            copy.deepcopy(self.params | point) | {"random_state": seed},
        )
        function.check_call([], keywords)
        drawn = function.call([], keywords, seed=seed)
        if not (isinstance(drawn, tuple | list) and len(drawn) in (2, 4)):
            raise InputError(
                f"{self.function} must return the pair X, y, or X, y, X_external, y_external, "
                f"but returned {drawn!r:.60}."
            )
        reading = self._read(*drawn)
        check_dataset(settings, dataset := reading.dataset, partition)
        if dataset.own_rows < subsets * settings.subset_size:
            raise InputError(f"its {dataset.own_rows} rows are too few for {subsets} subsets. Lower max_subsets.")
        for subset, fold in np.ndindex(subsets, settings.folds) if dataset.groups is not None else ():
            rows_of_split(settings, dataset, (partition, subset, fold))
        return reading

    def check_randomness(self, settings: RealSettings, point: dict[str, Any]) -> None:
        """Raise an `InputError` unless the same seed gives the same table, and another seed gives another table."""
        first, again, second = (self.draw(settings, point, partition)[0].dataset.digest for partition in (0, 0, 1))
        if first != again:
            raise InputError(
                f"{self.function} gives two different tables for one random_state, so the methods would not be "
                "compared on the same rows. Draw every random number from random_state."
            )
        if first == second:
            raise InputError(
                f"{self.function} gives the same table for every random_state. Draw from random_state, or save the "
                "table and give its path."
            )

    def _read(self, X: Any, y: Any, *external: Any) -> Reading:
        table, labels = _as_frame(X, y, "")
        rows, groups = len(table), None
        if group := list(dict.fromkeys(find_column(name, table.columns) for name in listed(self.group))):
            codes = np.column_stack([coded(table[name], "group", rows)[0] for name in group])
            groups = np.unique(codes, axis=0, return_inverse=True)[1].ravel()
            # The site stays a feature, as it does when each patient has a unique number.
            table = table.drop(columns=subject_column(Column.of(table[name]) for name in group))
        if external:
            more, more_labels = _as_frame(external[0], external[1], "_external")
            table = _stacked(table, more.drop(columns=[name for name in group if name not in table], errors="ignore"))
            labels = np.concatenate([labels, more_labels])
        if pd.Series(labels).nunique() == 1:
            raise TooFewOfAClass(f"y must have two classes, but holds only {listing(labels[:1])}.")
        with CONFIG_KEYS.errors():
            options = TableOptions("y", self.positive, negative=self.negative)
            outcome = read_target(Column.of(pd.Series(labels, name="y")), Codebook(), options)
        if not outcome.known.all():
            raise InputError(f"{(~outcome.known).sum()} of the {len(labels)} labels in y are missing.")
        fields, columns = zip(*(_read_feature(table[name]) for name in table.columns), strict=True)
        whole = Dataset(np.column_stack(columns), outcome.positive, fields, outcome.classes)
        dataset = replace(whole.take(np.arange(rows)), groups=groups)
        if external:
            dataset = dataset.with_external(whole.take(np.arange(rows, len(table))))
        findings, own = list(outcome.findings), table.iloc[:rows]
        if groups is not None and (sites := {name: pd.factorize(own[name])[0] for name in own if suggests_place(name)}):
            findings += restart_findings(group, groups, sites, pd.DataFrame(dataset.values[:rows]))
        return Reading(dataset=dataset, findings=CONFIG_KEYS.adapt(findings))


def _as_frame(X: Any, y: Any, suffix: str) -> tuple[pd.DataFrame, np.ndarray]:
    table, labels = as_table(X, f"X{suffix}"), as_vector(y, f"y{suffix}")
    if len(table) != len(labels):
        raise InputError(f"X{suffix} has {len(table)} rows, but y{suffix} has {len(labels)}.")
    if not isinstance(table, pd.DataFrame):
        table = pd.DataFrame(table).add_prefix("x")
    table = table.infer_objects().rename(columns=str)
    if table.columns.has_duplicates:
        raise InputError(f"several columns are called {table.columns[table.columns.duplicated()][0]!r}.")
    return table, labels


def _stacked(table: pd.DataFrame, external: pd.DataFrame) -> pd.DataFrame:
    """X above X_external, so that their categories get the same codes. Each column must keep its kind."""
    if others := set(table.columns) ^ set(external.columns):
        raise InputError(f"X and X_external must have the same columns, but only one has {listing(sorted(others))}.")
    both = pd.concat([table, external], ignore_index=True)
    for name in table.columns:
        kinds = {
            (part[name].dtype.kind in "iuf", getattr(part[name].dtype, "ordered", False)) for part in (table, both)
        }
        if len(kinds) > 1:
            raise InputError(f"column {name!r} has other dtypes, or other ordered categories, in X and X_external.")
    return both


def _read_feature(column: pd.Series) -> tuple[Field, np.ndarray]:
    """A generated column's field, and its values as numbers or category codes.

    Only the dtype decides whether it is numeric, ordinal or nominal, so its kind is the same in every table drawn.
    """
    if column.dtype.kind in "iuf":
        values = as_floats(column.array)
        if np.isinf(values).any():
            raise InputError(f"column {column.name!r} has infinite values.")
        return Field(column.name, "numeric"), values
    categories = pd.Categorical(column) if column.dtype.kind in "Ob" and _holds_only_scalars(column) else None
    if categories is None or not are_categories(len(categories.categories), len(column)):
        raise InputError(f"column {column.name!r} holds neither numbers nor a few categories. Leave it out of X.")
    kind, levels = "ordinal" if categories.ordered else "nominal", categories.categories
    field = Field(
        column.name, kind, tuple(map(str, levels)), compared="letters" if "string" in levels.inferred_type else "value"
    )
    return field, np.where(categories.codes < 0, np.nan, categories.codes)


def _holds_only_scalars(column: pd.Series) -> bool:
    return all(map(pd.api.types.is_scalar, column))
