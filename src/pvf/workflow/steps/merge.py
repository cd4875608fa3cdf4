"""Shards to merged files."""

from typing import Any

from pvf.analysis.merge import concatenate, merge_part
from pvf.sweep.parts import Part
from pvf.workflow.paths import Paths


def part(paths: Paths, **fields: Any) -> None:
    planned = Part(**fields)
    target = paths.of_dataset(planned.settings["dataset"]) if planned.study == "real" else paths.merged("synthetic")
    merge_part(paths.results, planned, target)


def real(paths: Paths, datasets: list[str]) -> None:
    concatenate([paths.of_dataset(name) for name in datasets], paths.merged("real"))
