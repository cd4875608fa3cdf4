"""No figure in the saved files or on the page rests on one to four patients, and no path of the user's is saved."""

import json
import re
from itertools import product
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
import pytest

from made_up_cohorts import FOLLOW_UP, followed_cohort
from pvf.cohort.estimate import intervals
from pvf.tables.privacy import round_limits, withheld_counts

COUNTS = {"rows", "positives", "patients", "events", "competing", "followed", "censored", "tp", "fp", "fn", "tn"}
SECRETS = r"(?<![\d.])(107|731\.9)(?![\d.])|Zebulon|secret_project"


@pytest.fixture(autouse=True)
def _quick(monkeypatch):
    monkeypatch.setattr(intervals, "_RESAMPLES", 50)
    monkeypatch.setattr("pvf.models.choice._REFITS", 1)
    monkeypatch.setattr("pvf.cohort.estimate.cross_validation.FOLDS", 2)


def with_a_few(rng, path):
    """A cohort with one very old patient, one extreme value, a tiny site, a tiny subgroup and two deaths."""
    table, _ = followed_cohort(rng, 240, shift=0.7)
    table = table.assign(age=table["age"].clip(upper=95), site=list("ABC") * 80, sex=["f", "m"] * 120)
    table.loc[0, ["age", "crp"]] = 107, 731.9
    table.loc[1:2, ["site", "sex", "ending", "years"]] = "Zebulon", "Zebulon", "death", 1
    table.loc[3, "ending"] = None
    table.assign(score=table["age"].mask(table.index == 5)).to_csv(path, index=False)


def counts_in(data):
    if isinstance(data, dict):
        for key, value in data.items():
            if key in COUNTS and not isinstance(value, dict):
                yield from (count for count in np.ravel(value) if isinstance(count, int | np.integer))
            else:
                yield from counts_in(value)
    elif isinstance(data, list):
        for item in data:
            yield from counts_in(item)


def assert_private(folder):
    for path in Path(folder).iterdir():
        if path.suffix in (".json", ".html", ".csv"):
            text = re.sub(
                r"data:image/png[^\"]*|<style.*?</style>|<script.*?</script>", "", path.read_text(), flags=re.S
            )
            assert not re.search(SECRETS, text), path
            assert not re.search(r"(?<![\d.,])[1-4] (of (the )?\d|rows?\b|patients?\b|missing|had|were)", text), path
        if path.suffix == ".json":
            assert not {1, 2, 3, 4} & set(counts_in(json.loads(path.read_text()))), path
    if (pickled := Path(folder, "model.joblib")).exists():
        assert not re.search(SECRETS, repr(joblib.load(pickled).usual))


@pytest.mark.parametrize("family", ["logistic", "tree", "points"])
def test_what_select_and_validate_save(run, rng, tmp_path, family):
    (folder := tmp_path / "secret_project").mkdir()
    with_a_few(rng, folder / "own.csv")
    with_a_few(rng, folder / "other.csv")
    groups = "--site", "site", "--subgroup", "sex", "--compare", "score", "--accept", "crp", "--accept", "ending"
    flags = *FOLLOW_UP, "--positive", "relapse", "--competing", "death", "--keep", "age", "--keep", "crp", *groups
    quick = "--family", family, "--repeats", 1, "--sets", 5
    run("select", folder / "own.csv", *flags, *quick, "--out", folder / "chosen")
    run("validate", folder / "chosen", folder / "other.csv", *groups, "--recalibrate", "--out", folder / "local")
    assert_private(folder / "chosen")
    assert_private(folder / "local")
    sites = json.loads((folder / "chosen/selection.json").read_text())["sites"]
    assert sum(site["rows"] is None for site in sites) == 2  # the tiny one, and one that hides it


def test_what_the_papers_procedure_saves(run, rng, tmp_path):
    (folder := tmp_path / "secret_project").mkdir()
    with_a_few(rng, folder / "own.csv")
    (folder / "pool.yaml").write_text(Path("linear.yaml").read_text())
    flags = "--target", "ending", "--positive", "relapse", "--drop", "years", "--accept", "crp", "--accept", "ending"
    run("select", folder / "own.csv", *flags, "--validation-share", 0.3, "--pool", folder / "pool.yaml", "--out", "out")
    assert_private("out")


def test_no_small_count_follows_by_subtraction(rng):
    """Brute force: whenever something is withheld, what the shown counts leave of each total is no small count."""
    for _ in range(300):
        group = rng.choice(5, 60, p=rng.dirichlet(np.ones(5)))
        positive = rng.random(60) < rng.uniform(0.2, 0.8)
        masks = [group == at for at in range(5)]
        withheld = withheld_counts(masks, None, positive)
        table = pd.crosstab(group, positive).reindex(range(5), fill_value=0)
        assert not table[~np.array(withheld)].isin([1, 2, 3, 4]).any(axis=None)
        assert not table[withheld].sum().isin([1, 2, 3, 4]).any()


def test_limits_enclose_the_values_and_are_no_single_patients(rng):
    for scale, shift, digits in product([0.01, 1, 300], [-2, 0, 5], [0, 3]):
        values = (scale * (rng.lognormal(size=80) + shift)).round(digits)
        if len(np.unique(values)) > 2:
            low, high = round_limits(values, None)
            assert low <= values.min() <= values.max() <= high
            assert all(limit == 0 or (values == limit).sum() not in (1, 2, 3, 4) for limit in (low, high))
            assert high - low < 2 * np.ptp(values) + 4
