"""What follow-up costs `pvf select`, and whether its intervals hold under censoring."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

from benchmarks.measure import Row, command
from benchmarks.models import CAPACITY, made_up_table
from pvf import intervention_efficiency
from pvf._utils.randomness import stream
from pvf.cohort.estimate.cross_validation import estimate
from pvf.metrics.risks import auc, brier
from pvf.models.choice import fit_risk_model
from pvf.models.cuts import Goal
from pvf.models.outcomes import Outcomes
from pvf.models.settings import FitSettings
from pvf.tables.dataset import Dataset, Field

HORIZON = 2
_PLAIN = ("--target", "outcome", "--out", "out")
FOLLOWED = (*_PLAIN, "--time", "years", "--horizon", str(HORIZON))


def with_follow_up(table: pd.DataFrame) -> pd.DataFrame:
    """The outcome falls evenly before the horizon, and two patients in five are last seen before then."""
    rng = np.random.default_rng(1)
    onset = np.where(table["outcome"], rng.uniform(0, HORIZON, len(table)), np.inf)
    last_seen = rng.uniform(0, 2.5 * HORIZON, len(table))
    return table.assign(outcome=(onset <= last_seen).astype(int), years=np.minimum(onset, last_seen).round(4))


def run_select(table: pd.DataFrame, options: tuple[str, ...]) -> tuple[float, float]:
    with tempfile.TemporaryDirectory() as folder:
        table.to_csv(Path(folder, "table.csv"), index=False)
        return command("pvf", "select", "table.csv", *options, cwd=folder)


def cost(small: tuple[int, int] = (300, 20), large: tuple[int, int] = (50_000, 50)) -> Iterator[Row]:
    table = made_up_table(*small)
    plain, followed = (table, _PLAIN), (with_follow_up(table), FOLLOWED)
    one, two, two_again, one_again = (run_select(*each)[0] for each in (plain, followed, followed, plain))
    work, detail = "pvf select --time, {:,} x {}", f"{(two + two_again) / 2:.1f} s"
    yield Row(f"{work.format(*small)}: time / without", (two + two_again) / (one + one_again), "x", detail, at_most=2)
    seconds, peak = run_select(with_follow_up(made_up_table(*large)), FOLLOWED)
    yield Row(f"{work.format(*large)}: time", seconds, "s", at_most=180)
    yield Row(f"{work.format(*large)}: memory", peak, "MB", at_most=2000)


def censored_cohort(rng: np.random.Generator, rows: int) -> tuple[Dataset, np.ndarray]:
    """The table, and who has the event by the horizon. The hazard rises with time, and is not proportional."""
    values = rng.standard_normal((rows, 6))
    onset = 4 * (rng.exponential(size=rows) / np.exp(values[:, :3] @ [0.8, 0.5, -0.3])) ** (1 / 1.6)
    onset = np.minimum(onset, 1.2 + rng.exponential(12, rows))
    last_seen = rng.uniform(0, 2.5 * HORIZON, rows)
    fields = tuple(Field(f"x{at}", "numeric") for at in range(6))
    return Dataset(values, onset <= last_seen, fields, (0, 1), time=np.minimum(onset, last_seen)), onset <= HORIZON


def risks_and_coverage(
    dataset: Dataset, new: Dataset, has_event: np.ndarray, *, seed: int, repeats: int
) -> tuple[np.ndarray, dict[str, bool]]:
    """A model's risks for new patients with known outcomes, and whether each interval covers its figure on them."""
    outcomes, settings = Outcomes.of(dataset, HORIZON), FitSettings(goal=Goal.of(None, CAPACITY), random_state=seed)
    model = fit_risk_model(dataset, outcomes, settings).model
    risks = model.risks(new.values[:, new.positions(model.by_name)])
    truth = {
        "ie": intervention_efficiency(has_event, risks >= model.cut, capacity=CAPACITY),
        "auc": auc(has_event, risks),
        "brier": brier(has_event, risks),
    }
    measures = estimate(dataset, outcomes, settings, repeats=repeats, seed=seed, progress=False).measures
    return risks, {key: np.clip(value, *measures[key].bounds()) == value for key, value in truth.items()}


def one_cohort(seed: int) -> dict[str, bool]:
    rng = stream(seed, "censored cohort")
    (dataset, _), (new, has_event) = censored_cohort(rng, 300), censored_cohort(rng, 20_000)
    return risks_and_coverage(dataset, new, has_event, seed=seed, repeats=2)[1]


def coverage(cohorts: int = 60, workers: int = 2) -> Iterator[Row]:
    covered = pd.DataFrame(Parallel(workers)(delayed(one_cohort)(seed) for seed in range(cohorts)))
    for key, share in covered.mean().items():
        yield Row(f"Censored, 300 rows: 95% intervals that cover {key}", 100 * share, "%", f"of {cohorts}", at_least=90)


def follow_up() -> Iterator[Row]:
    yield from coverage()
    yield from cost()
