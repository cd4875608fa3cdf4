"""Intervention Efficiency of predictions: as a number, a scikit-learn scorer, a curve, and by subgroup."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from pvf._utils.frames import category_order
from pvf._utils.labels import check_pairing, coded
from pvf.exceptions import check_number
from pvf.metrics.intervention_efficiency import check_capacity, reach, tier_chances
from pvf.metrics.treatment import Treatment, resampled_totals


def intervention_efficiency(
    y_true: Any,
    y_pred: Any,
    *,
    capacity: float,
    pos_label: Any = None,
    sample_weight: Any = None,
    cost: Any = None,
    benefit: Mapping[Any, float] | None = None,
) -> float:
    """The benefit of treating rows in the order of their predictions, relative to treating rows at random.

    capacity: (gamma) the share of the rows, or of their total cost, that the budget covers.
    pos_label: the positive class, whose benefit is 1. Needed unless the labels are 0/1, -1/1 or Boolean.
    sample_weight: how many patients each row stands for.
    cost: of treating each row; by default 1.
    benefit: in place of `pos_label`, what treating a patient of each class yields. Rows are then
        treated in order of the benefit of their predicted class.

    >>> intervention_efficiency([1, 0, 0, 0], [1, 1, 0, 0], capacity=0.25)
    2.0
    """
    rows = Treatment.read(y_true, y_pred, pos_label=pos_label, sample_weight=sample_weight, cost=cost, benefit=benefit)
    return float(rows.efficiency(np.array([check_capacity(capacity)]))[0])


def efficiency_scorer(capacity: float, *, pos_label: Any = None, benefit: Mapping[Any, float] | None = None) -> Any:
    """Intervention Efficiency for the `scoring` argument of scikit-learn's tools.

    Under metadata routing it asks for `cost` and `sample_weight`; `set_score_request` can change that.
    """
    from sklearn import config_context
    from sklearn.metrics import make_scorer

    classes = {"pos_label": pos_label} if benefit is None else {"pos_label": pos_label, "benefit": dict(benefit)}
    scorer = make_scorer(intervention_efficiency, capacity=check_capacity(capacity), **classes)
    with config_context(enable_metadata_routing=True):
        return scorer.set_score_request(cost=True, sample_weight=True)


def _ends(resampled: np.ndarray, observed: np.ndarray, limits: np.ndarray, confidence: float) -> dict[str, np.ndarray]:
    """The interval, from values (resamples, ...). It holds the observed value, and stays within limits (2, ...)."""
    tail = (1 - confidence) / 2
    low, high = np.quantile(resampled, [tail, 1 - tail], axis=0).clip(*limits)
    return {"low": np.minimum(low, observed), "high": np.maximum(high, observed)}


def _check_interval(confidence: float, resamples: int) -> None:
    check_number("confidence", confidence, 0, 1)
    check_number("resamples", resamples, 1, 1_000_000, whole=True)


def efficiency_curve(
    y_true: Any,
    y_pred: Any,
    *,
    capacities: Sequence[float] | None = None,
    pos_label: Any = None,
    sample_weight: Any = None,
    cost: Any = None,
    benefit: Mapping[Any, float] | None = None,
    confidence: float = 0.95,
    resamples: int = 2000,
    random_state: int | None = 0,
) -> pd.DataFrame:
    """Intervention Efficiency by capacity (5% to 100% unless given), with an interval at the observed prevalence.

    The columns are `capacity`, `efficiency`, `low` and `high`. The interval is a Bayesian bootstrap within
    each class, which allows for kinds of error that these rows happen not to show.
    """
    rows = Treatment.read(y_true, y_pred, pos_label=pos_label, sample_weight=sample_weight, cost=cost, benefit=benefit)
    _check_interval(confidence, resamples)
    grid = np.arange(1, 21) / 20 if capacities is None else np.array([check_capacity(value) for value in capacities])
    observed = rows.efficiency(grid)
    costs, benefits = (
        values[:, 0] for values in resampled_totals(rows, np.random.default_rng(random_state), resamples)
    )
    resampled = np.column_stack([reach(tier_chances(costs, share), benefits) / share for share in grid])
    ends = _ends(resampled, observed, rows.limits(grid), confidence)
    return pd.DataFrame({"capacity": grid, "efficiency": observed, **ends})


def efficiency_by_subgroup(
    y_true: Any,
    y_pred: Any,
    subgroups: Any,
    *,
    capacity: float,
    pos_label: Any = None,
    sample_weight: Any = None,
    cost: Any = None,
    benefit: Mapping[Any, float] | None = None,
    confidence: float = 0.95,
    resamples: int = 2000,
    random_state: int | None = 0,
) -> pd.DataFrame:
    """Whom one shared budget reaches: a row for each subgroup. The other arguments are as in `efficiency_curve`.

    rows, positives: its patients, and those whom treatment benefits (weighted, if there are weights).
    treated: how many of its patients can expect to be treated.
    reach: the share of its benefit that is delivered.
    efficiency, low, high: reach over capacity, and its interval. Without positives these and `reach` are NaN.
    """
    rows = Treatment.read(y_true, y_pred, pos_label=pos_label, sample_weight=sample_weight, cost=cost, benefit=benefit)
    _check_interval(confidence, resamples)
    check_pairing(y_true=y_true, subgroups=subgroups)
    share, (codes, names) = check_capacity(capacity), coded(subgroups, "subgroups", len(rows.benefit))

    def chances(costs: np.ndarray) -> np.ndarray:
        return tier_chances(costs.sum(axis=-2, keepdims=True), share)

    costs, benefits = rows.totals(codes)
    reached = reach(chances(costs), benefits)
    drawn_costs, drawn_benefits = resampled_totals(rows, np.random.default_rng(random_state), resamples, codes)
    members = pd.Series(codes).groupby(codes).indices.values()
    limits = np.hstack([rows.limits(np.array([share]), own) for own in members])
    columns = {
        "rows": np.bincount(codes, rows.weight),
        "positives": np.bincount(codes, rows.weight * (rows.benefit > 0)),
        "treated": np.bincount(codes, rows.weight * chances(costs)[0, rows.tier]),
        "reach": reached,
        "efficiency": reached / share,
        **_ends(reach(chances(drawn_costs), drawn_benefits) / share, reached / share, limits, confidence),
    }
    table = pd.DataFrame(columns, pd.Index(names, name="subgroup"))
    if (order := category_order(subgroups)) is not None:
        table = table.iloc[np.argsort(pd.Index(order).get_indexer(table.index))]
    return table.astype({"rows": int, "positives": int}) if sample_weight is None else table
