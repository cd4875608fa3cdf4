import numpy as np
import pytest

from pvf import InputError
from pvf.selection.aggregation import Sampling, leaders, quantile_level, ranks


@pytest.mark.parametrize("sets", [1, 2, 7, 100])
@pytest.mark.parametrize(
    ("name", "reference"),
    [
        ("mean", np.mean),
        ("median", np.median),
        ("min", np.min),
        ("q100", np.max),
        ("q2.5", lambda scores, axis: np.quantile(scores, 0.025, axis)),
        (0.25, lambda scores, axis: np.quantile(scores, 0.25, axis)),
    ],
)
def test_aggregates_are_numpys(rng, sets, name, reference):
    scores = rng.random((3, 4, sets))
    assert Sampling(7, sets, quantile_level(name)).aggregate(scores) == pytest.approx(reference(scores, axis=-1))


@pytest.mark.parametrize("name", ["q101", "25", "meen", "-0.1"])
def test_unknown_aggregate(name):
    with pytest.raises(InputError, match="Unknown aggregate"):
        quantile_level(name)


def test_rounding_never_chooses_and_nan_never_leads():
    scores = np.array([np.nan, 0.3, 0.1 + 0.2, 0.3 - 1e-8])
    assert leaders(scores).tolist() == [False, True, True, False]
    assert ranks(scores).tolist() == [4, 1, 1, 3]


def test_one_nan_set_spoils_the_aggregate():
    assert np.isnan(Sampling(sets=5).aggregate(np.array([1, 2, np.nan, 3, 4])))
