import numpy as np
import pytest
from sklearn.metrics import roc_auc_score
from sklearn.tree import DecisionTreeClassifier

import pvf
from pvf import InputError
from pvf.selection.aggregation import Sampling, leaders, quantile_level, ranks


@pytest.mark.parametrize("sets", [1, 2, 7, 100])
@pytest.mark.parametrize(
    ("name", "reference"),
    [
        ("mean", np.mean),
        ("median", np.median),
        ("min", np.min),
        ("q100", np.max),
        ("q2.5", lambda scores, axis: np.quantile(scores, 0.025, axis)),
        (0.25, lambda scores, axis: np.quantile(scores, 0.25, axis)),
    ],
)
def test_aggregates_are_numpys(rng, sets, name, reference):
    scores = rng.random((3, 4, sets))
    assert Sampling(7, sets, quantile_level(name)).aggregate(scores) == pytest.approx(reference(scores, axis=-1))


@pytest.mark.parametrize("name", ["q101", "25", "meen", "-0.1"])
def test_unknown_aggregate(name):
    with pytest.raises(InputError, match="Unknown aggregate"):
        quantile_level(name)


def test_rounding_never_chooses_and_nan_never_leads():
    scores = np.array([np.nan, 0.3, 0.1 + 0.2, 0.3 - 1e-8])
    assert leaders(scores).tolist() == [False, True, True, False]
    assert ranks(scores).tolist() == [4, 1, 1, 3]


def test_one_nan_set_spoils_the_aggregate():
    assert np.isnan(Sampling(sets=5).aggregate(np.array([1, 2, np.nan, 3, 4])))


@pytest.mark.parametrize(
    ("scores", "expected"),
    [
        ([1e-30, 3e-30, 3e-30 * (1 + 1e-15), 0, np.nan], [3, 1, 1, 4, 5]),
        ([-2e-20, -1e-20, -3e-20, -1, -np.inf], [2, 1, 3, 4, 5]),
        ([0.1 + 0.2 - 0.3, 0, -0.2, -0.4, -0.5], [1, 1, 3, 4, 5]),
        ([0.5, 0.5 + 9e-10, 0.4], [1, 1, 3]),
        ([1e6, 1e6 + 1e-8, np.inf, np.inf], [4, 3, 1, 1]),
    ],
)
def test_the_tolerance_shrinks_with_the_scores_and_never_grows(scores, expected):
    assert ranks(np.array(scores)).tolist() == expected
    assert leaders(np.array(scores)).tolist() == [rank == 1 for rank in expected]


def test_select_and_the_search_tell_tiny_scores_apart(ward):
    def tiny(y_true, y_score):
        return 1e-20 * roc_auc_score(y_true, y_score)

    X, y = ward
    models = {"poor": lambda rows: rows["crp"], "good": lambda rows: rows["heart rate"]}
    result = pvf.select(models, X, y, metric=tiny, sets=3)
    assert (result.tied, result.traditional, result.table["rank"].tolist()) == (["good"], ["good"], [1, 2])
    search = pvf.PVFSearchCV(DecisionTreeClassifier(), {"min_samples_leaf": [200, 20]}, metric=tiny, sets=3, cv=2)
    assert search.fit(X, y).best_params_ == {"min_samples_leaf": 20}
