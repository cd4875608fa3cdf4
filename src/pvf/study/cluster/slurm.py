"""Wrappers for SLURM's commands: squeue, sacct, sacctmgr, scancel, scontrol and `sbatch --test-only`.

They find the user's jobs even in hidden partitions, and whatever filters such as SQUEUE_STATES the shell sets.
"""

import bisect
import getpass
import os
import re
import shutil
import subprocess
from collections.abc import Collection
from dataclasses import dataclass

from pvf.exceptions import InputError

JOB_NAME = "pvf-sweep"
_SECONDS_TO_ANSWER = 120
_LONGEST_PAUSE = 180  # seconds between two polls of the queue, as in Snakemake's plugin
_ENDED = {
    *("COMPLETED", "FAILED", "CANCELLED", "TIMEOUT", "PREEMPTED", "OUT_OF_MEMORY"),
    *("NODE_FAIL", "BOOT_FAIL", "DEADLINE"),
}
# Environment variables that SLURM's commands must not see. The first three kinds filter the jobs that a command acts
# on. The others are set inside an allocation, and a new job would inherit that allocation's size and identity.
_DROPPED_PREFIXES = ("SQUEUE_", "SCANCEL_", "SACCT_", "SLURM_", "SLURMD_", "SRUN_", "SUBMITIT_")
ROUTE_VARIABLES = ("SLURM_CONF", "SLURM_CONF_SERVER", "SLURM_CLUSTERS", "SLURM_JWT")  # these say how to reach SLURM


class NoAnswer(InputError):
    """A SLURM command failed or timed out. The scheduler may be busy or down, so asking again later may work."""


@dataclass(frozen=True)
class QueuedJob:
    """A job as squeue or sacct lists it. squeue lists a job until MinJobAge seconds after it has ended."""

    id: str
    state: str
    name: str
    partition: str = ""
    account: str = ""
    qos: str = ""
    cpus: str = ""
    memory: str = ""
    reason: str = ""  # why it waits
    submitted: str = ""  # the local time, in ISO format
    nodes: str = ""  # where it runs, or ran
    cluster: str | None = None  # set only in a row from sacct

    @property
    def ended(self) -> bool:
        return self.state in _ENDED


class Backoff:
    """Linear backoff between polls of the queue: the pause grows while the result stays the same."""

    def __init__(self, shortest: float) -> None:
        self.shortest = self.seconds = shortest
        self.seen: object = None

    def after(self, seen: object) -> float:
        """The seconds to wait after a poll whose result was `seen`."""
        longer = min(self.seconds + self.shortest, max(_LONGEST_PAUSE, self.shortest))
        self.seen, self.seconds = seen, longer if seen == self.seen else self.shortest
        return self.seconds


def misleading_variables() -> list[str]:
    return [name for name in os.environ if name.startswith(_DROPPED_PREFIXES) and name not in ROUTE_VARIABLES]


def in_clean_environment(*command: str) -> list[str]:
    """The command, prefixed with `env` so that it runs without the variables that would mislead it."""
    return ["env", *(f"-u{name}" for name in misleading_variables()), *command]


def _run(*command: str, cluster: str | None = None) -> str:
    full = in_clean_environment(command[0], *([f"--clusters={cluster}"] if cluster else []), *command[1:])
    try:
        answer = subprocess.run(
            full, stdin=subprocess.DEVNULL, capture_output=True, errors="replace", timeout=_SECONDS_TO_ANSWER
        )
    except subprocess.TimeoutExpired:
        raise NoAnswer(f"no answer in {_SECONDS_TO_ANSWER} seconds.") from None
    if answer.returncode:
        raise NoAnswer(answer.stderr.strip())
    return answer.stdout


def _run_or_empty(*command: str, cluster: str | None = None) -> str:
    """The command's output, or an empty string if it fails, as sacct does at a site without accounting."""
    try:
        return _run(*command, cluster=cluster)
    except NoAnswer:
        return ""


