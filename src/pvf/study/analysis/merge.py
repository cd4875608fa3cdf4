"""Merge a part's shards into one Parquet file, in which every planned row appears exactly once and in a fixed order.

The rows are copied one block of repetitions at a time, so the merged results need not fit in memory.
"""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from pvf.exceptions import InputError
from pvf.study.sweep.chunks import DIVISIBLE_AXIS, RANGE_COLUMN, Chunk, schema_of
from pvf.study.sweep.parts import Cover, Part
from pvf.study.sweep.shards import (
    as_table,
    most_telling,
    open_parquet,
    parquet_writer,
    read_metadata,
    read_rows,
    unusable_file_error,
)

# How much the mean external score may differ between two fits of one pool, as it can on different processors.
_POOL_TOLERANCE = 1e-4
_ALL_TIED = (
    "In a shard from pvf 0.4.0, all candidates tied. That version tied any scores within 1e-9, so if the method's are "
    "as small as that, run once with -R sweep."
)


def merge_part(results: Path, part: Part, target: Path, methods: Sequence[Part] = ()) -> None:
    """Write the part's rows to `target`, with a row group for each cell and block of repetitions.

    `methods` are the parts of the user's methods on the same data set. Each adds a column of external scores.
    """
    cells = _complete_cover(results, part)
    of_methods = {method.settings["method"]["name"]: _complete_cover(results, method) for method in methods}
    grid = part.cell_axes | ({"subset": part.subsets} if part.study == "real" else {})
    axes = {name: values for name, values in part.axes.items() if name not in grid}
    metadata: dict[str, Any] = {"settings": part.settings, "cells": grid, "axes": axes, "count": part.count}
    metadata |= _provenance(results, cells)
    metadata["methods"] = {
        name: {"settings": method.settings, **_provenance(results, of_methods[name])}
        for name, method in zip(of_methods, methods, strict=True)
    }
    metadata["files"] += [record for method in metadata["methods"].values() for record in method.pop("files")]
    schema = pa.schema([*schema_of(part.study, part.settings), *((name, pa.float64()) for name in of_methods)])
    with parquet_writer(target, schema, metadata) as writer:
        for index, (cell, cover) in enumerate(cells):
            for start in range(0, part.count, part.block):
                block = replace(cell, start=start, stop=min(start + part.block, part.count))
                table = _gather_rows(results, block, cover)
                for name, method_cells in of_methods.items():
                    table = _with_method(table, cell, name, _gather_rows(results, *method_cells[index]))
                writer.write_table(table, row_group_size=len(table))


def _complete_cover(results: Path, part: Part) -> list[tuple[Chunk, Cover]]:
    """Each cell with the stored chunks that supply it. Raises an `InputError` if any row has no shard."""
    cells = list(part.covered(results))
    for cell, cover in cells:
        for value, pieces in cover.items():
            for chunk, start, stop in pieces:
                if chunk is None:
                    raise InputError(
                        f"No shard holds {cell.cell} at {DIVISIBLE_AXIS[part.study]} {value}, "
                        f"{RANGE_COLUMN[part.study]}s {start} to {stop - 1}. Run again to compute it. "
                        "If a cluster job has just saved it, raise latency-wait in the profile."
                    )
    return cells


def _provenance(results: Path, cells: list[tuple[Chunk, Cover]]) -> dict[str, Any]:
    """The total CPU time of the cells' shards, their library versions, warnings and records of the user's files."""
    used = {chunk.path: None for _, cover in cells for pieces in cover.values() for chunk, _, _ in pieces if chunk}
    seconds, versions, warnings = 0.0, dict[str, set[str]](), Counter[str]()
    files: list[dict[str, Any]] = []
    for path in used:
        metadata = read_metadata(results / path)
        seconds += metadata["cpu_seconds"]
        warnings.update(metadata.get("warnings", {}))
        if "files" not in metadata and "method" in metadata["chunk"]["settings"]:
            rows = read_rows(results / path)
            warnings.update([_ALL_TIED] if np.allclose(rows["score"], rows["random"], rtol=0, atol=1e-12) else [])
        if (record := metadata.get("files")) and record not in files:
            files.append(record)
        for name, version in metadata["versions"].items():
            versions.setdefault(name, set()).add(version)
    listed = {name: ", ".join(sorted(seen)) for name, seen in versions.items()}
    return {"cpu_seconds": seconds, "versions": listed, "warnings": most_telling(warnings), "files": files}


