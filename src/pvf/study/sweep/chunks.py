"""Define the chunk, which is the sweep's unit of work, and the columns and path of the shard that stores it.

A shard's path is derived from the chunk's settings, cell and axes, so a change to any of them gives a new file.
"""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pyarrow as pa

from pvf.study.sweep.fingerprint import digest

RIVALS = ("log_loss", "brier", "auc", "bootstrap")  # the other selection methods that use the validation rows
SYNTHETIC_METHODS = ("traditional", "pvf", *RIVALS)
# `random` is the mean external score of all the candidates, and `ceiling` is the highest.
REAL_RIVALS = (*RIVALS, "random", "ceiling")
SIGMA_RULES = ("pvf_averaged", "pvf_bandwidth")  # the variants of PVF that need no choice of sigma
# The settings that go beyond the paper's protocol, and the columns that each adds to a real-data shard when it is on.
OPTIONAL_COLUMNS = {"noise": ("pvf_gaussian",), "guided": ("pvf_guided", "guide")}
LEADERS = "leaders:"  # the prefix of the column that holds a method's leaders
_TEXT = pa.dictionary(pa.int32(), pa.string())


def _list_of(kind: pa.DataType) -> pa.DataType:
    return pa.list_(pa.field("element", kind))  # the name that Parquet gives it


# These columns are frozen. A shard may have further ones after them: see `shards.as_table`.
SCHEMAS = {
    "synthetic": pa.schema(
        [
            ("n", pa.int32()),
            ("mu", pa.float64()),
            ("sigma", pa.float64()),
            ("metric", _TEXT),
            ("repetition", pa.int32()),
        ]
        + [(f"{method}_{part}", pa.uint8()) for method in SYNTHETIC_METHODS for part in ("choice", "tied")]
    ),
    "real": pa.schema(
        [("dataset", _TEXT), ("partition", pa.int32()), ("subset", pa.int32())]
        + [("flip_probability", pa.float64()), ("sigma", pa.float64()), ("metric", _TEXT), ("fold", pa.int32())]
        + [(f"{method}_{part}", pa.int32()) for method in ("traditional", "pvf") for part in ("choice", "tied")]
        + [(name, pa.float64()) for name in ("traditional_first", "pvf_first", "traditional", "pvf")]
        + [(name, pa.float64()) for name in (*REAL_RIVALS, *SIGMA_RULES)]
    ),
    # A user's method, on the splits of the real-data study. `random` is the pool's mean external score. The merge
    # compares it with that of the real-data shard, to check that both used the same fitted candidates.
    "method": pa.schema(
        [("dataset", _TEXT), ("partition", pa.int32()), ("subset", pa.int32()), ("metric", _TEXT), ("fold", pa.int32())]
        + [(name, pa.float64()) for name in ("score", "random")]
    ),
    # A split's candidates in the pool's order: their measures' values or external scores, names and columns.
    "measure": pa.schema(
        [
            *[("dataset", _TEXT), ("partition", pa.int32()), ("subset", pa.int32()), ("measure", _TEXT)],
            *[("fold", pa.int32()), ("values", _list_of(pa.float64())), ("names", _list_of(pa.string()))],
            ("uses", _list_of(_list_of(pa.string()))),
        ]
    ),
}
# The column that runs from a chunk's `start` up to its `stop`.
RANGE_COLUMN = {"synthetic": "repetition", "real": "fold", "method": "fold", "measure": "fold"}
# A user's method becomes a column of the merged results and rows of the tables, so it cannot be called any of these.
RESERVED_NAMES = {
    *SCHEMAS["real"].names,
    *(name for names in OPTIONAL_COLUMNS.values() for name in names),
    *("pvf_best", "pvf_cross_fitted", "pvf_wins", "traditional_wins", "ties"),
    *("pvf_shrinking", "pvf_guided_shrinking", "pvf_default", "pvf_guided_default"),
}
# Likewise a measure becomes a column of picks.parquet.
PICKS_COLUMNS = {
    *("dataset", "generator", "subset_size", "partition", "subset", "fold", "method", "metric", "sigma"),
    *("candidate", "uses", "share", "score", "failed", "redrawn"),
}


def schema_of(study: str, settings: dict[str, Any]) -> pa.Schema:
    schema = SCHEMAS[study]
    for name in (name for setting, names in OPTIONAL_COLUMNS.items() if setting in settings for name in names):
        schema = schema.append(pa.field(name, pa.float64()))
    return schema.append(pa.field("point", _TEXT)) if settings.get("has_grid") else schema


def part_folder(study: str, settings: dict[str, Any]) -> Path:
    """The folder, relative to the results, for all the shards of a part, whatever their settings."""
    return Path("shards", study, settings.get("dataset", ""), settings.get("method", {}).get("name", ""))


@dataclass(frozen=True)
class Chunk:
    """A unit of work: some repetitions, or folds, of one cell of the grid.

    It has a row of results for every combination of `axes` and every repetition from `start` up to `stop`.
    """

    study: str  # synthetic, real, method or measure
    settings: dict[str, Any]  # all else that decides the values: the seed, the protocol, hashes of the code and data
    cell: dict[str, Any]  # n and mu; or dataset, partition and subset
    axes: dict[str, list[Any]]  # such as sigma and metric, in the rows' order; for generated data, subset comes first
    start: int
    stop: int

    @property
    def schema(self) -> pa.Schema:
        return schema_of(self.study, self.settings)

    @property
    def divisible_axis(self) -> str:
        """The axis along which one cell's rows may lie in several shards.

        If sigma 0.3 is added to a grid of 0.1 and 0.2, for example, a second shard is computed with 0.3 alone.
        """
        return next(axis for axis in ("sigma", "point", "measure", "metric") if axis in self.axes)

    @property
    def cell_name(self) -> str:
        """The name of the cell's folder. A scenario's name may contain any character, so its hash is used instead."""
        scenario = [f"scenario-{digest(self.cell['dataset'])}"] if "generator" in self.settings else []
        return "_".join([*scenario, *(f"{key}-{value}" for key, value in self.cell.items() if key != "dataset")])

    @property
    def folder(self) -> Path:
        """The folder, relative to the results, of all this cell's shards that were made with the same settings."""
        return self.path.parent

    @property
    def path(self) -> Path:
        name = f"{self.start}-{self.stop}_{digest([self.cell, self.axes])[:8]}.parquet"
        return part_folder(self.study, self.settings).joinpath(digest(self.settings), self.cell_name, name)

    @property
    def keys(self) -> dict[str, Any]:
        """The key columns that vary within the chunk, with their values. The first varies slowest in its rows."""
        return {**self.axes, RANGE_COLUMN[self.study]: range(self.start, self.stop)}
