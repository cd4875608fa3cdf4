"""Finding the rows that belong to the same patient, and the column that identifies patients.

A patient's rows must stay together in every split, or cross-validation would overstate the model's performance.
"""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from pvf._utils.repeats import repeated_patients
from pvf.exceptions import listing
from pvf.noise.columns import MAX_LEVELS
from pvf.tables.advice import Finding
from pvf.tables.columns import names
from pvf.tables.columns.cells import fold, is_missing, tidy
from pvf.tables.columns.column import Column
from pvf.tables.columns.roles import FEW, Role
from pvf.tables.layout import LEFT_OUT
from pvf.tables.options import Naming
from pvf.tables.privacy import count_text
from pvf.tables.topics import Topic


@dataclass(frozen=True)
class Patients:
    groups: np.ndarray | None = None  # (rows,) each row's patient, numbered from 0; None if no patient has two rows
    notes: list[str] = field(default_factory=list)
    findings: list[Finding] = field(default_factory=list)
    columns: tuple[str, ...] = ()  # those that name the patient, even if no patient has several rows
    identifier: str | None = None  # the column that best identifies the rows


def find_identifier(columns: Mapping[str, Column], roles: Mapping[str, Role], group: Sequence[str] = ()) -> str | None:
    """The column that best identifies the rows, or None if there is no such column."""
    others = _other_identifiers(columns, roles)
    unique = [name for name in others if not _has_repeats(columns[name])]
    by_preference = [*_patient_columns(columns, roles), *group, *unique, *others]
    return by_preference[0] if by_preference else None


def subject_column(group: Iterable[Column]) -> str:
    """Of the columns that name a patient together, the one with the patient's own number, and not the site's."""

    def likeness(column: Column) -> tuple[bool, bool, int]:
        return names.suggests_patient(column.name), not names.suggests_place(column.name), len(column.cells)

    return max(group, key=likeness).name


def _patient_columns(columns: Mapping[str, Column], roles: Mapping[str, Role]) -> list[str]:
    """The columns whose names suggest a patient identifier, and whose values vary enough to be one.

    Columns that the user declared or dropped are included. Vague names such as `id` count only if there is no clear
    one.
    """
    varied = [name for name, column in columns.items() if roles[name].identifies or len(column.cells) > FEW + 1]
    return list(filter(names.suggests_patient, varied)) or list(filter(names.weakly_suggests_patient, varied))


def _other_identifiers(columns: Mapping[str, Column], roles: Mapping[str, Role]) -> list[str]:
    others = [name for name in columns if roles[name].identifies and not names.suggests_place_or_visit(name)]
    return sorted(others, key=lambda name: not names.suggests_identifier(name))


def roles_and_patients(
    columns: Mapping[str, Column],
    role_of: Callable[[str, Column], Role],
    positive: np.ndarray,
    naming: Naming,
    *,
    kept: set[str],
    site: str | None = None,
) -> tuple[dict[str, Role], Patients]:
    """Find each column's role and each row's patient. The column that identifies patients is normally left out.

    `columns` has every column but the target, and `site` is the one that the user named as the sites.
    """
    roles = {name: role_of(name, column) for name, column in columns.items()}
    patients = find_patients(columns, roles, naming, positive, site)
    if (groups := patients.groups) is None:
        return roles, patients
    # A doubt or remark may quote a value only if enough patients have it, so redo those now that they are known.
    for name in (name for name, found in roles.items() if found.doubt or found.remark):
        roles[name] = role_of(name, replace(columns[name], patients=groups))
    if patients.columns and not naming.stated:
        subject = subject_column(columns[name] for name in patients.columns)
        if subject not in kept and not roles[subject].is_declared:
            roles[subject] = Role(LEFT_OUT, "it tells patients apart", identifies=True)
    return roles, patients


def find_patients(
    columns: Mapping[str, Column],
    roles: Mapping[str, Role],
    naming: Naming,
    positive: np.ndarray | None = None,
    site: str | None = None,
) -> Patients:
    """Find each row's patient. Only with the outcomes `positive` (rows,) can near-duplicate rows be taken for one."""
    others = {name: column for name, column in columns.items() if name != site}
    subject = [subject_column(columns[name] for name in naming.stated)] if naming.stated else []
    identifier = find_identifier(others, roles, subject)
    if naming.rows_are_patients:
        return Patients(identifier=identifier)
    if naming.stated:
        patients = _group_by_columns(naming.stated, columns)
    else:
        patients = _detect_patients(others, roles, naming, positive)
    if (groups := patients.groups) is None or not patients.columns:
        return replace(patients, identifier=identifier)

    features, first = _feature_codes(columns, roles), patients.columns[0]
    features = features.drop(columns=list(patients.columns), errors="ignore")
    places = {name: columns[name].positions for name in columns if name == site or names.suggests_place(name)}
    doubts = restart_findings(patients.columns, groups, places, features)
    if not patients.columns[1:] and _look_like_sites(first, groups, features):
        doubts.append(_sites_finding(first, groups, is_stated=bool(naming.stated)))
    if naming.absent and patients.columns == naming.saved:
        doubts.append(_part_of_name_finding(naming))
    return replace(patients, identifier=identifier or first, findings=[*doubts, *patients.findings])


