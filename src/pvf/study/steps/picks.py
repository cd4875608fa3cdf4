"""The step that joins what each method chose with how each candidate is judged: picks.parquet, and `measures`.

Every method, built in or a user's, is here only a column of leaders. One cell of the grid is in memory at a time.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from itertools import chain, islice
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from pvf._utils.files import write_csv
from pvf.selection.aggregation import leaders
from pvf.study.analysis.frames import Factors, tidy
from pvf.study.analysis.gather import check_same_pool, complete_cover, counts_in, gather_rows, shards_digest
from pvf.study.analysis.real import SubsetMeans, methods_without_sigma, reported_sigmas
from pvf.study.analysis.statistics import Estimate
from pvf.study.steps import run_step
from pvf.study.sweep.chunks import Chunk
from pvf.study.sweep.journal import await_shards
from pvf.study.sweep.kinds import LEADERS, PICKS_COLUMNS
from pvf.study.sweep.parts import Cover, Part
from pvf.study.sweep.shards import parquet_writer
from pvf.study.workflow.paths import Paths

_ROW_GROUP = 100_000
_Gathered = tuple[tuple[Chunk, pa.Table], ...]  # a cell and its rows, in each of a data set's parts


@dataclass(frozen=True)
class _Choice:
    """What one method chose on the splits of a cell."""

    method: str
    leading: np.ndarray  # (subsets, metrics, folds, candidates)
    sigma: Any = np.nan  # this and the next broadcast to (subsets, metrics, folds)
    failed: Any = False
    is_reported: bool = True  # in the tables, which have one sigma for each method


@dataclass(frozen=True)
class _JudgedPool:
    """The candidates of a cell's splits, in the pool's order."""

    scores: np.ndarray  # (subsets, metrics, folds, candidates), on the external rows
    values: np.ndarray  # (subsets, measures, folds, candidates)
    names: pa.Array  # this and the next are flattened from (subsets, metrics + measures, folds, candidates)
    uses: pa.Array

    @classmethod
    def of(cls, cell: Chunk, rows: pa.Table, metrics: int) -> "_JudgedPool":
        values, names, uses = (rows[column].combine_chunks().flatten() for column in ("values", "names", "uses"))
        both = values.to_numpy().reshape(len(cell.axes.get("subset", [0])), len(cell.axes["measure"]), cell.stop, -1)
        return cls(both[:, :metrics], both[:, metrics:], names, uses)

    def leaders_in(self, rows: pa.Table, method: str, *inner: int) -> np.ndarray:
        """A column of leaders, as Booleans (subsets, *inner, metrics, folds, candidates)."""
        subsets, *splits, count = self.scores.shape
        bits = np.frombuffer(b"".join(rows[LEADERS + method].to_pylist()), np.uint8)
        return np.unpackbits(bits.reshape(subsets, *inner, *splits, -1), axis=-1, count=count).astype(bool)


@dataclass(frozen=True)
class _Cell:
    """The choices and the candidates of one partition of a generator, or of one subset of a table."""

    partition: int
    subsets: list[int]
    redrawn: int
    choices: list[_Choice]
    candidates: _JudgedPool

    def rows(self, metrics: list[str], measures: list[str]) -> dict[str, Any]:
        """Its columns of picks.parquet, with a row for each leader of each choice."""
        leading, judged = np.array([choice.leading for choice in self.choices]), self.candidates
        choice, subset, metric, fold, candidate = leading.nonzero()
        sigma, failed = (
            np.array([np.broadcast_to(getattr(each, name), leading.shape[1:-1]) for each in self.choices])
            for name in ("sigma", "failed")
        )
        stored_shape = (leading.shape[1], len(metrics) + len(measures), *leading.shape[3:])
        stored = np.ravel_multi_index((subset, metric, fold, candidate), stored_shape)
        return {
            "partition": np.full(len(fold), self.partition),
            "subset": np.take(self.subsets, subset),
            "fold": fold,
            "method": pa.array([each.method for each in self.choices]).take(choice),
            "metric": pa.array(metrics).take(metric),
            "sigma": pa.array(sigma[choice, subset, metric, fold], from_pandas=True),
            "candidate": judged.names.take(stored),
            "uses": judged.uses.take(stored),
            "share": 1 / leading.sum(axis=-1)[choice, subset, metric, fold],
            "score": judged.scores[subset, metric, fold, candidate],
            **{name: judged.values[subset, at, fold, candidate] for at, name in enumerate(measures)},
            "failed": failed[choice, subset, metric, fold].astype(bool),
            "redrawn": np.full(len(fold), self.redrawn),
        }

    def means(self, choice: _Choice) -> np.ndarray:
        """The leaders' mean values (subsets, metrics, measures, folds), which are NaN if any leader's is."""
        leading = choice.leading[:, :, None]
        with np.errstate(invalid="ignore"):  # a measure may be infinite
            return np.where(leading, self.candidates.values[:, None], 0).sum(-1) / leading.sum(-1)


def picks(paths: Paths, datasets: dict[str, list[dict[str, Any]]], flip_probability: float, factors: Any) -> list[str]:
    """`datasets` has each data set's parts: that of the built-in methods, the user's, and that of the measures."""
    await_shards(paths.results)
    parts = {name: list(map(Part.from_json, described)) for name, described in datasets.items()}
    measures = [measure["name"] for measure in next(iter(parts.values()))[-1].source.measures.values()]
    factors, frames, read = Factors(**factors), [], list[str]()
    of_scenarios, of_methods = map(_as_arrow, factors.frames([*PICKS_COLUMNS, *measures]))

    def tables() -> Iterator[pa.Table]:
        for name in datasets:
            covers = [complete_cover(paths.results, part) for part in parts[name]]
            read.extend(map(shards_digest, covers))
            for outcomes, cells in _scenarios(paths, name, parts[name], covers, flip_probability):
                means: dict[str, list[np.ndarray]] = {}
                for cell in cells:
                    rows = pa.table(cell.rows(outcomes.axes["metric"], measures))
                    rows = rows.add_column(0, "dataset", pa.repeat(outcomes.name, len(rows)))
                    yield _with_factors(_with_factors(rows, "method", of_methods), "dataset", of_scenarios)
                    for choice in filter(lambda choice: choice.is_reported, cell.choices):
                        means.setdefault(choice.method, []).append(cell.means(choice))
                frames.append(_measures_table(outcomes, means, measures))

    each_cell = tables()
    first = next(each_cell)
    with parquet_writer(paths.merged("picks"), first.schema, {"flip_probability": flip_probability}) as writer:
        for batch in _batches(chain([first], each_cell)):
            writer.write_table(batch)
    if measures:
        write_csv(paths.table("measures"), factors.added_to(pd.concat(frames, ignore_index=True)))
    return read


def _batches(tables: Iterator[pa.Table]) -> Iterator[pa.Table]:
    """Join small tables, since a Parquet file with many row groups is slow to open."""
    waiting: list[pa.Table] = []
    for table in tables:
        if sum(map(len, waiting)) > _ROW_GROUP:
            yield pa.concat_tables(waiting)
            waiting = []
        waiting.append(table)
    yield pa.concat_tables(waiting)


def _as_arrow(factors: pd.DataFrame) -> tuple[pa.Array, dict[str, pa.Array]]:
    """The names in the index, and the columns. A column that holds neither only numbers nor only Booleans is text."""
    columns = {}
    for name, column in factors.items():
        kind = pd.api.types.infer_dtype(column)
        is_plain = kind in ("integer", "integer-na", "floating", "mixed-integer-float", "boolean")
        values = column if is_plain else column.map(str, na_action="ignore")
        columns[str(name)] = pa.array(values.tolist(), None if is_plain else pa.string(), from_pandas=True)
    return pa.array(factors.index.tolist(), pa.string()), columns


def _with_factors(rows: pa.Table, key: str, factors: tuple[pa.Array, dict[str, pa.Array]]) -> pa.Table:
    """Insert the factors' columns after the column `key`, which holds their names."""
    positions, after = pc.index_in(rows[key], factors[0]), rows.column_names.index(key) + 1
    for at, (name, values) in enumerate(factors[1].items(), after):
        rows = rows.add_column(at, name, values.take(positions))
    return rows


