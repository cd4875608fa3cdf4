"""Internal validation: cross-validation of the whole fitting procedure, with each patient's rows in one fold.

Ridge logistic regression is cross-validated on the same folds as a baseline. If the table has sites, there is also a
leave-one-site-out cross-validation.
"""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.special import expit
from sklearn.linear_model import LogisticRegression

from pvf._utils.logistic import as_installed
from pvf._utils.progress import track
from pvf._utils.randomness import stream
from pvf._utils.splits import stratified_folds
from pvf.cohort.estimate.evaluation import Evaluation, evaluate
from pvf.cohort.estimate.intervals import CROSS_VALIDATED, Bootstrap, Bootstrapped
from pvf.cohort.estimate.measures import OutOfSample, curve_capacities, measure
from pvf.exceptions import InputError
from pvf.models.choice import fit_risk_model
from pvf.models.cuts import Goal, capacity_cut
from pvf.models.follow_up import completed_outcomes
from pvf.models.outcomes import Outcomes
from pvf.models.pools.encoding import Encoding
from pvf.models.pools.families import RIDGE
from pvf.models.settings import FitSettings
from pvf.tables.dataset import Dataset

FOLDS = 10
_LARGE_TABLE_ROWS = 5_000  # from this size on, a single five-fold cross-validation is precise enough
_FEWEST_PER_CLASS = 4  # the fewest patients in each class from which a fold's model can learn


@dataclass(frozen=True)
class FoldFit:
    """The result of fitting a procedure on one fold's training rows, and applying it to the test rows."""

    risks: np.ndarray  # (test rows,)
    cut: float  # the risk threshold
    training_risks: np.ndarray  # (training rows,) the risks from which the threshold was set
    fields: Sequence[str] = ()  # the fields that the fold's model uses


Procedure = Callable[[np.ndarray, np.ndarray], FoldFit]  # takes the training rows and the test rows


@dataclass(frozen=True)
class Folds:
    outcomes: Outcomes
    of_row: np.ndarray  # (repeats, rows) the fold in which each row is a test row
    count: int  # the number of folds in each repeat

    @classmethod
    def stratified(cls, outcomes: Outcomes, repeats: int, seed: int) -> "Folds":
        """Repeated stratified k-fold cross-validation, grouped by patient."""
        count = min(FOLDS if len(outcomes.positive) < _LARGE_TABLE_ROWS else 5, *outcomes.patients_by_class)
        streams = (stream(seed, "cohort folds", repeat) for repeat in range(repeats))
        of_row = [stratified_folds(rng, outcomes.positive, outcomes.patients, count) for rng in streams]
        return cls(outcomes, np.array(of_row), count)

    @classmethod
    def by_site(cls, outcomes: Outcomes, sites: np.ndarray) -> "Folds":
        """Leave-one-site-out cross-validation, also called internal-external cross-validation."""
        names, of_row = np.unique(sites, return_inverse=True)
        return cls(outcomes, of_row[None], len(names))

    @property
    def repeats(self) -> int:
        return len(self.of_row)

    def __len__(self) -> int:
        return self.repeats * self.count

    def __iter__(self) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
        """Yield each fold's repeat, training rows and test rows. No patient is in both, even if seen at two sites."""
        patients = self.outcomes.patients
        for repeat, of_row in enumerate(self.of_row):
            for fold in range(self.count):
                test = np.flatnonzero(of_row == fold)
                yield repeat, np.flatnonzero(~np.isin(patients, patients[test])), test


def default_repeats(rows: int) -> int:
    return 2 if rows < _LARGE_TABLE_ROWS else 1


def cross_validate(
    procedure: Procedure, folds: Folds, capacities: np.ndarray, task: str = "", *, show: bool = False
) -> tuple[OutOfSample, Counter[str]]:
    """Return the out-of-fold predictions, and the number of folds whose model used each field.

    Each fold has its own model, so risks from different folds are not on quite the same scale. Rows are therefore
    ranked by a score: the quantile of the row's risk among the risks of its fold's training rows.
    """
    outcomes, rows = folds.outcomes, folds.of_row.shape[1]
    risks, scores = np.empty(folds.of_row.shape), np.empty(folds.of_row.shape)
    flagged, flagged_at = np.zeros(rows), np.zeros((len(capacities), rows))
    chosen: Counter[str] = Counter()
    for repeat, training, test in track(folds, task, total=len(folds), show=show):
        fit = procedure(training, test)
        risks[repeat, test] = fit.risks
        scores[repeat, test] = _quantiles_among(fit.training_risks, fit.risks)
        flagged[test] += fit.risks >= fit.cut
        training_outcomes = outcomes.sample(training)
        for at, capacity in enumerate(capacities):
            flagged_at[at, test] += fit.risks >= capacity_cut(fit.training_risks, training_outcomes, capacity)
        chosen.update(fit.fields)
    return OutOfSample(risks, scores, flagged / folds.repeats, flagged_at / folds.repeats, capacities), chosen


