"""A reader who has only the printed card can work out the model's risks from it."""

import math
import operator
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from made_up_cards import made_up_model, made_up_patients
from pvf import PVFWarning
from pvf.models.cards import Formula, Indicator, Item, Missing, PointScore, Slope
from pvf.models.choice import fit_risk_model
from pvf.models.cuts import Goal
from pvf.models.outcomes import Outcomes
from pvf.models.risk_model import RiskModel
from pvf.models.settings import FitSettings
from pvf.models.wording import label
from pvf.selection.aggregation import Sampling
from pvf.tables.dataset import Field
from pvf.tables.reading import TableOptions, read_dataset

NUMBER = r"-?[\d.]+(?:e[-+]\d+)?"


class Reader:
    """Works out risks from a card's text and its columns' names. A patient is a dict, with None where missing."""

    def __init__(self, text, fields):
        self.text, self.rows = text, [line for line in text.splitlines() if line.startswith("  ")]
        self.names = {label(field): field.name for field in fields}
        self.name = "|".join(map(re.escape, sorted(self.names, key=len, reverse=True)))
        self.orders = {name: order.split(" < ") for name, order in re.findall(r"The order of (.*?) is (.*)\.", text)}
        fills = text.partition("counts as: ")[2].removesuffix(".")
        plain = "|".join(map(re.escape, sorted(self.names.values(), key=len, reverse=True)))
        self.fills = dict(re.findall(rf"(?:^|; )({plain}) ([^;]*)", fills))

    def amount(self, name, value):
        return self.orders[name].index(value) if name in self.orders else float(value)

    def value(self, name, patient):
        return self.fills.get(name) if patient[name] is None else patient[name]

    def holds(self, condition, patient):
        title, rest = re.fullmatch(f"({self.name}) (.*)", condition).groups()
        name = self.names[title]
        if rest in ("was measured", "was not measured"):
            return (patient[name] is None) == ("not" in rest)
        if (value := self.value(name, patient)) is None:
            return False
        for pattern, comparison in {"<= (.*)": "le", "> (.*)": "gt"}.items():
            if found := re.fullmatch(pattern, rest):
                return getattr(operator, comparison)(self.amount(name, value), self.amount(name, found[1]))
        return value != rest[7:] if rest.startswith("is not ") else value == rest[3:]

    def is_in(self, band, value):
        if value is None or band == "missing":
            return value is None and band == "missing"
        if isinstance(value, str):
            return value in band.split(" or ")
        limits = {
            rf"^({NUMBER})(?: to| or more|$)": operator.ge,
            rf"over ({NUMBER})": operator.gt,
            rf"under ({NUMBER})": operator.lt,
            rf"(?:^|to )({NUMBER})(?: or less)?$": operator.le,
        }
        return all(
            holds(value, float(limit)) for pattern, holds in limits.items() for limit in re.findall(pattern, band)
        )

    def total(self, patient):
        """Exactly one line of each variable's table must fit."""
        total = 0
        for title, table in re.findall(rf"^  points  ({self.name})\n((?: +\d+  .*\n)+)", self.text, re.M):
            bands = re.findall(r"(\d+)  (.*)", table)
            (points,) = (points for points, band in bands if self.is_in(band, patient[self.names[title]]))
            total += int(points)
        return total

    def steps(self, when, patient):
        if found := re.fullmatch(
            f"if ({self.name}) is 1 or more, or to the power of the value if that is between 0 and 1", when
        ):
            return np.clip(float(self.value(self.names[found[1]], patient) or 0), 0, 1)
        if when.startswith("if "):
            return self.holds(when[3:], patient)
        step, title = re.match(rf"for each (.*?) (?:that|of) \(?({self.name})[ ,]", when).groups()
        name = self.names[title]
        if (value := self.value(name, patient)) is None:
            return 0
        pattern = r".* (from|above|below) (.*), (?:between (.*) and|up to|down to) (.*)"
        side, *marks = re.fullmatch(pattern, when).groups()
        start, *ends = (self.amount(name, mark) for mark in marks if mark)
        value = np.clip(self.amount(name, value), min(start, *ends), max(start, *ends))
        if step == "step" or re.fullmatch(NUMBER, step):
            return (start - value if side == "below" else value - start) / float(step.replace("step", "1"))
        shift = float(found[1]) if (found := re.search(rf" \+ ({NUMBER})\)", when)) else 0
        share, _, way = {"doubling": "100% rise", "halving": "50% fall"}.get(step, step).partition("% ")
        return math.log((value + shift) / (start + shift), 1 + float(share) / (100 if way == "rise" else -100))

    def risk(self, patient):
        if start := re.search(r"odds of (\S+)", self.text):
            odds = float(start[1])
            for ratio, when in (row.split(maxsplit=1) for row in self.rows):
                odds *= float(ratio) ** self.steps(when, patient)
            return odds / (1 + odds)
        if self.text.startswith("Take the points"):
            return float(re.search(rf"^ +{self.total(patient)}  risk [<>]?([\d.]+)%", self.text, re.M)[1]) / 100
        indent = "  "
        for row in self.rows:
            found = re.fullmatch(rf"{indent}if (.*):(?: risk [<>]?([\d.]+)%.*)?", row)
            if found and self.holds(found[1], patient):
                if found[2]:
                    return float(found[2]) / 100
                indent += "    "


