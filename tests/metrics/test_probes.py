"""Users' metrics that are right on one validation set, but need not be on copies of it or against risks."""

import numpy as np
import pytest
from sklearn import metrics
from sklearn.dummy import DummyClassifier
from sklearn.linear_model import LogisticRegression

import pvf
from optional import optional

geometric_mean_score = optional("imblearn.metrics").geometric_mean_score


@pytest.fixture
def rows(ward):
    X, y = ward
    return {"X": X[150:], "y": y[150:], "X_train": X[:150], "y_train": y[:150]}


@pytest.fixture
def models(rows):
    X, y = rows["X_train"], rows["y_train"]
    return [LogisticRegression(class_weight="balanced").fit(X[[name]], y) for name in ("crp", "heart rate")]


def ignores_weights(y_true, y_pred, sample_weight=None):
    return metrics.f1_score(y_true, y_pred)


def drops_rows_of_weight_zero(y_true, y_pred, sample_weight=None):
    kept = slice(None) if sample_weight is None else sample_weight > 0
    return metrics.f1_score(y_true[kept], y_pred[kept])


def weighs_only_hits(y_true, y_pred, sample_weight=None):
    hits = np.sum(y_true * y_pred * (1 if sample_weight is None else sample_weight))
    return 2 * hits / (y_true.sum() + y_pred.sum())


@pytest.mark.parametrize("metric", [ignores_weights, drops_rows_of_weight_zero, weighs_only_hits, metrics.f1_score])
def test_the_guided_score_does_not_depend_on_how_weights_are_handled(models, rows, metric):
    found, expected = (pvf.select(models, **rows, metric=each).table["score"] for each in (metric, "f1"))
    assert found.to_dict() == pytest.approx(expected.to_dict(), abs=1e-9 if metric is metrics.f1_score else 0.025)


def test_the_binary_g_mean(models, rows):
    def by_hand(y_true, y_pred, sample_weight=None):
        return np.sqrt(metrics.recall_score(y_true, y_pred, average=None, sample_weight=sample_weight).prod())

    scorer = metrics.make_scorer(geometric_mean_score, average="binary")
    models = [*models, lambda rows: rows["heart rate"] > 65]
    found, expected = (pvf.select(models, **rows, metric=each).table["score"] for each in (scorer, by_hand))
    assert found.to_dict() == pytest.approx(expected.to_dict(), abs=0.025)


def test_given_weights_must_count(models, rows):
    with pytest.raises(pvf.InputError, match="ignores_weights ignores its argument"):
        pvf.select(models, **rows, metric=ignores_weights, sample_weight=np.linspace(1, 3, 150))


def top(count):
    return lambda y_true, y_score: y_true[np.argsort(-y_score)[:count]].mean()


@pytest.mark.parametrize("guided", [False, True])
@pytest.mark.parametrize(
    "metric",
    [
        top(3),
        top(14),
        top(100),
        lambda y_true, y_score: 1 - y_true[np.argsort(y_score)[:14]].mean(),
        lambda y_true, y_score: np.mean(y_score[y_true == 1] > np.sort(y_score[y_true == 0])[-5]),
        lambda y_true, y_pred: metrics.precision_score(y_true, y_pred) if (y_true > y_pred).sum() <= 3 else 0,
        lambda y_true, y_score: y_true[np.argsort(-y_score)[:14]].sum() / y_true.sum(),
        lambda y_true, y_score: y_true[y_score >= np.sort(y_score)[-20]].sum(),
        lambda y_true, y_score: metrics.ndcg_score([y_true], [y_score], k=10),
        lambda y_true, y_pred: (y_true & y_pred).sum() / max(y_pred.sum(), 20),
        lambda y_true, y_pred: metrics.recall_score(y_true, y_pred) if y_pred.sum() <= 30 else 0,
    ],
)
def test_a_metric_that_counts_rows_is_refused(models, rows, metric, guided):
    with pytest.raises(pvf.InputError, match=r"counts rows.*lift"):
        pvf.select(models, **rows | ({} if guided else {"y_train": None}), metric=metric, sets=2)


def test_without_copies_a_count_keeps_its_meaning(models, rows):
    X, y = rows["X"], rows["y"]
    expected = top(15)(y, models[1].predict_proba(X[["heart rate"]])[:, 1])
    for options in ({"sigma": 0}, {"sigma": 1e-9, "replicas": 1}):
        assert pvf.select(models, X, y, metric=top(15), sets=2, **options).table["score"][1] == expected
    assert pvf.select(models, X, y, metric="lift@0.1", sigma=1e-9).table["score"][1] == pytest.approx(
        expected / y.mean()
    )
    once, seven = (pvf.select(models, X, y, metric=top(15), sigma=0, replicas=k).stability for k in (1, 7))
    assert once == seven


