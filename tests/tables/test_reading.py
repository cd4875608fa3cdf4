"""Reading a table to train on, however it was saved, and the errors for files that cannot be read."""

import numpy as np
import pandas as pd
import pytest

from pvf import InputError
from pvf.tables.files import opening as files
from pvf.tables.options import TableOptions
from pvf.tables.reading import read_dataset


def roles(reading):
    return {name: role for name, role, _ in reading.columns}


def test_the_clean_file(read, cohort):
    reading = read(cohort, ordinal={"Stage": ["iii", "ii", "i"]})
    assert list(roles(reading).values()) == ["numeric", "numeric", "nominal", "nominal", "ordinal", "target"]
    np.testing.assert_array_equal(reading.dataset.values[:, :2], cohort[["age", "crp"]])
    assert reading.dataset.values[:, 4].tolist() == cohort["stage"].map({"I": 2, "II": 1, "III": 0}).tolist()
    assert (reading.dataset.positive == (cohort["outcome"] == "yes")).all()
    assert reading.dataset.classes == ("no", "yes")


def csv(table, **options):
    return table.to_csv(**{"index": False} | options)


def sloppy(table):
    return table.map(lambda cell: f" {cell.upper()}\N{NO-BREAK SPACE}" if isinstance(cell, str) else cell)


def with_a_cover_sheet(table, file):
    with pd.ExcelWriter(file, engine="openpyxl") as book:
        pd.DataFrame({"About": ["notes"]}).to_excel(book, sheet_name="Cover")
        table.to_excel(book, sheet_name="Data", index=False, startrow=3, startcol=1)
        book.sheets["Data"]["A1"] = "The cohort"


SAVED = {
    "tabs": lambda t: csv(t, sep="\t"),
    "byte-order mark": lambda t: csv(t).encode("utf-8-sig"),
    "decimal commas": lambda t: csv(t, sep=";", decimal=","),
    "quoted decimal commas": lambda t: csv(t, decimal=","),
    "excel's hint": lambda t: "sep=|\n" + csv(t, sep="|"),
    "title": lambda t: "Cohort, by outcome\n\nExported,today,,,,\n" + csv(t),
    "empty rows": lambda t: csv(t).replace("\n", "\n\n,,,,,\n", 30),
    "old line ends": lambda t: csv(t, lineterminator="\r"),
    "trailing commas": lambda t: csv(t, lineterminator=",,\n"),
    "spaces and case": lambda t: csv(
        pd.concat([sloppy(t[:50]), t[50:]]).rename(columns=lambda name: f" {name.title()} ")
    ),
    "full stops and full width": lambda t: csv(t).replace(",male,", ",male.,", 1).replace("Graz", "\uff27raz", 1),
    **{f"missing as {mark}": lambda t, mark=mark: csv(t, na_rep=mark) for mark in ("?", "NA", " ", "-", "#N/A")},
    "pandas' index": lambda t: csv(t, index=True),
    "xlsx": lambda t: lambda file: with_a_cover_sheet(t, file),
    "parquet": lambda t: t.astype({"sex": "category", "age": "Int64"}).to_parquet,
}


@pytest.mark.parametrize("way", SAVED)
def test_as_people_save_it(read, cohort, way):
    assert read(SAVED[way](cohort)).dataset.digest == read(cohort).dataset.digest


@pytest.mark.parametrize(
    ("encoding", "words", "line"),
    [
        ("cp1250", ["Łódź", "Płock"], 2),
        ("cp1251", ["больной", "здоровый"], 2),
        ("cp932", ["陽性です", "陰性です"], 2),
        ("utf-16", ["yes", "no"], 1),
        ("utf-16-be", ["yes", "no"], 1),
    ],
)
def test_another_encoding_is_refused_until_it_is_named(read, cohort, encoding, words, line):
    content = csv(cohort.drop(columns="city").replace({"yes": words[0], "no": words[1]})).encode(encoding)
    with pytest.raises(InputError, match=rf"line {line} is not UTF-8.*CSV UTF-8.*--encoding cp1252.*--encoding utf-16"):
        read(content, positive=words[0])
    assert read(content, positive=words[0], encoding=encoding).dataset.classes == (words[1], words[0])


def test_identifiers_dates_and_constants_are_left_out_by_name(read, cohort, rng):
    days = pd.date_range("2020-01-01", periods=240)
    extra = {
        "PatientID": rng.integers(10**5, 10**6, 240),
        "x": rng.permutation(240) + 5000,
        "code": [f"P{row:03}" for row in range(240)],
        "seen": days.strftime("%d.%m.%Y"),
        "when": days.strftime("%b %d, %Y"),
        "visit_date": days.strftime("%Y%m%d"),
        "ward": "A",
        "blank": "",
    }
    reading = read(cohort.assign(**extra))
    assert {name for name, role in roles(reading).items() if role == "left out"} == set(extra)
    assert reading.dataset.digest == read(cohort).dataset.digest
    assert roles(read(cohort.assign(**extra), numeric=["x"]))["x"] == "numeric"


