"""Summary statistics of a table's patients (the case mix), with which `pvf validate` compares another table.

The summary is saved beside the model. To protect privacy, it omits any mean or category that rests on very few
patients.
"""

from typing import Any

import numpy as np

from pvf.models.outcomes import Outcomes
from pvf.tables.dataset import Dataset, Field
from pvf.tables.privacy import LEAST_PATIENTS, are_few


def describe_patients(dataset: Dataset, outcomes: Outcomes) -> dict[str, Any]:
    """Summarise each field for the JSON: its share `missing`, and its `mean` and `sd` or its `shares` by level.

    At a stated prevalence these are weighted to the population, and the summary also has `effective_rows`.
    """
    columns = zip(dataset.fields, dataset.values.T, strict=True)
    features = {field.name: _describe(field, values, outcomes) for field, values in columns}
    summary = {"rows": len(dataset.values), "features": features}
    if outcomes.stated_prevalence is not None:
        summary["effective_rows"] = effective_rows(outcomes)
    return summary


def effective_rows(outcomes: Outcomes) -> int:
    """Kish's effective sample size of the weighted rows."""
    return round(outcomes.weights.sum() ** 2 / (outcomes.weights**2).sum())


def _describe(field: Field, values: np.ndarray, outcomes: Outcomes) -> dict[str, Any]:
    is_known = ~np.isnan(values)
    missing = round(float(np.average(~is_known, weights=outcomes.weights)), 2)
    if are_few(~is_known, outcomes.patients) or are_few(is_known, outcomes.patients):
        missing = float(round(missing))
    summary: dict[str, Any] = {"missing": missing}
    values, patients, weights = values[is_known], outcomes.patients[is_known], outcomes.weights[is_known]

    def are_enough(rows: np.ndarray) -> bool:
        return len(np.unique(patients[rows])) >= LEAST_PATIENTS

    def mean(of: np.ndarray) -> float:
        return float(np.average(of, weights=weights))

    if field.levels:
        # The shares are among the levels that are given, so that the others' do not follow by subtraction.
        shares = {level: mean(values == at) for at, level in enumerate(field.levels) if are_enough(values == at)}
        summary["shares"] = {level: round(share / sum(shares.values()), 2) for level, share in shares.items()}
    # If nearly all patients have the same value, the mean would reveal the values of the few who differ.
    elif len(values) and are_enough(values != np.median(values)):
        sd = mean((values - mean(values)) ** 2) ** 0.5
        digits = 2 - int(np.floor(np.log10(sd)))
        summary |= {"mean": round(mean(values), digits), "sd": round(sd, digits)}
    return summary