def profit(y_true, y_pred):
    return 5 * (y_true & y_pred).sum() - y_pred.sum() - 40


@pytest.mark.parametrize("guided", [False, True])
@pytest.mark.parametrize(
    "metric",
    [
        profit,
        lambda y_true, y_score: y_true[np.argsort(-y_score)[: len(y_true) // 10]].mean(),
        lambda y_true, y_score: y_true[y_score >= np.quantile(y_score, 0.85)].sum(),
        lambda y_true, y_pred: (y_true & y_pred).sum() / (y_pred.sum() + 1e-9),
        lambda y_true, y_score: metrics.roc_auc_score(y_true, y_score, max_fpr=0.2),
        lambda y_true, y_score: y_true[np.argsort(-y_score)[: round(0.133 * len(y_true))]].mean(),
        lambda y_true, y_score: np.mean(y_score[y_true == 1] > np.quantile(y_score[y_true == 0], 0.9)),
        metrics.cohen_kappa_score,
        "jaccard",
        "neg_log_loss",
    ],
)
def test_totals_and_shares_are_allowed(models, rows, metric, guided):
    assert pvf.select(models, **rows | ({} if guided else {"y_train": None}), metric=metric, sets=3).best == 1


def test_a_guided_total_is_that_of_the_validation_rows(models, rows):
    def per_row(y_true, y_pred):
        return (profit(y_true, y_pred) + 40) / len(y_true)

    total, mean = (pvf.select(models, **rows, metric=each).table["score"] for each in (profit, per_row))
    assert np.diff(total) == pytest.approx(150 * np.diff(mean))


@pytest.mark.parametrize("guided", [False, True])
@pytest.mark.parametrize("classes", [("healthy", "ill"), (1, 2), (-1, 1), (False, True)])
@pytest.mark.parametrize("kind", ["predict_proba", ["predict_proba", "predict"], "function"])
def test_a_metric_of_risks_gets_the_labels_that_it_is_written_for(ward, classes, kind, guided):
    def separation(y_true, y_score):
        return np.mean(y_score * (y_true == classes[1])) - np.mean(y_score * (y_true == classes[0]))

    X, y = ward[0], np.take(classes, ward[1])
    models = [DummyClassifier(strategy="constant", constant=y[ward[1] == 1][:1]), LogisticRegression()]
    models = [model.fit(X[:150], y[:150]) for model in models]
    scorer = metrics.make_scorer(separation, response_method="predict_proba" if kind == "function" else kind)
    options = {"metric": separation if kind == "function" else scorer, "pos_label": classes[1], "sets": 3}
    found = pvf.select(models, X[150:], y[150:], X_train=X[:150], y_train=y[:150] if guided else None, **options)
    assert found.best == 1
    assert found.table["unperturbed"][1] == pytest.approx(scorer(models[1], X[150:], y[150:]))


@pytest.mark.parametrize("classes", [("healthy", "ill"), (1, 2), (-1, 1), (2, 1)])
def test_a_function_that_is_written_for_0_and_1_gets_those(ward, classes):
    X, y = ward[0], np.take(classes, ward[1])
    model = LogisticRegression().fit(X, y)
    metric = lambda y_true, y_score: -np.mean((y_true - y_score) ** 2)  # noqa: E731
    own, brier = (pvf.select([model], X, y, metric=each, pos_label=classes[1], sets=2) for each in (metric, "brier"))
    assert own.table["score"][0] == pytest.approx(brier.table["score"][0])


def test_a_scorer_that_would_get_the_other_classs_risks(ward):
    X, y = ward[0], np.take(["survived", "dead"], ward[1])
    model = LogisticRegression().fit(X, y)

    def found(function):
        scorer = metrics.make_scorer(function, response_method="predict_proba")
        return pvf.select([model], X, y, metric=scorer, pos_label="dead", sigma=0).table["score"][0]

    with pytest.raises(pvf.InputError, match=r"the risks of 'survived'.*the argument pos_label"):
        found(lambda y_true, risks: risks[y_true == "dead"].mean())
    risks = model.predict_proba(X)
    advised = found(lambda y_true, risks, pos_label: risks[y_true == pos_label].mean())
    assert advised == pytest.approx(risks[y == "dead", 0].mean())
    assert found(metrics.roc_auc_score) == pytest.approx(metrics.roc_auc_score(y, risks[:, 1]))
