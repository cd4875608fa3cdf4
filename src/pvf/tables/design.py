"""The columns that describe a study and not a patient: outcome, follow-up, patient, site, subgroup and rival score."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pvf.exceptions import InputError, listing
from pvf.noise.columns import MAX_LEVELS
from pvf.tables.advice import Finding, TableError, advise_missing, counted, on_lines
from pvf.tables.checks.missing_codes import code_findings
from pvf.tables.columns.cells import MISSING_AMONG_NUMBERS, fold, tidy
from pvf.tables.columns.column import Column
from pvf.tables.columns.decimals import Decimals
from pvf.tables.columns.features import read_feature
from pvf.tables.columns.levels import count_levels
from pvf.tables.columns.roles import DATE, Role, kept_role, role
from pvf.tables.dataset import Dataset, Field, Layout, find_column
from pvf.tables.files.grid import Codebook, Grid
from pvf.tables.options import LEFT_OUT, TableOptions
from pvf.tables.outcome import MANY_UNKNOWN, read_outcome
from pvf.tables.patients import find_patients

_MAX_SUBGROUPS = 50
_PURPOSES = {
    "time": "the time of follow-up",
    "site": "it tells sites apart",
    "compare": "the score to compare with",
    "group": "it tells patients apart",
}
_NO_AND_YES = ({"no", "yes"}, {"false", "true"}, {"negative", "positive"}, {"n", "y"})


@dataclass(frozen=True)
class Design:
    """A table's rows that have an outcome, before any feature is read."""

    dataset: Dataset  # with no fields
    rows: np.ndarray  # (rows of the file,) whether each is among them
    columns: dict[str, Column]  # all but the target
    codebooks: dict[str, Codebook]
    decimals: Decimals
    roles: dict[str, Role]
    findings: list[Finding]


def read_design(grid: Grid, options: TableOptions, earlier: Layout | None = None) -> Design:
    """`earlier` is the layout of a saved model's own table, whose classes this one is to have."""
    names = grid.cells.columns
    target, declared = find_column(options.target, names), options.kinds(names)
    named, kept = options.design_columns(names), options.kept(names)
    codes = options.missing_codes(names)
    if earlier:
        codes[target] += earlier.target_missing
        codes[named.get("time", "")] += earlier.time_missing
    codebooks = {name: _with_codes(grid.codebooks.get(name, Codebook()), codes[None] + codes[name]) for name in names}

    outcome = read_outcome(outcomes := Column.of(grid.cells[target]), codebooks[target], options, earlier)
    rows, positive, notes, warnings = outcome.known.copy(), outcome.positive, outcome.notes, outcome.warnings
    columns = {name: Column.of(grid.cells[name][rows]) for name in names if name != target}
    used = [name for name in columns if declared.get(name) != LEFT_OUT or name in named.values()]
    decimals = Decimals([outcomes, *(columns[name] for name in used)], options.decimal, grid.layout.delimiter)
    time = None
    if name := named.get("time"):
        time, remarks = _times(columns[name], codebooks[name], decimals)
        notes += remarks
        if np.isnan(time).mean() > MANY_UNKNOWN:
            warnings += map(Finding, remarks)
        warnings += code_findings(Field(name, "numeric"), time[time > 0])
        if not (known := ~np.isnan(time)).all():
            rows[rows], positive, time = known, positive[known], time[known]
            columns = {name: Column.of(grid.cells[name][rows]) for name in columns}

    roles = {}
    for name, column in columns.items():
        purpose = next((_PURPOSES[option] for option in _PURPOSES if named.get(option) == name), None)
        if declared.get(name) == LEFT_OUT:
            roles[name] = Role(LEFT_OUT, "as asked", is_declared=True)
        elif purpose and name not in kept and (purpose != _PURPOSES["group"] or name not in declared):
            roles[name] = Role(LEFT_OUT, purpose, is_declared=True)
        elif name in declared:
            roles[name] = Role(declared[name], is_declared=True)
        else:
            present = codebooks[name].present(column, decimals.of(name))
            roles[name] = (kept_role if name in kept else role)(present, codebooks[name], decimals)
    others = {name: column for name, column in columns.items() if name not in (named.get("time"), named.get("site"))}
    patients = find_patients(
        columns if "group" in named else others, roles, positive, named.get("group"), detect=options.group is None
    )
    if patients.group and patients.group not in (*declared, *kept) and roles[patients.group].kind != LEFT_OUT:
        roles[patients.group] = Role(LEFT_OUT, _PURPOSES["group"])

    def categories(option: str, most: int) -> np.ndarray | None:
        name = named.get(option)
        return None if name is None else _categories(columns[name], codebooks[name], decimals, f"{option}s", most)

    compared = None
    if name := named.get("compare"):
        compared = _scores(
            columns[name], codebooks[name], decimals, declared.get(name), options.orders(names).get(name)
        )
    code_notes, code_warnings = _on_codes(
        options.missing_codes(names), [outcomes, *(columns[name] for name in used)], decimals
    )
    repeat_notes, repeat_warnings = _on_repeated_names(grid, target)
    dataset = Dataset(
        np.empty((len(positive), 0)),
        positive,
        (),
        outcome.classes,
        notes=(*repeat_notes, *notes, *patients.notes, *code_notes),
        groups=patients.groups,
        group=patients.group,
        subgroups=categories("subgroup", _MAX_SUBGROUPS),
        sites=categories("site", MAX_LEVELS),
        time=time,
        compared=compared,
        layout=replace(
            grid.layout,
            decimal=options.decimal,
            identifier=patients.identifier,
            target=target,
            negative=outcome.labels[0],
            positive=outcome.labels[1],
            target_missing=codebooks[target].missing,
            time=named.get("time"),
            time_missing=codebooks[named["time"]].missing if "time" in named else (),
        ),
    )
    findings = [*patients.warnings, *map(Finding, repeat_warnings), *warnings, *map(Finding, code_warnings)]
    return Design(dataset, rows, columns, codebooks, decimals, roles, findings)


