"""Explanations of why SLURM refused, delayed or ended a job, with advice for the user.

Runs of Snakemake and `pvf submit` share these messages.
"""

import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from functools import cache
from pathlib import Path

from pvf._utils.logs import last_lines
from pvf.study.cluster import slurm
from pvf.study.cluster.slurm import QueuedJob
from pvf.study.sweep.chunks import Chunk
from pvf.study.sweep.kinds import KINDS

_LESS_TIME = "Lower runtime in the profile."
NO_ROOM = (
    "Nothing was sent: your other jobs use up the site's limit on queued jobs (MaxSubmitJobs). Let some end first."
)
_FEWER_CPUS = "Lower the sweep's set-threads in the profile."
_LESS_MEMORY = "Lower mem_mb in the profile."
_OTHER_PLACE = "Check slurm_account, slurm_partition and qos in the profile."
_OTHER_SIZE = "Check runtime, set-threads, mem_mb and slurm_partition in the profile against the site's limits."
_RELEASE = "It is on hold. Release it with scontrol release, or ask the site's administrators."
_PER_JOB = r"(QOS|Assoc)Max{}\w*Per(Job|Node)"
# Advice, by a pattern for SLURM's reason. These reasons are caused by the request itself, so waiting does not help.
# The first pattern that matches is used.
_PERMANENT_REASONS = {
    _PER_JOB.format("(Wall|CpuMinutes)") + "|PartitionTimeLimit|time limit is invalid": _LESS_TIME,
    _PER_JOB.format("Cpu") + "|More processors requested": _FEWER_CPUS,
    _PER_JOB.format("Mem") + "|MaxMemPerLimit|Memory specification": _LESS_MEMORY,
    _PER_JOB.format("") + "|QOSMin|PartitionConfig|BadConstraints": _OTHER_SIZE,
    "(QOS|Account)NotAllowed|not permitted to use this partition": _OTHER_PLACE,
    "DependencyNeverSatisfied": "Check --dependency in the profile's slurm_extra.",
}
# These reasons may go away without a change to the request, though someone may have to act. InvalidAccount is among
# them because SLURM also shows it briefly for valid jobs.
_TEMPORARY_REASONS = {
    "JobHeld|JobHold|held": _RELEASE,
    "PartitionDown|PartitionInactive": "Its partition is closed. Wait for it to open, or set another slurm_partition.",
    "ReqNodeNotAvail|are DOWN": "Its nodes are down or reserved. If maintenance is due, a lower runtime may fit.",
    "PartitionNodeLimit": f"Unless that is because nodes are down, it cannot start. {_OTHER_SIZE}",
    "InvalidAccount|InvalidQOS": f"If that lasts, it cannot start. {_OTHER_PLACE}",
    "^(QOS|Assoc)Grp|Per(User|Account)": (
        "It will start once other jobs use less of that limit. If this job alone exceeds the limit, ask for less."
    ),
}
# Advice for the states in which a job does not continue by itself, whatever reason SLURM gives.
_PAUSED = "It is paused. If that lasts, ask the site's administrators."
_HALTED_STATES = {
    **dict.fromkeys(("REQUEUE_HOLD", "SPECIAL_EXIT"), _RELEASE),
    "RESV_DEL_HOLD": "Its reservation was deleted, so it is on hold. Cancel it, and remove slurm-reservation.",
    **dict.fromkeys(("SUSPENDED", "STOPPED"), _PAUSED),
}
TIME_LIMIT = "It reached its time limit."
_FAILURES = {
    "OUT_OF_MEMORY": "It was killed for using too much memory. Raise mem_mb in the profile, or lower set-threads.",
    "TIMEOUT": TIME_LIMIT,
    "PREEMPTED": "It was preempted by a job of higher priority.",
    "NODE_FAIL": "Its node failed.",
    "CANCELLED": "It was cancelled.",
}
# What is written to a job's log for each kind of failure. The state alone is not enough: at a site without cgroups,
# a job that is killed for using too much memory has the state FAILED.
_LOG_PATTERNS = {
    "OUT_OF_MEMORY": r"[Ee]xceeded (job |step )?memory limit|oom[-_]kill|Out Of Memory",
    "TIMEOUT": r"DUE TO TIME LIMIT|timed-out too many times",
    "PREEMPTED": r"DUE TO PREEMPTION",
    "NODE_FAIL": r"DUE TO NODE FAILURE",
    "CANCELLED": r"CANCELLED AT \S+ (DUE to SIGNAL .*)?\*\*\*",  # the words in brackets are there since SLURM 25.05
}
_SCHEDULING_CYCLE = timedelta(seconds=70)  # by default the scheduler looks at every job once a minute
_MEGABYTES = {"K": 1 / 1024, "M": 1, "G": 1024, "T": 1024**2, "P": 1024**3}


