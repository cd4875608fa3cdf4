"""Trees of two leaves, three leaves and so on, each the last with the most useful test added."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import expit, logit
from sklearn.tree import DecisionTreeRegressor

from pvf.models.cards import Above, Indicator, Leaf, Tree
from pvf.models.fitting.regression import matching_shift
from pvf.models.fitting.training_set import TrainingSet

_LEAST_SHARE = 0.02  # of the training set, in a leaf
_LEAST_PATIENTS = 3  # own rows in a leaf

Test = Above | Indicator


def trees(training: TrainingSet, most_leaves: int, seed: int) -> Iterator[Tree]:
    # scikit-learn's trees work in single precision, so they are given each value's place among the own rows' values.
    inputs: list[Indicator | tuple[str, np.ndarray]] = []
    columns = []
    for field in training.fields:
        seen = np.unique(training.own(field.name))
        if field.kind == "nominal":
            indicators = [Indicator(field.name, int(level)) for level in (seen if len(seen) > 2 else seen[1:])]
            inputs += indicators
            columns += [indicator.of(training.columns).astype(np.float32) for indicator in indicators]
        elif len(seen) > 1:
            inputs.append((field.name, seen))
            columns.append(np.searchsorted((seen[:-1] + seen[1:]) / 2, training.columns[field.name]).astype(np.float32))
    if most_leaves < 2 or not inputs:
        return
    learner = DecisionTreeRegressor(
        max_leaf_nodes=most_leaves,
        min_weight_fraction_leaf=_LEAST_SHARE,
        min_samples_leaf=_LEAST_PATIENTS,
        random_state=seed,
    )
    nodes = learner.fit(np.array(columns).T, training.targets, training.weights).tree_

    def test_at(node: int) -> Test:
        source = inputs[nodes.feature[node]]
        if isinstance(source, Indicator):
            return source
        name, seen = source
        below = math.floor(nodes.threshold[node])
        return Above(name, round_between(seen[below], seen[below + 1]))

    # The best split is made first, and its children take the next two numbers. So the first nodes are a smaller tree.
    for count in range(3, nodes.node_count + 1, 2):
        tree = as_tree(nodes, test_at, training, count)
        if min(leaf.patients for leaf in tree.leaves()) < _LEAST_PATIENTS:
            return
        yield tree


def as_tree(nodes: Any, test_at: Callable[[int], Test], training: TrainingSet, count: int) -> Tree:
    """The first `count` nodes, at least 3, of a scikit-learn tree.

    A leaf's risk is the mean of the targets in it, shifted so that the own rows' risks average to their prevalence.
    """
    tests, leaves = {}, {}
    waiting = [(0, np.ones(len(training.targets), bool))]
    while waiting:
        node, inside = waiting.pop()
        if 0 < nodes.children_left[node] < count:
            tests[node] = test_at(node)
            holds = tests[node].of(training.columns).astype(bool)
            waiting += [(nodes.children_left[node], inside & ~holds), (nodes.children_right[node], inside & holds)]
        else:
            weights, outcomes = training.weights[inside], training.targets[: training.rows][inside[: training.rows]]
            # One more row, at the prevalence, keeps a risk from 0 and 1.
            risk = (weights @ training.targets[inside] + training.prevalence) / (weights.sum() + 1)
            leaves[node] = Leaf(risk, len(outcomes), int(outcomes.sum()))
    own = np.repeat([leaf.risk for leaf in leaves.values()], [leaf.patients for leaf in leaves.values()])
    shift = matching_shift(logit(own), training.prevalence)

    def side(node: int) -> Tree | Leaf:
        if node in tests:
            return branch(node)
        return replace(leaves[node], risk=float(expit(logit(leaves[node].risk) + shift)))

    def branch(node: int) -> Tree:
        return Tree(tests[node], side(nodes.children_left[node]), side(nodes.children_right[node]))

    return branch(0)


def round_between(low: float, high: float) -> float:
    """A number of few digits from `low` up to, but short of, `high`; of those, the nearest to the middle."""
    middle = (low + high) / 2
    coarsest = -math.ceil(math.log10(high - low))
    for digits in range(coarsest, coarsest + 3):
        for rounded in (round(float(middle), digits), round(float(low), digits)):
            if low <= rounded < high:
                return rounded + 0.0
    return float(low)
