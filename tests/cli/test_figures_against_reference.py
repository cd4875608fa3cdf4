"""Every figure of selection.json and validation.json is compared with a slow reference implementation.

The designs are chosen so that every allowed pair of options occurs in one of them.
"""

import json
import re
from itertools import combinations

import joblib
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy.special import expit, logit
from scipy.stats import percentileofscore
from sklearn.linear_model import LogisticRegression
from sklearn.preprocessing import StandardScaler
from statsmodels.stats.weightstats import DescrStatsW

import plain_figures as plain
from plain_cuts import flagged_for_capacity, flagged_for_f1
from pvf.cohort.estimate import cross_validation, intervals
from pvf.cohort.estimate.intervals import CROSS_VALIDATED, EXTERNAL, Bootstrap
from pvf.models.pools.families import RIDGE

HORIZON, PREVALENCE, CAPACITY, FEATURES = 5, 0.04, 0.2, ["age", "marker"]
FLAGS = {
    "time": ["--time", "years"],
    "competing": ["--competing", 2],
    "prevalence": ["--prevalence", PREVALENCE],
    "group": ["--group", "patient"],
    "site": ["--site", "centre"],
    "subgroup": ["--subgroup", "sex"],
    "compare": ["--compare", "old_score"],
    "recalibrate": ["--recalibrate", "--out", "local"],
}
DESIGNS = [
    "",
    "time competing group site subgroup compare recalibrate",
    "prevalence group site subgroup compare recalibrate",
    "group compare recalibrate",
]
METRICS = dict(zip(DESIGNS, ["net_benefit@0.2", f"ie@{CAPACITY}", f"ie@{CAPACITY}", "f1"], strict=True))


def test_the_designs_hold_every_pair_that_is_allowed():
    paired = {pair for design in DESIGNS for pair in combinations(design.split(), 2)}
    assert set(combinations(FLAGS, 2)) - paired == {("time", "prevalence"), ("competing", "prevalence")}


@pytest.fixture(autouse=True)
def _small(monkeypatch, no_pages):
    monkeypatch.setattr(intervals, "_RESAMPLES", 12)
    monkeypatch.setattr(cross_validation, "FOLDS", 2)
    monkeypatch.setattr("pvf.models.choice._REFITS", 1)


def made_up(name, rng, design, rows=240, shift=0.0):
    """Simulate a table for a design, save it under `name`, and return it with its reference `Cohort`.

    The follow-up times have ties. The old score is a risk or, in a design with sites, a reversed point score with
    missing values.
    """
    table = pd.DataFrame(
        {"age": rng.normal(60 + 8 * shift, 10, rows).round(1), "marker": rng.normal(size=rows).round(2)}
    )
    table["patient"] = np.sort(rng.integers(0, rows, rows)) if "group" in design else np.arange(rows)
    table["centre"], table["sex"] = np.array(["A", "B"])[table["patient"] % 2], rng.choice(["f", "m", "x"], rows)
    log_odds = (table["age"] - 62) / 10 + table["marker"] * (table["sex"] != "x") - shift
    table["old_score"] = expit(log_odds + rng.normal(size=rows)).round(2).clip(0.01, 0.99)
    if "site" in design:
        table["old_score"] = (-10 * table["old_score"]).round().mask(rng.random(rows) < 0.1)
    table["died"] = 1 * (rng.random(rows) < expit(log_odds))
    if "time" in design:
        event, last_seen = np.ceil(rng.exponential(6 * np.exp(-log_odds))), rng.integers(1, 12, rows)
        table["years"], table["died"] = np.minimum(event, last_seen), 1 * (event <= last_seen)
    if "competing" in design:
        table.loc[(table["died"] == 0) & (rng.random(rows) < 0.4), "died"] = 2
    table.to_csv(name, index=False)
    return table, cohort_of(table, design)


def cohort_of(table, design):
    horizon, prevalence = HORIZON if "time" in design else None, PREVALENCE if "prevalence" in design else None
    event, competing = table["died"] == 1, table["died"] == 2
    return plain.Cohort.of(event, table["patient"], table.get("years"), horizon, prevalence, competing)


def select(run, design, *more, metric=f"ie@{CAPACITY}"):
    options = [word for option in design.split() if option != "recalibrate" for word in FLAGS[option]]
    options += ["--horizon", HORIZON] * ("time" in design)
    unused = {"patient": "group", "centre": "site", "sex": "subgroup", "old_score": "compare"}
    options += [word for name, option in unused.items() if option not in design.split() for word in ("--drop", name)]
    goal = "--metric", metric, "--capacity", CAPACITY, "--family", "logistic"
    return json.loads(run("select", "own.csv", "--target", "died", "--json", "--out", "chosen", *goal, *options, *more))