def _detect_patients(
    columns: Mapping[str, Column], roles: Mapping[str, Role], naming: Naming, positive: np.ndarray | None
) -> Patients:
    """Group the rows by a saved model's columns, by an identifier that repeats, or else by near-duplicate rows."""
    saved = tuple(name for name in naming.saved if name in columns)
    if saved[1:] or (saved and _has_repeats(columns[saved[0]])):
        return _group_by_columns(saved, columns)
    candidates = _patient_columns(columns, roles)
    guess = next((name for name in candidates if _has_repeats(columns[name])), None)
    groups = None if guess or positive is None else repeated_patients(_feature_codes(columns, roles), positive)
    if groups is not None:
        guess = next((name for name in columns if _identifies_groups(columns[name], roles[name], groups)), None)
        if guess is None:
            return Patients(groups, [], [_duplicate_rows_finding(groups)])
    is_unfamiliar = guess is None and not saved and not any(map(names.suggests_patient, candidates))
    if is_unfamiliar:
        guess = _unfamiliar_identifier(columns, roles)
    if guess is None:
        return Patients(columns=saved or tuple(candidates[:1]))
    patients = _group_by_columns((guess,), columns)
    assert patients.groups is not None
    text = (
        f"repeats, so the {len(patients.groups):,} rows are taken to be from {patients.groups.max() + 1:,} patients, "
        "and each patient's rows are kept together."
    )
    # A wrong guess only makes an estimate cautious. In new rows, which lack outcomes, it changes who is treated.
    if is_unfamiliar and positive is None:
        finding = Finding.about(guess, text, Topic.GUESSED_PATIENTS).remedy("no groups")
    else:
        finding = _advise_grouping(Finding.about(guess, text, Topic.PATIENTS), "To confirm that, give {}.", guess)
    return replace(patients, notes=[], findings=[finding, *patients.findings])


def _group_by_columns(group: tuple[str, ...], columns: Mapping[str, Column]) -> Patients:
    """Take each combination of values in the columns `group` as a patient."""
    groups = _patient_numbers(*(columns[name] for name in group))
    count, together = groups.max() + 1, " with ".join(map(repr, group))
    findings = []
    for name in group:
        if unnamed := patient_names(columns[name]).count(""):
            text = f"is missing in {count_text(unnamed)} rows. Each counts as a patient of its own."
            findings.append(Finding.about(name, text, Topic.PATIENTS))
    if count == len(groups):
        return Patients(None, [f"No value of {together} repeats, so each row is a patient."], findings, group)
    note = f"Each patient's rows are kept together, as {together} tells them apart. There are {count:,} patients."
    return Patients(groups, [note], findings, group)


def _sites_finding(name: str, groups: np.ndarray, *, is_stated: bool) -> Finding:
    text = (
        f"is taken to name {groups.max() + 1:,} patients, but with up to {np.bincount(groups).max():,} rows each, they "
        "look like sites or codes."
    )
    finding, words = Finding.about(name, text, Topic.SITES), "{} in place of the group" if is_stated else "{}"
    if groups.max() < MAX_LEVELS:
        finding = finding.remedy("site", name, words=words)
    return finding.remedy("no groups", words=words)


def _part_of_name_finding(naming: Naming) -> Finding:
    text = f"repeats, but the model's own table named a patient by it together with {listing(naming.absent)}."
    finding = Finding.about(naming.saved[0], text, Topic.PART_OF_NAME)
    return finding.remedy_by_hand(f"add {listing(naming.absent)} to the table").remedy(
        "no groups", words="{} (if each row is a patient)"
    )


def restart_findings(
    group: Sequence[str], groups: np.ndarray, sites: Mapping[str, np.ndarray], features: pd.DataFrame
) -> list[Finding]:
    """Find out if each site seems to number its own patients, so that `groups` (rows,) joins different ones.

    `sites` has the columns (rows,) that may hold the site. Most of some site's numbers must also occur at another. Real
    patients who move between sites keep their sex or height, so a feature that agrees between their rows settles it.
    """
    for name, site in sites.items():
        stays = pd.DataFrame({"patient": groups, "site": site})[site >= 0].drop_duplicates()
        by_site = stays.duplicated("patient", keep=False).groupby(stays["site"])
        if group[1:] or name in group or not ((by_site.sum() >= 5) & (by_site.mean() > 0.5)).any():
            continue
        later = stays.index[stays.duplicated("patient")]
        earlier = stays.index.to_series().groupby(stays["patient"]).transform("first")[later]
        if not any(_agrees(column.to_numpy(), earlier.to_numpy(), later.to_numpy()) for _, column in features.items()):
            finding = Finding(
                f"The numbers in {listing(group)} recur across the sites in {name!r}. If each site numbers its own "
                f"patients, {len(stays):,} patients are taken for {stays['patient'].nunique():,}.",
                group[-1],
                Topic.NUMBERING,
            )
            return [finding.remedy("groups", name, *group)]
    return []


