"""The executor for runs of Snakemake on SLURM. It checks the sweep's resource request, and polls the sweep's jobs.

Snakemake's SLURM plugin still submits the jobs. Its own polling is replaced because it can wait forever: with squeue
for a job that SLURM has forgotten, with sacct for a cancelled one, and with either for one that was preempted or can
never start. The jobs of any other rule are left to the plugin. For the sweep, unlike with the plugin:

- sacct is asked, on all clusters, only about a job that squeue does not list;
- a job that neither knows, and that left no output, is cancelled and fails, where the plugin waits or takes the state
  UNKNOWN for success;
- a job that is preempted or loses its node is retried, unless SLURM does requeue it;
- a failed node is excluded from later jobs only if another node could take them;
- a failure is explained by the job's state and log, and not by its steps' reasons.

In this module, `job` is a job of Snakemake's, and `sent` is Snakemake's record of a submitted job, with SLURM's id.
"""

import os
import re
import shlex
import sys
import time
from collections.abc import AsyncIterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from pvf._utils.files import write_text
from pvf._utils.logs import end_of, error_line, last_lines
from pvf.exceptions import InputError
from pvf.study.cluster import reasons, slurm
from pvf.study.cluster.misread import misread_values, profile_files
from pvf.study.cluster.reasons import Obstacle
from pvf.study.cluster.slurm import Backoff, NoAnswer, QueuedJob
from pvf.study.internals.slurm_plugin import PluginExecutor, pass_on_to_srun, sbatch_options
from pvf.study.internals.snakemake import WorkflowError
from pvf.study.sweep.job import unsaved_chunks
from pvf.study.sweep.journal import Journal

# How long a job may go unlisted before it counts as lost. At some sites squeue answers from a cache, and sacct learns
# of a new job some seconds late.
_SECONDS_TO_APPEAR = 20


def adapt_plugin(name: str) -> None:
    """Put our executor in place of that of the plugin `slurm` or, inside a job, let `slurm-jobstep` reach SLURM."""
    if name == "slurm":
        Executor.replace_plugin_executor()
    else:
        pass_on_to_srun(slurm.ROUTE_VARIABLES)


def _is_sweep(job: Any) -> bool:
    """Whether a job belongs to the sweep. This goes by its output, as an importing workflow may rename the rule."""
    return [Path(file).match("parts/jobs/*.done") for file in job.output] == [True]


def _split_sweep_from_others(sent_jobs: list[Any]) -> tuple[list[Any], list[Any]]:
    """The submitted jobs of the sweep, and those of all other rules."""
    return [sent for sent in sent_jobs if _is_sweep(sent.job)], [sent for sent in sent_jobs if not _is_sweep(sent.job)]


def _has_output(job: Any) -> bool:
    return all(Path(file).exists() for file in job.output)


def _job_file(job: Any) -> Path:
    return Path(job.output[0]).with_suffix(".json")


def _requested_cluster(job: Any) -> str | None:
    """The cluster that a job asks for, or several separated by commas. None means the local cluster."""
    named = [*map(job.resources.get, ("cluster", "clusters", "slurm_cluster")), os.environ.get("SBATCH_CLUSTERS")]
    return next(filter(None, named), None)


