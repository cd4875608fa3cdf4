"""The steps that merge shards into one Parquet file for the synthetic study, each data set, and all data sets."""

from typing import Any

from pvf.study.analysis.merge import concatenate, merge_part
from pvf.study.steps import run_step
from pvf.study.sweep.journal import await_shards
from pvf.study.sweep.parts import Part
from pvf.study.workflow.paths import Paths


def merge_synthetic(paths: Paths, part: dict[str, Any]) -> None:
    await_shards(paths.results)
    merge_part(paths.results, Part.from_json(part), paths.merged("synthetic"))


def merge_dataset(
    paths: Paths, part: dict[str, Any], methods: list[dict[str, Any]], measures: dict[str, Any] | None
) -> None:
    await_shards(paths.results)
    target, of_methods = paths.of_dataset(part["source"]["name"]), [Part.from_json(method) for method in methods]
    merge_part(paths.results, Part.from_json(part), target, of_methods, Part.from_json(measures) if measures else None)


def merge_real(paths: Paths, datasets: list[str]) -> None:
    concatenate([paths.of_dataset(name) for name in datasets], paths.merged("real"))


if __name__ == "__main__":
    run_step(merge_synthetic, merge_dataset, merge_real)
