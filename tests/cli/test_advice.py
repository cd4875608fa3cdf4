"""Tests that following each kind of advice helps, on simulated tables whose true risks are known.

Advice on competing events is tested in test_competing_events.py.
"""

import json
import re
from pathlib import Path
from types import SimpleNamespace

import joblib
import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

from asking import first_answer, questions_in
from made_up_cohorts import FOLLOW_UP, HORIZON, followed_cohort
from pvf import PVFClassifier, PVFWarning
from pvf._utils.plotting.pages import write_page
from pvf.cohort.estimate import intervals
from pvf.cohort.whole_table import estimate_warnings
from quick_estimates import GOAL

QUICK = "--repeats", 0, "--sets", 10, "--family", "logistic"


@pytest.fixture(autouse=True)
def _quick(monkeypatch, no_pages):
    monkeypatch.setattr(intervals, "_RESAMPLES", 200)
    monkeypatch.setattr("pvf.models.choice._REFITS", 1)


@pytest.fixture
def select(run):
    def select(table, *flags, ok=True):
        table.to_csv("own.csv", index=False)
        printed = run("select", "own.csv", *QUICK, "--json", "--out", "chosen", *flags, ok=ok)
        return json.loads(printed) if ok else printed

    return select


@pytest.fixture
def validate(run, select, rng):
    """A function that runs `pvf validate` on a table, with a model that was fitted on a cohort without faults."""
    select(followed_cohort(rng, 700)[0], *FOLLOW_UP, "--positive", "relapse")

    def validate(table, *flags, ok=True):
        table.to_csv("other.csv", index=False)
        printed = run("validate", "chosen", "other.csv", "--json", *flags, ok=ok)
        return json.loads(printed) if ok else printed

    return validate


def error_of(folder, table, truth):
    return np.sqrt(np.mean((joblib.load(f"{folder}/model.joblib").predict_proba(table)[:, 1] - truth) ** 2))


def plain_cohort(rng, rows, intercept=-1.5):
    table = pd.DataFrame({"age": rng.normal(65, 10, rows).round(), "marker": rng.normal(5, 1, rows).round(2)})
    truth = expit(intercept + (table["age"] - 65) / 12 + table["marker"] - 5)
    return table.assign(died=1 * (rng.random(rows) < truth)), truth


# Advice on the outcome and the follow-up time.


def test_no_label_is_guessed(select, validate, rng):
    table, _ = followed_cohort(rng, 300)
    events = (table["ending"] == "relapse").sum()
    coded = table.assign(ending=np.where(table["ending"] == "relapse", 1, 2))
    for message in (select(coded, *FOLLOW_UP, ok=False), validate(coded, ok=False)):
        assert f"'1' ({events} rows), '2' ({300 - events} rows)" in message
        assert re.findall(r"--positive (\w+)", message) == ["LABEL"]
    assert validate(coded, "--positive", 1)["observed"] == validate(table)["observed"]


@pytest.mark.parametrize("name", ["CNSR", "censored", "os_cens", "isCensored"])
def test_a_target_named_like_a_censoring_indicator_needs_its_event_named(select, rng, name):
    table, truth = followed_cohort(rng, 500)
    table[name] = 1 * (table.pop("ending") == "censored")
    flags = "--target", name, *FOLLOW_UP[2:]
    assert "censoring indicator" in select(table, *flags, ok=False)
    assert select(table, *flags, "--positive", 0)["prevalence"] == pytest.approx(truth.mean(), abs=0.05)


def test_a_censoring_flag_is_not_taken_for_a_saved_models_event(select, run, rng):
    table, _ = followed_cohort(rng, 300)
    table["ending"] = 1 * (table["ending"] == "relapse")
    select(table, *FOLLOW_UP)
    table.assign(CNSR=1 - table["ending"]).to_csv("other.csv", index=False)
    assert "censoring indicator" in run("validate", "chosen", "other.csv", "--target", "CNSR", ok=False)


