"""Metrics as users give them, each against scikit-learn's answer."""

from functools import partial

import numpy as np
import pytest
from sklearn import metrics
from sklearn.linear_model import LogisticRegression
from sklearn.svm import LinearSVC
from sklearn.tree import DecisionTreeClassifier

import pvf


def plain(model, X, y, **options):
    return pvf.select([model], X, y, sets=2, **options).table["unperturbed"][0]


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("pos_label", [0, 1, "no"])
def test_metrics_have_scikit_learns_values(ward, rng, pos_label, weighted):
    X, y = ward
    y = np.where(y, "yes", "no") if pos_label == "no" else y
    model, weights = (
        DecisionTreeClassifier(max_depth=3).fit(X, y),
        {"sample_weight": rng.random(300) if weighted else None},
    )
    positive, flags = y == pos_label, model.predict(X) == pos_label
    risks = model.predict_proba(X)[:, list(model.classes_).index(pos_label)]
    treated = (risks >= 0.2) * np.where(positive, 1, -0.25)
    expected = {
        metrics.roc_auc_score(positive, risks, **weights): [
            "auc",
            "roc_auc",
            metrics.roc_auc_score,
            metrics.get_scorer("roc_auc"),
        ],
        metrics.average_precision_score(positive, risks, **weights): [
            "average_precision",
            metrics.average_precision_score,
        ],
        -metrics.brier_score_loss(positive, risks, **weights): ["brier", "neg_brier_score", metrics.brier_score_loss],
        -metrics.log_loss(positive, risks, **weights): [metrics.log_loss, "neg_log_loss"],
        metrics.recall_score(positive, flags, **weights): [
            "recall",
            metrics.recall_score,
            metrics.make_scorer(metrics.recall_score),
        ],
        metrics.fbeta_score(positive, flags, beta=2, **weights): [partial(metrics.fbeta_score, beta=2)],
        metrics.f1_score(positive, flags, average="macro", **weights): ["f1_macro"],
        metrics.matthews_corrcoef(positive, flags, **weights): ["mcc"],
        -metrics.zero_one_loss(positive, flags, **weights): [metrics.zero_one_loss],
        np.average(treated, weights=weights["sample_weight"]): ["net_benefit@0.2"],
        pvf.intervention_efficiency(positive, flags, capacity=0.4, **weights): ["ie@0.4", pvf.efficiency_scorer(0.4)],
    }
    for value, spellings in expected.items():
        for metric in spellings:
            assert plain(model, X, y, metric=metric, pos_label=pos_label, replicas=1, **weights) == pytest.approx(
                value
            ), metric


def test_a_metrics_own_pos_label_stands(ward):
    model = LogisticRegression().fit(*ward)
    specificity = partial(metrics.recall_score, pos_label=0)
    assert plain(model, *ward, metric=specificity, pos_label=1) == specificity(ward[1], model.predict(ward[0]))
    with pytest.raises(pvf.InputError, match="has pos_label=0, but the positive class is 1"):
        plain(model, *ward, metric=pvf.efficiency_scorer(0.1, pos_label=0), pos_label=1)


def test_margins_are_not_taken_for_probabilities(ward):
    X, y = ward
    model = LinearSVC().fit(X, y)
    assert plain(model, X, y, metric="auc") == pytest.approx(metrics.roc_auc_score(y, model.decision_function(X)))
    assert plain(model, X, y, metric="net_benefit@0.5") == pytest.approx((model.predict(X) * (2 * y - 1)).mean())
    for options in ({"metric": "brier"}, {"threshold": 0.2}):
        with pytest.raises(pvf.InputError, match=r"needs probabilities|gives margins"):
            plain(model, X, y, **options)


@pytest.mark.parametrize(
    "options", [{"aggregate": "q25"}, {"aggregate": "mean"}, {"aggregate": "min"}, {"guided": True}]
)
def test_an_infinite_score_wins_and_a_nan_warns(options):
    X, y = np.arange(40.0)[:, None] // 20, np.arange(40) // 20

    def odds_of_being_right(y_true, y_pred):
        return np.nan if y_pred.all() else np.inf if (y_true == y_pred).all() else 1.0

    if "guided" in options:
        options = {"X_train": np.vstack([X, [[0]]]), "y_train": [*y, 1], "guide": DecisionTreeClassifier()}
    models = {"wrong": lambda X: X[:, 0] < 0.5, "perfect": lambda X: X[:, 0] > 0.5, "all": lambda X: X[:, 0] < 2}
    with pytest.warns(match="NaN for 'all'"):
        result = pvf.select(models, X, y, metric=odds_of_being_right, flip_probability=1e-9, **options)
    assert (result.tied, result.table["score"].iloc[0], result.stability) == (["perfect"], np.inf, 1)


@pytest.mark.parametrize("pos_label", [0, 1])
@pytest.mark.parametrize(
    ("model", "methods"),
    [
        (LogisticRegression(), ["predict"]),
        (LogisticRegression(), ("predict", "predict_proba")),
        (LogisticRegression(), ["predict_proba"]),
        (LogisticRegression(), "decision_function"),
        (LogisticRegression(), ["decision_function", "predict_proba"]),
        (LogisticRegression(), ["predict_proba", "decision_function"]),
        (LinearSVC(), ["predict_proba", "decision_function"]),
        (LinearSVC(), ["predict_proba", "predict"]),
        (DecisionTreeClassifier(max_depth=2), ["decision_function", "predict_proba"]),
        (DecisionTreeClassifier(max_depth=2), ["decision_function", "predict"]),
    ],
)
def test_a_scorer_gets_what_its_response_method_names(ward, model, methods, pos_label):
    def agreement(y_true, outputs, pos_label):
        outputs = outputs == pos_label if np.isin(outputs, [0, 1]).all() else outputs
        return np.mean(outputs[np.asarray(y_true) == pos_label])

    scorer = metrics.make_scorer(agreement, response_method=methods, pos_label=pos_label)
    assert plain(model.fit(*ward), *ward, metric=scorer) == pytest.approx(scorer(model, *ward))


@pytest.mark.parametrize(
    ("model", "methods"),
    [(DecisionTreeClassifier(max_depth=2), "decision_function"), (LinearSVC(), ["predict_log_proba", "predict_proba"])],
)
def test_a_model_that_lacks_a_scorers_response_methods_is_named(ward, model, methods):
    scorer = metrics.make_scorer(metrics.hinge_loss, response_method=methods, greater_is_better=False)
    with pytest.raises(pvf.InputError, match=r"Model 0 has no .*, so hinge_loss would get a score on another scale"):
        plain(model.fit(*ward), *ward, metric=scorer)
