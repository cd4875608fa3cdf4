"""All that we use of submitit beyond its documentation. tests/study/internals holds each name to its use here.

Its public way writes a job's request into the batch script, where a user's SBATCH_* variables override it. Snakemake's
plugin puts the request on the command line, so both routes ask alike only if we write the sbatch command ourselves.

| name | why |
| --- | --- |
| `_make_submission_command` | It is the sbatch command. |
| `_get_job_id_from_submission_command` | Its own cannot read `--parsable`, and loses the cluster's name. |
| `_internal_process_submissions` | Its own hands an array to a plain SlurmExecutor, without the two above. |
| `_submit_command`, `_submitit_command_str`, `job_class`, `map_count` | With these it sends the array. |
| `DelayedSubmission.set_timeout`, `.dump`, `temporary_save_path` | With these it saves each task's call. |
| `JobPaths`, `JobEnvironment.USR_SIG` | The log's name and the signal to requeue, which sbatch must be told. |
| `FailedJobError` | It is raised when sbatch fails, with what sbatch said. |
"""

import io
import shlex
import sys
from collections.abc import Callable, Sequence
from contextlib import redirect_stderr
from pathlib import Path
from typing import Any

import submitit
from submitit.core.utils import FailedJobError, JobPaths, temporary_save_path

REQUEUE_SIGNAL = submitit.JobEnvironment.USR_SIG


class Refused(Exception):
    """sbatch failed. The message is what it said."""


class ArrayExecutor(submitit.SlurmExecutor):
    """Sends calls as one array, or a single call as a plain job, by a command of the caller's making.

    `command` gets the batch script and the pattern of the logs' paths. `read_id` gets what the command printed.
    """

    def __init__(
        self,
        folder: Path,
        command: Callable[[Path, str], list[str]],
        read_id: Callable[[str], str],
        minutes: int | None,
        requeues: int,
    ) -> None:
        super().__init__(folder, max_num_timeout=requeues, python=shlex.quote(sys.executable))
        self.command, self.read_id, self.minutes = command, read_id, minutes

    def send(self, calls: Sequence[Callable[[], None]]) -> dict[str, Path]:
        """Each task's log, by its id."""
        try:
            with redirect_stderr(io.StringIO()):  # submitit prints the refusal that it then raises
                return {task.job_id: task.paths.stdout for task in self.submit_array(calls)}
        except FailedJobError as error:
            raise Refused(str(error).strip()) from None

    def _internal_process_submissions(self, delayed_submissions: list[Any]) -> list[Any]:
        count = len(delayed_submissions)
        self.parameters["map_count"] = count if count > 1 else None
        first = self._submit_command(self._submitit_command_str).job_id
        ids = [f"{first}_{index}" for index in range(count)] if count > 1 else [first]
        tasks: list[Any] = [self.job_class(self.folder, task_id) for task_id in ids]
        for task, call in zip(tasks, delayed_submissions, strict=True):
            call.set_timeout(self.minutes or 0, self.max_num_timeout)
            with temporary_save_path(task.paths.submitted_pickle) as partial:
                call.dump(partial)
        return tasks

    def _make_submission_command(self, submission_file_path: Path) -> list[str]:
        job = "%A_%a" if self.parameters["map_count"] else "%j"
        log = str(JobPaths(self.folder).stdout).replace("%j", job).replace("%t", "0")
        return self.command(submission_file_path, log)

    def _get_job_id_from_submission_command(self, string: Any) -> str:  # type: ignore[override]
        return self.read_id(string)
