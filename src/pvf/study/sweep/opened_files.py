"""Record which of the user's files a shard was computed from, as a compiler's dependency file does.

Python tells an audit hook of each file that it opens or imports, and of each folder that it lists. A shard stores their
hashes with those of the declared `inputs`, and is used only while they still match. What the code has written before
it reads it does not count, nor do libraries' files. `hidden_reads` deals with what Python does not report.
"""

import hashlib
import os
import re
import sys
import sysconfig
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache, lru_cache, wraps
from importlib import import_module
from importlib.util import source_from_cache
from itertools import takewhile
from pathlib import Path
from typing import Any

from pvf._utils.retries import retried
from pvf.exceptions import InputError
from pvf.study.sweep.fingerprint import digest
from pvf.study.sweep.own_code import LIBRARY_FOLDERS, module_hash, parse

_LIBRARIES = (Path(__file__).parents[2], Path(sysconfig.get_path("stdlib")))
_SYSTEM = re.compile(rf"(/proc|/sys|/dev|/etc|(/usr|{re.escape(sys.prefix)})/(share|lib))/|.*/\.?(matplotlib|fonts)/")
_JOBLIB_CACHE = re.compile(r"/(func_code\.py|[0-9a-f]{32}/(output\.pkl|metadata\.json))$")
_OF_TOOLS = {"__pycache__", ".snakemake", ".git", ".ipynb_checkpoints"}  # folders that change by themselves
_CLOCK_TICK = 0.011  # seconds: files are dated by a clock that may lag by up to 10 ms
_LISTING = "*"  # FOLDER/* stands for the names in a folder
# These do not tell Python of a file: numpy's if it is absent, and the others because a compiled library opens it.
_WRAPPED_READERS = {
    "numpy": ("genfromtxt", "loadtxt"),
    "pandas": ("read_feather", "read_hdf", "read_orc", "read_parquet", "read_spss"),
    "pyarrow.parquet": ("read_table",),
}
_MOST_CARRIED_OVER = 20
_observers: list["OpenedFiles"] = []  # the last one is told of each file, whichever thread opens it
_thread = threading.local()  # `is_unobserved` is set while pvf itself reads a file in this thread


