"""The step that writes picks.parquet and, if the config has measures, their table."""

from typing import Any

from pvf._utils.files import write_csv
from pvf.study.analysis.factors import Factors
from pvf.study.analysis.picks import write_picks
from pvf.study.steps import run_step
from pvf.study.sweep.dataset_parts import DatasetParts
from pvf.study.sweep.journal import await_shards
from pvf.study.sweep.parts import Part
from pvf.study.workflow.paths import Paths


def picks(paths: Paths, datasets: dict[str, list[dict[str, Any]]], flip_probability: float, factors: Any) -> None:
    await_shards(paths.results)
    by_file = {}
    for name, described in datasets.items():
        built_in, *methods, measures = (Part.from_json(part) for part in described)
        by_file[paths.of_dataset(name)] = DatasetParts(built_in, methods, measures)
    table = write_picks(paths.results, by_file, flip_probability, Factors(**factors), paths.merged("picks"))
    if len(table):
        write_csv(paths.table("measures"), table)


if __name__ == "__main__":
    run_step(picks)
