"""Dividing the missing chunks among jobs of the rule `sweep`, and naming those jobs.

Shards are not declared as the rule's outputs. Snakemake deletes a failed job's outputs, and ties each file to one job,
but finished shards must survive a failure, and must not depend on how chunks were grouped into jobs. So each run
assigns the missing chunks to jobs with new names, and a job's only output is an empty file, `NAME.done`.
"""

import re
from collections import defaultdict
from dataclasses import dataclass
from functools import cache

from pvf._utils.files import write_text
from pvf.study.sweep.chunks import Chunk
from pvf.study.sweep.fingerprint import digest
from pvf.study.sweep.job import Job
from pvf.study.sweep.parts import Part
from pvf.study.sweep.plan import make_jobs, run_name
from pvf.study.workflow.paths import Paths

COMMAND = "{params.python:q} -m pvf.study.sweep.job {params.chunks:q} {threads} >> {log:q} 2>&1"
_MAX_JOBS = 1000
# Snakemake reruns a finished job whose command has changed, as after an upgrade. To prevent that, a job's name holds a
# hash of the command, and `finished_jobs` ignores the jobs that ran another command.
_COMMAND_HASH = digest(COMMAND)[:4]
_NAME = re.compile(rf"(?P<run>\d+-\d+-\w+)_{_COMMAND_HASH}-(?P<label>.+)-\d+")
this_run = cache(run_name)  # cached, because a workflow that imports ours may read the Snakefile several times


@dataclass(frozen=True)
class Allocation:
    """The cores and cluster jobs that Snakemake may use."""

    cores: int  # on this machine
    nodes: int | None  # how many jobs a cluster may run at once
    threads: int  # the CPUs of one sweep job

    @property
    def jobs(self) -> int:
        """About how many jobs to divide the sweep into."""
        if self.nodes:
            return min(self.nodes, _MAX_JOBS)
        # Twice as many jobs as can run at once, so that a core that finishes early can take another.
        return 2 * max(1, self.cores // self.threads)


def label(dataset: str | None) -> str:
    """The label of a data set, or for None of the synthetic study, for use in job names.

    Job names pass through the scheduler's shell, so special characters are replaced. A hash then keeps labels distinct.
    """
    if dataset is None:
        return "synthetic"
    plain = re.sub(r"\W", "_", dataset, flags=re.ASCII)
    return f"real-{plain}" if plain == dataset else f"real-{plain}.{digest(dataset)[:6]}"


def job_name(part_label: str, index: int = 0) -> str:
    return f"{this_run()}_{_COMMAND_HASH}-{part_label}-{index}"


def assign_chunks(
    paths: Paths, work: list[tuple[Part, list[Chunk]]], allocation: Allocation, prefix: str = ""
) -> dict[str, dict[str, Job]]:
    """Divide each part's chunks among new jobs. Returns the jobs by their part's label, and then by name."""
    jobs: dict[str, dict[str, Job]] = defaultdict(dict)
    for job in make_jobs(paths.results, work, allocation.jobs, allocation.threads):
        part_label = prefix + label(job.source.get("name"))
        jobs[part_label][job_name(part_label, len(jobs[part_label]))] = job
    return dict(jobs)


def finished_jobs(paths: Paths) -> dict[str, list[str]]:
    """The names of the finished jobs of each label, from the latest run that finished any job with that label."""
    runs: dict[str, dict[str, list[str]]] = defaultdict(lambda: defaultdict(list))
    for done in sorted(paths.internal("jobs").glob("*.done")):
        if name := _NAME.fullmatch(done.stem):
            runs[name["label"]][name["run"]].append(done.stem)
    return {part_label: by_run[max(by_run)] for part_label, by_run in runs.items()}


def mark_as_swept(paths: Paths, part_label: str) -> str:
    """Record a finished job for a part whose shards came from elsewhere, such as `pvf submit`, and return its name.

    Snakemake's graph then shows the sweep before the merge, although there is nothing to compute.
    """
    name = job_name(part_label)
    write_text(paths.job(name, "done"), "")
    return name
