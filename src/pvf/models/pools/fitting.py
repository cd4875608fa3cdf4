"""Creating the estimators of a pool, checking that they can be fitted, and fitting each to its subsample."""

import copy
import math
import pkgutil
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache
from itertools import combinations
from typing import Any

import numpy as np
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import ParameterGrid
from sklearn.tree import DecisionTreeClassifier

from pvf._utils.logistic import TAKES_ALPHA, as_installed
from pvf._utils.randomness import draw_seed
from pvf.exceptions import InputError, TooFewOfAClass
from pvf.metrics.flags import class_sizes
from pvf.models.pools.encoding import Encoding
from pvf.models.pools.families import LASSO, MAX_CANDIDATES, Family
from pvf.selection.adapters.inputs import OnColumns
from pvf.tables.dataset import Dataset

_REDRAWS = 1000  # attempts to draw a subsample with enough rows of each class
_TREE_DEFAULTS = DecisionTreeClassifier().get_params()


def _create(path: str, params: dict[str, Any], method: str) -> Any:
    """Import a class that must have the given method, and create an instance with these parameters."""
    try:
        kind = pkgutil.resolve_name(path)
    except (ImportError, AttributeError, ValueError) as error:
        raise InputError(f"{path!r} cannot be imported: {error}.") from None
    if not (isinstance(kind, type) and hasattr(kind, method)):
        raise InputError(f"{path!r} is not a class with a {method} method.")
    if kind is LogisticRegression:
        if TAKES_ALPHA and params.items() >= LASSO.items():  # the same version retires liblinear
            params = params | {"solver": "auto"}
        params = as_installed(params)
    try:
        made = kind(**params)
        if hasattr(made, "_parameter_constraints"):  # scikit-learn's own check, which otherwise waits for `fit`
            made._validate_params()
    except (TypeError, ValueError) as error:
        raise InputError(f"{path} does not take these parameters: {error}") from None
    return made


def _seeded(template: Any, seed: int) -> Any:
    """A copy of an estimator or sampler, with this seed unless the user has set its `random_state`."""
    made = copy.deepcopy(template)
    if getattr(made, "random_state", seed) is None:
        made.random_state = seed
    return made


def _sampler(family: Family) -> tuple[Any, int]:
    """The family's sampler, if any, and how many rows of each class a fit needs."""
    if family.sampler is None:
        return None, 1
    sampler = _create(family.sampler, family.sampler_params, "fit_resample")
    neighbours = getattr(sampler, "k_neighbors", getattr(sampler, "n_neighbors", 0))
    return sampler, 1 + (neighbours if isinstance(neighbours, int) else 0)


def spelled_out(pool: Sequence[Family], dataset: Dataset) -> list[Family]:
    """The pool with `draws: all` replaced by the list of all subsets of the table's columns that have that size."""
    names, families = [field.name for field in dataset.fields], list(pool)
    for at, family in enumerate(pool):
        if family.draws == "all":
            if not isinstance(family.features, int):
                raise InputError("draws: all needs a number as features.")
            size = min(family.features, len(names))
            if (count := math.comb(len(names), size) * family.size) > MAX_CANDIDATES:
                raise InputError(
                    f"draws: all gives {count:,} candidates from {len(names)} columns, and the limit is "
                    f"{MAX_CANDIDATES:,}. Lower features, or give draws a number."
                )
            families[at] = replace(family, features=list(map(list, combinations(names, size))), draws=1)
    return families


def check_pool(pool: Sequence[Family], dataset: Dataset, minority: int) -> None:
    """Refuse a pool that cannot be fitted on training rows with `minority` rows of the rarer class."""
    for family in spelled_out(pool, dataset):
        for point in ParameterGrid(family.grid):
            _create(family.estimator, family.params | point, "fit")
        for subset in family.features if isinstance(family.features, list) else ():
            dataset.positions(subset)
        needed = _sampler(family)[1]
        if (expected := round(family.subsample * minority)) < needed:
            advice = "Raise subsample, or lower the sampler's neighbours." if family.sampler else "Raise subsample."
            raise TooFewOfAClass(
                f"Too few rows for {family.sampler or family.estimator}: a fit would see about {expected} rows "
                f"of the rarer class, and needs {needed}. {advice}"
            )


