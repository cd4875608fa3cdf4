"""Tests of what a validation says about given figures, and about tables that differ in a known way."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from pvf.cohort.case_mix import describe_patients
from pvf.cohort.estimate.intervals import Bootstrapped
from pvf.cohort.validation import verdict
from pvf.cohort.validation.doubts import find_doubts
from pvf.cohort.validation.origin import Origin, differences_section, find_differences
from pvf.cohort.validation.procedure import recalibrate
from pvf.models.cards import Above, Formula, Leaf, Slope, Tree
from pvf.models.outcomes import Outcomes
from pvf.models.risk_model import RiskModel
from pvf.tables.dataset import Dataset, Field
from pvf.tables.layout import Reading
from quick_estimates import GOAL, fixed, table

FIELDS = Field("age", "numeric"), Field("smoker", "nominal", ("no", "yes"))
MODEL = RiskModel(
    fields=FIELDS[:1],
    fills={"age": 0},
    ranges={},
    rule=Formula(0.0, (Slope("age", 0, -9, 9),), (1,)),
    cut=0.5,
    classes=(0, 1),
)


def evaluation(events=200, **intervals):
    usual = {
        "auc": (0.7, 0.8),
        "calibration_ratio": (0.9, 1.1),
        "calibration_slope": (0.8, 1.2),
        "flagged": (0.08, 0.12),
    }
    measures = {
        key: Bootstrapped((low + high) / 2, np.repeat([low, high], 50))
        for key, (low, high) in (usual | intervals).items()
    }
    outcomes = Outcomes.of(table(np.arange(1000) < events))
    return SimpleNamespace(goal=GOAL, measures=measures, outcomes=outcomes, predictions=fixed(np.full(1000, 0.2), 0.5))


@pytest.mark.parametrize(("internal", "is_less"), [((0.84, 0.78), True), ((0.82, 0.76), False)])
def test_an_auc_is_clearly_lower_if_the_drop_exceeds_the_combined_margin(internal, is_less):
    """The two margins are 0.05 and 0.06, and the root of the sum of their squares is 0.078."""
    interval = {"estimate": internal[0], "low": internal[1], "high": 0.9}
    assert ("less well" in verdict.judge_discrimination(evaluation(), interval).text) == is_less


@pytest.mark.parametrize(
    ("figures", "said", "is_advised"),
    [
        ({}, "about right", False),
        ({"calibration_ratio": (0.5, 1.3)}, "too few events to tell", False),
        ({"calibration_ratio": (1.05, 1.2)}, "a little too low", False),
        ({"calibration_ratio": (0.4, 0.7), "events": 20}, "are too high", True),
        ({"calibration_ratio": (0.1, 0.7), "events": 3}, "are too high", False),
        ({"calibration_slope": (0.3, 0.7)}, "too extreme", True),
        ({"calibration_slope": (0.3, 0.7), "events": 60}, "too extreme", False),  # too few for a new slope
        ({"calibration_slope": (-0.5, 0.1), "auc": (0.4, 0.52)}, "unrelated", False),
    ],
)
def test_the_verdict_on_the_risks(figures, said, is_advised):
    answer = verdict.judge_calibration(evaluation(**figures), may_advise=True)
    assert said in answer.text
    assert ("--recalibrate" in (answer.warning or "")) == is_advised


def test_the_threshold_and_the_size_are_mentioned_only_when_far_off():
    far = [bool(verdict.threshold_sentences(evaluation(flagged=(low, low + 0.03)))) for low in (0.02, 0.05, 0.15, 0.25)]
    assert far == [True, False, False, True]
    assert "40 patients without" in verdict.size_warnings(evaluation(events=960).outcomes)[0]
    assert not verdict.size_warnings(evaluation(events=100).outcomes)


def patients(rng, rows, *, age=0.0, smokers=0.3, missing=0.1, copies=1, prevalence=None):
    values = np.column_stack([rng.normal(age, 1, rows), rng.random(rows) < smokers])
    positive = rng.random(rows) < 0.2 + 0.4 * values[:, 1]
    values[rng.random(rows) < missing, 0] = np.nan
    dataset = Dataset(values, positive, FIELDS, (0, 1), groups=np.arange(rows)).take(np.arange(rows).repeat(copies))
    return dataset, Outcomes.of(dataset, prevalence=prevalence)


def compared(first, second):
    summary = describe_patients(*first)
    rows = summary["rows"]
    origin = Origin(
        goal=GOAL, rows=rows, effective_rows=summary.get("effective_rows", rows), features=summary["features"]
    )
    return origin, find_differences(origin, *second, {})


def test_shares_are_weighted_and_standardised_as_a_column_of_zeros_and_ones(rng):
    tables = patients(rng, 900, prevalence=0.02), patients(rng, 700, smokers=0.6, missing=0.4, prevalence=0.02)
    by_statistic = {each.statistic: each for each in compared(*tables)[1]}
    for statistic, marks in {"share yes": lambda X: X[:, 1], "share missing": lambda X: np.isnan(X[:, 0])}.items():
        means = [np.average(marks(dataset.values), weights=own.weights) for dataset, own in tables]
        variances = [np.cov(marks(dataset.values), aweights=own.weights, ddof=0) for dataset, own in tables]
        found = by_statistic[statistic]
        assert [found.original, found.here] == pytest.approx(means, abs=0.005)
        assert found.standardised == pytest.approx((means[1] - means[0]) / np.sqrt(np.mean(variances)), abs=0.03)


@pytest.mark.parametrize(
    ("sizes", "copies", "shift", "is_named"),
    [
        ((9000, 9000), 1, 0.1, False),
        ((9000, 9000), 1, 0.3, True),
        ((40, 9000), 1, 0, False),
        ((9000, 40), 20, 0, False),
    ],
)
def test_a_difference_is_named_if_it_is_neither_small_nor_chance(rng, sizes, copies, shift, is_named):
    named = []
    for _ in range(20):
        second = patients(rng, sizes[1], age=shift, copies=copies)
        origin, differences = compared(patients(rng, sizes[0]), second)
        named.append("clearly differ in 'age'" in differences_section(origin, differences, second[1]).text)
    assert np.mean(named) == pytest.approx(float(is_named), abs=0.1)


@pytest.mark.parametrize(
    ("rows", "missing", "is_doubted"), [(900, 0.45, False), (900, 0.7, True), (60, 0.7, True), (14, 0.6, False)]
)
def test_another_share_of_missing_values_is_doubted_if_large_and_beyond_chance(rng, rows, missing, is_doubted):
    dataset, outcomes = patients(rng, rows, missing=0)
    dataset.values[: round(missing * rows), 0] = np.nan
    origin, differences = compared(patients(rng, 2000, missing=0.25), (dataset, outcomes))
    model = replace(MODEL, fields=FIELDS)
    assert bool(find_doubts(model, origin, Reading(dataset=dataset), outcomes, differences)) == is_doubted


def test_a_table_with_far_more_cases_than_the_models_prevalence_is_doubted(rng):
    dataset, outcomes = patients(rng, 500)  # about 32% are cases
    models = (replace(MODEL, fields=FIELDS, prevalence=stated) for stated in (0.05, 0.2))
    assert [
        bool(find_doubts(model, Origin(goal=GOAL), Reading(dataset=dataset), outcomes, [])) for model in models
    ] == [True, False]


def test_recalibration_takes_enough_of_the_rarer_class_and_recounts_a_tree(rng):
    age = rng.normal(size=600)

    def recalibrated(model, events):
        dataset = Dataset(
            age[:, None], (age + rng.normal(size=600)).argsort().argsort() >= 600 - events, FIELDS[:1], (0, 1)
        )
        return dataset.positive, recalibrate(model, dataset, Outcomes.of(dataset), GOAL, 0)

    assert [recalibrated(MODEL, events)[1].slope == 1 for events in (99, 100)] == [True, False]
    positive, moved = recalibrated(replace(MODEL, rule=Tree(Above("age", 1), Leaf(0.1, 9, 1), Leaf(0.5, 9, 4))), 80)
    counts = [(leaf.patients, leaf.events) for leaf in (moved.model.rule.no, moved.model.rule.yes)]
    assert counts == [(rows.sum(), positive[rows].sum()) for rows in (age <= 1, age > 1)]
