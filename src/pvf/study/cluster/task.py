"""What one task of `pvf submit` does on its node. Each task imports this module, so it does not import Snakemake."""

import os
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import submitit

from pvf.exceptions import reported
from pvf.study.cluster.reasons import too_slow
from pvf.study.sweep.job import run_file, unsaved_chunks
from pvf.study.sweep.journal import Journal


@dataclass
class ArrayTask(submitit.helpers.Checkpointable):
    """The call that one task runs. At the time limit submitit requeues it, and it then skips the saved chunks."""

    job_file: Path
    workers: int
    tmpdir: str | None = None
    later_files: tuple[Path, ...] = ()  # further jobs, if the site allows fewer tasks than there are jobs
    runtime: int | None = None  # the time limit in minutes

    @property
    def files(self) -> tuple[Path, ...]:
        return self.job_file, *self.later_files

    def __call__(self) -> None:
        os.dup2(1, 2)  # srun forwards the two streams separately, so an error could land far from the log's end
        with reported():
            self.started, self.saved_before = time.monotonic(), self._count_saved()
            if self.tmpdir:
                self._use_tmpdir(self.tmpdir)
            for file in self.files:
                run_file(file, self.workers)

    def checkpoint(self, *args: Any, **kwargs: Any) -> Any:
        """Called by submitit before it requeues the task. An attempt that saved nothing in its time ends here.

        A site may also signal a task that it preempts. One that comes over ten minutes early is taken for that.
        """
        is_preempted = time.monotonic() - self.started < 60 * ((self.runtime or 0) - 10)
        if not is_preempted and self._count_saved() == self.saved_before:
            left = [chunk for file in self.files for chunk in unsaved_chunks(file)]
            sys.exit(f"Error: {too_slow(left[0])}" if left else 0)
        return super().checkpoint(*args, **kwargs)

    def _count_saved(self) -> int:
        return sum(len(Journal.of(file).shards) for file in self.files)

    def _use_tmpdir(self, expression: str) -> None:
        """Use the resource `tmpdir` for temporary files.

        As in Snakemake, the expression is evaluated on the node, where variables such as SLURM_JOB_ID are set.
        """
        from pvf.study.cluster.profile import evaluate
        from pvf.study.internals.snakemake import parse_resource

        folder = str(evaluate(parse_resource("tmpdir", expression), self.workers))
        Path(folder).mkdir(parents=True, exist_ok=True)
        os.environ.update(dict.fromkeys(("TMPDIR", "TMP", "TEMPDIR", "TEMP"), folder))
        tempfile.tempdir = None
