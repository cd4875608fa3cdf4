"""The checks on `--out` with which the three commands refuse to overwrite anything of value."""

import json
import re
from pathlib import Path
from typing import Any

from pvf.cohort.saved import FORMAT, MODEL_FILES, SAVED, VALIDATION_FILE, VALIDATION_FORMAT
from pvf.exceptions import InputError
from pvf.tables.columns.cells import fold

_NOT_CSV = (".xlsx", ".xls", ".ods", ".parquet", ".tsv", ".dta", ".sav", ".gz", ".zip")
_LIST_HEADER = re.compile(rb".+,risk,rank,treat(,points)?\s*")


def _destination(out: Path) -> Path:
    """Where saving leads. `new/../chosen` does not exist until saving makes the folder `new`, but is then `chosen`."""
    return out.resolve() if ".." in out.parts else out


def check_selection_out(folder: Path, target: str) -> None:
    """Refuse a folder in which saving would replace anything but an earlier selection for the same target."""
    folder = _destination(folder)
    if folder.exists() and not folder.is_dir():
        raise InputError(f"--out must be a folder, but {folder} is a file.")
    taken = [name for name in SAVED if (folder / name).exists()]
    earlier = _saved_json(folder / "selection.json")
    if {"target", "best"} <= earlier.keys():
        if fold(earlier["target"]) != fold(target):
            raise InputError(
                f"--out {folder} holds a model of {earlier['target']!r}, which one of {target!r} would replace. Choose "
                "another folder, or delete that one."
            )
        is_foreign = "model.json" in taken and FORMAT.encode() not in (folder / "model.json").read_bytes()
        taken = ["model.json"] if is_foreign else []
    if taken:
        raise InputError(
            f"{folder / taken[0]} is not from an earlier selection, and would be lost. Choose another folder."
        )


def _saved_json(path: Path) -> dict[str, Any]:
    """A file's JSON object. It is empty if the file is absent or holds something else."""
    try:
        data = json.loads(path.read_bytes())
    except (OSError, ValueError, RecursionError):
        return {}
    return data if isinstance(data, dict) else {}


def check_validation_out(out: Path, model_folder: Path, *, recalibrates: bool) -> None:
    """Refuse the model's own folder, and any in which saving would replace a file that no earlier validation made.

    A folder with a recalibrated model may be reused only with --recalibrate.
    """
    out = _destination(out)
    if not out.exists():
        return
    if not out.is_dir():
        raise InputError(f"--out must be a folder, but {out} is a file.")
    if out.samefile(model_folder) or (out / "selection.json").exists():
        raise InputError(f"--out {out} holds a saved model and its report, which would be lost. Choose another folder.")
    earlier = _saved_json(out / VALIDATION_FILE)
    is_ours = earlier.get("format") == VALIDATION_FORMAT
    replaceable = {VALIDATION_FILE, "report.html", "efficiency.png"} if is_ours else set()
    has_model = bool(is_ours and earlier.get("recalibration"))
    if has_model and not recalibrates:
        raise InputError(f"--out {out} holds a recalibrated model, whose report would be lost. Choose another folder.")
    for name in (VALIDATION_FILE, *SAVED):
        if (out / name).exists() and name not in replaceable and not (has_model and name in MODEL_FILES):
            raise InputError(f"{out / name} is not from an earlier validation. Choose another folder for --out.")


def check_list_out(out: Path, table: Path) -> None:
    """Refuse an --out that is a folder, has the suffix of another format, or would replace any but a list."""
    out = _destination(out)
    if out.is_dir():
        raise InputError(f"--out must be a file, but {out} is a folder.")
    if out.suffix.lower() in _NOT_CSV:
        raise InputError(f"The list is a CSV file, which a spreadsheet can open. Give --out {out.with_suffix('.csv')}.")
    reserved = (*SAVED, VALIDATION_FILE)
    marks = (*MODEL_FILES, "selection.json", VALIDATION_FILE)  # a folder with one of these is a model's or a report's
    if out.name.casefold() in reserved and any((out.parent / name).exists() for name in marks):
        raise InputError(f"--out would replace {out}, in a folder that pvf saved. Choose another name.")
    if out.is_file() and out.stat().st_size and not _is_a_list(out):
        raise InputError(f"--out would replace {out}, which is not a list of 'pvf predict'. Choose another name.")
    if out.exists() and table.exists() and out.samefile(table):
        raise InputError(f"--out would replace {table}. Choose another name.")


def _is_a_list(path: Path) -> bool:
    """Whether a file has the header that `pvf predict` writes. One to which the user has added a column has not."""
    with path.open("rb") as file:
        return bool(_LIST_HEADER.fullmatch(file.readline(10_000)))
