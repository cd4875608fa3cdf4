from dataclasses import astuple, replace

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import f1_score

from pvf.metrics.names import count_metric
from pvf.selection.aggregation import Sampling, leaders
from pvf.selection.algorithm import algorithm_1
from pvf.study.protocols.synthetic import protocol as synthetic
from pvf.study.protocols.synthetic import reference
from pvf.study.protocols.synthetic.protocol import concatenate_choices, run_batched
from pvf.study.protocols.synthetic.settings import SyntheticSettings

PAPER = SyntheticSettings()
METRICS = tuple(map(count_metric, ["ie@0.1", "ie@0.9", "f1"]))


def hits(choices, method):
    return (choices[f"{method}_choice"] == 0) / choices[f"{method}_tied"]


def assert_same(first, second):
    assert first.keys() == second.keys()
    assert all(np.array_equal(first[name], second[name]) for name in first)


def test_the_papers_split():
    assert [astuple(PAPER.split(n)) for n in (50, 100)] == [(7, 28, 3, 12), (14, 56, 6, 24)]


@pytest.mark.parametrize("n", [50, 100])
@pytest.mark.parametrize("mu", [0.5, 1.5, 2.5])
def test_hit_rates_match_an_independent_prototype(data_file, n, mu):
    rows = pd.read_csv(data_file("hit_rates.csv")).query("n == @n and mu == @mu")
    sigmas, metrics = rows["sigma"].unique(), tuple(map(count_metric, rows["metric"].unique()))
    choices = concatenate_choices(
        [run_batched(PAPER, n, mu, range(start, start + 1000), sigmas, metrics) for start in range(0, 5000, 1000)]
    )
    ours = {method: hits(choices, method) for method in ("traditional", "pvf", "log_loss")}
    ours |= {f"{method}_first": choices[f"{method}_choice"] == 0 for method in ("traditional", "pvf")}
    for name, values in (ours | {"tied": choices["traditional_tied"] > 1}).items():
        each = np.broadcast_to(values, (len(sigmas), len(metrics), 5000)).reshape(-1, 5000)
        error = each.std(axis=1) * np.sqrt(1 / 5000 + 1 / rows["repetitions"])
        assert (np.abs(each.mean(axis=1) - rows[name]) < 4 * error).all(), name


@pytest.mark.parametrize(
    "settings", [replace(PAPER, noise_features=1), SyntheticSettings(1, Sampling(2, 10, None), "", 0.1, 0.5, 1, (3,))]
)
def test_batched_matches_the_reference_in_distribution(settings):
    plain = reference.run_reference(settings, 20, 1.5, range(400), [0.05, 1], METRICS)
    fast = run_batched(settings, 20, 1.5, range(1000), [0.05, 1], METRICS)
    for method in ("traditional", "pvf", "log_loss", "brier", "auc", "bootstrap"):
        for view in (hits, lambda choices, method: choices[f"{method}_tied"]):
            a, b = view(plain, method), view(fast, method)
            assert (np.abs(a.mean(-1) - b.mean(-1)) <= 4 * np.sqrt(a.var(-1) / 400 + b.var(-1) / 1000)).all(), method


def test_the_reference_gives_the_scores_of_algorithm_1(rng):
    settings, y = replace(PAPER, sampling=Sampling(3, 12)), np.arange(15) < 5
    X = rng.normal(size=(15, 2)) + y[:, None]
    model, first, second = LogisticRegression().fit(X, y), np.random.default_rng(1), np.random.default_rng(1)

    def noise(rows):
        return rows + 0.4 * second.standard_normal(rows.shape)

    plain = algorithm_1([model.predict], X, y, f1_score, 12, 3, noise, lambda scores: np.quantile(scores, 0.25))[1]
    assert reference._pvf_scores(settings, first, {(0, 1): model}, X, y, 0.4, METRICS)[:, 2] == pytest.approx(plain)


