"""Merging shards, a block at a time, with every planned row present exactly once and in one fixed order."""

import math
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from pvf.exceptions import InputError
from pvf.study.sweep.chunks import COUNTER, Chunk, schema_of
from pvf.study.sweep.parts import Part, Piece, cover, stored
from pvf.study.sweep.shards import as_table, opened, parquet_writer, read_metadata, read_rows, unusable


def merge_part(results: Path, part: Part, target: Path) -> None:
    """Write the part's rows to `target`, with a row group for each cell and block of repetitions."""
    cells = [(cell, cover(cell, stored(results, cell))) for cell in part.cells()]
    used: dict[Path, None] = {}
    for cell, by_sigma in cells:
        for sigma, pieces in by_sigma.items():
            for chunk, start, stop in pieces:
                if chunk is None:
                    raise InputError(
                        f"No shard holds {cell.cell} at sigma {sigma}, {COUNTER[part.study]}s {start} to {stop - 1}. "
                        "Run again to compute it."
                    )
                used[results / chunk.path] = None
    metadata = {"settings": part.settings, "cells": part.cell_axes, "axes": part.axes, "count": part.count}
    with parquet_writer(
        target, schema_of(part.study, part.settings), metadata | _provenance(map(read_metadata, used))
    ) as writer:
        for cell, by_sigma in cells:
            for start in range(0, part.count, part.block):
                table = _block(results, replace(cell, start=start, stop=min(start + part.block, part.count)), by_sigma)
                writer.write_table(table, row_group_size=len(table))


def _provenance(shards: Iterator[dict[str, Any]]) -> dict[str, Any]:
    seconds, versions = 0.0, dict[str, set[str]]()
    for metadata in shards:
        seconds += metadata["cpu_seconds"]
        for name, version in metadata["versions"].items():
            versions.setdefault(name, set()).add(version)
    return {"cpu_seconds": seconds, "versions": {name: ", ".join(sorted(seen)) for name, seen in versions.items()}}


def _block(results: Path, wanted: Chunk, by_sigma: dict[float, list[Piece]]) -> pa.Table:
    shape = tuple(map(len, wanted.keys.values()))
    places = np.arange(math.prod(shape)).reshape(shape)
    rows = np.full(places.size, -1)  # for each planned row, its place among the shards' rows laid end to end
    tables: list[pa.Table] = []
    offsets: dict[Path, int] = {}
    for sigma, pieces in by_sigma.items():
        for chunk, start, stop in pieces:
            if chunk and (run := range(max(start, wanted.start), min(stop, wanted.stop))):
                if (path := results / chunk.path) not in offsets:
                    offsets[path] = sum(map(len, tables))
                    tables.append(_checked_rows(path, chunk))
                keys = wanted.keys | {"sigma": [sigma], COUNTER[wanted.study]: run}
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
        else [own.index(v) for v in values]
        for own, values in zip(chunk.keys.values(), keys.values(), strict=True)
    ]
    return np.ravel_multi_index(np.ix_(*indices), tuple(map(len, chunk.keys.values()))).ravel()


def _checked_rows(path: Path, chunk: Chunk) -> pa.Table:
    table, names = read_rows(path), [*chunk.cell, *chunk.keys]
    if not table.select(names).equals(as_table(chunk, {}).select(names)):
        raise unusable(path, "does not hold each of its planned rows exactly once")
    return table


def concatenate(sources: list[Path], target: Path) -> None:
    """Put the data sets' merged rows into one file."""
    datasets = [read_metadata(path) for path in sources]
    with parquet_writer(target, schema_of("real", datasets[0]["settings"]), {"datasets": datasets}) as writer:
        for path in sources:
            with opened(path) as (file, _):
                batches = list(file.iter_batches())
            for batch in batches:
                writer.write_batch(batch)
