"""What to expect of a `PVFClassifier` on new patients, beside ridge logistic regression on the same folds."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from sklearn.linear_model import LogisticRegression

from pvf._utils.randomness import stream
from pvf._utils.splits import patients_of
from pvf.cohort.estimate.folds import FoldFit, Folds, OutOfSample, cross_validate
from pvf.cohort.estimate.intervals import Bootstrapped, bootstrap
from pvf.cohort.estimate.measures import Performance, subgroup_reach
from pvf.exceptions import InputError
from pvf.models.classifier import PVFClassifier
from pvf.models.cuts import Goal
from pvf.models.pools.encoding import Encoding
from pvf.tables.dataset import Dataset

RIDGE_C = 0.2  # on standardised features
_CAPACITIES = (0.05, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5, 0.75, 1.0)


@dataclass(frozen=True, kw_only=True)
class Estimate:
    folds: Folds
    capacities: np.ndarray
    predictions: OutOfSample
    measures: dict[str, Bootstrapped]
    ridge_predictions: OutOfSample
    ridge_measures: dict[str, Bootstrapped]  # under the same weights, so that differences are paired
    subgroups: pd.DataFrame | None


def estimate(
    classifier: PVFClassifier, dataset: Dataset, *, repeats: int, seed: int, progress: bool = True
) -> Estimate:
    """Every step is repeated in every fold: the gaps' values, the guide, the candidates, the choice and the cut."""
    goal = Goal.of(classifier.metric, classifier.capacity)
    folds = Folds.of(dataset.positive, dataset.groups, repeats, seed)
    capacities = np.union1d(_CAPACITIES, goal.capacity)
    predictions = cross_validate(partial(_by_pvf, classifier, dataset), folds, capacities, progress=progress)
    ridge = cross_validate(partial(by_ridge, goal, dataset), folds, capacities)
    ours, theirs = (
        bootstrap(
            Performance(found, dataset.positive, goal, capacities), folds.patients, stream(seed, "cohort weights")
        )
        for found in (predictions, ridge)
    )
    return Estimate(
        folds=folds,
        capacities=capacities,
        predictions=predictions,
        measures=ours,
        ridge_predictions=ridge,
        ridge_measures=theirs,
        subgroups=None if dataset.subgroups is None else by_subgroup(dataset, predictions.flagged, goal.capacity, seed),
    )


def _by_pvf(classifier: PVFClassifier, dataset: Dataset, learning: np.ndarray, others: np.ndarray) -> FoldFit:
    try:
        choice = classifier.fit_dataset(dataset.take(learning))
    except InputError as error:
        raise InputError(f"In a fold of the cross-validation, which --repeats 0 skips: {error}") from error
    model, names = choice.model, [field.name for field in choice.model.fields]
    return FoldFit(model.risks(dataset.values[others][:, dataset.positions(names)]), model.cut, choice.reference, names)


def by_ridge(goal: Goal, dataset: Dataset, learning: np.ndarray, others: np.ndarray) -> FoldFit:
    """On all features, and cut in the same way."""
    encoded = Encoding.fit(dataset.fields, dataset.values[learning]).transform(dataset.values)
    ridge = LogisticRegression(C=RIDGE_C, max_iter=1000).fit(encoded[learning], dataset.positive[learning])
    risks = ridge.predict_proba(encoded)[:, 1]
    patients = len(learning if dataset.groups is None else np.unique(dataset.groups[learning]))
    return FoldFit(risks[others], goal.cut(risks[learning], patients), risks[learning])


def by_subgroup(dataset: Dataset, flagged: np.ndarray, capacity: float, seed: int) -> pd.DataFrame:
    """The columns of `efficiency_by_subgroup`, with intervals that allow for the folds.

    `reached_less` says that a subgroup's reach is below that of all the others, allowing for the number of subgroups.
    """
    assert dataset.subgroups is not None
    names, positive = np.unique(dataset.subgroups), dataset.positive
    members = dataset.subgroups == names[:, None]
    measures = partial(subgroup_reach, flagged=flagged, positive=positive, members=members, capacity=capacity)
    found = bootstrap(measures, patients_of(dataset.groups, len(positive)), stream(seed, "cohort weights"))
    reach, positives = found["reach"], (members & positive).sum(axis=1)
    low, high = reach.bounds()
    comparisons = np.count_nonzero(positives)
    _, most_ahead = (reach - found["others"]).bounds(1 - 0.1 / comparisons)  # one-sided, at 5% over all subgroups
    columns = {
        "rows": members.sum(axis=1),
        "positives": positives,
        "treated": found["treated"].estimate * members.sum(axis=1),
        "reach": reach.estimate,
        "efficiency": reach.estimate / capacity,
        "low": low / capacity,
        "high": high / capacity,
        "others_reach": found["others"].estimate,
        "reached_less": most_ahead < 0,
    }
    return pd.DataFrame(columns, pd.Index(names, name="subgroup"))
