"""Make the synthetic study's tables: each method's hit rate, and its paired t-test against traditional selection.

A *hit* is a choice of the true pair of features, and a method's *gain* is its hits minus those of traditional
selection. The merged file is read one block at a time and only sums are kept, so memory does not grow with repetitions.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pvf.study.analysis.frames import tidy
from pvf.study.analysis.statistics import Estimate, best_setting, cross_fit, holm, share_columns
from pvf.study.protocols.synthetic.layout import F1_OR_ACCURACY, band_of, recorded_as
from pvf.study.sweep import kinds
from pvf.study.sweep.kinds import SYNTHETIC_METHODS
from pvf.study.sweep.shards import open_parquet

FOLDS = 5  # for cross-fitting: a repetition's fold is its number modulo this
RIVALS = (*kinds.RIVALS, "random")


@dataclass(frozen=True)
class Sums:
    """The sums over each fold's repetitions, for one size n, of every quantity that `_quantities` names.

    Each array is (separations, folds, sigmas, metrics).
    """

    totals: dict[str, np.ndarray]

    def rate(self, name: str) -> np.ndarray:
        """The mean of a quantity over all repetitions: (separations, sigmas, metrics)."""
        return self.totals[name].sum(axis=1) / self.totals["count"].sum(axis=1)

    def gain(self, method: str) -> Estimate:
        """The paired difference from traditional selection: (separations, sigmas, metrics)."""
        names = "count", f"{method} gain", f"{method} square"
        return Estimate.from_sums(*(self.totals[name].sum(axis=1) for name in names))

    def at_sigma(self, chosen: np.ndarray) -> "Sums":
        """Keep only the sigma whose index `chosen` (folds, metrics) gives. The sigma axis then has length 1."""
        return Sums({name: np.take_along_axis(total, chosen[None, :, None], 2) for name, total in self.totals.items()})


def hits_of(block: dict[str, np.ndarray], method: str) -> np.ndarray:
    """A method's hit in each repetition. The true pair is candidate 0, and as one of t tied leaders it counts 1/t."""
    return (block[f"{method}_choice"] == 0) / block[f"{method}_tied"]


def _quantities(block: dict[str, np.ndarray], candidates: int) -> Iterator[tuple[str, np.ndarray]]:
    """The name of each quantity that is summed, and its value in every repetition of a block.

    The quantities with `first` in their names give a tie to the first leader. The gains `first` and `over_log_loss`
    are PVF's.
    """
    first = {method: block[f"{method}_choice"] == 0 for method in SYNTHETIC_METHODS}
    hits = {method: hits_of(block, method) for method in SYNTHETIC_METHODS}
    hits["random"] = np.full(hits["pvf"].shape, 1 / candidates)
    yield from {"count": np.ones(hits["pvf"].shape), "tied": block["traditional_tied"] > 1, **hits}.items()
    yield from {"traditional_first": first["traditional"], "pvf_first": first["pvf"]}.items()
    gains = {method: hits[method] - hits["traditional"] for method in ("pvf", *RIVALS)}
    gains["first"] = first["pvf"] - first["traditional"].astype(float)
    gains["over_log_loss"] = hits["pvf"] - hits["log_loss"]
    for method, gain in gains.items():
        yield f"{method} gain", gain
        yield f"{method} square", gain * gain


