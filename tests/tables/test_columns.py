"""How the kind of each column is inferred, and how its cells are read."""

import shlex

import numpy as np
import pandas as pd
import pytest

from pvf import InputError
from pvf.tables.advice import CONFIG_KEYS, FLAGS, KEYWORDS, Finding
from pvf.tables.columns.cells import number, numbers


def with_column(cohort, name, cells):
    return cohort.assign(**{name: np.resize(np.array(cells, object), len(cohort))})


def field_of(reading, name):
    return next((field for field in reading.dataset.fields if field.name == name), None)


def values_of(reading, name):
    return reading.dataset.values[:, reading.dataset.positions([name])[0]]


CATEGORIES = {
    "leading zeros": ["042", "0042", "42", "4280", "25000"],
    "postcodes": ["02139", "10001", "94110", "00501"],
    "ICD-9 with letters": ["250.1", "250.10", "428", "V57", "E849.0", "401.9"],
    "choices": ["1", "2", "1,2", "3", "2,3", "1,3"],
    "choices as clicked": ["1", "2", "2,1", "3", "3,1"],
    "three choices": ["1", "1,2,3", "2, 4", "3"],
    "choices or no answer": ["1", "1,2,3", "2,4", "-99"],
    "choices with bars": ["1", "2", "3", "1|2", "1;3"],
    "an open top": ["0", "1", "2", "3 or more"],
    "a top with a plus": ["0", "1", "2", "3+"],
    "a top with a sign": ["0", "1", "2", ">2"],
    "bands": ["0", "1-5", "6-10", ">10"],
    "bands with units": ["<1 year", "1-2 years", "3-5 years", "5+ years"],
    "doses": ["10 mg", "20 mg", "40 mg"],
    "stages": ["1", "2", "3a", "3b", "4"],
    "a dipstick": ["0", "1+", "2+", "3+", "trace"],
    "titres": ["1:40", "1:80", "1:160", "1:20"],
    "genotypes": ["AA", "Aa", "aa"],
    "operations": ["Total", "Subtotal", "Partial"],
}


@pytest.mark.parametrize("kind", CATEGORIES)
@pytest.mark.parametrize("options", [{}, {"nominal": ["x"]}])
def test_cells_that_differ_are_different_categories(read, cohort, kind, options):
    table = with_column(cohort, "x", CATEGORIES[kind])
    reading = read(table[["x", *cohort]], **options)
    assert np.array(field_of(reading, "x").levels)[values_of(reading, "x").astype(int)].tolist() == table["x"].tolist()


@pytest.mark.parametrize(
    ("name", "cells", "words"),
    [
        ("x", ["Yes", "yes", "no"], "'Yes' and 'yes' are read as one"),
        ("x", ["1", "1.0", "2"], "'1' and '1.0' are read as one"),
        ("x", [f"{code:03}" for code in range(3, 120, 7)], "'003' begins with 0"),
        ("dx", [f"{code:05}" for code in range(1000, 9000, 81)], "99 different codes"),
        ("icd9", [4280, 25000, 41401, 486], "name suggests codes"),
        ("race", [1, 2, 3, 4], "--nominal race"),
        ("x", ["none", 10, 20, 30], "'none' among its numbers in 60 rows"),
        ("x", ["None", 1, 2], "'none' among its numbers"),
        ("x", [1, 2, 3, "refused"], "--missing x=refused"),
    ],
)
def test_an_uncertain_reading_is_noted_or_asked_about(read, cohort, name, cells, words):
    reading = read(with_column(cohort, name, cells))
    said = (reading.notes if "are read as one" in words else reading.questions)[-1]
    assert repr(name) in said
    assert words in said


