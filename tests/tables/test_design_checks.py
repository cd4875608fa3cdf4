"""Detecting follow-up times, repeated patients, case-control sampling and other design problems from the data."""

from itertools import permutations

import numpy as np
import pandas as pd
import pytest

from pvf.tables.advice import CONFIG_KEYS
from pvf.tables.checks.follow_up import _log_chance_of_no_excess, is_follow_up
from pvf.tables.checks.other_table import unit_findings
from pvf.tables.checks.outliers import outliers
from pvf.tables.dataset import Field
from pvf.tables.frames import read_features
from pvf.tables.reading import TableOptions, read_dataset


@pytest.fixture
def case(cases, read):
    def case(name, renamed=None, **options):
        table = pd.read_csv(cases / f"{name}.csv").rename(columns=renamed or {})
        return read(table, **{"target": "death", "positive": 1} | options)

    return case


def in_python(table, **options):
    return read_features(table.drop(columns="death"), table["death"].to_numpy(bool), **options)


@pytest.mark.parametrize("name", ["OS", "RFS", "dtime", "stime", "Nachbeobachtung", "x7"])
@pytest.mark.parametrize(("table", "column"), [("followup_os", "OS"), ("censored", "followup_years")])
def test_follow_up_under_any_name(case, table, column, name):
    (question,) = case(table, {column: name}).questions
    assert f"yes: --time {name} --horizon " in question
    assert ("--drop" in question) == (table == "followup_os")  # in the other, many patients left early
    assert case(table, {column: name}, time=name).questions == ()


def test_advice_on_follow_up_names_only_options_that_exist(cases):
    path = cases / "censored.csv"
    (in_a_study,) = read_dataset(path, TableOptions("death"), CONFIG_KEYS).questions
    assert "horizon" not in in_a_study
    table = pd.read_csv(path)
    assert 'time=X["followup_years"]' in in_python(table).warnings[0]
    reading = in_python(table, time=table["followup_years"].to_numpy())
    assert (reading.warnings, reading.left_out) == ((), {"followup_years": "the time of follow-up"})


def test_dropping_the_follow_up_does_not_undo_censoring(case):
    assert "--time followup_years" in case("censored", drop=["followup_years"]).questions[0]


def test_repeated_visits_are_no_evidence_that_a_dropped_column_is_follow_up():
    patients = pd.DataFrame({"time": np.arange(1.0, 41), "death": np.tile([1, 1, 0, 0, 0, 0, 0, 0], 5)})
    visits = np.repeat(np.arange(40), 12)
    table = patients.iloc[visits].assign(pulse=60 + np.arange(len(visits)) % 12)
    assert in_python(table, drop=["time"], groups=visits).warnings == ()
    (warning,) = in_python(table, drop=["time"], groups=np.arange(len(table))).warnings
    assert "is dropped, but looks like a time of follow-up" in warning


@pytest.mark.parametrize("name", ["x", "symptom_duration_days", "cd4"])
def test_protective_factors_are_not_taken_for_follow_up(rng, name):
    for values in (*rng.lognormal(3, 1, (5, 600)), *rng.uniform(0, 60, (5, 600)), *rng.normal(50, 9, (5, 600))):
        ranks = pd.Series(values).rank(pct=True).to_numpy()
        assert not is_follow_up(name, values, rng.random(600) < 0.6 - 0.55 * ranks)


def test_a_span_of_time_that_does_not_end_with_the_outcome(rng):
    days = rng.exponential(9, 600).round()
    assert not is_follow_up("duration_days", days, rng.random(600) < 0.1 + days / 60)
    assert not is_follow_up("duration_days", days, rng.random(600) < 0.3)


@pytest.mark.parametrize("name", ["PATIENT_VISIT_IDENTIFIER", "k"])
def test_repeated_patients_whatever_the_identifier_is_called(case, name):
    reading = case("repeated", {"PATIENT_VISIT_IDENTIFIER": name})
    assert (reading.group, np.bincount(reading.dataset.groups).tolist()) == (name, [5] * 80)
    assert f"--group {name}" in reading.notes[0]
    assert name in reading.left_out


