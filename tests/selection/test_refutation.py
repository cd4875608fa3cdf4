"""The score test by which the validation labels overrule the guide."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import expit

import pvf
from optional import optional
from pvf.selection.refutation import ScoreTest

sm = optional("statsmodels.api")


def band(rows):
    return np.abs(rows[:, 4] - 0.2) < 0.15


def smooth(rows):
    return rows[:, 1] > 1


def banded(seed, rows=300):
    """The risk is 0.9 in a narrow band of one feature among 20, which the guide cannot see."""
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(rows, 20))
    y = rng.random(rows) < np.where(band(X), 0.9, expit(X[:, 1] - 2.5))
    return {"X": X[200:], "y": y[200:], "X_train": X[:200], "y_train": y[:200]}


def test_z_is_that_of_a_score_test_in_a_logistic_regression(rng):
    x, flags = rng.normal(size=200), rng.random(200) < 0.2
    positive = rng.random(200) < expit(x - 1 + flags)
    null = sm.GLM(1 * positive, np.ones((200, 1)), sm.families.Binomial(), offset=x).fit()
    outputs = np.array([flags, expit(x + flags)])
    found = ScoreTest(outputs, positive, null.fittedvalues, None, 0).z
    expected = [null.score_test(exog_extra=output[:, None])[0][0] for output in outputs]
    assert found**2 == pytest.approx(expected)


def test_the_limit_allows_for_the_number_of_distinct_models(rng):
    risks, outputs = np.full(2000, 0.5), rng.normal(size=(30, 2000))
    for models, distinct in ((outputs, 30), (outputs[[0] * 30], 1)):
        limit = ScoreTest(models, rng.random(2000) < risks, risks, None, 0).limit
        assert limit == pytest.approx(stats.norm.ppf(0.99 ** (1 / distinct)), abs=0.2)


@pytest.mark.parametrize("visits", [1, 4])
def test_true_risks_are_seldom_refuted_even_if_patients_repeat(rng, visits):
    patients, refuted = np.arange(60).repeat(visits), 0
    for seed in range(150):
        risks, flags = rng.beta(2, 5, 60), rng.random((10, 60)) < 0.2
        positive = rng.random(60) < risks
        test = ScoreTest(flags[:, patients], positive[patients], risks[patients], patients, seed)
        refuted += test.z.max() > test.limit
    assert refuted <= 5  # 1.5 are expected, and about 90 if four copies counted as four patients


def test_only_a_model_that_passes_and_leads_on_the_labels_takes_over():
    positive = np.arange(100) < 20
    outputs = np.array([np.arange(100) % 5 == 0, np.arange(100) < 15, np.arange(100) < 10, np.ones(100, bool)])
    test, guided = ScoreTest(outputs, positive, np.full(100, 0.2), None, 0), np.array([2.0, 1, 1.5, 1])
    assert test.corrected(guided, np.array([1, 4, 3, 9])).tolist() == [2, 5, 4, 1]
    assert test.corrected(guided, np.array([5, 4, 3, 9])).tolist() == guided.tolist()


def test_a_winner_that_passes_yields_only_to_a_model_that_explains_more():
    rows = np.arange(200)
    positive, by_labels = rows < 40, np.array([1.0, 2])
    for rival, takes_over in ((rows < 21, False), ((rows >= 20) & (rows < 40), True)):
        test = ScoreTest(np.array([rows < 20, rival]), positive, np.full(200, 0.2), None, 0)
        assert (test.z > test.limit).all()
        assert test.corrected(np.array([2.0, 1]), by_labels).argmax() == takes_over


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"metric": "f1"},
        {"metric": "auc"},
        {"metric": "lift@0.1", "cost": np.linspace(1, 2, 100)},
        {"sample_weight": np.arange(100) % 10},
        {"groups": np.arange(100) // 2},
    ],
)
def test_a_narrow_band_wins_and_the_result_says_why(options):
    results = [pvf.select({"smooth": smooth, "band": band}, **banded(seed), **options) for seed in range(8)]
    assert sum(result.best == "band" for result in results) >= 7
    overruled = [result for result in results if "overruled the guide, which favoured 'smooth'" in result.judge]
    assert len(overruled) >= 2
    for result in overruled:
        lead = result.table.loc["band", ["score", "unperturbed"]] - result.table.loc["smooth", ["score", "unperturbed"]]
        assert lead["score"] == pytest.approx(lead["unperturbed"])


def test_the_stability_counts_the_test_too():
    results = (pvf.select({"smooth": smooth, "band": band}, **banded(seed)) for seed in range(8))
    overruled = next(result for result in results if "overruled" in result.judge)
    assert overruled.stability > 0.3  # by the guide alone, it seldom leads
    assert "The validation labels overruled the guide" in repr(overruled)