class OpenedFiles:
    """The user's files that one process has read so far, each with its hash when it was first opened.

    They add up from chunk to chunk, because a module is imported only once and may keep what it has read.
    """

    def __init__(self, results: Path, modules: set[Path], inputs: list[str] | None) -> None:
        self.folder, self.results, self.is_declared = Path.cwd(), results, inputs is not None
        self.read: dict[Path, tuple[str | None, Any]] = {}  # each file's hash and `_signature`
        self.written: set[Path] = set()  # the files and the temporary folders that the code has made or replaced
        declared = [Path(name).expanduser() for name in inputs or ()]
        self.absolute = set(filter(Path.is_absolute, declared))  # those that were named by an absolute path
        self.modules = modules - set(map(_resolved, declared))  # the shard's settings have a hash of these
        self.of_first_chunk: set[Path] = set()
        for file in (*modules, *map(_resolved, declared)):
            self.read[file] = file_hash(file), _signature(file)

    @contextmanager
    def observing(self) -> Iterator[None]:
        _install_hooks()
        self.started = time.time_ns()
        if self.is_declared:  # so that a file that the code makes at once is dated after `started`
            time.sleep(_CLOCK_TICK)
        _observers.append(self)
        try:
            yield
        finally:
            _observers.pop()

    def see(self, file: Path) -> None:
        if file in self.read or not is_users(file, self.folder) or self.written.intersection([file, *file.parents]):
            return
        signature = _signature(file)
        is_new = signature and self.started < signature[0] <= time.time_ns()
        is_output = is_new and self.is_declared and file.suffix != ".py"  # of a program or a compiled library
        is_search_of_results = file.name == _LISTING and file.is_relative_to(self.results)
        # An import tries to open each absent entry of sys.path as a zip file, and Snakemake adds such an entry.
        is_search_for_modules = not signature and file in map(_resolved, sys.path)
        if not (is_output or is_search_of_results or is_search_for_modules):
            self.read[file] = file_hash(file), signature

    def changed(self, *, even_if_restored: bool) -> Iterator[Path]:
        """The files that are no longer what they were when they were first opened."""
        for file in self.written & self.read.keys():
            if self.read[file][0] is None:  # the code looked for it and then made it, as for a cache or a default
                self.read[file] = file_hash(file), _signature(file)
        for file, (hashed, signature) in self.read.items():
            is_saved_again = file.suffix == ".py" and _signature(file) != signature
            if file_hash(file) != hashed or (even_if_restored and is_saved_again):
                yield file

    def other_modules(self) -> set[Path]:
        return {file for file in self.read.keys() - self.modules if file.suffix == ".py" and self.read[file][0]}

    def record(self) -> dict[str, Any]:
        """What a shard stores: the working folder, the files' hashes by their paths from it, and the absolute ones.

        The hash of `modules` covers only the parts that they use themselves. Any other module may use all of them.
        """
        files = set(self.read) if self.other_modules() else self.read.keys() - self.modules
        names = {file: os.path.relpath(file, self.folder) for file in sorted(files)}
        hashes = {name: self.read[file][0] for file, name in names.items()}
        absolute = [name for file, name in names.items() if file in self.absolute]
        return {"folder": str(self.folder), "hashes": hashes, "absolute": absolute} if hashes else {}

    def end_chunk(self) -> None:
        """Keep the records small where each chunk reads files of its own, as from a cache.

        Once many have added up, the user's modules are imported anew, and so no longer hold what was in those files.
        """
        self.of_first_chunk = self.of_first_chunk or set(self.read)
        if len(later := self.read.keys() - self.of_first_chunk) > _MOST_CARRIED_OVER:
            files = set(map(str, self.read))
            for name, module in list(sys.modules.items()):
                if getattr(module, "__dict__", {}).get("__file__") in files:
                    del sys.modules[name]
            self.read = {file: seen for file, seen in self.read.items() if file not in later}


def _resolved(path: str | Path) -> Path:
    return Path(os.path.abspath(path))  # noqa: PTH100 (it resolves `..`, and keeps links)


def is_users(file: Path, study: Path) -> bool:
    """Whether a file is the user's own, and not one of pvf, Python, a library or the system."""
    is_installed = LIBRARY_FOLDERS.intersection(file.parts) or any(map(file.is_relative_to, _LIBRARIES))
    is_cache = _OF_TOOLS.intersection(set(file.parts) - set(study.parts)) or _JOBLIB_CACHE.search(str(file))
    return not (is_installed or is_cache) and (file.is_relative_to(study) or not _SYSTEM.match(str(file)))


def is_current(record: dict[str, Any]) -> bool:
    """Whether the files that a shard has recorded still have the same hashes.

    A study may have been copied since. An absolute path may then mean either place, so both must match if both exist.
    """
    absolute = set(record.get("absolute", ()))
    for name, hashed in record.get("hashes", {}).items():
        here = file_hash(_resolved(name))
        before = file_hash(_resolved(Path(record["folder"], name))) if name in absolute else None
        if here is None and name.startswith(".."):
            here = before
        if here != hashed or before not in (None, hashed):
            return False
    return True


def file_hash(path: Path) -> str | None:
    """The hash of a file, a folder or its listing, or None if it is absent. In source files, only the code counts."""
    if path.name == _LISTING and path.parent.is_dir():
        return digest(sorted({entry.name for entry in path.parent.iterdir()} - _OF_TOOLS))
    if path.is_dir():
        # SQLite makes these two beside a database even to read it.
        entries = [entry for entry in path.iterdir() if not entry.name.endswith(("-wal", "-shm"))]
        return digest({entry.name: file_hash(entry) for entry in entries if entry.name not in _OF_TOOLS})
    signature, log = _signature(path), Path(f"{path}-wal")  # a database's latest changes may be in its log
    hashed = signature and _hash_of_version(path, signature)
    return digest([hashed, file_hash(log)]) if signature and log.exists() and log.stat().st_size else hashed


