"""Make the real-data study's tables for one data set, which compare the methods' external scores by paired t-tests.

An external score is that of the chosen model on the rows outside its subset. If the data set is a generator, each of
its scenarios has its own rows in the tables.
"""

import json
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from pvf.noise.kinds import default_sigma
from pvf.selection.aggregation import TIE
from pvf.study.analysis.frames import tidy
from pvf.study.analysis.statistics import Estimate, best_setting, cross_fit, holm, share_columns
from pvf.study.sweep.kinds import REAL_RIVALS, RESERVED_NAMES, SIGMA_RULES
from pvf.study.sweep.shards import open_parquet

_BASELINES = ("traditional", "pvf_cross_fitted", "pvf_guided")  # what a user's methods are tested against
Against = dict[str, list[str]]  # for a user's method, the others that it is also tested against
# A method's name, its external scores (partitions, subsets, metrics), and any table columns that only it has.
_MethodScores = tuple[str, np.ndarray, dict[str, Any]]


@dataclass(frozen=True)
class SubsetMeans:
    """The results of one table or scenario, averaged over the folds of each subset.

    `means` has an array (partitions, subsets, flip probabilities, sigmas, metrics) for each method's external score. It
    also has the shares of folds that PVF wins, loses and ties, for which each method takes only the first of its tied
    best candidates. The external scores above average over those candidates.
    """

    name: str  # of the table, or of the scenario
    means: dict[str, np.ndarray]
    metadata: dict[str, Any]

    @classmethod
    def each_in(cls, path: Path) -> Iterator["SubsetMeans"]:
        """Read a data set's merged file. A table gives one `SubsetMeans`, and a generator one for each scenario."""
        with open_parquet(path) as (file, metadata):
            names = metadata["cells"]["dataset"]
            metadata["counts"] = json.loads(file.metadata.metadata.get(b"pvf_counts", "{}"))
            for name, groups in zip(names, np.split(np.arange(file.num_row_groups), len(names)), strict=True):
                yield cls._from_rows(name, file.read_row_groups(groups.tolist(), use_threads=False), metadata)

    @classmethod
    def _from_rows(cls, name: str, table: pa.Table, metadata: dict[str, Any]) -> "SubsetMeans":
        cells, axes = metadata["cells"], metadata["axes"]
        shape = (len(cells["partition"]), len(cells["subset"]), *map(len, axes.values()), metadata["count"])
        scores = [column.name for column in table.schema if column.type == pa.float64() and column.name not in axes]
        splits = {column: table[column].to_numpy().reshape(shape) for column in scores if not table[column].null_count}
        lead = splits.pop("pvf_first") - splits.pop("traditional_first")
        splits |= {"pvf_wins": lead > TIE, "traditional_wins": lead < -TIE, "ties": np.abs(lead) <= TIE}
        return cls(name, {column: values.mean(axis=-1) for column, values in splits.items()}, metadata)

    @property
    def settings(self) -> dict[str, Any]:
        return self.metadata["settings"]

    @property
    def axes(self) -> dict[str, list[Any]]:
        return self.metadata["axes"]

    @property
    def splits(self) -> int:
        return int(np.prod(self.means["pvf"].shape[:2])) * self.metadata["count"]

    @property
    def independent_units(self) -> int:
        return len(paired_units(self.means["pvf"]))

    def at(self, flip: int, sigma: np.ndarray) -> dict[str, np.ndarray]:
        """The means (partitions, subsets, metrics) at the indices `flip` and `sigma`, which has that shape too."""
        index = sigma[:, :, None]
        return {name: np.take_along_axis(mean[:, :, flip], index, 2)[:, :, 0] for name, mean in self.means.items()}

    @property
    def own_methods(self) -> list[str]:
        """The names of the user's methods, with one for each point of a grid."""
        return [name for name in self.means if name not in RESERVED_NAMES]

    def count(self, key: str) -> int:
        """How many tables were "redrawn", or on how many splits "METHOD METRIC" failed."""
        return self.metadata["counts"].get(self.name, {}).get(key, 0)


