"""Which noise to use on a table never seen: each table is scored with the setting that suits the other tables."""

from collections import defaultdict
from pathlib import Path

import numpy as np
import pandas as pd

from pvf.aggregation import TIE
from pvf.analysis.frames import tidy
from pvf.analysis.real import Outcomes, units
from pvf.analysis.statistics import Estimate, best
from pvf.sweep.chunks import RIVALS, SIGMA_RULES

MEAN = "mean"  # as a metric, and as a table: the average over all of them


def _regret_cuts(entries: list[Outcomes], method: str) -> np.ndarray:
    """The share of traditional selection's regret that a method removes, averaged over one table's pools.

    The axes are (units, flip probabilities, sigmas, metrics and then their mean).
    """
    cuts = []
    for entry in entries:
        regret = (entry.means["ceiling"] - entry.means["traditional"]).mean(axis=(0, 1))
        cuts.append(units(entry.means[method] - entry.means["traditional"]) / np.where(regret > TIE, regret, np.inf))
    cut = np.mean(cuts, axis=0)
    return np.concatenate([cut, cut.mean(axis=-1, keepdims=True)], axis=-1)


def _setting(cuts: list[np.ndarray]) -> int:
    """From each table's cuts (units, settings, metrics): the best on average, among the settings that harm fewest.

    A setting harms a table if it is significantly worse there than traditional selection, under any metric.
    """
    estimates = [Estimate.of(cut) for cut in cuts]
    harmed = sum((estimate.interval[1] < 0).any(axis=-1).astype(int) for estimate in estimates)
    gains = np.mean([estimate.mean[:, -1] for estimate in estimates], axis=0)
    return int(best(np.where(harmed == np.min(harmed), gains, -np.inf)))


def defaults_table(paths: list[Path]) -> pd.DataFrame:
    """A row for each table, method and metric. Data sets that differ only in their pool count as one table.

    A table's row uses the setting that is chosen on the other tables. The row
    `mean` averages those rows, and names the setting that is best on all tables: the one to use on a new one.
    With a single table there is nothing to choose from, and the result has no rows.
    """
    grouped: dict[tuple[str, int], list[Outcomes]] = defaultdict(list)
    for entry in sorted(map(Outcomes.read, paths), key=lambda entry: entry.name):
        grouped[entry.metadata["settings"]["data"], entry.means["pvf"].shape[1]].append(entry)
    tables = {entries[0].name: entries for entries in grouped.values()}
    first = next(iter(tables.values()))[0]
    axes = first.metadata["axes"]
    frames = []
    for method in (name for name in ("pvf", *SIGMA_RULES, *RIVALS) if name in first.means):
        cuts = [_regret_cuts(entries, method) for entries in tables.values()]
        cuts = [cut.reshape(len(cut), -1, cut.shape[-1]) for cut in cuts]  # a setting is a flip probability and a sigma
        chosen = [*(_setting(cuts[:at] + cuts[at + 1 :] or cuts) for at in range(len(cuts))), _setting(cuts)]
        held_out = [Estimate.of(cut[:, setting]) for cut, setting in zip(cuts, chosen, strict=False)]
        overall = Estimate.of(np.array([estimate.mean for estimate in held_out]))
        for name, estimate, setting in zip([*tables, MEAN], [*held_out, overall], chosen, strict=True):
            flip, sigma = divmod(setting, len(axes["sigma"]))
            columns = {
                "sigma": axes["sigma"][sigma] if method == "pvf" else np.nan,
                "flip_probability": axes["flip_probability"][flip] if method.startswith("pvf") else np.nan,
                **estimate.bounded("regret_cut"),
                "p": estimate.p,
            }
            frames.append(tidy({"held_out": [name], "method": [method], "metric": [*axes["metric"], MEAN]}, columns))
    table = pd.concat(frames, ignore_index=True)
    return table if len(tables) > 1 else table.head(0)
