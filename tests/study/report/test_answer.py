"""The report's opening sentences and figure say what the tables say."""

import numpy as np
import pandas as pd
import pytest

from pvf.study.analysis.claims import claims_table
from pvf.study.analysis.frames import tidy
from pvf.study.report.answer import answer_of
from pvf.study.report.answer_figure import answer
from pvf.study.report.findings import findings_in
from pvf.study.report.look import Look
from pvf.study.report.phrases import DataOrigin, Phrases

METHODS = ["pvf_cross_fitted", "log_loss"]


def with_interval(name, middle, margin):
    prefix = "" if name == "difference" else f"{name}_"
    return {name: middle, f"{prefix}low": middle - margin, f"{prefix}high": middle + margin}


def real(*gains, margin=0.1, log_loss=0.0, units=5):
    """Traditional selection scores 2. The second metric has the opposite results, and must not be used."""
    difference = np.array([[gain, log_loss] for gain in gains])[..., None] * [1, -1]
    axes = {"dataset": [f"d{at}" for at in range(len(gains))], "method": METHODS, "metric": ["ie@0.1", "f1"]}
    columns = {"score": 2 + difference, "independent_units": np.reshape(units, (-1, 1, 1))}
    columns |= with_interval("difference", difference, margin)
    columns |= with_interval("over_log_loss", difference - difference[:, 1:], margin)
    return {"real_methods": tidy(axes, columns)}


def synthetic(first=-0.05):
    """PVF gains 10 points in a band of three separations, and 2 in a band of one: 8 on average."""
    difference = np.array([[0.10, 0.2], [0.02, 0.2]])[None, ..., None]
    place = {"n": [50], "band": ["low", "high"]}
    columns = {"hit_rate": 0.3 + difference, "independent_units": np.reshape([3000, 1000], (2, 1, 1))}
    columns |= with_interval("difference", difference, 0.04) | with_interval("difference_first", first, 0.04)
    columns |= with_interval("over_log_loss", difference - 0.2, 0.04)
    return {
        "synthetic_bands": tidy(place, {"separations": np.array([[3, 1]])}),
        "synthetic_methods": tidy(place | {"method": METHODS, "metric": ["ie@0.1"]}, columns),
    }


def answered(tables, labels=None, metric=None, data=None, generated=False):
    """`data` has a letter for the table of each data set. By default they all differ."""
    names = tables["real_methods"]["dataset"].unique() if "real_methods" in tables else []
    origins = {name: DataOrigin(table, generated, "subset") for name, table in zip(names, data or names, strict=True)}
    claims = pd.DataFrame({"verdict": ["not tested"]})
    return answer_of({"claims": claims} | tables, Phrases(Look(labels or {}, metric), origins))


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
    assert answered(tables).sentences[0].startswith(start)


def test_the_effect_sizes():
    size = answered(synthetic() | real(0.25, -0.5)).sentences[1]
    assert "38.0% of the time against 30.0%" in size
    assert "IE at 0.1 is 2.25 against 2.00 on d0 and 1.50 against 2.00 on d1." in size


def test_the_comparison_with_log_loss_follows_its_own_intervals():
    assert answered(synthetic() | real(0.5, 0.35, 0.15, log_loss=0.3)).checks[0] == (
        "In a paired test, PVF chooses better models than log loss on d0, chooses worse models than it on the "
        "synthetic data and on d2, and does not clearly differ from it on d1. "
        "Choosing by log loss needs no noise, and finds the true features 50.0% of the time."
    )


@pytest.mark.parametrize(
    ("first", "effect", "outcome"),
    [
        (-0.05, "changes", "a loss of 5.0 points"),
        (0.06, "does not change", "a gain of 6.0 points"),
        (-0.01, "changes", "a difference of -1.0 points (not clear)"),
    ],
)
def test_the_other_rule_for_ties(first, effect, outcome):
    sentence = answered(synthetic(first)).checks[1]
    assert sentence.startswith(f"The rule for ties {effect} the")
    assert sentence.endswith(f"gain of 8.0 points would be {outcome}.")


