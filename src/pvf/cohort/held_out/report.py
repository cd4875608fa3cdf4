"""The report of `pvf select --validation-share`, on a model that was chosen on held-out rows."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from pvf.cohort.held_out.model import TableModel
from pvf.cohort.held_out.procedure import HeldOut
from pvf.cohort.page.card import WardCard
from pvf.cohort.page.figures import efficiency_figure, scores_figure
from pvf.cohort.page.findings import assumptions
from pvf.cohort.page.report import Report, columns_section, records, selection_summary
from pvf.cohort.saved import Saved
from pvf.metrics.names import parse_metric
from pvf.metrics.scoring import efficiency_curve
from pvf.models.cards import Above, Indicator
from pvf.models.outcomes import Outcomes
from pvf.models.pools.candidates import unscaled
from pvf.models.pools.encoding import Encoding
from pvf.models.pools.privacy import stored_rows_warnings
from pvf.models.wording import conditions, label
from pvf.tables.columns.cells import tidy
from pvf.tables.dataset import Dataset
from pvf.tables.layout import Reading
from pvf.tables.questions import acceptance_sentences

CAUTION = (
    "The winner's validation score is optimistic: it was picked for doing well on those same rows. "
    "Test it on new patients before you rely on it."
)


def report_held_out(
    table: str, reading: Reading, held_out: HeldOut, *, seed: int, recorded: Mapping[str, Any]
) -> Report:
    """Assemble the JSON, the terminal's text and the page.

    `table` is the file's name, and `recorded` holds the command's settings as the JSON lists them.
    """
    dataset, selection, model = reading.dataset, held_out.selection, held_out.model
    outcomes, explanation = Outcomes.of(dataset), _explain(model, held_out.encoding)
    stored_rows = stored_rows_warnings(model.estimator, held_out.encoding.transform(dataset.values)[:, model.columns])
    warnings = [*reading.warnings, *stored_rows]
    accepted = acceptance_sentences(reading.accepted)
    results = {
        "rows": {"training": len(held_out.training), "validation": len(held_out.validation)},
        "metric": selection.metric,
        "engine": selection.engine,
        "best": selection.best,
        "tied": selection.tied,
        "traditional": selection.traditional,
        "stability": selection.stability,
        "explanation": explanation,
        "caution": CAUTION,
        "warnings": warnings,
        "expected": None,
        "ranking": records(selection.table.reset_index()),
    }
    prevalence = assumptions(outcomes, reading.layout)[0]
    card = WardCard(model, warnings=warnings, accepted=accepted)
    rows = f"Fitted on {len(held_out.training)} rows, and compared on {len(held_out.validation)}."
    return Report(
        summary=selection_summary(table, reading, outcomes, selection.features["noise"], results, recorded),
        sections=[
            f"{columns_section(reading, in_full=True)}\n{rows}",
            str(selection),
            "\n  ".join(["The winner:", *explanation]),
            "\n".join([f"{CAUTION} {prevalence}", *accepted]),
        ],
        saved=Saved.of(model, reading, parse_metric(selection.metric).capacity, seed),
        ranking=selection.table.reset_index(),
        figures=partial(_figures, dataset, held_out),
        template="holdout.html",
        page={"sentences": selection.sentences, "card": card, "prevalence": prevalence},
    )


def _figures(dataset: Dataset, held_out: HeldOut) -> dict[str, Figure]:
    selection = held_out.selection
    return {
        "scores": scores_figure(selection.table, selection.scores, selection.metric),
        "efficiency": efficiency_figure(efficiency_curve(dataset.positive[held_out.validation], held_out.flags)),
    }


def _explain(model: TableModel, encoding: Encoding) -> list[str]:
    """Write out the winner's rules or coefficients, in the table's own names and units.

    The winner predicts labels and has no calibrated risks, so it cannot be shown as a card.
    """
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
    """What the coefficient of an encoded column applies to, such as `x age` or `if sex is male`."""
    at, level = encoding.outputs[column]
    field = encoding.fields[at]
    if level is not None:
        return f"if {conditions(Indicator(field.name, level), field)[1]}"
    return f"x {label(field)}" + (f" (steps above {field.levels[0]})" if field.levels else "")


def _rules(model: TableModel, encoding: Encoding, node: int) -> list[str]:
    """The lines of nested if-rules for the part of a scikit-learn tree from this node down."""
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