@retried
def _signature(file: Path) -> Any:
    """What changes whenever a file is saved, first a time that no program can set. It is None if it is absent."""
    with suppress(FileNotFoundError, NotADirectoryError, PermissionError):
        status = file.stat()
        if file.is_file() or file.is_dir():
            return status.st_ctime_ns, status.st_mtime_ns, status.st_size
    return None


@lru_cache(maxsize=100_000)
@retried
def _hash_of_version(file: Path, signature: Any) -> str:
    with suppress(InputError, ValueError):
        if file.suffix == ".py":
            return module_hash(parse(file))
    with file.open("rb") as content:
        return hashlib.file_digest(content, "sha256").hexdigest()[:16]


@contextmanager
def unobserved() -> Iterator[None]:
    """A context for pvf's own reading, as of a table, whose hash is in the shard's settings."""
    before, _thread.is_unobserved = getattr(_thread, "is_unobserved", False), True
    try:
        yield
    finally:
        _thread.is_unobserved = before


def _report(given: Any, *, is_replaced: bool = False) -> None:
    """Tell the observer, if there is one, that a path is being read or replaced. Anything but a path is ignored."""
    if _observers and not getattr(_thread, "is_unobserved", False) and isinstance(given, str | bytes | os.PathLike):
        with suppress(OSError, ValueError), unobserved():
            name, observer = os.fsdecode(given), _observers[-1]
            if is_replaced:
                observer.written.add(_resolved(name))
                return
            observer.see(file := _resolved(source_from_cache(name) if name.endswith(".pyc") else name))
            if Path(name).is_absolute():
                observer.absolute.add(file)


def _on_audit(event: str, arguments: tuple[Any, ...]) -> None:
    if not _observers:
        return
    match event, arguments:
        case "open", (path, _, flags) if not os.path.isdir(path):  # noqa: PTH112 (it may be a descriptor)
            if (is_replaced := bool(flags & (os.O_TRUNC | os.O_EXCL))) or not flags & os.O_WRONLY:
                _report(path, is_replaced=is_replaced)
        case ("os.rename", (_, path, *_)) | ("tempfile.mkdtemp", (path,)):
            _report(path, is_replaced=True)
        case "os.listdir" | "os.scandir", (folder,) if not isinstance(folder, int):
            if "importlib" not in sys._getframe(1).f_globals.get("__name__", ""):
                _report(Path(os.fsdecode(folder or "."), _LISTING))
        case ("glob.glob/2", (pattern, _, folder, _)) | ("pathlib.Path.glob" | "pathlib.Path.rglob", (folder, pattern)):
            # A search lists nothing if its folder is absent, or if the pattern is a plain name.
            parts = Path(folder or "", os.fsdecode(pattern)).parts
            fixed = list(takewhile(lambda part: not re.search(r"[*?[]", part), parts))
            _report(Path(*fixed, _LISTING) if len(fixed) < len(parts) else Path(*fixed))


def _reporting(read: Callable[..., Any], module: str) -> Callable[..., Any]:
    @wraps(read)
    def reporting(*args: Any, **kwargs: Any) -> Any:
        given = args[:1] or [kwargs.get(name) for name in ("fname", "path", "path_or_buf", "source")]
        for path in given[0] if isinstance(given[0], list) and module != "numpy" else given:
            _report(Path(path).expanduser() if isinstance(path, str | Path) else path)
        return read(*args, **kwargs)

    reporting.__module__ = module  # so that pickle finds it
    return reporting


@cache
def _install_hooks() -> None:
    for module, names in _WRAPPED_READERS.items():
        for name in names:
            setattr(import_module(module), name, _reporting(getattr(import_module(module), name), module))
    sys.addaudithook(_on_audit)
