"""How often the reading of a table stops to ask, and how many of its questions are needless."""

import os
import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit
from scipy.stats import norm

from benchmarks.measure import Row
from benchmarks.models import OTHERS, PANEL, load
from pvf._utils.randomness import stream
from pvf.tables.reading import TableOptions, read_dataset

MADE_UP = 5 * int(os.environ.get("PVF_BENCHMARK_SPLITS", 20))
_MOST = 20  # per cent of the tables
PUBLIC = {
    "birthwt.csv": TableOptions("low"),
    "colon.csv": TableOptions("status"),
    "framingham.csv": TableOptions("target"),
    "heart_failure.csv": TableOptions("DEATH_EVENT"),
    "heart_uci.csv": TableOptions("heart_disease_status", negative=0),
    "hepatitis.arff": TableOptions("Class", "DIE"),
    "hepatoCellular.csv": TableOptions("Death"),
    "ilpd.csv": TableOptions("Selector", 1),
    "indo_rct.dta": TableOptions("outcome", "yes"),
    "lowbwt.sav": TableOptions("low", 1),
    "opt.csv": TableOptions("Preg.ended...37.wk", "Yes"),
    "strep_tb.csv": TableOptions("improved"),
    "stroke.csv": TableOptions("stroke"),
}
# How each fair question begins. These are model-labelled, from what the columns mean. Any other counts as needless.
FAIR = {
    "pima": ["'x1' has 0", "'x2' has 0", "'x5' has 0"],  # no one has a glucose, a blood pressure or a BMI of 0
    "birthwt.csv": ["'bwt' nearly decides", "'race' is read as numbers"],  # the outcome is a cut of the birth weight
    "lowbwt.sav": ["'bwt' nearly decides"],
    "colon.csv": ["'time' looks like a time"],
    "heart_failure.csv": ["'time' looks like a time"],
    "heart_uci.csv": ["'resting_blood_pressure' has 0", "'cholesterol' has 0"],
    "hepatoCellular.csv": ["'OS' looks like a time", "'RFS' looks like a time", "'Recurrence' may be a second"],
    "indo_rct.dta": ["'mspep' may be a second"],  # moderate or severe cases of the outcome
    "opt.csv": ["'GA.at.outcome' nearly decides"],  # the outcome is a cut of the gestational age
    "strep_tb.csv": ["'radiologic_6m' nearly decides", "'rad_num' nearly decides"],  # the outcome's own grades
}


def clean_table(seed: int) -> pd.DataFrame:
    """Some of the kinds of column that a clinic has, all known beforehand. They go together, and with the outcome."""
    rng = stream(seed, "clean tables")
    rows = int(rng.choice([80, 200, 600, 3000]))
    severity = rng.standard_normal(rows)

    def score() -> np.ndarray:
        loading = rng.uniform(-0.8, 0.8)
        return loading * severity + np.sqrt(1 - loading**2) * rng.standard_normal(rows)

    height, weight = (170 + 9 * score()).round(), (76 * np.exp(0.2 * score())).round()
    columns = {
        "age": (62 + 13 * score()).clip(18).round(),
        "sbp": (135 + 20 * score()).round(-1),
        "height": height,
        "weight": weight,
        "bmi": (1e4 * weight / height**2).round(1),
        "crp": np.exp(2 + 1.2 * score()).round(1),
        "cd4": (14 + 6 * score()).clip(1).round(1) ** 2 // 1,
        "PT": (13 + 2 * score()).round(),
        "symptom_duration_days": np.exp(1.5 + score()).round(),
        "walking_distance": (600 * norm.cdf(score())).round(),
        "barthel": 5 * (16 + 6 * score()).clip(0, 20).round(),
        "admissions": rng.poisson(np.exp(0.6 * score())),
        "cigarettes": (20 * score() - 10).clip(0).round(),
        "sex": np.where(score() > 0, "female", "male"),
        "diabetes": (score() > 1).astype(int),
        "dialysis": np.where(score() > 2, "yes", "no"),
        "stage": np.array(["I", "II", "III", "IV"])[np.digitize(score(), [-1, 0, 1])],
    }
    chosen = rng.choice(list(columns), rng.integers(3, len(columns) + 1), replace=False)
    table = pd.DataFrame({name: columns[name] for name in chosen})
    outcome = rng.random(rows) < expit(rng.uniform(1, 2.5) * severity - rng.uniform(0, 3))
    return table.mask(rng.random(table.shape) < rng.choice([0, 0.05])).assign(outcome=outcome.astype(int))


def questions_on(table: pd.DataFrame) -> tuple[str, ...]:
    with tempfile.TemporaryDirectory() as folder:
        table.to_csv(Path(folder, "table.csv"), index=False)
        return read_dataset(Path(folder, "table.csv"), TableOptions("outcome")).questions


def panel_tables(names: Iterable[str]) -> Iterator[tuple[str, pd.DataFrame]]:
    for name in names:
        if (dataset := load(name)) is not None:
            columns = [f"x{field.name}" if field.name.isdigit() else field.name for field in dataset.fields]
            yield name, pd.DataFrame(dataset.values, columns=columns).assign(outcome=dataset.positive.astype(int))


def share_stopped(label: str, questions: dict[str, tuple[str, ...]]) -> Row:
    """The share of the tables that get a needless question. `questions` has each table's."""
    needless = {}
    for name, asked in questions.items():
        fair = tuple(f"Column {start}" for start in FAIR.get(name, ()))
        if count := sum(not question.startswith(fair) for question in asked):
            needless[name] = count
    total, stopped = sum(map(len, questions.values())), sum(map(bool, questions.values()))
    detail = f"{total} questions on {stopped} of {len(questions)} tables, {sum(needless.values())} needless"
    detail += f": {', '.join(needless)}" if needless else ""
    share = 100 * len(needless) / len(questions)
    return Row(f"{label}: tables with a needless question", share, "%", detail, at_most=_MOST)


def false_alarms() -> Iterator[Row]:
    yield share_stopped("Panel and others", {name: questions_on(table) for name, table in panel_tables(PANEL + OTHERS)})
    yield share_stopped("Made up", {f"seed {seed}": questions_on(clean_table(seed)) for seed in range(MADE_UP)})
    folder = Path(os.environ.get("PVF_DATA_DIR") or "data").expanduser().parent / "tables"
    if present := {name: options for name, options in PUBLIC.items() if (folder / name).is_file()}:
        found = {name: read_dataset(folder / name, options).questions for name, options in present.items()}
        yield share_stopped("Public clinical files", found)