@pytest.mark.parametrize(
    ("ending", "share", "needed"),
    [("censored", 1, "last seen"), ("censored", 0.4, "last seen"), ("relapse", 0.5, "of that")],
)
def test_missing_times_that_go_with_the_outcome_are_refused(select, validate, rng, ending, share, needed):
    table, _ = followed_cohort(rng, 600)
    biased = table.assign(years=table["years"].mask((table["ending"] == ending) & (rng.random(600) < share)))
    assert needed in validate(biased, ok=False)
    assert needed in select(biased, *FOLLOW_UP, "--positive", "relapse", ok=False)
    at_random = table.assign(years=table["years"].mask(rng.random(600) < 0.3))
    assert validate(at_random)["observed"] == validate(at_random.dropna())["observed"]


def test_follow_up_that_stops_just_short_is_used_and_shorter_is_named(select, validate, rng):
    table, _ = followed_cohort(rng, 500)

    def stopped(end):
        return table.assign(
            years=table["years"].clip(upper=end), ending=table["ending"].mask(table["years"] > end, "censored")
        )

    near = validate(stopped(0.995 * HORIZON))
    assert "within 1% of the horizon" in " ".join(near["notes"])
    assert near["observed"]["auc"] == pytest.approx(validate(table)["observed"]["auc"], abs=0.005)
    assert re.search("too short.*shorter --horizon", message := validate(stopped(3), ok=False))
    assert "unit" not in message
    assert "unit" in validate(table.assign(years=table["years"] / 12), ok=False)
    assert select(stopped(0.995 * HORIZON), *FOLLOW_UP, "--positive", "relapse")["follow_up"]["followed"] > 100


def test_naming_the_time_removes_a_leak_and_no_advice_names_an_option_that_is_ruled_out(select, run, rng):
    table, truth = followed_cohort(rng, 600)
    table = table.rename(columns={"years": "followup_years"})
    flags = "--target", "ending", "--positive", "relapse"
    (question,) = questions_in(select(table, *flags, ok=False))
    select(table, *flags, "--accept", "followup_years")
    before = error_of("chosen", table, truth)
    select(table, *flags, *first_answer(question))
    assert error_of("chosen", table, truth) < before / 2

    assert "follow-up" in (sampled := select(table, *flags, "--prevalence", 0.1, ok=False))
    assert "--time" not in sampled + run("select", "own.csv", *flags, "--validation-share", 0.3, ok=False)
    table["ending"] = np.where(table["ending"] == "relapse", "case", "control")
    followed = "--target", "ending", "--positive", "case", "--time", "followup_years", "--horizon", 5
    (question,) = questions_in(select(table, *followed, ok=False))
    assert "case-control" in question
    assert "--prevalence" not in question


def test_follow_up_that_depends_on_a_column_is_reported_only_if_it_matters(select, rng):
    table, truth = followed_cohort(rng, 2500, shift=1)
    table["sample_year"] = 2010 - np.floor(rng.exponential(3, 2500)).clip(max=14)

    def cut_short(rows):
        end = np.where(rows, rng.uniform(0.2, 5.5, 2500), np.inf)
        cut = table.assign(
            years=np.minimum(table["years"], end), ending=table["ending"].mask(table["years"] > end, "censored")
        )
        return cut, select(cut, *FOLLOW_UP, "--positive", "relapse")

    assert "depends on" not in str(cut_short(table["sample_year"] > 2008)[1]["warnings"])
    cut, summary = cut_short(table["crp"] > 8)
    (warning,) = (warning for warning in summary["warnings"] if "depends on 'crp'" in warning)
    bias = summary["prevalence"] - truth.mean()
    assert bias < -0.01
    assert float(re.search(r"by up to (\S+) percentage points", warning)[1]) > 1
    assert "shorter horizon" in str(summary["warnings"])
    sooner = select(cut, *FOLLOW_UP[:-1], 1, "--positive", "relapse")["prevalence"]
    assert abs(sooner - np.mean(1 - (1 - truth) ** (1 / HORIZON))) < abs(bias)


# Advice on the features of a training table.


def test_naming_a_missing_code_helps(select, rng):
    table, truth = plain_cohort(rng, 600)
    coded = table.assign(marker=table["marker"].mask(rng.random(600) < 0.1, -99))
    (question,) = questions_in(select(coded, "--target", "died", ok=False))
    select(coded, "--target", "died", "--accept", "marker")
    before = error_of("chosen", table, truth)
    assert not select(coded, "--target", "died", *first_answer(question))["warnings"]
    assert error_of("chosen", table, truth) <= before