def _quantiles_among(reference: np.ndarray, values: np.ndarray) -> np.ndarray:
    """For each value, the share of the reference values below it, with ties counting half."""
    ordered = np.sort(reference)
    twice_below = np.searchsorted(ordered, values) + np.searchsorted(ordered, values, "right")
    return twice_below / (2 * len(ordered))


@dataclass(frozen=True, kw_only=True)
class CrossValidation(Evaluation):
    folds: Folds
    chosen: dict[str, float]  # the share of the folds' models that used each field, the commonest first
    ridge_predictions: OutOfSample
    ridge_measures: dict[str, Bootstrapped]  # under the same bootstrap weights, so that differences are paired
    new_site_measures: dict[str, Bootstrapped] | None  # from the leave-one-site-out predictions, pooled over all sites


def estimate(
    dataset: Dataset, outcomes: Outcomes, settings: FitSettings, *, repeats: int, seed: int, progress: bool = True
) -> CrossValidation:
    """Estimate the performance on new patients by repeated stratified k-fold cross-validation.

    Every step of fitting is repeated in every fold: the imputation, the guide, the candidates, the choice among them
    and the risk threshold.
    """
    goal = settings.goal
    folds, capacities = Folds.stratified(outcomes, repeats, seed), curve_capacities(goal)
    bootstrap, fit_pvf = Bootstrap(seed, CROSS_VALIDATED), partial(_fit_pvf, dataset, outcomes, settings)
    at_new_sites = None
    if dataset.sites is not None:
        site_folds = Folds.by_site(outcomes, dataset.sites)
        at_new_sites, _ = cross_validate(fit_pvf, site_folds, np.zeros(0), "Leaving out sites", show=progress)
    predictions, chosen = cross_validate(fit_pvf, folds, capacities, "Cross-validating", show=progress)
    ridge, _ = cross_validate(partial(_fit_ridge, dataset, outcomes, goal), folds, capacities)
    return CrossValidation(
        **vars(evaluate(predictions, dataset, outcomes, goal, bootstrap, for_sites=at_new_sites)),
        folds=folds,
        chosen={name: count / len(folds) for name, count in chosen.most_common()},
        ridge_predictions=ridge,
        ridge_measures=measure(ridge, outcomes, goal, bootstrap),
        new_site_measures=None if at_new_sites is None else measure(at_new_sites, outcomes, goal, bootstrap),
    )


def check_sites(sites: np.ndarray, outcomes: Outcomes) -> None:
    """Refuse a leave-one-site-out cross-validation in which some fold would have too few patients to learn from."""
    for name in np.unique(sites):
        others = ~np.isin(outcomes.patients, outcomes.patients[sites == name])
        positives, negatives = outcomes.part(others).patients_by_class if others.any() else (0, 0)
        if min(positives, negatives) < _FEWEST_PER_CLASS:
            raise InputError(
                f"--site cannot leave out {name!r}: the other sites have {positives} other patients with the outcome "
                f"and {negatives} without, and at least {_FEWEST_PER_CLASS} of each are needed. Merge sites, or leave "
                "--site out."
            )


def _fit_pvf(
    dataset: Dataset, outcomes: Outcomes, settings: FitSettings, training: np.ndarray, test: np.ndarray
) -> FoldFit:
    """Fit the model on a fold's training rows exactly as on the whole table, and predict its test rows."""
    try:
        fit = fit_risk_model(dataset.take(training), outcomes.sample(training), settings)
    except InputError as error:
        raise InputError(f"In a fold of the cross-validation, which --repeats 0 skips: {error}") from error
    model, names = fit.model, list(fit.model.by_name)
    return FoldFit(model.risks(dataset.values[test][:, dataset.positions(names)]), model.cut, fit.reference, names)


def _fit_ridge(dataset: Dataset, outcomes: Outcomes, goal: Goal, training: np.ndarray, test: np.ndarray) -> FoldFit:
    """Ridge logistic regression on all features, as the baseline for a small model, in one fold.

    It allows for censoring and for a stated prevalence as the model does, and its risk threshold is set in the same
    way.
    """
    encoded = Encoding.fit(dataset.fields, dataset.values[training]).transform(dataset.values)
    outcomes = outcomes.sample(training)
    targets = completed_outcomes(outcomes, dataset.values[training], dataset.nominal).astype(float)
    # A censored row's outcome is imputed as a probability p, but scikit-learn takes only labels. So such a row enters
    # twice: as a positive with weight p, and as a negative with weight 1 - p.
    shares = np.column_stack([1 - targets, targets])
    rows, labels = shares.nonzero()
    ridge = LogisticRegression(**as_installed(RIDGE.params)).fit(encoded[training[rows]], labels, shares[rows, labels])
    risks = expit(ridge.decision_function(encoded) + outcomes.prior_correction)
    return FoldFit(risks[test], goal.cut(risks[training], outcomes), risks[training])
