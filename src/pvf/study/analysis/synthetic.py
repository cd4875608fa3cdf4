"""The synthetic study's tables. The merged file is read a block at a time, and only sums are kept."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pvf.study.analysis.frames import tidy
from pvf.study.analysis.statistics import Estimate, best, cross_fit, holm, share
from pvf.study.protocols.synthetic.layout import F1_OR_ACCURACY, band_of, recorded_as
from pvf.study.sweep import chunks
from pvf.study.sweep.chunks import SYNTHETIC_METHODS
from pvf.study.sweep.shards import opened

FOLDS = 5  # for cross-fitting: a repetition's fold is its number modulo this
RIVALS = (*chunks.RIVALS, "random")


@dataclass(frozen=True)
class Sums:
    """Totals of each quantity over the repetitions of a fold: arrays (separations, folds, sigmas, metrics)."""

    totals: dict[str, np.ndarray]

    def rate(self, name: str) -> np.ndarray:
        """(separations, sigmas, metrics)."""
        return self.totals[name].sum(axis=1) / self.totals["count"].sum(axis=1)

    def gain(self, method: str) -> Estimate:
        """The paired difference from traditional selection: (separations, sigmas, metrics)."""
        return Estimate.from_sums(
            *(self.totals[name].sum(axis=1) for name in ("count", f"{method} gain", f"{method} square"))
        )

    def at_sigma(self, chosen: np.ndarray) -> "Sums":
        """With one sigma left: the one that `chosen` (folds, metrics) gives each fold."""
        return Sums({name: np.take_along_axis(total, chosen[None, :, None], 2) for name, total in self.totals.items()})


def _quantities(block: dict[str, np.ndarray], candidates: int) -> Iterator[tuple[str, np.ndarray]]:
    """Each repetition's value of everything that is summed. The true pair is candidate 0."""
    first = {method: block[f"{method}_choice"] == 0 for method in SYNTHETIC_METHODS}
    hits = {method: first[method] / block[f"{method}_tied"] for method in SYNTHETIC_METHODS}
    hits["random"] = np.full(hits["pvf"].shape, 1 / candidates)
    yield from {"count": np.ones(hits["pvf"].shape), "tied": block["traditional_tied"] > 1, **hits}.items()
    yield from {"traditional_first": first["traditional"], "pvf_first": first["pvf"]}.items()
    gains = {method: hits[method] - hits["traditional"] for method in ("pvf", *RIVALS)}
    for method, gain in (gains | {"first": first["pvf"] - first["traditional"].astype(float)}).items():
        yield f"{method} gain", gain
        yield f"{method} square", gain * gain