def test_only_tested_claims_are_counted():
    claims = pd.DataFrame({"verdict": ["not reproduced"] * 3 + ["compatible"] * 2 + ["reproduced", "not tested"]})
    sentence = answered(real(0.2) | {"claims": claims}).checks[1]
    assert "tests 6 claims" in sentence
    assert sentence.endswith("3 not reproduced, 2 compatible and 1 reproduced.")
    assert not any("claim" in check or "ties" in check for check in answered(real(0.2)).checks)


def test_the_units_are_counted_and_few_bring_a_caution():
    few = answered(synthetic() | real(0.2, 0.2, units=[1, 12])).checks[-1]
    assert "4,000 repetitions of the synthetic data, 1 subset of d0 and 12 subsets of d1. With fewer than 10" in few
    enough = answered(real(*[0.2] * 4, units=[10, 11, 12, 40])).checks[-1]
    assert enough.endswith("10 to 40 subsets for each of the 4 tables.")


def test_many_data_sets_are_counted():
    found = answered(real(*[0.2] * 50, *[0.0] * 6, -0.2))
    assert all(part in found.sentences[0] for part in ("50 of the 57 tables", "on 1 of the 57,", "on 6 of the 57."))
    assert len(" ".join(found.sentences)) < 500
    assert "not corrected" in found.basis


def test_the_entries_of_one_table_count_as_one():
    assert answered(real(*[0.2] * 5), data="aaaaa").sentences[0].endswith("on all 5 variants of 1 table.")
    assert "all 4 scenarios of 1 generator" in answered(real(*[0.2] * 4), data="aaaa", generated=True).sentences[0]
    assert "are 2 variants of 1 table" in answered(real(0.2, 0.2), data="aa").checks[-1]
    size = answered(real(0.2, 0.2, 0.2, -0.4), data="aaab").sentences[1]
    assert size.endswith("1.90 against 2.00, averaged over 2 tables.")


def test_a_run_whose_only_data_set_was_left_out():
    assert "no data" in answered({}).sentences[0]
    assert "left out" in answer(Look()).texts[0].get_text()


def test_the_figure_shows_the_same_numbers():
    upper, lower = answer(Look(), **synthetic(), **real(0.25, -0.5, log_loss=0.1)).axes
    points = [[list(series[0].get_xdata()) for series in ax.containers] for ax in (upper, lower)]
    assert points == [[[pytest.approx(8)], [pytest.approx(20)]], [[0.25, -0.5], [0.1, 0.1]]]
    whisker = upper.containers[0][2][0].get_segments()[0][:, 0]
    assert whisker == pytest.approx(8 + np.array([-1, 1]) * np.hypot(3, 1))
    assert [label.get_text() for label in lower.get_yticklabels()] == ["d0", "d1"]


@pytest.mark.parametrize("data", ["xxy", "xyz"])
def test_a_summary_across_tables_needs_three_and_names_its_sigma(data):
    names = ["a", "b", "c"]
    origins = {name: DataOrigin(table, False, "subset") for name, table in zip(names, data, strict=True)}
    columns = {"sigma": 0.4, "flip_probability": 0.1, "regret_cut": -0.2, "regret_cut_high": -0.1}
    defaults = tidy({"held_out": [*names, "mean"], "method": ["pvf"], "metric": ["f1", "mean"]}, columns)
    panel = pd.DataFrame(columns=["dataset", "method", "regret_cut", "p_holm"])
    tables = {"claims": claims_table(None, {}), "defaults": defaults, "panel": panel}
    found = findings_in(tables, Phrases(Look(), origins))
    assert ("across" in found) == (data == "xyz")
    assert all("worse on a (sigma 0.4) under F1" in sentence for sentence in found.get("across", [])[:1])


def test_the_answer_takes_the_chosen_metric_and_the_labels():
    found = answered(synthetic() | real(0.25), {"d0": "Our ward"}, "f1")
    assert "worse models than it on Our ward" in found.sentences[0]
    assert "F1 is 1.75 against 2.00 on Our ward." in found.sentences[1]
    assert found.basis.startswith("Models are chosen by F1 (on the synthetic data, by IE at 0.1), and")
