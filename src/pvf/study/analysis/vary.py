"""Make the table of `vary`: PVF's gain at each value of a setting, and its paired change from the configured value's.

The rows come straight from the shards, since a varied value has no merged file.
"""

from collections import defaultdict
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pvf.study.analysis.frames import tidy
from pvf.study.analysis.gather import gather_rows
from pvf.study.analysis.real import paired_units
from pvf.study.analysis.statistics import Estimate
from pvf.study.analysis.synthetic import Sums, bands_of, hits_of
from pvf.study.protocols.synthetic.settings import BLOCK
from pvf.study.sweep.chunks import Chunk
from pvf.study.sweep.parts import Cover, Part

Covered = list[tuple[Chunk, Cover]]  # a part's cells, with the shards that supply them
KEYS = ("setting", "value", "dataset", "n", "band", "sigma", "metric")
_METHODS = ("traditional", "pvf")


def synthetic_rows(results: Path, part: Part, varied: Covered, configured: Covered) -> pd.DataFrame:
    """The rows for each size, band of separations, sigma and metric. Both studies have the grid of `part`."""
    separations, axes = part.cell_axes["mu"], part.axes
    shape = len(separations), 1, len(axes["sigma"]), len(axes["metric"])
    totals: dict[int, dict[str, np.ndarray]] = defaultdict(lambda: defaultdict(lambda: np.zeros(shape)))
    for cell, base in zip(varied, configured, strict=True):
        n, row = cell[0].cell["n"], separations.index(cell[0].cell["mu"])
        for start in range(0, part.count, BLOCK):
            hits, base_hits = (_hits(results, *each, start) for each in (cell, base))
            gain = hits["pvf"] - hits["traditional"]
            change = gain - (base_hits["pvf"] - base_hits["traditional"])
            quantities = {"count": np.ones(gain.shape), **hits, "pvf gain": gain, "pvf square": gain**2}
            for name, values in (quantities | {"change gain": change, "change square": change**2}).items():
                totals[n][name][row, 0] += values.sum(axis=-1)
    frames = []
    for n, by_name in totals.items():
        for band, sums, metrics in bands_of(Sums(dict(by_name)), separations, axes["metric"]):
            rates = {method: sums.rate(method).mean(axis=0) for method in _METHODS}
            columns = _columns(rates, sums.gain("pvf").pooled(), sums.gain("change").pooled())
            place: dict[str, list[Any]] = {"dataset": ["synthetic"], "n": [n], "band": [band]}
            frames.append(
                tidy(
                    place | {"sigma": axes["sigma"], "metric": metrics},
                    columns | {"independent_units": part.count * len(sums.totals["count"])},
                )
            )
    return pd.concat(frames)


def _hits(results: Path, cell: Chunk, cover: Cover, start: int) -> dict[str, np.ndarray]:
    """Each method's hits (sigmas, metrics, repetitions) in one block of a cell."""
    block = replace(cell, start=start, stop=min(start + BLOCK, cell.stop))
    rows, shape = gather_rows(results, block, cover), tuple(map(len, block.keys.values()))
    names = [f"{method}_{column}" for method in _METHODS for column in ("choice", "tied")]
    columns = {name: rows[name].to_numpy().reshape(shape) for name in names}
    return {method: hits_of(columns, method) for method in _METHODS}


def external_scores(results: Path, part: Part, covered: Covered, flip_probability: float) -> dict[str, np.ndarray]:
    """Each method's mean scores (scenarios, partitions, subsets, sigmas, metrics) at one flip probability."""
    by_cell: dict[str, list[np.ndarray]] = defaultdict(list)
    flips, sigmas, metrics = (part.axes[axis] for axis in ("flip_probability", "sigma", "metric"))
    for cell, cover in covered:
        rows = gather_rows(results, cell, cover)
        for method in _METHODS:
            by_fold = rows[method].to_numpy().reshape(-1, len(flips), len(sigmas), len(metrics), part.count)
            by_cell[method].append(by_fold[:, flips.index(flip_probability)].mean(axis=-1))
    shape = len(part.scenario_names), len(part.cell_axes["partition"]), len(part.subsets), len(sigmas), len(metrics)
    return {method: np.reshape(means, shape) for method, means in by_cell.items()}


def real_rows(part: Part, varied: dict[str, np.ndarray], configured: dict[str, np.ndarray]) -> pd.DataFrame:
    """The rows for each of a data set's scenarios, sigmas and metrics, from two results of `external_scores`."""
    gains, base_gains = (scores["pvf"] - scores["traditional"] for scores in (varied, configured))
    frames = []
    for at, name in enumerate(part.scenario_names.values()):
        means = {method: varied[method][at].mean(axis=(0, 1)) for method in _METHODS}
        gain, change = paired_units(gains[at]), paired_units(gains[at] - base_gains[at])
        columns = _columns(means, Estimate.of(gain), Estimate.of(change)) | {"independent_units": len(gain)}
        frames.append(tidy({"dataset": [name], "sigma": part.axes["sigma"], "metric": part.axes["metric"]}, columns))
    return pd.concat(frames)


def _columns(means: dict[str, np.ndarray], gain: Estimate, change: Estimate) -> dict[str, Any]:
    columns = {**means, "difference": gain.mean, "se": gain.se}
    columns["low"], columns["high"] = gain.interval
    columns |= {"change": change.mean, "change_se": change.se}
    columns["change_low"], columns["change_high"] = change.interval
    return columns | {"change_p": change.p}


def joined(frames: list[pd.DataFrame]) -> pd.DataFrame:
    """One table with all the key columns first. Only the synthetic study's rows have `n` and `band`."""
    table = pd.concat(frames, ignore_index=True)
    return table.reindex(columns=[*KEYS, *(name for name in table if name not in KEYS)]).astype({"n": "Int64"})
