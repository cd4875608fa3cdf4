"""Write, read and check the Parquet files of shards and of merged results. docs/results.md describes their format."""

import json
import math
import platform
import sys
import uuid
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from pvf import __version__
from pvf._utils.files import atomically
from pvf._utils.retries import retried
from pvf.exceptions import InputError
from pvf.study.sweep.chunks import Chunk
from pvf.study.sweep.kinds import LEADERS

FORMAT_VERSION = 1
_MOST_WARNINGS = 3
UNREPEATABLE = (
    "Two calls on one split gave different scores, so its results depend on how the work was divided. "
    "Take random_state as an argument, and draw every random number from it."
)
COUNTS = ("failed", "redrawn")  # whether a method failed on the split, and how often its table was drawn again
_LIBRARIES = ("numpy", "scipy", "pyarrow", "pandas", "sklearn", "imblearn")


def _column(values: np.ndarray, kind: pa.DataType) -> pa.Array:
    # The array is built from its buffer because `pa.array` imports pandas, which takes longer than several chunks do.
    dtype = {pa.uint8(): np.uint8, pa.int32(): np.int32, pa.float64(): np.float64}.get(kind)
    return pa.Array.from_buffers(kind, values.size, [None, pa.py_buffer(np.ascontiguousarray(values, dtype))])


def _string_array(strings: list[str]) -> pa.Array:
    encoded = [string.encode() for string in strings]
    offsets = np.cumsum([0, *map(len, encoded)], dtype=np.int32)
    return pa.StringArray.from_buffers(len(strings), pa.py_buffer(offsets), pa.py_buffer(b"".join(encoded)))


def as_table(chunk: Chunk, results: Mapping[str, np.ndarray]) -> pa.Table:
    """The chunk's rows as a table, from arrays that broadcast to its keys. A column that `results` lacks is null.

    After the schema's columns come any leaders and counts among the results. A stored shard may lack them.
    """
    keys = {name: [value] for name, value in chunk.cell.items()} | chunk.keys
    shape = tuple(map(len, keys.values()))
    positions = dict(zip(keys, np.indices(shape, sparse=True), strict=True))
    columns = []
    for field in chunk.schema:
        if pa.types.is_dictionary(field.type):
            codes = _column(np.broadcast_to(positions[field.name], shape), pa.int32())
            columns.append(pa.DictionaryArray.from_arrays(codes, _string_array(keys[field.name])))
        elif field.name in keys:
            columns.append(
                _column(np.broadcast_to(np.take(keys[field.name], positions[field.name]), shape), field.type)
            )
        elif field.name in results and results[field.name].dtype == object:
            columns.append(pa.array(np.broadcast_to(results[field.name], shape).ravel(), field.type))
        elif field.name in results:
            columns.append(_column(np.broadcast_to(results[field.name], shape), field.type))
        else:
            columns.append(pa.nulls(math.prod(shape), field.type))
    table = pa.Table.from_arrays(columns, schema=chunk.schema)
    for name in filter(_is_further, results):
        kind = pa.int32() if name in COUNTS else pa.binary(results[name].itemsize)
        table = table.append_column(name, _column(np.broadcast_to(results[name], shape), kind))
    return table


def _is_further(column: str) -> bool:
    return column in COUNTS or column.startswith(LEADERS)


@contextmanager
def parquet_writer(path: Path, schema: pa.Schema, metadata: dict[str, Any]) -> Iterator[pq.ParquetWriter]:
    """A writer for a shard or a merged file. The file appears at `path` only once it is complete."""
    schema = schema.with_metadata({"pvf": json.dumps({"format_version": FORMAT_VERSION, **metadata})})
    with (
        atomically(path) as partial,
        partial.open("wb") as file,
        pq.ParquetWriter(file, schema, compression="zstd", write_page_checksum=True, write_statistics=False) as writer,
    ):
        yield writer


