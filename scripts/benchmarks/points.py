"""The point score against the default model, on the same splits of the tables of `models`."""

import time
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

from benchmarks.measure import Row
from benchmarks.models import CAPACITY, OTHERS, PANEL, SPLITS, split_of, tables_and_sizes
from pvf.metrics.risks import brier, lift
from pvf.models.choice import fit_risk_model
from pvf.models.cuts import Goal
from pvf.models.outcomes import Outcomes
from pvf.models.settings import FitSettings
from pvf.tables.dataset import Dataset


def one_split(name: str, dataset: Dataset, size: int, split: int) -> list[dict]:
    learning, new = split_of(name, dataset, size, split)
    known, positive, found = dataset.take(learning), dataset.positive[new], []
    for family in (None, "points")[:: -1 if split % 2 else 1]:  # they take turns to go first
        started = time.process_time()
        settings = FitSettings(goal=Goal.of(None, CAPACITY), family=family, random_state=split)
        model = fit_risk_model(known, Outcomes.of(known), settings).model
        seconds = time.process_time() - started
        risks = model.risks(dataset.values[new][:, dataset.positions(model.by_name)])
        measures = {"lift": lift(positive, risks, CAPACITY), "brier": brier(positive, risks) / np.var(positive)}
        about = {"table": name, "size": size, "family": family or "default"}
        found.append(about | measures | {"seconds": seconds, "items": model.rule.size})
    return found


def compared(label: str, names: Sequence[str], splits: int, workers: int = 2) -> Iterator[Row]:
    """Ties count in expectation, and each table's Brier score is relative to predicting its prevalence."""
    found = Parallel(workers)(
        delayed(one_split)(*one, split) for one in tables_and_sizes(names) for split in range(splits)
    )
    for size, rows in pd.DataFrame([row for pair in found for row in pair]).groupby("size"):
        tables = rows.groupby(["family", "table"]).mean()
        score, default, where = tables.loc["points"], tables.loc["default"], f"{label}, {size} rows"
        ratio, error = score.mean() / default.mean(), (score - default).sem() / default.mean()
        for key, target in (("lift", {"at_least": 98}), ("brier", {"at_most": 102})):
            detail = f"{score[key].mean():.3f} / {default[key].mean():.3f}; standard error {error[key]:.1%}"
            yield Row(f"{where}: point score's {key} / the default's", 100 * ratio[key], "%", detail, **target)
        detail = f"{len(score)} tables; {score['items'].mean():.1f} items"
        yield Row(f"{where}: point score's time / the default's", ratio["seconds"], "x", detail, at_most=2)


def points() -> Iterator[Row]:
    yield from compared("Panel", PANEL, SPLITS // 2)
    yield from compared("Others", OTHERS, SPLITS // 2)