def _scenarios(
    paths: Paths, dataset: str, parts: list[Part], covers: list[list[tuple[Chunk, Cover]]], flip_probability: float
) -> Iterator[tuple[SubsetMeans, Iterator[_Cell]]]:
    """Each of a data set's scenarios, with its cells. `covers` has the `complete_cover` of each part."""
    by_part = [((cell, gather_rows(paths.results, cell, cover)) for cell, cover in cells) for cells in covers]
    gathered, per_scenario = zip(*by_part, strict=True), len(covers[0]) // len(parts[0].cell_axes["dataset"])
    flip = parts[0].axes["flip_probability"].index(flip_probability)
    for outcomes in SubsetMeans.each_in(paths.of_dataset(dataset)):
        read = partial(_read_cell, parts[1:-1], outcomes, flip, reported_sigmas(outcomes, flip))
        yield outcomes, map(read, islice(gathered, per_scenario))


def _read_cell(
    methods: list[Part], outcomes: SubsetMeans, flip: int, reported: dict[str, np.ndarray], gathered: _Gathered
) -> _Cell:
    """`methods` are the user's, and `reported` is the result of `reported_sigmas`."""
    (cell, built_in), *of_methods, judged = gathered
    partition, subsets = cell.cell["partition"], cell.axes.get("subset") or [cell.cell["subset"]]
    candidates = _JudgedPool.of(*judged, len(cell.axes["metric"]))
    scores, sigmas = candidates.scores, np.array(cell.axes["sigma"])
    noises = len(cell.axes["flip_probability"]), len(sigmas)
    pool_means = built_in["random"].to_numpy().reshape(len(subsets), -1, *scores.shape[1:3])[:, 0]
    check_same_pool(scores.mean(axis=-1), pool_means, cell, "the measures were")

    names = [name.removeprefix(LEADERS) for name in built_in.column_names if name.startswith(LEADERS)]
    by_sigma = {name: candidates.leaders_in(built_in, name, *noises)[:, flip] for name in names}
    plain = {name: _Choice(name, leading[:, 0]) for name, leading in by_sigma.items()}
    plain["random"] = _Choice("random", np.ones(scores.shape, bool))
    plain["ceiling"] = _Choice("ceiling", leaders(scores.T).T)
    for part, (_, rows) in zip(methods, of_methods, strict=True):
        leading = candidates.leaders_in(rows, "score", len(part.method_names))
        failed = counts_in(rows, "failed").reshape(leading.shape[:-1])
        for at, name in enumerate(part.method_names):
            plain[name] = _Choice(name, leading[:, at], failed=failed[:, at])

    choices = [plain["traditional"]]
    for name in ("pvf_best", "pvf_cross_fitted"):
        index = reported[name][partition, subsets]
        leading = np.take_along_axis(by_sigma["pvf"], index[:, None, :, None, None], axis=1)[:, 0]
        choices.append(_Choice(name, leading, sigmas[index][..., None]))
    for name in filter(by_sigma.__contains__, ("pvf", "pvf_guided")):
        for at, sigma in enumerate(sigmas):
            is_reported = name in reported and at == reported[name].flat[0]
            choices.append(_Choice(name, by_sigma[name][:, at], sigma, is_reported=is_reported))
    choices += [plain[name] for name in methods_without_sigma(outcomes)]
    return _Cell(partition, subsets, int(counts_in(built_in, "redrawn")[0]), choices, candidates)


