"""Where each result lives. `parts` holds what only the workflow reads, so that each data set stands on its own."""

from dataclasses import dataclass
from pathlib import Path

SYNTHETIC_TABLES = ("synthetic", "synthetic_bands", "synthetic_methods", "synthetic_overview")
REAL_TABLES = ("real", "real_flips", "real_methods")


@dataclass(frozen=True)
class Paths:
    results: Path

    @property
    def report(self) -> Path:
        return self.results / "report.html"

    def merged(self, study: str) -> Path:
        return self.results / f"{study}.parquet"

    def table(self, name: str) -> Path:
        return self.results / "tables" / f"{name}.csv"

    def figure(self, name: str, extension: str) -> Path:
        return self.results / "figures" / f"{name}.{extension}"

    def log(self, name: str) -> Path:
        return self.results / "logs" / f"{name}.log"

    def internal(self, *parts: str) -> Path:
        return self.results.joinpath("parts", *parts)

    def of_dataset(self, dataset: str, name: str = "merged") -> Path:
        """A data set's own merged rows, or its own rows of a table."""
        return self.internal("real", dataset, f"{name}.parquet")

    def preview(self, figure: str) -> Path:
        """The PNG that the report embeds, whatever formats were asked for."""
        return self.internal("previews", f"{figure}.png")

    def job(self, name: str, extension: str) -> Path:
        return self.internal("jobs", f"{name}.{extension}")

    def gate(self, name: str) -> Path:
        """An empty file which says that a part's shards are complete."""
        return self.internal("swept", name)