def read_sums(path: Path) -> tuple[dict[int, Sums], dict[str, Any]]:
    """The sums for each size, and the file's metadata."""
    with opened(path) as (file, metadata):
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
            starts = (np.arange(FOLDS) - block["repetition"].flat[0]) % FOLDS
            for name, values in _quantities(block, features * (features - 1) // 2):
                of_size[name][row] += [values[..., start::FOLDS].sum(axis=-1) for start in starts]
    return {n: Sums(dict(by_name)) for n, by_name in totals.items()}, metadata


def _with_papers_metric(sums: Sums, separations: list[float], metrics: list[str]) -> tuple[Sums, list[str]]:
    """Add the paper's composite of F1 and accuracy as a last metric, if both were recorded."""
    if not {"f1", "accuracy"} <= set(metrics):
        return sums, metrics
    column = np.reshape([metrics.index(recorded_as(F1_OR_ACCURACY, mu)) for mu in separations], (-1, 1, 1, 1))
    totals = {
        name: np.concatenate([total, np.take_along_axis(total, column, 3)], 3) for name, total in sums.totals.items()
    }
    return Sums(totals), [*metrics, F1_OR_ACCURACY]


def _comparison(sums: Sums, repetitions: int, *, pool: bool) -> dict[str, Any]:
    """PVF against traditional selection: in each separation, or pooled over them."""
    gain, first = (sums.gain(name).pooled() if pool else sums.gain(name) for name in ("pvf", "first"))
    names = ("traditional", "pvf", "log_loss", "tied", "traditional_first", "pvf_first", "brier", "auc", "bootstrap")
    rates = {name: sums.rate(name).mean(axis=0) if pool else sums.rate(name) for name in names}
    return {
        "repetitions": repetitions,
        **rates,
        **gain.tested(),
        "d_h": gain.mean * repetitions,
        **first.bounded("difference_first"),
    }


def _ordered(frames: list[pd.DataFrame]) -> pd.DataFrame:
    table = pd.concat(frames, ignore_index=True)
    table["p_holm"] = holm(table["p"].to_numpy())
    front = [*table.columns[:5], "traditional", "pvf", "log_loss", "difference", "se", "t", "p", "p_holm", "d_h"]
    front += ["tied", "traditional_first", "pvf_first"]
    return table[front + [name for name in table if name not in front]]


def method_rows(sums: Sums, sigmas: list[float], repetitions: int) -> dict[str, dict[str, Any]]:
    """Each method's columns (metrics,) in one band. PVF comes twice: at its best sigma, and cross-fitted."""
    gains = sums.totals["pvf gain"].sum(axis=0)
    best_sigma = best(gains.sum(axis=0))
    at_best = sums.at_sigma(np.tile(best_sigma, (FOLDS, 1)))
    rows = {}
    for label, method, own, sigma in [
        ("pvf_best", "pvf", at_best, np.take(sigmas, best_sigma)),
        ("pvf_cross_fitted", "pvf", sums.at_sigma(cross_fit(gains)), np.nan),
        *((rival, rival, at_best, np.nan) for rival in RIVALS),
    ]:
        gain = own.gain(method).pooled()[0]
        rates = {"traditional": own.rate("traditional").mean(axis=0)[0], "hit_rate": own.rate(method).mean(axis=0)[0]}
        rows[label] = {
            "sigma": sigma,
            "repetitions": repetitions,
            **rates,
            **gain.tested(),
            "d_h": gain.mean * repetitions,
        }
    return rows


def overview(differences: np.ndarray, metrics: list[str]) -> pd.DataFrame:
    """The shares of configurations by the sign of their difference, from (sizes x separations, sigmas, metrics)."""
    count = differences.shape[0] * differences.shape[1]
    columns: dict[str, Any] = {"configurations": count}
    for name, sign in {"positive": 1, "zero": 0, "negative": -1}.items():
        # The sigmas of one size and separation share their data, so they count as one unit.
        columns |= share(name, (np.sign(differences) == sign).mean(axis=1), count)
    return tidy({"metric": metrics}, columns)


def synthetic_tables(path: Path) -> dict[str, pd.DataFrame]:
    by_size, metadata = read_sums(path)
    separations, axes, repetitions = metadata["cells"]["mu"], metadata["axes"], metadata["count"]
    cells, bands, methods, differences = [], [], [], []
    for n, recorded in by_size.items():
        cells.append(tidy({"n": [n], "mu": separations, **axes}, _comparison(recorded, repetitions, pool=False)))
        sums, metrics = _with_papers_metric(recorded, separations, axes["metric"])
        differences.append(sums.gain("pvf").mean)
        for band in dict.fromkeys(map(band_of, separations)):
            inside = [band_of(mu) == band for mu in separations]
            own = Sums({name: total[inside] for name, total in sums.totals.items()})
            where: dict[str, list[Any]] = {"n": [n], "band": [band]}
            columns = _comparison(own, repetitions, pool=True) | {"separations": sum(inside)}
            bands.append(tidy({**where, "sigma": axes["sigma"], "metric": metrics}, columns))
            for method, columns in method_rows(own, axes["sigma"], repetitions).items():
                methods.append(tidy({**where, "method": [method], "metric": metrics}, columns))
    return {
        "synthetic": _ordered(cells),
        "synthetic_bands": _ordered(bands),
        "synthetic_methods": pd.concat(methods, ignore_index=True),
        "synthetic_overview": overview(np.concatenate(differences), metrics),
    }