def test_dropping_a_leak_helps_and_settles_its_other_questions(select, rng):
    table, truth = plain_cohort(rng, 600)
    leaking = table.assign(days_in_icu=(table["died"] * 30 + rng.integers(0, 25, 600)).mask(np.arange(600) < 8, 999))
    leak, code = questions_in(select(leaking, "--target", "died", ok=False))
    assert ("nearly decides" in leak, "has 999" in code) == (True, True)
    select(leaking, "--target", "died", "--accept", "days_in_icu")
    before = error_of("chosen", leaking, truth)
    select(leaking, "--target", "died", *first_answer(leak))
    assert error_of("chosen", table, truth) < before / 2


def test_reading_codes_as_categories_helps(select, rng):
    table, _ = plain_cohort(rng, 800)
    table["diagnosis_code"] = rng.choice([250, 401, 414, 428, 584], 800)
    truth = expit(table["marker"] - 6.5 + 2 * table["diagnosis_code"].isin([401, 428]))
    table["died"] = 1 * (rng.random(800) < truth)
    (question,) = questions_in(select(table, "--target", "died", ok=False))
    select(table, "--target", "died", "--accept", "diagnosis_code")
    before = error_of("chosen", table, truth)
    select(table, "--target", "died", *first_answer(question))
    assert error_of("chosen", table, truth) < before / 2


def test_giving_a_capacity_helps_where_a_metric_flags_no_one(select, rng):
    table, truth = plain_cohort(rng, 500, intercept=-3.5)
    assert "give --capacity" in str(select(table, "--target", "died", "--metric", "net_benefit@0.9")["warnings"])
    select(table, "--target", "died", "--capacity", 0.1)
    assert truth[joblib.load("chosen/model.joblib").predict(table) == 1].mean() > 2 * truth.mean()


@pytest.mark.parametrize(
    ("auc", "said"),
    [((0.45, 0.65), "may be no better than chance"), ((0.55, 0.7), "no clear gain"), ((0.3, 0.45), "worse")],
)
def test_a_verdict_of_chance_agrees_with_the_auc_beside_it(auc, said):
    def measured(low, high):
        return intervals.Bootstrapped((low + high) / 2, np.linspace(low, high, 99))

    measures = {"ie": measured(0.7, 2), "auc": measured(*auc), "brier": measured(0.1, 0.2)}
    (warning,) = estimate_warnings(SimpleNamespace(goal=GOAL, measures=measures, ridge_measures=measures))
    assert said in warning
    assert ("no better than chance" in warning) == (auc[0] < 0.5 < auc[1])
    assert ("outcome's labels" in warning) == (auc[0] < 0.5)


def test_stating_the_prevalence_helps_and_the_patients_are_described_as_the_population(select, run, rng):
    population, truth = plain_cohort(rng, 30_000, intercept=-4.6)
    sample = population.groupby("died").head(250).replace({"died": {0: "control", 1: "case"}})
    flags = "--target", "died", "--positive", "case"
    assert "--prevalence SHARE" in select(sample, *flags, ok=False)
    select(sample, *flags, "--accept", "died")
    before = error_of("chosen", population, truth)
    stated = select(sample, *flags, "--prevalence", population["died"].mean(), "--family", "points")
    assert error_of("chosen", population, truth) < before / 5
    assert all("in the case-control sample" in line for line in stated["explanation"] if "seen in" in line)
    population.tail(3000).to_csv("other.csv", index=False)
    assert "do not clearly differ" in run("validate", "chosen", "other.csv", "--positive", 1)


def test_a_calendar_year_is_never_logged(rng):
    year = 1995 + np.floor(rng.exponential(2, 3000)).clip(max=14)
    died = rng.random(3000) < expit(-2 + 0.4 * np.minimum(year - 1995, 6))
    for name, values in {"sample.yr": year, "enrolled": year, "year": year - 1930}.items():
        text = str(PVFClassifier(family="logistic", sets=5).fit(pd.DataFrame({name: values}), died))
        assert f"that {name} rises" in text
        assert not re.search("% (rise|fall)|doubling", text)


# Advice from `pvf validate`.


