"""Reading Stata, SPSS and SAS files, with their value labels and declared codes for missing values."""

import mmap
import re
import sys
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pvf.exceptions import InputError
from pvf.tables.advice import Finding, TableError
from pvf.tables.columns.cells import level_key, number, tidy
from pvf.tables.files.grid import Codebook, Grid, SizeCheck, distinct_names
from pvf.tables.layout import Layout

_NAMES = {"dta": "Stata", "sav": "SPSS", "por": "SPSS portable", "xport": "SAS transport", "sas7bdat": "SAS"}
_SAS_NUMBER_FORMATS = re.compile(
    r"(best[dx]?|f|d|e|z|commax?|dollarx?|eurox?|percentn?|numx|pvalue|nl\w+)?[\d.]*", re.I
)
# The formats of dates and of times of day. Those of durations, such as SPSS's DTIME, are not among them.
_SPSS_DATES = re.compile(r"([aejs]?date|datetime|ymdhms|moyr|qyr|wkyr)[\d.]*", re.I)
_SAS_DATES = re.compile(
    r"(date|datetime|dateampm|dt\w+|(ddmmyy|mmddyy|yymmdd|mmyy|yymm|yyq|yyqr)[bcdnps]?|monyy|yymon|julian|minguo|nengo|"
    r"weekdat[ex]|worddat[ex]|mdyampm|week[uvw]|[be]8601\w\w|is8601\w\w|nldat\w+|(eur|[a-z]{3})df(dd|de|dt|my|wdx|wkx)|"
    r"day|downame|monname|month|qtrr?|weekday|year|julday|tod|timeampm)[\d.]*",
    re.I,
)
_STATA_DATES = re.compile(r"%-?(t[cCdwmqhb]|d).*")
_DATE_FORMATS = {
    "dta": _STATA_DATES,
    "sav": _SPSS_DATES,
    "por": _SPSS_DATES,
    "xport": _SAS_DATES,
    "sas7bdat": _SAS_DATES,
}


def read(path: Path, kind: str, encoding: str | None, earlier: Layout | None, check_size: SizeCheck) -> Grid:
    import pyreadstat

    if kind == "xport":
        _check_transport(path)
    if earlier and earlier.delimiter is None:  # the training table was not a text file either
        encoding = encoding or earlier.encoding
    notes = []
    try:
        frame, metadata = _load(path, kind, encoding, check_size)
        labels = dict(metadata.variable_value_labels)
        if kind in ("sas7bdat", "xport") and (catalog := _catalog(path)):
            formats = pyreadstat.read_sas7bcat(str(catalog))[1].value_labels
            used = {name: _format_name(form) for name, form in metadata.original_variable_types.items()}
            labels = {name: formats[form] for name, form in used.items() if form in formats}
            notes.append(f"Value labels were read from {catalog.name}.")
    except (UnicodeDecodeError, OverflowError, pyreadstat.ReadstatError, pyreadstat.PyreadstatError) as error:
        fault = Finding(f"it is not a valid {_NAMES[kind]} file ({error}).")
        advice = "If it does not declare its encoding, name that, as in {}."
        raise TableError(fault.advise(advice, "encoding", "cp1252")) from None

    names, repeats = distinct_names(frame.columns)
    columns, codebooks = {}, {}
    for name, variable in zip(names, frame.columns, strict=True):
        column, own = frame[variable], labels.get(variable, {})
        if metadata.readstat_variable_types.get(variable) == "float" and column.dtype.kind == "f":
            column = column.astype(np.float32).astype(str).astype(float)  # 22.1, and not 22.100000381
        codebook = _codebook(metadata, variable, own, kind)
        if (values := _labels_as_values(column, own, metadata.missing_ranges.get(variable, []))) is not None:
            # The file's missing codes were among the codes, and may equal real values now.
            column, codebook = values, Codebook(kind=codebook.kind, title=codebook.title)
            notes.append(f"The value labels of {name!r} are numbers, and were read in place of its codes.")
        columns[name], codebooks[name] = column, codebook
    cells = pd.DataFrame(columns).set_axis(range(1, len(frame) + 1))
    return Grid(cells, Layout(encoding=encoding, repeats=repeats), notes, codebooks)


