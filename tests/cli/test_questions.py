"""Each kind of question: that it stops the command, that every answer gets past it, and that the right one helps."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

from asking import answers_to, first_answer
from made_up_cohorts import HORIZON, followed_cohort
from pvf.cohort.estimate import intervals
from pvf.tables.topics import ASK, Topic

QUICK = "--repeats", 0, "--sets", 5, "--family", "logistic", "--max-size", 3, "--json"
DIED = "--target", "died"
RELAPSE = "--target", "ending", "--positive", "relapse"
FOLLOWED = *RELAPSE, "--time", "years", "--horizon", HORIZON
PLACEHOLDERS = {"SHARE": "0.05"}
ROWS = 300


@pytest.fixture(autouse=True)
def _quick(monkeypatch, no_pages):
    monkeypatch.setattr(intervals, "_RESAMPLES", 50)
    monkeypatch.setattr("pvf.models.choice._REFITS", 1)


def patients(seed, rows=ROWS):
    rng = np.random.default_rng(seed)
    table = pd.DataFrame(
        {"age": rng.normal(62, 9, rows).round().clip(20, 86), "hb": rng.normal(13, 1.2, rows).round(1)}
    )
    table["arm"] = rng.choice(["east", "north", "west"], rows)
    risk = expit(-1 + (table["age"] - 62) / 9 - (table["hb"] - 13) / 1.2 + 1.5 * (table["arm"] == "west"))
    return table.assign(died=1 * (rng.random(rows) < risk))


def with_first(table, column, value, rows=20):
    return table.assign(**{column: table[column].astype(object).mask(np.arange(len(table)) < rows, value)})


def training_cases():
    """By topic: a doubtful table, its flags, and a clean table with its flags, which the first answer must equal.

    There is no clean table where the first answer is to correct the file, or is the only way to say what it says.
    """
    rng, clean, rows = np.random.default_rng(5), patients(1), np.arange(ROWS)
    died, followed, competing = clean["died"], followed_cohort(rng, 500)[0], followed_cohort(rng, 500, deaths=0.1)[0]
    relapse, death = 1 * competing["ending"].eq("relapse"), 1 * competing["ending"].eq("death")
    by_median = *RELAPSE, "--time", "years", "--horizon", 5
    labelled = clean.assign(died=np.where(died, "yes", "no"))
    tick, race = np.where(rng.random(ROWS) < 0.2 + 0.4 * died, "x", ""), rng.integers(1, 4, ROWS)
    visits = clean.assign(site=np.array(["a", "b", "c"])[rows % 3], subject=rows // 3)
    follow_up = "--time", "years", "--horizon", HORIZON
    return {
        "LEAK": (clean.assign(stay=30 * died + rows % 9), DIED, clean, DIED),
        "SECOND_OUTCOME": (clean.assign(worse=died | (rng.random(ROWS) < 0.4)), DIED, clean, DIED),
        "FOLLOW_UP": (followed, RELAPSE, followed, by_median),
        "CENSORING": (followed, (*RELAPSE, "--drop", "years"), followed, by_median),
        "TARGET_NAME": (pd.concat([patients(2)["died"], clean], axis=1), DIED),
        "UNNAMED_LABELS": (
            with_first(labelled, "died", "lost to follow-up"),
            (*DIED, "--negative", "no"),
            labelled[20:],
            (*DIED, "--negative", "no"),
        ),
        "COMPETING_LABEL": (competing, FOLLOWED, competing, (*FOLLOWED, "--competing", "death")),
        "ENDING": (
            competing.assign(ending=relapse, died=death),
            ("--target", "ending", *follow_up),
            competing,
            (*FOLLOWED, "--competing", "death"),
        ),
        "LATE_ENTRY": (followed.assign(joined=(followed["years"] * rng.random(500)).round(3)), FOLLOWED),
        "SAMPLING": (
            clean.assign(died=np.where(died, "case", "control")),
            (*DIED, "--positive", "case"),
            clean,
            (*DIED, "--prevalence", 0.05),
        ),
        "DIRECTION": (clean, (*DIED, "--rises", "hb"), clean, (*DIED, "--falls", "hb")),
        "SITES": (clean.assign(batch_id=rows % 15), DIED, clean.assign(batch_id=rows % 15), (*DIED, "--group", "none")),
        "NUMBERING": (visits, DIED, visits.assign(subject=rows), DIED),
        "MISSING_CODE": (with_first(clean, "age", 999), DIED, with_first(clean, "age", None), DIED),
        "SHARED_CODE": (
            with_first(clean, "hb", 62),
            (*DIED, "--missing", 62),
        ),
        "NONE": (with_first(clean.assign(drinks=rows % 5 + 1), "drinks", "none"), DIED),
        "OUTLIER": (with_first(clean, "age", 650, 1), DIED, with_first(clean, "age", None, 1), DIED),
        "CODES": (clean.assign(race=race), DIED, clean.assign(race=np.array(list("_abc"))[race]), DIED),
        "IDENTIFIERS": (clean.assign(k=rng.choice(900_000, ROWS, replace=False) + 100_000), DIED, clean, DIED),
        "CHOICES": (
            clean.drop(columns="hb")
            .astype({"age": int})
            .assign(drugs=np.resize(["1", "2", "3", "1,2", "1,3", "2,3"], ROWS)),
            DIED,
        ),
        "WORDS": (with_first(clean.assign(pain=rows % 4), "pain", "refused"), DIED),
        "TICKS": (clean.assign(smoker=tick), DIED, clean.assign(smoker=np.where(tick == "x", "x", "no")), DIED),
        "PAIRS": (clean.assign(bp=[f"{100 + at % 70}/{60 + at % 31}" for at in rows]), DIED),
        "MANY_CODES": (clean.assign(dx=[f"{at % 110:05}" for at in rows]), DIED),
        "OTHER_ROWS": (pd.concat([clean, pd.DataFrame({"crp": [5, 7, 9]})]), DIED),
    }


TRAINING = training_cases()


def pasted(flags, answer):
    """The flags with an answer added. It replaces a flag that it is given in place of."""
    replaced = {"--falls": "--rises", "--missing": "--missing", "--time": "--drop"}.get(answer[0])
    if replaced in flags:
        at = flags.index(replaced)
        flags = flags[:at] + flags[at + 2 :]
    return *flags, *(PLACEHOLDERS.get(word, word) for word in answer)


@pytest.mark.parametrize("topic", TRAINING)
def test_select(run, topic):
    table, flags, *clean = TRAINING[topic]
    table.to_csv("doubtful.csv", index=False)
    (question,) = run.questions("select", "doubtful.csv", *QUICK, *flags, "--out", "chosen")
    assert Topic[topic].question in question
    assert not Path("chosen").exists()

    answers = answers_to(question)
    assert {reply for reply, _ in answers} >= {"yes", "no"}
    pasteable = [answer for _, answer in answers if isinstance(answer, list)]
    first, *_, accepted = [
        json.loads(
            run(
                "select",
                "doubtful.csv",
                *QUICK,
                *pasted(flags, answer) if answer[0] != "--accept" else (*flags, *answer),
            )
        )
        for answer in (pasteable[0], *pasteable[1:-1], pasteable[-1])
    ]
    assert accepted["accepted"] == {pasteable[-1][1]: [Topic[topic].doubt]}
    if clean:
        clean[0].to_csv("clean.csv", index=False)
        expected = json.loads(run("select", "clean.csv", *QUICK, *clean[1]))
        assert (first["ranking"], first["cut"], first["accepted"]) == (expected["ranking"], expected["cut"], {})


def new_cases():
    """By topic: doubtful rows for a model of `patients`, and the clean rows that the first flag must equal."""
    new = patients(2, 200)
    return {
        "MISSING_CODE": (with_first(new, "age", 999, 120), with_first(new, "age", None, 120)),
        "UNIT": (new.assign(hb=10 * new["hb"]), None),
        "UNIT, in one row": (with_first(new, "age", 650, 1), with_first(new, "age", None, 1)),
        "EMPTY": (new.assign(hb=None), None),
        "NEW_LEVEL": (with_first(new, "arm", "south"), with_first(new, "arm", None)),
    }


NEW = new_cases()


@pytest.fixture
def chosen(run):
    patients(1).to_csv("own.csv", index=False)
    run("select", "own.csv", *DIED, *QUICK, "--out", "chosen")


@pytest.mark.usefixtures("chosen")
@pytest.mark.parametrize("topic", NEW)
@pytest.mark.parametrize("command", ["predict", "validate"])
def test_new_rows(run, topic, command):
    def result(table, *flags):
        printed = run(command, "chosen", table, *flags, *["--json"] * (command == "validate"))
        return json.loads(printed)["observed"] if command == "validate" else printed

    doubtful, clean = NEW[topic]
    doubtful.to_csv("doubtful.csv", index=False)
    (question,) = run.questions(command, "chosen", "doubtful.csv", "--out", "result")
    topic = Topic[topic.partition(",")[0]]
    assert topic.question in question
    assert not Path("result").exists()

    *remedies, accept = (answer for _, answer in answers_to(question) if isinstance(answer, list))
    assert topic.doubt in run(command, "chosen", "doubtful.csv", *accept) + run.errors
    assert len(remedies) == (clean is not None)
    for remedy in remedies:
        clean.to_csv("clean.csv", index=False)
        assert result("doubtful.csv", *remedy) == result("clean.csv", *accept)


def test_every_kind_of_question_is_tested():
    elsewhere = {"EVENT_LABEL", "NO_COMPETING", "SHORT_FOLLOW_UP", "TIME_UNIT", "SHARED_PATIENTS"}
    elsewhere |= {"PART_OF_NAME", "GUESSED_PATIENTS"}
    asked = {name for name, topic in Topic.__members__.items() if topic.follows == ASK}
    assert asked == {*TRAINING, *NEW, *elsewhere} - {"UNIT, in one row"}


def test_all_questions_come_at_once_and_one_answer_settles_only_its_own(run):
    table = with_first(patients(1), "age", 999).assign(
        **{"day's stay": lambda table: 30 * table["died"] + table.index % 9}
    )
    table.to_csv("t.csv", index=False)
    error = run("select", "t.csv", *DIED, *QUICK, ok=False)
    assert error.startswith("Error: 2 questions about t.csv. Nothing was fitted.\n1. ")
    leak, code = run.questions("select", "t.csv", *DIED, *QUICK)
    assert run.questions("select", "t.csv", *DIED, *QUICK, *first_answer(leak)) == [code]
    run("select", "t.csv", *DIED, *QUICK, *first_answer(leak), *first_answer(code))


def test_an_accepted_question_is_saved_and_another_about_that_column_is_still_asked(run):
    with_first(patients(1), "age", 999).to_csv("own.csv", index=False)
    said = "Column 'age' was accepted as it stands, despite a possible code for a missing value."
    assert said in run("select", "own.csv", *DIED, *QUICK[:-1], "--keep", "age", "--accept", "AGE", "--out", "chosen")
    with_first(patients(2), "age", 999).to_csv("new.csv", index=False)
    assert said in run("predict", "chosen", "new.csv", "--out", "list.csv")
    assert said in run("validate", "chosen", "new.csv", "--recalibrate", "--out", "local")
    assert said in run("predict", "local", "new.csv", "--out", "list.csv")
    with_first(patients(2), "age", -99).to_csv("new.csv", index=False)
    assert "has -99" in run.questions("predict", "chosen", "new.csv")[0]


@pytest.mark.usefixtures("chosen")
def test_a_few_ordinary_rows_raise_no_question_and_a_code_among_them_does(run):
    for seed in range(30):
        patients(seed + 10, 1 + seed).to_csv("few.csv", index=False)
        run("predict", "chosen", "few.csv")
    patients(2, 3).assign(age=[45, 50, 77]).to_csv("few.csv", index=False)
    run("predict", "chosen", "few.csv")
    patients(2, 1).assign(age=999).to_csv("few.csv", index=False)
    assert first_answer(run.questions("predict", "chosen", "few.csv")[0]) == ["--missing", "age=999"]


@pytest.mark.usefixtures("chosen")
@pytest.mark.parametrize(("name", "flags"), [("patient_id", []), ("who", ["--accept", "who"])])
def test_the_capacity_counts_patients_by_their_highest_risk(run, name, flags):
    new = patients(2, 600).assign(**{name: [f"K{at % 200:03}" for at in range(600)]})
    new.to_csv("visits.csv", index=False)
    assert "Treat 20 of 200 patients" in run("predict", "chosen", "visits.csv", *flags, "--out", "list.csv")
    by_patient = pd.read_csv("list.csv").groupby(name)
    assert (by_patient[["rank", "treat"]].nunique() == 1).all(axis=None)
    highest, treated = by_patient["risk"].max(), by_patient["treat"].any()
    assert treated.sum() == 20
    assert highest[treated].min() >= highest[~treated].max()
    assert "Treat 60 of 600:" in run("predict", "chosen", "visits.csv", "--group", "none", "--out", "list.csv")


@pytest.mark.usefixtures("chosen")
def test_new_rows_that_only_share_a_nurse_are_not_ranked_as_one_patient(run):
    patients(2, 100).to_csv("clean.csv", index=False)
    patients(2, 100).assign(nurse=[f"N{at % 40:03}" for at in range(100)]).to_csv("new.csv", index=False)
    (question,) = run.questions("predict", "chosen", "new.csv")
    assert Topic.GUESSED_PATIENTS.question in question
    run("predict", "chosen", "new.csv", *first_answer(question), "--out", "answered.csv")
    run("predict", "chosen", "clean.csv", "--out", "expected.csv")
    assert pd.read_csv("answered.csv")["treat"].equals(pd.read_csv("expected.csv")["treat"])


@pytest.mark.parametrize(("name", "whom"), [("who", "Treat 10 of 100 patients:"), ("room", "Treat 30 of 300:")])
def test_a_column_that_the_models_own_table_had_is_not_asked_about(run, name, whom):
    for file, seed in (("own.csv", 1), ("new.csv", 2)):
        patients(seed).assign(**{name: [f"K{at % 100:03}" for at in range(ROWS)]}).to_csv(file, index=False)
    run("select", "own.csv", *DIED, *QUICK, "--out", "chosen")
    assert whom in run("predict", "chosen", "new.csv", "--out", "list.csv")


def test_validation_groups_by_the_saved_columns(run):
    def visits(seed):
        patient = np.arange(ROWS) // 2
        return patients(seed).assign(unit=np.array(["a", "b", "c"])[patient % 3], number=patient // 3)

    visits(1).to_csv("own.csv", index=False)
    visits(2).to_csv("other.csv", index=False)
    run("select", "own.csv", *DIED, *QUICK, "--group", "unit", "--group", "number", "--out", "chosen")
    summary = json.loads(run("validate", "chosen", "other.csv", "--json"))
    assert summary["settings"]["group"] == ["unit", "number"]
    assert "There are 150 patients" in str(summary["notes"])


@pytest.mark.usefixtures("chosen")
def test_out_replaces_only_a_list_or_a_selection_of_the_same_target(run):
    patients(2).to_csv("new.csv", index=False)
    before = Path("own.csv").read_bytes(), Path("chosen/model.json").read_bytes()
    assert "not a list" in run("predict", "chosen", "new.csv", "--out", "own.csv", ok=False)
    assert "holds a model of 'died'" in run("select", "own.csv", "--target", "arm", "--out", "chosen", ok=False)
    assert before == (Path("own.csv").read_bytes(), Path("chosen/model.json").read_bytes())
    for _ in range(2):
        run("predict", "chosen", "new.csv", "--out", "list.csv")
    pd.read_csv("list.csv").assign(called="yes").to_csv("list.csv", index=False)
    assert "not a list" in run("predict", "chosen", "new.csv", "--out", "list.csv", ok=False)
    run("select", "new.csv", "--target", "DIED", *QUICK, "--out", "chosen")
