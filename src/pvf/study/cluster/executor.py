"""The Snakemake route: its SLURM plugin sends the jobs, and this checks them beforehand and follows them afterwards.

Whichever status command it is given, the plugin waits forever for some jobs: under squeue for one that SLURM has
forgotten, under sacct for a cancelled one, and under both for one that was preempted or can never start.
"""

import re
import sys
from collections.abc import AsyncIterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from pvf.exceptions import InputError
from pvf.study.cluster import reasons, slurm
from pvf.study.cluster.misread import misread_values, profile_files
from pvf.study.cluster.reasons import Obstacle
from pvf.study.cluster.slurm import NoAnswer, QueuedJob
from pvf.study.internals.slurm_plugin import PluginExecutor, sbatch_options
from pvf.study.internals.snakemake import WorkflowError


def _is_sweep(job: Any) -> bool:
    """A workflow that imports ours may name the rule as it likes, and may send jobs of its own."""
    return [Path(file).match("parts/jobs/*.done") for file in job.output] == [True]


def _cluster(job: Any) -> str | None:
    return next(filter(None, map(job.resources.get, ("cluster", "clusters", "slurm_cluster"))), None)


class Executor(PluginExecutor):
    def __post_init__(self) -> None:
        self.executor_settings.status_command = None  # or the plugin gives advice on a command that it never runs
        self.first_runtimes: dict[Any, int | None] = {}  # of the sweep's jobs
        self.absent: set[str] = set()  # the jobs that squeue has failed to list once
        self.told: set[str] = set()
        self.withdrawn: set[Any] = set()
        super().__post_init__()

    # Sending.

    def run_jobs(self, jobs: list[Any]) -> None:
        sweep = list(filter(_is_sweep, jobs))
        try:
            if sweep and not self.first_runtimes:
                self._check_request(sweep[0])
            for job in sweep:
                self._keep_retry_possible(job)
        except InputError as error:
            raise WorkflowError(str(error)) from None
        super().run_jobs(jobs)

    def _check_request(self, job: Any) -> None:
        """Before the first job goes, since each refusal would spend a retry at once."""
        profiles = profile_files(sys.argv[1:])
        if misread := misread_values(sys.argv[1:], profiles):
            raise InputError("\n".join(misread))
        options, wanted = sbatch_options(job, self.executor_settings), self.most_at_once(_is_sweep)
        if slurm.enforces_limits() and (advice := reasons.change_of_request(refused := slurm.refusal(options))):
            raise InputError(f"SLURM refuses the jobs. {advice}\n{refused}")
        room = slurm.room(options, wanted)
        if room == 0:
            raise InputError(reasons.NO_ROOM)
        if room < wanted:
            setting = [path for path in profiles if re.search(rb"(?m)^jobs:", path.read_bytes())]
            raise InputError(
                f"Nothing was sent: SLURM lets you queue only {room} more jobs (MaxSubmitJobs), and this run needs "
                f"room for {wanted}. Write `jobs: {room}` in {setting[-1] if setting else 'the profile'}, "
                f"or give --jobs {room}. The same work then goes in fewer, larger jobs."
            )

    def _keep_retry_possible(self, job: Any) -> None:
        """A profile may give each attempt more time. A retry goes on from the saved shards, so it can do without."""
        self.first_runtimes.setdefault(job, job.resources.get("runtime"))
        if (first := self._shorter_runtime(job)) and slurm.refusal(sbatch_options(job, self.executor_settings)):
            self._fall_back(job, first)

    def _shorter_runtime(self, job: Any) -> int | None:
        first = self.first_runtimes.get(job)
        return first if first and first < job.resources.get("runtime", 0) else None

    def _fall_back(self, job: Any, minutes: int) -> None:
        self._tell(f"A retry cannot have {job.resources.get('runtime')} minutes, so it asks for {minutes} again.")
        self.set_runtime(job, minutes)

    # Following.

    async def check_active_jobs(self, active_jobs: list[Any]) -> AsyncIterator[Any]:
        for cluster in {_cluster(sent.job) for sent in active_jobs}:
            there = [sent for sent in active_jobs if _cluster(sent.job) == cluster]
            try:
                rows = {row.id: row for row in slurm.queue(cluster) if row.name == self.job_name}
            except NoAnswer as error:
                self._tell(f"{error} Still waiting.")
            else:
                obstacles = reasons.obstacles(rows.values())
                there = [sent for sent in there if self._goes_on(sent, rows.get(sent.external_jobid), obstacles)]
            for sent in there:
                yield sent

    def _goes_on(self, sent: Any, row: QueuedJob | None, obstacles: dict[str, Obstacle]) -> bool:
        """Reports the job's end, if it has come."""
        if row and not row.ended:
            self.absent.discard(row.id)
            return row.id not in obstacles or not self._withdraw(sent, obstacles[row.id])
        state = row.state if row else self._state_of_forgotten(sent)
        if state is None and sent.external_jobid not in self.absent:
            self.absent.add(sent.external_jobid)  # some sites' squeue answers from a cache
            return True
        if state == "COMPLETED":
            self.report_job_success(sent)
            if not self.executor_settings.keep_successful_logs:
                with suppress(OSError):
                    self.slurm_log(sent).unlink()
        else:
            ending = f"ended as {state}" if state else "has left the queue with no sign of success"
            cause = reasons.cause_of_failure(state, self.slurm_log(sent))
            self._fail(sent, f"SLURM job {sent.external_jobid} {ending}.", cause)
        return False

    def _state_of_forgotten(self, sent: Any) -> str | None:
        """A sweep job makes its output as its last act. Another rule's output may be half written."""
        if _is_sweep(sent.job) and all(Path(file).exists() for file in sent.job.output):
            return "COMPLETED"
        return slurm.recorded_state(sent.external_jobid, _cluster(sent.job))

    def _withdraw(self, sent: Any, obstacle: Obstacle) -> bool:
        """Take a sweep job that can never start out of the queue. Of any other obstacle the user is only told."""
        job = sent.job
        if not (obstacle.final and _is_sweep(job)):
            self._tell(f"A job of the rule {job.name} is queued. {obstacle}")
            return False
        try:
            slurm.cancel([sent.external_jobid], _cluster(job))
        except NoAnswer as error:
            self._tell(f"{error} {obstacle}")
            return False
        if first := self._shorter_runtime(job):
            self._fall_back(job, first)
            self.run_job(job)
        else:
            self.withdrawn.add(job)
            self._fail(sent, f"SLURM job {sent.external_jobid} was withdrawn.", str(obstacle))
        return True

    def handle_job_error(self, job: Any) -> None:
        super().handle_job_error(job)
        if job in self.withdrawn:
            self.forbid_retry(job)

    # Telling.

    def _fail(self, sent: Any, ending: str, cause: str | None) -> None:
        log = self.slurm_log(sent)
        self.report_job_error(sent, msg=f"{ending} {cause or ''} ", aux_logs=[str(log)] if log.exists() else [])

    def _tell(self, line: str) -> None:
        if line not in self.told:
            self.told.add(line)
            self.logger.warning(f"SLURM: {line}")
