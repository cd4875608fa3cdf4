"""Growing a regression tree by its best split, under rules that scikit-learn's learner does not take.

The fields to keep are tested first. No test singles out the value that fills gaps. And where a field has a direction,
each test on it sets a bound between its two sides, which all the risks below it respect.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pvf.models.cards import Missing, Tree
from pvf.models.fitting.constraints import Constraints
from pvf.models.fitting.splits import LEAST_PATIENTS, LEAST_SHARE, Input, Test, as_tree, leaf_risk, singles_out_gaps
from pvf.models.fitting.training_set import TrainingSet


@dataclass(frozen=True)
class _Node:
    inside: np.ndarray  # (rows + replicas,) which reach it
    path: list[tuple[Test, bool]]
    risk: float
    bounds: tuple[float, float] = (0, 1)


@dataclass(frozen=True)
class _Split:
    gain: float  # in squared error
    test: Test
    risks: tuple[float, float]  # where the test fails, and where it holds


def constrained_trees(
    training: TrainingSet, inputs: list[Input], most_leaves: int, constraints: Constraints
) -> Iterator[Tree]:
    """Only those that test every field to keep."""
    nodes = [_Node(np.ones(len(training.targets), bool), [], training.prevalence)]
    offers = {0: _best_splits(nodes[0], inputs, training, constraints)}  # by leaf
    splits: dict[int, tuple[Test, int, int]] = {}
    waiting = set(constraints.keep)
    while len(offers) < most_leaves:
        allowed = [
            (leaf, split)
            for leaf, offered in offers.items()
            for split in offered
            if (split.test.field in waiting if waiting else split.gain > 1e-9)
        ]
        if not allowed:
            return
        leaf, split = max(allowed, key=lambda pair: pair[1].gain)
        if not isinstance(split.test, Missing):
            waiting.discard(split.test.field)
        splits[leaf] = split.test, len(nodes), len(nodes) + 1
        del offers[leaf]
        for child in _children(nodes[leaf], split, training, constraints):
            offers[len(nodes)] = _best_splits(child, inputs, training, constraints)
            nodes.append(child)
        if not waiting:
            yield as_tree(splits, training, {leaf: nodes[leaf].risk for leaf in offers})


def _direction(test: Test | None, field: str, constraints: Constraints) -> int:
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
    """One for each input that can divide the node."""
    rows = np.flatnonzero(node.inside)
    amounts = training.weights[rows], (training.weights * training.targets)[rows], rows < training.rows
    found = []
    for one in inputs:
        below = np.array([np.bincount(one.places[rows], amount, len(one.seen)) for amount in amounts]).cumsum(axis=1)
        # Each is (2, thresholds): where the test fails, and where it holds.
        weight, events, patients = np.stack([below[:, :-1], below[:, -1:] - below[:, :-1]], axis=1)
        risks = leaf_risk(events, weight, training).clip(*node.bounds)
        # A test against its field's direction changes no risk, and is taken only if the field must be kept.
        risks[:, _direction(one.test, one.field, constraints) * (risks[1] - risks[0]) < 0] = node.risk
        gains = ((risks - node.risk) * (2 * events - weight * (risks + node.risk))).sum(axis=0)
        is_large = (weight >= LEAST_SHARE * training.weights.sum()) & (patients >= LEAST_PATIENTS)
        if not (possible := is_large.all(axis=0)).any():
            continue
        best = int(np.where(possible, gains, -np.inf).argmax())
        split = _Split(float(gains[best]), one.test_at(best), (risks[0, best], risks[1, best]))
        children = _children(node, split, training, constraints)
        if not any(singles_out_gaps(training, child.inside, child.path) for child in children):
            found.append(split)
    return found
