"""Our own choices of logistic model, under whichever scikit-learn is installed. A warning fails a test."""

import numpy as np
import pytest
from scipy.special import expit
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import ParameterGrid

from pvf._utils.logistic import as_installed
from pvf.models.pools.families import POOLS
from pvf.models.pools.fitting import _create


@pytest.mark.filterwarnings("ignore:Setting penalty=None")  # scikit-learn 1.8 says so of its own C=inf
@pytest.mark.parametrize("C", [0.05, 2, np.inf])
def test_the_penalty_keeps_its_meaning(rng, C):
    X, y = rng.normal(size=(80, 3)), np.arange(80) % 2
    fit = LogisticRegression(**as_installed({"C": C}), tol=1e-10).fit(X, y)
    gradient = (y - expit(fit.decision_function(X))) @ X
    assert gradient == pytest.approx(fit.coef_[0] / C, abs=1e-5)


@pytest.mark.parametrize("name", POOLS)
def test_a_named_pool_fits_without_a_warning(rng, name):
    X = rng.normal(size=(80, 6))
    for family in POOLS[name]:
        for point in ParameterGrid(family.grid):
            model = _create(family.estimator, family.params | point, "fit").fit(X, X[:, 0] > 0)
            assert model.score(X, X[:, 0] > 0) > 0.6
            if family.params.get("l1_ratio") and point["C"] < 0.2:
                assert np.flatnonzero(model.coef_).tolist() == [0]
