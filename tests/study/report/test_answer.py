"""The report's opening sentences and figure say what the tables say."""

import numpy as np
import pandas as pd
import pytest

from pvf.study.analysis.claims import claims_table
from pvf.study.analysis.frames import tidy
from pvf.study.report.answer_figure import answer
from pvf.study.report.findings import answer_of, findings_in
from pvf.study.report.look import Look

METHODS = ["pvf_cross_fitted", "log_loss"]


def real(*gains, margin=0.1, log_loss=0.0):
    """Traditional selection scores 2. The second metric has the opposite results, and must not be used."""
    difference = np.array([[gain, log_loss] for gain in gains])[..., None] * [1, -1]
    axes = {"dataset": [f"d{at}" for at in range(len(gains))], "method": METHODS, "metric": ["ie@0.1", "f1"]}
    columns = {"score": 2 + difference, "difference": difference}
    return {"real_methods": tidy(axes, columns | {"low": difference - margin, "high": difference + margin})}


def synthetic():
    """PVF gains 10 points in a band of three separations, and 2 in a band of one: 8 on average."""
    difference = np.array([[0.10, 0.2], [0.02, 0.2]])[None, ..., None]
    place = {"n": [50], "band": ["low", "high"]}
    columns = {"hit_rate": 0.3 + difference, "traditional": 0.3, "difference": difference, "high": difference + 0.04}
    return {
        "synthetic_bands": tidy(place, {"separations": np.array([[3, 1]])}),
        "synthetic_methods": tidy(place | {"method": METHODS, "metric": ["ie@0.1"]}, columns),
    }


@pytest.mark.parametrize(
    ("tables", "start"),
    [
        (synthetic(), "Yes: PVF chooses better models than traditional selection on the synthetic data."),
        (real(0.2, 0.3), "Yes: PVF chooses better models than traditional selection on d0 and d1."),
        (real(0.2, -0.05), "Sometimes: PVF chooses better models than traditional selection on d0, and does not"),
        (synthetic() | real(-0.2), "It depends on the data"),
        (real(0.05, -0.2), "No: PVF chooses worse models than traditional selection on d1, and does not"),
        (real(0.05), "Not clearly"),
        (real(0, margin=0), "Not clearly"),
        (real(0.2, margin=np.inf), "This run cannot say: PVF has too few repetitions"),
    ],
)
def test_the_verdict_claims_no_more_than_the_intervals(tables, start):
    sentences = answer_of(tables, Look()).sentences
    assert sentences[0].startswith(start)
    assert len(sentences) == 3


def test_the_effect_sizes_and_the_comparison_with_log_loss():
    _, size, rival = answer_of(synthetic() | real(0.25, -0.5), Look()).sentences
    assert "38.0% of the time against 30.0%" in size
    assert "IE at 0.1 is 2.25 against 2.00 on d0 and 1.50 against 2.00 on d1." in size
    assert rival.endswith("higher mean score than PVF on the synthetic data and on d1, but not on d0.")
    assert "no higher mean score" in answer_of(real(0.2), Look()).sentences[2]


def test_many_data_sets_are_counted():
    found = answer_of(real(*[0.2] * 50, *[0.0] * 6, -0.2), Look())
    assert all(f"{count} of the 57 data sets" in found.sentences[0] for count in (50, 6, 1))
    assert found.sentences[2].endswith("a higher mean score than PVF on 1 of the 57 data sets.")
    assert len(" ".join(found.sentences)) < 500
    assert "not corrected" in found.basis


def test_a_run_whose_only_data_set_was_left_out():
    assert "no data" in answer_of({}, Look()).sentences[0]
    assert "left out" in answer(Look()).texts[0].get_text()


def test_the_figure_shows_the_same_numbers():
    upper, lower = answer(Look(), **synthetic(), **real(0.25, -0.5, log_loss=0.1)).axes
    points = [[list(series[0].get_xdata()) for series in ax.containers] for ax in (upper, lower)]
    assert points == [[[pytest.approx(8)], [pytest.approx(20)]], [[0.25, -0.5], [0.1, 0.1]]]
    whisker = upper.containers[0][2][0].get_segments()[0][:, 0]
    assert whisker == pytest.approx(8 + np.array([-1, 1]) * np.hypot(3, 1))
    assert [label.get_text() for label in lower.get_yticklabels()] == ["d0", "d1"]


@pytest.mark.parametrize("names", [["a", "b"], ["a", "b", "c"]])
def test_a_summary_across_tables_needs_three_and_names_its_sigma(names):
    columns = {"sigma": 0.4, "flip_probability": 0.1, "regret_cut": -0.2, "regret_cut_high": -0.1}
    defaults = tidy({"held_out": [*names, "mean"], "method": ["pvf"], "metric": ["f1", "mean"]}, columns)
    panel = pd.DataFrame(columns=["dataset", "method", "regret_cut", "p_holm"])
    found = findings_in({"claims": claims_table(None, {}), "defaults": defaults, "panel": panel}, Look())
    assert ("across" in found) == (len(names) > 2)
    assert all("worse on a (sigma 0.4) under F1" in sentence for sentence in found.get("across", [])[:1])


def test_the_answer_takes_the_chosen_metric_and_the_labels():
    found = answer_of(synthetic() | real(0.25), Look({"d0": "Our ward"}, "f1"))
    assert "worse models than it on Our ward" in found.sentences[0]
    assert "F1 is 1.75 against 2.00 on Our ward." in found.sentences[1]
    assert found.basis.startswith("Models are chosen by F1 (on the synthetic data, by IE at 0.1), and")
