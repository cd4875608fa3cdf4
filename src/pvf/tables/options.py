"""What a user can say about a table."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

from pvf.exceptions import InputError
from pvf.tables.columns.cells import fold, listed, tidy
from pvf.tables.dataset import find_column

LEFT_OUT = "left out"
# YAML turns an unquoted yes or no into a Boolean, which then stands for any of these.
SPELLINGS = {True: ("true", "yes", "1", "on"), False: ("false", "no", "0", "off")}


@dataclass(frozen=True)
class TableOptions:
    target: str
    positive: Any = None  # one label, or several
    numeric: Sequence[str] = ()
    nominal: Sequence[str] = ()
    ordinal: Mapping[str, Sequence[Any] | None] = field(default_factory=dict)  # None: numbers, in their own order
    drop: Sequence[str] = ()
    sheet: str | None = None
    encoding: str | None = None
    decimal: str | None = None
    _: KW_ONLY
    negative: Any = None  # like `positive`
    missing: Any = ()  # codes, each for all columns or as COLUMN=CODE; or a mapping of columns to codes
    group: str | None = None  # "none", unless a column has that name: every row is a patient
    subgroup: str | None = None

    def kinds(self, columns: Any) -> dict[str, str]:
        """What each column that is named has been declared to be."""
        kinds = {"numeric": self.numeric, "nominal": self.nominal, "ordinal": self.ordinal, LEFT_OUT: self.drop}
        return declared_kinds({"target": [self.target]} | kinds, columns)

    def missing_codes(self, columns: Any) -> dict[str | None, list[str]]:
        """By column; those under None are for all columns."""
        codes: dict[str | None, list[str]] = defaultdict(list)
        if isinstance(self.missing, Mapping):
            for name, own in self.missing.items():
                codes[find_column(name, columns)] += map(tidy, listed(own))
            return codes
        names = {fold(name): name for name in columns}
        for item in map(tidy, listed(self.missing)):
            # Both the column's name and the code may hold an equals sign.
            splits = [(item[:at], item[at + 1 :]) for at, character in enumerate(item) if character == "="]
            if known := [(names[fold(name)], code) for name, code in splits if fold(name) in names]:
                codes[known[-1][0]].append(tidy(known[-1][1]))
            elif splits and splits[0][0][:1].isalpha():
                find_column(splits[0][0], columns)  # raises, with the nearest name
            else:
                codes[None].append(item)
        return codes


def declared_kinds(names_by_kind: Mapping[str, Any], columns: Any) -> dict[str, str]:
    declared: dict[str, str] = {}
    for kind, names in names_by_kind.items():
        for name in names:
            if declared.setdefault(column := find_column(name, columns), kind) != kind:
                raise InputError(f"column {column!r} cannot be both {declared[column]} and {kind}.")
    return declared
