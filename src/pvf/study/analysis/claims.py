"""Compare the claims that claims.yaml takes from the paper with this study's estimates of them."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import asdict
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import yaml

from pvf.models.pools.families import POOLS
from pvf.study.analysis.statistics import Estimate, best_setting, share_columns, wilson
from pvf.study.protocols.synthetic.layout import band_of, recorded_as
from pvf.study.sweep.fingerprint import equivalent_code

PAPER = yaml.safe_load(Path(__file__).with_suffix(".yaml").read_text(encoding="utf-8"))
PROTOCOL = PAPER["protocol"]
IntervalEstimate = tuple[float, float, float]  # estimate, low, high
_OUTCOMES = {"pvf_wins": "PVF wins", "traditional_wins": "traditional selection wins", "ties": "the two tie"}


class NotCovered(Exception):
    """The study that was run lacks a size, separation, sigma or metric that a claim is about."""


def verdict(low: float, high: float, claimed: Sequence[float], splits: int | None = None) -> str:
    """Judge a claim by whether our 95% interval lies inside the claimed range, overlaps it, or misses it.

    If the paper's figure is a share of a number of `splits`, it has sampling error too. The claimed range is then
    widened to its Wilson interval before the test for an overlap.
    """
    least, most = claimed
    if least <= low and high <= most:
        return "reproduced"
    if splits:
        least, most = float(wilson(least, splits)[0]), float(wilson(most, splits)[1])
    return "compatible" if low <= most and least <= high else "not reproduced"


def has_known_code(settings: dict[str, Any]) -> bool:
    """Whether results come from code that is known to give the same values as the first release."""
    study = "real" if "dataset" in settings else "synthetic"
    return PROTOCOL["code"][study] in equivalent_code(study, {"code": settings["code"]})


def follows_paper(study: str, settings: dict[str, Any]) -> bool:
    """Whether results have the paper's settings, so that its claims can be tested on them."""
    papers = PROTOCOL[study] | {"sampling": PROTOCOL["pvf"]}
    if study == "real":  # the paper has folds, and no hold-out split
        papers |= {"pool": [asdict(family) for family in POOLS["trees"]], "validation_share": None}
    is_gaussian = settings.get("noise", "gaussian") == "gaussian"
    return is_gaussian and all(settings.get(key) == papers[key] for key in papers)


class _SyntheticMeasures:
    """The quantities that the synthetic claims are about. A claim's `measure` in claims.yaml names one of the methods.

    They use only the paper's sizes, separations and sigmas, even if the study ran more.
    """

    def __init__(self, table: pd.DataFrame | None) -> None:
        self.cells = {} if table is None else {(r.n, r.mu, r.sigma, r.metric): r for r in table.itertuples()}

    def _grid(self, n: int, band: str | None, sigmas: list[float], metric: str) -> Estimate:
        """PVF's gain over traditional selection, in hits per the paper's 5,000 repetitions: (separations, sigmas)."""
        rows = []
        for mu in (mu for mu in PROTOCOL["separations"] if band in (None, band_of(mu))):
            recorded = recorded_as(metric, mu)
            if not all((n, mu, sigma, recorded) in self.cells for sigma in sigmas):
                raise NotCovered
            cells = [self.cells[n, mu, sigma, recorded] for sigma in sigmas]
            rows.append([(cell.difference, cell.se, cell.repetitions - 1) for cell in cells])
        mean, se, df = np.transpose(rows, (2, 0, 1))
        return Estimate(mean * PROTOCOL["repetitions"], se * PROTOCOL["repetitions"], df)

    def independent_units(self, measure: str, band: str | None) -> int:
        """What an interval rests on: for a share, the sizes and separations; otherwise a band's repetitions."""
        if measure == "positive_share":
            return len(PROTOCOL["sizes"]) * len(PROTOCOL["separations"])
        repetitions = next(iter(self.cells.values())).repetitions
        separations = Counter(map(band_of, PROTOCOL["separations"]))
        return repetitions * (separations[band] if band else min(separations.values()))

    def positive_share(self, metric: str) -> IntervalEstimate:
        """The share of all sizes, separations and sigmas at which PVF has more hits than traditional selection."""
        ahead = np.concatenate([self._grid(n, None, PROTOCOL["sigmas"], metric).mean > 0 for n in PROTOCOL["sizes"]])
        estimate, low, high = map(float, share_columns("share", ahead.mean(axis=1), ahead.size).values())
        return estimate, low, high

    def gain(self, metric: str, n: int, band: str, sigma: float) -> IntervalEstimate:
        return _interval(self._grid(n, band, [sigma], metric).pooled()[0])

    def best_gain(self, metric: str, n: int, band: str) -> IntervalEstimate:
        gains = self._grid(n, band, PROTOCOL["sigmas"], metric).pooled()
        return _interval(gains[best_setting(gains.mean)])

    def least_best_gain(self, metric: str, n: int) -> IntervalEstimate:
        """The best gain in the band where that is lowest."""
        return _least(self.best_gain(metric, n, band) for band in ("low", "moderate", "high"))

    def dip(self, metric: str, n: int, band: str, sigmas: list[float]) -> IntervalEstimate:
        """How far the gain at the middle one of three sigmas lies below those at both of the others."""
        before, middle, after = (self.gain(metric, n, band, sigma) for sigma in sigmas)
        return _difference(_least([before, after]), middle)

    def sigma_trend(self, metric: str, n: int, band: str) -> IntervalEstimate:
        """The gain at the largest sigma minus the gain at the smallest."""
        return _difference(*(self.gain(metric, n, band, extreme(PROTOCOL["sigmas"])) for extreme in (max, min)))

    def capacity_trend(self, metric: str, n: int, band: str, against: str) -> IntervalEstimate:
        """The best gain under `metric` minus the best gain under the metric `against`."""
        return _difference(self.best_gain(metric, n, band), self.best_gain(against, n, band))


