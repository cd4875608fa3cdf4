"""Guided selection on tables in which patients repeat."""

import numpy as np
import pandas as pd
import pytest
from sklearn.neighbors import KNeighborsClassifier

import pvf
from optional import optional
from pvf._utils.labels import ClassLabels
from pvf.metrics.risks import auc
from pvf.selection.all_rows import AllRows

RandomOverSampler = optional("imblearn.over_sampling").RandomOverSampler

FEATURES = pd.DataFrame({"kind": []})


@pytest.fixture
def noise(rng):
    """200 training and 60 validation patients, whose features say nothing of the outcome."""
    X, y = rng.normal(size=(260, 10)).round(2), np.arange(260) % 4 == 0
    return X[:200], y[:200], X[200:], y[200:]


def tripled(X, y):
    return np.tile(X, (3, 1)), np.tile(y, 3)


def near_copies(X, y):
    X, y = tripled(X, y)
    rng = np.random.default_rng(1)
    X[np.arange(len(X)), rng.integers(10, size=len(X))] = rng.normal(size=len(X))
    return X, y


def resampled(X, y):
    rows = np.random.default_rng(1).integers(len(X), size=3 * len(X))
    return np.vstack([X, X[rows]]), np.append(y, y[rows])


@pytest.mark.parametrize("repeat", [tripled, near_copies, resampled])
def test_the_guide_learns_nothing_from_copies(rng, noise, repeat):
    """With a patient's rows in several folds, the held-out risks of the training rows have an AUC above 0.95."""
    X_train, y_train = repeat(*noise[:2])
    rows = AllRows.read(X_train, y_train, noise[2], ClassLabels.boolean(noise[3]), None)
    assert "look like 26" in rows.note_on_repeats
    guide = rows.guide(FEATURES, None, rng, chooses_penalty=False)
    assert auc(rows.positive, guide.risks_from(guide.inputs, np.arange(len(rows.positive)))) < 0.65


def test_oversampled_training_rows_are_refused(noise):
    X_train, y_train = RandomOverSampler(random_state=0).fit_resample(*noise[:2])
    with pytest.raises(pvf.InputError, match=r"50% of y_train is positive, against 25%.*before any resampling"):
        pvf.select([lambda rows: rows[:, 0] > 1], *noise[2:], X_train=X_train, y_train=y_train)


def test_repeated_validation_patients_count_once(noise):
    X_train, y_train, X, y = noise
    models, training = [lambda rows: rows[:, 0] > 1], {"X_train": X_train, "y_train": y_train}
    once = pvf.select(models, X[:16], y[:16], **training)
    found = pvf.select(models, *tripled(X[:16], y[:16]), **training)
    assert "look like 216 patients" in found.judge
    declared = pvf.select(models, *tripled(X[:16], y[:16]), groups=np.tile(np.arange(16), 3), **training)
    assert all("and 2% on the" in result.judge for result in (once, found, declared))  # 4 / (4 + 200)


def test_declared_and_found_patients_are_joined(noise):
    rows = AllRows.read(*tripled(*noise[:2]), noise[2], ClassLabels.boolean(noise[3]), np.arange(60) // 2)
    np.testing.assert_array_equal(rows.training_patients, np.tile(np.arange(200), 3))
    np.testing.assert_array_equal(rows.validation_patients, np.arange(60) // 2)


def test_stated_groups_win_over_the_search(noise):
    X, y = tripled(*noise[2:])
    rows = AllRows.read(*noise[:2], X, ClassLabels.boolean(y), np.arange(180))
    assert rows.validation_patients is None  # each row is a patient


def test_patients_on_both_sides_of_the_split_are_refused(rng, noise):
    X, y = tripled(*noise[:2])
    training, validation = np.split(rng.permutation(600), [450])
    nearest = KNeighborsClassifier(1).fit(X[training], y[training])
    with pytest.raises(pvf.InputError, match=r"of the 150 rows of X are in X_train too.*Split by patient"):
        pvf.select([nearest], X[validation], y[validation], X_train=X[training], y_train=y[training])


def test_equal_rows_of_a_few_categories_are_not_one_patient(rng):
    X = rng.integers(0, 2, (400, 4))
    y = rng.random(400) < 0.05 + 0.9 * X[:, 0] * X[:, 1]
    assert AllRows.read(X[:300], y[:300], X[300:], ClassLabels.boolean(y[300:]), None).patients is None