@pytest.mark.parametrize(
    ("labels", "positive"), [((0, 1), None), ((0.0, 1.0), "1"), ((False, True), None), (("No", "YES"), True)]
)
def test_labels(read, cohort, labels, positive):
    reading = read(cohort.assign(outcome=np.where(cohort["outcome"] == "yes", labels[1], labels[0])), positive=positive)
    assert (reading.dataset.positive == (cohort["outcome"] == "yes")).all()
    assert reading.dataset.classes == labels


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        ('a,b,outcome\n"1,234",0.5,yes\n"2,500",1.5,no\n7,2,no', {}, [1234, 2500, 7]),
        ("a;b;outcome\n1.234;0,5;yes\n2.500;1,5;no\n7;2;no", {}, [1234, 2500, 7]),
        ("a;outcome\n1,234;yes\n2,500;no\n7;no", {"decimal": ","}, [1.234, 2.5, 7]),
        ("a,outcome\n1.234,yes\n\N{MINUS SIGN}2.500,no\n1E2,no", {}, [1.234, -2.5, 100]),
    ],
)
def test_separators_in_numbers(read, text, options, expected):
    assert read(text, **options).dataset.values[:, 0].tolist() == expected


def changed(table, column, value, rows=5):
    table = table.astype(object)
    table.loc[rows, column] = value
    return table


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (lambda t: changed(t, "crp", "<5"), {}, "column 'crp', line 7: '<5' is not a number"),
        (lambda t: changed(t, "crp", "<5", slice(5, 235)), {}, "'<5' is not a number"),
        (lambda t: changed(t, "crp", "1,5"), {}, "column 'crp', line .* is not a number"),
        (lambda t: t.assign(age=t["age"].astype(str) + " years"), {}, "years' is not a number"),
        (lambda t: changed(t, "crp", np.inf), {}, "line 7: 'inf' is infinite"),
        (lambda t: changed(t, "outcome", "maybe"), {"positive": None}, r"3 classes: 'maybe' \(line 7\)"),
        (lambda t: t.assign(outcome="yes"), {}, "one class only"),
        (lambda t: t, {"positive": None}, "Name the positive class"),
        (lambda t: t, {"positive": "yess"}, "Did you mean 'yes'"),
        (lambda t: t, {"target": "outcom"}, "Did you mean 'outcome'"),
        (lambda t: t, {"ordinal": {"stage": ["I", "II"]}}, "'III' is not one of its levels"),
        (lambda t: t, {"ordinal": {"stage": None}}, "order .* is not given"),
        (lambda t: t, {"nominal": ["age"], "drop": ["age"]}, "cannot be both"),
        (lambda t: t, {"encoding": "klingon"}, "no encoding called"),
        (lambda t: csv(t) + "1,2\n", {}, "line 242 has 2 cells"),
        (lambda t: csv(t).replace(",male", ',"male', 1), {}, "quotation mark"),
        (lambda t: csv(t).encode().replace(b"Graz", b"Gr\xe4z", 1), {}, "line 6 is not UTF-8"),
        (lambda t: "a;outcome\n1,234;yes\n2;no", {}, "could be 1234 or 1.234"),
        (lambda t: "a;outcome\n1.234;yes\n2;no", {}, "could be 1.234 or 1234"),
        (lambda t: "", {}, "no rows"),
        (lambda t: b"PK\x03\x04 torn", {}, "not a valid workbook"),
        (lambda t: b"PAR1 torn", {}, "not a valid Parquet"),
        (lambda t: b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + bytes(range(256)), {}, "Save the table as CSV"),
    ],
)
def test_refused_with_its_cause(read, cohort, content, options, message):
    with pytest.raises(InputError, match=message):
        read(content(cohort), **options)


@pytest.mark.parametrize("way", ["tabs", "xlsx", "parquet"])
@pytest.mark.parametrize("limit", ["MAX_ROWS", "MAX_BYTES", "MAX_CELLS"])
def test_size_limits(read, cohort, monkeypatch, way, limit):
    monkeypatch.setattr(files, limit, 100)
    with pytest.raises(InputError, match="the limit is"):
        read(SAVED[way](cohort))


def test_one_column_is_not_both_the_site_and_the_patient(cases):
    with pytest.raises(InputError, match="Leave out --group"):
        read_dataset(cases / "sites.csv", TableOptions("death", site="site", group="Site"))