def paired_units(values: np.ndarray) -> np.ndarray:
    """Reduce `values` (partitions, subsets, ...) to the observations (units, ...) of a paired t-test.

    The units are the partitions or, if there is only one, its subsets. Folds are never units, since they share rows.
    """
    return values.mean(axis=1) if len(values) > 1 else values[0]


def _win_shares(means: dict[str, np.ndarray], splits: int) -> dict[str, np.ndarray]:
    """The win, loss and tie shares, and wins minus losses, with intervals."""
    columns: dict[str, np.ndarray] = {}
    for name in ("pvf_wins", "traditional_wins", "ties"):
        columns |= share_columns(name, paired_units(means[name]), splits)
    net_wins = Estimate.of(paired_units(means["pvf_wins"] - means["traditional_wins"]))
    return columns | net_wins.interval_columns("net_wins")


def _by_noise(results: SubsetMeans) -> pd.DataFrame:
    """PVF against traditional selection at each flip probability and sigma. Each flip probability is a Holm family."""
    means = results.means
    gain = Estimate.of(paired_units(means["pvf"] - means["traditional"]))
    wins, tested = _win_shares(means, results.splits), gain.test_columns()
    columns = {
        "splits": results.splits,
        **{name: wins[name] for name in ("pvf_wins", "traditional_wins", "ties")},
        **{name: means[name].mean(axis=(0, 1)) for name in ("traditional", "pvf")},
        **{name: tested[name] for name in ("difference", "se", "t", "p")},
        "p_holm": np.array([holm(p) for p in gain.p]),
    }
    units = {"independent_units": results.independent_units}
    return tidy({"dataset": [results.name], **results.axes}, columns | tested | wins | units)


def chosen_sigmas(net_wins: np.ndarray, *, generated: bool = False) -> dict[str, np.ndarray]:
    """The index (partitions, subsets, metrics) of PVF's best sigma, and of its cross-fitted sigma.

    Sigma is judged by `net_wins` (partitions, subsets, sigmas, metrics), as in the paper. A subset's cross-fitted sigma
    comes from its partition's other subsets, which hold none of its training or validation rows. For `generated` data
    with several partitions it comes from the other partitions, which are other tables.
    """
    if generated and len(net_wins) > 1:
        cross_fitted = cross_fit(net_wins.sum(axis=1))[:, None]
    else:
        cross_fitted = np.array([cross_fit(partition) for partition in net_wins])
    chosen = {"pvf_best": best_setting(net_wins.sum(axis=(0, 1))), "pvf_cross_fitted": cross_fitted}
    return {method: np.broadcast_to(index, net_wins[:, :, 0].shape) for method, index in chosen.items()}


def reported_sigmas(results: SubsetMeans, flip: int) -> dict[str, np.ndarray]:
    """The index (partitions, subsets, metrics) of the sigma at which the tables report each method that has one.

    Guided PVF's is the nearest to the default of `select`. It does not depend on the results, so is not cross-fitted.
    """
    settings, net_wins = results.settings, results.means["pvf_wins"] - results.means["traditional_wins"]
    chosen = chosen_sigmas(net_wins[:, :, flip], generated="generator" in settings)
    default = default_sigma(settings.get("noise", "gaussian"), settings["subset_size"], guided=True)
    return chosen | {"pvf_guided": np.full_like(chosen["pvf_best"], nearest_index(results.axes["sigma"], default))}


def nearest_index(sigmas: list[float], wanted: float) -> int:
    return int(np.abs(np.subtract(sigmas, wanted)).argmin())


def _methods(results: SubsetMeans, flip_probability: float) -> list[_MethodScores]:
    """Every method's external scores at one flip probability. PVF appears at its best and its cross-fitted sigma."""
    flip = results.axes["flip_probability"].index(flip_probability)
    sigmas = reported_sigmas(results, flip)
    best, cross_fitted, guided = (results.at(flip, index) for index in sigmas.values())
    best_sigma, _, guided_sigma = (np.take(results.axes["sigma"], index[0, 0]) for index in sigmas.values())
    return [
        ("traditional", best["traditional"], {}),
        ("pvf_best", best["pvf"], {"sigma": best_sigma} | _win_shares(best, results.splits)),
        ("pvf_cross_fitted", cross_fitted["pvf"], _win_shares(cross_fitted, results.splits)),
        *([("pvf_guided", guided["pvf_guided"], {"sigma": guided_sigma})] if "pvf_guided" in guided else []),
        *((name, best[name], {}) for name in methods_without_sigma(results)),
    ]


