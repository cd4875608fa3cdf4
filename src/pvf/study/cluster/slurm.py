"""Asking SLURM what is queued, whatever the site hides and the user's shell filters."""

import os
import shutil
import subprocess

from pvf.exceptions import InputError

JOB_NAME = "pvf-sweep"
_SQUEUE_SECONDS = 120


class NoAnswer(InputError):
    """The scheduler is busy or down. Asking again later may work."""


def show_every_job() -> None:
    """Make every squeue that this process starts list all jobs. Snakemake waits forever for one that it cannot see."""
    for name in [name for name in os.environ if name.startswith("SQUEUE_")]:
        del os.environ[name]
    os.environ["SQUEUE_ALL"] = "1"  # hidden partitions too


def queue(cluster: str | None = None) -> dict[str, str]:
    """The states of this user's sweep tasks, by id. Unlike sacct, squeue needs no accounting database."""
    if not shutil.which("squeue"):
        raise InputError("SLURM's commands are not on the PATH. Run this on a cluster's login node.")
    show_every_job()
    command = ["squeue", "--all", "--noheader", "--array", f"--user={os.getuid()}", "--format=%i|%T|%j"]
    if cluster:
        command.append(f"--clusters={cluster}")
    try:
        answer = subprocess.run(command, capture_output=True, errors="replace", timeout=_SQUEUE_SECONDS, check=True)
    except subprocess.CalledProcessError as error:
        raise NoAnswer(f"squeue failed, so it is not known what is queued: {error.stderr.strip()}") from None
    except subprocess.TimeoutExpired:
        raise NoAnswer(f"squeue took over {_SQUEUE_SECONDS} seconds, so it is not known what is queued.") from None
    rows = [line.strip().split("|") for line in answer.stdout.splitlines()]
    return {row[0]: row[1] for row in rows if len(row) == 3 and row[2].endswith(JOB_NAME)}
