import re
from copy import deepcopy

import numpy as np
import pytest
from matplotlib.colors import to_hex

from pvf.metrics.display import metric_label
from pvf.study.analysis.claims import claims_table
from pvf.study.analysis.frames import tidy
from pvf.study.config.model import Config
from pvf.study.report import real_figures, synthetic_figures
from pvf.study.report.catalogue import figures_of
from pvf.study.report.findings import dataset_findings
from pvf.study.report.look import Look
from pvf.study.report.phrases import DataOrigin, Phrases
from pvf.study.report.style import metric_colours
from pvf.study.report.verdicts import verdicts
from pvf.study.sweep.plan import make_plan

METRICS = Config().metrics


def test_each_of_the_papers_17_figures_has_a_counterpart_that_names_it():
    datasets = {"breast": None, "cervical": None, "wdbc": {"builtin": "breast"}}
    plan = make_plan(Config.parse({"real": {"datasets": datasets}}))
    plan.real["kept"] = deepcopy(plan.real["wdbc"])  # the cervical file may be absent
    plan.real["kept"].built_in.source.table["builtin"] = "cervical"
    numbers = {entry.name: re.findall(r"Figure (\d+)", entry.caption) for entry in figures_of(plan)}
    assert sorted(int(number) for found in numbers.values() for number in found) == list(range(3, 20))
    # The paper has n = 100 at moderate separability before low, and cervical before breast.
    assert numbers["synthetic_best_sigma_n100_moderate"] == ["9"]
    assert numbers["synthetic_sensitivity_n100_moderate"] == ["16"]
    assert (numbers["real_kept_best_sigma"], numbers["real_wdbc_sensitivity"]) == (["4"], ["19"])


@pytest.mark.parametrize("sigmas", [[0.1], [0.1, 0.2]])
def test_curves_over_sigma_need_several_sigmas(sigmas):
    generator = {"generator": "sklearn.datasets.make_classification", "params": {"n_samples": 200}}
    real = {"sigmas": sigmas, "datasets": {"breast": {"builtin": "breast"}, "drawn": generator}}
    plan = make_plan(Config.parse({"synthetic": {"sigmas": sigmas, "sizes": [50], "separations": [1]}, "real": real}))
    curves = {
        "synthetic_tie_rule",
        "synthetic_sensitivity_n50_moderate",
        "real_breast_sensitivity",
        "sensitivity_drawn",
    }
    assert curves & {entry.name for entry in figures_of(plan)} == (curves if len(sigmas) > 1 else set())


def test_at_one_sigma_the_flip_probabilities_take_the_axis():
    axes = {"dataset": ["a"], "flip_probability": [0, 0.1, 0.3], "sigma": [0.5], "metric": ["f1"]}
    gains = np.reshape([0.3, 0.1, 0.2], (3, 1, 1))
    table = tidy(axes, {"difference": gains, "low": gains - 1, "high": gains + 1, "splits": 25})
    (ax,) = real_figures.flips(table, Look()).axes
    assert [label.get_text() for label in ax.get_xticklabels()] == ["0.0", "0.1", "0.3"]
    assert list(ax.containers[0][0].get_ydata()) == [0.3, 0.1, 0.2]


def test_a_metric_keeps_its_colour_and_no_two_share_one():
    palette = metric_colours([*METRICS, "mcc", "ie@0.2"])
    assert len(set(palette.values())) == 9
    assert metric_colours(["ie@0.9", "f1"]).items() < palette.items()


def test_bars_show_the_tables_values_in_counts(rng):
    gains = rng.normal(size=(2, 7)) / 100
    axes = {"n": [50], "band": ["low"], "method": ["pvf_best", "pvf_cross_fitted"], "metric": METRICS}
    table = tidy(
        axes, {"difference": gains, "low": gains - 0.01, "high": gains + 0.01, "sigma": 0.1, "repetitions": 5000}
    )
    (ax,) = synthetic_figures.best_sigma(table, 50, "low", Look()).axes
    assert [bar.get_height() for bar in ax.patches] == pytest.approx(5000 * gains.ravel())
    assert [to_hex(bar.get_facecolor()) for bar in ax.patches[:7]] == [
        colour.lower() for colour in metric_colours(METRICS).values()
    ]
    assert np.ptp(ax.collections[0].get_segments()[0][:, 1]) == pytest.approx(100)


@pytest.mark.parametrize(("difference", "words"), [(0.2, "a gain"), (-0.2, "a loss"), (0.05, "no clear difference")])
def test_findings_claim_no_more_than_the_interval(difference, words):
    methods = ["traditional", "pvf_best", "pvf_cross_fitted", "log_loss", "brier", "auc", "bootstrap"]
    columns = {
        "difference": difference,
        "low": difference - 0.1,
        "high": difference + 0.1,
        "regret": [9, 9, 9, 5, 4, 6, 7],
    }
    columns |= {"sigma": 0.3, "splits": 25, "pvf_wins": 0.5, "traditional_wins": 0.2, "independent_units": 5}
    columns |= {"over_log_loss": -1, "over_log_loss_low": -2, "over_log_loss_high": -0.5}
    table = tidy({"dataset": ["a"], "metric": ["f1"], "method": methods}, columns)
    first, rival, second = dataset_findings(table, Phrases(Look(), {"a": DataOrigin("hash", False, "subset")}))
    assert f"shows {words}" in first
    assert "rests on 5 subsets" in first
    assert rival == "Against log loss, it shows a loss: -1.000 (95% interval -2.000 to -0.500)."
    assert "4.000 for Brier score" in second


@pytest.mark.parametrize("metrics", [METRICS, METRICS[:1], METRICS[:5]])
def test_sensitivity_has_a_panel_for_each_metric(rng, metrics):
    net = rng.uniform(-0.5, 0.5, size=(3, len(metrics)))
    columns = {"net_wins": net, "net_wins_low": net - 0.1, "net_wins_high": net + 0.1, "splits": 25}
    figure = real_figures.sensitivity(
        tidy({"dataset": ["a"], "sigma": [0, 0.1, 1], "metric": metrics}, columns), Look()
    )
    assert np.array([ax.lines[0].get_ydata() for ax in figure.axes], float) == pytest.approx(100 * net.T)
    assert len({ax.get_ylim() for ax in figure.axes}) == 1


def test_each_verdict_is_marked_at_its_claim_and_metric(rng):
    claims = claims_table(None, {})
    claims["verdict"] = rng.choice(["reproduced", "compatible", "not reproduced", "not tested"], len(claims))
    (ax,) = verdicts(claims, Look()).axes
    columns, rows = ([label.get_text() for label in axis.get_ticklabels()] for axis in (ax.xaxis, ax.yaxis))
    drawn = [
        (rows[int(y)], columns[int(x)], line.get_label().partition(" (")[0].lower())
        for line in ax.lines[:4]
        for x, y in line.get_xydata()
    ]
    assert len(set(drawn)) == len(claims)
    for claim in claims.itertuples():
        row = max((row for row in rows if claim.claim.startswith(row)), key=len)
        assert (row, metric_label(claim.metric), claim.verdict) in drawn
