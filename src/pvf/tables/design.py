"""Reading the columns that describe a study's design: outcome, follow-up, patient, site, subgroup and existing score.

These are read before the features, because they decide which rows are used and which columns can be features.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from pvf.exceptions import InputError, listing
from pvf.noise.columns import MAX_LEVELS
from pvf.tables.advice import Finding, TableError, advise_missing, on_lines
from pvf.tables.checks.follow_up import late_entry_finding
from pvf.tables.checks.missing_codes import code_findings, report_stated_codes
from pvf.tables.checks.sampling import sampling_findings
from pvf.tables.columns.cells import MISSING_AMONG_NUMBERS, tidy
from pvf.tables.columns.column import Column
from pvf.tables.columns.decimals import Decimals, Marks
from pvf.tables.columns.features import read_feature
from pvf.tables.columns.levels import count_levels
from pvf.tables.columns.roles import DATE, DROPPED, Role, kept_role, role
from pvf.tables.dataset import Dataset, Field, find_column
from pvf.tables.files.grid import Codebook, Grid
from pvf.tables.layout import LEFT_OUT, Layout, Reading
from pvf.tables.options import TableOptions, declared_kinds
from pvf.tables.patients import patient_names, roles_and_patients, subject_column
from pvf.tables.target import TargetColumn, read_endings, read_target, report_left_out, split_competing
from pvf.tables.topics import Topic

_MAX_SUBGROUPS = 50
# For each outcome, the share of rows with a known time must be at least this multiple of that share in the others.
_MIN_KEPT_RATIO = 0.8
# Why the column that each option names is not a feature.
_PURPOSES = {
    "time": "the time of follow-up",
    "site": "it tells sites apart",
    "compare": "the score to compare with",
}
_ENDING = Role(LEFT_OUT, "it marks a competing event", is_declared=True)
_NO_AND_YES = ({"no", "yes"}, {"false", "true"}, {"negative", "positive"}, {"n", "y"})


@dataclass(frozen=True)
class Design:
    """A table after its design columns have been read and its usable rows chosen, but before features are encoded."""

    reading: Reading  # its data set has no fields yet
    columns: dict[str, Column]  # every column but the target
    codebooks: dict[str, Codebook]
    decimals: Decimals
    roles: dict[str, Role]
    orders: Mapping[str, Sequence[Any] | None]  # the levels that the user listed for a column, in order
    findings: list[Finding]
    lines: pd.Index  # the line number of each row in the file

    def numbers(self, name: str) -> np.ndarray:
        """Any column as numbers (rows,), even one that is left out. A cell is NaN if it is missing or is no number."""
        column = self.columns[name]
        decimal = (Decimals([column], self.decimals.stated) if self.roles[name] is DROPPED else self.decimals).of(name)
        present = self.codebooks[name].present(column, decimal)
        return present.by_row(present.numbers(decimal), np.nan)


def read_design(grid: Grid, options: TableOptions, earlier: Layout | None = None) -> Design:
    """Read the design columns, choose the usable rows, and give every other column its role.

    When a saved model is validated, `earlier` is the layout of its training table, whose outcome classes and patients'
    columns then apply.
    """
    names = grid.cells.columns
    target, named, orders = find_column(options.target, names), options.design_columns(names), options.orders(names)
    declared, codes = options.kinds(names), options.missing_codes(names)
    group = options.group_columns(names)
    codebooks = _codebooks(grid, codes, target, named.get("time"), earlier)

    # Keep the rows that have an outcome.
    outcomes = Column.of(grid.cells[target])
    decimal = options.decimal or min(Marks.of(outcomes).shown, default=".")
    labels, by_column = split_competing(options.competing, grid, target, codebooks[target], decimal)
    if earlier and options.competing:  # the user's competing events replace the model's
        earlier = replace(earlier, competing_columns=(), competing=() if by_column else earlier.competing)
    options = replace(options, competing=labels)
    outcome = read_target(outcomes, codebooks[target], options, earlier)
    endings = read_endings(by_column, earlier.competing_columns if earlier else (), grid, codebooks, decimal, outcome)
    ending_columns = [name for name, *_ in endings.saved]
    if ending_columns:
        in_target = False if outcome.competing is None else outcome.competing
        outcome = replace(outcome, competing=endings.rows | in_target)
        other_uses = {option: [name] for option, name in named.items()} | {"group": group, "kept": options.keep}
        for use, used_for in other_uses.items():
            declared_kinds({use: used_for, "competing": ending_columns}, names)
    rows = outcome.known.copy()
    columns = {name: Column.of(grid.cells[name][rows]) for name in names if name != target}
    used = [columns[name] for name in columns if declared.get(name) != LEFT_OUT or name in (*named.values(), *group)]
    decimals = Decimals([outcomes, *used], options.decimal, grid.layout.delimiter)
    notes, findings = report_stated_codes(codes, [outcomes, *used], decimals)

    # Of those, keep the rows that have a time of follow-up.
    time = None
    if name := named.get("time"):
        time, time_notes, time_findings = _read_follow_up(columns[name], codebooks[name], decimals, outcome)
        notes += time_notes
        findings += time_findings
        if not (known := ~np.isnan(time)).all():
            rows[outcome.known], time = known, time[known]
            columns = {name: Column.of(grid.cells[name][rows]) for name in columns}
    positive = outcome.positive[rows[outcome.known]]
    competing = None if outcome.competing is None else outcome.competing[rows[outcome.known]]

    # Find each column's role, and which rows belong to one patient.
    kept = options.kept(names)
    subject = subject_column(columns[name] for name in group) if group else None
    stated = _stated_roles(declared, named, subject, kept) | dict.fromkeys(ending_columns, _ENDING)

    def role_of(name: str, column: Column) -> Role:
        infer = kept_role if name in kept else role
        return stated.get(name) or infer(codebooks[name].present(column, decimals.of(name)), codebooks[name], decimals)

    naming = options.naming(names, earlier)
    roles, patients = roles_and_patients(columns, role_of, positive, naming, kept=kept, site=named.get("site"))
    if patients.groups is not None:
        if not patients.groups.any():
            together = " with ".join(map(repr, patients.columns))
            raise InputError(f"column {together} is the same in every row, so it cannot tell patients apart.")
        # Whether a label is too rare to show depends on its number of patients, so the outcome is read again.
        columns = {name: replace(column, patients=patients.groups) for name, column in columns.items()}
        outcome = read_target(_with_patients(outcomes, rows, patients.groups), codebooks[target], options, earlier)
    if not options.is_case_control:
        findings += sampling_findings(outcome.classes, target)

    no_features = np.empty((len(positive), 0))
    dataset = Dataset(no_features, positive, (), outcome.classes, patients.groups, time=time, competing=competing)
    repeat_notes, repeat_findings = _report_repeated_names(grid, target)
    layout = replace(grid.layout, decimal=options.decimal, competing_columns=tuple(endings.saved))
    layout = replace(layout, identifier=patients.identifier, patient_columns=patients.columns)
    layout = replace(layout, rows_are_patients=naming.rows_are_patients)
    reading = Reading(
        dataset=dataset,
        layout=_with_outcome(layout, outcome, target, named.get("time"), codebooks),
        notes=(*repeat_notes, *outcome.notes, *endings.notes, *patients.notes, *notes),
        subgroup=options.subgroup,
        compare=options.compare,
        patient_names=patient_names(*(columns[name] for name in patients.columns)),
    )
    findings = [*patients.findings, *repeat_findings, *outcome.findings, *endings.findings, *findings]
    design = Design(reading, columns, codebooks, decimals, roles, orders, findings, grid.cells.index[rows])
    findings += late_entry_findings(design)
    return _with_evaluation_columns(design, named, declared)


def late_entry_findings(design: Design) -> list[Finding]:
    """Search every column for a time of entry. Dropping such a column would only hide that patients joined late."""
    dataset, layout = design.reading.dataset, design.reading.layout
    if dataset.time is None:
        return []
    others = (name for name in design.columns if name != layout.time)
    found = (
        late_entry_finding(name, design.numbers(name), dataset.time, dataset.positive, dataset.groups)
        for name in others
    )
    return [finding for finding in found if finding]


def _with_patients(column: Column, used: np.ndarray, groups: np.ndarray) -> Column:
    """Attach the patients of the `used` rows to a column of the whole file. Every other row is a separate patient."""
    patients = np.arange(len(used)) + len(used)
    patients[used] = groups
    return replace(column, patients=patients)


def _with_evaluation_columns(design: Design, named: Mapping[str, str], declared: Mapping[str, str]) -> Design:
    """Add the columns that are used to evaluate a model: the score to compare with, the subgroups and the sites."""
    columns, codebooks, decimals, orders = design.columns, design.codebooks, design.decimals, design.orders
    compared = subgroups = sites = None
    if name := named.get("compare"):
        field, compared = _read_score(columns[name], codebooks[name], decimals, declared.get(name), orders.get(name))
        if design.roles[name].kind == LEFT_OUT:  # otherwise it is checked as a feature
            design.findings.extend(code_findings(field, compared))
    if name := named.get("subgroup"):
        subgroups = _read_categories(columns[name], codebooks[name], decimals, "subgroups", _MAX_SUBGROUPS)
    if name := named.get("site"):
        sites = _read_categories(columns[name], codebooks[name], decimals, "sites", MAX_LEVELS)
    dataset = replace(design.reading.dataset, compared=compared, subgroups=subgroups, sites=sites)
    return replace(design, reading=replace(design.reading, dataset=dataset))


def _codebooks(
    grid: Grid, codes: Mapping[str | None, list[str]], target: str, time: str | None, earlier: Layout | None
) -> dict[str, Codebook]:
    """Each column's codebook, with the codes for a missing value that the user or a saved model adds to the file's."""
    saved = {target: earlier.target_missing, time: earlier.time_missing} if earlier else {}
    codebooks = {}
    for name in grid.cells.columns:
        added = [*codes[None], *codes[name], *saved.get(name, ())]
        codebooks[name] = grid.codebooks.get(name, Codebook()).with_missing_codes(added)
    return codebooks


def _with_outcome(
    layout: Layout, outcome: TargetColumn, target: str, time: str | None, codebooks: Mapping[str, Codebook]
) -> Layout:
    """Add to the layout what is needed to read the outcome and the time of follow-up from another file."""
    negative, positive, competing = outcome.labels
    return replace(
        layout,
        target=target,
        negative=negative,
        positive=positive,
        competing=competing,
        target_missing=codebooks[target].missing,
        time=time,
        time_missing=codebooks[time].missing if time else (),
    )


def _stated_roles(
    declared: Mapping[str, str], named: Mapping[str, str], subject: str | None, kept: set[str]
) -> dict[str, Role]:
    """The roles that follow from the user's options. A patient's column stays a feature if its kind was declared."""
    roles = {name: Role(kind, is_declared=True) for name, kind in declared.items()}
    for option, purpose in _PURPOSES.items():
        if (name := named.get(option)) and name not in kept:
            roles[name] = Role(LEFT_OUT, purpose, is_declared=True)
    if subject and subject not in kept:
        roles.setdefault(subject, Role(LEFT_OUT, "it tells patients apart", is_declared=True))
    return roles | {name: DROPPED for name, kind in declared.items() if kind == LEFT_OUT}


def _read_follow_up(
    column: Column, codebook: Codebook, decimals: Decimals, outcome: TargetColumn
) -> tuple[np.ndarray, list[str], list[Finding]]:
    """Read and check the times of follow-up. Return them as (rows,), with NaN if missing, and notes and findings."""
    name, decimal = column.name, decimals.of(column.name)
    decimals.check(name)
    present = codebook.present(column, decimal)
    present = present.without(present.coded(sorted(MISSING_AMONG_NUMBERS), (), decimal))
    numbers = present.numbers(decimal)
    where = f"the time of follow-up, {name!r},"
    if not present.cells:
        raise InputError(f"{where} is empty.")
    if role(present, codebook, decimals) is DATE:
        raise InputError(f"{where} holds dates. Add a column with the time from each patient's start to that date.")
    for fault, is_wrong in (("is not a number", ~np.isfinite(numbers)), ("is negative", numbers < 0)):
        if is_wrong.any():
            cell = tidy(present.cells[is_wrong.argmax()])
            lines = on_lines(column.lines[present.by_row(is_wrong, False)])
            finding = Finding(f"{where} {fault} on {lines}, as in {cell!r}. Correct those cells.")
            raise TableError(advise_missing(finding, f"{name}={cell}"))
    time = present.by_row(numbers, np.nan)
    if (missing := np.isnan(time)).any():
        _check_missing_times(column, missing, outcome)
    notes, findings = report_left_out(column.lines, missing, where)
    return time, notes, findings + code_findings(Field(name, "numeric"), time[time > 0])


def _check_missing_times(column: Column, is_missing: np.ndarray, outcome: TargetColumn) -> None:
    """Raise an error if times are missing much more often with one outcome, since leaving those rows out biases risks.

    The difference must be large, and must also exceed three standard errors in a two-proportion z-test.
    """
    endings = {"with the event": outcome.positive, "without the event": ~outcome.positive}
    if outcome.competing is not None:
        endings["with a competing event"] = outcome.competing
        endings["without either event"] = ~outcome.positive & ~outcome.competing
    for whom, rows in endings.items():
        if rows.all() or not rows.any():
            continue
        own, others = is_missing[rows].mean(), is_missing[~rows].mean()
        standard_error = np.sqrt(is_missing.var() * (1 / rows.sum() + 1 / (~rows).sum()))
        if 1 - own < _MIN_KEPT_RATIO * (1 - others) and own - others > 3 * standard_error:
            needed = "at which they were last seen" if whom.startswith("without") else "of that event"
            raise InputError(
                f"the time of follow-up, {column.name!r}, is missing in {own:.0%} of the rows {whom} "
                f"({on_lines(column.lines[is_missing & rows])}), but in {others:.0%} of the others. Leaving them out "
                f"would bias every risk: they need the time {needed}."
            )


def _read_score(
    column: Column, codebook: Codebook, decimals: Decimals, declared: str | None, order: Sequence[Any] | None
) -> tuple[Field, np.ndarray]:
    """Encode an existing score as (rows,): its numbers, the ranks of its ordered levels, or 1 and 0 for yes and no."""
    name, decimal = column.name, decimals.of(column.name)
    present = codebook.present(column, decimal)
    words = present.words(decimal).keys() - MISSING_AMONG_NUMBERS
    kind = "ordinal" if declared == "ordinal" else "nominal" if words in _NO_AND_YES else "numeric"
    if kind == "numeric" and declared != kind and words and not np.isfinite(present.numbers(decimal)).any():
        fault = Finding(f"the score to compare with, {name!r}, holds words, such as {listing(sorted(words), 5)}.")
        advice = "Write numbers in their place, or list its levels from the lowest risk to the highest, with {}."
        raise TableError(fault.advise(advice, "ordinal", f"{name}=LOWEST,NEXT,HIGHEST"))
    encoded = read_feature(column, codebook, decimals, Role(kind, is_declared=True), order).unpooled
    assert encoded is not None
    if len(np.unique(encoded[1][~np.isnan(encoded[1])])) < 2:
        raise InputError(f"the score to compare with, {name!r}, has fewer than two values, so it cannot rank patients.")
    return encoded


def _read_categories(column: Column, codebook: Codebook, decimals: Decimals, what: str, most: int) -> np.ndarray:
    """The name of each row's category (rows,). `what` is "sites" or "subgroups", of which `most` are allowed."""
    present = codebook.present(column, decimals.of(column.name))
    if not 0 < (count := count_levels(present, decimals.of(column.name))) <= most:
        raise InputError(
            f"column {column.name!r} has {count} different values, but there must be 1 to {most} {what}. "
            "Name a column of categories, such as bands of a measurement."
        )
    encoded = read_feature(column, codebook, decimals, Role("nominal", is_declared=True)).encoded
    assert encoded is not None
    field, values = encoded
    return np.array([*field.levels, "(missing)"], object)[np.nan_to_num(values, nan=-1).astype(int)]


def _report_repeated_names(grid: Grid, target: str) -> tuple[list[str], list[Finding]]:
    """A note if the header repeats any name, and a question if the target's name is one of them."""
    repeats = dict(grid.layout.repeats)
    if not repeats:
        return [], []
    note = f"The header repeats {listing(repeats)}. The repeats are numbered, as in {f'{next(iter(repeats))} (2)'!r}."
    if target not in repeats:
        return [note], []
    finding = Finding(f"{repeats[target]} columns are called {target!r}.", target, Topic.TARGET_NAME)
    for number in range(2, repeats[target] + 1):
        finding = finding.remedy("target", f"{target} ({number})")
    return [note], [finding]
