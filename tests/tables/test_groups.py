"""Subject numbers that start from 1 at each site, and patients whom several columns name together."""

import json

import numpy as np
import pandas as pd
import pytest

from pvf import InputError
from pvf.study.config.dataset import DatasetConfig
from pvf.study.protocols.real.generators import Generator
from pvf.tables.frames import read_features

RECUR = "recur across the sites"


def trial(rng, visits):
    """Three sites of 40, 25 and 12 patients, with a column of unique numbers to compare with."""
    sizes = {"east": 40, "north": 25, "west": 12}
    table = pd.DataFrame(
        [(site, at + 1) for site, size in sizes.items() for at in range(size)], columns=["site", "subject"]
    )
    table = table.assign(sex=rng.choice(["f", "m"], 77), outcome=rng.integers(0, 2, 77))
    table = table.loc[table.index.repeat(visits)]
    return table.assign(crp=rng.gamma(2, 4, len(table)).round(1)), table.index.to_numpy()


@pytest.mark.parametrize("visits", [1, 3])
@pytest.mark.parametrize(
    "options", [{}, {"group": "subject"}, {"group": ["subject"], "site": "site"}, {"drop": ["site"]}]
)
def test_recurring_numbers_bring_advice_that_gives_what_unique_numbers_give(read, rng, visits, options):
    table, patient = trial(rng, visits)
    (question,) = read(table, **options).questions
    assert "77 patients are taken for 40" in question
    assert "no:  --group site --group subject " in question
    together = read(table, **options | {"group": ["site", "subject"]})
    unique = read(table.assign(subject=patient), **options | {"group": "subject"})
    assert together.dataset.digest == unique.dataset.digest
    assert together.questions == unique.questions == ()
    assert json.dumps(together.group) == ('["site", "subject"]' if visits > 1 else "null")


@pytest.mark.parametrize(("site", "subject"), [("site", "subject"), ("cohort", "subject"), ("centre", "number")])
def test_the_site_stays_a_feature_even_if_sites_outnumber_subjects(read, rng, site, subject):
    table = pd.DataFrame({site: np.repeat(list("abcdefghijkl"), 10), subject: np.tile(np.arange(10) // 2, 12)})
    reading = read(table.assign(crp=rng.gamma(2, 4, 120), outcome=rng.integers(0, 2, 120)), group=[subject, site])
    assert [field.name for field in reading.dataset.fields] == [site, "crp"]
    assert f"unique number: {site!r}. Drop it" in " ".join(reading.notes)


def test_a_site_under_any_name_counts_if_it_is_declared(read, rng):
    table = trial(rng, 2)[0].rename(columns={"site": "arm"})
    assert "--group arm --group subject" in read(table, group="subject", site="arm").questions[0]


def test_patients_who_move_between_sites_are_not_doubted(read, rng):
    table, patient = trial(rng, 3)
    moving = table.assign(subject=patient, site=rng.permutation(table["site"]))
    assert RECUR not in str(read(moving, group="subject", site="site").questions)
    a_few = table.assign(subject=patient).drop(columns="sex")
    a_few.iloc[:30:3, 0] = "north"
    assert RECUR not in str(read(a_few, group="subject", site="site").questions)


def test_each_column_of_a_group_is_checked(read, rng):
    table, _ = trial(rng, 2)
    table.iloc[:2, 0] = None
    reading = read(table, group=["site", "subject"])
    assert "Column 'site' is missing in fewer than 5 rows" in str(reading.notes)
    assert reading.dataset.groups.max() + 1 == 78
    for group, fault in (["site", "subjetc"], "Did you mean 'subject'"), (["site", "outcome"], "both target and group"):
        with pytest.raises(InputError, match=fault):
            read(table, group=group)


def test_the_advice_in_python_can_be_followed(rng):
    table, patient = trial(rng, 3)
    X = table.drop(columns="outcome").assign(subject=lambda X: "S" + X["subject"].astype(str))
    (warning,) = (each for each in read_features(X, table["outcome"].to_numpy() == 1).warnings if RECUR in each)
    assert eval(warning.partition("groups=")[2].removesuffix(").")).nunique() == len(set(patient))


def test_a_generator_takes_several_columns_and_is_warned_too(rng):
    table, patient = trial(rng, 3)
    y = table.pop("outcome")

    def reading(X, group):
        settings = DatasetConfig.parse({"generator": "a.b", "group": group}).generator_settings()
        return Generator(**settings)._read(X, y, X, y)

    assert 'give group: ["site", "subject"].' in reading(table, "subject").warnings[0]
    together = reading(table, ["site", "subject"])
    assert together.warnings == ()
    assert together.dataset.digest == reading(table.assign(subject=patient), "subject").dataset.digest
    np.testing.assert_array_equal(together.dataset.groups[: len(patient)], patient)