@pytest.mark.parametrize(
    ("name", "cells"),
    [
        ("age_at_index_date", range(30, 90)),
        ("days_since_index_date", range(900, 4000, 31)),
        ("doses_to_date", range(6)),
        ("hospital_days", range(20)),
        ("PT", [11.5, 12.1, 13.4, 12.9, 14.2, 11.1, 10.8, 15.5, 16.1, 12.2, 12.4, 13.0]),
        ("platelets", range(150_000, 390_000, 1000)),
        ("birth_weight", range(2000, 4400, 10)),
        ("pregnancies", [0] * 60 + [1] * 90 + [2] * 50 + [3] * 25 + [4] * 10 + [5] * 4 + [9]),
        ("spo2", [88, 92, 94, 95, 96, 97, 97, 98, 98, 98, 99, 99, 99]),
        ("change", [-1, 0, 1]),
        ("cigarettes", [0] * 40 + [*range(3, 40)]),
    ],
)
def test_ordinary_numbers_are_read_without_a_warning(read, cohort, name, cells):
    table = with_column(cohort, name, list(cells))
    reading = read(table)
    assert (field_of(reading, name).kind, reading.warnings) == ("numeric", ())
    assert values_of(reading, name).tolist() == table[name].tolist()


@pytest.mark.parametrize(
    "cells", [["1", "1,5", "2", "2,5", "5"], ["0,85", "1,25", "1,32", "2,41"], ["36,5", "37,2", "38"]]
)
def test_decimal_commas_are_not_choices(read, cohort, cells):
    reading = read(with_column(cohort.drop(columns="crp"), "x", cells))
    assert values_of(reading, "x")[: len(cells)].tolist() == [float(cell.replace(",", ".")) for cell in cells]


def test_choices_among_decimal_commas(read, cohort):
    text = with_column(cohort, "x", CATEGORIES["choices"]).to_csv(index=False, sep=";", decimal=",")
    assert len(field_of(read(text), "x").levels) == 6
    unclear = with_column(cohort, "x", ["1", "2", "1,2"]).to_csv(index=False, sep=";", decimal=",")
    assert "could be a list of choices" in read(unclear).questions[0]
    assert field_of(read(unclear, nominal=["x"]), "x").levels == ("1", "1,2", "2")
    assert (
        read(with_column(cohort[["age", "outcome"]], "x", CATEGORIES["choices"]), decimal=",").dataset.values[2, 1]
        == 1.2
    )


@pytest.mark.parametrize(
    ("name", "cells"),
    [
        ("x", [f"{house} Example Street" for house in range(240)]),
        ("x", [f"{days} days of cough, then {days % 7} of fever" for days in range(240)]),
        ("x", pd.date_range("2020-01-01", periods=240).strftime("%Y%m%d")),
        ("admission_date", range(44000, 44900, 7)),
        ("N", range(1, 241)),
        ("dob", range(-9000, 9000, 311)),
        ("visit_date", ["01JAN2020", "15FEB2020", "09MAR2021"]),
        ("x", np.random.default_rng(0).integers(10**8, 10**9, 240)),
        ("account_no", np.random.default_rng(0).integers(10**3, 10**5, 240)),
        ("x", np.random.default_rng(0).permutation([*range(500, 739), 600])),
    ],
)
def test_left_out(read, cohort, name, cells):
    reading = read(with_column(cohort, name, list(cells)))
    np.testing.assert_array_equal(reading.dataset.values, read(cohort).dataset.values)
    assert reading.columns[-1].notable


@pytest.mark.parametrize(
    "error", ["#DIV/0!", "#VALUE!", "#REF!", "#NAME?", "#NULL!", "#WERT!", "#NV", "Err:502", "#####"]
)
def test_a_spreadsheets_errors_are_missing_values(read, cohort, error):
    table = cohort.assign(city=cohort["city"].mask(cohort.index == 5))
    assert read(table.to_csv(index=False, na_rep=error)).dataset.digest == read(table).dataset.digest


@pytest.mark.parametrize(
    ("cell", "value"), [(">89", 89), ("90+", 90), ("< 0.5", 0.5), ("≥90", 90), ("90 or older", 90)]
)
def test_a_bound_reads_as_its_number_when_asked(read, cohort, cell, value):
    table = cohort.assign(age=cohort["age"].astype(object).mask(cohort.index == 3, cell))
    with pytest.raises(InputError, match=r"line 5.*--numeric age to read it as"):
        read(table)
    reading = read(table, numeric=["age"])
    assert reading.dataset.values[3, 0] == value
    assert "a bound was read as its number in fewer than 5 cells" in reading.notes[0]


