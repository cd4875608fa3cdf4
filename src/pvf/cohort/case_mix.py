"""A summary of a table's patients that tells of no single one, by which another table can be compared with it."""

from typing import Any

import numpy as np

from pvf.tables.dataset import Dataset, Field

_FEWEST = 5  # patients behind any figure


def describe_patients(dataset: Dataset) -> dict[str, Any]:
    """For JSON. By field: the share `missing`, and a number's `mean` and `sd` or a category's `shares` by level."""
    patients = np.arange(len(dataset.values)) if dataset.groups is None else dataset.groups
    columns = zip(dataset.fields, dataset.values.T, strict=True)
    return {"rows": len(patients), "features": {field.name: _describe(field, own, patients) for field, own in columns}}


def _describe(field: Field, values: np.ndarray, patients: np.ndarray) -> dict[str, Any]:
    is_known = ~np.isnan(values)
    values, patients = values[is_known], patients[is_known]
    summary: dict[str, Any] = {"missing": round(1 - float(is_known.mean()), 2)}

    def are_enough(rows: np.ndarray) -> bool:
        return len(np.unique(patients[rows])) >= _FEWEST

    if field.levels:
        by_level = {level: values == at for at, level in enumerate(field.levels)}
        summary["shares"] = {
            level: round(float(rows.mean()), 2) for level, rows in by_level.items() if are_enough(rows)
        }
    # Where nearly all have one value, the mean would give away the others'.
    elif len(values) and are_enough(values != np.median(values)):
        digits = 2 - int(np.floor(np.log10(values.std())))
        summary |= {"mean": round(float(values.mean()), digits), "sd": round(float(values.std()), digits)}
    return summary
