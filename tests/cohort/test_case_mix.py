import numpy as np
import pytest

from pvf.cohort.case_mix import describe_patients
from pvf.models.outcomes import Outcomes
from pvf.tables.dataset import Dataset, Field


def test_no_figure_rests_on_fewer_than_five_patients(rng):
    """The first patient has ten rows, so counting rows in place of patients would reveal that patient's values."""
    groups = np.arange(-9, 91).clip(0)
    columns = {
        Field("age", "numeric"): rng.normal(60, 10, 100),
        Field("dose", "numeric"): np.where(groups < 2, 123.4, 0),
        Field("seldom", "numeric"): np.where(groups < 4, rng.random(100), np.nan),
        Field("ward", "nominal", ("A", "only one patient's")): 1.0 * (groups == 0),
    }
    values = np.column_stack(list(columns.values()))
    dataset = Dataset(values, groups > 50, tuple(columns), (0, 1), groups=groups)
    features = describe_patients(dataset, Outcomes.of(dataset))["features"]
    assert features.pop("age")["mean"] == pytest.approx(values[:, 0].mean(), abs=0.05)
    assert features == {
        "dose": {"missing": 0},
        "seldom": {"missing": 1},
        "ward": {"missing": 0, "shares": {"A": 1}},
    }