def without_probabilities(pool: Sequence[Family]) -> list[str]:
    """The import paths of the estimators that have a decision function but no `predict_proba`."""
    made = [
        (family.estimator, _create(family.estimator, family.params | point, "fit"))
        for family in pool
        for point in ParameterGrid(family.grid)
    ]
    return sorted({path for path, estimator in made if gives_only_margins(estimator)})


def gives_only_margins(estimator: Any) -> bool:
    return hasattr(estimator, "decision_function") and not hasattr(estimator, "predict_proba")


def fit_pool(
    pool: Sequence[Family], dataset: Dataset, encoding: Encoding, rows: np.ndarray, rng: np.random.Generator
) -> Iterator[tuple[str, OnColumns]]:
    """Fit each candidate to the training `rows` of the data set, and yield it with its name. Positives are class 1."""
    X, y = encoding.transform(dataset.values[rows]), dataset.positive[rows].astype(int)
    state = np.random.RandomState()
    for family in spelled_out(pool, dataset):
        sampler, needed = _sampler(family)
        for point in ParameterGrid(family.grid):
            template = _create(family.estimator, family.params | point, "fit")
            varied = ", ".join(f"{key}={value}" for key, value in point.items() if value is not None)
            name = type(template).__name__.removesuffix("Classifier") + (f" ({varied})" if varied else "")
            is_plain = sampler is None and is_plain_tree(template)
            for fields in _feature_subsets(family, dataset, rng):
                columns, chosen = encoding.columns(fields), _subsample(rng, y, family.subsample, needed)
                data, seed = (X[chosen][:, columns], y[chosen]), draw_seed(rng)
                if is_plain:
                    yield name, OnColumns(fit_plain_tree(template, *data, seed, state), columns)
                    continue
                estimator, own_sampler = _seeded(template, seed), _seeded(sampler, seed)
                try:
                    estimator.fit(*(data if sampler is None else own_sampler.fit_resample(*data)))
                except Exception as error:
                    raise InputError(f"{name} could not be fitted. {type(error).__name__}: {error}") from error
                yield name, OnColumns(estimator, columns, own_sampler)


def _feature_subsets(family: Family, dataset: Dataset, rng: np.random.Generator) -> list[Sequence[int]]:
    """The positions of the fields that each candidate uses, for one point of the family's grid."""
    count = len(dataset.fields)
    if isinstance(family.features, int):
        return [rng.choice(count, min(family.features, count), replace=False).tolist() for _ in range(family.draws)]
    subsets: list[Sequence[int]] = [*map(dataset.positions, family.features)] if family.features else [range(count)]
    return subsets * family.draws


def _subsample(rng: np.random.Generator, y: np.ndarray, share: float, needed: int) -> np.ndarray:
    """A random share of the rows, drawn again until it has enough of each class."""
    for _ in range(_REDRAWS):
        rows = np.sort(rng.permutation(len(y))[: round(share * len(y))])
        if min(class_sizes(y[rows])) >= needed:
            return rows
    raise InputError(f"Too few rows of the rarer class: no subsample of {share:.0%} has {needed} rows of each class.")


def is_plain_tree(template: Any) -> bool:
    """Whether `fit_plain_tree` can be used: for a decision tree whose parameters, but for the depth, are defaults."""
    if type(template) is not DecisionTreeClassifier:
        return False
    return template.get_params() | {"max_depth": None} == _TREE_DEFAULTS and _builder_works()


def fit_plain_tree(template: Any, X: np.ndarray, y: np.ndarray, seed: int, state: np.random.RandomState) -> Any:
    """Return a fitted copy of the template. X must be finite, and y must hold both 0 and 1.

    This calls scikit-learn's private tree builder, to skip the validation that takes most of the time of a small fit.
    `state` is reseeded with `seed`, which is faster than creating a random state for every tree.
    """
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
    """Whether the fast path gives the same tree as `fit` under the installed version of scikit-learn."""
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
