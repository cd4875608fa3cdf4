"""Sending calls to SLURM as job arrays: submitit runs and requeues them, with the profile's request."""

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

_REQUEUES = 10


@dataclass(frozen=True)
class Sent:
    id: str
    cluster: str | None  # where it is not the local one
    log: str  # the file's name


def send(folder: Path, calls: Sequence[Callable[[], None]], resources: Resources) -> Iterator[list[Sent]]:
    """One array, or as many as the site's MaxArraySize calls for. Each is yielded as soon as SLURM has it."""
    size = max(1, min(slurm.max_array_size(), resources.array_limit))
    plain = _without_patterns(folder.parent) / folder.name
    for start in range(0, len(calls), size):
        batch = calls[start : start + size]
        array = _Array(resources, len(batch), at_once=max(1, resources.jobs * len(batch) // len(calls)))
        try:
            logs = array.executor(plain).send(batch)
        except Refused as refused:
            before = f" after it took {start} of {len(calls)} tasks" if start else ""
            raise InputError(f"SLURM refused the jobs{before}. {advice_on_refusal(str(refused))}\n{refused}") from None
        yield [Sent(task_id, array.cluster, log.name) for task_id, log in logs.items()]


def _without_patterns(folder: Path) -> Path:
    """The folder, or a link to it: SLURM and submitit read % and \\ in a path as parts of a pattern."""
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
    """One call of sbatch."""

    resources: Resources
    count: int
    at_once: int
    cluster: str | None = None  # known once SLURM has answered

    def executor(self, folder: Path) -> ArrayExecutor:
        resources = self.resources
        executor = ArrayExecutor(folder, self._command, self._read_id, resources.runtime, _REQUEUES)
        executor.update_parameters(
            time=None,
            wckey=None,  # submitit's own is rejected by some sites
            stderr_to_stdout=True,
            setup=[f"{{ {resources.precommand}\n}} || exit"] if resources.precommand else None,
            # Since SLURM 22.05, srun does not inherit the CPUs.
            srun_args=["--nodes=1", "--ntasks=1", *re.findall(r"--cpus-per-(?:task|gpu)=\d+", resources.options)],
        )
        return executor

    def _command(self, script: Path, log: str) -> list[str]:
        notice = min(90, 15 * self.resources.runtime) if self.resources.runtime else 90
        own = [
            *("--parsable", "--export=ALL", "--open-mode=append", f"--job-name={self.resources.job_name}"),
            f"--output={log}",
            f"--signal={REQUEUE_SIGNAL}@{notice}",
            *([f"--array=0-{self.count - 1}%{min(self.count, self.at_once)}"] if self.count > 1 else []),
            str(script),
        ]
        return slurm.in_clean_environment("sh", "-c", f"sbatch {self.resources.options} {shlex.join(own)}")

    def _read_id(self, printed: str) -> str:
        """sbatch prints ID or ID;CLUSTER, and some sites add lines of their own."""
        if line := re.search(r"^(\d+)(?:;(\S+))?$", printed, re.MULTILINE):
            self.cluster = line[2]
            return line[1]
        return job_id_in(printed)
