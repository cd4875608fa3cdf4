"""Nothing that is shown or saved holds text that only a few patients have."""

import numpy as np
import pandas as pd
import pytest

from pvf.study.config.dataset import DatasetConfig
from pvf.study.datasets import load
from pvf.tables.frames import read_features
from pvf.tables.unseen import read_new_frame


def saved_text(reading):
    """Everything in a reading that can appear on a page or in a saved model, as one case-folded string."""
    parts = (
        reading.dataset.fields,
        reading.layout,
        reading.columns,
        reading.notes,
        reading.warnings,
        reading.dataset.classes,
    )
    return repr((parts, set(() if reading.dataset.subgroups is None else reading.dataset.subgroups))).casefold()


def with_cells(table, name, common, *rare):
    column = np.resize(np.array(common, object), len(table))
    column[: len(rare)] = rare
    return table.assign(**{name: column})


@pytest.mark.parametrize(
    ("common", "rare", "options"),
    [
        (["a", "b"], ["Zebulon", "Quixote", "Quixote"], {}),
        (["a", "b"], ["Zebulon", "zebulon"], {"nominal": ["x"], "subgroup": "x"}),
        (["a"], ["Zebulon"], {}),
        (["0414", "4280"], ["07731"], {}),
        (["414", "4280"], ["07731"], {}),
        (range(20, 90), [">7731"], {"numeric": ["x"]}),
        ([f"{at}/{at + 1}" for at in range(500, 740)], ["773/131"], {}),
        (["1", "2", "3"], ["1,2,3,77"], {}),
    ],
)
def test_rare_cells(read, cohort, common, rare, options):
    text = saved_text(read(with_cells(cohort, "x", list(common), *rare), **options))
    assert not [cell for cell in rare if cell.casefold() in text]


def test_rare_outcomes_and_label_rows(read, read_new, cohort):
    assert "zebulon" not in saved_text(read(with_cells(cohort, "outcome", ["yes", "no"], "Zebulon")))
    header, rest = cohort.to_csv(index=False).split("\n", 1)
    reading = read(f"{header}\nyears,,Zebulon,,,\n{rest}")
    assert "zebulon" not in saved_text(reading)
    assert len(read_new(reading, "sex,age\nZebulon,years\nmale,50\n", "sex", "age").values) == 1


def test_patients_are_counted_and_not_rows(read, cohort):
    table = with_cells(cohort, "x", ["a", "b"], *["Zebulon"] * 6).assign(who=np.arange(240) // 4)
    table = with_cells(table, "outcome", ["yes", "no"], *["Quixote"] * 6)
    for secret in ("zebulon", "quixote"):
        assert secret in saved_text(read(table, group="none"))
        assert secret not in saved_text(read(table, group="who"))
    assert "zebulon" not in saved_text(read_features(table[["x"]], groups=table["who"].to_numpy()))


def test_declared_and_generic_values_are_shown_even_if_rare(read, cohort):
    table = with_cells(with_cells(cohort, "x", ["low", "high"], "extreme"), "hiv", ["no"], "yes")
    fields = read(table, ordinal={"x": ["low", "high", "extreme"]}).dataset.fields
    assert [field.levels for field in fields[-2:]] == [("low", "high", "extreme"), ("no", "yes")]


def test_a_new_row_with_a_rare_value_is_read_as_the_first_was(read, read_new, cohort):
    table = with_cells(cohort, "x", ["a", "b"], "Zebulon", "Quixote", None)
    reading = read(table)
    new = read_new(reading, table)
    np.testing.assert_array_equal(new.values, reading.dataset.values)
    assert "'Zebulon', 'Quixote' in 2 of 240 rows" in new.notes[0]
    for frame in (table[["x"]], table[["x"]].astype("category")):
        features = read_features(frame)
        assert sorted(features.dataset.fields[0].levels) == ["(rare)", "a", "b"]
        np.testing.assert_array_equal(read_new_frame(frame, features.dataset.fields)[0], features.dataset.values)


def test_an_unseen_category_in_python_is_none_of_the_levels(cohort):
    values, (finding,) = read_new_frame(
        pd.DataFrame({"sex": ["male", "x"]}), read_features(cohort[["sex"]]).dataset.fields
    )
    assert values.tolist() == [[1], [-1]]
    assert "'x' in 1 of 2 rows" in finding.text


def test_a_study_keeps_rare_categories_apart_but_does_not_name_them(read, cohort, tmp_path):
    table = with_cells(cohort, "x", ["a", "b"], "Yvonne", "Zebulon")
    table.to_csv(tmp_path / "t.csv", index=False)
    source = DatasetConfig.parse({"path": str(tmp_path / "t.csv"), "target": "outcome", "positive": "yes"})
    reading = load(source.model_dump(mode="json"))
    assert reading.dataset.values[:4, -1].tolist() == [2, 3, 0, 1]
    assert "Zebulon" not in repr((reading.columns, reading.notes, reading.warnings))
