"""From a DataFrame of features that is already in memory to fields and values."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from pvf.exceptions import InputError, listing
from pvf.noise.columns import MAX_LEVELS
from pvf.tables.advice import KEYWORDS, Finding
from pvf.tables.checks.missing_codes import code_findings
from pvf.tables.checks.outliers import outlier_findings
from pvf.tables.columns import names
from pvf.tables.columns.column import Column
from pvf.tables.columns.decimals import Decimals
from pvf.tables.columns.features import Feature, describe, read_feature
from pvf.tables.columns.roles import Role, role
from pvf.tables.dataset import ColumnSummary, Field, find_column
from pvf.tables.files.grid import Codebook
from pvf.tables.options import LEFT_OUT, declared_kinds


@dataclass(frozen=True)
class Features:
    values: np.ndarray  # (rows, fields)
    fields: tuple[Field, ...]
    reading: tuple[ColumnSummary, ...]  # for each column of the frame
    warnings: tuple[str, ...]


def read_features(
    frame: pd.DataFrame,
    *,
    numeric: Sequence[Any] = (),
    nominal: Sequence[Any] = (),
    ordinal: Mapping[Any, Sequence[Any] | None] | None = None,
    drop: Sequence[Any] = (),
) -> Features:
    """A column's dtype decides its kind where it can, and its cells decide as in a file where it cannot."""
    frame = frame.set_axis([str(name) for name in frame.columns], axis="columns")
    if frame.columns.has_duplicates:
        repeated = frame.columns[frame.columns.duplicated()].unique()
        raise InputError(f"several columns are called {listing(repeated)}. Give each its own name.")
    ordinal = ordinal or {}
    declared = declared_kinds(
        {"numeric": numeric, "nominal": nominal, "ordinal": ordinal, LEFT_OUT: drop}, frame.columns
    )
    orders = {find_column(name, frame.columns): levels for name, levels in ordinal.items()}
    with KEYWORDS.errors():
        features = [_feature(series, declared.get(name), orders.get(name)) for name, series in frame.items()]
    encoded = [feature.encoded for feature in features if feature.encoded]
    if not encoded:
        raise InputError("no column is left to use as a feature.")
    return Features(
        values=np.column_stack([values for _, values in encoded]),
        fields=tuple(field for field, _ in encoded),
        reading=tuple(feature.reading for feature in features),
        warnings=KEYWORDS.sentences(finding for feature in features for finding in feature.findings),
    )


def _feature(series: pd.Series, declared: str | None, order: Sequence[Any] | None) -> Feature:
    name, dtype = str(series.name), series.dtype
    if declared == LEFT_OUT:
        return Feature(ColumnSummary(name, LEFT_OUT, "as asked"))
    if dtype.kind in "iuf" and declared in (None, "numeric"):
        return _numbers(series, declared)
    if dtype.kind == "b" and declared != "numeric":
        declared, order = declared or "nominal", order or [False, True]
    elif dtype.kind == "b":
        return _numbers(series.astype("Float64"), declared)
    codebook = Codebook()
    if isinstance(dtype, pd.CategoricalDtype) and declared != "numeric":
        if declared or (len(dtype.categories) <= MAX_LEVELS and (dtype.ordered or not _is_identifier(series))):
            # Levels that these rows lack are kept, so that other rows of the same frame can be read.
            declared = declared or ("ordinal" if dtype.ordered else "nominal")
            order = order or dtype.categories.tolist()
        codebook = replace(codebook, kind="nominal")
    column = Column.of(series)
    decimals = Decimals([column])
    present = codebook.present(column, decimals.of(name))
    found = Role(declared, is_declared=True) if declared else role(present, codebook, decimals)
    feature = read_feature(column, codebook, decimals, found, order)
    if feature.encoded or feature.findings or found.identifies or len(column.cells) <= 1:
        return feature
    # A command lists what became of each column. In Python only a warning can say that one was left out.
    sentence = f"Column {name!r} is left out ({found.remark}). To use it, turn it into numbers or a few categories."
    return replace(feature, findings=[Finding(sentence, name, "are left out").advise("If not, give {}.", "drop", name)])


def _is_identifier(series: pd.Series) -> bool:
    """Whether both its name and its cells say so."""
    if not names.of_identifier(str(series.name)):
        return False
    column = Column.of(series)
    return role(column, Codebook(), Decimals([column])).identifies


def _numbers(series: pd.Series, declared: str | None) -> Feature:
    name = str(series.name)
    if not declared and _is_identifier(series):
        return Feature(ColumnSummary(name, LEFT_OUT, "an identifier, by its name", True))
    values = Field(name, "numeric").encode(series)
    field = Field(name, "numeric", complete=not np.isnan(values).any())
    reading = ColumnSummary(name, "numeric", describe(field, values))
    findings = code_findings(field, values) or outlier_findings(field, values)
    return Feature(reading, findings, encoded=(field, values))