def _with_method(table: pa.Table, cell: Chunk, name: str, method_rows: pa.Table) -> pa.Table:
    """Add a column with a user's method's scores to a cell's rows, repeated at every sigma and flip probability."""
    shape = tuple(map(len, cell.keys.values()))
    method_shape = [1 if axis in ("flip_probability", "sigma") else len(values) for axis, values in cell.keys.items()]
    score, random = (
        np.broadcast_to(method_rows[column].to_numpy().reshape(method_shape), shape).ravel()
        for column in ("score", "random")
    )
    if np.abs(random - table["random"].to_numpy()).max() > _POOL_TOLERANCE:
        raise InputError(
            f"In {cell.cell}, the method {name!r} was run on different candidates or rows from the study's built-in "
            "methods, so they cannot be compared. Either a library changed between the two runs, or the generator or "
            "an estimator does not draw from its random_state. Fix that, and run again with -R sweep."
        )
    return table.append_column(name, pa.array(score))


def _gather_rows(results: Path, wanted: Chunk, cover: Cover) -> pa.Table:
    """The rows of the chunk `wanted`, in their planned order, gathered from the stored chunks in `cover`."""
    shape = tuple(map(len, wanted.keys.values()))
    places = np.arange(math.prod(shape)).reshape(shape)
    rows = np.full(places.size, -1)  # for each planned row, its index in the concatenated rows of the shards
    tables: list[pa.Table] = []
    offsets: dict[Path, int] = {}
    for value, pieces in cover.items():
        for chunk, start, stop in pieces:
            if chunk and (run := range(max(start, wanted.start), min(stop, wanted.stop))):
                if (path := results / chunk.path) not in offsets:
                    offsets[path] = sum(map(len, tables))
                    tables.append(_checked_rows(path, chunk))
                keys = wanted.keys | {DIVISIBLE_AXIS[wanted.study]: [value], RANGE_COLUMN[wanted.study]: run}
                rows[_positions(wanted, keys)] = offsets[path] + _positions(chunk, keys)
    table = pa.concat_tables(tables)
    if len(table) != len(rows) or (rows != places.ravel()).any():
        table = table.take(rows)
    # The planned keys replace the stored ones, whose dictionaries may list metrics that are no longer wanted.
    planned = as_table(wanted, {})
    columns = [(planned if name in wanted.keys else table)[name] for name in planned.column_names]
    return pa.Table.from_arrays(columns, schema=planned.schema)


def _positions(chunk: Chunk, keys: dict[str, Any]) -> np.ndarray:
    """The row numbers, in a chunk, of every combination of some of its keys."""
    indices = [
        np.arange(values.start, values.stop) - chunk.start
        if isinstance(values, range)
        else [stored.index(value) for value in values]
        for stored, values in zip(chunk.keys.values(), keys.values(), strict=True)
    ]
    return np.ravel_multi_index(np.ix_(*indices), tuple(map(len, chunk.keys.values()))).ravel()


def _checked_rows(path: Path, chunk: Chunk) -> pa.Table:
    """Read a shard's rows, and check that their keys are exactly those of its chunk."""
    table, names = read_rows(path), [*chunk.cell, *chunk.keys]
    if not table.select(names).equals(as_table(chunk, {}).select(names)):
        raise unusable_file_error(path, "does not hold each of its planned rows exactly once")
    return table


def concatenate(sources: list[Path], target: Path) -> None:
    """Put the data sets' merged rows into one file."""
    datasets = [read_metadata(path) for path in sources]
    with open_parquet(sources[0]) as (first, _):
        schema = first.schema_arrow
    with parquet_writer(target, schema, {"datasets": datasets}) as writer:
        for path in sources:
            with open_parquet(path) as (file, _):
                batches = list(file.iter_batches())
            for batch in batches:
                writer.write_batch(batch)
