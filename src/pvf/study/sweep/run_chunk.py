"""Compute one chunk and save its shard, unless the code or the files that it came from have changed meanwhile."""

import multiprocessing
import os
import time
import warnings
from collections import Counter
from collections.abc import Callable
from contextlib import chdir, nullcontext
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any

from pvf._utils.imports import collector_paused
from pvf.exceptions import InputError
from pvf.study.sweep.chunks import Chunk, Source
from pvf.study.sweep.fingerprint import equivalent_code, shard_code
from pvf.study.sweep.kinds import KINDS
from pvf.study.sweep.opened_files import OpenedFiles
from pvf.study.sweep.own_code import searching
from pvf.study.sweep.part_code import planned_files, runs_users_code
from pvf.study.sweep.shards import top_warnings, write_shard


class ChunkRunner:
    """Runs the chunks of one part, in one process. Calling it with a chunk returns a line for the job's log."""

    def __init__(self, results: str, source: Source) -> None:
        self.results, self.source = Path(results).absolute(), source
        self.opened = OpenedFiles()
        self.modules: set[Path] | None = None  # the files behind the hashes of the user's code, once they are checked

    def __call__(self, chunk: Chunk) -> str:
        compute = _compute_function(chunk.kind)
        observing = self.opened.observing() if runs_users_code(chunk.settings, self.source) else nullcontext()
        with (
            chdir(self.opened.folder),  # and back, wherever a user's code has gone
            searching(self.source.folders),
            warnings.catch_warnings(record=KINDS[chunk.kind].keeps_warnings) as caught,
        ):
            if self.modules is None:
                self.modules = self._checked_modules(chunk, "since this job was planned")
                for file in self.modules:
                    self.opened.see(file)
            if caught is not None:
                warnings.simplefilter("always", UserWarning)
            started = time.process_time()
            with observing:
                values = compute(chunk, self.source)
            seconds = time.process_time() - started
            os.chdir(self.opened.folder)
            files = self._checked_files(chunk, self.modules)
            self.opened.end_chunk()
        messages = Counter(str(warning.message).strip().partition("\n")[0][:300] for warning in caught or ())
        write_shard(self.results, chunk, values, {"cpu_seconds": seconds, "warnings": top_warnings(messages), **files})
        return f"{chunk.path}: {seconds:.2f} s in process {os.getpid()}"

    def _checked_modules(self, chunk: Chunk, when: str) -> set[Path]:
        """The user's source files, after checking that they and pvf's code have the hashes in the chunk's settings."""
        settings = chunk.settings
        is_known = settings["code"] in equivalent_code(chunk.kind, shard_code(chunk.kind))
        if not is_known or (files := planned_files(settings, self.source)) is None:
            raise InputError(f"The code has changed {when}, or one of its inputs has. Start the run again.")
        return files

    def _checked_files(self, chunk: Chunk, modules: set[Path]) -> dict[str, Any]:
        """The shard's record of its files, after checking that none of them has changed.

        An edit to another function in the same file does no harm. But processes that the code has started, such as
        joblib's workers, read the files again at any time, so with those even an edit that was undone counts.
        """
        record, has_workers = self.opened.record(modules), bool(multiprocessing.active_children())
        for file in self.opened.changed(even_if_restored=has_workers):
            if has_workers or os.path.relpath(file) in record.get("hashes", ()):
                raise InputError(f"{file} has changed while this job was using it. Start the run again.")
            self._checked_modules(chunk, "while this job was using it")
        return {"files": record}


@cache
def _compute_function(kind: str) -> Callable[..., Any]:
    with collector_paused():
        return import_module(KINDS[kind].module).compute
