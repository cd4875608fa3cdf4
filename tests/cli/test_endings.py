"""What each ending means: other codings at another hospital, endings in columns of their own, and doubts."""

import json

import numpy as np
import pandas as pd
import pytest

from made_up_cohorts import HORIZON, followed_cohort

FOLLOW_UP = "--time", "years", "--horizon", HORIZON
QUICK = "--repeats", 0, "--sets", 10, "--family", "logistic", "--json"
pytestmark = pytest.mark.usefixtures("no_pages")


def coded(table, name, censored, relapse, death):
    table.assign(ending=table["ending"].map({"censored": censored, "relapse": relapse, "death": death})).to_csv(
        name, index=False
    )


def in_two_columns(table, name, yes=1, no=0, column="died"):
    marks = {"relapse": 1 * table["ending"].eq("relapse"), column: np.where(table["ending"] == "death", yes, no)}
    table.drop(columns="ending").assign(**marks).to_csv(name, index=False)


@pytest.fixture
def home(run, rng):
    table, _ = followed_cohort(rng, 600, deaths=0.12)
    coded(table, "home.csv", 0, 1, 2)
    flags = "--target", "ending", "--positive", 1, "--competing", 2, "--out", "chosen"
    return table, json.loads(run("select", "home.csv", *flags, *FOLLOW_UP, *QUICK))


def validated(run, *arguments):
    return json.loads(run("validate", *arguments, "--json"))


def test_codes_carry_over_only_to_a_table_that_is_coded_alike(run, rng, home):
    away, _ = followed_cohort(rng, 600, deaths=0.12)
    coded(away, "same.csv", 0, 1, 2)
    same = validated(run, "chosen", "same.csv")
    assert same["labels"] == {"positive": ["1"], "competing": ["2"], "negative": ["0"]}
    assert "'1' as the event; '2' as a competing event; '0' as censoring" in run("validate", "chosen", "same.csv")

    for censored, relapse, death in ((2, 1, 3), (1, 2, 3), (0, 1, 9)):
        coded(away, "away.csv", censored, relapse, death)
        for flags in ((), ("--positive", relapse)):
            error = run("validate", "chosen", "away.csv", *flags, ok=False)
            assert all(part in error for part in (f"'{death}' (", "--positive LABEL", "--competing LABEL"))
        answered = validated(run, "chosen", "away.csv", "--positive", relapse, "--competing", death)
        assert (answered["observed"], answered["verdict"]) == (same["observed"], same["verdict"])

    coded(away, "away.csv", 2, 1, 3)
    assert "Is that the event here?" in run.questions("validate", "chosen", "away.csv", "--competing", 3)[0]
    assert validated(run, "chosen", "away.csv", "--competing", 3, "--accept", "ending")["observed"] == same["observed"]

    coded(away, "two.csv", 1, 2, 1)
    assert "--positive LABEL" in run("validate", "chosen", "two.csv", ok=False)
    coded(away, "two.csv", 2, 1, 2)
    assert "competing events" in run.questions("validate", "chosen", "two.csv", "--positive", 1)[0]
    without = validated(run, "chosen", "two.csv", "--positive", 1, "--accept", "ending")
    assert (without["follow_up"]["competing"], without["labels"]["negative"]) == (0, ["2"])


@pytest.mark.parametrize(("column", "yes", "no"), [("died", 1, 0), ("x7", "yes", "no"), ("transplant", 2, 1)])
def test_an_ending_in_its_own_column_is_asked_about_and_then_gives_the_same_model(run, home, column, yes, no):
    table, expected = home
    in_two_columns(table, "two.csv", yes, no, column)
    select = "select", "two.csv", "--target", "relapse", *FOLLOW_UP, *QUICK
    (question,) = run.questions(*select)
    assert f"--competing {column}={yes}" in question
    assert "--drop" not in question
    error = run(*select, "--competing", column, ok=False)
    assert f"--competing {column}=LABEL" in error
    assert "Did you mean" not in error

    found = json.loads(run(*select, "--competing", f"{column}={yes}", "--out", "two"))
    for key in ("ranking", "follow_up", "prevalence", "cut", "warnings"):
        assert found[key] == expected[key]
    observed = validated(run, "chosen", "home.csv", "--accept", "ending")["observed"]
    assert validated(run, "two", "two.csv", "--accept", "relapse")["observed"] == observed
    flags = "--target", "relapse", "--accept", "relapse", "--competing", f"{column}={yes}"
    assert validated(run, "chosen", "two.csv", *flags)["observed"] == observed


