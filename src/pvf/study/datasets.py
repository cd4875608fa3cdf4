"""Load a study's tables: a file of the user's, or one of the paper's two clinical data sets.

The breast data comes with scikit-learn. The cervical file is downloaded once, and its hash is checked on every use.
"""

import hashlib
import os
import tempfile
import zipfile
from dataclasses import fields, replace
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from pvf._utils.files import atomically
from pvf.exceptions import listing
from pvf.study.sweep.opened_files import unobserved
from pvf.tables.advice import CONFIG_KEYS, Finding, Interface
from pvf.tables.checks.other_table import compare_tables, usual_values
from pvf.tables.columns.cells import is_missing
from pvf.tables.dataset import Dataset, Field
from pvf.tables.files.opening import read_grid
from pvf.tables.layout import Reading
from pvf.tables.new_rows import read_validation_rows
from pvf.tables.questions import Reviewer, acceptance_sentences
from pvf.tables.reading import TableOptions, interpret, read_dataset

# Fernandes, Cardoso and Fernandes (2017), UCI Machine Learning Repository, doi:10.24432/C5Z310, CC BY 4.0.
CERVICAL_URL = "https://archive.ics.uci.edu/static/public/383/cervical+cancer+risk+factors.zip"
CERVICAL_FILE = "risk_factors_cervical_cancer.csv"
CERVICAL_SHA256 = "8df193ad5c9ff4288fb4c401eef70dcd2cbda404ce7f82ac74c68cfc960ab063"

_EXTERNAL = Interface(
    {key: f"{CONFIG_KEYS.spellings[key]} under external, beside its path" for key in ("encoding", "missing", "accept")}
)
_DIAGNOSES = ("Hinselmann", "Citology", "Biopsy")  # the other three test results, which leak the target
_COUNTS = ("Number of sexual partners", "Num of pregnancies", "STDs (number)", "STDs: Number of diagnosis")
_MEASURES = (
    *("Age", "First sexual intercourse", "Smokes (years)", "Smokes (packs/year)"),
    *("Hormonal Contraceptives (years)", "IUD (years)"),
)
_TRAITS = (
    *("radius", "texture", "perimeter", "area", "smoothness"),
    *("compactness", "concavity", "concave points", "symmetry", "fractal dimension"),
)


class Unavailable(Exception):
    """The file of a built-in data set is not available. The message says why, and how to supply it."""


def load_breast() -> Dataset:
    """The Wisconsin diagnostic breast cancer data, from scikit-learn. Its label 0, malignant, is the positive class."""
    # Every run loads this table to hash it. The file is read directly, because importing scikit-learn would take
    # longer than all the rest of the planning.
    package = find_spec("sklearn")
    file = Path(package.origin if package and package.origin else "").parent / "datasets/data/breast_cancer.csv"
    if file.exists():
        table = np.loadtxt(file, delimiter=",", skiprows=1)
    else:
        from sklearn.datasets import load_breast_cancer

        table = np.column_stack(load_breast_cancer(return_X_y=True))
    names = [pattern.format(trait) for pattern in ("mean {}", "{} error", "worst {}") for trait in _TRAITS]
    fields = tuple(Field(name, "numeric") for name in names)
    return Dataset(table[:, :-1], table[:, -1] == 0, fields, ("benign", "malignant"))


def load_cervical(path: Path, *, drop_incomplete: bool, keep_diagnoses: bool) -> Reading:
    """The cervical cancer data, with the Schiller test as the outcome.

    Columns in which over half of the values are missing are dropped. `drop_incomplete` then drops the rows with any
    missing value, and `keep_diagnoses` keeps the three other test results as features.
    """
    grid = read_grid(path, "Schiller")
    missing = grid.cells.map(is_missing)
    columns = missing.columns[missing.mean() <= 0.5]
    cells = grid.cells.loc[~(missing[columns].any(axis=1) & drop_incomplete), columns]
    drop = () if keep_diagnoses else _DIAGNOSES
    yes_no = [name for name in columns if name not in ("Schiller", *_COUNTS, *_MEASURES, *drop)]
    options = TableOptions("Schiller", 1, _MEASURES, yes_no, dict.fromkeys(_COUNTS), drop)
    leak = (
        f"The columns {listing(_DIAGNOSES)} are the results of other tests for the same disease, and leak the target."
    )
    reading = interpret(replace(grid, cells=cells), options)
    findings = (Finding(leak),) if keep_diagnoses else ()
    return replace(reading, findings=findings, questions=())  # it is read as the paper did, so nothing is asked