@dataclass(frozen=True)
class Obstacle:
    """What keeps a job from running, other than the ordinary wait for its turn in the queue."""

    reason: str  # as SLURM gives it
    advice: str
    final: bool  # whether the job can never start

    @property
    def is_hold(self) -> bool:
        """Whether someone has held or suspended the job, so that a new request would not help."""
        return self.advice in (_RELEASE, _PAUSED)

    def __str__(self) -> str:
        return f"{'It can never start' if self.final else 'It waits'}: SLURM's reason is {self.reason}. {self.advice}"


def _look_up(advice: dict[str, str], text: str) -> str | None:
    return next((answer for pattern, answer in advice.items() if re.search(pattern, text)), None)


def obstacles(jobs: Iterable[QueuedJob]) -> dict[str, Obstacle]:
    """The obstacle of each job that has one, by job id."""
    cached_obstacle = cache(_obstacle)  # it may query SLURM, and most jobs differ only in their ids
    return {job.id: found for job in jobs if (found := cached_obstacle(replace(job, id="")))}


def _obstacle(job: QueuedJob) -> Obstacle | None:
    if job.state in _HALTED_STATES:
        return Obstacle(job.state, _HALTED_STATES[job.state], final=False)
    if job.state != "PENDING" or _is_provisional(job):
        return None
    if advice := advice_on_request(job.reason) or _advice_if_over_shared_limit(job):
        # If the job names several partitions, the reason applies to only one, and another may still run it.
        return Obstacle(job.reason, advice, final="," not in job.partition)
    if advice := _look_up(_TEMPORARY_REASONS, job.reason):
        return Obstacle(job.reason, advice, final=False)
    return None


def _is_provisional(job: QueuedJob) -> bool:
    """Whether a job's reason may still change. A new job shows PartitionConfig until the scheduler has examined it."""
    if job.reason != "PartitionConfig":
        return False
    return datetime.now() - datetime.fromisoformat(job.submitted) < _SCHEDULING_CYCLE


def _advice_if_over_shared_limit(job: QueuedJob) -> str | None:
    """Advice if a job by itself exceeds a limit on the total CPUs or memory of running jobs, or else None.

    SLURM gives the same reason whether other jobs are using up such a limit or it is too small for this job alone, so
    the limit is looked up and compared with the request.
    """
    limited = re.search(r"Max(Cpu|Mem)\w*Per(?:User|Account)|Grp(Cpu|Mem)(?:ory)?Limit", job.reason)
    if not limited:
        return None
    kind = (limited[1] or limited[2]).lower()
    asked, advice = (job.cpus, _FEWER_CPUS) if kind == "cpu" else (job.memory, _LESS_MEMORY)
    limits = re.findall(rf"\b{kind}=([\d.]+[KMGTP]?)", slurm.summed_limits(job))
    return advice if any(_amount(asked) > _amount(limit) for limit in limits) else None


def _amount(text: str) -> float:
    """Parse a number of CPUs, or a memory size such as 20G, which is converted to MB."""
    return float(text.rstrip("KMGTP")) * _MEGABYTES.get(text[-1], 1)


def advice_on_refusal(refused: str) -> str:
    """What the user should do after sbatch refused a job with the message `refused`."""
    if slurm.is_submit_limit(refused):
        return "The site limits how many jobs you may have queued. Wait for some to end, or lower jobs in the profile."
    if "array" in refused.lower():
        return "If the site limits the size of arrays, lower slurm-array-limit in the profile."
    return advice_on_request(refused) or "Check the profile's account, partition and sizes."


def advice_on_request(reason: str) -> str | None:
    """What to change in the profile if the request itself is the reason for a wait or a refusal, or else None."""
    return _look_up(_PERMANENT_REASONS, reason)


def cause_of_failure(state: str | None, log: Path) -> str | None:
    """A message that says why SLURM ended a job, from its state and its log, or None if neither shows a cause.

    `state` is None once SLURM has forgotten the job.
    """
    text = "\n".join(last_lines(log))
    logged = [name for name, pattern in _LOG_PATTERNS.items() if re.search(pattern, text)]
    if "OUT_OF_MEMORY" in logged or (logged and state not in _FAILURES):
        state = logged[0]
    return _FAILURES.get(state or "")


def too_slow(chunk: Chunk) -> str:
    """The message for a job that reached its time limit without finishing this, its first chunk."""
    keys = ("real.max_subsets, " if chunk.is_generated else "") + KINDS[chunk.kind].shortened_by
    return (
        f"It reached its time limit before it had saved a chunk, so it is not repeated under that limit. The chunk is "
        f"{chunk}. Raise runtime in the profile, or shorten the chunk by reducing {keys}."
    )
