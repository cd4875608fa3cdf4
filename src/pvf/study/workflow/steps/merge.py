"""The steps that merge shards into one Parquet file for the synthetic study, each data set, and all data sets."""

from typing import Any

from pvf.study.analysis.merge import concatenate, merge_part
from pvf.study.sweep.journal import await_shards
from pvf.study.sweep.parts import Part
from pvf.study.workflow.paths import Paths


def merge_synthetic(paths: Paths, part: dict[str, Any]) -> None:
    await_shards(paths.results)
    merge_part(paths.results, Part(**part), paths.merged("synthetic"))


def merge_dataset(
    paths: Paths, part: dict[str, Any], methods: list[dict[str, Any]], measures: dict[str, Any] | None
) -> None:
    await_shards(paths.results)
    target, of_methods = paths.of_dataset(part["source"]["name"]), [Part(**method) for method in methods]
    merge_part(paths.results, Part(**part), target, of_methods, Part(**measures) if measures else None)


def merge_real(paths: Paths, datasets: list[str]) -> None:
    concatenate([paths.of_dataset(name) for name in datasets], paths.merged("real"))
