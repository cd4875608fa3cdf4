"""The propositions of the paper's appendix, on linear models whose limit J(f) is known. See docs/method.md."""

import numpy as np
import pytest
from scipy import special, stats

import pvf
from benchmarks.linear_population import CAPACITY, IE, draw, limit, linear_model, select, value

NOISE = (1.0, 1.0)
MODEL = linear_model((1, 1), 1.5)
METRICS = [IE, "f1", "accuracy"]
ENGINES = ["auto", "sampled"]


def score(X, y, model=MODEL, **options):
    return select([model], X, y, NOISE, **options).table["score"].item()


def flag_chances(X):
    return special.ndtr(MODEL.decision_function(X) / np.linalg.norm(MODEL.coef_ * NOISE))


def law_of_accuracy(X, y, replicas):
    """The paper's L(n, k), as the distribution of how many of a perturbed set's rows are classified correctly."""
    pmf = np.ones(1)
    for chance in np.where(y, flag_chances(X), 1 - flag_chances(X)):
        pmf = np.convolve(pmf, stats.binom.pmf(range(replicas + 1), replicas, chance))
    return stats.rv_discrete(values=(range(len(pmf)), pmf))


def at_infinite_replicas(X, y, metric):
    """The one value of the paper's L(n, infinity): the metric of the expected counts."""
    chances = flag_chances(X)
    return value(metric, np.mean(chances * y), np.mean(chances * ~y), y.mean())


def root_mean_square(errors):
    return np.sqrt(np.mean(np.square(errors)))


def winners(rng, models, noise, rows, **options):
    """The index of the selected model on each of 20 validation sets."""
    return [select(models, *draw(rng, rows), noise, **options).table.index[0] for _ in range(20)]


@pytest.mark.parametrize("cut", [0, 3], ids=["more flags than places", "fewer"])
def test_the_closed_form_of_ie_is_what_the_intervention_gains(rng, cut):
    model = linear_model((1, 1), cut)
    X, y = draw(rng, 400_000)
    flags = model.predict(X)
    assert (flags.mean() > CAPACITY) == (cut == 0)
    treated = np.argsort(~flags, kind="stable")[: round(CAPACITY * len(y))]  # the rows are in random order
    assert y[treated].mean() / y.mean() == pytest.approx(limit(model, (0, 0)), rel=0.015)
    assert pvf.intervention_efficiency(y, flags, capacity=CAPACITY) == pytest.approx(limit(model, (0, 0)), rel=0.015)


@pytest.mark.parametrize("engine", ENGINES)
def test_the_scores_of_the_sets_are_independent_draws_from_one_law(rng, engine):
    X, y = draw(rng, 30)
    scores = select([MODEL], X, y, NOISE, metric="accuracy", replicas=2, sets=4000, engine=engine).scores[0]
    correct, law = np.round(60 * scores.to_numpy()), law_of_accuracy(X, y, 2)
    for half in np.split(correct, 2):
        observed = (half <= law.xk[:, None]).mean(axis=1)
        assert np.abs(observed - law.cdf(law.xk)).max() < stats.kstwo(len(half)).isf(1e-3)
    for lag in (1, 2, 3):
        assert stats.pearsonr(correct[lag:], correct[:-lag]).pvalue > 1e-3


@pytest.mark.parametrize("aggregate", ["mean", "q25"])
def test_more_sets_bring_the_score_to_the_aggregate_of_that_law(rng, aggregate):
    X, y = draw(rng, 50)
    law = law_of_accuracy(X, y, 7)
    expected = (law.mean() if aggregate == "mean" else law.ppf(0.25)) / 350
    errors = {}
    for sets in (10, 10_000):
        options = {"metric": "accuracy", "aggregate": aggregate, "sets": sets}
        errors[sets] = root_mean_square([score(X, y, random_state=seed, **options) - expected for seed in range(10)])
    assert errors[10_000] < errors[10] / 5
    assert score(X, y, metric="accuracy", aggregate=aggregate, engine="exact") == pytest.approx(expected)