class Executor(PluginExecutor):
    # Snakemake's polling thread starts to call `check_active_jobs`, with no jobs, before `__post_init__` has run. An
    # error there would end the thread silently, and the run would wait forever. So this needs a value on the class.
    has_other_rules = False

    def __init__(self, *args: Any) -> None:
        # Inside an allocation the plugin would drop every SLURM_* variable, with those that say how to reach SLURM.
        if "SLURM_JOB_ID" in os.environ:
            for name in slurm.misleading_variables():
                del os.environ[name]
        super().__init__(*args)

    def __post_init__(self) -> None:
        self.first_runtimes: dict[Any, int | None] = {}  # each sweep job's time limit on its first attempt
        self.cluster_of: dict[str, str | None] = {}  # by SLURM's id, for each sweep job that has been polled
        self.unlisted_since: dict[str, float] = {}  # by SLURM's id, when it was first missing from squeue and sacct
        self.backoff, self.next_poll = Backoff(self.next_seconds_between_status_checks), 0.0
        self.warned: set[str] = set()
        self.saved_before: dict[Any, int] = {}  # how many shards each sweep job had saved before its latest attempt
        self.hopeless: set[Any] = set()  # the jobs that a retry cannot help
        super().__post_init__()

    # Submitting jobs.

    def run_jobs(self, jobs: list[Any]) -> None:
        sweep = list(filter(_is_sweep, jobs))
        self.has_other_rules |= len(sweep) < len(jobs)
        try:
            if sweep and not self.first_runtimes:
                self._check_request(sweep[0])
            for job in sweep:
                self._limit_retry_runtime(job)
                self.saved_before[job] = len(Journal.of(_job_file(job)).shards)
                write_text(Path(job.log[0]), "")  # so that NFS cannot hide it, and no earlier attempt's is shown
        except InputError as error:
            raise WorkflowError(str(error)) from None
        super().run_jobs(jobs)

    def _check_request(self, job: Any) -> None:
        """Raise an error if a setting would be misread, or if the site's limits would refuse the sweep's jobs.

        This runs before the first submission, because Snakemake would use up a retry on each refusal.
        """
        profiles = profile_files(sys.argv[1:])
        if misread := misread_values(sys.argv[1:], profiles):
            raise InputError("\n".join(misread))
        options, wanted = sbatch_options(job, self.executor_settings), self.most_at_once(_is_sweep)
        if slurm.enforces_limits() and (advice := reasons.advice_on_request(refused := slurm.refusal(options))):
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

    def _limit_retry_runtime(self, job: Any) -> None:
        """Give a retry the first attempt's time limit if SLURM would refuse it with the longer one that it asks for.

        A profile may ask for more time on each attempt. A retry resumes from the saved shards, so it does not need it.
        """
        self.first_runtimes.setdefault(job, job.resources.get("runtime"))
        first = self._first_runtime_if_shorter(job)
        if first and slurm.refusal(sbatch_options(job, self.executor_settings)):
            self._reduce_runtime(job, first)

    def _first_runtime_if_shorter(self, job: Any) -> int | None:
        first = self.first_runtimes.get(job)
        return first if first and first < job.resources.get("runtime", 0) else None

    def _reduce_runtime(self, job: Any, minutes: int) -> None:
        self._warn_once(f"A retry cannot have {job.resources.get('runtime')} minutes, so it asks for {minutes} again.")
        self.set_runtime(job, minutes)

    # Polling the jobs' states.

    async def check_active_jobs(self, active_jobs: list[Any]) -> AsyncIterator[Any]:
        sweep, others = _split_sweep_from_others(active_jobs)
        if self.has_other_rules:
            async for sent in super().check_active_jobs(others):
                yield sent
        if sweep and self._is_time_to_poll(sweep):
            async with self.status_rate_limiter:
                sweep = self._poll(sweep)
        for sent in sweep:
            yield sent

    def _is_time_to_poll(self, sweep: list[Any]) -> bool:
        """Whether to query SLURM now: the backoff interval has passed, or a job is new or has written its output.

        The backoff skips queries and never sleeps, so it does not delay the response to such a job or to Ctrl-C.
        """
        may_have_changed = any(sent.external_jobid not in self.cluster_of or _has_output(sent.job) for sent in sweep)
        return may_have_changed or time.monotonic() >= self.next_poll

    def _poll(self, sweep: list[Any]) -> list[Any]:
        """Query SLURM, report each job that has ended to Snakemake, and return the jobs that are still active."""
        for sent in sweep:
            self.cluster_of.setdefault(sent.external_jobid, _requested_cluster(sent.job))
        try:
            rows = self._query_jobs([sent.external_jobid for sent in sweep])
        except NoAnswer as error:
            self._warn_once(f"{error} Still waiting.")
            rows = {}
        else:
            obstacles = reasons.obstacles(rows.values())
            sweep = [sent for sent in sweep if self._check_job(sent, rows.get(sent.external_jobid), obstacles)]
        self.next_poll = time.monotonic() + self.backoff.after({row.id: row.state for row in rows.values()})
        return sweep

    def _query_jobs(self, job_ids: list[str]) -> dict[str, QueuedJob]:
        """SLURM's record of each job, by id. sacct is asked about those that are forgotten or on another cluster."""
        clusters = {self.cluster_of[job_id] for job_id in job_ids}
        rows = [row for cluster in clusters for row in slurm.queue([self.job_name], cluster)]
        if unlisted := set(job_ids) - {row.id for row in rows}:
            rows += slurm.recorded(self.job_name, unlisted)
        # Two clusters may have issued the same id. Active jobs are sorted last, so that they win in the dictionary.
        rows.sort(key=lambda row: not row.ended)
        self.cluster_of |= {row.id: row.cluster for row in rows if row.cluster}
        return {row.id: row for row in rows}

    def _check_job(self, sent: Any, row: QueuedJob | None, obstacles: dict[str, Obstacle]) -> bool:
        """Whether a job is still active. If it has ended, its success or failure is reported to Snakemake.

        A job writes its output last. So a job that squeue no longer lists has succeeded if its output exists.
        """
        job_id = sent.external_jobid
        is_in_squeue = row is not None and row.cluster is None
        if (row and row.state == "COMPLETED") or (not is_in_squeue and _has_output(sent.job)):
            self._succeed(sent)
            return False
        if row is None:
            return self._check_unlisted_job(sent)
        if not row.ended:
            self.unlisted_since.pop(job_id, None)
            return job_id not in obstacles or not self._withdraw(sent, obstacles[job_id])
        cause = reasons.cause_of_failure(row.state, self.slurm_log(sent))
        if row.state == "NODE_FAIL":
            self._exclude_nodes(row.nodes, sent.job)
        self._fail(sent, f"Job {job_id} ended as {row.state}.", cause)
        return False

    def _check_unlisted_job(self, sent: Any) -> bool:
        """Whether to keep waiting for a job that has no output, and that neither squeue nor sacct lists."""
        job_id = sent.external_jobid
        cause = reasons.cause_of_failure(None, self.slurm_log(sent))
        since = self.unlisted_since.setdefault(job_id, time.monotonic())
        if not cause and time.monotonic() - since < max(_SECONDS_TO_APPEAR, self.latency_wait):
            return True
        # The job may still exist somewhere, so it is cancelled to keep it from running at the same time as its retry.
        for cluster in (self.cluster_of[job_id], "all"):
            with suppress(NoAnswer):
                slurm.cancel([job_id], cluster, self.job_name)
        self._fail(sent, f"Job {job_id} has left the queue with no sign of success.", cause)
        return False

    def _exclude_nodes(self, nodes: str, job: Any) -> None:
        """Exclude failed nodes from later jobs, unless SLURM would then have no node for them."""
        if not re.fullmatch(r"[\w.,\[\]-]+", nodes):
            return
        excluded = shlex.quote(",".join(sorted({*self.failed_nodes, nodes})))
        if "node" not in slurm.refusal(f"{sbatch_options(job, self.executor_settings)} --exclude={excluded}").lower():
            self.failed_nodes.add(nodes)
            self._warn_once(f"The node {nodes} has failed, so later jobs will not run on it.")

    def _withdraw(self, sent: Any, obstacle: Obstacle) -> bool:
        """Cancel a job that can never start, or only warn if its obstacle may pass. Returns whether it was cancelled.

        A cancelled retry that asked for more time than the first attempt is submitted again with the shorter limit. Any
        other cancelled job fails and is not retried.
        """
        job = sent.job
        if not obstacle.final:
            which = f"Job {sent.external_jobid}" if obstacle.is_hold else "A job"
            self._warn_once(f"{which} of the rule {job.name} is queued. {obstacle}")
            return False
        try:
            slurm.cancel([sent.external_jobid], self.cluster_of[sent.external_jobid], self.job_name)
        except NoAnswer as error:
            self._warn_once(f"{error} {obstacle}")
            return False
        if first := self._first_runtime_if_shorter(job):
            self._reduce_runtime(job, first)
            self.run_job(job)
        else:
            self.hopeless.add(job)
            self._fail(sent, f"Job {sent.external_jobid} was cancelled by pvf.", str(obstacle))
        return True

    def cancel_jobs(self, active_jobs: list[Any]) -> None:
        """Cancel the run's jobs, as on Ctrl-C.

        The sweep's are cancelled by the run's job name, because `active_jobs` omits any that are being polled.
        """
        for cluster in {*self.cluster_of.values(), *map(_requested_cluster, self.first_runtimes)}:
            try:
                slurm.cancel([], cluster, self.job_name)
            except NoAnswer as error:
                self._warn_once(str(error))
        super().cancel_jobs(_split_sweep_from_others(active_jobs)[1])

    def handle_job_error(self, job: Any) -> None:
        super().handle_job_error(job)
        if job in self.hopeless:
            self.forbid_retry(job)

    # Reporting to Snakemake and to the user.

    def _succeed(self, sent: Any) -> None:
        log = self.slurm_log(sent)
        self.report_job_success(sent)
        if not self.executor_settings.keep_successful_logs:
            with suppress(OSError):
                log.unlink()

    def _fail(self, sent: Any, ending: str, cause: str | None) -> None:
        """Report a failed attempt: in one line if it ran out of time or will be retried, and otherwise in full."""
        job, slurm_log = sent.job, self.slurm_log(sent)
        rule_log = last_lines(Path(job.log[0]))
        if cause == reasons.TIME_LIMIT:
            self._warn_once(self._after_time_limit(job))
        elif self.will_be_retried(job) and job not in self.hopeless:
            self._warn_once(f"{ending} {cause or error_line(rule_log) or f'Its log is {slurm_log}.'} It is sent again.")
        else:
            # If the rule's own log is empty, the job died before the rule started, and only SLURM's log says why.
            end = [] if rule_log else end_of(slurm_log)
            lines = [f"SLURM: {ending} {cause or ''}", *([f"The end of {slurm_log}:", *end] if end else [])]
            self.report_job_error(sent, msg="\n".join([*lines, ""]))
            return
        self.report_job_error_quietly(sent)

    def _after_time_limit(self, job: Any) -> str:
        """Decide whether a job that ran out of time is worth a retry, and return what to tell the user."""
        left = unsaved_chunks(_job_file(job))
        if not left or len(Journal.of(_job_file(job)).shards) > self.saved_before[job]:
            return "A job reached its time limit. What it saved is kept, and it goes on while it has retries left."
        limit = job.resources.get("runtime") or sys.maxsize
        if self.next_runtime(job) <= limit:
            self.hopeless.add(job)
        self.first_runtimes[job] = None  # so that a longer retry is never cut back to this limit
        return f"A job failed. {reasons.too_slow(left[0])}"

    def _warn_once(self, line: str) -> None:
        if line not in self.warned:
            self.warned.add(line)
            self.logger.warning(f"SLURM: {line}")
