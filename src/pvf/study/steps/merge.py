"""The steps that merge shards into one Parquet file for the synthetic study, each data set, and all data sets.

Every planned row appears exactly once, and in a fixed order. The rows are copied one block of repetitions at a time, so
the merged results need not fit in memory.
"""

import json
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from pvf.study.analysis.gather import check_same_pool, complete_cover, counts_in, gather_rows, shards_digest
from pvf.study.steps import run_step
from pvf.study.sweep.chunks import Chunk
from pvf.study.sweep.journal import await_shards
from pvf.study.sweep.parts import Cover, Part, chunks_in
from pvf.study.sweep.shards import open_parquet, parquet_writer, read_metadata, top_warnings
from pvf.study.workflow.paths import Paths


def merge_synthetic(paths: Paths, part: dict[str, Any]) -> list[str]:
    await_shards(paths.results)
    return merge_part(paths.results, Part.from_json(part), paths.merged("synthetic"))


def merge_dataset(
    paths: Paths, part: dict[str, Any], methods: list[dict[str, Any]], measures: dict[str, Any] | None
) -> list[str]:
    await_shards(paths.results)
    target, of_methods = paths.of_dataset(part["source"]["name"]), [Part.from_json(method) for method in methods]
    of_measures = Part.from_json(measures) if measures else None
    return merge_part(paths.results, Part.from_json(part), target, of_methods, of_measures)


def merge_real(paths: Paths, datasets: list[str]) -> None:
    """Put the data sets' merged rows into one file."""
    sources = [paths.of_dataset(name) for name in datasets]
    with open_parquet(sources[0]) as (first, _):
        schema = first.schema_arrow
    with parquet_writer(paths.merged("real"), schema, {"datasets": list(map(read_metadata, sources))}) as writer:
        for path in sources:
            with open_parquet(path) as (file, _):
                batches = list(file.iter_batches())
            for batch in batches:
                writer.write_batch(batch)


def merge_part(
    results: Path, part: Part, target: Path, methods: Sequence[Part] = (), measures: Part | None = None
) -> list[str]:
    """Write the part's rows to `target`, with a row group for each cell and block of repetitions.

    `methods` are the parts of the user's methods on the same data set. Each adds a column of external scores for each
    point of its grid. Of the user's `measures`, only the provenance is recorded. Returns each part's `shards_digest`.
    """
    cells, of_methods = complete_cover(results, part), [complete_cover(results, method) for method in methods]
    grid = dict(part.cell_axes)
    if part.kind == "real":
        grid |= {"dataset": list(part.scenario_names.values()), "subset": part.subsets}
    axes = {name: values for name, values in part.axes.items() if name not in grid}
    metadata: dict[str, Any] = {"settings": part.settings, "cells": grid, "axes": axes, "count": part.count}
    metadata |= _provenance(results, cells) | {"methods": {}}
    for method, method_cells in zip(methods, of_methods, strict=True):
        about = {"settings": method.settings, "columns": method.method_names} | _provenance(results, method_cells)
        metadata["methods"][method.settings["method"]["name"]] = about
    read = [cells, *of_methods]
    if measures:
        read.append(complete_cover(results, measures))
        metadata["measures"] = {"settings": measures.settings} | _provenance(results, read[-1])
    own_columns = [name for method in methods for name in method.method_names]
    stored = cells[0][0].schema
    schema = pa.schema([*stored, *((name, pa.float64()) for name in own_columns)])
    counts: dict[str, Counter[str]] = defaultdict(Counter)  # by scenario: "redrawn", and "METHOD METRIC" for failures
    with parquet_writer(target, schema, metadata) as writer:
        for index, (cell, cover) in enumerate(cells):
            for start in range(0, part.count, part.block):
                block = replace(cell, start=start, stop=min(start + part.block, part.count))
                rows = gather_rows(results, block, cover)
                table = rows.select(stored.names)
                if part.kind == "real":
                    name = part.scenario_names[cell.cell["dataset"]]
                    counts[name]["redrawn"] += int(counts_in(rows, "redrawn")[0])
                    table = table.set_column(0, "dataset", pa.repeat(name, len(table)).dictionary_encode())
                    for method, method_cells in zip(methods, of_methods, strict=True):
                        method_rows = gather_rows(results, *method_cells[index])
                        table = _with_method(table, cell, method, method_rows, counts[name])
                writer.write_table(table, row_group_size=len(table))
        writer.add_key_value_metadata({"pvf_counts": json.dumps(counts)})
    return list(map(shards_digest, read))


def _provenance(results: Path, cells: list[tuple[Chunk, Cover]]) -> dict[str, Any]:
    """The total CPU time of the cells' shards, their library versions and their warnings."""
    seconds, versions, warnings = 0.0, dict[str, set[str]](), Counter[str]()
    for chunk in chunks_in(cells):
        metadata = read_metadata(results / chunk.path)
        seconds += metadata["cpu_seconds"]
        warnings.update(metadata.get("warnings", {}))
        for name, version in metadata["versions"].items():
            versions.setdefault(name, set()).add(version)
    listed = {name: ", ".join(sorted(seen)) for name, seen in versions.items()}
    return {"cpu_seconds": seconds, "versions": listed, "warnings": top_warnings(warnings)}


def _with_method(table: pa.Table, cell: Chunk, method: Part, rows: pa.Table, failures: Counter[str]) -> pa.Table:
    """Add a column for each point of a user's method to a cell's rows, and add up the splits on which it failed.

    Its scores are repeated at every sigma and flip probability.
    """
    names, metrics = method.method_names, cell.axes["metric"]
    by_point = (-1, len(names), 1, 1, len(metrics), method.count)  # the first axis is the subsets
    shape = (-1, len(cell.axes["flip_probability"]), len(cell.axes["sigma"]), len(metrics), method.count)
    pool_means = table["random"].to_numpy().reshape(shape)
    score, random = (rows[column].to_numpy().reshape(by_point) for column in ("score", "random"))
    failed = counts_in(rows, "failed").reshape(by_point).sum(axis=(0, 2, 3, 5))
    for at, name in enumerate(names):
        check_same_pool(random[:, at], pool_means, cell, f"the method {name!r} was")
        table = table.append_column(name, pa.array(np.broadcast_to(score[:, at], pool_means.shape).ravel()))
        for index in failed[at].nonzero()[0]:
            failures[f"{name} {metrics[index]}"] += int(failed[at, index])
    return table


if __name__ == "__main__":
    run_step(merge_synthetic, merge_dataset, merge_real)
