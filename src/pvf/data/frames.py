"""From a DataFrame of features that is already in memory to fields and values."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pvf.data.dataset import Field, Reading
from pvf.data.files import Grid
from pvf.data.reading import TableOptions, interpret


@dataclass(frozen=True)
class Features:
    values: np.ndarray  # (rows, fields)
    fields: tuple[Field, ...]
    reading: tuple[Reading, ...]  # for each column of the frame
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
    cells = frame.rename(columns=str).assign(_target=np.arange(len(frame)) % 2)
    declared = {*map(str, (*nominal, *(ordinal or ()), *drop))}
    numbers = [name for name in cells.columns[:-1] if cells[name].dtype.kind in "iuf" and name not in declared]
    options = TableOptions("_target", numeric=[*numeric, *numbers], nominal=nominal, ordinal=ordinal or {}, drop=drop)
    dataset = interpret(Grid(cells), options)
    return Features(dataset.values, dataset.fields, dataset.reading[:-1], dataset.warnings)
