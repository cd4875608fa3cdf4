"""The four kinds of shard: what each stores, and which module computes it. docs/results.md explains the columns."""

from dataclasses import dataclass

import pyarrow as pa

RIVALS = ("log_loss", "brier", "auc", "bootstrap")  # the other selection methods that use the validation rows
SYNTHETIC_METHODS = ("traditional", "pvf", *RIVALS)
# `random` is the mean external score of all the candidates, and `ceiling` is the highest.
REAL_RIVALS = (*RIVALS, "random", "ceiling")
SIGMA_RULES = ("pvf_averaged", "pvf_bandwidth")  # the variants of PVF that need no choice of sigma
# The settings that go beyond the paper's protocol, and the columns that each adds to a real-data shard when it is on.
OPTIONAL_COLUMNS = {"noise": ("pvf_gaussian",), "guided": ("pvf_guided", "guide")}
LEADERS = "leaders:"  # the prefix of the column that holds a method's leaders
TEXT = pa.dictionary(pa.int32(), pa.string())
_SUBSET = [("dataset", TEXT), ("partition", pa.int32()), ("subset", pa.int32())]


def _list_of(kind: pa.DataType) -> pa.DataType:
    return pa.list_(pa.field("element", kind))  # the name that Parquet gives it


@dataclass(frozen=True, kw_only=True)
class ShardKind:
    module: str  # its `compute(chunk, source)` gives the values. A shard's code hash covers it and what it imports.
    columns: list[tuple[str, pa.DataType]]  # these are frozen. Further ones may follow: see `shards.as_table`.
    folders: str  # those between shards/KIND and a shard, as a glob
    subject: str  # how a message names a chunk, with the keys of its cell and settings in braces
    shortened_by: str  # the config keys that decide how long a chunk takes
    range_column: str = "fold"  # the column that runs from a chunk's `start` up to its `stop`
    seconds_to_start: float = 2  # of a job. Work is not split into jobs that are much shorter than this.
    keeps_warnings: bool = False  # whether a shard stores the warnings of a user's function, for the report


KINDS = {
    "synthetic": ShardKind(
        module="pvf.study.sweep.compute_synthetic",
        columns=[
            *[("n", pa.int32()), ("mu", pa.float64()), ("sigma", pa.float64()), ("metric", TEXT)],
            ("repetition", pa.int32()),
            *[(f"{method}_{part}", pa.uint8()) for method in SYNTHETIC_METHODS for part in ("choice", "tied")],
        ],
        folders="*/*",
        subject="the synthetic study at n = {n} and separation {mu}, repetitions {first} to {last}",
        shortened_by="synthetic.sizes, synthetic.sigmas or pvf.sets",
        range_column="repetition",
        seconds_to_start=0.5,
    ),
    "real": ShardKind(
        module="pvf.study.sweep.compute_real",
        columns=[
            *_SUBSET,
            *[("flip_probability", pa.float64()), ("sigma", pa.float64()), ("metric", TEXT), ("fold", pa.int32())],
            *[(f"{method}_{part}", pa.int32()) for method in ("traditional", "pvf") for part in ("choice", "tied")],
            *[(name, pa.float64()) for name in ("traditional_first", "pvf_first", "traditional", "pvf")],
            *[(name, pa.float64()) for name in (*REAL_RIVALS, *SIGMA_RULES)],
        ],
        folders="*/*/*",
        subject="the data set {dataset!r}, {place}",
        shortened_by="real.folds, real.sigmas, pvf.sets or the pool's draws",
    ),
    # A user's method, on the splits of the real-data study. `random` is the pool's mean external score. The merge
    # compares it with that of the real-data shard, to check that both used the same fitted candidates.
    "method": ShardKind(
        module="pvf.study.protocols.real.methods",
        columns=[*_SUBSET, ("metric", TEXT), ("fold", pa.int32()), ("score", pa.float64()), ("random", pa.float64())],
        folders="*/*/*/*",
        subject="the method {method[name]!r} on the data set {dataset!r}, {place}",
        shortened_by="real.folds, metrics, the method's grid or the pool's draws",
        keeps_warnings=True,
    ),
    # A split's candidates in the pool's order: their measures' values or external scores, names and columns.
    "measure": ShardKind(
        module="pvf.study.protocols.real.measures",
        columns=[
            *_SUBSET,
            *[("measure", TEXT), ("fold", pa.int32()), ("values", _list_of(pa.float64()))],
            *[("names", _list_of(pa.string())), ("uses", _list_of(_list_of(pa.string())))],
        ],
        folders="*/*/*",
        subject="the measures on the data set {dataset!r}, {place}",
        shortened_by="real.folds, real.measures or the pool's draws",
        keeps_warnings=True,
    ),
}
# A user's method becomes a column of the merged results and rows of the tables, so it cannot be called any of these.
RESERVED_NAMES = {
    *(name for name, _ in KINDS["real"].columns),
    *(name for names in OPTIONAL_COLUMNS.values() for name in names),
    *("pvf_best", "pvf_cross_fitted", "pvf_wins", "traditional_wins", "ties"),
    *("pvf_shrinking", "pvf_guided_shrinking", "pvf_default", "pvf_guided_default"),
}
# Likewise a measure becomes a column of picks.parquet.
PICKS_COLUMNS = {
    *("dataset", "generator", "subset_size", "partition", "subset", "fold", "method", "metric", "sigma"),
    *("candidate", "uses", "share", "score", "failed", "redrawn"),
}
