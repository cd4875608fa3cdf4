"""Which of the user's functions and classes a part runs, and the hashes of them that identify its shards."""

from pathlib import Path
from typing import Any

from pvf.study.sweep.chunks import Source
from pvf.study.sweep.fingerprint import digest, library_code
from pvf.study.sweep.own_code import own_code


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


def runs_users_code(settings: dict[str, Any], source: Source) -> bool:
    return bool(_import_paths(settings) or source.measures)


def part_code(settings: dict[str, Any], source: Source) -> tuple[dict[str, str], set[Path]]:
    """The hashes of the user's code that a part's settings name and of what it calls in pvf, and its files."""
    hashes, files = own_code(_import_paths(settings), _parameters(settings, source))
    return hashes | library_code(["generator"] if "generator" in settings else []), files


def measure_key(measure: dict[str, Any], settings: dict[str, Any], source: Source) -> tuple[str, set[Path]]:
    """A measure's value on the axis of its part, which is its name and a hash, and the files that the hash is of.

    The measures share a part so that they share each fit of the pool. With this key, an edit reruns only one of them.
    """
    hashes, files = own_code([measure["function"]], _parameters(settings, source, measure["params"]))
    return f"{measure['name']} {digest([measure, hashes])}", files


def planned_files(settings: dict[str, Any], source: Source) -> set[Path] | None:
    """The user's modules behind a part's hashes, or None if they have changed since it was planned."""
    code, files = part_code(settings, source)
    measures = dict(measure_key(measure, settings, source) for measure in source.measures.values())
    is_same = code == settings.get("own_code", {}) and list(measures) == list(source.measures)
    return files.union(*measures.values()) if is_same else None