def _times(column: Column, codebook: Codebook, decimals: Decimals) -> tuple[np.ndarray, list[str]]:
    """(rows,) with NaN for a gap, and a sentence on the gaps."""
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
            finding = Finding(f"{where} {fault} on {lines}, as in {cell!r}. Mend those cells.")
            raise TableError(advise_missing(finding, f"{name}={cell}"))
    time = present.by_row(numbers, np.nan)
    if not (gaps := np.isnan(time)).any():
        return time, []
    return time, [
        f"Left out {counted(int(gaps.sum()), 'row')} of {len(time):,} in which {where} is missing: "
        f"{on_lines(column.lines[gaps])}."
    ]


def _scores(
    column: Column, codebook: Codebook, decimals: Decimals, declared: str | None, order: Sequence[Any] | None
) -> np.ndarray:
    """(rows,) an existing score: numbers, the ranks of ordered categories, or 1 for yes."""
    name, decimal = column.name, decimals.of(column.name)
    present = codebook.present(column, decimal)
    words = present.words(decimal).keys() - MISSING_AMONG_NUMBERS
    kind = "ordinal" if declared == "ordinal" else "nominal" if words in _NO_AND_YES else "numeric"
    if kind == "numeric" and declared != kind and words and not np.isfinite(present.numbers(decimal)).any():
        fault = Finding(f"the score to compare with, {name!r}, holds words. Write numbers in their place.")
        advice = "Or list its levels from the lowest risk to the highest, as in {}."
        raise TableError(fault.advise(advice, "ordinal", f"{name}=low,middle,high"))
    encoded = read_feature(column, codebook, decimals, Role(kind, is_declared=True), order).encoded
    assert encoded is not None
    if len(np.unique(encoded[1][~np.isnan(encoded[1])])) < 2:
        raise InputError(f"the score to compare with, {name!r}, has fewer than two values, so it cannot rank patients.")
    return encoded[1]


def _categories(column: Column, codebook: Codebook, decimals: Decimals, what: str, most: int) -> np.ndarray:
    """(rows,) the text of each row's category."""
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


def _with_codes(codebook: Codebook, codes: list[str]) -> Codebook:
    """A user may give a missing value's code or its label, and a new file may hold either."""
    given = set(map(fold, codes))
    both = [text for pair in codebook.labels.items() if given & set(map(fold, pair)) for text in pair]
    return replace(codebook, missing=tuple(dict.fromkeys([*codebook.missing, *codes, *both])))


def _on_codes(
    codes: dict[str | None, list[str]], columns: list[Column], decimals: Decimals
) -> tuple[list[str], list[str]]:
    """Notes on where each missing code was found; warnings where it is more likely a real value."""
    notes, warnings = [], []
    for name, own in codes.items():
        for code in own:
            found, inside = {}, []
            for column in (column for column in columns if name in (None, column.name)):
                decimal = decimals.of(column.name)
                is_code = column.coded([code], (), decimal)
                if is_code.any():
                    found[column.name] = int(column.counts[is_code].sum())
                    numbers = column.numbers(decimal)
                    others = numbers[~column.coded(own, (), decimal)]
                    if name is None and (others < numbers[is_code][0]).any() and (others > numbers[is_code][0]).any():
                        inside.append(column.name)
            where = f"{counted(sum(found.values()), 'cell')} of {listing(found)}" if found else "no cell"
            notes.append(f"The code {code!r} was read as missing in {where}.")
            if inside:
                warnings.append(
                    f"The code {code!r} was read as missing in every column, also in {listing(inside)}, where it lies "
                    f"among the other values. To limit it to a column, write it as COLUMN={code}."
                )
    return notes, warnings


def _on_repeated_names(grid: Grid, target: str) -> tuple[list[str], list[str]]:
    repeated = [name for name, _ in grid.layout.repeats]
    if not repeated:
        return [], []
    note = f"The header repeats {listing(repeated)}. The repeats are numbered, as in {f'{repeated[0]} (2)'!r}."
    warning = f"Several columns are called {target!r}, and the first is the target. The second is {f'{target} (2)'!r}."
    return [note], [warning] if target in repeated else []
