"""Choose default noise settings for a new table, and judge that choice by leave-one-table-out cross-validation.

With the tables breast, cervical and pima, for example, pima is scored at the sigma and flip probability (the *setting*)
that do best on the other two. The data sets pima and pima_400 have the same rows, so they are left out together.

The score, in the column `regret_cut`, is the share of traditional selection's regret that a method removes. If the best
candidate scores 3.0 on new rows, traditional selection's choice 2.6 and the method's 2.7, it is 0.1 / 0.4.
"""

import json
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pvf.models.pools.families import POOLS
from pvf.noise.kinds import KEEP_DISTRIBUTIONS, SHRINKAGE, default_sigma
from pvf.selection.aggregation import TIE
from pvf.study.analysis.frames import tidy
from pvf.study.analysis.real import SubsetMeans, nearest_index, paired_units
from pvf.study.analysis.statistics import Estimate, best_setting, holm
from pvf.study.sweep.kinds import RIVALS, SIGMA_RULES

MEAN = "mean"  # the label of the rows that average over all metrics, or over all tables


@dataclass(frozen=True)
class _TunedMethod:
    """A selection method, with the rule by which its sigma is set."""

    name: str
    column: str  # the column of the merged results that holds its external scores
    shrinks: bool = False  # the chosen sigma applies to the smallest subsets, and is reduced for larger ones
    is_default: bool = False  # sigma is not chosen here: it is the grid's nearest to the default of `select`


_METHODS = (
    _TunedMethod("pvf", "pvf"),
    _TunedMethod("pvf_shrinking", "pvf", shrinks=True),
    _TunedMethod("pvf_guided", "pvf_guided"),
    _TunedMethod("pvf_guided_shrinking", "pvf_guided", shrinks=True),
    _TunedMethod("pvf_default", "pvf", is_default=True),
    _TunedMethod("pvf_guided_default", "pvf_guided", is_default=True),
    *(_TunedMethod(name, name) for name in ("guide", "pvf_gaussian", *SIGMA_RULES, *RIVALS)),
)


def _regret_reductions(dataset: SubsetMeans, method: _TunedMethod, fewest_rows: int) -> np.ndarray:
    """The share of traditional selection's regret that a method removes on one data set.

    The result is (units, settings, metrics + 1), and its last metric is the mean of the others. `fewest_rows` is the
    smallest subset size among all the data sets.
    """
    regret = (dataset.means["ceiling"] - dataset.means["traditional"]).mean(axis=(0, 1))
    gain = paired_units(dataset.means[method.column] - dataset.means["traditional"])
    reduction = gain / np.where(regret > TIE, regret, np.inf)
    sigmas, size = dataset.axes["sigma"], dataset.settings["subset_size"]
    if method.shrinks:
        factor = (fewest_rows / size) ** SHRINKAGE
        reduction = reduction[:, :, [nearest_index(sigmas, factor * sigma) for sigma in sigmas]]
    elif method.is_default:
        guided = method.column == "pvf_guided"
        # Guided PVF perturbs the whole subset, and plain PVF only its validation rows.
        share = dataset.settings.get("validation_share")
        validation_rows = round(share * size) if share else size // dataset.settings["folds"]
        default = nearest_index(sigmas, default_sigma("rank", size if guided else validation_rows, guided=guided))
        reduction = reduction[:, :, [default] * len(sigmas)]
    reduction = reduction.reshape(len(reduction), -1, reduction.shape[-1])
    return np.concatenate([reduction, reduction.mean(axis=-1, keepdims=True)], axis=-1)


def _choose_setting(reductions: list[np.ndarray]) -> int:
    """The index of the setting with the highest mean regret reduction, among those that harm the fewest tables.

    `reductions` has an array (units, settings, metrics + 1) for each table. A setting harms a table if it is
    significantly worse there than traditional selection, under any metric.
    """
    estimates = [Estimate.of(reduction) for reduction in reductions]
    harmed = sum((estimate.interval[1] < 0).any(axis=-1).astype(int) for estimate in estimates)
    gains = np.mean([estimate.mean[:, -1] for estimate in estimates], axis=0)
    return int(best_setting(np.where(harmed == np.min(harmed), gains, -np.inf)))


@dataclass(frozen=True)
class _LeaveOneOut:
    """Leave-one-table-out cross-validation of one method's setting.

    Data sets that have the same rows count as one table, whatever their pools and subset sizes. So do the scenarios of
    a generator. Such data sets get separate rows in `defaults` if their t-tests have different numbers of observations
    (see `paired_units`), but are still left out together.
    """

    method: _TunedMethod
    tables: list[list[SubsetMeans]]
    reductions: list[np.ndarray]  # for each table: (data sets, units, settings, metrics + 1)
    chosen: list[int]  # for each table, the best setting on the others; and last, the best setting on all tables

    def rows(self, keys: dict[str, Any], estimate: Estimate, setting: int) -> pd.DataFrame:
        """A row for each metric. The setting's sigma and flip probability are NaN if the method does not use them."""
        axes = self.tables[0][0].axes
        flip, sigma = divmod(setting, len(axes["sigma"]))
        has_sigma = self.method.column in ("pvf", "pvf_guided") and not self.method.is_default
        has_noise = self.method.column in ("pvf", "pvf_guided", "pvf_gaussian", *SIGMA_RULES)
        columns = {
            "sigma": axes["sigma"][sigma] if has_sigma else np.nan,
            "flip_probability": axes["flip_probability"][flip] if has_noise else np.nan,
        }
        columns |= estimate.interval_columns("regret_cut") | {"p": estimate.p, "independent_units": estimate.df + 1}
        return tidy({name: [value] for name, value in keys.items()} | {"metric": [*axes["metric"], MEAN]}, columns)


