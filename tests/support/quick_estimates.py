"""Helpers for tests of the estimate: small tables, fixed predictions, and a quick procedure that can overfit."""

import numpy as np
from scipy.special import expit

from pvf.cohort.estimate.cross_validation import FoldFit, Folds, cross_validate
from pvf.cohort.estimate.intervals import CROSS_VALIDATED, EXTERNAL, Bootstrap
from pvf.cohort.estimate.measures import OutOfSample, measure
from pvf.models.cuts import Goal, capacity_cut
from pvf.models.fitting.regression import fit_logistic
from pvf.models.follow_up import completed_outcomes
from pvf.models.outcomes import Outcomes
from pvf.tables.dataset import Dataset, Field

GOAL, NO_CAPACITIES, ONCE = Goal.of(None, 0.1), np.zeros(0), Bootstrap(0, EXTERNAL)


def table(positive, X=None, **more):
    """A `Dataset` with these outcomes and numeric features x0, x1 and so on. By default it has no features."""
    X = np.zeros((len(positive), 0)) if X is None else X
    return Dataset(X, positive, tuple(Field(f"x{at}", "numeric") for at in range(X.shape[1])), (0, 1), **more)


def fixed(risks, cut):
    """Predictions with these risks for a single repeat, flagged at the risk threshold `cut`."""
    flags = 1.0 * (risks >= cut)
    return OutOfSample(risks[None], risks[None], flags, np.stack([flags] * 2), np.array([0.05, 0.5]))


def unweighted(rows):
    """`Outcomes` for this many patients, each with one row and a weight of 1."""
    return Outcomes.of(table(np.zeros(rows, bool)))


def trial(X, positive, others):
    """Fit a ridge logistic regression on the three features that covary most with the outcome, and predict `others`."""
    best = np.argsort(-np.abs(X.T @ (positive - positive.mean())))[:3]
    fitted = fit_logistic(X[:, best], positive, np.ones(len(X)), 5)
    own, risks = (expit(fitted[0] + rows[:, best] @ fitted[1:]) for rows in (X, others))
    return FoldFit(risks, capacity_cut(own, unweighted(len(X)), 0.1), own)


def estimated(dataset, rng, horizon=None):
    """Cross-validate `trial` once on a table, and return the measures with their bootstrap distributions."""
    X, outcomes = dataset.values, Outcomes.of(dataset, horizon)

    def procedure(training, test):
        return trial(X[training], completed_outcomes(outcomes.sample(training), X[training]), X[test])

    predictions, _ = cross_validate(procedure, Folds.stratified(outcomes, 1, seed=0), NO_CAPACITIES)
    return measure(predictions, outcomes, GOAL, Bootstrap(int(rng.integers(2**32)), CROSS_VALIDATED))
