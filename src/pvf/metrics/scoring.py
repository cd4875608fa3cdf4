"""The public functions for Intervention Efficiency: as a number, a scikit-learn scorer, a curve, and by subgroup."""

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
    """Compute Intervention Efficiency (IE): the benefit of treating by a model, relative to treating at random.

    Flagged rows are treated first, and what is left of the capacity goes at random to the others.

    Parameters
    ----------
    y_true : array-like of shape (rows,)
        The true labels.
    y_pred : array-like of shape (rows,)
        The predicted labels, or Booleans in which True means flagged.
    capacity : float
        The share of the rows, or of their total cost, that can be treated (the paper's gamma): above 0 and at most 1.
    pos_label : label, optional
        The positive class. It is needed unless the labels are 0/1, -1/1 or Boolean, or `benefit` is given.
    sample_weight : array-like of shape (rows,), optional
        How many patients each row stands for.
    cost : array-like of shape (rows,), optional
        The cost of treating each row. By default all cost the same.
    benefit : dict, optional
        For a graded outcome, the benefit of treating a patient of each class. Rows are then treated in order of the
        benefit of their predicted class. By default the benefit is 1 for the positive class, and 0 for the other.

    Returns
    -------
    float
        1 is no better than chance, and 2 reaches twice as many positives with the same capacity.

    Examples
    --------
    >>> import pvf
    >>> pvf.intervention_efficiency([1, 0, 0, 0], [1, 1, 0, 0], capacity=0.25)
    2.0
    """
    rows = Treatment.read(y_true, y_pred, pos_label=pos_label, sample_weight=sample_weight, cost=cost, benefit=benefit)
    return float(rows.efficiency(np.array([check_capacity(capacity)]))[0])


def efficiency_scorer(capacity: float, *, pos_label: Any = None, benefit: Mapping[Any, float] | None = None) -> Any:
    """Make a scorer of Intervention Efficiency, for the `scoring` argument of scikit-learn's tools.

    Under metadata routing it asks for `cost` and `sample_weight`. Its `set_score_request` can change that.

    Parameters
    ----------
    capacity : float
        The share of the rows, or of their total cost, that can be treated (the paper's gamma): above 0 and at most 1.
    pos_label, benefit : optional
        The positive class, or each class's benefit, as in `intervention_efficiency`.

    Returns
    -------
    callable
        A scorer of ``(estimator, X, y)``, which calls the estimator's `predict`.

    Examples
    --------
    >>> import pvf
    >>> from sklearn.tree import DecisionTreeClassifier
    >>> X, y = [[1], [2], [3], [4]], [0, 0, 0, 1]
    >>> pvf.efficiency_scorer(0.25)(DecisionTreeClassifier().fit(X, y), X, y)
    4.0
    """
    from sklearn import config_context
    from sklearn.metrics import make_scorer

    classes = {"pos_label": pos_label} if benefit is None else {"pos_label": pos_label, "benefit": dict(benefit)}
    scorer = make_scorer(intervention_efficiency, capacity=check_capacity(capacity), **classes)
    with config_context(enable_metadata_routing=True):
        return scorer.set_score_request(cost=True, sample_weight=True)


def _percentile_interval(
    resampled: np.ndarray, observed: np.ndarray, limits: np.ndarray, confidence: float
) -> dict[str, np.ndarray]:
    """Percentile bootstrap interval, from the resampled values (resamples, ...).

    It is clipped to `limits` (2, ...), the least and greatest possible values, and then widened if necessary to include
    the observed value.
    """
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
    """Compute Intervention Efficiency at several capacities, each with an interval.

    The interval comes from a Bayesian bootstrap within each class, so it is conditional on the observed prevalence. It
    allows for false positives and false negatives even if none were observed, and never goes beyond the lowest and
    highest IE that any order of treating these rows could give.

    Parameters
    ----------
    y_true, y_pred : array-like of shape (rows,)
        The true labels, and the predicted labels or flags, as in `intervention_efficiency`.
    capacities : sequence of float, optional
        The shares of the rows, or of their total cost, that can be treated. By default 5%, 10% and so on to 100%.
    pos_label, sample_weight, cost, benefit : optional
        The positive class, each row's weight and cost, and each class's benefit, as in `intervention_efficiency`.
    confidence : float, default=0.95
        The level of the intervals.
    resamples : int, default=2000
        The number of bootstrap resamples.
    random_state : int or None, default=0
        The seed of the resamples.

    Returns
    -------
    DataFrame
        A row for each `capacity`, with its `efficiency` and the interval from `low` to `high`.

    Examples
    --------
    >>> import pvf
    >>> y_true, y_pred = [1, 1, 0, 0, 0] * 20, [1, 0, 0, 0, 0] * 20
    >>> pvf.efficiency_curve(y_true, y_pred, capacities=[0.1, 0.5]).round(1)
       capacity  efficiency  low  high
    0       0.1         2.5  2.2   2.5
    1       0.5         1.4  1.2   1.5
    """
    rows = Treatment.read(y_true, y_pred, pos_label=pos_label, sample_weight=sample_weight, cost=cost, benefit=benefit)
    _check_interval(confidence, resamples)
    grid = np.arange(1, 21) / 20 if capacities is None else np.array([check_capacity(value) for value in capacities])
    observed = rows.efficiency(grid)
    costs, benefits = (
        values[:, 0] for values in resampled_totals(rows, np.random.default_rng(random_state), resamples)
    )
    resampled = np.column_stack([reach(tier_chances(costs, share), benefits) / share for share in grid])
    ends = _percentile_interval(resampled, observed, rows.limits(grid), confidence)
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
    """Compute Intervention Efficiency within each subgroup, when all subgroups share one treatment budget.

    Parameters
    ----------
    y_true, y_pred : array-like of shape (rows,)
        The true labels, and the predicted labels or flags, as in `intervention_efficiency`.
    subgroups : array-like of shape (rows,)
        Each row's subgroup. Ordered categories keep their order in the result, and other values are sorted.
    capacity : float
        The share of the rows, or of their total cost, that can be treated (the paper's gamma): above 0 and at most 1.
    pos_label, sample_weight, cost, benefit : optional
        The positive class, each row's weight and cost, and each class's benefit, as in `intervention_efficiency`.
    confidence, resamples, random_state : optional
        The intervals' level, and the number and seed of their resamples, as in `efficiency_curve`.

    Returns
    -------
    DataFrame
        A row for each subgroup. `rows` and `positives` count its patients, with any weights, and `treated` is how many
        can expect treatment. `reach` is the share of its benefit that is delivered. `efficiency` is reach over
        capacity, with the interval from `low` to `high`. These last four are NaN for a subgroup without positives.

    Examples
    --------
    >>> import pvf
    >>> y_true, y_pred, sex = [1, 0, 1, 0] * 10, [1, 0, 0, 0] * 10, ["f", "f", "m", "m"] * 10
    >>> pvf.efficiency_by_subgroup(y_true, y_pred, sex, capacity=0.25)["reach"].to_dict()
    {'f': 1.0, 'm': 0.0}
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
        **_percentile_interval(
            reach(chances(drawn_costs), drawn_benefits) / share, reached / share, limits, confidence
        ),
    }
    table = pd.DataFrame(columns, pd.Index(names, name="subgroup"))
    if (order := category_order(subgroups)) is not None:
        table = table.iloc[np.argsort(pd.Index(order).get_indexer(table.index))]
    return table.astype({"rows": int, "positives": int}) if sample_weight is None else table