def check_by_hand(model, values):
    reader = Reader(str(model), model.fields)
    patients = [
        {
            field.name: None if np.isnan(value) else field.levels[int(value)] if field.levels else value
            for field, value in zip(model.fields, row, strict=True)
        }
        for row in values
    ]
    by_hand = [reader.risk(patient) for patient in patients]
    np.testing.assert_allclose(by_hand, model.risks(values), rtol=0, atol=0.005, err_msg=str(model))


@pytest.mark.parametrize("family", ["formula", "tree", "points"])
def test_the_printed_numbers_give_the_risk_to_half_a_point(family, rng):
    for _ in range(60):
        model = made_up_model(rng, family, size=int(rng.integers(2, 11)))
        check_by_hand(model, made_up_patients(rng, model, 40))


REAL_TABLES = [
    ("heart_failure.csv", "DEATH_EVENT", "1"),
    ("hepatitis.arff", "Class", "DIE"),
    ("lowbwt.sav", "low", "1"),
    ("ilpd.csv", "Selector", "1"),
]


@pytest.mark.parametrize(("name", "target", "positive"), REAL_TABLES)
def test_the_printed_numbers_give_the_risk_for_cards_fitted_on_real_tables(data_file, rng, name, target, positive):
    dataset = read_dataset(data_file(f"../tables/{name}"), TableOptions(target=target, positive=[positive])).dataset
    for family in ("logistic", "tree", "points"):
        model = fit_risk_model(
            dataset, Outcomes.of(dataset), FitSettings(family=family, sampling=Sampling(sets=10))
        ).model
        values = dataset.values[:100, dataset.positions(model.by_name)]
        check_by_hand(model, np.vstack([values, made_up_patients(rng, model, 40)]))


def model_of(rule, *fields, fill=0.0, **design):
    fills = {field.name: fill for field in fields}
    return RiskModel(fields=fields, fills=fills, ranges={}, rule=rule, cut=0.81, classes=(0, 1), **design)


def test_numbers_are_round_and_steps_are_ones_that_the_data_span():
    age, protime = Field("age", "numeric"), Field("protime", "numeric")
    terms = (Slope("age", 51.00068446, 26.27789185, 78.43942505), Slope("protime", 10.6, 9, 18, 0.0))
    text = str(model_of(Formula(-1.0, terms, (0.04, math.log(45.91))), age, protime, fill=51.00068446))
    assert "for each 10 that age rises from 50," in text
    assert "for each 20% rise of protime from 10, between 9 and 18" in text
    assert not re.search(r"\d\.\d{4}", text)


@pytest.mark.parametrize("levels", [("no", "yes"), ("0", "1"), ("Absent", "Present"), ("non-smoker", "smoker")])
def test_a_yes_or_no_is_worded_as_the_presence_of_the_thing(levels):
    field = Field("ascites", "nominal", levels, title="Fluid in the abdomen")
    text = str(model_of(Formula(0.0, (Indicator("ascites", 0),), (-math.log(4),)), field))
    assert "odds of 0.25 " in text
    assert f" 4  if Fluid in the abdomen [ascites] is {levels[1]}\n" in text


def test_a_yes_or_no_coded_as_a_number_is_worded_as_presence_too():
    model = model_of(Formula(0.0, (Slope("smoker", 1, 0, 1),), (math.log(4),)), Field("smoker", "numeric"), fill=1.0)
    assert " 4  if smoker is 1 or more" in str(model)
    check_by_hand(model, np.array([[-1], [0], [0.3], [1], [2], [np.nan]]))


def test_a_missing_value_with_its_own_term_is_not_said_to_count_as_a_value():
    text = str(model_of(Formula(0.0, (Missing("lactate"),), (-2.0,)), Field("lactate", "numeric"), fill=2.5))
    assert "2.5" not in text
    assert "Whether lactate was measured reflects testing practice" in text


def test_rare_categories_are_explained_and_a_new_one_is_named():
    ward = Field("ward", "nominal", ("east", "west", "(rare)"), pooled="(rare)")
    assert "(rare)" not in str(model_of(Formula(0.0, (Indicator("ward", 1),), (1.0,)), ward))
    model = model_of(Formula(0.0, (Indicator("ward", 2),), (math.log(3),)), ward)
    assert "(rare) stands for categories" in str(model)
    with pytest.warns(PVFWarning, match="'south' in 1 of 2 rows"):
        risks = model.predict_proba(pd.DataFrame({"ward": ["east", "south"]}))[:, 1]
    assert risks == pytest.approx([0.5, 0.75])


def test_the_threshold_and_the_design_are_stated():
    score = PointScore((Item("age", ">=", 70, points=2), Item("age", ">=", 80)), -2, 1.8, (9, 0, 5, 4), (1, 0, 4, 4))
    model = model_of(score, Field("age", "numeric"))
    at_capacity, by_f1 = (model.cut_sentence(Goal.of(metric, 0.2)) for metric in (None, "f1"))
    assert "a total of 2 or more are flagged, as the first to treat when there is capacity for 20%" in at_capacity
    assert re.findall(r"(\d)  risk", str(model)) == ["0", "2", "3"]  # no one is over 80 and not over 70
    assert "best for f1" in by_f1
    assert "first to treat" not in by_f1
    assert not re.search("horizon|prevalence|testing practice|Predict", str(model))
    followed = "\n".join(replace(model, horizon=5).lines(target="death", time="years"))
    assert "death = 1 within 5, in the unit of the column 'years'" in followed
    assert "not followed that long" in followed
    assert re.search(
        "4 of 4 in the case-control sample.*from a case-control sample.*prevalence of 2%",
        str(replace(model, prevalence=0.02)),
        re.S,
    )
