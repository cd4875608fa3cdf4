"""Gather the planned rows of a cell from the shards that hold them, each exactly once and in a fixed order."""

import math
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from pvf.exceptions import InputError
from pvf.study.sweep.chunks import Chunk
from pvf.study.sweep.fingerprint import digest
from pvf.study.sweep.parts import Cover, Part, chunks_in
from pvf.study.sweep.shards import as_table, read_rows, unusable_file_error

# How much the mean external score may differ between two fits of one pool, as it can on different processors.
_POOL_TOLERANCE = 1e-4


def complete_cover(results: Path, part: Part) -> list[tuple[Chunk, Cover]]:
    """Each cell with the stored chunks that supply it. Raises an `InputError` if any row has no shard."""
    cells = list(part.covered(results))
    for cell, cover in cells:
        for value, pieces in cover.items():
            for chunk, start, stop in pieces:
                if chunk is None:
                    raise InputError(
                        f"No shard holds {cell.cell} at {cell.divisible_axis} {value}, "
                        f"{cell.range_column}s {start} to {stop - 1}. Run again to compute it. "
                        "If this recurs, your code writes to a file or a folder that it also reads: write elsewhere. "
                        "If a cluster job has just saved it, raise latency-wait in the profile."
                    )
    return cells


def shards_digest(covered: list[tuple[Chunk, Cover]]) -> str:
    """A hash that changes when a shard that supplies some cells is computed again."""
    return digest(sorted({chunk.shard_id for chunk in chunks_in(covered)}))


def gather_rows(results: Path, wanted: Chunk, cover: Cover) -> pa.Table:
    """The rows of the chunk `wanted`, in their planned order, gathered from the stored chunks in `cover`.

    A further column that only some of those have is null in the rows of the others.
    """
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
                keys = wanted.keys | {wanted.divisible_axis: [value], wanted.range_column: run}
                rows[_positions(wanted, keys)] = offsets[path] + _positions(chunk, keys)
    table = pa.concat_tables(tables, promote_options="default")
    if len(table) != len(rows) or (rows != places.ravel()).any():
        table = table.take(rows)
    # The planned keys replace the stored ones, whose dictionaries may list metrics that are no longer wanted.
    planned = as_table(wanted, {})
    return pa.table({name: (planned if name in wanted.keys else table)[name] for name in table.column_names})


def counts_in(rows: pa.Table, column: str) -> np.ndarray:
    """One of the `COUNTS`. It is 0 where a shard lacks it, since such a shard was written only if nothing failed."""
    return rows[column].fill_null(0).to_numpy() if column in rows.column_names else np.zeros(len(rows), int)


def check_same_pool(means: np.ndarray, built_in_means: np.ndarray, cell: Chunk, what: str) -> None:
    """Check that two parts saw the same fitted candidates, by the candidates' mean external scores."""
    if np.abs(means - built_in_means).max() > _POOL_TOLERANCE:
        raise InputError(
            f"In {cell.cell}, {what} run on different candidates or rows from the study's built-in "
            "methods, so they cannot be compared. Either a library changed between the two runs, or the generator or "
            "an estimator does not draw from its random_state. Fix that, and run again with -R sweep."
        )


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
