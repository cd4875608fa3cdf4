"""`pvf predict`: apply a saved model to a table of new patients, and write the list of whom to treat."""

import sys
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from pvf._utils.imports import collector_paused
from pvf.cli import options as shared
from pvf.cli.terminal import as_utf8, show, show_warnings, write_utf8_unless_to_terminal


def predict(
    folder: Annotated[Path, Argument(help="The folder that 'pvf select --out' made.")],
    table: Annotated[Path, Argument(help="The new patients. Only the columns that the model uses are needed.")],
    out: Annotated[Path | None, Option(help="A CSV file to write. Without it the CSV is printed.")] = None,
    capacity: Annotated[
        float | None, Option(help="The share of these patients who can be treated. By default the model's.")
    ] = None,
    group: shared.Group = None,
    missing: shared.Missing = None,
    accept: shared.Accept = None,
    sheet: shared.Sheet = None,
    encoding: shared.Encoding = None,
    decimal: Annotated[str | None, Option(help="The decimal mark, if it differs from the training table's.")] = None,
) -> None:
    """Give each row of a new table its risk and its rank, and say whom to treat."""
    with collector_paused():
        from pvf._utils.files import csv_text, write_csv
        from pvf.cohort.overwriting import check_list_out
        from pvf.cohort.predictions import predict_rows
        from pvf.cohort.saved import open_folder
        from pvf.metrics.intervention_efficiency import check_capacity
        from pvf.tables.new_rows import read_new_rows
        from pvf.tables.options import TableOptions
        from pvf.tables.questions import stop_and_ask

    if capacity is not None:
        check_capacity(capacity)
    if out is not None:
        check_list_out(out, table)
    saved = open_folder(folder)
    options = TableOptions(
        "",
        sheet=as_utf8(sheet),
        encoding=encoding,
        decimal=decimal,
        group=as_utf8(group),
        missing=as_utf8(missing or []),
        accept=as_utf8(accept or []),
    )
    rows = read_new_rows(table, saved.model.needs, saved.layout, saved.model.usual, options)
    stop_and_ask(rows.questions, as_utf8(str(table)), "No list was written.")
    predictions = predict_rows(saved, rows, capacity)
    show_warnings(predictions.warnings, sys.stderr)
    if out is None:
        write_utf8_unless_to_terminal()
        show(csv_text(predictions.table).removesuffix("\n"))
        show("\n".join(predictions.notes), sys.stderr)
    else:
        write_csv(out, predictions.table)
        show("\n".join([*predictions.notes, f"Saved in {as_utf8(str(out))}."]))
