"""Opening a file of any supported format as a `Grid`, within size limits. `tables.reading` interprets the cells."""

import re
import zipfile
from dataclasses import replace
from pathlib import Path

from pvf.exceptions import InputError, hint, listing
from pvf.tables.files import arff, statistical, text
from pvf.tables.files.grid import Grid, Rows, distinct_names
from pvf.tables.files.header import HEADER_WITHIN, Sought, holds, under_header
from pvf.tables.layout import Layout

MAX_BYTES = 200_000_000
MAX_ROWS = 200_000
MAX_COLUMNS = 2_000
MAX_CELLS = 10_000_000
_SIGNATURES = {
    "parquet": rb"PAR1(?![,;\t|])",  # PAR1 is also a gene, so it may be the first name in a text header
    "workbook": rb"PK\x03\x04|\xd0\xcf\x11\xe0",
    "dta": rb"<stata_dta>|[\x66-\x73][\x00-\x02]\x01\x00",
    "sav": rb"\$FL[23]@\(#\)",
    "por": rb".{0,200}SPSS PORT FILE",
    "xport": rb"HEADER RECORD\*{7}LIB",
    "sas7bdat": rb"\0{12}\xc2\xea\x81\x60",
}


def read_grid(path: Path, sought: Sought | str, *, sheet: str | None = None, encoding: str | None = None) -> Grid:
    """Load a file, recognising its format by its content. `sought`, or the target's name, helps to find the header."""
    sought = sought if isinstance(sought, Sought) else Sought(sought)
    try:
        if not path.is_file():
            raise InputError("there is no such file.")
        if (size := path.stat().st_size) > MAX_BYTES:
            raise InputError(f"it has {size:,} bytes, and the limit is {MAX_BYTES:,}.")
        kind = recognise(path)
        if kind == "workbook":
            return _workbook(path, sought, sheet)
        if kind == "parquet":
            grid = _parquet(path)
        elif kind == "text":
            grid = _text(path, sought, encoding)
        else:
            grid = statistical.read(path, kind, encoding, sought.earlier, _check_size)
    except OSError as error:
        raise InputError(f"it cannot be read: {error.strerror or error}.") from None
    if grid.cells.empty:
        raise InputError("it has no rows of data.")
    if sheet is not None:
        return replace(
            grid, notes=[*grid.notes, f"The file is not a workbook, so it has no sheet {sheet!r} to choose."]
        )
    return grid


def _check_size(rows: int, columns: int) -> None:
    if rows > MAX_ROWS or columns > MAX_COLUMNS or rows * columns > MAX_CELLS:
        raise InputError(
            f"it has at least {rows:,} rows and {columns:,} columns, and the limit is {MAX_ROWS:,} rows, "
            f"{MAX_COLUMNS:,} columns and {MAX_CELLS:,} cells."
        )


def _text(path: Path, sought: Sought, encoding: str | None) -> Grid:
    data, saved = path.read_bytes(), sought.earlier and sought.earlier.encoding
    try:
        content = text.decode(data, encoding or "UTF-8")
    except InputError:
        if encoding or not saved:
            raise
        content = text.decode(data, encoding := saved)  # as the user named it for the model's own table
    if arff.is_arff(content):
        grid, delimiter = arff.read(content, _check_size), ","
    else:
        rows, delimiter = text.split(content, sought.name, MAX_ROWS + HEADER_WITHIN + 1)
        if len(rows) > MAX_ROWS + HEADER_WITHIN - 1:  # splitting stops at the limit, so there may be more rows
            _check_size(len(rows), len(rows[-1][1]))
        grid = under_header(rows, sought, _check_size)
    return replace(grid, layout=replace(grid.layout, delimiter=delimiter, encoding=encoding))


def _parquet(path: Path) -> Grid:
    import pyarrow as pa
    import pyarrow.parquet as pq

    try:
        with pq.ParquetFile(path) as file:
            _check_size(file.metadata.num_rows, file.metadata.num_columns)
            table = file.read()
    except pa.ArrowException as error:
        raise InputError(f"it is not a valid Parquet file ({error}).") from None
    if nested := [column.name for column in table.schema if pa.types.is_nested(column.type)]:
        raise InputError(f"the columns {listing(nested)} hold lists or records. Remove them.")
    names, repeats = distinct_names(table.column_names)
    frame = table.rename_columns(names).to_pandas(ignore_metadata=True)
    return Grid(frame.set_axis(range(1, len(frame) + 1)).dropna(how="all"), Layout(repeats=repeats))


def _workbook(path: Path, sought: Sought, sheet: str | None) -> Grid:
    """Read the named sheet, or else the one that has the sought column, or else the longest."""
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
        sheets: dict[str, Rows] = {}
        for name in book.sheet_names if sheet is None else [sheet]:
            page = book.get_sheet_by_name(name)
            _check_size(page.height - HEADER_WITHIN, page.width)
            sheets[name] = list(enumerate(page.to_python(), start=page.start[0] + 1 if page.start else 1))
    except (CalamineError, zipfile.BadZipFile) as error:
        raise InputError(f"it is not a valid workbook ({error}). Save the table as xlsx or CSV UTF-8.") from None
    target = sought.name
    holding = [name for name, rows in sheets.items() if any(holds(row, target) for _, row in rows[:HEADER_WITHIN])]
    if sought.earlier and sought.earlier.sheet in holding:
        holding = [sought.earlier.sheet]
    if len(holding) > 1:
        raise InputError(f"the sheets {listing(holding)} all mention {target!r}. Name the sheet to read.")
    name = holding[0] if holding else max(sheets, key=lambda name: len(sheets[name]))
    grid = under_header(sheets[name], sought, _check_size)
    notes = [f"Read the sheet {name!r}."] if len(sheets) > 1 else []
    return replace(grid, layout=replace(grid.layout, sheet=name), notes=notes + grid.notes)


def recognise(path: Path) -> str:
    """The name of the file's format. Any file of no other format is "text", which covers delimited text and ARFF."""
    with path.open("rb") as file:
        start = file.read(4096)
    return next((name for name, pattern in _SIGNATURES.items() if re.match(pattern, start, re.DOTALL)), "text")
