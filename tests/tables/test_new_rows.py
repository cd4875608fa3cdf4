"""Reading more rows by a table's fields, from a file or from memory."""

import pickle
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest

from pvf import InputError
from pvf.tables.dataset import Field
from pvf.tables.frames import read_features
from pvf.tables.unseen import read_new_frame


def workbook(sheets):
    def write(file):
        with pd.ExcelWriter(file, engine="openpyxl") as book:
            for name, table in sheets.items():
                table.to_excel(book, sheet_name=name, index=False)

    return write


SAVED = {
    "commas": lambda t: t,
    "semicolons": lambda t: t.to_csv(index=False, sep=";", decimal=","),
    "xlsx": lambda t: workbook({"Data": t}),
    "parquet": lambda t: t.to_parquet,
}


@pytest.mark.parametrize("first", SAVED)
@pytest.mark.parametrize("second", SAVED)
def test_new_rows_saved_in_any_way(read, read_new, cohort, first, second):
    table = cohort.assign(dose=[0.5, 1.5] * 120, id=[f"P{row}" for row in range(240)])
    reading = read(SAVED[first](table))
    new = read_new(reading, SAVED[second](table.iloc[:12, ::-1].drop(columns="outcome")))
    np.testing.assert_array_equal(new.values, reading.dataset.values[:12])
    assert (list(new.identifiers), new.identifiers["id"][-1], new.questions) == (["id"], "P11", ())


def test_codes_bounds_and_label_rows_carry_over(read, read_new, cohort):
    header, rest = cohort.to_csv(index=False).split("\n", 1)
    reading = read(f"{header}\nyears,,Your sex,,,\n{rest}", numeric=["age"], missing=["999"])
    new = read_new(reading, "Sex,AGE\nYour sex,years\nmale,>89\nfemale,999.0\n", "age", "sex")
    np.testing.assert_array_equal(new.values, [[89, 1], [np.nan, 0]])
    assert new.identifiers == {"line": ("3", "4")}
    assert "'age' is missing in 1 of 2 rows, but had no missing values" in new.notes[-1]


def test_the_sheet_and_the_code_page_carry_over(read, read_new, cohort):
    book = workbook({"Old": cohort[:50], "New": cohort[50:]})
    assert len(read_new(read(book, sheet="New"), book).values) == 190
    table = cohort.replace({"city": {"Graz": "Plzeň"}})
    reading = read(table.to_csv(index=False).encode("cp1250"), encoding="cp1250")
    for encoding in ("cp1250", "utf-8"):
        assert read_new(reading, "city\nPlzeň\n".encode(encoding), "city").values.tolist() == [[1]]


def test_one_column_is_enough(read, read_new, cohort):
    assert read_new(read(cohort), "crp\n2,5\n3\n", "crp").values.tolist() == [[2.5], [3]]
    assert read_new(read(cohort), "crp\n2.5\n3\n", "crp").values.tolist() == [[2.5], [3]]


def test_a_category_called_none(read, read_new, cases):
    reading = read(cases / "none_category.csv")
    assert (read_new(reading, cases / "none_category.csv").values == reading.dataset.values).all()
    _, (finding,) = read_new_frame(pd.read_csv(cases / "none_category.csv"), reading.dataset.fields)
    assert "keep_default_na=False" in finding.text


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("age,town\n50,Graz\n", "no column 'city'"),
        ("age,city\n>89,Graz\n", "'>89' is not a number"),
        ('age,city\n"1,2",Graz\n', "'1,2' is not a number"),
        ("age;city\n1,234;Graz\n", "could be 1234 or 1.234"),
        ("age,city,age\n50,Graz,60\n", "unclear which is 'age'"),
    ],
)
def test_new_rows_refused(read, read_new, cohort, text, message):
    with pytest.raises(InputError, match=message):
        read_new(read(cohort), text, "age", "city")


def test_totals_under_new_rows(read, read_new, cohort):
    table = cohort.assign(id=range(240))
    new = read_new(read(table), "id,age\n1,50\n2,60\nTotal,110\n", "age")
    assert new.identifiers == {"id": ("1", "2")}
    assert len(read_new(read(table), "id,city,age\n1,Graz,50\n2,Köln,60\n,Total,110\n", "age").values) == 2


def test_codes_that_pandas_made_numbers_of(read, cases):
    field = read(cases / "icd9.csv").dataset.fields[1]
    assert [field.levels[int(at)] for at in field.encode(pd.Series([414, 4280]))] == ["0414", "4280"]
    with pytest.raises(InputError, match="Read these codes as text"):
        read_new_frame(pd.DataFrame({field.name: [42]}), (field,))


