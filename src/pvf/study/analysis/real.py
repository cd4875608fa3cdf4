"""One data set's tables."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pvf.noise.kinds import default_sigma
from pvf.selection.aggregation import TIE
from pvf.study.analysis.frames import tidy
from pvf.study.analysis.statistics import Estimate, best, cross_fit, holm, share
from pvf.study.sweep.chunks import ADDITIONS, REAL_RIVALS, SIGMA_RULES
from pvf.study.sweep.shards import read_metadata, read_rows

_ADDED = [name for names in ADDITIONS.values() for name in names]
_SCORES = ("traditional", "pvf", "traditional_first", "pvf_first", *REAL_RIVALS, *SIGMA_RULES, *_ADDED)


@dataclass(frozen=True)
class SubsetMeans:
    """Means over each subset's folds: arrays (partitions, subsets, flip probabilities, sigmas, metrics)."""

    means: dict[str, np.ndarray]
    metadata: dict[str, Any]

    @classmethod
    def read(cls, path: Path) -> "SubsetMeans":
        table, metadata = read_rows(path), read_metadata(path)
        cells, axes = metadata["cells"], metadata["axes"]
        shape = (len(cells["partition"]), len(cells["subset"]), *map(len, axes.values()), metadata["count"])
        held = [name for name in _SCORES if name in table.column_names and not table[name].null_count]
        splits = {name: table[name].to_numpy().reshape(shape) for name in held}
        lead = splits.pop("pvf_first") - splits.pop("traditional_first")
        splits |= {"pvf_wins": lead > TIE, "traditional_wins": lead < -TIE, "ties": np.abs(lead) <= TIE}
        return cls({name: values.mean(axis=-1) for name, values in splits.items()}, metadata)

    @property
    def name(self) -> str:
        return self.metadata["settings"]["dataset"]


def units(values: np.ndarray) -> np.ndarray:
    """What a t-test pairs: partition means, or subset means if there is one partition. Folds share rows."""
    return values.mean(axis=1) if len(values) > 1 else values[0]


def _win_shares(means: dict[str, np.ndarray], splits: int) -> dict[str, np.ndarray]:
    """The win, loss and tie shares, and wins minus losses, with intervals."""
    columns: dict[str, np.ndarray] = {}
    for name in ("pvf_wins", "traditional_wins", "ties"):
        columns |= share(name, units(means[name]), splits)
    return columns | Estimate.of(units(means["pvf_wins"] - means["traditional_wins"])).bounded("net_wins")


def _by_noise(outcomes: SubsetMeans, splits: int) -> pd.DataFrame:
    means = outcomes.means
    gain = Estimate.of(units(means["pvf"] - means["traditional"]))
    wins, tested = _win_shares(means, splits), gain.tested()
    columns = {
        "splits": splits,
        **{name: wins[name] for name in ("pvf_wins", "traditional_wins", "ties")},
        **{name: means[name].mean(axis=(0, 1)) for name in ("traditional", "pvf")},
        **{name: tested[name] for name in ("difference", "se", "t", "p")},
        "p_holm": np.array([holm(p) for p in gain.p]),
    }
    return tidy({"dataset": [outcomes.name], **outcomes.metadata["axes"]}, columns | tested | wins)


def at_chosen_sigma(means: dict[str, np.ndarray]) -> tuple[np.ndarray, dict[str, np.ndarray], dict[str, np.ndarray]]:
    """The best sigma for each metric, the means at it, and the cross-fitted means.

    `means` are (partitions, subsets, sigmas, metrics), and the sigma axis is dropped. Sigma is judged by
    wins minus losses, as in the paper. A subset's cross-fitted sigma comes from its partition's other
    subsets, which hold none of its training or validation rows.
    """
    net = means["pvf_wins"] - means["traditional_wins"]
    best_sigma = best(net.sum(axis=(0, 1)))
    at_best, crossed = (
        {name: np.take_along_axis(values, chosen[:, :, None], 2)[:, :, 0] for name, values in means.items()}
        for chosen in (best_sigma[None, None], np.array([cross_fit(partition) for partition in net]))
    )
    return best_sigma, at_best, crossed


def _guided(outcomes: SubsetMeans, flip: int) -> list[tuple[str, np.ndarray, dict[str, Any]]]:
    """Guided PVF at the grid's sigma nearest to that of `select`, so that these splits have no say in it."""
    if "pvf_guided" not in outcomes.means:
        return []
    settings, sigmas = outcomes.metadata["settings"], outcomes.metadata["axes"]["sigma"]
    at = nearest(sigmas, default_sigma(settings.get("noise", "gaussian"), settings["subset_size"], guided=True))
    return [("pvf_guided", outcomes.means["pvf_guided"][:, :, flip, at], {"sigma": sigmas[at]})]


def nearest(sigmas: list[float], wanted: float) -> int:
    return int(np.abs(np.subtract(sigmas, wanted)).argmin())


def _by_method(outcomes: SubsetMeans, splits: int, flip_probability: float) -> pd.DataFrame:
    axes = outcomes.metadata["axes"]
    flip = axes["flip_probability"].index(flip_probability)
    best_sigma, at_best, crossed = at_chosen_sigma(
        {name: values[:, :, flip] for name, values in outcomes.means.items()}
    )
    entries = [
        ("traditional", at_best["traditional"], {}),
        ("pvf_best", at_best["pvf"], {"sigma": np.take(axes["sigma"], best_sigma)} | _win_shares(at_best, splits)),
        ("pvf_cross_fitted", crossed["pvf"], _win_shares(crossed, splits)),
        *_guided(outcomes, flip),
        *(
            (name, at_best[name], {})
            for name in ("guide", "pvf_gaussian", *SIGMA_RULES, *REAL_RIVALS)
            if name in at_best
        ),
    ]
    frames = []
    for method, score, extra in entries:
        columns = {"splits": splits, "score": score.mean(axis=(0, 1))}
        columns |= Estimate.of(units(at_best["ceiling"] - score)).bounded("regret")
        columns |= Estimate.of(units(score - at_best["traditional"])).tested()
        frames.append(tidy({"dataset": [outcomes.name], "method": [method], "metric": axes["metric"]}, columns | extra))
    return pd.concat(frames, ignore_index=True)


def dataset_tables(path: Path, flip_probability: float) -> dict[str, pd.DataFrame]:
    outcomes = SubsetMeans.read(path)
    splits = int(np.prod(outcomes.means["pvf"].shape[:2])) * outcomes.metadata["count"]
    flips = _by_noise(outcomes, splits)
    return {
        "real": flips[flips["flip_probability"] == flip_probability].drop(columns="flip_probability"),
        "real_flips": flips,
        "real_methods": _by_method(outcomes, splits, flip_probability),
    }
