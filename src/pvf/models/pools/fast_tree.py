"""Fitting a plain decision tree on rows of our own making, without the checks that take most of a small fit's time.

This calls the builder inside scikit-learn, which is not public. So it is first tried against `fit`, which
takes over if a version of scikit-learn builds trees in another way.
"""

import copy
from functools import cache
from typing import Any

import numpy as np
from sklearn.tree import DecisionTreeClassifier

_DEFAULTS = DecisionTreeClassifier().get_params()


def is_plain_tree(template: Any) -> bool:
    """Whether `fit_plain_tree` gives just what its `fit` would."""
    if type(template) is not DecisionTreeClassifier:
        return False
    return template.get_params() | {"max_depth": None} == _DEFAULTS and _builder_works()


def fit_plain_tree(template: Any, X: np.ndarray, y: np.ndarray, seed: int, state: np.random.RandomState) -> Any:
    """A fitted copy. X is finite, and y holds both 0 and 1. `state` is seeded anew, which is faster than making one."""
    from sklearn.tree._criterion import Gini
    from sklearn.tree._splitter import BestSplitter
    from sklearn.tree._tree import DepthFirstTreeBuilder, Tree

    model, features, classes = copy.copy(template), X.shape[1], np.array([2], np.intp)
    model.random_state, model.classes_, model.n_classes_, model.n_outputs_ = seed, np.array([0, 1]), classes[0], 1
    model.n_features_in_ = model.max_features_ = features
    model.tree_ = Tree(features, classes, 1)
    state.seed(seed)
    splitter = BestSplitter(Gini(1, classes), features, 1, 0.0, state, None)
    builder = DepthFirstTreeBuilder(splitter, 2, 1, 0.0, model.max_depth or 2**31 - 1, 0.0)
    builder.build(model.tree_, X.astype(np.float32), y.astype(float)[:, None], None, None)
    return model


@cache
def _builder_works() -> bool:
    rng = np.random.default_rng(0)
    X, y = rng.integers(0, 4, (40, 6)).astype(float), rng.integers(0, 2, 40)
    expected = DecisionTreeClassifier(max_depth=4, random_state=1).fit(X, y)
    try:
        found = fit_plain_tree(DecisionTreeClassifier(max_depth=4), X, y, 1, np.random.RandomState())
    except (ImportError, AttributeError, TypeError, ValueError):
        return False
    same = (
        np.array_equal(getattr(found.tree_, part), getattr(expected.tree_, part))
        for part in ("feature", "threshold", "value")
    )
    return vars(found).keys() == vars(expected).keys() and all(same)