def methods_without_sigma(results: SubsetMeans) -> list[str]:
    """The methods, other than traditional selection, whose choice does not vary along the grid of sigmas."""
    names = ("guide", "pvf_gaussian", *SIGMA_RULES, *results.own_methods, *REAL_RIVALS)
    return [name for name in names if name in results.means]


def _by_method(results: SubsetMeans, methods: list[_MethodScores]) -> pd.DataFrame:
    """Each method's mean external score, its regret, and its tests against traditional selection and log loss."""
    scores = {name: score for name, score, _ in methods}
    frames, over_log_loss = [], []
    for method, score, extra in methods:
        columns = {"splits": results.splits, "score": score.mean(axis=(0, 1))}
        columns |= Estimate.of(paired_units(scores["ceiling"] - score)).interval_columns("regret")
        columns |= Estimate.of(paired_units(score - scores["traditional"])).test_columns()
        keys = {"dataset": [results.name], "method": [method], "metric": results.axes["metric"]}
        frames.append(tidy(keys, columns | extra))
        gain = Estimate.of(paired_units(score - scores["log_loss"]))
        over_log_loss.append(pd.DataFrame(gain.named_test_columns("over_log_loss")))
    table = pd.concat(frames, ignore_index=True).join(pd.concat(over_log_loss, ignore_index=True))
    return table.assign(independent_units=results.independent_units)


def _own_methods(results: SubsetMeans, methods: list[_MethodScores], against: Against) -> pd.DataFrame:
    """Paired t-tests of each of the user's methods against traditional selection, PVF, and those that it names.

    They are one Holm family. If two methods name each other, their two rows count as one test.
    """
    if not results.own_methods:
        return pd.DataFrame()
    scores = {name: paired_units(score) for name, score, _ in methods}
    baselines = [name for name in _BASELINES if name in scores]
    pairs = []
    for name in results.own_methods:
        pairs += [(name, other) for other in dict.fromkeys([*baselines, *against.get(name, ())])]
    gain = Estimate.of(np.moveaxis(np.array([scores[name] - scores[other] for name, other in pairs]), 1, 0))
    _, distinct, of_row = np.unique(np.sort(pairs), axis=0, return_index=True, return_inverse=True)
    columns: dict[str, Any] = {
        "splits": results.splits,
        **gain.test_columns(),
        "p_holm": holm(gain.p[distinct])[of_row],
    }
    columns["independent_units"] = results.independent_units
    rows = tidy({"pair": list(range(len(pairs))), "metric": results.axes["metric"]}, columns)
    names = pd.DataFrame([(results.name, *pair) for pair in pairs], columns=["dataset", "method", "against"])
    return names.join(rows.set_index("pair")).reset_index(drop=True)


def dataset_tables(path: Path, flip_probability: float, against: Against | None = None) -> dict[str, pd.DataFrame]:
    """A data set's tables, by name. All but `real_flips` are at the given flip probability."""
    tables = defaultdict(list)
    for results in SubsetMeans.each_in(path):
        flips, methods = _by_noise(results), _methods(results, flip_probability)
        by_method = _by_method(results, methods)
        failures = [results.count(f"{row.method} {row.metric}") for row in by_method.itertuples()]
        tables["real"].append(flips[flips["flip_probability"] == flip_probability].drop(columns="flip_probability"))
        tables["real_flips"].append(flips)
        tables["real_methods"].append(by_method)
        tables["scenarios"].append(by_method.assign(failures=failures, redrawn=results.count("redrawn")))
        tables["own_methods"].append(_own_methods(results, methods, against or {}))
    return {name: pd.concat(frames) for name, frames in tables.items()}
