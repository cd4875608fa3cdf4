"""Load the table that a data set's config entry names: a built-in one, or a file of the user's."""

from dataclasses import fields, replace
from pathlib import Path
from typing import Any

from pvf.study.datasets import load_breast, load_cervical
from pvf.study.sweep.opened_files import unobserved
from pvf.tables.advice import CONFIG_KEYS, NO_OPTIONS, Finding, one_for_each_column
from pvf.tables.checks.other_table import compare_tables
from pvf.tables.layout import Reading
from pvf.tables.new_rows import read_validation_rows
from pvf.tables.reading import TableOptions, read_dataset


@unobserved()
def load(keys: dict[str, Any]) -> Reading:
    """Read a table. `keys` are those of its `DatasetConfig`. For the cervical data the caller fills in the `path`."""
    if keys["builtin"] == "breast":
        return Reading(dataset=load_breast())
    path = Path(keys["path"]).expanduser()
    if keys["builtin"] == "cervical":
        return load_cervical(path, drop_incomplete=keys["missing"] == "drop", keep_diagnoses=keys["keep_diagnoses"])
    given = {key.name: keys[key.name] for key in fields(TableOptions) if key.name in keys}
    if given.get("missing") == "drop":  # the default, which concerns only the cervical data
        del given["missing"]
    # Rare categories are pooled only to keep their names out of a saved model, and a study saves none. Pooling them
    # would also change the table's hash, and so invalidate the stored shards.
    reading = read_dataset(path, TableOptions(**given), CONFIG_KEYS, pool_rare=False)
    if subgroup := given.get("subgroup"):
        warning = (
            f"The study has no results by subgroup, so the key subgroup changes nothing in it. For results by "
            f"{subgroup!r}, run pvf select with --subgroup."
        )
        reading = replace(reading, findings=(*reading.findings, Finding(warning)))
    if external := keys.get("external"):
        return _with_external(reading, **(external if isinstance(external, dict) else {"path": external}))
    return reading


def _with_external(reading: Reading, path: str, **how: Any) -> Reading:
    """Add another file's rows, which are read and doubted as `pvf validate` does. `how` has its own keys."""
    dataset, layout = reading.dataset, reading.layout
    file, options = Path(path).expanduser(), TableOptions(layout.target or "", group="none", **how)
    other = read_validation_rows(file, dataset.fields, layout, dataset.classes, options, NO_OPTIONS)
    doubts = one_for_each_column([*compare_tables(reading, other), *other.findings])
    notes, warnings = ([f"In {file.name}: {line}" for line in lines] for lines in (other.notes, doubts))
    return replace(
        reading,
        dataset=dataset.with_external(other.dataset),
        notes=(*reading.notes, *notes),
        findings=(*reading.findings, *map(Finding, warnings)),
    )
