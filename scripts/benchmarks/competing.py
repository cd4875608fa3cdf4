"""Whether the risks and their intervals hold under competing events, and what those cost `pvf select`."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

from benchmarks.estimate import FOLLOWED, HORIZON, risks_and_coverage, run_select, with_follow_up
from benchmarks.measure import Row
from benchmarks.models import made_up_table
from pvf._utils.randomness import stream
from pvf.tables.dataset import Dataset, Field

_THIRDS = ("youngest", "middle", "oldest")


def _cohort(rng: np.random.Generator, rows: int) -> tuple[Dataset, np.ndarray]:
    """The table, and who has the event by the horizon. Age, the first feature, raises it a little and death a lot."""
    values = rng.standard_normal((rows, 4))
    onset = rng.exponential(size=rows) / (0.13 * np.exp(values[:, :2] @ [0.2, 0.7]))
    death = rng.exponential(size=rows) / (0.3 * np.exp(1.1 * values[:, 0]))
    time = np.min([onset, death, rng.uniform(0, 2.5 * HORIZON, rows)], axis=0)
    fields = tuple(Field(f"x{at}", "numeric") for at in range(4))
    dataset = Dataset(values, time == onset, fields, (0, 1), time=time, competing=time == death)
    return dataset, onset <= np.minimum(death, HORIZON)


def _one_cohort(seed: int) -> dict[str, float]:
    """On new patients: the error of the mean risk, and whether each interval covers what the model achieves."""
    rng = stream(seed, "competing cohort")
    (dataset, _), (new, has_event) = _cohort(rng, 800), _cohort(rng, 20_000)
    risks, covered = risks_and_coverage(dataset, new, has_event, seed=seed, repeats=1)
    errors = pd.Series(risks - has_event).groupby(pd.qcut(new.values[:, 0], 3, _THIRDS), observed=True).mean()
    return {"all": errors.mean(), **{third: errors[third] for third in _THIRDS}, **covered}


def accuracy(cohorts: int = 40, workers: int = 2) -> Iterator[Row]:
    means = pd.DataFrame(Parallel(workers)(delayed(_one_cohort)(seed) for seed in range(cohorts))).mean()
    work, detail = "Competing events, 800 rows", f"of {cohorts}"
    for key in ("all", *_THIRDS):
        yield Row(f"{work}: error of the mean risk, {key}", 100 * abs(means[key]), "points", detail, at_most=2)
    for key in ("ie", "auc", "brier"):
        yield Row(f"{work}: 95% intervals that cover {key}", 100 * means[key], "%", detail, at_least=90)


def cost(size: tuple[int, int] = (300, 20)) -> Iterator[Row]:
    table = with_follow_up(made_up_table(*size))
    table.loc[(table["outcome"] == 0) & (table.index % 3 == 0), "outcome"] = 2
    as_censoring = (*FOLLOWED, "--positive", "1", "--accept", "outcome")
    as_competing = (*FOLLOWED, "--competing", "2")
    one, two, two_again, one_again = (
        run_select(table, options)[0] for options in (as_censoring, as_competing, as_competing, as_censoring)
    )
    work = "pvf select --competing, {:,} x {}: time / --time alone".format(*size)
    yield Row(work, (two + two_again) / (one + one_again), "x", f"{(two + two_again) / 2:.1f} s", at_most=1.5)


def competing_events() -> Iterator[Row]:
    yield from accuracy()
    yield from cost()