def _agrees(codes: np.ndarray, rows: np.ndarray, other_rows: np.ndarray) -> bool:
    """Whether a varied column (rows,) is nearly always equal in these pairs of rows: a Cohen's kappa above 0.8."""
    chance = ((np.unique(codes, return_counts=True)[1] / len(codes)) ** 2).sum()
    return bool(chance < 0.8 and np.mean(codes[rows] == codes[other_rows]) - chance > 0.8 * (1 - chance))


def _feature_codes(columns: Mapping[str, Column], roles: Mapping[str, Role]) -> pd.DataFrame:
    """The feature columns, with each distinct cell replaced by an integer.

    Columns that are left out, such as row numbers and dates, are omitted because they may differ between copies of a
    row.
    """
    return pd.DataFrame({name: column.positions for name, column in columns.items() if roles[name].kind != LEFT_OUT})


def _look_like_sites(name: str, groups: np.ndarray, features: pd.DataFrame) -> bool:
    """Whether the groups are large, and either named like places or few with no feature constant within them.

    Codes, such as diagnoses, give themselves away by one group that is far larger than is usual.
    """
    count, sizes = groups.max() + 1, np.bincount(groups)
    if names.suggests_patient(name):
        return False
    if len(groups) < 10 * count:
        return bool(sizes.max() >= max(20, 0.05 * len(groups)))
    is_constant_in_groups = (features.groupby(groups).nunique() == 1).mean() > 0.9
    return names.suggests_place(name) or (count <= 50 and not is_constant_in_groups.any())


def _identifies_groups(column: Column, found: Role, groups: np.ndarray) -> bool:
    """Whether a column looks like an identifier, and is constant within each of the `groups` found from the data."""
    patients = groups.max() + 1
    if not patients / 2 <= len(column.cells) <= patients or (column.positions < 0).any():
        return False
    numbers = column.numbers(".")
    is_serial = (numbers % 1 == 0).all() and np.ptp(numbers) < len(numbers) == patients
    is_label = found.identifies or is_serial or (np.isnan(numbers).all() and len(numbers) == patients)
    return bool(is_label) and len(np.unique(groups * len(groups) + column.positions)) == patients


def _duplicate_rows_finding(groups: np.ndarray) -> Finding:
    rows, patients = len(groups), groups.max() + 1
    finding = Finding(
        f"{rows - patients:,} of the {rows:,} rows are copies of another row, in all or most columns. They look like "
        f"repeated visits or oversampling, not chance, so they are kept together as {patients:,} patients.",
        topic=Topic.PATIENTS,
    )
    return _advise_grouping(finding, "If a column names the patient, give {}.", "COLUMN")


def _advise_grouping(finding: Finding, sentence: str, column: str) -> Finding:
    return finding.advise(sentence, "group", column).advise("If each row is a different patient, give {}.", "no groups")


def patient_names(*columns: Column) -> tuple[str, ...]:
    """Each row's identifier as folded text, with a tab between its columns, or "" if a cell of it is missing."""
    parts = []
    for column in columns:
        texts = ["" if is_missing(cell) or fold(cell) in (".", "-") else fold(cell) for cell in column.cells]
        parts.append(column.by_row(np.array(texts, object), ""))
    return tuple("\t".join(row) if all(row) else "" for row in zip(*parts, strict=True))


def _patient_numbers(*columns: Column) -> np.ndarray:
    """Number each row's patient from 0, in order of appearance. A row with no identifier is a separate patient.

    Identifiers are compared as text, so `007` and `7` are different patients.
    """
    patients = pd.factorize(np.array([name or None for name in patient_names(*columns)], object))[0]
    unnamed = patients < 0
    patients[unnamed] = -1 - np.arange(unnamed.sum())
    return pd.factorize(patients)[0]


def _has_repeats(column: Column) -> bool:
    groups = _patient_numbers(column)
    return bool(groups.max() + 1 < len(groups))


def _unfamiliar_identifier(columns: Mapping[str, Column], roles: Mapping[str, Role]) -> str | None:
    """The first column that repeats and whose values, though not its name, look like those of patients' identifiers."""
    identifiers = _other_identifiers(columns, roles)
    for name, column in columns.items():
        is_numbered = roles[name].kind == "nominal" and not roles[name].is_declared and _is_numbered_series(column)
        if (name in identifiers or is_numbered) and _has_repeats(column):
            return name
    return None


def _is_numbered_series(column: Column) -> bool:
    """Whether the categories are like P01, P02 and so on, or the column's name suggests a patient identifier."""
    if names.suggests_patient(column.name):
        return len(column.cells) > 2
    stems = {re.sub(r"\d+$", "#", tidy(cell)) for cell in column.cells if not is_missing(cell)}
    is_other = names.suggests_place_or_visit(column.name) or names.suggests_code(column.name)
    has_few_rows_each = len(column.cells) > FEW and len(column.lines) < 20 * len(column.cells)
    return has_few_rows_each and len(stems) == 1 and stems != {"#"} and not is_other
