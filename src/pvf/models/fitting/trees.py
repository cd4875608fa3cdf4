"""Regression trees of increasing size, grown best-first: each is the previous tree with the best split added.

scikit-learn grows them where it can. But it cannot be made to use a field, or be forbidden a particular test. So if
there are constraints, or if its tree isolates imputed values, `constrained_trees` grows them by the same criterion.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import logit
from sklearn.tree import DecisionTreeRegressor

from pvf.models.cards import Above, Indicator, Leaf, Missing, Tree
from pvf.models.fitting.constraints import Constraints
from pvf.models.fitting.regression import matching_shift
from pvf.models.fitting.thresholds import round_between
from pvf.models.fitting.training_set import TrainingSet
from pvf.tables.privacy import LEAST_PATIENTS

LEAST_SHARE = 0.02  # a leaf must hold this fraction of the training set's weight, and `LEAST_PATIENTS` real rows
_MOST_MISSING = 0.25  # `isolates_imputed_values` can be true only above this fraction of missing values

Test = Above | Indicator | Missing
# For each node that is split, with 0 as the root: its test, and the children for rows that fail it and that pass it.
Splits = Mapping[int, tuple[Test, int, int]]


@dataclass(frozen=True)
class Input:
    """A column on which a tree may split: either a yes/no `test`, or the values of a numeric or ordinal field.

    Values are replaced by their ranks, since scikit-learn's trees use single precision and could merge close values.
    """

    field: str
    ranks: np.ndarray  # (rows + replicas,) the position of the nearest value in `seen`; or 1 where `test` holds
    seen: np.ndarray  # the distinct values of the original rows, sorted
    test: Indicator | Missing | None = None

    def test_at(self, threshold: float) -> Test:
        """The test, in the field's original units, that corresponds to a threshold on the ranks."""
        below = int(threshold)
        return self.test or Above(self.field, round_between(self.seen[below], self.seen[below + 1]))


def inputs_of(training: TrainingSet) -> Iterator[Input]:
    for field in training.fields:
        name, seen = field.name, np.unique(training.imputed(field.name))
        tests: list[Indicator | Missing] = [Missing(name)] if name in training.informative_missing else []
        if field.kind == "nominal":
            tests += [Indicator(name, int(level)) for level in (seen if len(seen) > 2 else seen[1:])]
        for test in tests:
            yield Input(name, test.of(training.columns).astype(np.int32), np.arange(2), test)
        if field.kind != "nominal" and len(seen) > 1:
            midpoints = (seen[:-1] + seen[1:]) / 2
            yield Input(name, np.searchsorted(midpoints, training.columns[name]).astype(np.int32), seen)


def branches_of(splits: Splits, training: TrainingSet) -> Iterator[tuple[int, np.ndarray, list[tuple[Test, bool]]]]:
    """Yield each node, a mask of the rows that reach it, and its path: the tests above it, with their results."""
    stack: list[tuple[int, np.ndarray, list[tuple[Test, bool]]]] = [(0, np.ones(len(training.targets), bool), [])]
    while stack:
        node, inside, path = stack.pop()
        yield node, inside, path
        if node in splits:
            test, no, yes = splits[node]
            holds = test.of(training.columns).astype(bool)
            stack += [(no, inside & ~holds, [*path, (test, False)]), (yes, inside & holds, [*path, (test, True)])]


def isolates_imputed_values(training: TrainingSet, inside: np.ndarray, path: list[tuple[Test, bool]]) -> bool:
    """Whether a branch's last test picks out the rows with a missing value by way of the value imputed for them.

    Patients who really have that value would then get the risk of those who were not measured. This is taken to be so
    if the field is missing in over a quarter of the branch, and either its missingness is informative or the path
    bounds it from both sides.
    """
    if not path or isinstance(last := path[-1][0], Missing):
        return False
    sides = {holds for test, holds in path if isinstance(test, Above) and test.field == last.field}
    if len(sides) < 2 and last.field not in training.informative_missing:
        return False
    return bool(training.columns.missing[last.field][inside].sum() > _MOST_MISSING * inside.sum())


