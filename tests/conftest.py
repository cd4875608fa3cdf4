import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from threadpoolctl import threadpool_limits

os.environ["MPLBACKEND"] = "agg"
os.environ["PVF_OFFLINE"] = "1"


@pytest.fixture(autouse=True, scope="session")
def _one_thread():
    """The tests already run on every core."""
    with threadpool_limits(1):
        yield


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture(scope="session")
def data_file():
    """Finds a file in PVF_DATA_DIR, or skips."""

    def find(name):
        path = Path(os.environ.get("PVF_DATA_DIR", "data"), name).resolve()
        if not path.exists():
            pytest.skip(f"{name} is not in PVF_DATA_DIR")
        return path

    return find


@pytest.fixture
def cohort():
    """A made-up cohort with every kind of column, and some gaps."""
    rng, rows = np.random.default_rng(1), 240
    table = pd.DataFrame(
        {
            "age": rng.integers(30, 85, rows),
            "crp": rng.gamma(2, 4, rows).round(1),
            "sex": rng.choice(["female", "male"], rows),
            "city": rng.choice(["Zürich", "Köln", "Graz"], rows),
            "stage": rng.choice(["I", "II", "III"], rows),
        }
    )
    logit = (table.age - 60) / 10 + (table.crp - 8) / 5 + 1.2 * (table.stage == "III") - 1.8
    table["outcome"] = np.where(rng.random(rows) < 1 / (1 + np.exp(-logit)), "yes", "no")
    table.loc[[3, 9, 200], "crp"] = np.nan
    return table


@pytest.fixture
def ward(rng):
    """X and y: a name with a space, a stage that is a code, and a skewed laboratory value."""
    X = pd.DataFrame(
        {"heart rate": rng.normal(80, 10, 300), "stage": rng.integers(1, 5, 300), "crp": rng.lognormal(size=300)}
    )
    risk = stats.logistic.cdf((X["heart rate"] - 90) / 4 + 2 * (X["stage"] == 2))
    return X, (rng.random(300) < risk).astype(int)
