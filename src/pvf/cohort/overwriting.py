"""The checks on `--out` with which the three commands refuse to overwrite anything of value."""

import json
from pathlib import Path

from pvf.cohort.saved import FORMAT, MODEL_FILES, SAVED, VALIDATION_FILE, VALIDATION_FORMAT
from pvf.exceptions import InputError

_NOT_CSV = (".xlsx", ".xls", ".ods", ".parquet", ".tsv", ".dta", ".sav", ".gz", ".zip")


def _destination(out: Path) -> Path:
    """Where saving leads. `new/../chosen` does not exist until saving makes the folder `new`, but is then `chosen`."""
    return out.resolve() if ".." in out.parts else out


def check_selection_out(folder: Path) -> None:
    """Refuse a folder in which saving would replace a file that no earlier selection made."""
    folder = _destination(folder)
    if folder.exists() and not folder.is_dir():
        raise InputError(f"--out must be a folder, but {folder} is a file.")
    taken = [name for name in SAVED if (folder / name).exists()]
    if "selection.json" in taken:
        is_foreign = "model.json" in taken and FORMAT.encode() not in (folder / "model.json").read_bytes()
        taken = ["model.json"] if is_foreign else []
    if taken:
        raise InputError(
            f"{folder / taken[0]} is not from an earlier selection, and would be lost. Choose another folder."
        )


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
    try:
        earlier = json.loads((out / VALIDATION_FILE).read_bytes())
        is_ours = earlier["format"] == VALIDATION_FORMAT
        replaceable = {VALIDATION_FILE, "report.html", "efficiency.png"} if is_ours else set()
        has_model = bool(is_ours and earlier["recalibration"])
    except (OSError, ValueError, KeyError, TypeError):
        replaceable, has_model = set(), False
    if has_model and not recalibrates:
        raise InputError(f"--out {out} holds a recalibrated model, whose report would be lost. Choose another folder.")
    for name in (VALIDATION_FILE, *SAVED):
        if (out / name).exists() and name not in replaceable and not (has_model and name in MODEL_FILES):
            raise InputError(f"{out / name} is not from an earlier validation. Choose another folder for --out.")


def check_list_out(out: Path, table: Path, model_folder: Path) -> None:
    """Refuse an --out that is a folder, has the suffix of another file format, or is the table or a saved file."""
    out = _destination(out)
    if out.is_dir():
        raise InputError(f"--out must be a file, but {out} is a folder.")
    if out.suffix.lower() in _NOT_CSV:
        raise InputError(f"The list is a CSV file, which a spreadsheet can open. Give --out {out.with_suffix('.csv')}.")
    reserved = (*SAVED, VALIDATION_FILE)
    marks = (*MODEL_FILES, "selection.json", VALIDATION_FILE)  # a folder with one of these is a model's or a report's
    if out.name.casefold() in reserved and any((out.parent / name).exists() for name in marks):
        raise InputError(f"--out would replace {out}, in a folder that pvf saved. Choose another name.")
    for path in (table, *(model_folder / name for name in reserved)):
        if out.exists() and path.exists() and out.samefile(path):
            raise InputError(f"--out would replace {path}. Choose another name.")
