"""Run the user's code in a notebook as it is on disk, and not as it was when the notebook first imported it."""

import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.machinery import ModuleSpec, SourceFileLoader
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

from pvf.study.sweep.opened_files import file_hash, is_users
from pvf.study.sweep.own_code import own_code, searching


class FreshModules:
    """Runs each of the user's modules again when one split first imports it, and after an edit to any of them.

    They are those in the working folder, and those that the functions at `import_paths` import from elsewhere. As with
    `importlib.reload`, the notebook's own module objects then hold the new code.
    """

    def __init__(self, import_paths: list[str]) -> None:
        self.import_paths = import_paths
        self.fresh: dict[Path, str | None] = {}  # the files that have been run for this split, with their hashes
        self.hidden: dict[str, ModuleType] = {}  # the modules that an import is to run again

    @contextmanager
    def in_use(self) -> Iterator[None]:
        if any(file_hash(file) != hashed for file, hashed in self.fresh.items()):
            self.fresh = {}
        self.hidden = {name: module for name, module in self._imported().items() if _file_of(module) not in self.fresh}
        for name in self.hidden:
            del sys.modules[name]
            _names_of_package(name).pop(name.rpartition(".")[2], None)
        sys.meta_path.insert(0, self)
        try:
            yield
            self.fresh = {file: file_hash(file) for file in map(_file_of, self._imported().values())}
        finally:
            sys.meta_path.remove(self)
            for name in sorted(self.hidden.keys() - sys.modules.keys()):
                sys.modules[name] = self.hidden[name]
                _names_of_package(name).setdefault(name.rpartition(".")[2], self.hidden[name])

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        """Python calls this for each import, while the object is in `sys.meta_path`."""
        if name not in self.hidden:
            return None
        specs = (finder.find_spec(name, path) for finder in sys.meta_path if not isinstance(finder, FreshModules))
        spec = next(filter(None, specs), None)
        if spec and spec.origin and Path(spec.origin).absolute() == _file_of(self.hidden[name]):
            spec.loader = _InPlace(name, spec.origin)
            spec.loader_state = self.hidden[name]
        return spec

    def _imported(self) -> dict[str, ModuleType]:
        """The user's modules that are imported, other than those that are running."""
        here, found = Path.cwd(), {}
        with searching(sys.path):
            elsewhere = own_code(self.import_paths)[1]
        running = {frame.f_globals.get("__name__") for frame, _ in traceback.walk_stack(None)}
        running |= {"__main__", "__mp_main__"}
        beside = {file.stem for file in here.glob("*.py")}  # one of that name may be from another study's folder
        for name, module in list(sys.modules.items()):
            file = _file_of(module)
            is_wanted = name in beside or file in elsewhere or file.is_relative_to(here)
            if is_wanted and file.suffix == ".py" and name not in running and is_users(file, here):
                found[name] = module
        return found


class _InPlace(SourceFileLoader):
    """Runs a source file in the module that it was run in before."""

    def create_module(self, spec: ModuleSpec) -> ModuleType:
        module, spec.loader_state = spec.loader_state, None
        vars(module).clear()
        return module

    def get_code(self, fullname: str) -> CodeType:
        """Cached bytecode would hide an edit that keeps the file's size, if it is made within a second of the last."""
        return self.source_to_code(self.get_data(self.path), self.path)


def _file_of(module: ModuleType) -> Path:
    file = getattr(module, "__dict__", {}).get("__file__")
    return Path(file).absolute() if isinstance(file, str) else Path()


def _names_of_package(module: str) -> dict[str, Any]:
    """The namespace of the package that holds a module, or an empty one if none is imported."""
    return getattr(sys.modules.get(module.rpartition(".")[0]), "__dict__", {})
