"""Helpers that inspect the temporary SLURM cluster of scripts/local-slurm, and that cause faults in it."""

import os
import re
import shlex
import shutil
import signal
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import yaml

from studies_on_disk import Project, merged, wait_until

SITE = os.environ.get("PVF_LOCAL_SLURM")
PROFILE = "profiles/slurm/config.yaml"
ON_SLURM = ("results/synthetic.parquet", "--profile", "profiles/slurm")
PVF = str(Path(sys.executable).with_name("pvf"))
RUN = (PVF, "run", "--configfile", "tiny.yaml")
SUBMIT = (PVF, "submit", "--configfile", "tiny.yaml")
ONE_JOB = {"real": None, "synthetic": {"separations": [0.5]}}
HOLD = "while test -e hold; do sleep 0.2; done"  # as a precommand, this keeps a job running while the file exists
FIELDS = {"id": "%i", "state": "%T", "cpus": "%C", "memory": "%m", "limit": "%l", "account": "%a", "folder": "%Z"}


class UsersProject(Project):
    """A project whose commands run as the ordinary user of the site with accounting, and not as root."""

    def start(self, *command):
        # The results are the user's already, and the login node may list some that it cannot see yet.
        slurm("find", self.folder, "-path", self.results, "-prune", "-o", "-exec", "chown", "nobody", "{}", "+")
        return super().start("as-user", *command)


def slurm(*command):
    return subprocess.check_output(command, text=True)


def listed(project, *options):
    """The project's jobs that squeue still lists."""
    table = slurm("squeue", *options, "--noheader", "--array", "--states=all", "--format", "|".join(FIELDS.values()))
    rows = [dict(zip(FIELDS, line.split("|"), strict=True)) for line in table.splitlines() if "|" in line]
    return [row for row in rows if row["folder"] == str(project.folder)]


def _logged(project):
    """The project's jobs that have ended, from SLURM's job completion log."""
    for line in Path(os.environ["SLURM_CONF"]).with_name("ended.txt").read_text().splitlines():
        job = dict(re.findall(r"(\w+)=(.*?) (?=\w+=|$)", line))
        if job.get("WorkDir") == str(project.folder) and job["JobState"] != "REQUEUED":
            memory = re.search(r"mem=(\w+)", job["Tres"])
            yield {
                "id": f"{job['ArrayJobId']}_{job['ArrayTaskId']}" if "ArrayJobId" in job else job["JobId"],
                "state": job["JobState"],
                "cpus": job["ProcCnt"],
                "memory": memory and memory[1],
                "limit": "{}:{:02}:00".format(*divmod(int(job["TimeLimit"]), 60)),
                "account": job["Account"],
            }


def jobs(project, state=None):
    """Every job that the project has submitted, oldest first, or only those in one state."""
    now = listed(project)
    rows = {row["id"]: row for row in (*_logged(project), *now)}
    return [rows[key] for key in sorted(rows, key=lambda key: key.zfill(12)) if state in (None, rows[key]["state"])]


def running(project, process, sent):
    """Wait until `sent` jobs have been submitted and one is running, and return that one."""
    wait_until(lambda: (len(jobs(project)) >= sent and jobs(project, "RUNNING")) or process.poll() is not None)
    assert process.poll() is None, (project.folder / "output.txt").read_text()
    (job,) = jobs(project, "RUNNING")
    return job


@contextmanager
def paused_until_forgotten(project, process):
    """Suspend the process, as when a laptop sleeps, until squeue lists none of the project's jobs."""
    process.send_signal(signal.SIGSTOP)
    try:
        yield
        wait_until(lambda: not listed(project))
    finally:
        process.send_signal(signal.SIGCONT)


def details(job):
    """All that SLURM has on record about a job."""
    return dict(re.findall(r"(?<!\S)([\w/:]+)=(\S*)", slurm("scontrol", "show", "job", job["id"])))


def held_job(project, others=0):
    """Wait until a job is blocked in a `HeldTree` and `others` jobs have completed, and return the blocked one."""
    wait_until(lambda: project.waiting() and len(jobs(project, "COMPLETED")) >= others and jobs(project, "RUNNING"))
    (job,) = jobs(project, "RUNNING")
    return job


def set_profile(project, sweep=None, **keys):
    """Change the project's SLURM profile, and make it poll every second."""
    polling = {"seconds-between-status-checks": 1}
    change = {key.replace("_", "-"): value for key, value in keys.items()} | {"set-resources": {"sweep": sweep or {}}}
    path = project.folder / PROFILE
    profile = merged(yaml.safe_load(path.read_text()), polling | change)
    profile["set-resources"]["sweep"] = {
        key: value for key, value in profile["set-resources"]["sweep"].items() if value
    }
    path.write_text(yaml.safe_dump(profile))


def fail_node(node):
    """Take a node down and resume it. Resuming may fail, because the node can come back by itself first."""
    slurm("scontrol", "update", f"NodeName={node}", "State=DOWN", "Reason=test")
    subprocess.run(["scontrol", "update", f"NodeName={node}", "State=RESUME"], capture_output=True, check=False)


def until_printed(project, process, text):
    output = project.folder / "output.txt"
    wait_until(lambda: text in output.read_text() or process.poll() is not None)
    assert text in output.read_text()


def wrapped(project, command, first, *, through=""):
    """Wrap one of SLURM's commands, for this project only, in a script that runs the shell code `first` before it.

    `through` is a prefix for the real command, such as one that changes the user.
    """
    script = project.folder / "bin" / command
    script.parent.mkdir(exist_ok=True)
    script.write_text(f'#!/bin/sh\n{first}\nexec {through} {shlex.quote(shutil.which(command))} "$@"\n')
    script.chmod(0o755)
    project.environment["PATH"] = f"{script.parent}{os.pathsep}{project.environment['PATH']}"
    return script


def fail_next_sbatch(project):
    """Make the project's next submission fail with a timeout, as it would at a busy scheduler."""
    once = 'mkdir failed 2>/dev/null && echo "Socket timed out" >&2 && exit 1'
    wrapped(project, "sbatch", f'case "$*" in *--test-only*) ;; *) {once};; esac')


def as_an_ordinary_user(project):
    """Run the project's squeue as a user who cannot see hidden partitions, and whose shell sets SQUEUE_* filters.

    If the file `busy` exists, the next squeue removes it and fails with a timeout.
    """
    project.environment |= {"SQUEUE_STATES": "suspended", "SQUEUE_ACCOUNT": "another"}
    busy = "rm busy 2>/dev/null && echo 'slurm_load_jobs error: Socket timed out' >&2 && exit 1"
    return wrapped(project, "squeue", busy, through="setpriv --reuid=65534 --regid=65534 --clear-groups")
