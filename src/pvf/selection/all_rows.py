"""Combining the training and validation rows for guided PVF, and warning of leakage or of unlike samples."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from pvf._utils.frames import Table, stacked
from pvf._utils.labels import ClassLabels, as_vector
from pvf._utils.repeats import repeated_patients
from pvf._utils.splits import patients_of
from pvf.exceptions import InputError, listing, warn
from pvf.noise.assignment import columns_of_kind
from pvf.selection.guide import Guide

_NEARLY_ALL = 0.9


@dataclass(frozen=True)
class AllRows:
    """The training rows followed by the validation rows, with their labels and their patients."""

    table: Table
    positive: np.ndarray  # (rows,)
    training_rows: int
    patients: np.ndarray | None  # (rows,) each row's patient, from 0, or None if every patient has one row
    has_repeats: bool  # whether repeated patients were detected, beyond those that `groups` declares

    @classmethod
    def read(
        cls, training: Table, y_train: Any, table: Table, labels: ClassLabels, groups: np.ndarray | None
    ) -> "AllRows":
        """Combine the rows, detect repeated patients, and run the checks.

        `table`, `labels` and `groups` describe the validation rows.
        """
        everything, first = stacked(training, table), len(training)
        positive = np.concatenate([_training_labels(y_train, first, labels), labels.positive])
        declared = None if groups is None else np.concatenate([np.arange(first), first + groups])
        found = [repeated_patients(everything, positive)]
        # A few repeated validation patients would go unnoticed among many training rows.
        if groups is None and (in_validation := repeated_patients(table, labels.positive)) is not None:
            found.append(np.concatenate([np.arange(first), first + in_validation]))
        known = patients_of(declared, len(positive))
        joined = _joined(known, *(patients for patients in found if patients is not None))
        if groups is not None and len(np.unique(joined[first:])) < len(np.unique(groups)):
            joined = known  # the detection merged patients whom `groups` separates, so its result is discarded
        has_repeats = bool(joined.max() < known.max())
        rows = cls(everything, positive, first, joined if has_repeats else declared, has_repeats)
        rows._check_patients()
        rows._check_prevalence()
        rows._check_no_outcome()
        return rows

    @property
    def training_patients(self) -> np.ndarray | None:
        return self._patients_among(slice(self.training_rows))

    @property
    def validation_patients(self) -> np.ndarray | None:
        return self._patients_among(slice(self.training_rows, None))

    @property
    def note_on_repeats(self) -> str:
        if not self.has_repeats or self.patients is None:
            return ""
        return (
            f"They look like {self.patients.max() + 1:,} patients, since some repeat others in many columns and in the "
            "outcome, so each patient's rows were kept together."
        )

    def _patients_among(self, rows: slice) -> np.ndarray | None:
        """Return the patients of some rows, renumbered from 0, or None if each has only one row among them."""
        if self.patients is None:
            return None
        own = patients_of(self.patients[rows], len(self.patients[rows]))
        return own if own.max() + 1 < len(own) else None

    def guide(
        self, features: pd.DataFrame, estimator: Any, rng: np.random.Generator, *, chooses_penalty: bool
    ) -> Guide:
        """Fit the guide to these rows. `features` is the summary from `resolve`, which says which are nominal."""
        if estimator is not None and (isinstance(estimator, type) or not hasattr(estimator, "fit")):
            raise InputError(f"guide must be an estimator, such as RandomForestClassifier(), not {estimator!r}.")
        nominal = columns_of_kind(self.table, features, "nominal").values()
        return Guide.fit(
            self.table,
            self.positive,
            rng,
            nominal=nominal,
            groups=self.patients,
            estimator=estimator,
            chooses_penalty=chooses_penalty,
        )

    def _check_patients(self) -> None:
        """Warn if patients are in both the training and the validation rows, or if they repeat at all.

        In a table of a few categorical columns, different patients often have equal rows. So unless repeated patients
        were detected, it warns only if nearly all training rows are distinct and nearly all validation rows equal one
        of them.
        """
        patients = patients_of(self.patients, len(self.positive))
        training, validation = np.split(patients if self.has_repeats else _hashes(self.table), [self.training_rows])
        shared = np.isin(validation, training)
        are_distinct = len(np.unique(training)) > _NEARLY_ALL * len(training)
        if shared.any() and (self.has_repeats or (shared.mean() > _NEARLY_ALL and are_distinct)):
            warn(
                f"{shared.sum():,} of the {len(shared):,} rows of X are in X_train too, or look like repeats of its "
                "patients. X must be held out from fitting, or the scores favour models that overfit. Split by "
                "patient, and before any resampling."
            )
        elif self.has_repeats:
            warn(
                f"The {len(patients):,} rows of X_train and X look like {patients.max() + 1:,} patients: some repeat "
                "others in many columns and in the outcome. The guide keeps each patient's rows together. If they "
                "are copies, pass the rows as they were before any resampling."
            )

    def _check_prevalence(self) -> None:
        """Two-proportion z test: warn if the prevalence differs between the training and validation rows.

        The difference must exceed both 3.3 standard errors (p of about 0.001) and 5 percentage points.
        """
        training, validation = (part.mean() for part in np.split(self.positive, [self.training_rows]))
        patients = np.split(patients_of(self.patients, len(self.positive)), [self.training_rows])
        error = math.sqrt(self.positive.var() * sum(1 / len(np.unique(part)) for part in patients))
        if abs(training - validation) > max(3.3 * error, 0.05):
            warn(
                f"{training:.0%} of y_train is positive, against {validation:.0%} of y. The guide assumes that "
                "both come from the same population: pass the training rows as they were before any resampling."
            )

    def _check_no_outcome(self) -> None:
        """Warn of a column that is a recoding of the outcome. The guide reads it even if no model does."""
        for name, column in pd.DataFrame(self.table).items():
            cells = _hashes(column)
            yes, no = cells[self.positive], cells[~self.positive]
            if (yes == yes[0]).all() and (no == no[0]).all() and yes[0] != no[0]:
                warn(
                    f"Column {name!r} is the outcome itself, so it leaks the outcome to the guide. "
                    "Drop it from X and X_train, unless it is known before the outcome."
                )


def _training_labels(y_train: Any, rows: int, labels: ClassLabels) -> np.ndarray:
    """Which training rows are positive."""
    values = as_vector(y_train, "y_train")
    if len(values) != rows:
        raise InputError(f"X_train has {rows} rows, but y_train has {len(values)}.")
    if missing := int(pd.isna(values).sum()):
        raise InputError(f"{missing} of the {rows} labels in y_train are missing. Drop those rows or fill them in.")
    if unknown := [label for label in pd.unique(values).tolist() if label not in labels.classes.tolist()]:
        raise InputError(f"y has the labels {listing(labels.classes)}, but y_train has {listing(unknown, 3)}.")
    if (values.dtype == bool) != (labels.classes.dtype == bool) and labels.classes[1] == 0:
        raise InputError("Only one of y and y_train is Boolean, so pos_label could mean either class. Code them alike.")
    return values == labels.classes[1]


def _joined(patients: np.ndarray, *others: np.ndarray) -> np.ndarray:
    """Merge groupings of the rows (rows,): two rows are one patient's if any of the groupings links them."""
    for other in others:
        first = patients.max() + 1
        links = coo_array((np.ones(len(other)), (patients, first + other)), shape=(first + other.max() + 1,) * 2)
        patients = connected_components(links, directed=False)[1][patients]
    return patients


def _hashes(cells: Table | pd.Series) -> np.ndarray:
    """Hash each row, so that equal rows get equal numbers."""
    frame = pd.DataFrame(cells)
    try:
        return pd.util.hash_pandas_object(frame, index=False).to_numpy()
    except TypeError:  # unhashable values, such as lists
        return _hashes(frame.astype(str))