def assert_matches(found, expected, place=""):
    """Compare nested JSON values. `expected` may have extra keys, which are those of other metrics."""
    if isinstance(found, dict):
        for key in found.keys() - {"column"}:
            assert_matches(found[key], expected[key], f"{place}/{key}")
    elif isinstance(found, list):
        for at, pair in enumerate(zip(found, expected, strict=True)):
            assert_matches(*pair, f"{place}/{at}")
    else:
        assert found == (pytest.approx(expected, rel=1e-5, abs=1e-6) if isinstance(found, float) else expected), place


def assert_threshold_is_right(cut, risks, cohort, metric):
    if metric.startswith("net_benefit"):
        assert cut == 0.2
        return
    flagged = flagged_for_f1(risks, cohort.weight)
    if metric != "f1":
        flagged = flagged_for_capacity(risks, cohort.weight, cohort.rows["patient"].nunique(), CAPACITY)
    assert cut == pytest.approx((risks[flagged].min() + risks[~flagged].max()) / 2)


def assert_groups_are_right(summary, table, design, cohort, predicted, at_sites, bootstrap):
    risks, scores, flagged = predicted
    expected = dict.fromkeys(("sites", "subgroups", "compare"))
    if "site" in design:
        expected["sites"] = plain.sites(table["centre"].to_numpy(), cohort, *at_sites, CAPACITY, seed=0)
    if "subgroup" in design:
        expected["subgroups"] = plain.subgroups(table["sex"].to_numpy(), cohort, flagged, CAPACITY, bootstrap)
        if min(each["treated"] for each in expected["subgroups"]) < 5 * len(table) / table["patient"].nunique():
            expected["subgroups"] = [each | {"treated": None} for each in expected["subgroups"]]
    if "compare" in design:
        expected["compare"] = plain.comparison(
            table["old_score"].to_numpy(), cohort, risks, scores, CAPACITY, bootstrap
        )
    expected |= {"prevalence": cohort.risk(cohort.weight), "follow_up": None}
    if "time" in design:
        counts = cohort.rows["ending"].value_counts()
        expected["follow_up"] = {"time": "years", "horizon": HORIZON, "median_time": table["years"].median()}
        expected["follow_up"] |= {"events": counts["event"], "followed": counts["none"], "censored": counts["censored"]}
        expected["follow_up"]["competing"] = counts["competing"]
    assert_matches({key: summary[key] for key in expected}, expected)


def assert_confusion_is_right(found, table, cohort, flagged):
    expected, rows_of_five = plain.confusion(cohort, flagged), 5 * len(table) / table["patient"].nunique()
    if found["tp"] is None:
        assert set(found.values()) == {None}
        assert min(expected.values()) < rows_of_five + 1
    else:
        assert found == pytest.approx(expected, abs=1)
        assert sum(found.values()) == len(table)


def assert_headline_is_right(summary, efficiency, prevalence):
    treated, among, reached, events, at_random, _, low, high = (
        float(number) for number in re.findall(r"\d+\.?\d*", re.sub(r"by time \d+|,", "", summary["headline"]))
    )
    assert (treated, events) == pytest.approx((among * CAPACITY, among * prevalence), abs=0.5)
    expected = treated * prevalence * np.array([1, *efficiency.values()])
    assert [at_random, reached, low, high] == pytest.approx(expected, abs=0.051)


def out_of_fold(fits, rows):
    """Risks and scores (repeats, rows), and the share of repeats that flag each row."""
    repeats = sum(len(test) for _, test, _ in fits) // rows
    risks, scores, flagged = np.zeros((3, repeats, rows))
    for at, (_, test, fit) in enumerate(fits):
        place = at * repeats // len(fits), test
        risks[place], flagged[place] = fit.risks, fit.risks >= fit.cut
        scores[place] = percentileofscore(fit.training_risks, fit.risks, kind="mean")
    return risks, scores, flagged.mean(axis=0)


