"""Sending calls to SLURM as job arrays: submitit runs and requeues them, with the profile's request."""

import os
import re
import shlex
import sys
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import submitit
from snakemake_executor_plugin_slurm.utils import get_max_array_size
from snakemake_executor_plugin_slurm.validation import validate_or_get_slurm_job_id
from submitit.core.utils import FailedJobError, JobPaths, temporary_save_path

from pvf.exceptions import InputError
from pvf.study.cluster.profile import Resources
from pvf.study.sweep.fingerprint import digest

_REQUEUES = 10
# An allocation's variables would give each new task its size and its identity. These few say how to reach SLURM.
_INHERITED = ("SLURM_", "SLURMD_", "SRUN_", "SUBMITIT_")
_KEPT = ("SLURM_CONF", "SLURM_CONF_SERVER", "SLURM_CLUSTERS", "SLURM_JWT")


@dataclass(frozen=True)
class Sent:
    id: str
    cluster: str | None  # where it is not the local one
    log: str  # the file's name


def send(folder: Path, calls: Sequence[Callable[[], None]], resources: Resources) -> Iterator[list[Sent]]:
    """One array, or as many as the site's MaxArraySize calls for. Each is yielded as soon as SLURM has it."""
    size = max(1, min(get_max_array_size() + 1, resources.array_limit))  # the plugin gives the highest index
    plain = _without_patterns(folder.parent) / folder.name
    for start in range(0, len(calls), size):
        batch = calls[start : start + size]
        executor = _Executor(plain, resources, at_once=max(1, resources.jobs * len(batch) // len(calls)))
        try:
            tasks = executor.submit_array(batch)
        except FailedJobError as error:
            advice = "Check the profile's account, partition and sizes."
            if "array" in str(error).lower() or "limit" in str(error).lower():
                advice += " If the site limits arrays or queued jobs, lower slurm-array-limit or jobs."
            before = f" after it took {start} of {len(calls)} tasks" if start else ""
            raise InputError(f"SLURM refused the jobs{before}. {advice} {error}") from None
        yield [Sent(task.job_id, executor.cluster, task.paths.stdout.name) for task in tasks]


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


class _Executor(submitit.SlurmExecutor):
    """The request goes on sbatch's command line, as the plugin's does. In the script, SBATCH_* would override it."""

    def __init__(self, folder: Path, resources: Resources, at_once: int) -> None:
        super().__init__(folder, max_num_timeout=_REQUEUES, python=shlex.quote(sys.executable))
        self.resources, self.at_once = resources, at_once
        self.cluster: str | None = None
        self.update_parameters(
            time=None,
            wckey=None,  # submitit's own is rejected by some sites
            stderr_to_stdout=True,
            setup=[f"{{ {resources.precommand}\n}} || exit"] if resources.precommand else None,
            # Since SLURM 22.05, srun does not inherit the CPUs.
            srun_args=["--nodes=1", "--ntasks=1", *re.findall(r"--cpus-per-(?:task|gpu)=\d+", resources.options)],
        )

    def _internal_process_submissions(self, delayed_submissions: list[Any]) -> list[Any]:
        """submitit's own would hand an array to a plain SlurmExecutor."""
        count = len(delayed_submissions)
        self.parameters["map_count"] = count if count > 1 else None
        first = self._submit_command(self._submitit_command_str).job_id
        ids = [f"{first}_{index}" for index in range(count)] if count > 1 else [first]
        tasks: list[Any] = [self.job_class(self.folder, task_id) for task_id in ids]
        for task, call in zip(tasks, delayed_submissions, strict=True):
            call.set_timeout(self.resources.runtime or 0, self.max_num_timeout)
            with temporary_save_path(task.paths.submitted_pickle) as partial:
                call.dump(partial)
        return tasks

    def _make_submission_command(self, submission_file_path: Path) -> list[str]:
        count = self.parameters["map_count"]
        notice = min(90, 15 * self.resources.runtime) if self.resources.runtime else 90
        own = [
            *("--parsable", "--export=ALL", "--open-mode=append", f"--job-name={self.resources.job_name}"),
            f"--output={JobPaths(self.folder).stdout}".replace("%j", "%A_%a" if count else "%j").replace("%t", "0"),
            f"--signal={submitit.JobEnvironment.USR_SIG}@{notice}",
            *([f"--array=0-{count - 1}%{min(count, self.at_once)}"] if count else []),
            str(submission_file_path),
        ]
        dropped = [f"-u{name}" for name in os.environ if name.startswith(_INHERITED) and name not in _KEPT]
        return ["env", *dropped, "sh", "-c", f"sbatch {self.resources.options} {shlex.join(own)}"]

    def _get_job_id_from_submission_command(self, string: Any) -> str:  # type: ignore[override]
        """sbatch prints ID or ID;CLUSTER, and some sites add lines of their own."""
        if line := re.search(r"^(\d+)(?:;(\S+))?$", string, re.MULTILINE):
            self.cluster = line[2]
            return line[1]
        return str(validate_or_get_slurm_job_id(string, string))
