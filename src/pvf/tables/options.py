"""The options with which a user describes a table, and the checks that they name real columns and do not conflict."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

from pvf.exceptions import InputError
from pvf.tables.columns.cells import fold, listed, tidy
from pvf.tables.dataset import find_column
from pvf.tables.layout import LEFT_OUT, Layout

# YAML parses an unquoted yes or no as a Boolean, so a label given as a Boolean matches any of these spellings.
SPELLINGS = {True: ("true", "yes", "1", "on"), False: ("false", "no", "0", "off")}


@dataclass(frozen=True)
class Naming:
    """What is known beforehand of the columns that name a table's patients."""

    stated: tuple[str, ...] = ()  # the columns that the user named
    rows_are_patients: bool = False  # whether the user said that each row is a patient
    saved: tuple[str, ...] = ()  # those of a saved model's columns that this table has
    absent: tuple[str, ...] = ()  # and those that it lacks


@dataclass(frozen=True)
class TableOptions:
    target: str
    positive: Any = None  # one label, or several
    numeric: Sequence[str] = ()
    nominal: Sequence[str] = ()
    ordinal: Mapping[str, Sequence[Any] | None] = field(default_factory=dict)  # levels in order; None sorts numbers
    drop: Sequence[str] = ()
    sheet: str | None = None
    encoding: str | None = None
    decimal: str | None = None
    _: KW_ONLY
    negative: Any = None  # like `positive`
    missing: Any = ()  # codes for a missing value, as CODE or COLUMN=CODE, or a mapping of columns to codes
    # The column, or columns, that name the patient. "none" makes every row a patient, unless a column has that name.
    group: str | Sequence[str] | None = None
    subgroup: str | None = None
    time: str | None = None  # the column with the time of follow-up
    competing: Any = None  # the labels of competing events, given like `positive`, or as COLUMN=LABEL
    site: str | None = None
    compare: str | None = None  # the column of an existing score, which is a feature only if it is also in `keep`
    is_case_control: bool = False  # whether the user declared case-control sampling, which settles that question
    keep: Sequence[str] = ()  # features that no heuristic may leave out
    accept: Sequence[str] = ()  # columns that are right as they stand, whatever the checks find

    def kinds(self, columns: Any) -> dict[str, str]:
        """Map each column that the user declared to its kind, to "target" or to `LEFT_OUT`."""
        kinds = {"numeric": self.numeric, "nominal": self.nominal, "ordinal": self.ordinal, LEFT_OUT: self.drop}
        return declared_kinds({"target": [self.target]} | kinds, columns)

    def orders(self, columns: Any) -> dict[str, Sequence[Any] | None]:
        return {find_column(name, columns): levels for name, levels in self.ordinal.items()}

    def group_columns(self, columns: Any) -> tuple[str, ...]:
        given = listed(self.group)
        if list(map(fold, given)) == ["none"] and "none" not in map(fold, columns):
            return ()
        for use, name in {"target": self.target, "time": self.time, "compare": self.compare}.items():
            declared_kinds({use: listed(name), "group": given}, columns)
        return tuple(dict.fromkeys(find_column(name, columns) for name in given))

    def naming(self, columns: Any, earlier: Layout | None = None) -> Naming:
        """The user's `group` or, without one, what the layout of a saved model's own table says of patients."""
        if self.group:
            stated = self.group_columns(columns)
            return Naming(stated, rows_are_patients=not stated)
        if earlier is None:
            return Naming()
        by_name = {fold(name): name for name in columns}
        wanted = earlier.patient_columns or listed(earlier.identifier)
        return Naming(
            rows_are_patients=earlier.rows_are_patients,
            saved=tuple(by_name[fold(name)] for name in wanted if fold(name) in by_name),
            absent=tuple(name for name in wanted if fold(name) not in by_name),
        )

    def design_columns(self, columns: Any) -> dict[str, str]:
        """Map each of the options subgroup, site, time and compare that was given to the column it names."""
        given = {option: getattr(self, option) for option in ("subgroup", "site", "time", "compare")}
        named = {option: find_column(name, columns) for option, name in given.items() if name is not None}
        for option, name in named.items():
            others = {other: [named[other]] for other in ("time", "compare") if other in named and other != option}
            if option == "subgroup":  # the risk classes of an existing score are valid subgroups
                others.pop("compare", None)
            # This raises an error if the column is also the target, the time or the score.
            declared_kinds({"target": [self.target], option: [name]} | ({} if option == "time" else others), columns)
        return named

    def accepted_columns(self, columns: Any) -> list[str]:
        return [find_column(name, columns) for name in self.accept]

    def kept(self, columns: Any) -> set[str]:
        other_uses = {
            "target": [self.target],
            LEFT_OUT: self.drop,
            "time": listed(self.time),
            "site": listed(self.site),
        }
        return kept_columns(self.keep, other_uses, columns)

    def missing_codes(self, columns: Any) -> dict[str | None, list[str]]:
        """Map each column to its codes for a missing value. The codes under the key None apply to all columns."""
        codes: dict[str | None, list[str]] = defaultdict(list)
        if isinstance(self.missing, Mapping):
            for name, own in self.missing.items():
                codes[find_column(name, columns)] += map(tidy, listed(own))
            return codes
        for item in map(tidy, listed(self.missing)):
            column, code = split_at_column(item, columns)
            codes[column].append(code)
        return codes


def split_at_column(item: str, columns: Any) -> tuple[str | None, str]:
    """Split COLUMN=VALUE into the column and the value. The column is None if the item is a value alone."""
    names = {fold(name): name for name in columns}
    # The column's name and the value may both contain an equals sign, so try splitting at each one.
    splits = [(item[:at], item[at + 1 :]) for at, character in enumerate(item) if character == "="]
    if known := [(names[fold(name)], tidy(value)) for name, value in splits if fold(name) in names]:
        return known[-1]
    if splits and splits[0][0][:1].isalpha():
        find_column(splits[0][0], columns)  # raises an error that suggests the nearest name
    return None, item


def declared_kinds(names_by_kind: Mapping[str, Any], columns: Any) -> dict[str, str]:
    """Map each named column to its kind. It is an error if a column is named under two kinds."""
    declared: dict[str, str] = {}
    for kind, names in names_by_kind.items():
        for name in names:
            if declared.setdefault(column := find_column(name, columns), kind) != kind:
                raise InputError(f"column {column!r} cannot be both {declared[column]} and {kind}.")
    return declared


def kept_columns(keep: Sequence[Any], other_uses: Mapping[str, Any], columns: Any) -> set[str]:
    """The columns that `keep` names. It is an error if one of them is also named in `other_uses`."""
    for kind, names in other_uses.items():
        declared_kinds({kind: names, "kept": keep}, columns)
    return {find_column(name, columns) for name in keep}
