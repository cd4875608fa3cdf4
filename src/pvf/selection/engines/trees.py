"""Fast scoring of decision trees on features that move together, for which there is no closed form.

A tree is applied to the drawn levels themselves. Each of its tests is one comparison of small integers for all the
noisy rows, and its flags follow from those by Boolean operations.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from pvf._utils.labels import Labels
from pvf.noise.interface import Levelled, NodeRule, Opaque
from pvf.selection.engines.analytic import LastStep, TreeNodes

_MOST_TESTS = 200  # every test is applied to every row, so a larger tree is faster when it is simply called


@dataclass(frozen=True)
class _DrawnTest:
    """A node's test, in terms of the draws."""

    origin: int | None  # that of the feature, or None if the column has no noise
    of_draws: NodeRule | None
    own_left: np.ndarray  # (rows,) whether a row's own value goes left
    missing_right: np.ndarray | None  # (rows,) the rows whose missing value goes right, if there are any

    def goes_left(self, draws: Mapping[int, np.ndarray]) -> np.ndarray:
        if self.origin is None or self.of_draws is None:
            return self.own_left
        left = self.of_draws(draws[self.origin])
        return left if self.missing_right is None else left & ~self.missing_right


@dataclass(frozen=True)
class TreeForm:
    nodes: TreeNodes
    tests: dict[int, _DrawnTest]  # by node

    @classmethod
    def of(cls, step: LastStep, labels: Labels) -> "TreeForm":
        """Raises `Opaque` if the tree is large, or tests a feature whose draws are not levels."""
        nodes, tests = TreeNodes.of(step, labels), {}
        if len(nodes.columns) > _MOST_TESTS:
            raise Opaque("it is too large")
        for node, column in nodes.columns.items():
            feature, place = step.perturbation.by_column.get(column, (None, 0))
            test = nodes.tests[node]
            own_left = test.goes_left(step.perturbation.numbers()[:, column])
            if feature is None:
                tests[node] = _DrawnTest(None, None, own_left, None)
            elif isinstance(feature, Levelled):
                of_draws, right = (
                    feature.draws_going_left(place, test.cut, test.goes_left),
                    ~feature.present & ~own_left,
                )
                tests[node] = _DrawnTest(feature.origin, of_draws, own_left, right if right.any() else None)
            else:
                raise Opaque("it uses a feature with additive noise")
        return cls(nodes, tests)

    def flags(self, draws: Mapping[int, np.ndarray], node: int = 0) -> Any:
        """Which noisy rows the tree flags (copies, rows), given each feature's draws by its `origin`."""
        if (flag := self.nodes.flags[node]) is not None:
            return flag
        goes_left = self.tests[node].goes_left(draws)
        left, right = self.flags(draws, self.nodes.left[node]), self.flags(draws, self.nodes.right[node])
        if isinstance(right, bool):
            if isinstance(left, bool):
                return goes_left if left else ~goes_left
            return goes_left <= left if right else goes_left & left
        if isinstance(left, bool):
            return goes_left | right if left else goes_left < right
        return (goes_left & left) | (goes_left < right)