def _read_sums(path: Path) -> tuple[dict[int, Sums], dict[str, Any]]:
    """Read a merged file, and return the sums for each size n and the file's metadata."""
    with open_parquet(path) as (file, metadata):
        cells, axes = metadata["cells"], metadata["axes"]
        features = 2 + metadata["settings"]["noise_features"]
        shape = len(axes["sigma"]), len(axes["metric"])
        totals: dict[int, dict[str, np.ndarray]] = defaultdict(
            lambda: defaultdict(lambda: np.zeros((len(cells["mu"]), FOLDS, *shape)))
        )
        names = [name for name in file.schema_arrow.names if name not in ("sigma", "metric")]
        for group in range(file.num_row_groups):
            table = file.read_row_group(group, names, use_threads=False)
            block = {name: table[name].to_numpy().reshape(*shape, -1) for name in names}
            of_size, row = totals[int(block["n"].flat[0])], cells["mu"].index(block["mu"].flat[0])
            # The position in this block of each fold's first repetition.
            starts = (np.arange(FOLDS) - block["repetition"].flat[0]) % FOLDS
            for name, values in _quantities(block, features * (features - 1) // 2):
                of_size[name][row] += [values[..., start::FOLDS].sum(axis=-1) for start in starts]
    return {n: Sums(dict(by_name)) for n, by_name in totals.items()}, metadata


def _with_papers_metric(sums: Sums, separations: list[float], metrics: list[str]) -> tuple[Sums, list[str]]:
    """Add the paper's composite of F1 and accuracy as a last metric, if both were recorded."""
    if not {"f1", "accuracy"} <= set(metrics):
        return sums, metrics
    column = np.reshape([metrics.index(recorded_as(F1_OR_ACCURACY, mu)) for mu in separations], (-1, 1, 1, 1))
    totals = {name: np.append(total, np.take_along_axis(total, column, 3), 3) for name, total in sums.totals.items()}
    return Sums(totals), [*metrics, F1_OR_ACCURACY]


def bands_of(recorded: Sums, separations: list[float], metrics: list[str]) -> Iterator[tuple[str, Sums, list[str]]]:
    """Each band of separations with its sums, and their metrics, which include the paper's composite."""
    sums, metrics = _with_papers_metric(recorded, separations, metrics)
    for band in dict.fromkeys(map(band_of, separations)):
        in_band = [band_of(mu) == band for mu in separations]
        yield band, Sums({name: total[in_band] for name, total in sums.totals.items()}), metrics


def _comparison(sums: Sums, repetitions: int, *, pool: bool) -> dict[str, Any]:
    """The columns that compare PVF with traditional selection, at each separation or pooled over them."""
    gain, first = (sums.gain(name).pooled() if pool else sums.gain(name) for name in ("pvf", "first"))
    names = ("traditional", "pvf", "log_loss", "tied", "traditional_first", "pvf_first", "brier", "auc", "bootstrap")
    rates = {name: sums.rate(name).mean(axis=0) if pool else sums.rate(name) for name in names}
    return _gain_columns(gain, rates, repetitions) | first.interval_columns("difference_first")


def _gain_columns(gain: Estimate, rates: dict[str, np.ndarray], repetitions: int) -> dict[str, Any]:
    """The hit rates and the paired t-test. `d_h` is the difference as a number of hits."""
    return {"repetitions": repetitions, **rates, **gain.test_columns(), "d_h": gain.mean * repetitions}


def _join_with_holm(frames: list[pd.DataFrame]) -> pd.DataFrame:
    """Join the frames, apply Holm's correction to the whole table as one family, and order the columns."""
    table = pd.concat(frames, ignore_index=True)
    table["p_holm"] = holm(table["p"].to_numpy())
    front = [*table.columns[:5], "traditional", "pvf", "log_loss", "difference", "se", "t", "p", "p_holm", "d_h"]
    front += ["tied", "traditional_first", "pvf_first"]
    return table[front + [name for name in table if name not in front]]


def method_rows(sums: Sums, sigmas: list[float], repetitions: int) -> dict[str, dict[str, Any]]:
    """Each method's table columns, as arrays (metrics,), from the sums of one band.

    PVF appears twice: at the sigma that looks best, and at the cross-fitted sigma. Its rows also have its gain under
    the other rule for ties, at the same sigma, and its gain over log loss.
    """
    gains = sums.totals["pvf gain"].sum(axis=0)
    best_sigma = best_setting(gains.sum(axis=0))
    at_best = sums.at_sigma(np.tile(best_sigma, (FOLDS, 1)))
    rows = {}
    for label, method, chosen, sigma in [
        ("pvf_best", "pvf", at_best, np.take(sigmas, best_sigma)),
        ("pvf_cross_fitted", "pvf", sums.at_sigma(cross_fit(gains)), np.nan),
        *((rival, rival, at_best, np.nan) for rival in RIVALS),
    ]:
        traditional, hit_rate = (chosen.rate(name).mean(axis=0)[0] for name in ("traditional", method))
        rates = {"traditional": traditional, "hit_rate": hit_rate}
        rows[label] = {"sigma": sigma} | _gain_columns(chosen.gain(method).pooled()[0], rates, repetitions)
        if method == "pvf":
            rows[label] |= chosen.gain("first").pooled()[0].interval_columns("difference_first")
            rows[label] |= chosen.gain("over_log_loss").pooled()[0].named_test_columns("over_log_loss")
    return rows


def _overview(differences: np.ndarray, metrics: list[str]) -> pd.DataFrame:
    """The shares of configurations in which PVF is ahead of, level with and behind traditional selection.

    A configuration is one size, separation and sigma. `differences` is (sizes x separations, sigmas, metrics).
    """
    count = differences.shape[0] * differences.shape[1]
    columns: dict[str, Any] = {"configurations": count}
    for name, sign in {"positive": 1, "zero": 0, "negative": -1}.items():
        # The sigmas of one size and separation share their data, so they are one independent unit.
        columns |= share_columns(name, (np.sign(differences) == sign).mean(axis=1), count)
    return tidy({"metric": metrics}, columns | {"independent_units": len(differences)})


def synthetic_tables(path: Path) -> dict[str, pd.DataFrame]:
    """The four tables of the synthetic study, by name, from its merged file."""
    by_size, metadata = _read_sums(path)
    separations, axes, repetitions = metadata["cells"]["mu"], metadata["axes"], metadata["count"]
    cells, bands, methods, differences = [], [], [], []
    for n, recorded in by_size.items():
        columns = _comparison(recorded, repetitions, pool=False) | {"independent_units": repetitions}
        cells.append(tidy({"n": [n], "mu": separations, **axes}, columns))
        for band, of_band, metrics in bands_of(recorded, separations, axes["metric"]):
            differences.append(of_band.gain("pvf").mean)
            where: dict[str, list[Any]] = {"n": [n], "band": [band]}
            count = len(of_band.totals["count"])
            units = {"independent_units": repetitions * count}
            columns = _comparison(of_band, repetitions, pool=True) | {"separations": count} | units
            bands.append(tidy({**where, "sigma": axes["sigma"], "metric": metrics}, columns))
            for method, columns in method_rows(of_band, axes["sigma"], repetitions).items():
                methods.append(tidy({**where, "method": [method], "metric": metrics}, columns | units))
    return {
        "synthetic": _join_with_holm(cells),
        "synthetic_bands": _join_with_holm(bands),
        "synthetic_methods": pd.concat(methods, ignore_index=True),
        "synthetic_overview": _overview(np.concatenate(differences), metrics),
    }
