"""Make the real-data study's tables for one data set, which compare the methods' external scores by paired t-tests.

An external score is that of the chosen model on the rows outside its subset. If the data set is a generator, each of
its scenarios has its own rows in the tables.
"""

import json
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
from pvf.study.sweep.chunks import OPTIONAL_COLUMNS, REAL_RIVALS, SIGMA_RULES
from pvf.study.sweep.shards import open_parquet

_OPTIONAL = [name for names in OPTIONAL_COLUMNS.values() for name in names]
_SCORES = ("traditional", "pvf", "traditional_first", "pvf_first", *REAL_RIVALS, *SIGMA_RULES, *_OPTIONAL)
_BASELINES = ("traditional", "pvf_cross_fitted", "pvf_guided")  # what a user's methods are tested against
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
        present = [column for column in _SCORES if column in table.column_names and not table[column].null_count]
        splits = {column: table[column].to_numpy().reshape(shape) for column in [*present, *_own_columns(metadata)]}
        lead = splits.pop("pvf_first") - splits.pop("traditional_first")
        splits |= {"pvf_wins": lead > TIE, "traditional_wins": lead < -TIE, "ties": np.abs(lead) <= TIE}
        return cls(name, {column: values.mean(axis=-1) for column, values in splits.items()}, metadata)

    @property
    def own_methods(self) -> list[str]:
        return _own_columns(self.metadata)

    def count(self, key: str) -> int:
        """How many tables were "redrawn", or on how many splits "METHOD METRIC" failed."""
        return self.metadata["counts"].get(self.name, {}).get(key, 0)


def _own_columns(metadata: dict[str, Any]) -> list[str]:
    """The names of the user's methods, with one for each point of a grid."""
    return [column for name, method in metadata.get("methods", {}).items() for column in method.get("columns", [name])]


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


def _by_noise(outcomes: SubsetMeans, splits: int) -> pd.DataFrame:
    """PVF against traditional selection at each flip probability and sigma. Each flip probability is a Holm family."""
    means = outcomes.means
    gain = Estimate.of(paired_units(means["pvf"] - means["traditional"]))
    wins, tested = _win_shares(means, splits), gain.test_columns()
    columns = {
        "splits": splits,
        **{name: wins[name] for name in ("pvf_wins", "traditional_wins", "ties")},
        **{name: means[name].mean(axis=(0, 1)) for name in ("traditional", "pvf")},
        **{name: tested[name] for name in ("difference", "se", "t", "p")},
        "p_holm": np.array([holm(p) for p in gain.p]),
    }
    return tidy({"dataset": [outcomes.name], **outcomes.metadata["axes"]}, columns | tested | wins)


def at_chosen_sigma(
    means: dict[str, np.ndarray], *, generated: bool = False
) -> tuple[np.ndarray, dict[str, np.ndarray], dict[str, np.ndarray]]:
    """The index of the best sigma for each metric, the means at that sigma, and the means at the cross-fitted sigma.

    `means` are (partitions, subsets, sigmas, metrics), and the results have no sigma axis. Sigma is judged by
    wins minus losses, as in the paper. A subset's cross-fitted sigma comes from its partition's other
    subsets, which hold none of its training or validation rows. For `generated` data with several partitions it comes
    from the other partitions, which are other tables.
    """
    net = means["pvf_wins"] - means["traditional_wins"]
    best_sigma = best_setting(net.sum(axis=(0, 1)))
    if generated and len(net) > 1:
        cross_fitted = cross_fit(net.sum(axis=1))[:, None]
    else:
        cross_fitted = np.array([cross_fit(partition) for partition in net])
    at_best, at_cross_fitted = (
        {name: np.take_along_axis(values, chosen[:, :, None], 2)[:, :, 0] for name, values in means.items()}
        for chosen in (best_sigma[None, None], cross_fitted)
    )
    return best_sigma, at_best, at_cross_fitted


def _guided_sigma(outcomes: SubsetMeans) -> int:
    """The index of the grid's sigma that is nearest to the default of `select`, at which guided PVF is reported.

    That sigma does not depend on these results, so it needs no cross-fitting.
    """
    settings, sigmas = outcomes.metadata["settings"], outcomes.metadata["axes"]["sigma"]
    return nearest_index(sigmas, default_sigma(settings.get("noise", "gaussian"), settings["subset_size"], guided=True))


def _guided(outcomes: SubsetMeans, flip: int) -> list[_MethodScores]:
    if "pvf_guided" not in outcomes.means:
        return []
    index, sigmas = _guided_sigma(outcomes), outcomes.metadata["axes"]["sigma"]
    return [("pvf_guided", outcomes.means["pvf_guided"][:, :, flip, index], {"sigma": sigmas[index]})]


