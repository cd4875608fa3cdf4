"""From a CSV, TSV, xlsx or Parquet file to a grid of cells under a header. What they mean is for `data.reading`."""

import zipfile
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from pvf.data import text
from pvf.data.cells import fold, tidy
from pvf.errors import InputError, hint, listing

MAX_BYTES = 200_000_000
MAX_ROWS = 200_000
MAX_COLUMNS = 2_000
MAX_CELLS = 10_000_000
_HEADER_WITHIN = 40  # rows that are not empty

Rows = list[tuple[int, list[Any]]]  # each with its line number


@dataclass(frozen=True)
class Grid:
    cells: pd.DataFrame  # indexed by line number
    delimiter: str | None = None
    notes: list[str] = field(default_factory=list)


def read_grid(path: Path, target: str, *, sheet: str | None = None, encoding: str | None = None) -> Grid:
    """The format is told from the content. The target's name helps to find the header."""
    try:
        if not path.is_file():
            raise InputError("there is no such file.")
        if (size := path.stat().st_size) > MAX_BYTES:
            raise InputError(f"it has {size:,} bytes, and the limit is {MAX_BYTES:,}.")
        with path.open("rb") as file:
            start = file.read(4)
        if start == b"PAR1":
            return _parquet(path)
        if start in (b"PK\x03\x04", b"\xd0\xcf\x11\xe0"):
            return _workbook(path, target, sheet)
        content, notes = text.decode(path.read_bytes(), encoding)
    except OSError as error:
        raise InputError(f"it cannot be read: {error.strerror or error}.") from None
    rows, delimiter = text.split(content, target, MAX_ROWS + _HEADER_WITHIN + 1)
    return _under_header(rows, target, delimiter, notes)


def _check_size(rows: int, columns: int) -> None:
    if rows > MAX_ROWS or columns > MAX_COLUMNS or rows * columns > MAX_CELLS:
        raise InputError(
            f"it has at least {rows:,} rows and {columns:,} columns, and the limit is {MAX_ROWS:,} rows, "
            f"{MAX_COLUMNS:,} columns and {MAX_CELLS:,} cells."
        )


def _parquet(path: Path) -> Grid:
    import pyarrow as pa
    import pyarrow.parquet as pq

    try:
        file = pq.ParquetFile(path)
        _check_size(file.metadata.num_rows, file.metadata.num_columns)
        table = file.read()
    except pa.ArrowException as error:
        raise InputError(f"it is not a sound Parquet file ({error}).") from None
    if nested := [column.name for column in table.schema if pa.types.is_nested(column.type)]:
        raise InputError(f"the columns {listing(nested)} hold lists or records. Remove them.")
    names = _names(table.column_names)
    frame = table.rename_columns(names).to_pandas(ignore_metadata=True)
    return Grid(frame.set_axis(range(1, len(frame) + 1)).dropna(how="all"))


def _workbook(path: Path, target: str, sheet: str | None) -> Grid:
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        if zipfile.is_zipfile(path):
            with zipfile.ZipFile(path) as archive:
                if (size := sum(member.file_size for member in archive.infolist())) > 3 * MAX_BYTES:
                    raise InputError(f"it unpacks to {size:,} bytes, and the limit is {3 * MAX_BYTES:,}.")
        with path.open("rb") as file:
            book = CalamineWorkbook.from_filelike(file)
        if sheet is not None and sheet not in book.sheet_names:
            raise InputError(f"it has no sheet {sheet!r}. {hint(sheet, book.sheet_names)}")
        sheets = {}
        for name in book.sheet_names if sheet is None else [sheet]:
            page = book.get_sheet_by_name(name)
            _check_size(page.height - _HEADER_WITHIN, page.width)
            sheets[name] = list(enumerate(page.to_python(), start=page.start[0] + 1 if page.start else 1))
    except (CalamineError, zipfile.BadZipFile) as error:
        raise InputError(f"it is not a sound workbook ({error}).") from None
    holding = [name for name, rows in sheets.items() if any(_holds(row, target) for _, row in rows[:_HEADER_WITHIN])]
    if len(holding) > 1:
        raise InputError(f"the sheets {listing(holding)} all mention {target!r}. Name the sheet to read.")
    name = holding[0] if holding else max(sheets, key=lambda name: len(sheets[name]))
    return _under_header(sheets[name], target, None, [f"Read the sheet {name!r}."] if len(sheets) > 1 else [])


def _holds(row: list[Any], target: str) -> bool:
    return fold(target) in map(fold, row)


def _filled(row: list[Any]) -> int:
    return sum(1 for cell in row if tidy(cell))


def _under_header(rows: Rows, target: str, delimiter: str | None, notes: list[str]) -> Grid:
    rows = [(line, row) for line, row in rows if any(map(tidy, row))]
    if len(rows) < 2:
        raise InputError("it has no rows of data.")
    # A title or a remark fills few cells. The header is the first well-filled row, or the first with the target.
    top = [row for _, row in rows[:_HEADER_WITHIN]]
    widest = max(map(_filled, top))
    if widest < 2:
        raise InputError("it has one column only. Columns must be separated by commas, semicolons, tabs or bars.")
    wide = [at for at, row in enumerate(top) if _filled(row) > max(1, widest / 2)]
    start = next((at for at in wide if _holds(top[at], target)), wide[0])
    header, body = top[start], rows[start + 1 :]
    _check_size(len(body), len(header))
    if not body:
        raise InputError("it has no rows under its header.")
    needed = max(at for at, cell in enumerate(header) if tidy(cell)) + 1
    for line, row in body:
        if len(row) < needed or any(map(tidy, row[len(header) :])):
            raise InputError(f"line {line} has {len(row)} cells, but the header has {len(header)}. Mend or remove it.")
    padded = [(row + [""] * (len(header) - len(row)))[: len(header)] for _, row in body]
    cells = pd.DataFrame(padded, [line for line, _ in body], _names(header), dtype=object)
    blank = [
        name for name, cell in zip(cells, header, strict=True) if not tidy(cell) and not any(map(tidy, cells[name]))
    ]
    skipped = [f"The header is on line {rows[start][0]}; the lines above it were skipped."] if start else []
    return Grid(cells.drop(columns=blank), delimiter, notes + skipped)


def _names(header: list[Any]) -> list[str]:
    names = [tidy(cell) or f"Unnamed: {at}" for at, cell in enumerate(header)]
    if repeated := [name for name, count in Counter(map(fold, names)).items() if count > 1]:
        raise InputError(f"the header repeats {listing(repeated)}. Give each column its own name.")
    return names
