"""One message for a folder that cannot be written to, which would otherwise fail in many of Snakemake's places."""

import errno
import logging
import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from pvf.exceptions import InputError

SNAKEMAKES_FOLDER = Path(".snakemake")  # in the working folder. Even a dry run writes there.
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT)
_FREE_SPACE = "Free some space, and run the same command again. Finished shards are kept."
_GET_ACCESS = "Make it writable, or copy the study to a folder of your own and run it there."
_TRIAL_BYTES = 1_000_000  # a failed step removes its unfinished file, so a full disk may have a little room again


def check_writable(*folders: Path) -> None:
    """Raise an `InputError` unless a file can be written in each folder, or in the nearest above it that exists."""
    for folder in map(Path.absolute, folders):
        existing = next(path for path in (folder, *folder.parents) if path.exists())
        try:
            with tempfile.TemporaryFile(dir=existing) as trial:
                trial.write(bytes(_TRIAL_BYTES))
        except OSError as error:
            advice = _FREE_SPACE if error.errno in _NO_ROOM else _GET_ACCESS
            raise InputError(f"pvf cannot write to {existing}: {error.strerror}. {advice}") from None


@contextmanager
def watching_storage(folders: list[Path]) -> Iterator[None]:
    """Check the folders before the block, and again if it fails, in case a disk has filled up meanwhile."""
    check_writable(*folders)
    before, logging.raiseExceptions = logging.raiseExceptions, False  # or each line that is lost prints a traceback
    try:
        yield
    except Exception:
        check_writable(*folders)
        raise
    finally:
        logging.raiseExceptions = before


def check_no_lack_of_room(log: str) -> None:
    """Raise an `InputError` if a failed run's log shows that a large file did not fit."""
    for number in _NO_ROOM:
        if found := re.search(rf"\[Errno {number}\] (.*)", log):
            raise InputError(f"A file did not fit on its disk ({found[1]}). {_FREE_SPACE}")
