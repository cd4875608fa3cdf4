"""Which rows are patients, and which class each is in."""

import numpy as np
import pandas as pd
import pytest

from pvf import InputError


def inserted(table, rows, at):
    """The table as text, with some lines put in after `at` of its rows."""
    lines = table.to_csv(index=False).splitlines()
    return "\n".join([*lines[: at + 1], *rows, *lines[at + 1 :]]) + "\n"


@pytest.fixture
def coded(cohort):
    """The cohort with numeric columns only."""
    return cohort[["age", "crp"]].assign(male=(cohort["sex"] == "male") * 1, outcome=(cohort["outcome"] == "yes") * 1)


LABELS = {
    "questions": ["How old are you?,CRP?,Sex?,Where?,Stage?,Admitted?"],
    "Qualtrics": ["Age,CRP,Sex,City,Stage,Admitted", ",".join(f'"{{""ImportId"":""QID{n}""}}"' for n in range(6))],
    "units": ["years,mg/L,,,,"],
    "one unit": [",10^9/L,,,,"],
    "labels and units": ["Age at entry,C-reactive protein,Gender,Town,TNM,Died", "(years),(mg/L),-,-,-,yes/no"],
    "Orange": ["continuous,continuous,discrete,discrete,discrete,discrete", ",,,,,class"],
}


@pytest.mark.parametrize("kind", LABELS)
def test_label_rows_are_skipped(read, cohort, kind):
    reading = read(inserted(cohort, LABELS[kind], 0))
    assert reading.dataset.digest == read(cohort).dataset.digest
    assert reading.notes[0].startswith("Skipped line")


def test_labels_over_categories_alone(read, cohort):
    table = cohort[["sex", "stage", "outcome"]]
    assert read(inserted(table, ["Your sex?,Your stage?,Admitted?"], 0)).dataset.digest == read(table).dataset.digest


def test_a_first_patient_with_an_odd_cell_is_not_a_label_row(read, cohort):
    with pytest.raises(InputError, match="line 2: 'pending' is not a number"):
        read(inserted(cohort, ["pending,,male,Graz,I,yes"], 0))


@pytest.mark.parametrize(
    "rows",
    [
        ["Total,1900.5,,,,"],
        ["TOTAL:,1900.5,240,240,240,61"],
        ["Mean,7.9,,,,", "SD,5.5,,,,"],
        ["13700,1900.5,Total,,,61"],
        ["13700,1900.5,,,,Total"],
        ["Total,240"],
        ["Source: the ward's register"],
        ["Total (n=240),,,,,61 (25%)", "", "* as of March,,,,,"],
    ],
)
def test_totals_and_remarks_are_skipped(read, cohort, rows):
    reading = read(inserted(cohort, rows, 240))
    assert reading.dataset.digest == read(cohort).dataset.digest
    assert "242" in "".join(reading.notes)


@pytest.mark.parametrize("at", [0, 100, 240])
def test_totals_anywhere_beside_an_identifier(read, coded, at):
    table = coded.assign(id=[f"P{row}" for row in range(240)])[["id", *coded]]
    assert (
        read(inserted(table, ["Subtotal,120,9.5,1,1"], at), positive=1).dataset.digest
        == read(coded, positive=1).dataset.digest
    )


@pytest.mark.parametrize("outcome", ["", "1", "sum"])
def test_totals_without_a_name(read, coded, outcome):
    sums = coded.sum()
    row = f"{sums['age']},{sums['crp']:.1f},{sums['male']},{sums['outcome'] if outcome == 'sum' else outcome}"
    assert read(inserted(coded, [row], 240), positive=1).dataset.digest == read(coded, positive=1).dataset.digest


def test_patients_who_look_like_totals_stay(read, coded):
    table = coded.assign(resection=["Partial"] * 238 + ["Subtotal", "Total"])[["resection", *coded]]
    assert len(read(table, positive=1).dataset.positive) == 240
    diagnoses = coded.assign(diagnosis=["ALL", "Total hip replacement", *"abcdefghijklmnopqrstuvwxyz", "N", "MAX"] * 8)
    assert len(read(diagnoses[["diagnosis", *coded]], positive=1).dataset.positive) == 240
    graded = coded.assign(outcome=["good", "poor"] * 119 + ["good", "average"])
    assert read(graded, positive=None, negative="good").dataset.positive.sum() == 120


def test_files_that_were_joined(read, cohort):
    labels = LABELS["questions"]
    reading = read(inserted(cohort[:100], labels, 0) + inserted(cohort[100:], labels, 0))
    assert reading.dataset.digest == read(cohort).dataset.digest
    assert "line 103: the header again" in reading.notes[0]


def test_repeated_names_are_numbered(read, cohort, cases):
    names = [column.name for column in read(cases / "redcap_labels.csv").columns]
    assert names == ["Age", "Complete?", "outcome", "Complete? (2)"]
    reading = read(cohort.set_axis(["a", "A", "a (2)", "outcome ", "a", "outcome"], axis=1), positive="Graz")
    assert [column.name for column in reading.columns] == ["a", "A (3)", "a (2)", "outcome", "a (4)", "outcome (2)"]
    assert "--target 'outcome (2)'" in reading.questions[0]


