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
_READ = {
    "parquet": rb"PAR1(?![,;\t|])",  # PAR1 is also a gene, so it may be the first name in a text header
    "workbook": rb"PK\x03\x04|\xd0\xcf\x11\xe0",
    "dta": rb"<stata_dta>|[\x66-\x73][\x00-\x02]\x01\x00",
    "sav": rb"\$FL[23]@\(#\)",
    "por": rb".{0,200}SPSS PORT FILE",
    "xport": rb"HEADER RECORD\*{7}LIB",
    "sas7bdat": rb"\0{12}\xc2\xea\x81\x60",
}
_UNPACK = "Unpack it, and give the table inside."
_EXPORT = "Save the table as CSV, xlsx or Parquet."
_NOT_READ = {
    rb"\x1f\x8b": ("a gzip archive, or R's own data file", f"{_UNPACK} From R, use write.csv."),
    rb"BZh\d1AY|\xfd7zXZ|7z\xbc\xaf|\x28\xb5\x2f\xfd|Rar!\x1a|.{257}ustar *\0": ("an archive", _UNPACK),
    rb"RD[XA]\d\n|X\n\0\0\0[\x02\x03]": ("R's own data file", "From R, use write.csv."),
    rb"\0{12}\xc2\xea\x81\x63": ("a SAS catalog of formats", "Give the sas7bdat file, and keep the catalog beside it."),
    rb"\*\*COMPRESSED\*\*": ("a SAS CPORT file, which only SAS reads", _EXPORT),
    rb".{8}ENCRYPTEDSAV": ("an encrypted SPSS file", "Save it without a password."),
    rb"%PDF-": ("a PDF document", _EXPORT),
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a|II\*\0|MM\0\*|.{127}\0DICM": ("an image", _EXPORT),
    rb"SQLite format 3|.{4}Standard (Jet|ACE) DB": ("a database", _EXPORT),
    rb"\x89HDF": ("an HDF5 file", _EXPORT),
    rb"MATLAB \d\.\d MAT": ("a MATLAB file", _EXPORT),
    rb"ARROW1\0|FEA1\0": ("a Feather file", _EXPORT),
    rb"\x93NUMPY": ("a NumPy array", _EXPORT),
    rb"\x80[\x02-\x05]": ("a Python pickle", _EXPORT),
}
_MARKUP = {
    rb"(\xef\xbb\xbf)?\s*<(\?xml|!doctype|html|table)\b": "a web page or an XML document",
    rb'(\xef\xbb\xbf)?\s*(\[\s*)?\{\s*"[^"]*"\s*:': "JSON",
}
_CONTROL = re.compile(rb"[\x00-\x08\x0e-\x19\x1c-\x1e]")


def read_grid(path: Path, sought: Sought | str, *, sheet: str | None = None, encoding: str | None = None) -> Grid:
    """Load a file, recognising its format by its content. `sought`, or the target's name, helps to find the header."""
    sought = sought if isinstance(sought, Sought) else Sought(sought)
    try:
        if not path.is_file():
            raise InputError("there is no such file.")
        if (size := path.stat().st_size) > MAX_BYTES:
            raise InputError(f"it has {size:,} bytes, and the limit is {MAX_BYTES:,}.")
        kind = recognise(path, encoding)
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
    content, inferred, notes = text.decode(path.read_bytes(), encoding, (sought.earlier or Layout()).encoding)
    if arff.is_arff(content):
        grid, delimiter = arff.read(content, _check_size), ","
    else:
        rows, delimiter = text.split(content, sought.name, MAX_ROWS + HEADER_WITHIN + 1)
        if len(rows) > MAX_ROWS + HEADER_WITHIN - 1:  # splitting stops at the limit, so there may be more rows
            _check_size(len(rows), len(rows[-1][1]))
        grid = under_header(rows, sought, _check_size)
    layout = replace(grid.layout, delimiter=delimiter, encoding=encoding or inferred)
    return replace(grid, layout=layout, notes=notes + grid.notes)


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
        raise InputError(f"it is not a valid workbook ({error}).") from None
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


def recognise(path: Path, encoding: str | None) -> str:
    """The name of the file's format, which is "text" for delimited text and ARFF. An unsupported format is an error."""
    with path.open("rb") as file:
        start = file.read(4096)
    for name, pattern in _READ.items():
        if re.match(pattern, start, re.DOTALL):
            if name == "workbook" and zipfile.is_zipfile(path):
                _check_workbook(path)
            return name
    for pattern, (what, remedy) in _NOT_READ.items():
        if re.match(pattern, start, re.DOTALL):
            raise InputError(f"it is a binary file, not a text table: {what}. {remedy}")
    for pattern, what in _MARKUP.items():
        if re.match(pattern, start, re.IGNORECASE):
            raise InputError(f"it is {what}, not a delimited table. {_EXPORT}")
    if not (encoding or text.evident_encoding(start)) and 50 * len(_CONTROL.findall(start)) > len(start):
        raise InputError(f"it is a binary file of an unknown kind, not a text table. {_EXPORT}")
    return "text"


def _check_workbook(path: Path) -> None:
    try:
        with zipfile.ZipFile(path) as archive:
            folders = {name.lower().replace("\\", "/").partition("/")[0] for name in archive.namelist()}
    except zipfile.BadZipFile as error:
        raise InputError(f"it is not a valid workbook ({error}).") from None
    if folders & {"word", "ppt"}:
        raise InputError(f"it is a binary file, not a text table: a Word or PowerPoint document. {_EXPORT}")
    if not folders & {"xl", "content.xml"}:
        raise InputError(f"it is a binary file, not a text table: a ZIP archive. {_UNPACK}")
