"""Reading a file of new patients as the table that a model learned from was read."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from pvf.data.dataset import Field, Layout, encode_rows
from pvf.data.files import read_grid
from pvf.errors import InputError


@dataclass(frozen=True)
class NewRows:
    values: np.ndarray  # (rows, fields)
    identifier: str | None  # the column that `identifiers` came from, or None if they are line numbers
    identifiers: tuple[str, ...]
    notes: tuple[str, ...]
    warnings: tuple[str, ...]


def read_new_rows(
    path: Path,
    fields: tuple[Field, ...],
    layout: Layout,
    *,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> NewRows:
    """Only the columns of `fields` are needed. The keywords are for a file that was saved in another way."""
    try:
        grid = read_grid(path, fields[0].name, sheet=sheet or layout.sheet, encoding=encoding or layout.encoding)
        return NewRows(encode_rows(grid.cells, fields), None, tuple(map(str, grid.cells.index)), tuple(grid.notes), ())
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
