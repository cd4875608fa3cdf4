"""A hold-out winner's rules or coefficients, in the table's own names and units."""

import math
from typing import Any

import numpy as np

from pvf.cohort.held_out.model import TableModel
from pvf.models.pools.candidates import unscaled
from pvf.models.pools.encoding import Encoding
from pvf.tables.columns.cells import tidy
from pvf.tables.dataset import Field


class _Column:
    """An encoded column: the field behind it, and either the level it indicates or how it was scaled."""

    def __init__(self, encoding: Encoding, position: int) -> None:
        index, self.level = encoding.outputs[position]
        self.field: Field = encoding.fields[index]
        self.mean, self.scale = unscaled(encoding, position)

    def tests(self, threshold: float) -> tuple[str, str]:
        """The conditions for a tree's left and right branch."""
        name, levels, value = self.field.name, self.field.levels, self.mean + threshold * self.scale
        if self.level is not None:
            other = f"is {levels[0]}" if len(levels) == 2 else f"is not {levels[self.level]}"
            return f"{name} {other}", f"{name} is {levels[self.level]}"
        cut = levels[math.floor(value + 1e-6)] if levels else f"{value:.6g}"
        return f"{name} <= {cut}", f"{name} > {cut}"

    def term(self) -> str:
        if self.level is not None:
            return f"if {self.field.name} is {self.field.levels[self.level]}"
        return f"x {self.field.name}" + (f" (steps above {self.field.levels[0]})" if self.field.levels else "")


def explain(model: TableModel, encoding: Encoding) -> list[str]:
    columns, estimator = [_Column(encoding, position) for position in model.columns], model.estimator
    classes = [tidy(label) for label in model.classes_]
    if hasattr(estimator, "tree_"):
        lines = _rules(estimator.tree_, 0, columns, classes)
    elif hasattr(estimator, "coef_") and hasattr(estimator, "intercept_"):
        weights = np.ravel(estimator.coef_) / [column.scale for column in columns]
        intercept = np.ravel(estimator.intercept_)[0] - weights @ [column.mean for column in columns]
        terms = [f"  {weight:+.6g} {column.term()}" for weight, column in zip(weights, columns, strict=True) if weight]
        lines = [
            f"predict {classes[1]} if this sum is above 0, and otherwise {classes[0]}:",
            f"  {intercept:+.6g}",
            *terms,
        ]
    else:
        return [f"{type(estimator).__name__} has no rules or coefficients to show."]
    return [*lines, "A missing value counts as the training rows' median, or as their commonest category."]


def _rules(nodes: Any, node: int, columns: list[_Column], classes: list[str]) -> list[str]:
    if nodes.children_left[node] < 0:
        return [f"predict {classes[nodes.value[node, 0].argmax()]}"]
    sides = [
        _rules(nodes, child, columns, classes) for child in (nodes.children_left[node], nodes.children_right[node])
    ]
    if sides[0] == sides[1]:  # the split changes no prediction
        return sides[0]
    tests = columns[nodes.feature[node]].tests(nodes.threshold[node])
    lines = []
    for test, side in zip(tests, sides, strict=True):
        lines += [f"if {test}: {side[0]}"] if len(side) == 1 else [f"if {test}:", *(f"    {line}" for line in side)]
    return lines
