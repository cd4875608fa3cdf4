"""Short hashes of settings and of code, by which a change invalidates exactly what depends on it."""

import hashlib
import json
import re
from functools import cache
from pathlib import Path
from typing import Any

_PACKAGE = Path(__file__).parent.parent
_IMPORT = re.compile(rb"^\s*from (pvf[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)


def digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:16]


def _file(module: str) -> Path:
    return _PACKAGE.joinpath(*module.split(".")[1:]).with_suffix(".py")


@cache
def _imports(module: str) -> set[str]:
    found = set()
    for package, names in _IMPORT.findall(_file(module).read_bytes()):
        found |= {package.decode(), *(f"{package.decode()}.{name}" for name in re.findall(r"\w+", names.decode()))}
    return {name for name in found if name != "pvf" and _file(name).is_file()}


def dependencies(*modules: str) -> set[str]:
    """The modules, and every module of this package that they import, directly or not."""
    found: set[str] = set()
    waiting = set(modules)
    while waiting:
        found |= waiting
        waiting = set().union(*map(_imports, waiting)) - found
    return found


def code_hash(*modules: str, resources: tuple[str, ...] = ()) -> str:
    """Of the modules' source with all that they import, and of data files in the package that match some globs."""
    files = {*map(_file, dependencies(*modules)), *(path for glob in resources for path in _PACKAGE.glob(glob))}
    return digest([hashlib.sha256(path.read_bytes()).hexdigest() for path in sorted(files)])