@pytest.mark.parametrize("form", ["{} years", "{}%", "${}"])
def test_a_shared_unit_is_ignored_when_asked(read, cohort, form):
    table = cohort.assign(age=cohort["age"].map(form.format))
    with pytest.raises(InputError, match="--numeric age"):
        read(table)
    assert read(table, numeric=["age"]).dataset.digest == read(cohort).dataset.digest
    with pytest.raises(InputError, match="'6 months' is not a number"):
        read(table.assign(age=table["age"].mask(table.index == 9, "6 months")), numeric=["age"])


def test_codes_in_a_workbook_as_text_and_as_numbers(read, cohort):
    table = with_column(cohort, "x", ["042", 42, 4280])
    reading = read(lambda file: table.to_excel(file, index=False, engine="openpyxl"))
    assert reading.dataset.digest == read(table).dataset.digest


def test_small_whole_numbers_may_be_codes(read, cohort):
    table = with_column(cohort, "chest_pain", [1, 2, 3, 4])
    assert "'chest_pain'" in read(table).notes[0]
    assert read(table, numeric=["chest_pain"]).notes == ()


@pytest.mark.parametrize("decimal", [".", ","])
def test_many_cells_at_once_are_read_as_each_alone(rng, decimal):
    cells = list({"".join(rng.choice([*"0112.,-+e _"], rng.integers(7))) for _ in range(3000)})
    for some in (cells, [*cells, "1\n2"], [*cells, 1.5, True], [""], []):
        np.testing.assert_array_equal(numbers(some, decimal), np.array([number(c, decimal) for c in some], float))


def test_none_can_be_a_category_or_a_missing_value(read, cohort):
    table = with_column(cohort, "x", ["none", 10, 20, "-"])
    assert field_of(read(table, nominal=["x"]), "x").levels == ("none", "10", "20")
    assert np.isnan(values_of(read(table, nominal=["x"]), "x")).sum() == 60
    assert read(table, missing=["x=none"]).warnings == ()


def test_the_made_up_cases(read, cases):
    def kinds(name, **options):
        return {
            field.name: len(field.levels) or field.kind for field in read(cases / name, **options).dataset.fields[1:]
        }

    assert kinds("icd9.csv") == kinds("icd9.csv", nominal=["icd9"]) == {"icd9": 5}
    assert kinds("multiselect.csv") == {"symptoms": 7}
    assert kinds("date_name.csv") == {"vaccines_up_to_date": 2, "age_at_index_date": "numeric"}
    assert kinds("categories_with_digits.csv") == {"drinks": 4}
    assert kinds("address.csv") == kinds("id_other_name.csv") == {}
    assert kinds("excel_error.csv") == {"bmi": "numeric"}
    assert kinds("age_over_89.csv", numeric=["age_years"]) == {"age_years": "numeric"}
    assert "'none'" in read(cases / "none_count.csv").questions[0]


@pytest.mark.parametrize("name", ["bwt", "birth weight", "it's", "Complete?", "a,b.", "größe", "$(x)", "n."])
def test_advice_can_be_pasted(name):
    finding = Finding("").advise("{}", "drop", name, "x").advise("{}", "target", name, otherwise="(none)")
    assert shlex.split(FLAGS.word(finding)) == ["--drop", name, "--drop", "x", "--target", name]
    assert CONFIG_KEYS.word(finding) == f'drop: ["{name}", "x"] target: "{name}"'
    assert KEYWORDS.word(finding) == f'drop=["{name}", "x"] (none)'


def test_a_name_that_looks_like_a_flag_is_not_reworded():
    finding = Finding("Column '--drop {x}' is odd.").advise("Give {}.", "drop", "--drop {x}")
    assert KEYWORDS.word(finding) == """Column '--drop {x}' is odd. Give drop=["--drop {x}"]."""