def test_repeated_patients_with_no_identifier(read, cases):
    table = pd.read_csv(cases / "repeated.csv").iloc[:, 1:].sample(frac=1, random_state=0)
    for reading in (read(table, target="death", positive=1), in_python(table)):
        assert (reading.dataset.groups == pd.factorize(table.index // 5)[0]).all()
        assert "80 patients" in (*reading.notes, *reading.warnings)[0]
    assert read(table, target="death", positive=1, group="none").dataset.groups is None
    assert in_python(table, groups=np.arange(400)).warnings == ()


def test_a_second_outcome(case, cases, rng):
    (question,) = case("second_outcome").questions
    assert "'unfavourable'" in question
    assert "no row where it is '0' has the outcome" in question
    table = pd.read_csv(cases / "plain.csv").drop(columns="patient_id")
    part = np.where(table["death"] & (rng.random(600) < 0.5), "yes", "no")
    assert "every row where it is 'yes'" in in_python(table.assign(cardiac_death=part)).warnings[0]
    assert in_python(table.assign(strong=rng.random(600) < 0.2 + 0.6 * table["death"])).warnings == ()


def test_a_lost_or_added_digit(case, rng):
    sbp, hormone = case("slips").questions
    assert "'sbp' has 12 in 1 row" in sbp
    assert "'lh' has 2018 in 1 row" in hormone
    assert outliers(np.r_[rng.normal(130, 15, 300).round(), 13, 11, 1400, -99]).tolist() == [11, 13, 1400]
    skewed = (*rng.lognormal(0, 1, (60, 200)), *rng.exponential(5, (60, 200)), *rng.gamma(2, 5, (60, 200)))
    assert sum(outliers(values).size > 0 for values in skewed) <= 2


@pytest.mark.parametrize("name", ["rownames", "X"])
def test_row_names_that_skip_numbers(case, name):
    assert list(case("rownames", {"rownames": name}).left_out) == [name]


@pytest.mark.parametrize("name", ["site", "k"])
def test_sites_given_as_patients_are_asked_about(case, name):
    (question,) = case("sites", {"site": name}, group=name).questions
    assert f"--site {name}" in question


def test_many_codes_are_categories(read, cases, rng):
    assert in_python(pd.read_csv(cases / "codes.csv")).left_out == {}
    table = pd.DataFrame({"procedure": [f"D{code}" for code in rng.integers(0, 80, 3000)], "death": [0, 1] * 1500})
    for reading in (read(table, target="death", positive=1), in_python(table)):
        assert (len(reading.dataset.fields[0].levels), reading.warnings) == (80, ())


def test_a_name_alone_drops_nothing_from_a_frame(cases, rng):
    table = pd.read_csv(cases / "plain.csv").assign(
        PT=rng.integers(10, 40, 600),
        hospital=pd.Categorical(rng.integers(0, 15, 600)),
        study=rng.choice(list("abcdefghijklmno"), 600),
        seen=pd.date_range("2020-01-01", periods=600),
        tags=[[1]] * 600,
    )
    reading = in_python(table, drop=["tags"])
    assert list(reading.left_out) == ["patient_id", "seen", "tags"]
    assert [warning.split("'")[1] for warning in reading.warnings] == ["patient_id", "seen"]


def test_cases_and_controls(case, cases):
    options = {"target": "status", "positive": "case"}
    assert "--prevalence" in case("case_control", **options).questions[0]
    assert case("case_control", is_case_control=True, **options).questions == ()
    table = pd.read_csv(cases / "case_control.csv")
    rows = table[["age"]], (table["status"] == "case").to_numpy()
    assert "prevalence=" in read_features(*rows, ("Control", "Case")).warnings[0]
    assert read_features(*rows, ("good control", "poor control")).warnings == ()


@pytest.mark.parametrize("rows", [12, 200])
def test_another_unit_within_the_old_range(cases, rows):
    first = pd.read_csv(cases / "plain.csv")[["age", "sbp", "weight", "hb"]]
    fields, usual = [Field(name, "numeric") for name in first], {name: (0, first[name].median(), 200) for name in first}

    def warned(name):
        values = pd.read_csv(cases / name)[first.columns].to_numpy()[:rows]
        return [finding.column for finding in unit_findings(fields, values, usual)]

    assert (warned("plain_hb_mmol.csv"), warned("plain_other_hospital.csv")) == (["hb"], [])


@pytest.mark.parametrize("options", [{}, {"drop": ["joined"]}])
def test_late_entry_is_asked_about_even_if_its_column_is_dropped(case, options):
    (question,) = case("late_entry", target="event", time="years", **options).questions
    assert question.startswith("Column 'joined' never exceeds the time of follow-up")
    assert "--drop" not in question


def test_the_test_of_late_entry_is_a_permutation_test(rng):
    end = rng.integers(1, 9, 7)
    entry = rng.integers(0, end + 1)
    share = np.mean([(np.array(order) <= end).all() for order in permutations(entry)])
    assert 0 < share < 1
    assert np.exp(_log_chance_of_no_excess(entry, end)) == pytest.approx(share)


def test_small_values_below_long_times_are_no_late_entry(read, cohort, rng):
    table = cohort.assign(days=rng.integers(20, 2000, 240), dose=rng.integers(0, 25, 240))
    assert read(table.assign(dose=table[["dose", "days"]].min(axis=1)), time="days").questions == ()


def test_a_start_stop_table_is_asked_about_twice(case):
    names = {"joined": "tstart", "years": "tstop"}
    assert "--time tstop" in str(case("late_entry", names, target="event").questions)
    assert "'tstart' never exceeds" in str(case("late_entry", names, target="event", time="tstop").questions)
