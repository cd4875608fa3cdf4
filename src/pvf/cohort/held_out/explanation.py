"""A hold-out winner's rules or coefficients, in the table's own names and units.

It predicts labels and has no calibrated risks, so it is no card; and selection.json has always held these words.
"""

import numpy as np

from pvf.cohort.held_out.model import TableModel
from pvf.models.cards import Above, Indicator
from pvf.models.pools.candidates import unscaled
from pvf.models.pools.encoding import Encoding
from pvf.models.wording import conditions, label
from pvf.tables.columns.cells import tidy


def explain(model: TableModel, encoding: Encoding) -> list[str]:
    estimator = model.estimator
    if hasattr(estimator, "tree_"):
        lines = _rules(model, encoding, 0)
    elif hasattr(estimator, "coef_") and hasattr(estimator, "intercept_"):
        means, scales = np.transpose([unscaled(encoding, column) for column in model.columns])
        weights = np.ravel(estimator.coef_) / scales
        negative, positive = map(tidy, model.classes_)
        lines = [
            f"predict {positive} if this sum is above 0, and otherwise {negative}:",
            f"  {np.ravel(estimator.intercept_)[0] - weights @ means:+.6g}",
            *(f"  {w:+.6g} {_term(encoding, column)}" for w, column in zip(weights, model.columns, strict=True) if w),
        ]
    else:
        return [f"{type(estimator).__name__} has no rules or coefficients to show."]
    return [*lines, "A missing value counts as the training rows' median, or as their commonest category."]


def _term(encoding: Encoding, column: int) -> str:
    at, level = encoding.outputs[column]
    field = encoding.fields[at]
    if level is not None:
        return f"if {conditions(Indicator(field.name, level), field)[1]}"
    return f"x {label(field)}" + (f" (steps above {field.levels[0]})" if field.levels else "")


def _rules(model: TableModel, encoding: Encoding, node: int) -> list[str]:
    nodes = model.estimator.tree_
    if nodes.children_left[node] < 0:
        return [f"predict {tidy(model.classes_[nodes.value[node, 0].argmax()])}"]
    sides = [_rules(model, encoding, child) for child in (nodes.children_left[node], nodes.children_right[node])]
    if sides[0] == sides[1]:  # the split changes no prediction
        return sides[0]
    column = model.columns[nodes.feature[node]]
    (at, level), (mean, scale) = encoding.outputs[column], unscaled(encoding, column)
    field, value = encoding.fields[at], mean + nodes.threshold[node] * scale
    above = Above(field.name, value + 1e-6 if field.levels else float(f"{value:.6g}"))
    tests = conditions(above if level is None else Indicator(field.name, level), field)
    lines = []
    for test, side in zip(tests, sides, strict=True):
        lines += [f"if {test}: {side[0]}"] if len(side) == 1 else [f"if {test}:", *(f"    {line}" for line in side)]
    return lines
