"""Record which of the user's files a shard was computed from, as a compiler's dependency file does.

Python reports each file that it opens or imports to an audit hook. A shard stores the hashes of those files, and is
used only while they still match. Files that the code writes do not count, and neither do those of libraries.
"""

import hashlib
import os
import sys
import sysconfig
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import cache, lru_cache
from importlib.util import source_from_cache
from pathlib import Path
from typing import Any

from pvf._utils.files import retried
from pvf.exceptions import InputError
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
_observers: list["OpenedFiles | None"] = [None]  # the last one is told of each file


class OpenedFiles:
    """The user's files that one process has read so far, each with its hash when it was first opened.

    They add up from chunk to chunk, because a module is imported only once and may keep what it has read.
    """

    def __init__(self) -> None:
        self.folder, self.started = Path.cwd(), time.time_ns()
        self.read: dict[Path, tuple[str | None, Any]] = {}  # each file's hash and `_signature`
        self.written: set[Path] = set()

    @contextmanager
    def observing(self) -> Iterator[None]:
        _install_hook()
        self.started = time.time_ns()
        with _reporting_to(self):
            yield

    def see(self, file: Path, is_written: bool) -> None:
        if is_written:
            self.written.add(file)
        elif file not in self.read and self._is_users(file):
            signature = _signature(file)
            # A file that is newer than this chunk's start was written for it, by another program or a compiled library.
            if not (signature and signature[0] > self.started and file.suffix != ".py"):
                self.read[file] = file_hash(file), signature

    def _is_users(self, file: Path) -> bool:
        if LIBRARY_FOLDERS.intersection(file.parts) or file.is_dir():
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
        """What a shard stores: the working folder, and the files' hashes by their paths from it.

        The source files in `hashed_already` are left out, since the shard's settings have the hash of those parts that
        it can use. That no longer holds if any other source file was loaded, as that one may use any part of them.
        """
        files, hashed_already = set(self.read) - self.written, set(hashed_already)
        if not any(file.suffix == ".py" for file in files - hashed_already):
            files -= hashed_already
        hashes = {os.path.relpath(file, self.folder): self.read[file][0] for file in sorted(files)}
        return {"folder": str(self.folder), "hashes": hashes} if hashes else {}


def is_current(record: dict[str, Any], settings: dict[str, Any]) -> bool:
    """Whether the files that a shard or a merged file has recorded still have the same hashes.

    A study may have been copied since. A file in its folder then means the copy, unless the config names the original.
    For a file outside it we cannot tell which of the two places the code would read, so both must match.
    """
    for name, hashed in record.get("hashes", {}).items():
        here, before = Path(os.path.abspath(name)), Path(os.path.normpath(Path(record["folder"], name)))  # noqa: PTH100
        found = {file_hash(here)}
        if before != here and (found == {None} or name.startswith("..") or record["folder"] in str(settings)):
            found.add(file_hash(before))
        if found - {None} != {hashed} - {None}:
            return False
    return True


def file_hash(file: Path) -> str | None:
    """The hash of a file, or None if it is absent. In a source file, comments and layout do not count."""
    signature = _signature(file)
    return signature and _hash_of_version(file, signature)


@retried
def _signature(file: Path) -> Any:
    """What changes whenever a file is saved. It is None if there is no such regular file."""
    with suppress(FileNotFoundError, NotADirectoryError, PermissionError):
        status = file.stat()
        return (status.st_mtime_ns, status.st_ctime_ns, status.st_size) if file.is_file() else None
    return None


@lru_cache(maxsize=10_000)
@retried
def _hash_of_version(file: Path, signature: Any) -> str:
    with suppress(InputError, ValueError):
        if file.suffix == ".py":
            return source_hash(file)
    with file.open("rb") as content:
        return hashlib.file_digest(content, "sha256").hexdigest()[:16]


@contextmanager
def _reporting_to(observer: OpenedFiles | None) -> Iterator[None]:
    _observers.append(observer)
    try:
        yield
    finally:
        _observers.pop()


def unobserved() -> Any:
    """A context for pvf's own reading, as of a table, whose hash is in the shard's settings."""
    return _reporting_to(None)


@cache
def _install_hook() -> None:
    def hook(event: str, arguments: tuple[Any, ...]) -> None:
        if event == "open" and (observer := _observers[-1]) and not isinstance(arguments[0], int):
            path = os.path.abspath(os.fsdecode(arguments[0]))  # noqa: PTH100 (it also resolves `..`)
            is_written = bool(arguments[2] & (os.O_WRONLY | os.O_RDWR))
            with suppress(OSError, ValueError), unobserved():
                observer.see(Path(source_from_cache(path) if "__pycache__" in path else path), is_written)

    sys.addaudithook(hook)