def test_a_unit_in_doubt_stops_a_recalibration_and_one_that_is_advised_helps(validate, rng):
    table, truth = followed_cohort(rng, 900, shift=0.8)
    assert "another unit" in validate(table.assign(crp=table["crp"] * 10), "--recalibrate", "--out", "local", ok=False)
    assert not Path("local").exists()

    assert "--recalibrate" in str(validate(table)["warnings"])
    validate(table, "--recalibrate", "--out", "local")
    later, truth = followed_cohort(rng, 2000, shift=0.8)
    assert error_of("local", later, truth) < error_of("chosen", later, truth) / 2


def test_a_recalibrated_card_describes_the_new_model(validate, rng, monkeypatch):
    def without_figures(folder, template, figures, context):
        Path("picture.png").write_bytes(b"")
        pictures = dict.fromkeys(("efficiency", "calibration", "decisions"), Path("picture.png"))
        write_page(folder / "report.html", "pvf.cohort.page", template, pictures=pictures, **context)

    monkeypatch.setattr("pvf.cohort.page.report.save_page", without_figures)
    validate(followed_cohort(rng, 900, shift=0.8)[0], "--recalibrate", "--out", "local")
    card, original = Path("local/report.html").read_text().split("<h2>The original model</h2>")
    assert "risks are too low" in original
    assert "risks are too low" not in card
    assert "Observed / expected 1.00" in card


def test_verdicts_on_a_model_that_does_not_rank(validate, rng):
    table, _ = followed_cohort(rng, 500)
    seen = set()
    for _ in range(4):
        shuffled = table.assign(**{name: rng.permutation(table[name]) for name in ("age", "crp", "grade")})
        found = validate(shuffled)
        assert "outcome's labels" in str(found["warnings"])
        assert "--recalibrate" not in str(found["warnings"])
        is_negative = found["observed"]["calibration_slope"]["estimate"] < 0
        assert ("too extreme" in found["verdict"]) != is_negative
        seen.add(is_negative)
    assert seen == {True, False}


def test_a_column_that_has_become_constant_is_named(validate, run, rng):
    validate(followed_cohort(rng, 400)[0].assign(crp=20))
    assert "clearly differ in 'crp'" in run("validate", "chosen", "other.csv")


def test_an_unseen_category_that_is_accepted_counts_as_the_nearest(validate, run, rng):
    table, _ = followed_cohort(rng, 400)
    lowest = (table["grade"] == 2) & (np.arange(400) % 3 == 0)
    new = table.assign(grade=table["grade"].mask(lowest, 1))
    assert re.search(rf"'1' in {lowest.sum()} of 400 rows.*the nearest level, 2", validate(new, ok=False))
    assert validate(new, "--accept", "grade")["observed"] == validate(table)["observed"]
    model = joblib.load("chosen/model.joblib")
    with pytest.warns(PVFWarning, match="nearest level"):
        np.testing.assert_array_equal(model.predict_proba(new), model.predict_proba(table))

    table.head(4).assign(grade=["x", 2, 2, 2]).to_csv("list.csv", index=False)
    assert "'x' in 1 of 4 rows" in run("predict", "chosen", "list.csv", ok=False)
    for grades in ({2: "II", 3: "III"}, {2: 3, 3: 4}):
        assert "the model's coding" in validate(table.assign(grade=table["grade"].map(grades)), ok=False)


def test_new_missing_values_in_several_columns_give_one_note(validate, rng):
    table, _ = followed_cohort(rng, 500)
    table.loc[:5, ["crp", "grade"]] = np.nan
    (note,) = (note for note in validate(table)["notes"] if "missing" in note)
    assert "'crp'" in note
    assert "'grade'" in note


def test_a_category_called_missing_is_not_taken_for_missing_values(run, select, rng):
    def table(share):
        lost = rng.random(400) < share
        return pd.DataFrame({"tooth": np.where(lost, "missing", "intact"), "pain": rng.random(400) < 0.1 + 0.4 * lost})

    select(table(0.3), "--target", "pain")
    table(0.8).to_csv("other.csv", index=False)
    found = json.loads(run("validate", "chosen", "other.csv", "--json"))
    assert [(each["statistic"], round(each["here"], 1)) for each in found["differences"]] == [("share 'missing'", 0.8)]
    assert not any("is missing in" in warning for warning in found["warnings"])
