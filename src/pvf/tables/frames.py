"""Reading and checking the features in a DataFrame. Warnings name the arguments of `PVFClassifier`, not flags."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pvf.exceptions import InputError, listing
from pvf.noise.columns import are_categories
from pvf.tables.advice import KEYWORDS, Finding
from pvf.tables.checks.sampling import sampling_findings
from pvf.tables.columns import names
from pvf.tables.columns.column import Column
from pvf.tables.columns.decimals import Decimals
from pvf.tables.columns.roles import DROPPED, Role, kept_role, role
from pvf.tables.dataset import Dataset, find_column
from pvf.tables.design import Design, late_entry_findings
from pvf.tables.files.grid import Codebook
from pvf.tables.layout import LEFT_OUT, Reading
from pvf.tables.options import Naming, declared_kinds, kept_columns
from pvf.tables.patients import roles_and_patients
from pvf.tables.reading import with_features
from pvf.tables.topics import Topic


def read_features(
    frame: pd.DataFrame,
    positive: np.ndarray | None = None,
    classes: tuple[Any, Any] = (0, 1),
    *,
    groups: np.ndarray | None = None,
    time: np.ndarray | None = None,
    competing: np.ndarray | None = None,
    is_case_control: bool = False,
    numeric: Sequence[Any] = (),
    nominal: Sequence[Any] = (),
    ordinal: Mapping[Any, Sequence[Any] | None] | None = None,
    drop: Sequence[Any] = (),
    keep: Sequence[Any] = (),
) -> Reading:
    """Encode a frame's columns as features, and run the same checks as on a file. Every finding is a warning.

    A column's kind follows from its dtype where possible, and is otherwise inferred from its cells, as in a file.
    Without `groups`, the rows are searched for repeated patients. Without `positive`, the checks that need the outcome
    find nothing.
    """
    frame = frame.set_axis([str(name) for name in frame.columns], axis="columns")
    if frame.columns.has_duplicates:
        repeated = frame.columns[frame.columns.duplicated()].unique()
        raise InputError(f"several columns are called {listing(repeated)}. Give each its own name.")
    positive, ordinal = np.zeros(len(frame), bool) if positive is None else positive, ordinal or {}
    kinds = {"numeric": numeric, "nominal": nominal, "ordinal": ordinal, LEFT_OUT: drop}
    declared, kept = declared_kinds(kinds, frame.columns), kept_columns(keep, {LEFT_OUT: drop}, frame.columns)
    columns = {name: _column(frame[name], declared.get(name), groups) for name in frame.columns}
    decimals = Decimals(column for name, column in columns.items() if declared.get(name) != LEFT_OUT)

    def role_of(name: str, column: Column) -> Role:
        if name not in (*declared, *kept) and time is not None and _equals(frame[name], time):
            return Role(LEFT_OUT, "the time of follow-up", is_declared=True)
        return _role(column, frame[name].dtype, decimals, declared.get(name), is_kept=name in kept)

    with KEYWORDS.errors():
        naming = Naming(rows_are_patients=groups is not None)  # given groups leave nothing to search for
        roles, patients = roles_and_patients(columns, role_of, positive, naming, kept=kept)
        if groups is None and (groups := patients.groups) is not None:
            columns = {name: replace(column, patients=groups) for name, column in columns.items()}
        orders = {name: _dtype_levels(frame[name].dtype) for name, found in roles.items() if found.is_declared}
        orders |= {find_column(name, frame.columns): levels for name, levels in ordinal.items() if levels}
        findings = [*patients.findings, *(() if is_case_control else sampling_findings(classes, ""))]
        for name, found in roles.items():
            if found.kind == LEFT_OUT and not (found.is_declared or found.doubt):
                findings.append(_left_out_finding(name, found))
        dataset = Dataset(
            np.empty((len(frame), 0)), positive, (), classes, groups=groups, time=time, competing=competing
        )
        codebooks = dict.fromkeys(columns, Codebook())
        design = Design(Reading(dataset=dataset), columns, codebooks, decimals, roles, orders, findings, frame.index)
        findings += late_entry_findings(design)
        reading, findings = with_features(design)
    interface = KEYWORDS.under(time=time is not None, prevalence=is_case_control)
    return replace(reading, findings=interface.adapt(findings))


def _column(series: pd.Series, declared: str | None, groups: np.ndarray | None) -> Column:
    if declared == LEFT_OUT and series.dtype == object:
        # A dropped column is still searched for patient identifiers. Converting it to text allows cells such as lists.
        series = series.map(str, na_action="ignore")
    elif declared == "numeric" and series.dtype.kind == "b":
        series = series.astype("Float64")
    return replace(Column.of(series), patients=groups)


def _equals(series: pd.Series, numbers: np.ndarray) -> bool:
    return series.dtype.kind in "iuf" and np.array_equal(series.to_numpy(float, na_value=np.nan), numbers)


def _dtype_levels(dtype: Any) -> list[Any] | None:
    """The levels of a categorical or Boolean dtype, or None for any other dtype.

    Levels that do not occur in these rows are included, so that other rows of the same frame can be read later.
    """
    if isinstance(dtype, pd.CategoricalDtype):
        return dtype.categories.tolist()
    return [False, True] if dtype.kind == "b" else None


def _role(column: Column, dtype: Any, decimals: Decimals, declared: str | None, *, is_kept: bool) -> Role:
    """A column's role: as declared, else by its dtype.

    It is inferred from the cells if the dtype does not settle it, or if the name suggests an identifier.
    """
    if declared == LEFT_OUT:
        return DROPPED
    if declared:
        return Role(declared, is_declared=declared != "numeric" or dtype.kind not in "iufb")
    by_dtype = None
    if dtype.kind in "iuf":
        by_dtype = Role("numeric")
    elif (levels := _dtype_levels(dtype)) is not None and are_categories(len(levels)):
        by_dtype = Role("ordinal" if getattr(dtype, "ordered", False) else "nominal", is_declared=True)
    if by_dtype and (is_kept or by_dtype.kind == "ordinal" or not names.suggests_identifier(column.name)):
        return by_dtype
    codebook = Codebook(kind="nominal" if _dtype_levels(dtype) else "")
    present = codebook.present(column, decimals.of(column.name))
    found = kept_role(present, codebook, decimals) if is_kept else role(present, codebook, decimals, trust_name=False)
    if by_dtype is None or found.identifies:
        return found
    return replace(by_dtype, doubt=found.doubt if found.kind == by_dtype.kind else None)


def _left_out_finding(name: str, found: Role) -> Finding:
    """Warn that a column was left out. The commands print every column's role, but in Python there is no such list."""
    finding = Finding.about(name, f"is left out ({found.remark}).", Topic.LEFT_OUT)
    return finding.advise("If that is right, give {}.", "drop", name).advise(
        "To use it, make it numbers or a few categories, and give {}.", "keep", name
    )