def cervical_file(url: str = CERVICAL_URL, sha256: str = CERVICAL_SHA256) -> Path:
    """The path of the cervical file in `PVF_DATA_DIR` (by default `data`), once its hash has been checked.

    If the file is absent it is downloaded, unless `PVF_OFFLINE` is set or this is a SLURM job.
    """
    path = Path(os.environ.get("PVF_DATA_DIR") or "data").expanduser() / CERVICAL_FILE
    remedy = f"To add it, unpack {CERVICAL_FILE} from {url} into {path.parent} (the folder PVF_DATA_DIR) and run again."
    if path.exists():
        if hashlib.sha256(path.read_bytes()).hexdigest() != sha256:
            raise Unavailable(f"{path} is not the published file: its SHA-256 hash differs. {remedy}")
        return path
    if os.environ.get("PVF_OFFLINE", "").lower() not in ("", "0", "false"):
        raise Unavailable(f"Its file is absent, and PVF_OFFLINE forbids a download. {remedy}")
    if "SLURM_JOB_ID" in os.environ:
        raise Unavailable(f"Its file is absent, and pvf does not download inside a SLURM job. {remedy}")
    try:
        content = _download(url)
        if hashlib.sha256(content).hexdigest() != sha256:
            raise Unavailable(f"The download is not the published file: its SHA-256 hash differs. {remedy}")
        with atomically(path) as partial:
            partial.write_bytes(content)
    except (OSError, KeyError, zipfile.BadZipFile) as error:
        raise Unavailable(f"The download failed ({type(error).__name__}). {remedy}") from error
    return path


def _download(url: str) -> bytes:
    import pooch

    with tempfile.TemporaryFile() as file:
        pooch.HTTPDownloader(timeout=15)(url, file, None)
        return zipfile.ZipFile(file).read(CERVICAL_FILE)


@unobserved()
def load(keys: dict[str, Any]) -> Reading:
    """Read a table. `keys` are those of its `DatasetConfig`. For the cervical data the caller fills in the `path`.

    The plan stops at the reading's questions, so no job meets one.
    """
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
    reading = replace(reading, notes=(*reading.notes, *acceptance_sentences(reading.accepted)))
    if external := keys.get("external"):
        return _with_external(reading, **(external if isinstance(external, dict) else {"path": external}))
    return reading


def _with_external(reading: Reading, path: str, **how: Any) -> Reading:
    """Add another file's rows, which are read and doubted as `pvf validate` does. `how` has its own keys."""
    dataset, layout = reading.dataset, reading.layout
    file, options = Path(path).expanduser(), TableOptions(layout.target or "", group="none", **how)
    layout = replace(layout, accepted=reading.accepted)
    other = read_validation_rows(
        file, dataset.fields, layout, usual_values(dataset), dataset.classes, options, _EXTERNAL
    )
    other = other.reviewed(compare_tables(reading, other), Reviewer(_EXTERNAL, options.accept))
    notes = (*other.notes, *acceptance_sentences(other.accepted))
    notes, warnings, questions = (
        tuple(f"In {file.name}: {line}" for line in lines) for lines in (notes, other.warnings, other.questions)
    )
    return replace(
        reading,
        dataset=dataset.with_external(other.dataset),
        notes=(*reading.notes, *notes),
        findings=(*reading.findings, *map(Finding, warnings)),
        questions=(*reading.questions, *questions),
    )
