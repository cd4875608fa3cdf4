"""`pvf predict`."""

import sys
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Annotated

from typer import Argument, Option

from pvf._utils.imports import collector_paused
from pvf.cli.terminal import show, show_warnings, typed
from pvf.exceptions import InputError

_NOT_CSV = (".xlsx", ".xls", ".ods", ".parquet", ".tsv", ".dta", ".sav", ".gz", ".zip")


def predict(
    folder: Annotated[Path, Argument(help="The folder that 'pvf select --out' made.")],
    table: Annotated[Path, Argument(help="The new patients. Only the columns that the model uses are needed.")],
    out: Annotated[Path | None, Option(help="A CSV file to write. Without it the CSV is printed.")] = None,
    capacity: Annotated[
        float | None, Option(help="The share of these patients who can be treated. By default the model's.")
    ] = None,
    sheet: Annotated[str | None, Option(help="The workbook's sheet.")] = None,
    encoding: Annotated[str | None, Option(help="The text encoding, if it is not the first table's.")] = None,
    decimal: Annotated[str | None, Option(help="The decimal mark, if it is not the first table's.")] = None,
) -> None:
    """Give each row of a new table its risk and its rank, and say whom to treat."""
    with collector_paused():
        from pvf._utils.files import write_csv
        from pvf.cohort.predictions import predict_rows
        from pvf.cohort.saved import SAVED, open_folder
        from pvf.metrics.intervention_efficiency import check_capacity
        from pvf.tables.new_rows import read_new_rows

    if capacity is not None:
        check_capacity(capacity)
    if out is not None and out.is_dir():
        raise InputError(f"--out must be a file, but {out} is a folder.")
    if out is not None and out.suffix.lower() in _NOT_CSV:
        raise InputError(f"The list is a CSV file, which a spreadsheet can open. Give --out {out.with_suffix('.csv')}.")
    for needed in (table, folder, *(folder / name for name in SAVED)):
        if out is not None and out.exists() and needed.exists() and out.samefile(needed):
            raise InputError(f"--out would replace {needed}. Choose another name.")
    saved = open_folder(folder)
    rows = read_new_rows(table, saved.model.needs, saved.layout, sheet=typed(sheet), encoding=encoding, decimal=decimal)
    found = predict_rows(saved, rows, capacity)
    show_warnings(found.warnings, sys.stderr)
    if out is None:
        with TemporaryDirectory() as scratch:
            write_csv(Path(scratch, "list.csv"), found.table)
            show(Path(scratch, "list.csv").read_text("utf-8").removesuffix("\n"))
        show("\n".join(found.notes), sys.stderr)
    else:
        write_csv(out, found.table)
        show("\n".join([*found.notes, f"Saved in {typed(str(out))}."]))