def queue(names: Collection[str], cluster: str | None = None) -> list[QueuedJob]:
    """This user's jobs that have one of these names. Each array task is a row.

    Unlike sacct, squeue needs no accounting database. If a federation has moved a job to another cluster, its row from
    that cluster is returned, and the REVOKED one that it left behind is dropped.
    """
    if not shutil.which("squeue"):
        raise InputError("SLURM's commands are not on the PATH. Run this on a cluster's login node.")
    options = ["--all", "--array", "--states=all", f"--user={os.getuid()}", "--noheader"]
    options.append(f"--name={','.join(sorted(names))}")
    options += [] if cluster else ["--federation"]
    try:
        table = _run("squeue", *options, "--format=%i|%T|%j|%P|%a|%q|%C|%m|%r|%V|%N", cluster=cluster)
    except NoAnswer as error:
        raise NoAnswer(f"squeue failed, so it is not known what is queued: {error}") from None
    rows = [line.strip().split("|", 10) for line in table.splitlines()]
    return [QueuedJob(*row) for row in rows if len(row) >= 3 and row[1] != "REVOKED"]


def recorded(name: str, job_ids: Collection[str]) -> list[QueuedJob]:
    """sacct's records of these jobs, from all clusters. The list is empty if the site has no accounting database."""
    options = ("--allocations", "--noheader", "--parsable2", "--format=JobID,State,NodeList,Cluster")
    table = _run_or_empty("sacct", *options, f"--name={name}", f"--jobs={','.join(job_ids)}", cluster="all")
    rows = [row for line in table.splitlines() if len(row := line.split("|")) == 4]
    return [
        QueuedJob(job_id, state.partition(" ")[0], name, nodes=nodes, cluster=cluster)  # as in "CANCELLED by 1000"
        for job_id, state, nodes, cluster in rows
        if state != "REVOKED"
    ]


def summed_limits(job: QueuedJob) -> str:
    """The limits on the total resources of running jobs, as text such as `cpu=8,mem=20G`.

    They are the limits of the job's QoS if its reason for waiting names the QoS, and otherwise those of its account.
    """
    show = ("sacctmgr", "--noheader", "--parsable2", "show")
    if job.reason.startswith("QOS"):
        return _run_or_empty(*show, "qos", job.qos, "format=MaxTRESPU,MaxTRESPA,GrpTRES")
    by_user = _run_or_empty(*show, "assoc", f"account={job.account}", "format=User,GrpTRES").splitlines()
    return "\n".join(line for line in by_user if line.partition("|")[0] in ("", getpass.getuser()))


def cancel(job_ids: list[str], cluster: str | None, name: str) -> None:
    """Cancel these jobs or, if `job_ids` is empty, all of this user's jobs with this name.

    The name is always given, so that an unrelated job with the same id on another cluster is not cancelled.
    """
    try:
        _run("scancel", f"--name={name}", f"--user={os.getuid()}", *job_ids, cluster=cluster)
    except NoAnswer as error:
        raise NoAnswer(f"scancel failed for {', '.join(job_ids) or name}: {error}") from None


def _site_setting(name: str) -> str:
    found = re.search(rf"^{name}\s*=\s*(\S+)", _run_or_empty("scontrol", "show", "config"), re.MULTILINE)
    return found[1] if found else ""


def max_array_size() -> int:
    return max(1, int(_site_setting("MaxArraySize") or 1001))


def enforces_limits() -> bool:
    return "limits" in _site_setting("AccountingStorageEnforce")


def refusal(options: str, count: int = 1) -> str:
    """sbatch's error for `count` jobs with these options, or empty text if it would accept them. Nothing is sent."""
    array = f"--array=0-{count - 1}" if count > 1 else ""
    try:
        _run("sh", "-c", f"sbatch --test-only {options} {array} --wrap=true")
    except NoAnswer as error:
        return str(error)
    return ""


def is_submit_limit(refused: str) -> bool:
    """Whether sbatch's message names MaxSubmitJobs or GrpSubmitJobs, which count every task of an array."""
    return bool(re.search(r"(Max|Grp)SubmitJob", refused))


def room(options: str, wanted: int) -> int:
    """How many of `wanted` jobs with these options the site would accept now.

    The limit may be the user's, the account's or a QoS's, and other jobs count toward it. So the number is found by
    bisection, with test submissions.
    """
    if not enforces_limits():
        return wanted

    def too_many(count: int) -> bool:
        return is_submit_limit(refusal(options, count))

    most = min(wanted, max_array_size())
    return bisect.bisect(range(1, most), False, key=too_many) if too_many(most) else wanted