def reported_sigmas(outcomes: SubsetMeans, flip: int) -> dict[str, np.ndarray]:
    """The index (partitions, subsets, metrics) of the sigma at which the tables report each method that has one."""
    means = {name: outcomes.means[name][:, :, flip] for name in ("pvf_wins", "traditional_wins")}
    means["index"] = np.indices(means["pvf_wins"].shape)[2]
    _, at_best, at_cross_fitted = at_chosen_sigma(means, generated="generator" in outcomes.metadata["settings"])
    guided = np.full_like(at_best["index"], _guided_sigma(outcomes))
    return {"pvf_best": at_best["index"], "pvf_cross_fitted": at_cross_fitted["index"], "pvf_guided": guided}


def nearest_index(sigmas: list[float], wanted: float) -> int:
    return int(np.abs(np.subtract(sigmas, wanted)).argmin())


def _methods(outcomes: SubsetMeans, splits: int, flip_probability: float) -> list[_MethodScores]:
    """Every method's external scores at one flip probability. PVF appears at its best and its cross-fitted sigma."""
    axes = outcomes.metadata["axes"]
    flip = axes["flip_probability"].index(flip_probability)
    best_sigma, at_best, at_cross_fitted = at_chosen_sigma(
        {name: values[:, :, flip] for name, values in outcomes.means.items()},
        generated="generator" in outcomes.metadata["settings"],
    )
    return [
        ("traditional", at_best["traditional"], {}),
        ("pvf_best", at_best["pvf"], {"sigma": np.take(axes["sigma"], best_sigma)} | _win_shares(at_best, splits)),
        ("pvf_cross_fitted", at_cross_fitted["pvf"], _win_shares(at_cross_fitted, splits)),
        *_guided(outcomes, flip),
        *((name, at_best[name], {}) for name in methods_without_sigma(outcomes)),
    ]


def methods_without_sigma(outcomes: SubsetMeans) -> list[str]:
    """The methods, other than traditional selection, whose choice does not vary along the grid of sigmas."""
    names = ("guide", "pvf_gaussian", *SIGMA_RULES, *outcomes.own_methods, *REAL_RIVALS)
    return [name for name in names if name in outcomes.means]


def _by_method(outcomes: SubsetMeans, splits: int, methods: list[_MethodScores]) -> pd.DataFrame:
    """Each method's mean external score, its regret, and its paired t-test against traditional selection."""
    scores, frames = {name: score for name, score, _ in methods}, []
    for method, score, extra in methods:
        columns = {"splits": splits, "score": score.mean(axis=(0, 1))}
        columns |= Estimate.of(paired_units(scores["ceiling"] - score)).interval_columns("regret")
        columns |= Estimate.of(paired_units(score - scores["traditional"])).test_columns()
        keys = {"dataset": [outcomes.name], "method": [method], "metric": outcomes.metadata["axes"]["metric"]}
        frames.append(tidy(keys, columns | extra))
    return pd.concat(frames, ignore_index=True)


def _own_methods(outcomes: SubsetMeans, splits: int, methods: list[_MethodScores]) -> pd.DataFrame:
    """Paired t-tests of each of the user's methods against traditional selection and against PVF."""
    if not outcomes.own_methods:
        return pd.DataFrame()
    scores = {name: paired_units(score) for name, score, _ in methods}
    baselines = [name for name in _BASELINES if name in scores]
    differences = np.array([[scores[name] - scores[other] for other in baselines] for name in outcomes.own_methods])
    gain = Estimate.of(np.moveaxis(differences, 2, 0))
    keys = {"dataset": [outcomes.name], "method": outcomes.own_methods, "against": baselines}
    columns = {"splits": splits, **gain.test_columns(), "p_holm": holm(gain.p)}
    return tidy(keys | {"metric": outcomes.metadata["axes"]["metric"]}, columns)


def dataset_tables(path: Path, flip_probability: float) -> dict[str, pd.DataFrame]:
    """A data set's tables, by name. All but `real_flips` are at the given flip probability."""
    by_scenario = [_tables(outcomes, flip_probability) for outcomes in SubsetMeans.each_in(path)]
    return {name: pd.concat([tables[name] for tables in by_scenario]) for name in by_scenario[0]}


def _tables(outcomes: SubsetMeans, flip_probability: float) -> dict[str, pd.DataFrame]:
    splits = int(np.prod(outcomes.means["pvf"].shape[:2])) * outcomes.metadata["count"]
    flips, methods = _by_noise(outcomes, splits), _methods(outcomes, splits, flip_probability)
    by_method = _by_method(outcomes, splits, methods)
    failures = [outcomes.count(f"{row.method} {row.metric}") for row in by_method.itertuples()]
    return {
        "real": flips[flips["flip_probability"] == flip_probability].drop(columns="flip_probability"),
        "real_flips": flips,
        "real_methods": by_method,
        "scenarios": by_method.assign(failures=failures, redrawn=outcomes.count("redrawn")),
        "own_methods": _own_methods(outcomes, splits, methods),
    }
