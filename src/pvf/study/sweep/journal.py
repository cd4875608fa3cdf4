"""Tell the login node which shards a cluster job has saved, although it may not see them yet.

An NFS client remembers for up to a minute that a file or a folder does not exist, and planning looks for every shard.
A journal is not hidden in that way, because the login node creates it before the job starts. Local jobs have none.
"""

import os
import time
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from pvf._utils.files import write_text
from pvf._utils.retries import retried


@dataclass(frozen=True)
class Journal:
    """A file beside a job's own. Its first line is the run's `latency-wait`, and each later one the path of a shard."""

    path: Path

    @classmethod
    def of(cls, job_file: Path) -> Self:
        return cls(job_file.with_suffix(".saved"))

    @classmethod
    def all_in(cls, results: Path) -> list[Self]:
        """The journals of both routes: Snakemake's jobs, and the tasks of `pvf submit`."""
        return [cls(path) for folder in ("parts/jobs", "cluster/*") for path in results.glob(f"{folder}/*.saved")]

    def create(self, latency_wait: float) -> None:
        write_text(self.path, f"{latency_wait}\n")

    def record(self, shard: Path) -> None:
        if self.path.exists():
            with self.path.open("a", encoding="utf-8") as file:
                file.write(f"{shard}\n")

    @retried
    def read(self) -> tuple[list[str], float]:
        """The saved shards, relative to the results, and for how many more seconds they may be hidden."""
        try:
            with self.path.open("rb") as file:  # on NFS, only an open file's size and time are sure to be current
                age, text = time.time() - os.fstat(file.fileno()).st_mtime, file.read()
        except FileNotFoundError:
            return [], 0
        latency_wait, *shards = text.decode(errors="replace").split("\n")[:-1] or ["0"]
        return shards, float(latency_wait) - max(age, 0)

    @property
    def shards(self) -> list[str]:
        return self.read()[0]


def await_shards(results: Path, journals: Iterable[Journal] | None = None) -> None:
    """Wait until the shards in the journals, by default in all of them, can be seen here.

    The wait ends `latency-wait` seconds after a journal's last entry. A shard that is absent by then has been deleted.
    """
    deadlines: dict[Path, float] = {}
    for journal in Journal.all_in(results) if journals is None else journals:
        shards, seconds = journal.read()
        if seconds > 0:
            deadlines |= dict.fromkeys((results / shard for shard in shards), time.monotonic() + seconds)
    for shard, deadline in deadlines.items():
        while not os.access(shard, os.F_OK) and time.monotonic() < deadline:
            time.sleep(0.5)
