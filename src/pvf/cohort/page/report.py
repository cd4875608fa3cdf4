"""The report of `pvf select` or `pvf validate`, and the files that it is saved in."""

import hashlib
import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import joblib
import matplotlib
import pandas as pd
from matplotlib.figure import Figure

from pvf._utils.files import atomically, write_csv, write_text
from pvf._utils.plotting.figures import STYLE, save
from pvf._utils.plotting.pages import write_page
from pvf.cohort.case_mix import describe_patients
from pvf.cohort.saved import SAVED, Saved
from pvf.models.outcomes import Outcomes
from pvf.tables import privacy
from pvf.tables.dataset import Dataset
from pvf.tables.layout import Reading
from pvf.tables.questions import accepted_doubts

_COLUMNS_LISTED = 15  # for a wider table, the terminal lists only the columns that are notable or not numeric


@dataclass(frozen=True, kw_only=True)
class Report:
    summary: dict[str, Any]  # the JSON output. Keys may be added to it, but never removed or renamed
    summary_file: str = "selection.json"
    lead: str = ""  # the terminal's text before the warnings
    sections: list[str]  # and after them
    saved: Saved | None  # None for a validation that does not recalibrate
    ranking: pd.DataFrame | None = None
    figures: Callable[[], dict[str, Figure]]  # called only if the report is saved
    template: str
    page: dict[str, Any]  # the template's own variables

    def to_json(self) -> str:
        return json.dumps(self.summary, indent=2, allow_nan=False)

    def save(self, folder: Path) -> None:
        write_text(folder / self.summary_file, self.to_json() + "\n")
        if self.saved:
            with atomically(folder / "model.joblib") as partial:
                joblib.dump(self.saved.model, partial)
            write_text(folder / "model.json", self.saved.to_json() + "\n")
        context = {"summary": self.summary} | self.page
        if self.ranking is not None:
            write_csv(folder / "ranking.csv", self.ranking)
            context |= {"ranking": self.ranking, "columns": pd.DataFrame(self.summary["columns"])}
        save_page(folder, self.template, self.figures, context)


def save_page(
    folder: Path, template: str, figures: Callable[[], dict[str, Figure]], context: Mapping[str, Any]
) -> None:
    """Write report.html with all the figures embedded. The figures that `SAVED` names are also kept as PNG files."""
    with matplotlib.rc_context(STYLE), TemporaryDirectory() as scratch:
        pictures = {}
        for name, figure in figures().items():
            pictures[name] = Path(folder if f"{name}.png" in SAVED else scratch, f"{name}.png")
            save(figure, pictures[name], round(1050 / figure.get_figwidth()))
        write_page(folder / "report.html", "pvf.cohort.page", template, pictures=pictures, **context)


def records(frame: pd.DataFrame) -> list[dict[Any, Any]]:
    """The rows of a frame as dicts for JSON, with None in place of NaN."""
    return frame.astype(object).where(frame.notna(), None).to_dict("records")


def data_hash(dataset: Dataset) -> str:
    """A SHA-256 hash of all the columns that the results depend on.

    `Dataset.digest` covers the features, the outcome and the patients, and is returned unchanged if there are no other
    columns.
    """
    by_row = {name: getattr(dataset, name) for name in ("time", "competing", "sites", "subgroups", "compared")}
    others = {name: values.tolist() for name, values in by_row.items() if values is not None}
    return hashlib.sha256(json.dumps([dataset.digest, others]).encode()).hexdigest() if others else dataset.digest


def selection_summary(
    table: str,
    reading: Reading,
    outcomes: Outcomes,
    noise: Mapping[str, str],
    results: Mapping[str, Any],
    recorded: Mapping[str, Any],
) -> dict[str, Any]:
    """The content of selection.json: the table, the `results`, how the columns were read, and the settings."""
    return {
        "table": table,
        "data_hash": data_hash(reading.dataset),
        "target": reading.layout.target,
        "positive": reading.dataset.classes[1],
        **results,
        "accepted": accepted_doubts(reading.accepted),
        "columns": [
            {"name": name, "read_as": role, "details": details, "noise": noise.get(name, "")}
            for name, role, details in reading.columns
        ],
        "patients": describe_patients(reading.dataset, outcomes),
        "notes": list(reading.notes),
        "settings": dict(recorded),
        "versions": versions(),
    }


def versions() -> dict[str, str]:
    return {name: version(name) for name in ("pvf", "scikit-learn", "numpy")}


def columns_section(reading: Reading, *, in_full: bool) -> str:
    """The terminal's list of how each column was read. Unless `in_full`, a wide table's list is shortened."""
    listed = [
        column
        for column in reading.columns
        if in_full or len(reading.columns) <= _COLUMNS_LISTED or column.notable or column.role != "numeric"
    ]
    width = min(40, max(len(column.name) for column in listed))
    lines = [f"  {name:{width}}  {role:8}  {remark}" for name, role, remark in listed]
    if others := len(reading.columns) - len(listed):
        lines.append(f"  and {others} more, as numbers")
    return "\n".join(["How each column was read:", *lines, *map(privacy.in_full, reading.notes)])
