"""Record which of the user's files a shard was computed from, as a compiler's dependency file does.

Python reports each file that it opens or imports to an audit hook, and a few readers that bypass Python are wrapped. A
shard stores the hashes of those files, and is used only while they still match. Files that the code writes do not
count, and neither do those of libraries or of joblib's cache.
"""

import hashlib
import os
import re
import sys
import sysconfig
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import cache, lru_cache, wraps
from importlib import import_module
from importlib.util import source_from_cache
from pathlib import Path
from typing import Any

from pvf._utils.files import retried
from pvf.exceptions import InputError
from pvf.study.sweep.fingerprint import digest
from pvf.study.sweep.own_code import LIBRARY_FOLDERS, source_hash

_LIBRARIES = (Path(__file__).parents[2], Path(sysconfig.get_path("stdlib")))
_SYSTEM_FOLDERS = (
    "/proc",
    "/sys",
    "/dev",
    "/etc",
    "/usr/share",
    "/usr/lib",
    f"{sys.prefix}/share",
    f"{sys.prefix}/lib",
)
_JOBLIB_CACHE = re.compile(r"/(func_code\.py|[0-9a-f]{32}/(output\.pkl|metadata\.json))$")
# These pass a path to a compiled library, which opens it without telling Python.
_COMPILED_READERS = {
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

    def __init__(self) -> None:
        self.folder, self.started = Path.cwd(), time.time_ns()
        self.read: dict[Path, tuple[str | None, Any]] = {}  # each file's hash and `_signature`
        self.written: set[Path] = set()
        self.absolute: set[Path] = set()  # those that were named by an absolute path
        self.of_first_chunk: set[Path] = set()

    @contextmanager
    def observing(self) -> Iterator[None]:
        _install_hooks()
        self.started = time.time_ns()
        _observers.append(self)
        try:
            yield
        finally:
            _observers.pop()

    def see(self, file: Path, *, is_written: bool = False) -> None:
        if is_written:
            self.written.add(file)
        elif file not in self.read and self._is_users(file):
            signature = _signature(file)
            # A file that has changed since this chunk began was written for it, by a program or a compiled library.
            if not (signature and self.started < signature[0] <= time.time_ns() and file.suffix != ".py"):
                self.read[file] = file_hash(file), signature

    def _is_users(self, file: Path) -> bool:
        if LIBRARY_FOLDERS.intersection(file.parts) or _JOBLIB_CACHE.search(str(file)):
            return False
        # An import tries to open each absent entry of sys.path as a zip file, and Snakemake adds such an entry.
        if not file.exists() and file in (Path(entry).absolute() for entry in sys.path):
            return False
        if any(map(file.is_relative_to, _LIBRARIES)):
            return False
        is_a_setting = str(file).startswith(os.path.expanduser("~/."))  # noqa: PTH111 (it keeps the dot)
        return file.is_relative_to(self.folder) or not (is_a_setting or any(map(file.is_relative_to, _SYSTEM_FOLDERS)))

    def changed(self, *, even_if_restored: bool) -> list[Path]:
        """The files that are no longer what they were when they were first opened."""
        return [
            file
            for file, (hashed, signature) in self.read.items()
            if file not in self.written
            and (file_hash(file) != hashed or (even_if_restored and _signature(file) != signature))
        ]

    def record(self, hashed_already: Iterable[Path] = ()) -> dict[str, Any]:
        """What a shard stores: the working folder, the files' hashes by their paths from it, and the absolute ones.

        The files in `hashed_already` are left out, since the shard's settings have the hash of those parts that it can
        use. That no longer holds if any other source file was loaded, as that one may use any part of them.
        """
        files, hashed_already = set(self.read) - self.written, set(hashed_already)
        if not any(file.suffix == ".py" for file in files - hashed_already):
            files -= hashed_already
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


def is_current(record: dict[str, Any]) -> bool:
    """Whether the files that a shard or a merged file has recorded still have the same hashes.

    A study may have been copied since, and a relative path within it then means the copy. For any other path we cannot
    tell which of the two places the code would read, so both must match. Version 0.5.0 did not say which are absolute.
    """
    absolute = set(record.get("absolute", record.get("hashes", ())))
    for name, hashed in record.get("hashes", {}).items():
        here, before = Path(os.path.abspath(name)), Path(os.path.normpath(Path(record["folder"], name)))  # noqa: PTH100
        found = {file_hash(here)}
        if before != here and (found == {None} or name.startswith("..") or name in absolute):
            found.add(file_hash(before))
        if found - {None} != {hashed} - {None} and not _JOBLIB_CACHE.search(name):
            return False
    return True


def names_compiled_reader(file: Path) -> bool:
    """Whether a source file names a reader whose files went unrecorded before 0.6."""
    names = ("sqlite", "pyarrow.parquet", *_COMPILED_READERS["pandas"])
    return file.suffix == ".py" and any(name.encode() in file.read_bytes() for name in names)


def files_in(path: Path) -> list[Path]:
    """A file itself, or all the files in a folder and below it, other than Python's compiled modules."""
    found = (Path(folder, name) for folder, _, names in os.walk(path, followlinks=True) for name in names)
    return sorted(file for file in found if file.parent.name != "__pycache__") if path.is_dir() else [path]


def file_hash(file: Path) -> str | None:
    """The hash of a file or a folder, or None if it is absent. In a source file, comments and layout do not count."""
    if file.is_dir():
        return digest({each.relative_to(file).as_posix(): file_hash(each) for each in files_in(file)})
    signature = _signature(file)
    return signature and _hash_of_version(file, signature)


@retried
def _signature(file: Path) -> Any:
    """What changes whenever a file is saved, first a time that no program can set. It is None if it is absent."""
    with suppress(FileNotFoundError, NotADirectoryError, PermissionError):
        status = file.stat()
        is_empty_log = file.name.endswith("-wal") and not status.st_size  # SQLite makes one even to read
        if (file.is_file() or file.is_dir()) and not is_empty_log:
            return status.st_ctime_ns, status.st_mtime_ns, status.st_size
    return None


@lru_cache(maxsize=100_000)
@retried
def _hash_of_version(file: Path, signature: Any) -> str:
    with suppress(InputError, ValueError):
        if file.suffix == ".py":
            return source_hash(file)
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


def _report(given: Any, *, is_written: bool = False) -> None:
    """Tell the observer, if there is one, that a path is being opened. Anything but a path is ignored."""
    if _observers and not getattr(_thread, "is_unobserved", False) and isinstance(given, str | bytes | os.PathLike):
        with suppress(OSError, ValueError, IndexError), unobserved():
            path = os.path.abspath(os.fsdecode(given))  # noqa: PTH100 (it also resolves `..`)
            file = Path(source_from_cache(path) if "__pycache__" in path and not is_written else path)
            _observers[-1].see(file, is_written=is_written)
            if os.path.isabs(given):  # noqa: PTH117
                _observers[-1].absolute.add(file)


def _on_audit(event: str, arguments: tuple[Any, ...]) -> None:
    if event == "open" and _observers and not os.path.isdir(arguments[0]):  # noqa: PTH112 (it may be a descriptor)
        _report(arguments[0], is_written=bool(arguments[2] & (os.O_WRONLY | os.O_RDWR)))
    elif event == "os.rename":
        _report(arguments[1], is_written=True)


def _reporting_reader(read: Callable[..., Any]) -> Callable[..., Any]:
    def reporting(*args: Any, **kwargs: Any) -> Any:
        given = args[0] if args else kwargs.get("path", kwargs.get("source", kwargs.get("path_or_buf")))
        for path in given if isinstance(given, list) else [given]:
            _report(Path(path).expanduser() if isinstance(path, str | Path) else path)
        return read(*args, **kwargs)

    return reporting


def _reporting_connect(connect: Callable[..., Any]) -> Callable[..., Any]:
    """SQLite opens every database for writing, so only a statement that changes its rows counts as writing to it."""
    import sqlite3

    def reporting(*args: Any, **kwargs: Any) -> Any:
        connection = connect(*args, **kwargs)
        if _observers and (file := sqlite3.Cursor(connection).execute("PRAGMA database_list").fetchone()[2]):

            def authorize(action: int, table: str, column: str, database: str, trigger: str) -> int:
                changes_rows = action in (sqlite3.SQLITE_INSERT, sqlite3.SQLITE_UPDATE, sqlite3.SQLITE_DELETE)
                is_written = changes_rows and database == "main" and not table.startswith("sqlite_")
                for name in (file, f"{file}-wal"):
                    _report(name, is_written=is_written)
                return sqlite3.SQLITE_OK

            connection.set_authorizer(authorize)
        return connection

    return reporting


@cache
def _install_hooks() -> None:
    wrappers: dict[tuple[str, str], Callable[..., Any]] = {}
    wrappers |= {(module, name): _reporting_reader for module, names in _COMPILED_READERS.items() for name in names}
    wrappers |= {(module, "connect"): _reporting_connect for module in ("sqlite3", "sqlite3.dbapi2")}
    for (module, name), wrapper in wrappers.items():
        function = getattr(import_module(module), name)
        wrapped = wraps(function)(wrapper(function))
        wrapped.__module__ = module  # so that pickle finds it
        setattr(sys.modules[module], name, wrapped)
    sys.addaudithook(_on_audit)