def _leave_one_out(paths: list[Path]) -> list[_LeaveOneOut]:
    """Cross-validate every method that applies to the data sets whose merged files are given."""
    datasets = [dataset for path in paths for dataset in SubsetMeans.each_in(path)]
    datasets.sort(key=lambda dataset: dataset.name)
    grouped: dict[tuple[str, int], list[SubsetMeans]] = defaultdict(list)
    for dataset in datasets:
        grouped[dataset.settings["data"], dataset.independent_units].append(dataset)
    tables, hashes = list(grouped.values()), [data for data, _ in grouped]  # of the rows, or of the generator
    sizes = {dataset.settings["subset_size"] for dataset in datasets}
    methods = []
    is_rank = datasets[0].settings.get("noise") in KEEP_DISTRIBUTIONS
    for method in (*_METHODS, *(_TunedMethod(name, name) for name in datasets[0].own_methods)):
        applies = (len(sizes) > 1 or not method.shrinks) and (is_rank or not method.is_default)
        if applies and method.column in datasets[0].means:
            reductions = [
                np.array([_regret_reductions(dataset, method, min(sizes)) for dataset in table]) for table in tables
            ]
            means = [reduction.mean(axis=0) for reduction in reductions]
            chosen = []
            for held_out in hashes:
                others = [mean for mean, data in zip(means, hashes, strict=True) if data != held_out]
                chosen.append(_choose_setting(others))
            methods.append(_LeaveOneOut(method, tables, reductions, [*chosen, _choose_setting(means)]))
    return methods


def _mean_over_tables(estimates: list[tuple[SubsetMeans, Estimate]]) -> Estimate:
    """The mean of some data sets' estimates. Those that have the same rows are averaged first, and are one unit."""
    by_table = defaultdict(list)
    for dataset, estimate in estimates:
        by_table[dataset.settings["data"]].append(estimate.mean)
    return Estimate.of(np.array([np.mean(means, axis=0) for means in by_table.values()]))


def _by_table(validated: _LeaveOneOut) -> pd.DataFrame:
    """One method's rows of the table `defaults`."""
    firsts = [table[0] for table in validated.tables]
    names = [dataset.settings["dataset"] for dataset in firsts]
    held_out = [
        Estimate.of(reduction.mean(axis=0)[:, setting])
        for reduction, setting in zip(validated.reductions, validated.chosen, strict=False)
    ]
    overall = _mean_over_tables(list(zip(firsts, held_out, strict=True)))
    rows = zip([*names, MEAN], [*held_out, overall], validated.chosen, strict=True)
    return pd.concat(
        validated.rows({"held_out": name, "method": validated.method.name}, estimate, setting)
        for name, estimate, setting in rows
    )


def _pool_name(dataset: SubsetMeans) -> str:
    """The name of the built-in pool that a data set used, or "own".

    Pools are compared without regard to the order of their families and grid values, since the config sorts those.
    """

    def canonical(families: Iterable[dict[str, Any]]) -> list[str]:
        unordered = (
            family | {"grid": {k: sorted(map(str, v)) for k, v in family["grid"].items()}} for family in families
        )
        return sorted(json.dumps(family, sort_keys=True) for family in unordered)

    used = canonical(dataset.settings["pool"])
    return next((name for name, pool in POOLS.items() if canonical(map(asdict, pool)) == used), "own")


def _by_dataset(validated: _LeaveOneOut) -> pd.DataFrame:
    """One method's rows of the table `panel`. Holm's correction covers all its data sets and metrics."""
    frames, estimates = [], defaultdict(list)
    for table, reductions, setting in zip(validated.tables, validated.reductions, validated.chosen, strict=False):
        for dataset, reduction in zip(table, reductions, strict=True):
            pool, size = _pool_name(dataset), dataset.settings["subset_size"]
            estimate = Estimate.of(reduction[:, setting])
            keys = {"dataset": dataset.name, "pool": pool, "subset_size": size, "method": validated.method.name}
            frames.append(validated.rows(keys, estimate, setting))
            estimates[size, pool].append((dataset, estimate))
    rows = pd.concat(frames, ignore_index=True)
    tested = rows["metric"] != MEAN
    rows.loc[tested, "p_holm"] = holm(rows.loc[tested, "p"].to_numpy())
    rows["independent_units"] = rows.pop("independent_units")  # it is the last column of every table
    summaries = []
    for (size, pool), by_dataset in sorted(estimates.items()):
        keys = {"dataset": MEAN, "pool": pool, "subset_size": size, "method": validated.method.name}
        summaries.append(validated.rows(keys, _mean_over_tables(by_dataset), validated.chosen[-1]))
    return pd.concat([rows, *summaries])


def held_out_tables(paths: list[Path]) -> dict[str, pd.DataFrame]:
    """The result tables `defaults` and `panel`, from the merged files of all the data sets.

    For each method and metric, `defaults` has a row for each input table and `panel` has one for each data set. A row
    uses the setting that was chosen on the other tables. The rows labelled `mean` average the others, and name the
    setting that is best on all tables, which is the one to use on a new table. There must be at least two tables.
    """
    methods = _leave_one_out(paths)
    defaults, panel = (pd.concat(map(rows, methods), ignore_index=True) for rows in (_by_table, _by_dataset))
    return {"defaults": defaults, "panel": panel}