def write_shard(results: Path, chunk: Chunk, values: Mapping[str, np.ndarray], about: Mapping[str, Any]) -> None:
    """Save a chunk's values. `about` has the metadata `cpu_seconds`, `warnings` and `files`."""
    versions = {name: sys.modules[name].__version__ for name in _LIBRARIES if name in sys.modules}
    versions |= {"pvf": __version__, "python": platform.python_version()}
    metadata = {"chunk": chunk.to_json(), "seed": chunk.settings["seed"], "versions": versions, **about}
    metadata["failures"] = int(np.sum(values.get("failed", 0)))
    metadata["id"] = uuid.uuid4().hex
    table = as_table(chunk, values)
    with parquet_writer(results / chunk.path, table.schema, metadata) as writer:
        writer.write_table(table)


def top_warnings(warnings: Counter[str]) -> dict[str, int]:
    """The three warnings of a method to show: first that it is not repeatable, and then the commonest."""
    return dict(sorted(warnings.most_common(), key=lambda counted: counted[0] != UNREPEATABLE)[:_MOST_WARNINGS])


def unusable_file_error(path: Path, reason: str) -> InputError:
    return InputError(f"{path} {reason}. Delete that file and run again: only what it held is recomputed.")


@contextmanager
def open_parquet(path: Path) -> Iterator[tuple[pq.ParquetFile, dict[str, Any]]]:
    """Open a shard or a merged file, and yield it with its metadata.

    An error in its content, found here or in the caller's block, becomes an `InputError` that names the file. An error
    of the operating system is no sign of damage, and stays an `OSError`.
    """
    try:
        with path.open("rb") as handle:
            file = pq.ParquetFile(handle, page_checksum_verification=True, pre_buffer=False)
            metadata = json.loads(file.metadata.metadata[b"pvf"])
            if metadata["format_version"] > FORMAT_VERSION:
                raise InputError(
                    f"{path} has format version {metadata['format_version']}, and this pvf reads up to "
                    f"{FORMAT_VERSION}. Upgrade pvf, or use another results folder."
                )
            yield file, metadata
    except InputError:
        raise
    except (pa.ArrowException, OSError, KeyError, TypeError, ValueError) as error:
        if isinstance(error, OSError) and error.errno is not None:  # pyarrow's own errors have no number
            raise OSError(error.errno, error.strerror, str(path)) from None
        raise unusable_file_error(path, f"is truncated or damaged ({error})") from None


@retried
def read_metadata(path: Path) -> dict[str, Any]:
    with open_parquet(path) as (_, metadata):
        return metadata


@retried
def read_rows(path: Path) -> pa.Table:
    with open_parquet(path) as (file, _):
        return file.read(use_threads=False)


@dataclass(frozen=True)
class Shard:
    """A stored chunk, with what decides whether it can be used."""

    chunk: Chunk
    files: dict[str, Any]  # its record of the user's files: see `opened_files`
    has_leaders: bool
    has_failures: bool


@retried
def read_shard(results: Path, path: Path) -> Shard:
    """Open a shard, and check that the file's path, columns and number of rows agree with the chunk that it holds."""
    with open_parquet(path) as (file, metadata):
        chunk = Chunk.from_json(metadata["chunk"])
        if results / chunk.path != path:
            raise unusable_file_error(
                path,
                "is in the wrong place: it was made with other settings, or for another cell, than its path implies",
            )
        schema, expected = file.schema_arrow, chunk.schema
        further = schema.names[len(expected) :]
        for _ in further:
            schema = schema.remove(len(expected))
        if not (schema.equals(expected) and all(map(_is_further, further))):
            raise unusable_file_error(path, "does not have the columns of a shard")
        if file.metadata.num_rows != math.prod(map(len, chunk.keys.values())):
            raise unusable_file_error(path, "has the wrong number of rows")
        has_leaders = any(name.startswith(LEADERS) for name in further)
        stored = replace(chunk, shard_id=metadata.get("id", ""))
        return Shard(stored, metadata.get("files", {}), has_leaders, bool(metadata.get("failures")))
