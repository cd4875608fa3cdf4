import itertools
import warnings

import numpy as np
import pytest
from sklearn import metrics as sk

from pvf import InputError
from pvf.metrics.flags import class_sizes, confusion
from pvf.metrics.intervention_efficiency import efficiency
from pvf.metrics.names import parse_metric
from pvf.metrics.risks import lift

NAMES = ["ie@0.05", "ie@0.3", "ie@0.9", "ie@1", "f1", "accuracy", "precision", "recall", "balanced_accuracy", "mcc"]


@pytest.mark.parametrize(
    ("tp", "fp", "capacity", "value"), [(10, 10, 0.1, 2.5), (10, 10, 0.5, 1.375), (0, 10, 0.5, 8 / 9)]
)
def test_known_values(tp, fp, capacity, value):
    assert efficiency(tp, fp, 20, 80, capacity) == pytest.approx(value)


@pytest.mark.parametrize(("tp", "fp", "capacity"), [(0, 0, 0.2), (20, 80, 0.2), (7, 3, 1.0), (20, 80, 1.0)])
def test_no_guidance_is_chance(tp, fp, capacity):
    assert efficiency(tp, fp, 20, 80, capacity) == pytest.approx(1)


@pytest.mark.parametrize(("tp", "fp", "treated"), [(10, 10, 10), (10, 10, 50), (0, 10, 50), (18, 40, 30), (3, 0, 90)])
def test_efficiency_is_the_simulated_intervention(rng, tp, fp, treated):
    positive = np.arange(100) < 20
    flagged = np.r_[np.arange(20) < tp, np.arange(80) < fp]
    queue = np.argsort(rng.random((20_000, 100)) - flagged, axis=1)  # flagged patients first, each group shuffled
    found = positive[queue[:, :treated]].sum(axis=1) / (treated * 0.2)
    assert efficiency(tp, fp, 20, 80, treated / 100) == pytest.approx(found.mean(), abs=4 * found.std() / 20_000**0.5)


@pytest.mark.parametrize(
    ("name", "reference"),
    [
        ("f1", sk.f1_score),
        ("accuracy", sk.accuracy_score),
        ("precision", sk.precision_score),
        ("recall", sk.recall_score),
        ("balanced_accuracy", sk.balanced_accuracy_score),
        ("mcc", sk.matthews_corrcoef),
    ],
)
def test_agrees_with_scikit_learn(rng, name, reference):
    positive = np.arange(12) < 4
    flags = np.vstack([rng.random((20, 12)) < 0.4, np.zeros(12, bool), np.ones(12, bool)])
    with warnings.catch_warnings(action="ignore"):
        expected = [reference(positive, row) for row in flags]
    assert parse_metric(name).of(*confusion(flags, positive), *class_sizes(positive)) == pytest.approx(expected)


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("sizes", [(1, 1), (3, 12), (42, 168), (9, 4)])
def test_rises_with_hits_and_falls_with_false_alarms(name, sizes):
    values = parse_metric(name).of(*np.indices((sizes[0] + 1, sizes[1] + 1)), *sizes)
    assert np.diff(values, axis=0).min() > -1e-12
    assert np.diff(values, axis=1).max() < 1e-12


def test_lift_averages_over_the_orders_of_tied_rows():
    positive, scores = np.array([1, 0, 1, 0, 0, 1], bool), np.array([0.9, 0.5, 0.5, 0.5, 0.2, 0.2])
    for treated in range(1, 7):
        orders = (sorted(order, key=lambda row: -scores[row]) for order in itertools.permutations(range(6)))
        expected = np.mean([positive[order[:treated]].sum() for order in orders]) / (treated * 0.5)
        assert lift(positive, scores, treated / 6) == pytest.approx(expected)


@pytest.mark.parametrize("capacity", [0.07, 0.33, 0.8, 1])
def test_lift_of_flags_is_efficiency(rng, capacity):
    positive, flags = rng.random((2, 50)) < 0.3
    expected = efficiency(*confusion(flags, positive), *class_sizes(positive), capacity)
    assert lift(positive, flags.astype(float), capacity) == pytest.approx(expected)


def test_one_spelling():
    assert {parse_metric(text).name for text in ("ie@0.1", " IE@1e-1", "ie@.10")} == {"ie@0.1"}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("acuracy", "Did you mean 'accuracy'"),
        ("ie", "ie@0.1"),
        ("ie@0", "above 0"),
        ("ie@10", "at most 1"),
        ("ie@nan", "capacity"),
    ],
)
def test_bad_names(text, message):
    with pytest.raises(InputError, match=message):
        parse_metric(text)
