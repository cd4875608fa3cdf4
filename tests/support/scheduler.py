"""Looking at, and standing in the way of, the throwaway SLURM of scripts/local-slurm."""

import os
import re
import shlex
import shutil
import subprocess

import yaml

from studies_on_disk import merged, wait_until

PROFILE = "profiles/slurm/config.yaml"
FIELDS = {"id": "%i", "state": "%T", "cpus": "%C", "memory": "%m", "limit": "%l", "account": "%a", "folder": "%Z"}


def slurm(*command):
    return subprocess.check_output(command, text=True)


def jobs(project, state=None):
    table = slurm("squeue", "--noheader", "--array", "--states=all", "--sort=i", "--format", "|".join(FIELDS.values()))
    rows = [dict(zip(FIELDS, line.split("|"), strict=True)) for line in table.splitlines()]
    return [row for row in rows if row["folder"] == str(project.folder) and state in (None, row["state"])]


def details(job):
    """All that SLURM has on record about a job."""
    return dict(re.findall(r"(?<!\S)([\w/:]+)=(\S*)", slurm("scontrol", "show", "job", job["id"])))


def held_job(project, others=0):
    """The job of the held trees, once the others have ended."""
    wait_until(lambda: project.waiting() and len(jobs(project, "COMPLETED")) >= others and jobs(project, "RUNNING"))
    (job,) = jobs(project, "RUNNING")
    return job


def set_profile(project, sweep=None, **keys):
    """Change the shipped profile, which then also polls every second."""
    polling = {"seconds-between-status-checks": 1, "slurm-init-seconds-before-status-checks": 1}
    change = {key.replace("_", "-"): value for key, value in keys.items()} | {"set-resources": {"sweep": sweep or {}}}
    path = project.folder / PROFILE
    profile = merged(yaml.safe_load(path.read_text()), polling | change)
    profile["set-resources"]["sweep"] = {
        key: value for key, value in profile["set-resources"]["sweep"].items() if value
    }
    path.write_text(yaml.safe_dump(profile))


def as_an_ordinary_user(project):
    """For the project's commands, squeue hides what it hides from anyone but root, and the shell sets filters.

    While the file `busy` exists, the next squeue removes it and fails as a busy scheduler's does.
    """
    folder = project.folder / "bin"
    folder.mkdir()
    (folder / "squeue").write_text(
        "#!/bin/sh\n"
        "rm busy 2>/dev/null && echo 'slurm_load_jobs error: Socket timed out' >&2 && exit 1\n"
        f'exec setpriv --reuid=65534 --regid=65534 --clear-groups {shlex.quote(shutil.which("squeue"))} "$@"\n'
    )
    (folder / "squeue").chmod(0o755)
    path = f"{folder}{os.pathsep}{project.environment['PATH']}"
    project.environment |= {"PATH": path, "SQUEUE_STATES": "suspended", "SQUEUE_ACCOUNT": "another"}
    return folder / "squeue"
