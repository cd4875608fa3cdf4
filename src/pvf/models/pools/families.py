"""The description of a pool as a list of families of estimators, and the built-in pools.

Estimators are named by import path, so that a config can be read without importing scikit-learn, which is slow.
"""

import math
from dataclasses import dataclass, field
from typing import Any

MAX_CANDIDATES = 10_000


@dataclass(frozen=True)
class Family:
    """Candidates of one estimator: every point of `grid`, on each subset of `features`, `draws` times."""

    estimator: str  # an import path
    params: dict[str, Any] = field(default_factory=dict)
    grid: dict[str, list[Any]] = field(default_factory=dict)
    features: int | list[list[str]] | None = None  # a number to pick at random per draw, or subsets; None for all
    subsample: float = 1.0  # the share of the training rows that each draw is fitted on
    draws: Any = 1  # a number or, with a number as `features`, "all" for each such subset once
    sampler: str | None = None  # the import path of a resampler, such as SMOTE from imbalanced-learn
    sampler_params: dict[str, Any] = field(default_factory=dict)

    @property
    def size(self) -> int:
        """The number of candidates. "all" counts as one draw, until `fitting.spelled_out` has seen the table."""
        subsets = len(self.features) if isinstance(self.features, list) else 1
        return math.prod(map(len, self.grid.values())) * subsets * (1 if self.draws == "all" else self.draws)


_TREE, _LOGISTIC = "sklearn.tree.DecisionTreeClassifier", "sklearn.linear_model.LogisticRegression"
RIDGE = Family(_LOGISTIC, {"C": 0.2, "max_iter": 1000})  # ridge logistic regression on all features
LASSO = {"l1_ratio": 1, "solver": "liblinear", "class_weight": "balanced"}
POOLS = {
    "ridge": [RIDGE],
    "trees": [Family(_TREE, {"max_depth": 4}, subsample=0.7, draws=100)],  # the pool of the paper's study
    "logistic": [Family(_LOGISTIC, {"class_weight": "balanced"}, features=3, subsample=0.7, draws=100)],
    "mixed": [
        Family(_TREE, {}, {"max_depth": [2, 4, 8], "class_weight": [None, "balanced"]}, subsample=0.7, draws=2),
        Family(_LOGISTIC, {}, {"C": [0.03, 0.3, 3.0], "class_weight": [None, "balanced"]}, subsample=0.7, draws=2),
        Family("sklearn.neighbors.KNeighborsClassifier", {"algorithm": "brute"}, {"n_neighbors": [1, 7]}),
        Family("sklearn.svm.SVC", {}, {"class_weight": [None, "balanced"]}, subsample=0.7),
        Family("sklearn.ensemble.RandomForestClassifier", {"n_estimators": 15}, {"min_samples_leaf": [1, 5]}),
    ],
    "interpretable": [
        Family(
            _TREE,
            {"min_samples_leaf": 3},
            {"max_depth": [2, 3, 4], "class_weight": [None, "balanced"]},
            subsample=0.7,
            draws=10,
        ),
        Family(_LOGISTIC, LASSO, {"C": [0.05, 0.1, 0.3, 1.0]}, subsample=0.7, draws=10),
    ],
}
