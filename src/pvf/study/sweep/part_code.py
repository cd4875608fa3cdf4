"""Which of the user's functions and classes a part runs, and the hashes of them that identify its shards."""

from pathlib import Path
from typing import Any

from pvf.exceptions import InputError
from pvf.study.sweep.chunks import Source
from pvf.study.sweep.fingerprint import STORED_KEYS, digest, library_code
from pvf.study.sweep.opened_files import file_hash, files_in
from pvf.study.sweep.own_code import OwnCode, own_code


def _import_paths(settings: dict[str, Any]) -> list[str]:
    """The functions and classes that a part's settings name, other than scikit-learn's estimators."""
    classes = [family[key] for family in settings.get("pool", ()) for key in ("estimator", "sampler") if family[key]]
    functions = [settings[key]["function"] for key in ("generator", "method") if key in settings]
    return [*(path for path in classes if not path.startswith("sklearn.")), *functions]


def _parameters(settings: dict[str, Any], source: Source, *more: dict[str, Any]) -> str:
    """The values of the parameters that a part's functions get, as one text."""
    given = [settings[key]["params"] for key in ("generator", "method") if key in settings]
    given += [*source.scenarios.values(), *source.points.values(), *more]
    return str([list(parameters.values()) for parameters in given])


def _with_inputs(code: OwnCode, inputs: list[str]) -> OwnCode:
    """Add the files and folders that the config declares as `inputs`."""
    hashes, files = dict(code.hashes), set(code.files)
    for name in inputs:
        if (hashed := file_hash(path := Path(name).expanduser())) is None:
            raise InputError(f"inputs names {name!r}, which is not a file or a folder.")
        hashes[f"input {name}"] = hashed
        files.update(file.absolute() for file in files_in(path))
    return OwnCode(hashes, files, code.calls_select)


def runs_users_code(settings: dict[str, Any], source: Source) -> bool:
    return bool(_import_paths(settings) or source.measures)


def part_code(settings: dict[str, Any], source: Source) -> OwnCode:
    """The user's code that a part's settings name, with the parts of pvf that it calls."""
    inputs = [name for key in ("generator", "method") for name in settings.get(key, {}).get("inputs", ())]
    code = _with_inputs(own_code(_import_paths(settings), _parameters(settings, source)), inputs)
    hashes = code.hashes | library_code(["generator"] if "generator" in settings else [])
    # In 0.5.0 only the default noise of `select` changed. A call that states its noise keeps its earlier shards.
    params = settings.get("method", {}).get("params", {})
    noise = params.get("noise") or ("joint" if params.get("sigma") is None else "gaussian")
    is_released = hashes.get("pvf.select") == digest({STORED_KEYS["pvf.select"]: "0.5.0"})
    if is_released and noise != "joint" and not source.points:
        del hashes["pvf.select"]
    return code._replace(hashes=hashes)


def measure_key(measure: dict[str, Any], settings: dict[str, Any], source: Source) -> tuple[str, set[Path]]:
    """A measure's value on the axis of its part, which is its name and a hash, and the files that the hash is of.

    The measures share a part so that they share each fit of the pool. With this key, an edit reruns only one of them.
    """
    code = own_code([measure["function"]], _parameters(settings, source, measure["params"]))
    hashes, files, _ = _with_inputs(code, measure.get("inputs", ()))
    return f"{measure['name']} {digest([measure, hashes])}", files


def planned_files(settings: dict[str, Any], source: Source) -> set[Path] | None:
    """The user's modules and inputs behind a part's hashes, or None if they have changed since it was planned."""
    hashes, files, _ = part_code(settings, source)
    measures = dict(measure_key(measure, settings, source) for measure in source.measures.values())
    is_same = hashes == settings.get("own_code", {}) and list(measures) == list(source.measures)
    return files.union(*measures.values()) if is_same else None