@pytest.mark.parametrize(
    "sampling", [Sampling(), Sampling(3, 10, 0.0), Sampling(2, 5, None), Sampling(31, 5), Sampling(31, 101, 0.0)]
)
def test_the_short_cut_picks_each_model_as_often_as_drawn_noise(rng, sampling):
    """The data set is fixed, so that only PVF's own noise varies. With 31 replicas the sets are no longer small."""
    settings, y = replace(PAPER, sampling=sampling), np.arange(15) < 3
    # The features are nearly copies of one another, so the candidates' scores are close.
    X = rng.normal(size=(15, 1)) + 1.5 * y[:, None] + 0.08 * rng.normal(size=(15, 5))
    models = {pair: LogisticRegression(class_weight="balanced").fit(X[:, pair], y) for pair in settings.pairs[:4]}
    drawn = np.mean(
        [leaders(reference._pvf_scores(settings, rng, models, X, y, 0.4, METRICS)) for _ in range(600)], axis=0
    )
    distances = np.array(
        [model.decision_function(X[:, pair]) / np.linalg.norm(model.coef_) for pair, model in models.items()]
    )
    leading = np.zeros((4, len(METRICS), 6000), bool)
    synthetic._set_pvf_leaders(
        settings, rng, distances[..., None].repeat(6000, 2), np.ones(6000, bool), 0.4, 3, METRICS, leading
    )
    rate = leading.mean(axis=2)
    assert ((rate > 0.1) & (rate < 0.9)).sum() >= 4
    assert (np.abs(rate - drawn) <= 4 * np.sqrt(rate * (1 - rate) * (1 / 600 + 1 / 6000)) + 0.005).all()


@pytest.mark.parametrize("sampling", [Sampling(), Sampling(31)])
def test_exact_is_the_same_by_both_paths(monkeypatch, sampling):
    arguments = replace(PAPER, sampling=sampling, engine="exact"), 50, 1.5, range(60), [0.01, 0.3], METRICS
    fast = run_batched(*arguments)
    monkeypatch.setattr("pvf.study.protocols.synthetic.protocol.is_tractable", lambda sizes: False)
    assert_same(fast, run_batched(*arguments))


def test_many_large_sets_are_not_drawn_under_a_quantile(monkeypatch):
    monkeypatch.delattr(synthetic, "drawn_leaders")
    choices = run_batched(replace(PAPER, sampling=Sampling(50, 1000)), 50, 1.5, range(20), [0.3], METRICS)
    assert (choices["pvf_choice"] != choices["traditional_choice"]).any()


@pytest.mark.parametrize("sampling", [Sampling(), Sampling(level=None), Sampling(31), Sampling(31, 1000)])
def test_values_depend_on_neither_chunks_batches_nor_the_rest_of_the_grid(monkeypatch, sampling):
    settings = replace(PAPER, sampling=sampling)
    whole = run_batched(settings, 50, 0.9, range(1000, 1300), [0.001, 0.1], METRICS)
    alone = run_batched(settings, 50, 0.9, range(1000, 1300), [0.1], METRICS[2:])
    assert (alone["pvf_choice"][0, 0] == whole["pvf_choice"][1, 2]).all()
    monkeypatch.setattr(synthetic, "_FIT_ELEMENTS", 5_000)
    monkeypatch.setattr(synthetic, "_SELECT_ELEMENTS", 11_000)
    parts = [
        run_batched(settings, 50, 0.9, part, [0.001, 0.1], METRICS) for part in (range(1000, 1077), range(1077, 1300))
    ]
    assert_same(whole, concatenate_choices(parts))


def test_no_signal_means_chance_and_no_noise_means_traditional():
    choices = run_batched(replace(PAPER, noise_features=2), 50, 0, range(1000), [0, 0.5], METRICS)
    assert hits(choices, "pvf").mean(axis=-1) == pytest.approx(np.full((2, 3), 1 / 6), abs=0.04)
    assert (hits(choices, "pvf")[0] == hits(choices, "traditional")).all()


def test_features_without_noise_never_cross_the_boundary():
    choices = run_batched(replace(PAPER, perturb=()), 50, 1, range(100), [5], METRICS)
    assert (hits(choices, "pvf") == hits(choices, "traditional")).all()
