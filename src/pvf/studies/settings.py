"""Everything that decides a study's results, apart from its grid. Plain data, so that a job starts quickly."""

import math
from dataclasses import dataclass, field
from typing import Any

from pvf.aggregation import Sampling

BLOCK = 1000  # repetitions that share their random streams; each stream is read in order of repetition


@dataclass(frozen=True)
class SyntheticSettings:
    seed: int = 0
    sampling: Sampling = Sampling()  # noqa: RUF009 (it is frozen)
    engine: str = "batched"
    positive_share: float = 0.2
    validation_share: float = 0.3
    noise_features: int = 3
    perturb: tuple[int, ...] | None = None  # features counted from 1; None perturbs all

    @property
    def features(self) -> int:
        return 2 + self.noise_features

    @property
    def pairs(self) -> list[tuple[int, int]]:
        """Each candidate's two features. The true pair comes first."""
        return [(first, second) for first in range(self.features) for second in range(first + 1, self.features)]

    @property
    def perturbed(self) -> list[bool]:
        return [self.perturb is None or feature + 1 in self.perturb for feature in range(self.features)]

    def split(self, n: int) -> "Split":
        positives = round(self.positive_share * n)
        validation = math.ceil(round(self.validation_share * n, 9))
        held_out = round(validation * positives / n)
        return Split(positives - held_out, n - positives - validation + held_out, held_out, validation - held_out)


@dataclass(frozen=True)
class Split:
    """The class sizes of a stratified split."""

    train_positives: int
    train_negatives: int
    positives: int
    negatives: int


@dataclass(frozen=True)
class Family:
    """Candidates of one estimator: every point of `grid`, on each subset of `features`, `draws` times."""

    estimator: str  # an import path
    params: dict[str, Any] = field(default_factory=dict)
    grid: dict[str, list[Any]] = field(default_factory=dict)
    features: int | list[list[str]] | None = None  # so many at random for each draw, or these subsets, or all
    subsample: float = 1.0  # the share of the training rows that each draw is fitted on
    draws: int = 1
    sampler: str | None = None  # an import path
    sampler_params: dict[str, Any] = field(default_factory=dict)

    @property
    def size(self) -> int:
        subsets = len(self.features) if isinstance(self.features, list) else 1
        return math.prod(map(len, self.grid.values())) * subsets * self.draws


_TREE, _LOGISTIC = "sklearn.tree.DecisionTreeClassifier", "sklearn.linear_model.LogisticRegression"
POOLS = {
    "trees": [Family(_TREE, {"max_depth": 4}, subsample=0.7, draws=100)],  # the paper's
    "logistic": [Family(_LOGISTIC, {"class_weight": "balanced"}, features=3, subsample=0.7, draws=100)],
    "interpretable": [
        Family(
            _TREE,
            {"min_samples_leaf": 3},
            {"max_depth": [2, 3, 4], "class_weight": [None, "balanced"]},
            subsample=0.7,
            draws=10,
        ),
        Family(
            _LOGISTIC,
            {"l1_ratio": 1, "solver": "liblinear", "class_weight": "balanced"},
            {"C": [0.05, 0.1, 0.3, 1.0]},
            subsample=0.7,
            draws=10,
        ),
    ],
}


@dataclass(frozen=True)
class RealSettings:
    dataset: str
    pool: list[Family]
    seed: int = 0
    sampling: Sampling = Sampling()  # noqa: RUF009 (it is frozen)
    engine: str = "auto"
    ordinal_decay: float = 0.1
    subset_size: int = 100
    folds: int = 5
    impute: bool = False  # fill missing values from the 5 nearest training rows, before any noise
    perturb: list[str] | None = None
    sigma_rules: bool = False
