"""Trees of two leaves, three leaves and so on, each the last with the most useful test added.

scikit-learn grows them where it can. It cannot be made to use a field, nor kept from a test, so `constrained_trees`
does the same under such rules.
"""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from sklearn.tree import DecisionTreeRegressor

from pvf.models.cards import Tree
from pvf.models.fitting.constrained_trees import constrained_trees
from pvf.models.fitting.constraints import Constraints
from pvf.models.fitting.splits import (
    LEAST_PATIENTS,
    LEAST_SHARE,
    Splits,
    Test,
    as_tree,
    branches_of,
    inputs_of,
    singles_out_gaps,
)
from pvf.models.fitting.training_set import TrainingSet


def trees(training: TrainingSet, most_leaves: int, constraints: Constraints, seed: int) -> Iterator[Tree]:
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
    nodes = learner.fit(
        np.array([one.places for one in inputs], np.float32).T, training.targets, training.weights
    ).tree_
    splits = splits_of(nodes, lambda node: inputs[nodes.feature[node]].test_at(nodes.threshold[node]))
    if any(singles_out_gaps(training, inside, path) for _, inside, path in branches_of(splits, training)):
        yield from constrained_trees(training, inputs, most_leaves, constraints)
        return
    # The best split is made first, and its children take the next two numbers. So the first nodes are a smaller tree.
    for count in range(3, nodes.node_count + 1, 2):
        tree = as_tree({node: split for node, split in splits.items() if split[1] < count}, training)
        if min(leaf.patients for leaf in tree.leaves()) < LEAST_PATIENTS:
            return
        yield tree


def splits_of(nodes: Any, test_at: Callable[[int], Test]) -> Splits:
    """Of a scikit-learn tree."""
    children = enumerate(zip(nodes.children_left.tolist(), nodes.children_right.tolist(), strict=True))
    return {node: (test_at(node), no, yes) for node, (no, yes) in children if no > 0}