def test_a_column_of_endings_with_both_events_gaps_or_other_codes(run, home):
    table, expected = home
    in_two_columns(table, "two.csv")
    two, select = pd.read_csv("two.csv"), ("select", "two.csv", "--target", "relapse", *FOLLOW_UP, *QUICK)
    two.assign(died=two["died"] | (two["relapse"] & (two.index % 2))).to_csv("two.csv", index=False)
    (question,) = run.questions(*select)
    assert "Does it end the follow-up?" in question
    found = json.loads(run(*select, "--competing", "died=1", "--out", "two"))
    assert found["follow_up"] == expected["follow_up"]
    assert "had the event too" in str(found["notes"])
    assert "Did you mean 'died'" in run(*select, "--competing", "deid=1", ok=False)
    assert "no label '7'" in run(*select, "--competing", "died=7", ok=False)
    assert "both kept and competing" in run(*select, "--competing", "died=1", "--keep", "died", ok=False)
    two.assign(died=None).to_csv("empty.csv", index=False)
    assert "It is empty." in run("validate", "two", "empty.csv", "--competing", "died=1", ok=False)

    own_rows = "--accept", "relapse"
    two.assign(died=two["died"] + 1).to_csv("other.csv", index=False)
    assert "--competing died=LABEL" in run("validate", "two", "other.csv", ok=False)
    assert validated(run, "two", "other.csv", "--competing", "died=2", *own_rows)["follow_up"] == expected["follow_up"]
    two.assign(died=two["died"].mask(two.index < 30)).to_csv("other.csv", index=False)
    assert "count as censored" in str(validated(run, "two", "other.csv")["warnings"])
    two.drop(columns="died").to_csv("other.csv", index=False)
    assert "allows for competing events" in run("validate", "two", "other.csv", ok=False)


def test_a_sites_ie_is_that_of_the_site_alone(run, rng, home):
    north, south = (followed_cohort(rng, 500, deaths=0.12)[0] for _ in range(2))
    south = south[south["crp"] < south["crp"].median()]
    coded(pd.concat([north.assign(site="north"), south.assign(site="south")]), "both.csv", 0, 1, 2)
    coded(south, "south.csv", 0, 1, 2)
    site, alone = (
        validated(run, "chosen", "both.csv", "--site", "site")["sites"][1],
        validated(run, "chosen", "south.csv", "--accept", "crp"),
    )
    assert site["ie_by_rank"] == pytest.approx(alone["ie_by_rank"])
    assert site["ie"] == pytest.approx(alone["observed"]["ie"])
    assert site["ie"]["estimate"] != pytest.approx(site["ie_by_rank"]["estimate"])
    lines = run("validate", "chosen", "both.csv", "--site", "site").splitlines()
    assert f"{alone['ie_by_rank']['estimate']:.2f} (" in next(
        line for line in lines if line.lstrip().startswith("south")
    )


def test_a_bias_in_the_table_is_warned_of_first_and_withholds_the_advice_to_recalibrate(run, rng, home):
    away, _ = followed_cohort(rng, 1500, deaths=0.12, shift=-1)
    coded(away, "away.csv", 0, 1, 2)
    assert "--recalibrate" in validated(run, "chosen", "away.csv")["warnings"][0]

    leaves = np.where(away["crp"] > away["crp"].median(), rng.exponential(1, len(away)), np.inf)
    doubted = {
        "depends on 'crp'": away.assign(
            ending=away["ending"].where(away["years"] < leaves, "censored"), years=np.minimum(away["years"], leaves)
        ),
        "for whom it is known": away.assign(ending=away["ending"].mask(away.index % 5 == 0)),
    }
    for doubt, table in doubted.items():
        coded(table, "away.csv", 0, 1, 2)
        found = validated(run, "chosen", "away.csv", "--accept", "ending")
        assert doubt in found["warnings"][0]
        assert "too high" in str(found["warnings"])
        assert "--recalibrate" not in str(found["warnings"])