def leaf_risk(events: np.ndarray, weight: np.ndarray, training: TrainingSet) -> np.ndarray:
    """A leaf's weighted events over its weight, smoothed by one pseudo-row at the prevalence to avoid 0 and 1."""
    return (events + training.prevalence) / (weight + 1)


def as_tree(splits: Splits, training: TrainingSet, risks: Mapping[int, float] | None = None) -> Tree:
    """Build the tree. A leaf's risk is the smoothed mean of its targets, unless `risks` gives it by node.

    All the log odds are then shifted so that the original rows' mean risk is their prevalence.
    """
    leaves, by_row = {}, np.empty(training.rows)
    for node, inside, _ in branches_of(splits, training):
        if node not in splits:
            weights = training.weights[inside]
            risk = risks[node] if risks else leaf_risk(weights @ training.targets[inside], weights.sum(), training)
            leaves[node], by_row[inside[: training.rows]] = Leaf(float(risk)), risk

    def branch(node: int) -> Tree:
        test, *sides = splits[node]
        no, yes = (branch(side) if side in splits else leaves[side] for side in sides)
        return Tree(test, no, yes)

    return branch(0).recalibrated(matching_shift(logit(by_row), training.prevalence), 1)


def trees(training: TrainingSet, most_leaves: int, constraints: Constraints, seed: int) -> Iterator[Tree]:
    """Yield a tree of each size, from two leaves up to `most_leaves`, for as long as a split is possible."""
    inputs = list(inputs_of(training))
    if most_leaves < 2 or not inputs:
        return
    if constraints:
        yield from constrained_trees(training, inputs, most_leaves, constraints)
        return
    learner = DecisionTreeRegressor(
        max_leaf_nodes=most_leaves,
        min_weight_fraction_leaf=LEAST_SHARE,
        min_samples_leaf=LEAST_PATIENTS,
        random_state=seed,
    )
    ranks = np.array([one.ranks for one in inputs], np.float32).T
    nodes = learner.fit(ranks, training.targets, training.weights).tree_
    splits = splits_of(nodes, lambda node: inputs[nodes.feature[node]].test_at(nodes.threshold[node]))
    branches = list(branches_of(splits, training))
    if any(isolates_imputed_values(training, inside, path) for _, inside, path in branches):
        yield from constrained_trees(training, inputs, most_leaves, constraints)
        return
    sizes = {node: inside[: training.rows].sum() for node, inside, _ in branches}
    # scikit-learn numbers nodes in the order in which it creates them, so the first `count` form a smaller tree.
    for count in range(3, nodes.node_count + 1, 2):
        if min(sizes[count - 2], sizes[count - 1]) < LEAST_PATIENTS:
            return
        yield as_tree({node: split for node, split in splits.items() if split[1] < count}, training)


def splits_of(nodes: Any, test_at: Callable[[int], Test]) -> Splits:
    """The splits of a fitted scikit-learn tree, given its `tree_` and a function that gives a node's test."""
    children = enumerate(zip(nodes.children_left.tolist(), nodes.children_right.tolist(), strict=True))
    return {node: (test_at(node), no, yes) for node, (no, yes) in children if no > 0}


@dataclass(frozen=True)
class _Node:
    inside: np.ndarray  # (rows + replicas,) True for those that reach the node
    path: list[tuple[Test, bool]]  # the tests above it, with their results
    risk: float
    bounds: tuple[float, float] = (0, 1)  # the range to which monotonic constraints confine the risks below it


@dataclass(frozen=True)
class _Split:
    gain: float  # the reduction in weighted squared error
    test: Test
    risks: tuple[float, float]  # for the rows that fail the test, and for those that pass it


