"""Define the chunk, which is the sweep's unit of work, and the source of the rows and functions that it needs.

A shard's path is derived from the chunk's settings, cell and axes, so a change to any of them gives a new file.
"""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

import pyarrow as pa

from pvf.study.sweep.fingerprint import digest
from pvf.study.sweep.kinds import KINDS, OPTIONAL_COLUMNS, TEXT

NamedPoints = dict[str, dict[str, Any]]  # the points of a grid by name, each with its arguments in `encoded` form


@dataclass(frozen=True, kw_only=True)
class Source:
    """What the names in a part's chunks stand for, and where its table and functions are. No shard stores this."""

    name: str | None = None  # of the data set in the results, such as `breast (subset_size=300)`
    table: dict[str, Any] = field(default_factory=dict)  # the config keys with which `datasets.load` reads the table
    folders: list[str] = field(default_factory=list)  # where a user's modules are looked for
    scenarios: NamedPoints = field(default_factory=dict)  # of a generator, by their names in the shards
    factors: NamedPoints = field(default_factory=dict)  # the same with any subset size, by their names in the results
    points: NamedPoints = field(default_factory=dict)  # of a method's grid
    measures: dict[str, dict[str, Any]] = field(default_factory=dict)  # name, function and params, by `measure_key`
    on_error: str = "stop"
    inputs: list[str] | None = None  # what the config declares for the part's code, or None if it has no such key
    # With these files, `load_split` repeats a call that failed. If there is a text, it must be written to the one file.
    config_files: list[str] = field(default_factory=list)
    config_text: str = ""


def part_folder(kind: str, settings: dict[str, Any]) -> Path:
    """The folder, relative to the results, for all the shards of a part, whatever their settings."""
    return Path("shards", kind, settings.get("dataset", ""), settings.get("method", {}).get("name", ""))


@dataclass(frozen=True)
class Chunk:
    """A unit of work: some repetitions, or folds, of one cell of the grid.

    It has a row of results for every combination of `axes` and every repetition from `start` up to `stop`.
    """

    kind: str  # a key of `KINDS`. Stored files call it "study".
    settings: dict[str, Any]  # all else that decides the values: the seed, the protocol, hashes of the code and data
    cell: dict[str, Any]  # n and mu; or dataset, partition and subset
    axes: dict[str, list[Any]]  # such as sigma and metric, in the rows' order; for generated data, subset comes first
    start: int
    stop: int
    shard_id: str = field(default="", compare=False)  # of a stored chunk. It is new each time that one is computed.

    def to_json(self) -> dict[str, Any]:
        return {"study" if key == "kind" else key: value for key, value in vars(self).items() if key != "shard_id"}

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> Self:
        return cls(**{"kind" if key == "study" else key: value for key, value in stored.items()})

    @property
    def is_generated(self) -> bool:
        return "generator" in self.settings

    @property
    def schema(self) -> pa.Schema:
        optional = [name for setting, names in OPTIONAL_COLUMNS.items() if setting in self.settings for name in names]
        point = [("point", TEXT)] if "point" in self.axes else []
        return pa.schema([*KINDS[self.kind].columns, *((name, pa.float64()) for name in optional), *point])

    @property
    def range_column(self) -> str:
        return KINDS[self.kind].range_column

    @property
    def divisible_axis(self) -> str:
        """The axis along which one cell's rows may lie in several shards.

        If sigma 0.3 is added to a grid of 0.1 and 0.2, for example, a second shard is computed with 0.3 alone.
        """
        return next(axis for axis in ("sigma", "point", "measure", "metric") if axis in self.axes)

    @property
    def cell_name(self) -> str:
        """The name of the cell's folder. A scenario's name may contain any character, so its hash is used instead."""
        scenario = [f"scenario-{digest(self.cell['dataset'])}"] if self.is_generated else []
        return "_".join([*scenario, *(f"{key}-{value}" for key, value in self.cell.items() if key != "dataset")])

    @property
    def path(self) -> Path:
        name = f"{self.start}-{self.stop}_{digest([self.cell, self.axes])[:8]}.parquet"
        return part_folder(self.kind, self.settings).joinpath(digest(self.settings), self.cell_name, name)

    @property
    def keys(self) -> dict[str, Any]:
        """The key columns that vary within the chunk, with their values. The first varies slowest in its rows."""
        return {**self.axes, self.range_column: range(self.start, self.stop)}

    def __str__(self) -> str:
        """Such as "the method 'cv' on the data set 'breast', partition 0, subset 3"."""
        place = ", ".join(f"{key} {value}" for key, value in self.cell.items() if key != "dataset")
        words = self.settings | self.cell | {"place": place, "first": self.start, "last": self.stop - 1}
        return KINDS[self.kind].subject.format_map(words)