def _interval(estimate: Estimate) -> IntervalEstimate:
    return float(estimate.mean), float(estimate.interval[0]), float(estimate.interval[1])


def _difference(first: IntervalEstimate, second: IntervalEstimate) -> IntervalEstimate:
    """The difference of two estimates. Their margins of error are added, which is valid whatever their correlation."""
    return first[0] - second[0], first[1] - second[2], first[2] - second[1]


def _least(estimates: Iterable[IntervalEstimate]) -> IntervalEstimate:
    """The lowest of several estimates. Its interval lies above a bound only if all of theirs do."""
    return tuple(np.min(list(estimates), axis=0))


def _synthetic_rows(claim: dict[str, Any], measures: _SyntheticMeasures) -> Iterator[tuple[Any, ...]]:
    low, high = claim["range"]
    claimed = -math.inf if low is None else low, math.inf if high is None else high
    where = claim.get("where", {})
    unit = "share" if claim["measure"] == "positive_share" else "count"
    for metric in claim["metrics"]:
        try:
            estimate = getattr(measures, claim["measure"])(metric, **where)
            ours = (*estimate, measures.independent_units(claim["measure"], where.get("band")))
        except NotCovered:
            ours = None
        yield claim["id"], "synthetic", claim["claim"], metric, unit, claimed, ours


def _real_rows(claim: dict[str, Any], tables: dict[str, pd.DataFrame]) -> Iterator[tuple[Any, ...]]:
    dataset, sigma = claim["dataset"], claim["sigma"]
    rows = tables[dataset].to_dict("records") if dataset in tables else []
    noise = sigma, PROTOCOL["flip_probability"]
    found = {row["metric"]: row for row in rows if (row["sigma"], row["flip_probability"]) == noise}
    for metric, outcome in product(claim["metrics"], [name for name in _OUTCOMES if name in claim]):
        columns = outcome, f"{outcome}_low", f"{outcome}_high", "independent_units"
        ours = [found[metric][column] for column in columns] if metric in found else None
        text = f"The share of {dataset} splits in which {_OUTCOMES[outcome]}, at sigma = {sigma:g}"
        name = claim.get("id", f"{dataset}_{outcome}")
        yield name, dataset, text, metric, "share", np.resize(claim[outcome], 2), ours


def claims_table(synthetic: pd.DataFrame | None, real: dict[str, pd.DataFrame]) -> pd.DataFrame:
    """The table `claims`, with our estimate and a verdict for each claim and metric.

    `synthetic` is the table of that name, and `real` has the table `real_flips` of each built-in data set. Pass only
    results that follow the paper's protocol. A claim without results is "not tested".
    """
    measures, rows = _SyntheticMeasures(synthetic), []
    for claim in PAPER["claims"]:
        of_claim = _real_rows(claim, real) if "dataset" in claim else _synthetic_rows(claim, measures)
        for name, study, *about, claimed, ours in of_claim:
            judged = verdict(ours[1], ours[2], claimed, PROTOCOL["splits"].get(study)) if ours else "not tested"
            *estimate, units = ours or (np.nan, np.nan, np.nan, 0)
            rows.append((name, study, *about, *claimed, *estimate, judged, units))
    about = ["id", "study", "claim", "metric", "unit"]
    numbers = ["paper_low", "paper_high", "estimate", "low", "high"]
    return pd.DataFrame(rows, columns=[*about, *numbers, "verdict", "independent_units"])