def test_a_quantile_on_a_step_of_the_law_never_settles():
    """One row is on the boundary and one is far from it, so a set's accuracy is 0.5 or 1, with equal chances."""
    X, y = np.array([[0.75, 0.75], [-50, -50]]), np.array([True, False])
    options = {"metric": "accuracy", "aggregate": "median", "replicas": 1, "sets": 9_999}
    assert {score(X, y, random_state=seed, **options) for seed in range(20)} == {0.5, 1}


@pytest.mark.parametrize("metric", METRICS)
def test_more_replicas_bring_the_score_to_the_metric_of_the_expected_counts(rng, metric):
    X, y = draw(rng, 50)
    expected = at_infinite_replicas(X, y, metric)
    few, many = (expected - score(X, y, metric=metric, replicas=k, engine="exact") for k in (10, 1000))
    assert many > 0
    assert few / many == pytest.approx(10, rel=0.3)  # the spread of a set's score falls with the root of k


def test_more_replicas_do_not_move_the_minimum_of_enough_sets():
    """Each row is misclassified with a chance of 0.42, so that among enough sets one has every replica wrong."""
    X, y = np.array([[0.9, 0.9], [0.6, 0.6]]), np.array([True, False])
    assert at_infinite_replicas(X, y, "accuracy") > 0.5
    for replicas in (1, 2, 4):
        assert score(X, y, metric="accuracy", aggregate="min", replicas=replicas, sets=10_000) == 0


@pytest.mark.parametrize("metric", METRICS)
def test_more_rows_bring_the_score_to_j(rng, metric):
    expected, errors = limit(MODEL, NOISE, metric), {}
    for rows in (100, 10_000):
        scores = [score(*draw(rng, rows), metric=metric, aggregate="mean", replicas=100) for _ in range(10)]
        errors[rows] = root_mean_square(np.subtract(scores, expected))
    assert errors[10_000] < errors[100] / 4  # a tenth is expected
    assert errors[10_000] < abs(limit(MODEL, (0, 0), metric) - expected) / 4  # so this is not the limit without noise


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("aggregate", ["q5", "q25", "median", "mean"])
def test_all_three_together_bring_every_aggregate_to_the_same_j(rng, engine, aggregate):
    errors = []
    for rows, replicas, sets in [(50, 1, 5), (10_000, 3, 20)]:
        options = {"aggregate": aggregate, "engine": engine, "replicas": replicas, "sets": sets}
        scores = [score(*draw(rng, rows), random_state=rng, **options) for _ in range(8)]
        errors.append(root_mean_square(np.subtract(scores, limit(MODEL, NOISE))))
    assert errors[1] < errors[0] / 4
    assert errors[1] < 0.02 * limit(MODEL, NOISE)


def test_selection_settles_on_the_model_with_the_highest_j(rng):
    models = [linear_model((1, 0), 0.75), linear_model((1, 0.3), 1), MODEL]
    assert np.argmax([limit(model, NOISE) for model in models]) == 2
    assert set(winners(rng, models, NOISE, 5_000)) == {2}


def test_selection_settles_only_on_the_set_of_models_that_share_the_highest_j(rng):
    models = [linear_model((1, 0), 0.75), linear_model((1, 0.5), 1.1), linear_model((0.5, 1), 1.1)]
    limits = [limit(model, NOISE) for model in models]
    assert limits[0] < limits[1] == pytest.approx(limits[2])
    assert set(winners(rng, models, NOISE, 5_000)) == {1, 2}


@pytest.mark.parametrize(("noise", "best"), [((0.1, 0.1), 0), ((3, 0.1), 1), ((0.1, 3), 2)])
def test_the_noise_decides_which_model_is_best(rng, noise, best):
    models = [MODEL, linear_model((0, 1), 0.75), linear_model((1, 0), 0.75)]
    assert np.argmax([limit(model, noise) for model in models]) == best
    assert set(winners(rng, models, noise, 2_000)) == {best}