def constrained_trees(
    training: TrainingSet, inputs: list[Input], most_leaves: int, constraints: Constraints
) -> Iterator[Tree]:
    """Grow a tree best-first under constraints, and yield it after each split once it tests every field to keep.

    The fields to keep are tested first, and no test may isolate imputed values. A split on a field with a monotonic
    constraint sets a bound halfway between the risks of its two sides, which no risk further down may cross.
    """
    nodes = [_Node(np.ones(len(training.targets), bool), [], training.prevalence)]
    possible_splits = {0: _best_splits(nodes[0], inputs, training, constraints)}  # keyed by leaf
    splits: dict[int, tuple[Test, int, int]] = {}
    required = set(constraints.keep)
    while len(possible_splits) < most_leaves:
        allowed = [
            (leaf, split)
            for leaf, of_leaf in possible_splits.items()
            for split in of_leaf
            if (split.test.field in required if required else split.gain > 1e-9)
        ]
        if not allowed:
            return
        leaf, split = max(allowed, key=lambda pair: pair[1].gain)
        if not isinstance(split.test, Missing):
            required.discard(split.test.field)
        splits[leaf] = split.test, len(nodes), len(nodes) + 1
        del possible_splits[leaf]
        for child in _children(nodes[leaf], split, training, constraints):
            possible_splits[len(nodes)] = _best_splits(child, inputs, training, constraints)
            nodes.append(child)
        if not required:
            yield as_tree(splits, training, {leaf: nodes[leaf].risk for leaf in possible_splits})


def _direction(test: Test | None, field: str, constraints: Constraints) -> int:
    """1 or -1 if the risk may only rise or only fall where the test holds, and otherwise 0."""
    return 0 if isinstance(test, Missing) else constraints.directions.get(field, 0)


def _children(node: _Node, split: _Split, training: TrainingSet, constraints: Constraints) -> list[_Node]:
    bounds = [node.bounds, node.bounds]
    if direction := _direction(split.test, split.test.field, constraints):
        middle = sum(split.risks) / 2
        bounds = [(node.bounds[0], middle), (middle, node.bounds[1])][::direction]
    holds = split.test.of(training.columns).astype(bool)
    return [
        _Node(node.inside & (holds == side), [*node.path, (split.test, side)], split.risks[side], bounds[side])
        for side in (False, True)
    ]


def _best_splits(node: _Node, inputs: list[Input], training: TrainingSet, constraints: Constraints) -> list[_Split]:
    """The best split of the node on each input, leaving out an input if that split is not allowed."""
    rows = np.flatnonzero(node.inside)
    amounts = training.weights[rows], (training.weights * training.targets)[rows], rows < training.rows
    found = []
    for one in inputs:
        below = np.array([np.bincount(one.ranks[rows], amount, len(one.seen)) for amount in amounts]).cumsum(axis=1)
        # Each is (2, thresholds): where the test fails, and where it holds.
        weight, events, patients = np.stack([below[:, :-1], below[:, -1:] - below[:, :-1]], axis=1)
        risks = leaf_risk(events, weight, training).clip(*node.bounds)
        # If a split goes against its field's direction, both sides keep the node's risk. It then gains nothing, and is
        # chosen only if the field must be kept.
        risks[:, _direction(one.test, one.field, constraints) * (risks[1] - risks[0]) < 0] = node.risk
        gains = ((risks - node.risk) * (2 * events - weight * (risks + node.risk))).sum(axis=0)
        is_large = (weight >= LEAST_SHARE * training.weights.sum()) & (patients >= LEAST_PATIENTS)
        if not (possible := is_large.all(axis=0)).any():
            continue
        best = int(np.where(possible, gains, -np.inf).argmax())
        split = _Split(float(gains[best]), one.test_at(best), (risks[0, best], risks[1, best]))
        children = _children(node, split, training, constraints)
        if not any(isolates_imputed_values(training, child.inside, child.path) for child in children):
            found.append(split)
    return found
