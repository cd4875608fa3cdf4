"""Submitting Python calls to SLURM as job arrays, with the resources that the profile requests.

submitit runs each call as one task, and requeues a task that reaches its time limit.
"""

import os
import re
import shlex
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from pvf.exceptions import InputError
from pvf.study.cluster import slurm
from pvf.study.cluster.profile import Resources
from pvf.study.cluster.reasons import advice_on_refusal
from pvf.study.internals.slurm_plugin import job_id_in
from pvf.study.internals.submitit import REQUEUE_SIGNAL, ArrayExecutor, Refused
from pvf.study.sweep.fingerprint import digest

_MAX_REQUEUES = 1_000_000  # in effect none: a task stops by itself once an attempt saves nothing


@dataclass(frozen=True)
class SentTask:
    id: str
    cluster: str | None  # None for the local cluster
    log: str  # the name of the log file, without its folder


def send(folder: Path, calls: Sequence[Callable[[], None]], resources: Resources) -> Iterator[list[SentTask]]:
    """Submit the calls as one array, or as several if they exceed the site's or the profile's limit on an array's size.

    Each array's tasks are yielded as soon as SLURM has accepted it.
    """
    size = max(1, min(slurm.max_array_size(), resources.array_limit))
    safe_folder = _without_patterns(folder.parent) / folder.name
    for start in range(0, len(calls), size):
        batch = calls[start : start + size]
        array = _Array(resources, len(batch), at_once=max(1, resources.jobs * len(batch) // len(calls)))
        try:
            logs = array.executor(safe_folder).send(batch)
        except Refused as refused:
            before = f" after it took {start} of {len(calls)} tasks" if start else ""
            raise InputError(f"SLURM refused the jobs{before}. {advice_on_refusal(str(refused))}\n{refused}") from None
        yield [SentTask(task_id, array.cluster, log.name) for task_id, log in logs.items()]


def _without_patterns(folder: Path) -> Path:
    """The folder, or a symbolic link to it if its path contains % or \\.

    SLURM and submitit would read those characters as part of a file name pattern.
    """
    name = f"cluster-{digest(str(folder))}"
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    for path in (folder, Path.cwd() / ".snakemake/pvf" / name, cache / "pvf" / name):
        if not re.search(r"[%\\]", str(path)):
            if not path.exists():
                path.parent.mkdir(parents=True, exist_ok=True)
                path.symlink_to(folder)
            return path
    raise InputError(f"SLURM cannot write logs to {folder}, whose path holds % or \\. Choose another results folder.")


@dataclass
class _Array:
    """One job array, which is submitted by one call of sbatch."""

    resources: Resources
    count: int
    at_once: int  # how many of its tasks may run at the same time
    cluster: str | None = None  # set from sbatch's output, once the array is submitted

    def executor(self, folder: Path) -> ArrayExecutor:
        resources = self.resources
        executor = ArrayExecutor(folder, self._command, self._read_id, resources.runtime, _MAX_REQUEUES)
        executor.update_parameters(
            time=None,
            wckey=None,  # some sites reject submitit's default, --wckey=submitit
            stderr_to_stdout=True,
            setup=[f"{{ {resources.precommand}\n}} || exit"] if resources.precommand else None,
            # Since SLURM 22.05, srun does not inherit the CPU options from sbatch, so they are repeated.
            srun_args=["--nodes=1", "--ntasks=1", *re.findall(r"--cpus-per-(?:task|gpu)=\d+", resources.options)],
        )
        return executor

    def _command(self, script: Path, log: str) -> list[str]:
        """The sbatch command. It has SLURM signal each task shortly before its time limit, so that it can requeue."""
        seconds_of_notice = min(90, 15 * self.resources.runtime) if self.resources.runtime else 90
        own_options = [
            *("--parsable", "--export=ALL", "--open-mode=append", f"--job-name={self.resources.job_name}"),
            f"--output={log}",
            f"--signal={REQUEUE_SIGNAL}@{seconds_of_notice}",
            *([f"--array=0-{self.count - 1}%{min(self.count, self.at_once)}"] if self.count > 1 else []),
            str(script),
        ]
        return slurm.in_clean_environment("sh", "-c", f"sbatch {self.resources.options} {shlex.join(own_options)}")

    def _read_id(self, printed: str) -> str:
        """The job id in sbatch's output, which is ID or ID;CLUSTER. Some sites add lines of their own."""
        if line := re.search(r"^(\d+)(?:;(\S+))?$", printed, re.MULTILINE):
            self.cluster = line[2]
            return line[1]
        return job_id_in(printed)
