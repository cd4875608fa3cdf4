"""Tables and figures to the report."""

from typing import Any

from pvf.report.catalogue import figures_of
from pvf.report.study import write_report
from pvf.sweep.shards import read_metadata
from pvf.workflow.paths import Paths
from pvf.workflow.steps.inputs import read_table


def write(paths: Paths, tables: list[str], datasets: list[str], **about: Any) -> None:
    merged = {"Synthetic study": paths.merged("synthetic")} if "synthetic" in tables else {}
    merged |= {f"Data set {name}": paths.of_dataset(name) for name in datasets}
    parts = {title: read_metadata(path) for title, path in merged.items()}
    figures = [entry for part in parts.values() for entry in figures_of(part["cells"], part["axes"])]
    write_report(
        paths.report,
        {name: read_table(paths, name) for name in tables},
        [(entry, paths.preview(entry.name)) for entry in figures],
        parts,
        **about,
    )