@pytest.mark.parametrize("design", DESIGNS)
def test_selection_json(run, rng, monkeypatch, design):
    """The test records each fold's fit, and the reference computes every figure from those fits."""
    runs, cross_validate = [], cross_validation.cross_validate

    def recorded_cross_validate(procedure, *arguments, **options):
        runs.append(fits := [])

        def recording(training, test):
            fits.append((training, test, procedure(training, test)))
            return fits[-1][2]

        return cross_validate(recording, *arguments, **options)

    monkeypatch.setattr(cross_validation, "cross_validate", recorded_cross_validate)
    table, cohort = made_up("own.csv", rng, design)
    summary, bootstrap = select(run, design, metric=METRICS[design]), Bootstrap(0, CROSS_VALIDATED)
    predicted = [out_of_fold(fits, len(table)) for fits in runs]
    names = ["expected_at_new_site", "expected", "ridge"][-len(runs) :]
    for name, own in zip(names, predicted, strict=True):
        expected = plain.intervals(plain.measures(cohort, *own, CAPACITY, bootstrap), cohort, CAPACITY)
        assert_matches(summary[name], expected, name)
    assert_groups_are_right(summary, table, design, cohort, predicted[-2], predicted[0], bootstrap)
    assert_confusion_is_right(summary["cross_validation"]["confusion"], table, cohort, predicted[-2][2])
    used = pd.Series([name for *_, fit in runs[-2] for name in fit.fields])
    assert summary["cross_validation"]["chosen"] == (used.value_counts() / 4).to_dict()
    if METRICS[design].startswith("ie"):
        assert_headline_is_right(summary, summary["expected"]["ie"], summary["prevalence"])

    for training, test, fit in (each for fits in runs for each in fits):
        own = cohort_of(table.iloc[training], design)
        assert set(table["patient"][training]).isdisjoint(table["patient"][test])
        assert_threshold_is_right(fit.cut, fit.training_risks, own, METRICS[design])
    for training, test, fit in runs[-1] if "time" not in design else ():
        X, y = StandardScaler().fit(table[FEATURES].iloc[training]).transform(table[FEATURES]), table["died"][training]
        X = np.hstack([X, pd.get_dummies(table["sex"])]) if "subgroup" in design else X
        log_odds = LogisticRegression(C=RIDGE.params["C"]).fit(X[training], y).decision_function(X[test])
        shift = logit(PREVALENCE) - logit(y.mean()) if "prevalence" in design else 0
        assert fit.risks == pytest.approx(expit(log_odds + shift), rel=1e-3)

    risks = joblib.load("chosen/model.joblib").predict_proba(table)[:, 1]
    assert_threshold_is_right(summary["cut"], risks, cohort, METRICS[design])
    assert np.average(risks, weights=cohort.weight) == pytest.approx(summary["prevalence"], rel=0.2)
    if "time" not in design:
        own = plain.measures(cohort, risks[None], risks[None], 1 * (risks >= summary["cut"]), CAPACITY, bootstrap)
        assert summary["ranking"][0]["unperturbed"] == pytest.approx(own.get(METRICS[design], own["ie"])[0])


@pytest.mark.parametrize("design", DESIGNS)
def test_validation_json(run, rng, design):
    original, learned_from = made_up("own.csv", rng, design)
    learned = " ".join(option for option in design.split() if option in ("time", "competing", "prevalence"))
    selection = select(run, learned, "--repeats", 1, metric=METRICS[design])
    table, cohort = made_up("other.csv", rng, design, rows=420, shift=0.5)
    options = [word for option in design.split() for word in FLAGS[option]]
    summary = json.loads(run("validate", "chosen", "other.csv", "--json", *options))
    bootstrap, metric = Bootstrap(0, EXTERNAL), selection["metric"]

    def reference_measures(risks, flagged):
        table = plain.measures(cohort, risks[None], risks[None], 1.0 * flagged, CAPACITY, bootstrap)
        return plain.intervals(table, cohort, CAPACITY)

    risks = joblib.load("chosen/model.joblib").predict_proba(table)[:, 1]
    flagged = 1.0 * (risks >= selection["cut"])
    assert_matches(summary["observed"], reference_measures(risks, flagged))
    assert_matches(
        summary["ie_by_rank"], reference_measures(risks, plain.treated_by_rank(risks, cohort.weight, CAPACITY))["ie"]
    )
    predicted = risks[None], risks[None], flagged
    assert_groups_are_right(summary, table, design, cohort, predicted, predicted, bootstrap)
    assert_confusion_is_right(summary["confusion"], table, cohort, flagged)
    assert (summary["rows"], summary["positives"], summary["expected"]) == (
        420,
        cohort.event.sum(),
        selection["expected"],
    )
    stated = re.search(r"predicts ([\d.]+)% on average", summary["verdict"])[1]
    assert float(stated) == pytest.approx(100 * np.average(risks, weights=cohort.weight), rel=0.05)
    if metric.startswith("ie"):
        assert_headline_is_right(summary, summary["ie_by_rank"], summary["prevalence"])
    for found in summary["differences"]:
        before = DescrStatsW(original[found["column"]], learned_from.weight)
        here = DescrStatsW(table[found["column"]], cohort.weight)
        assert (found["original"], found["here"]) == pytest.approx((before.mean, here.mean), abs=0.006 * here.std)
        deviation = np.sqrt((before.var + here.var) / 2)
        assert found["standardised"] == pytest.approx((here.mean - before.mean) / deviation, abs=0.02)
    if "recalibrate" not in design:
        return

    moved, new = summary["recalibration"], joblib.load("local/model.joblib").predict_proba(table)[:, 1]
    assert logit(new) == pytest.approx(moved["intercept"] + moved["slope"] * logit(risks))
    assert_threshold_is_right(moved["cut"], new, cohort, metric)
    assert_matches(moved["optimistic"], reference_measures(new, new >= moved["cut"]))
    if "time" in design:
        assert new.mean() == pytest.approx(cohort.risk(cohort.weight))
    else:
        intercept, slope = sm.Logit(table["died"], sm.add_constant(logit(risks))).fit(disp=0).params
        shift = logit(PREVALENCE) - logit(table["died"].mean()) if "prevalence" in design else 0
        assert (moved["intercept"], moved["slope"]) == pytest.approx((intercept + shift, slope), abs=0.005)