def test_fields_that_the_first_release_saved(cases):
    """The pickle holds the fields that the first release made for released.csv, and the values that they encoded."""
    fields, values = pickle.loads((cases / "released_fields.pickle").read_bytes())
    rows = pd.read_csv(cases / "released.csv", dtype=str, keep_default_na=False)
    for same in (fields, tuple(Field.from_data(field.to_data()) for field in fields)):
        np.testing.assert_array_equal(read_new_frame(rows, same)[0], values)


def test_a_field_from_a_later_version():
    with pytest.raises(InputError, match="later version"):
        Field.from_data({"name": "age", "kind": "numeric", "novelty": 1})


def test_a_frame_is_read_as_its_file_is(read, cohort):
    features, reading = read_features(cohort.drop(columns="outcome")), read(cohort)
    assert features.dataset.fields == reading.dataset.fields
    np.testing.assert_array_equal(features.dataset.values, reading.dataset.values)


def test_categories_of_a_frame_are_kept_apart_unless_they_are_text():
    frame = pd.DataFrame({"a": ["b", "B"] * 150, "remark": [f"seen {row}" for row in range(300)]}, dtype="category")
    assert [field.levels for field in read_features(frame).dataset.fields] == [("B", "b")]


def test_advice_on_a_frame_names_no_flag():
    (warning,) = read_features(pd.DataFrame({"x": ["none", "10", "20", "30"]})).warnings
    assert warning.endswith('If so, write 0 there. Or give nominal=["x"].')


def test_dtypes_decide():
    frame = pd.DataFrame(
        {
            0: pd.array([1, None, 1], "Int64"),
            "A": pd.Categorical([3, 1, 3], [3, 2, 1]),
            "a": pd.Categorical(["NA", "high", None], ["NA", "low", "high"], ordered=True),
            "flag": [True, True, True],
            "exact": [Decimal("1.5"), Decimal(2), Decimal("0.25")],
            "seen": pd.date_range("2020-01-01", periods=3),
            "patient_id": [7, 8, 9],
        }
    )
    features = read_features(frame)
    kinds = ["numeric", "nominal", "ordinal", "nominal", "numeric", "left out", "left out"]
    assert [column.role for column in features.columns] == kinds
    expected = [[1, 0, 0, 1, 1.5], [np.nan, 2, 2, 1, 2], [1, 0, np.nan, 1, 0.25]]
    np.testing.assert_array_equal(features.dataset.values, expected)
    np.testing.assert_array_equal(read_new_frame(frame.iloc[:, ::-1], features.dataset.fields)[0], expected)


CELLS = [
    *("", "NA", "-", "none", "unknown", "#REF!", "0", "1", "2", "9", "-99", "1.5", "1,2", "1,234", "042", "42", "inf"),
    *("<5", "3+", "5 mg", "Aa", "aa", "yes", "no", "Total", "N", "2020-01-31", "V57", "1e400", "a b c", "1" * 20),
]
NAMES = ["a", "a", "b", "", "id", "patient_id", "visit_date", "icd9", "age"]


def test_any_table_is_refused_or_reads_again_the_same(read, read_new, rng):
    compared = 0
    for _ in range(120):
        rows, names = rng.integers(2, 30), rng.choice(NAMES, rng.integers(1, 4))
        columns = [rng.choice(rng.choice(CELLS, rng.integers(1, 5)), rows) for _ in names]
        table = pd.DataFrame(np.c_[(*columns, np.resize(["yes", "no"], rows))], columns=[*names, "outcome"])
        text = table.to_csv(index=False, sep=rng.choice([",", ";"]))
        declared = {str(rng.choice(["numeric", "nominal", "drop"])): ["a"]} if "a" in names else {}
        try:
            reading = read(text, **declared)
        except InputError:
            continue
        if len(reading.dataset.values) == rows:
            np.testing.assert_array_equal(read_new(reading, text).values, reading.dataset.values, text)
            compared += 1
    assert compared > 20


def test_a_row_of_dashes_under_the_header_is_skipped(read, read_new, cohort):
    found = read_new(read(cohort), "age,crp,sex\n-,-,\n61,NA,male\nNA,NA,NA\n", "age", "crp")
    assert found.identifiers == {"line": ("3", "4")}
    assert "Skipped line 2" in found.notes[0]
