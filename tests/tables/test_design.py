"""Reading the time, site and score columns, kept columns, and tables for validating a saved model."""

import json

import numpy as np
import pandas as pd
import pyreadstat
import pytest

from pvf import InputError
from pvf.tables.layout import Layout
from pvf.tables.new_rows import read_validation_rows
from pvf.tables.options import TableOptions
from pvf.tables.privacy import in_full


@pytest.fixture
def followed(cohort, rng):
    return cohort.assign(years=rng.uniform(0, 9, 240).round(2), centre=list("ABC") * 80, score=rng.integers(0, 9, 240))


@pytest.fixture
def validate(tmp_path):
    def validate(reading, table, *, as_released=False, **options):
        table.to_csv(tmp_path / "other.csv", index=False)
        layout = Layout() if as_released else Layout.from_data(json.loads(json.dumps(reading.layout.to_data())))
        options = TableOptions(**{"target": "outcome"} | options)
        return read_validation_rows(
            tmp_path / "other.csv", reading.dataset.fields[::-1], layout, {}, reading.dataset.classes, options
        )

    return validate


def test_time_site_and_score_are_not_features(read, cohort, followed):
    reading = read(followed, time="Years", site="centre", compare="score")
    assert (reading.dataset.digest, reading.warnings, reading.layout.time) == (read(cohort).dataset.digest, (), "years")
    for found, name in (
        (reading.dataset.time, "years"),
        (reading.dataset.sites, "centre"),
        (reading.dataset.compared, "score"),
    ):
        assert found.tolist() == followed[name].tolist()
    assert read(followed, compare="score", keep=["score"]).dataset.fields[-1].name == "score"


def test_rows_without_a_time_are_left_out(read, followed):
    table = followed.assign(years=followed["years"].mask(followed.index.isin([3, 7]), -9))
    reading = read(table, time="years", site="centre", missing=["years=-9"])
    assert reading.dataset.digest == read(table.drop(index=[3, 7]), time="years", site="centre").dataset.digest
    assert len(reading.dataset.time) == len(reading.dataset.sites) == 238
    assert any("is missing: lines 5, 9" in in_full(note) for note in reading.notes)


@pytest.mark.parametrize(("cell", "fault"), [(-1, "is negative"), ("lost", "is not a number"), (">5", "is not a n")])
def test_an_invalid_time_is_refused(read, followed, cell, fault):
    table = followed.assign(years=followed["years"].astype(object).mask(followed.index.isin([3, 7]), cell))
    with pytest.raises(InputError, match=f"{fault}.* on lines 5, 9"):
        read(table, time="years")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"time": "outcome"}, "cannot be both"),
        ({"time": "years", "compare": "years"}, "cannot be both"),
        ({"time": "years", "keep": ["years"]}, "cannot be both"),
        ({"drop": ["age"], "keep": ["age"]}, "cannot be both"),
        ({"time": "seen"}, "holds dates"),
        ({"keep": ["seen"]}, "cannot be kept"),
        ({"site": "ward"}, "same in every row"),
        ({"compare": "stage"}, "--ordinal"),
    ],
)
def test_an_invalid_design_is_refused(read, followed, options, message):
    with pytest.raises(InputError, match=message):
        read(followed.assign(seen=pd.date_range("2020-01-01", periods=240), ward=4), **options)


def test_a_kept_column_is_never_left_out(read, cohort):
    table = cohort.assign(pt=np.arange(240) % 30 + 10, serial=range(240))
    assert [field.name for field in read(table, keep=["pt", "serial"]).dataset.fields[-2:]] == ["pt", "serial"]


def test_variable_labels(read, cohort, tmp_path):
    for write, name in ((pyreadstat.write_sav, "t.sav"), (pyreadstat.write_dta, "t.dta")):
        write(cohort, str(tmp_path / name), column_labels={"crp": "CRP (mg/L)"})
        assert {field.name: field.title for field in read(tmp_path / name).dataset.fields if field.title} == {
            "crp": "CRP (mg/L)"
        }


def test_another_hospital_is_read_as_the_first(read, validate, followed):
    reading = read(followed, time="years", site="centre", drop=["score"])
    other = followed[followed["centre"] == "A"].rename(columns=str.upper)
    found = validate(reading, other, site="centre", subgroup="sex", compare="score")
    np.testing.assert_array_equal(found.dataset.values, reading.dataset.values[::3, ::-1])
    assert (found.dataset.positive == reading.dataset.positive[::3]).all()
    assert (found.dataset.time == reading.dataset.time[::3]).all()
    assert (set(found.dataset.sites), found.dataset.compared.tolist()) == ({"A"}, other["SCORE"].tolist())


@pytest.mark.parametrize("as_released", [False, True])
@pytest.mark.parametrize("spelling", [{"yes": "YES", "no": "No"}, {"yes": 1, "no": 0}, {"yes": True, "no": False}])
def test_other_spellings_of_the_outcome(read, validate, cohort, spelling, as_released):
    reading = read(cohort)
    other = cohort.assign(outcome=cohort["outcome"].map(spelling))
    assert (validate(reading, other, as_released=as_released).dataset.positive == reading.dataset.positive).all()


@pytest.mark.parametrize("as_released", [False, True])
@pytest.mark.parametrize(("grades", "options"), [(5, {"positive": [3, 4]}), (12, {"negative": 0, "positive": None})])
def test_merged_outcomes_carry_over(read, validate, cohort, grades, options, as_released):
    table = cohort.assign(outcome=np.arange(240) % grades)
    reading, rows = read(table, **options), table["outcome"] != 3
    assert (
        validate(reading, table[rows], as_released=as_released).dataset.positive == reading.dataset.positive[rows]
    ).all()


def test_unknown_outcomes_carry_over_and_new_labels_are_refused(read, validate, cohort):
    table = cohort.assign(outcome=[0, 1, 9] * 80)
    reading = read(table, positive=1, missing=["outcome=9"])
    assert len(validate(reading, table).dataset.positive) == 160
    with pytest.raises(InputError, match=r"'2' .120 rows., but the model's outcome was '1' against '0'"):
        validate(reading, table.assign(outcome=[1, 2] * 120))
    assert validate(reading, table.assign(outcome=[1, 2] * 120), positive=2).dataset.positive[:2].tolist() == [
        False,
        True,
    ]


def test_new_rows_are_named_by_an_identifier_that_the_first_table_lacked(read, read_new, cases):
    reading = read(cases / "gaps.csv", target="death", positive=1)
    new = read_new(reading, cases / "gaps_new_ids.csv")
    assert (new.identifiers["patient_id"][0], new.columns[0]) == ("MRN00000", "age")
    assert list(read_new(reading, cases / "gaps.csv", reading.dataset.fields[0].name).identifiers) == ["line"]