def estimates(summary):
    """Every point estimate of a validation that does not count rows."""
    flat = pd.json_normalize({key: summary[key] for key in ("observed", "ie_by_rank", "compare")}).iloc[0]
    for name in ("sites", "subgroups"):
        flat = pd.concat([flat, pd.json_normalize(summary[name]).stack()])
    return {key: value for key, value in flat.items() if re.search("estimate|reach'|prevalence|mean_risk", str(key))}


def test_doubling_every_control_changes_no_estimate_under_a_stated_prevalence(run, rng, monkeypatch):
    monkeypatch.setattr("pvf.cohort.estimate.measures.SLOPE_PENALTY", 1e-9)  # its effect depends on the row count
    made_up("own.csv", rng, "")
    select(run, "", "--repeats", 0)
    table, _ = made_up("other.csv", rng, "site")
    pd.concat([table, table[table["died"] == 0].assign(patient=lambda rows: rows["patient"] + 1000)]).to_csv(
        "doubled.csv", index=False
    )
    options = [word for option in ("prevalence", "group", "site", "subgroup", "compare") for word in FLAGS[option]]
    once, doubled = (
        json.loads(run("validate", "chosen", name, "--json", *options)) for name in ("other.csv", "doubled.csv")
    )
    assert len(estimates(once)) > 40
    assert estimates(doubled) == pytest.approx(estimates(once), rel=1e-5)


def test_follow_up_with_no_censoring_equals_no_follow_up(run, rng):
    table, _ = made_up("own.csv", rng, "group site")
    years = np.where(table["died"], rng.uniform(0.1, HORIZON, len(table)), rng.uniform(HORIZON, 9, len(table)))
    design = "group site subgroup compare"
    without = select(run, design, "--repeats", 1)
    table.assign(years=years).to_csv("own.csv", index=False)
    followed = select(run, f"time {design}", "--repeats", 1)
    for key in ("cut", "ranking", "prevalence", "expected", "ridge", "sites", "subgroups", "compare"):
        assert_matches(followed[key], without[key], key)


@pytest.mark.parametrize("rows", [150, 600], ids=["with the old slope", "with a new slope"])
def test_a_recalibrated_model_has_the_populations_mean_risk(run, rng, rows):
    """The population is the sample with each control 20 times. The fit is to the sample, so the match is not exact."""
    made_up("own.csv", rng, "")
    select(run, "", "--repeats", 0)
    sample, _ = made_up("sample.csv", rng, "", rows, shift=1)
    population = sample.loc[sample.index.repeat(np.where(sample["died"], 1, 20))]
    run("validate", "chosen", "sample.csv", "--prevalence", population["died"].mean(), *FLAGS["recalibrate"])
    risks = joblib.load("local/model.joblib").predict_proba(population)[:, 1]
    assert risks.mean() == pytest.approx(population["died"].mean(), rel=0.1)


def test_the_data_hash_covers_every_column_that_results_depend_on(run, rng):
    table, _ = made_up("own.csv", rng, "time site")
    select(run, "time", "--repeats", 0)
    options = [word for option in ("site", "subgroup", "compare") for word in FLAGS[option]]
    hashes = set()
    for column in (None, "years", "centre", "sex", "old_score"):
        table.assign(**{column: table[column].to_numpy()[::-1]} if column else {}).to_csv("other.csv", index=False)
        hashes.add(
            json.loads(run("validate", "chosen", "other.csv", "--json", "--accept", "died", *options))["data_hash"]
        )
    assert len(hashes) == 5
