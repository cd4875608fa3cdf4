"""Tests that model.json can hold every kind of card, and that a damaged one is refused."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from pvf import InputError
from pvf.cohort.saved import Saved, open_folder
from pvf.cohort.validation.origin import read_origin
from pvf.models.cards import Above, Formula, Item, Leaf, Missing, PointScore, Slope, Tree
from pvf.models.risk_model import RiskModel
from pvf.tables.dataset import Field
from pvf.tables.layout import Layout

SLOPE = Slope("crp", 5.0, 1.0, 9.0)
PLAIN = RiskModel(
    fields=(Field("crp", "numeric", title="CRP, mg/L"),),
    fills={"crp": 5.0},
    ranges={"crp": (1.0, 9.0)},
    rule=Formula(-1.0, (SLOPE,), (0.5,)),
    cut=0.3,
    classes=(0, 1),
)
LEAF = Leaf(0.1, 20, 2)
POINTS = PointScore(
    (Item("crp", ">=", 6, points=2), Item("crp", "missing", if_missing=True)),
    -2,
    0.5,
    (5, None, None, 0),
    (0, None, None, 0),
)
OTHERS = [
    {"rule": Formula(-1.0, (SLOPE, Missing("crp")), (0.5, 1.0))},
    {"rule": Tree(Above("crp", 4), LEAF, Tree(Missing("crp"), LEAF, Leaf(0.5)))},
    {"rule": POINTS},
    {"horizon": 5.0},
    {"prevalence": 0.02},
]


def written(model, folder):
    saved = Saved(
        model=model,
        layout=Layout(
            target="death", time="years", accepted=(("crp", "LEAK", ""),), patient_columns=("site", "subject")
        ),
        capacity=0.1,
    )
    (folder / "model.json").write_text(saved.to_json())
    return saved


@pytest.mark.parametrize("change", [{}, *OTHERS])
def test_a_model_comes_back_whole(change, tmp_path):
    saved = written(replace(PLAIN, **change), tmp_path)
    assert open_folder(tmp_path) == saved
    values = np.array([[np.nan], [3], [7]])
    np.testing.assert_array_equal(open_folder(tmp_path).model.risks(values), saved.model.risks(values))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('">="', '"=>"', "damaged"),
        ('"LEAK",', "", "is not an accepted question"),
        ('"points": 2', '"points": 2.5', "damaged"),
        ('"if_missing": true', '"if_missing": "no"', "damaged"),
        ('"if_missing": true,', "", "'if_missing' is missing"),
        ('"version": 5', '"version": 99', "Upgrade pvf"),
    ],
)
def test_a_damaged_or_later_file_is_refused(old, new, message, tmp_path):
    text = written(replace(PLAIN, rule=POINTS), tmp_path).to_json()
    assert old in text
    (tmp_path / "model.json").write_text(text.replace(old, new))
    with pytest.raises(InputError, match=message):
        open_folder(tmp_path)


def test_the_prevalence_is_read_from_a_report_of_0_2_which_gave_it_only_in_words():
    released = Path(__file__).parents[1] / "released"
    origin = read_origin(released / "0.2.0/formula", open_folder(released / "0.2.0/formula"))
    outcome = pd.read_csv(released / "cohort.csv")["outcome"]
    assert (origin.rows, origin.prevalence) == (len(outcome), pytest.approx((outcome == "yes").mean()))
