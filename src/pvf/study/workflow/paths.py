"""The paths of the rules' inputs, outputs and logs under the results folder, and the names of the result tables.

The subfolder `parts` holds intermediate files that only the workflow reads. Each data set has its own files there, so
that a change to one data set does not rerun the steps of the others.
"""

import hashlib
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from pvf.study.report.catalogue import Entry

SYNTHETIC_TABLES = ("synthetic", "synthetic_bands", "synthetic_methods", "synthetic_overview")
REAL_TABLES = ("real", "real_flips", "real_methods")
DATASET_TABLES = (*REAL_TABLES, "own_methods", "scenarios")  # each data set has its own rows of these
PANEL_TABLES = ("defaults", "panel")  # made from all the data sets together
OWN_TABLES = ("own_methods", "scenarios", "measures")  # only a study of one's own has these


@dataclass(frozen=True)
class Paths:
    results: Path

    @property
    def report(self) -> Path:
        return self.results / "report.html"

    @property
    def overview(self) -> Path:
        return self.results / "tables" / "overview.tex"

    @property
    def vary_latex(self) -> Path:
        return self.results / "tables" / "vary.tex"

    def plan(self, name: str) -> Path:
        """The JSON file that holds every step's arguments and stamp."""
        return self.internal("plans", f"{name}.json")

    @property
    def headlines(self) -> Path:
        """The report's opening sentences as plain text, which `pvf run` prints at its end."""
        return self.internal("headlines.txt")

    def merged(self, name: str) -> Path:
        return self.results / f"{name}.parquet"

    def table(self, name: str) -> Path:
        return self.results / "tables" / f"{name}.csv"

    def figure(self, name: str, extension: str) -> Path:
        return self.results / "figures" / f"{name}.{extension}"

    def log(self, name: str) -> Path:
        return self.results / "logs" / f"{name}.log"

    def internal(self, *parts: str) -> Path:
        return self.results.joinpath("parts", *parts)

    def of_dataset(self, dataset: str, name: str = "merged") -> Path:
        """The file of one data set's merged shards or, given the name of a result table, of its rows of that table."""
        return self.internal("real", dataset, f"{name}.parquet")

    def tables_for(self, figure: "Entry") -> list[Path]:
        """The files that a figure is drawn from."""
        if figure.rows_of:
            return [self.of_dataset(dataset, name) for dataset in figure.rows_of for name in figure.tables.values()]
        return [self.table(name) for name in figure.tables.values()]

    def preview(self, figure: str) -> Path:
        """The PNG that the report embeds, whatever formats were asked for."""
        return self.internal("previews", f"{figure}.png")

    def missing_letters(self, figure: str) -> Path:
        """The letters of a figure that its font lacks. The file exists only if there are any."""
        return self.internal("previews", f"{figure}.missing-letters.txt")

    def job(self, name: str, extension: str) -> Path:
        return self.internal("jobs", f"{name}.{extension}")

    def stamp(self, step: str) -> Path:
        """The file for a step's stamp, a hash of all that its outputs were made from. The step writes it last."""
        return self.internal("stamps", f"{step}.txt")

    def read_stamp(self, step: str) -> str:
        """The stamp that a step last wrote, or "" if there is none."""
        return self.stamp(step).read_text(errors="replace") if self.stamp(step).exists() else ""


def stamp_of(own: str, earlier: list[str], shards: list[str]) -> str:
    """A step's stamp, from its own hash, the stamps of the steps that make its inputs, and the shards that it reads."""
    return hashlib.sha256(" ".join([own, *earlier, *shards]).encode()).hexdigest()[:16]