def _measures_table(outcomes: SubsetMeans, by_cell: dict[str, list[np.ndarray]], measures: list[str]) -> pd.DataFrame:
    """One scenario's rows of the table `measures`, from each method's `_Cell.means` in each cell."""
    cells, metrics = outcomes.metadata["cells"], outcomes.axes["metric"]
    splits = np.stack([np.concatenate(means) for means in by_cell.values()], axis=1)
    splits = np.moveaxis(splits, -1, 1)  # (partitions x subsets, folds, methods, metrics, measures)
    # The units are the partitions or, if there is only one, its subsets, as in `paired_units`.
    units = len(cells["partition"]) if len(cells["partition"]) > 1 else len(cells["subset"])
    splits = splits.reshape(units, len(splits) // units * splits.shape[1], *splits.shape[2:])
    with np.errstate(invalid="ignore"):
        value, difference = _mean_of_defined(splits, np.zeros(1)), _mean_of_defined(splits, splits[:, :, :1])
        columns = {"value": value.mean, "value_se": value.se} | value.interval_columns("value")
        columns |= difference.test_columns() | {"undefined": np.isnan(splits).sum(axis=(0, 1))}
    columns["independent_units"] = np.nan_to_num(difference.df + 1).astype(int)
    keys = {"dataset": [outcomes.name], "method": list(by_cell), "metric": metrics, "measure": measures}
    return tidy(keys, {"splits": units * splits.shape[1]} | columns)


def _mean_of_defined(splits: np.ndarray, minus: np.ndarray) -> Estimate:
    """The mean of `splits - minus`, which is (units, splits of a unit, ...), over the splits where neither is NaN."""
    mean, se, df = (np.full(splits.shape[2:], np.nan) for _ in range(3))
    for at in np.ndindex(mean.shape):
        one, other = (np.broadcast_to(each, splits.shape)[:, :, *at] for each in (splits, minus))
        is_defined = ~(np.isnan(one) | np.isnan(other))
        if len(sizes := is_defined.sum(axis=1)[kept := is_defined.any(axis=1)]):
            totals = (np.where(is_defined, each, 0).sum(axis=1)[kept] for each in (one, other))
            found = Estimate.at_any_scale(*(_as_equal_units(total, sizes) for total in totals))
            mean[at], se[at], df[at] = found.mean, found.se, found.df
    return Estimate(mean, se, df)


def _as_equal_units(totals: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Values whose mean is that of all the units' splits, and whose standard error is its cluster-robust one."""
    if (sizes == sizes[0]).all() or not np.isfinite(mean := totals.sum() / sizes.sum()):
        return totals / sizes
    return mean + (totals - mean * sizes) / sizes.mean()


if __name__ == "__main__":
    run_step(picks)
