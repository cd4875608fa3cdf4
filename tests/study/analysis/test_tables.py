"""The choices of sigma in the tables are not optimistic. test_every_column.py checks the arithmetic."""

from pathlib import Path

import numpy as np
import pytest
from scipy import stats
from statsmodels.stats.multitest import multipletests

from pvf.study.analysis import defaults
from pvf.study.analysis.real import SubsetMeans, chosen_sigmas
from pvf.study.analysis.synthetic import RIVALS, Sums, method_rows
from pvf.study.config.model import Config


def assert_only_the_best_sigma_is_optimistic(at_best, crossed):
    assert stats.ttest_1samp(at_best, 0).statistic > 10
    assert abs(stats.ttest_1samp(crossed, 0).statistic) < 3


def test_cross_fitting_finds_no_gain_in_pure_noise_over_repetitions(rng):
    gains = rng.choice([-1.0, 0, 1], (40, 1, 5, 6, 500))  # 500 independent studies stand in for the metrics
    totals = {name: np.ones(gains.shape[1:]) * 40 for name in ("count", "traditional", "pvf", *RIVALS)}
    for method in ("pvf", "first", "over_log_loss", *RIVALS):
        totals |= {f"{method} gain": gains.sum(axis=0), f"{method} square": (gains**2).sum(axis=0)}
    rows = method_rows(Sums(totals), list(range(6)), 200)
    assert_only_the_best_sigma_is_optimistic(rows["pvf_best"]["difference"], rows["pvf_cross_fitted"]["difference"])


def test_cross_fitting_finds_no_gain_in_pure_noise_over_subsets_but_does_find_a_real_one(rng):
    def at_chosen(net_wins):
        return [np.take_along_axis(net_wins, index[:, :, None], 2) for index in chosen_sigmas(net_wins).values()]

    net_wins = np.subtract(*rng.random((2, 2, 5, 10, 500)))
    assert_only_the_best_sigma_is_optimistic(*(chosen.mean(axis=(0, 1, 2)) for chosen in at_chosen(net_wins)))
    net_wins[:, :, 3] += 2
    assert at_chosen(net_wins)[1].min() > 1


def test_a_default_is_chosen_without_its_own_table_and_avoids_harm(monkeypatch):
    gains = {"a": ("one", [0.9, 0]), "a_pool": ("one", [0.7, 0]), "b": ("two", [0, 0.2]), "c": ("three", [-0.1, 0.4])}

    def read(path):
        data, gain = gains[path.name]
        zero = np.zeros((2, 3, 1, 2, 1))
        axes = {"flip_probability": [0.1], "sigma": [0.1, 0.5], "metric": ["f1"]}
        means = {"traditional": zero, "ceiling": zero + 2, "pvf": zero + 2 * np.reshape(gain, (2, 1))}
        settings = {"dataset": path.name, "data": data, "subset_size": 100, "pool": []}
        yield SubsetMeans(path.name, means, {"settings": settings, "axes": axes})

    monkeypatch.setattr(SubsetMeans, "each_in", read)
    table = (
        defaults.held_out_tables([Path(name) for name in gains])["defaults"]
        .query("metric == 'f1'")
        .set_index("held_out")
    )
    assert table["sigma"].to_dict() == {"a": 0.5, "b": 0.5, "c": 0.1, "mean": 0.5}  # 0.1 gains more, but harms c
    assert table["regret_cut"].to_dict() == pytest.approx({"a": 0, "b": 0.2, "c": -0.1, "mean": 0.1 / 3})


def test_a_table_is_left_out_whole_though_its_subset_sizes_give_unequal_numbers_of_units(monkeypatch):
    sets = {"a": ("one", 5, [0.9, 0]), "a_large": ("one", 3, [0.9, 0]), "b": ("two", 5, [-0.3, 0.2])}

    def read(path):
        data, subsets, gain = sets[path.name]
        zero = np.zeros((1, subsets, 1, 2, 1))
        axes = {"flip_probability": [0.1], "sigma": [0.1, 0.5], "metric": ["f1"]}
        means = {"traditional": zero, "ceiling": zero + 1, "pvf": zero + np.reshape(gain, (2, 1))}
        settings = {"dataset": path.name, "data": data, "subset_size": 100, "pool": []}
        yield SubsetMeans(path.name, means, {"settings": settings, "axes": axes})

    monkeypatch.setattr(SubsetMeans, "each_in", read)
    table = defaults.held_out_tables([Path(name) for name in sets])["defaults"].query("metric == 'f1'")
    assert table.set_index("held_out")["sigma"].drop("mean").to_dict() == {"a": 0.5, "a_large": 0.5, "b": 0.1}
    mean = table.set_index("held_out").loc["mean"]
    assert (mean["independent_units"], mean["regret_cut"]) == (2, pytest.approx(-0.3 / 2))


def test_the_panel_shrinks_sigma_with_the_rows_and_corrects_for_many_tests(monkeypatch, rng):
    """The best sigma is 0.5 on 100 rows and 0.35 on 400, in each of three tables."""
    gains, noise = {100: [0, 0.2, 0.4], 400: [0.1, 0.3, -0.2]}, rng.normal(0, 0.05, (3, 6, 1, 1, 1, 1))

    def read(path):
        table, size = map(int, path.parts)
        zero = np.zeros((6, 1, 1, 3, 1))
        means = {"traditional": zero, "ceiling": zero + 1, "pvf": np.reshape(gains[size], (3, 1)) + noise[table]}
        pool = Config.parse({"real": {"pool": "mixed"}}).real_settings("breast").identity()["pool"]
        settings = {"dataset": str(path), "data": table, "subset_size": size, "pool": pool, "noise": "rank", "folds": 2}
        axes = {"flip_probability": [0], "sigma": [0.25, 0.35, 0.5], "metric": ["f1"]}
        yield SubsetMeans(str(path), means, {"settings": settings, "axes": axes})

    monkeypatch.setattr(SubsetMeans, "each_in", read)
    panel = defaults.held_out_tables([Path(f"{table}/{size}") for table in range(3) for size in gains])["panel"]
    means = panel.query("dataset == 'mean' and metric == 'f1' and pool == 'mixed'").set_index(["method", "subset_size"])
    # select's sigma is 0.56 for 50 validation rows and 0.39 for 200, whatever the tables favour.
    assert (means.loc["pvf_default", "regret_cut"] - noise.mean()).tolist() == pytest.approx([0.4, 0.3])
    means = means.drop("pvf_default", level="method")
    assert means["sigma"].tolist() == [0.35, 0.35, 0.5, 0.5]
    assert (means["regret_cut"] - noise.mean()).tolist() == pytest.approx([0.2, 0.3, 0.4, 0.3])
    each = panel.query("dataset != 'mean' and metric == 'f1' and method == 'pvf'")
    assert each["p"].iloc[0] == pytest.approx(stats.ttest_1samp(0.2 + noise[0].ravel(), 0).pvalue)
    assert each["p_holm"].tolist() == pytest.approx(multipletests(each["p"], method="holm")[1])
