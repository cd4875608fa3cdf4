"""What the study says of an external table: shared patients, other units, codes and missing values."""

import numpy as np
import pandas as pd
import pytest

from pvf.study.datasets import _with_external
from pvf.tables.checks.other_table import _equal_rows


def patients(rng, count, first=1):
    table = pd.DataFrame({"patient_id": np.arange(count) + first, "age": rng.integers(30, 90, count)})
    table["sex"] = rng.choice(["f", "m"], count)
    table["hb"], table["sbp"] = rng.normal(13, 1.2, count).round(1), rng.normal(130, 15, count).round()
    return table.assign(outcome=(rng.random(count) < 0.3).astype(int))


def seen_again(rng, table):
    return table.assign(hb=rng.permutation(table["hb"]), sbp=rng.permutation(table["sbp"]))


@pytest.fixture
def doubts(read, tmp_path):
    def doubts(own, other, **options):
        other.to_csv(tmp_path / "other.csv", index=False)
        reading = _with_external(read(own, **options), tmp_path / "other.csv")
        return " ".join(
            doubt for doubt in (*reading.questions, *reading.warnings) if doubt.startswith("In other.csv: ")
        )

    return doubts


def test_another_hospital_that_also_numbers_from_1_is_not_doubted(doubts, rng):
    for _ in range(10):
        own, other = patients(rng, 300), patients(rng, 200)
        assert doubts(own, other) == ""
        by_age = (table.sort_values("age").assign(patient_id=range(1, len(table) + 1)) for table in (own[:200], other))
        assert doubts(*by_age) == ""


def test_shared_patients_are_found_by_their_rows_or_their_names(doubts, rng):
    own, new = patients(rng, 300), patients(rng, 150, first=1001)
    assert "the very rows" in doubts(own, own[::-1])
    assert "40 of the 190 rows equal a row" in doubts(own, pd.concat([new, own[:40]]).drop(columns="patient_id"))
    assert "also has 2 patients of the 152" in doubts(own, pd.concat([new, seen_again(rng, own[7:9])]))
    as_floats = pd.concat([new, seen_again(rng, own[7:9])]).astype({"patient_id": float})
    assert "also has 2 patients of the 152" in doubts(own, as_floats)
    assert "also has 100 patients of the 100" in doubts(own, seen_again(rng, own[:100]))
    visits = pd.concat([own, seen_again(rng, own)]).rename(columns={"patient_id": "who"})
    later = seen_again(rng, own[:100]).rename(columns={"patient_id": "WHO"})
    assert "By 'who', the model's own table also has 100" in doubts(visits, later, group="who")
    assert doubts(visits, new, group="who") == ""


def test_the_advice_on_a_new_site_can_be_followed(doubts, rng):
    own = patients(rng, 300).assign(site=rng.choice(["east", "north"], 300))
    other = patients(rng, 100, first=1001).assign(site="west")
    assert "if these are new sites, drop the column" in doubts(own, other)
    assert doubts(own, other, drop=["site"]) == ""


def test_units_codes_and_missing_values_are_doubted_once_for_each_column(doubts, rng):
    own, other = patients(rng, 300), patients(rng, 200, first=1001)
    own.loc[:5, "sbp"] = np.nan
    other["hb"] *= 0.62
    other.loc[:9, "age"], other.loc[:119, "sbp"] = -99, np.nan
    text = doubts(own, other)
    assert [text.count(f"Column {name!r}") for name in ("age", "hb", "sbp", "sex")] == [1, 1, 1, 0]
    assert "another unit" in text
    assert "-99 in 10 rows" in text
    assert "missing in 60% of the rows here, against 2%" in text


@pytest.mark.parametrize(("columns", "correlation"), [(3, 0), (8, 0.5), (40, 0.9)])
def test_rows_that_are_equal_by_chance_are_not_doubted(rng, columns, correlation):
    def symptoms(rows):
        shared, own = rng.normal(size=(rows, 1)), rng.normal(size=(rows, columns))
        return 1.0 * (correlation**0.5 * shared + (1 - correlation) ** 0.5 * own > 1)

    assert sum(bool(_equal_rows(symptoms(400), symptoms(200))) for _ in range(50)) <= 1


def test_the_external_table_has_its_own_sheet_encoding_and_decimal_mark(read, rng, tmp_path):
    own, other = patients(rng, 120), patients(rng, 80, first=1001).assign(hb=lambda table: table["hb"] + 0.001)
    with pd.ExcelWriter(book := tmp_path / "book.xlsx") as writer:
        own.to_excel(writer, sheet_name="dev", index=False)
        other.to_excel(writer, sheet_name="val", index=False)
    other.to_csv(text := tmp_path / "other.csv", sep=";", decimal=",", float_format="%.3f", encoding="cp500")
    reading = read(book, sheet="dev")
    assert "the very rows" in _with_external(reading, book).questions[-1]
    for both in (
        _with_external(reading, book, sheet="val"),
        _with_external(reading, text, encoding="cp500", decimal=","),
    ):
        assert both.questions == both.warnings == ()
        np.testing.assert_allclose(both.dataset.values[120:, 2], other["hb"])
