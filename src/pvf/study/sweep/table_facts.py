"""The facts about a table that planning needs: its hash, its number of rows, and the messages from reading it.

Each run saves them in the results folder, so that a later run can find the table's shards even if its file is absent.
"""

import json
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from pvf._utils.files import write_text
from pvf.study.sweep.fingerprint import digest

if TYPE_CHECKING:
    from pvf.tables.dataset import Dataset
    from pvf.tables.layout import Reading

_SAVED_FACTS = Path("parts", "tables.json")  # relative to the results folder

# The cervical table's (digest, rows) for each setting of (missing, keep_diagnoses). They are constants, because only
# a file with the published hash is accepted.
_CERVICAL = {
    ("drop", False): ("2da37367a7552adb66fcd7985ef5254fd22b523dfe51b8816aeedb156b24ad54", 668),
    ("drop", True): ("20e8e072cfd6820b1d5502bd38887d145289f46b72645a0f48b103561d9ceb7a", 668),
    ("impute", False): ("95bd1f735566a21be252ff73c58c37067cf7f3cb31075e6c8c8c2d8ec70deda3", 858),
    ("impute", True): ("6a5167c10addcd911d183f0008f2744b6a080662a4b2ed048517f1b96dd2324c", 858),
}


@dataclass(frozen=True)
class TableFacts:
    entry: dict[str, Any]  # the config keys that say how to read the table, except those at their defaults
    digest: str
    rows: int
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    labels: str = ""  # a hash of the names of its columns and categories, which `digest` leaves out
    files: dict[str, str | None] = field(default_factory=dict)  # their hashes, if it is read from more than one
    categorical: dict[str, str] | None = None  # the kind of each column of categories; None if that is not known

    @classmethod
    def of(cls, entry: dict[str, Any], reading: "Reading") -> Self:
        dataset, notes, labels = reading.dataset, [], ""
        if "builtin" not in entry:
            columns = (column for column in reading.columns if column.notable)
            notes = [*reading.notes, *(f"Column {c.name!r}: {c.role} ({c.remark})." for c in columns)]
            labels = labels_hash(dataset)
        categorical = {field.name: field.kind for field in dataset.fields if field.kind != "numeric"}
        return cls(entry, dataset.digest, dataset.own_rows, list(reading.warnings), notes, labels, {}, categorical)

    def kinds_among(self, columns: list[str] | None) -> set[str]:
        """The kinds of categories that these columns, or all, may have."""
        from pvf.tables.columns.cells import fold

        if self.categorical is None:
            return {"nominal", "ordinal"}
        return {kind for name, kind in self.categorical.items() if not columns or fold(name) in map(fold, columns)}

    @classmethod
    def remembered(cls, results: Path, entry: dict[str, Any]) -> Self | None:
        """The facts that a run in this results folder last saved of a table that it read with the same config keys.

        Those of the cervical table are known without a previous run.
        """
        for stored in reversed(_saved(results).values()):
            with suppress(TypeError):
                if (facts := cls(**stored)).entry == entry:
                    return facts
        if entry.get("builtin") == "cervical":
            return cls(entry, *_CERVICAL[entry.get("missing", "drop"), entry.get("keep_diagnoses", False)])
        return None


def labels_hash(dataset: "Dataset") -> str:
    return digest([(field.name, field.levels) for field in dataset.fields])


def _saved(results: Path) -> dict[str, Any]:
    try:
        return dict(json.loads((results / _SAVED_FACTS).read_bytes()))
    except (OSError, ValueError, TypeError):
        return {}


def remember(results: Path, tables: Iterable[TableFacts]) -> None:
    """Add the facts to those of earlier configs, for `TableFacts.remembered`. A generator has no `entry`."""
    saved = _saved(results)
    updated = saved | {digest(facts.entry): asdict(facts) for facts in tables if facts.entry}
    if updated != saved:
        write_text(results / _SAVED_FACTS, json.dumps(updated))
