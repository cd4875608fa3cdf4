"""Which of the user's functions and classes a part runs, and the hashes of them that identify its shards."""

from pathlib import Path
from typing import Any

from pvf.study.sweep.fingerprint import STORED_KEYS, digest, library_code
from pvf.study.sweep.own_code import own_code, own_files


def users_code(settings: dict[str, Any]) -> list[str]:
    """The import paths of the functions and classes that a part runs, other than scikit-learn's estimators."""
    classes = [family[key] for family in settings.get("pool", ()) for key in ("estimator", "sampler") if family[key]]
    functions = [settings[key]["function"] for key in ("generator", "method") if key in settings]
    return [*(path for path in classes if not path.startswith("sklearn.")), *functions]


def parameters_text(settings: dict[str, Any], source: dict[str, Any]) -> str:
    """The values of the parameters that a part's functions get, as one text."""
    given = [settings[key]["params"] for key in ("generator", "method") if key in settings]
    given += [point for key in ("scenarios", "points") for point in source.get(key, {}).values()]
    return str([list(parameters.values()) for parameters in given])


def own_hashes(settings: dict[str, Any], source: dict[str, Any]) -> dict[str, str]:
    """The hashes of the user's code, and of the parts of pvf that it calls, for a part's settings."""
    hashes = own_code(users_code(settings), parameters_text(settings, source))
    hashes |= library_code(["generator"] if "generator" in settings else [])
    # In 0.5.0 only the default noise of `select` changed. A call that states its noise keeps its earlier shards.
    params = settings.get("method", {}).get("params", {})
    noise = params.get("noise") or ("joint" if params.get("sigma") is None else "gaussian")
    if (
        noise != "joint"
        and "has_grid" not in settings
        and hashes.get("pvf.select") == digest({STORED_KEYS["pvf.select"]: "0.5.0"})
    ):
        del hashes["pvf.select"]
    return hashes


def measure_key(measure: dict[str, Any], settings: dict[str, Any], source: dict[str, Any]) -> str:
    """A measure's value on the axis of its part: its name, and a hash of its function, parameters and code.

    The measures share a part so that they share each fit of the pool. With this key, an edit reruns only one of them.
    """
    return f"{measure['name']} {digest([measure, own_code(*_of_measure(measure, settings, source))])}"


def _of_measure(measure: dict[str, Any], settings: dict[str, Any], source: dict[str, Any]) -> tuple[list[str], str]:
    return [measure["function"]], f"{list(measure['params'].values())} {parameters_text(settings, source)}"


def runs_users_code(settings: dict[str, Any], source: dict[str, Any]) -> bool:
    return bool(users_code(settings) or source.get("measures"))


def has_same_code(settings: dict[str, Any], source: dict[str, Any]) -> bool:
    """Whether the user's code still has the hashes that a part was planned with."""
    measures = source.get("measures", {})
    keys = [measure_key(measure, settings, source) for measure in measures.values()]
    return own_hashes(settings, source) == settings.get("own_code", {}) and keys == list(measures)


def source_files(settings: dict[str, Any], source: dict[str, Any]) -> set[Path]:
    """The files that those hashes are of."""
    of_measures = (own_files(*_of_measure(each, settings, source)) for each in source.get("measures", {}).values())
    return own_files(users_code(settings), parameters_text(settings, source)).union(*of_measures)
