"""Combining the training and validation rows for guided PVF, and refusing leakage or unlike samples."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from pvf._utils.frames import Table, column_names, column_of, stacked
from pvf._utils.labels import ClassLabels, as_vector
from pvf._utils.repeats import repeated_patients, unusual_rows
from pvf._utils.splits import patients_of
from pvf.exceptions import InputError, listing
from pvf.noise.assignment import columns_of_kind
from pvf.noise.described import describe_stacked
from pvf.selection.guide import Guide
from pvf.selection.training_rows import HOLD_OUT

_MOST_OUTCOME_LEVELS = 10  # of a column that recodes the outcome, such as its grade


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
        describe_stacked(everything, training, table)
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
        """Refuse repeated patients who have rows on both sides of the split.

        In a table of a few categorical columns, different patients often have equal rows, so only unusual rows count.
        """
        if not self.has_repeats or self.patients is None:
            return
        training, validation = np.split(self.patients, [self.training_rows])
        if not (shared := np.isin(validation, training)).any():
            return
        is_unusual, by_chance = (values[self.training_rows :] for values in unusual_rows(self.table))
        if len(np.unique(validation[shared & is_unusual])) >= 2 + 4 * by_chance[is_unusual].sum():
            positions = listing(np.flatnonzero(shared & is_unusual), 5)
            raise InputError(
                f"{shared.sum():,} of the {len(shared):,} rows of X are in X_train too, or look like repeats of its "
                f"patients, such as those at the positions {positions}. {HOLD_OUT}"
            )

    def _check_prevalence(self) -> None:
        """Two-proportion z test: refuse a prevalence that differs between the training and validation rows.

        The difference must exceed both 3.3 standard errors (p of about 0.001) and 5 percentage points.
        """
        training, validation = (part.mean() for part in np.split(self.positive, [self.training_rows]))
        patients = np.split(patients_of(self.patients, len(self.positive)), [self.training_rows])
        error = math.sqrt(self.positive.var() * sum(1 / len(np.unique(part)) for part in patients))
        if abs(training - validation) > max(3.3 * error, 0.05):
            raise InputError(
                f"{training:.0%} of y_train is positive, against {validation:.0%} of y, but the guide needs both to "
                "come from one population. Pass the training rows as they were before any resampling. If the two "
                "really differ, leave out y_train, so that only the labels of X judge the models."
            )

    def _check_no_outcome(self) -> None:
        """Refuse a column that is a recoding of the outcome. The guide reads it even if no model does."""
        for at, name in enumerate(column_names(self.table)):
            if _is_outcome(column_of(self.table, at), self.positive, self.table.shape[1]):
                raise InputError(
                    f"Column {name!r} gives away the outcome, and the guide reads every column. Drop it from X and "
                    "X_train. If it is known before the outcome, leave out y_train instead."
                )


def _is_outcome(column: Any, positive: np.ndarray, columns: int) -> bool:
    """Whether the column is missing in just one class, or has a few levels that each occur in only one.

    Some of these `columns` may fit a few rows by chance, which is no leak.
    """
    is_known = ~pd.isna(column)
    if (is_known == positive).all() or (is_known != positive).all():
        return _is_beyond_chance(positive, 2, columns)
    try:
        codes, levels = pd.factorize(column[is_known])
    except TypeError:  # unhashable values, such as lists
        return False
    if len(levels) > _MOST_OUTCOME_LEVELS:
        return False
    outcome = positive[is_known]
    is_decided = not np.isin(codes[outcome], codes[~outcome]).any()
    return is_decided and 2 * len(outcome) >= len(positive) and _is_beyond_chance(outcome, len(levels), columns)


def _is_beyond_chance(positive: np.ndarray, levels: int, columns: int) -> bool:
    """Whether under 1 in 1,000 shuffles of the labels would be decided by the levels of any of the columns."""
    rows, events = len(positive), int(positive.sum())
    log_shuffles = math.lgamma(rows + 1) - math.lgamma(events + 1) - math.lgamma(rows - events + 1)
    return log_shuffles > math.log(1000 * columns * 2**levels)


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