@pytest.mark.parametrize("separator", [",", " "])
def test_no_header(read, read_new, coded, separator):
    def text(table):
        return table.to_csv(index=False, header=False, sep=separator, na_rep="?")

    for target in ("outcome", "1"):
        with pytest.raises(InputError, match=r"no header.*--target 'column 4'"):
            read(text(coded), target=target)
    reading = read(text(coded), target="column 4", positive=None)
    np.testing.assert_array_equal(np.c_[reading.dataset.values, reading.dataset.positive], coded)
    np.testing.assert_array_equal(read_new(reading, text(coded.iloc[:1, :3])).values, reading.dataset.values[:1])
    with pytest.raises(InputError, match="same columns"):
        read_new(reading, text(coded.iloc[:, 1:3]), "column 1")


def test_columns_named_after_a_category_are_a_header(read, cohort):
    table = cohort[["sex", "stage", "outcome"]].set_axis(["male", "III", "yes"], axis=1)
    assert len(read(table, target="yes").dataset.positive) == 240


def test_numbered_columns_are_a_header(read, coded):
    assert len(read(coded.set_axis(range(4), axis=1), target="3", positive=None).dataset.positive) == 240


@pytest.mark.parametrize("mark", ["", "?", "unknown", "#N/A"])
def test_a_row_without_an_outcome_is_left_out(read, cohort, mark):
    table = cohort.assign(outcome=cohort["outcome"].mask(cohort.index == 5, mark))
    reading = read(table)
    assert reading.dataset.digest == read(cohort.drop(index=5)).dataset.digest
    assert reading.notes == ("Left out fewer than 5 rows in which the target 'outcome' is missing.",)
    assert reading.notes[0].in_full == "Left out 1 row of 240 in which the target 'outcome' is missing: line 7."


def test_features_and_outcomes_on_different_rows(read, cohort):
    baseline, follow_up = cohort[["age", "crp"]], cohort[["sex", "outcome"]]
    questions = read(pd.concat([baseline, follow_up])).questions
    assert [question.partition(" has values only in rows")[0] for question in questions] == [
        "Column 'age'",
        "Column 'crp'",
    ]
    with pytest.raises(InputError, match=r"no column is left.*features and outcome on one row"):
        read(pd.concat([baseline, follow_up[["outcome"]]]))


def test_blank_as_a_class(read, cohort):
    ticked = cohort.replace({"outcome": {"no": ""}})
    with pytest.raises(InputError, match="--negative ''"):
        read(ticked)
    assert read(ticked, negative=[""]).dataset.digest == read(cohort).dataset.digest
    unknown = ticked.assign(outcome=ticked["outcome"].mask(ticked.index == 5, "?"))
    assert read(unknown, negative=[""]).dataset.digest == read(cohort.drop(index=5)).dataset.digest


@pytest.mark.parametrize(
    ("options", "positives", "asks"),
    [
        ({"negative": "0"}, [1, 2, 3], False),
        ({"negative": [0, 1]}, [2, 3], False),
        ({"positive": ["2", "3.0"]}, [2, 3], False),
        ({"positive": 1}, [1], True),
        ({"positive": [1, 3], "negative": [0, 2]}, [1, 3], False),
    ],
)
def test_grades(read, cases, options, positives, asks):
    reading = read(cases / "graded_outcome.csv", **{"positive": None} | options)
    assert (reading.dataset.positive == pd.read_csv(cases / "graded_outcome.csv")["outcome"].isin(positives)).all()
    assert bool(reading.questions) == asks


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "'0' .30 rows.*--negative LABEL"),
        ({"positive": "yes"}, "no label .yes.*Choose from '0'"),
        ({"positive": 1, "negative": 0}, "also holds '2'"),
        ({"positive": [1, 2], "negative": [0, 1]}, "'1' cannot be both"),
        ({"positive": [0, 1, 2, 3]}, "Leave some for the other"),
        ({"positive": "1,2"}, "one by one"),
    ],
)
def test_grades_refused(read, cases, options, message):
    with pytest.raises(InputError, match=message):
        read(cases / "graded_outcome.csv", **{"positive": None} | options)


@pytest.mark.parametrize(("labels", "positive"), [(["no", "yes", "Y"], "yes"), ([0, 1, 9], 1)])
def test_an_odd_label_is_asked_about(read, cohort, labels, positive):
    table = cohort.assign(outcome=labels[:2] * 119 + labels[1:])
    (question,) = read(table, positive=positive).questions
    assert f"'{labels[2]}' (line 241)" in question
    assert len(read(table, positive=positive, missing=[f"outcome={labels[2]}"]).dataset.positive) == 239


def test_yes_among_zeros_and_ones(read, coded):
    reading = read(coded)
    assert (reading.dataset.positive == coded["outcome"]).all()
    assert "'yes' was taken to mean 1" in reading.notes[0]


def test_the_made_up_cases(read, cases):
    assert [len(read(cases / name).dataset.positive) for name in ("qualtrics.csv", "missing_outcome.csv")] == [60, 59]