def _load(path: Path, kind: str, encoding: str | None, check_size: SizeCheck) -> tuple[pd.DataFrame, Any]:
    import pyreadstat

    reader = getattr(pyreadstat, f"read_{kind}")
    options: dict[str, Any] = {"encoding": encoding} if encoding and kind != "por" else {}
    if kind == "sav":
        options["user_missing"] = True  # report the missing codes, so that they can be applied to new rows too
    metadata = reader(str(path), metadataonly=True, **options)[1]
    check_size(max(metadata.number_rows or 0, 0), metadata.number_columns)
    # Some files do not state their number of rows. Read just enough of those to tell whether they are too large.
    limit = 0 if metadata.number_rows else _rows_over_limit(metadata.number_columns, check_size)
    frame, metadata = reader(str(path), row_limit=limit, **options)
    check_size(*frame.shape)
    return frame, metadata


def _rows_over_limit(columns: int, check_size: SizeCheck) -> int:
    """A number of rows that exceeds the size limit, by at most 50%."""
    rows = 16
    try:
        while True:
            check_size(rows := rows * 3 // 2, columns)
    except InputError:
        return rows


def _check_transport(path: Path) -> None:
    """Refuse a SAS transport file that is truncated or has several tables.

    The format does not store its number of rows, so neither would be noticed, and a second table would be read as
    patients.
    """
    if path.stat().st_size % 80:
        raise InputError("it is not a valid SAS transport file: it is truncated.")
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
        member = b"HEADER RECORD*******MEMB"
        if content.find(member, content.find(member) + 1) >= 0:
            raise InputError("it is a SAS transport file with several tables. Export the one to read on its own.")


def _catalog(path: Path) -> Path | None:
    """The catalog file beside a SAS data file, in which SAS keeps the value labels, or None."""
    beside = (path.with_suffix(".sas7bcat"), path.with_name("formats.sas7bcat"))
    return next((catalog for catalog in beside if catalog.is_file()), None)


def _format_name(form: str | None) -> str:
    return (form or "").rstrip("0123456789.")


def _labels_as_values(column: pd.Series, labels: dict[Any, str], spans: list[dict[str, Any]]) -> pd.Series | None:
    """The numbers that were stored as the labels of 1, 2, 3, as Stata's `encode` does, or None for any other column.

    `spans` has the ranges of codes that the file declares missing.
    """
    if not labels:
        return None
    codes = {*labels, *column.dropna().unique()}
    missing = {code for code in codes if any(span["lo"] <= code <= span["hi"] for span in spans)}
    labels = {code: label for code, label in labels.items() if code not in missing}
    if any(number(label, ".") is None or re.match(r"0\d", label) for label in labels.values()):
        return None
    values = {code: number(label, ".") for code, label in labels.items()}
    is_new = any(code != value for code, value in values.items())
    is_complete = column.dropna().isin([*labels, *missing]).all()
    return column.map(values) if is_new and len(set(values.values())) == len(values) and is_complete else None


def _codebook(metadata: Any, variable: str, given: dict[Any, str], kind: str) -> Codebook:
    # Stata's and SAS's own missing values, such as .a, are already NaN when pyreadstat returns them.
    labels = {level_key(code, "."): tidy(label) for code, label in given.items() if tidy(label)}
    uses = Counter(level_key(label, ".") for label in labels.values())
    for code, label in labels.items():
        key = level_key(label, ".")
        if uses[key] > 1 or (key != code and (key in labels or number(label, ".") is not None)):
            labels[code] = f"{label} (code {code})"  # the label alone would be confused with another value
    declared = [(span["lo"], span["hi"]) for span in metadata.missing_ranges.get(variable, ())]
    codes = [tidy(low) for low, high in declared if low == high]
    largest = sys.float_info.max  # JSON has no infinity
    ranges = tuple((max(-largest, low), min(largest, high)) for low, high in declared if low != high)
    for code, label in labels.items():
        value = number(code, ".")
        if code in map(str.casefold, codes) or (value is not None and any(a <= value <= b for a, b in ranges)):
            codes.append(label)
    form = _format_name(metadata.original_variable_types.get(variable))
    is_user_defined = kind in ("sas7bdat", "xport") and not labels and not _SAS_NUMBER_FORMATS.fullmatch(form)
    measure = "ordinal" if metadata.variable_measure.get(variable) == "ordinal" else ""
    return Codebook(
        kind="date" if _DATE_FORMATS[kind].fullmatch(form) else measure,
        labels=labels,
        missing=tuple(codes),
        missing_ranges=ranges,
        title=tidy(metadata.column_names_to_labels.get(variable) or ""),
        absent_labels=form if is_user_defined else "",
    )
