"""Dividing the missing chunks among jobs of the rule `sweep`, and naming those jobs.

Shards are not declared as the rule's outputs. Snakemake deletes a failed job's outputs, and ties each file to one job,
but finished shards must survive a failure, and must not depend on how chunks were grouped into jobs. So each run
assigns the missing chunks to jobs with new names, and a job's only output is an empty file, `NAME.done`.
"""

import re
from collections import defaultdict
from functools import cache, partial
from pathlib import Path

from pvf._utils.files import write_text
from pvf.exceptions import InputError
from pvf.study.internals.snakemake import Workflow
from pvf.study.sweep.chunks import Chunk
from pvf.study.sweep.fingerprint import digest
from pvf.study.sweep.job import Job, available_cpus
from pvf.study.sweep.journal import Journal
from pvf.study.sweep.packing import MAX_JOBS, make_jobs, run_name
from pvf.study.sweep.parts import Part
from pvf.study.sweep.plan import Plan
from pvf.study.workflow.paths import Paths

this_run = cache(run_name)  # cached, because a workflow that imports ours may read the Snakefile several times
_JOB_NAME = re.compile(r"(?P<run>\d+-\d+-\w+)_(?P<command>\w{4})-(?P<label>.+)-\d+")


def label(dataset: str | None) -> str:
    """The label of a data set, or for None of the synthetic study, for use in job names.

    Job names pass through the scheduler's shell, so special characters are replaced. A hash then keeps labels distinct.
    """
    if dataset is None:
        return "synthetic"
    plain = re.sub(r"\W", "_", dataset, flags=re.ASCII)
    return f"real-{plain}" if plain == dataset else f"real-{plain}.{digest(dataset)[:6]}"


class SweepJobs:
    """One run's jobs of the rule `sweep`."""

    def __init__(self, workflow: Workflow, plan: Plan, paths: Paths) -> None:
        self.workflow, self.plan, self.paths = workflow, plan, paths
        self.new: dict[str, Job] = {}  # by name
        self._any_output = paths.job("any", "done")

    @property
    def is_forced(self) -> bool:
        return self.workflow.is_forced(self._any_output)

    def assign(self, missing: list[tuple[Part, list[Chunk]]], prefix: str = "") -> dict[str, list[str]]:
        """Make jobs for those of the parts' missing chunks that have none yet, and for the stored ones if forced.

        Returns the names of the jobs that each label's step must wait for: the new ones, or else those that last
        finished. These stay its inputs, since Snakemake reruns a rule whose inputs have changed.
        """
        workflow, is_forced = self.workflow, self.is_forced
        queued, work = {chunk.path for job in self.new.values() for chunk in job.chunks}, []
        for part, chunks in missing:
            reason = self.plan.stored_only.get(part.settings.get("dataset", ""))
            if chunks and reason:
                raise InputError(f"The picks on the data set {part.source.name!r} cannot be computed. {reason}")
            stored = part.in_use(self.paths.results) if is_forced and not reason else []
            work.append((part, [chunk for chunk in (*chunks, *stored) if not queued or chunk.path not in queued]))

        threads, cores = workflow.threads(self._any_output), min(workflow.cores or available_cpus(), available_cpus())
        # On one machine, twice as many jobs as can run at once, so that a core that finishes early can take another.
        count = min(workflow.cluster_jobs, MAX_JOBS) if workflow.cluster_jobs else 2 * max(1, cores // threads)
        names: dict[str, list[str]] = defaultdict(list)
        for job in make_jobs(self.paths.results, work, count, threads):
            if not workflow.is_local or (workflow.is_dry_run and threads > 1):
                _check_quotable(Path.cwd())
            job_label = prefix + label(job.source.name)
            names[job_label].append(name := self.name(job_label, len(names[job_label])))
            self.new[name] = job
            if workflow.runs_jobs:
                workflow.when_locked(partial(self._save, name, job))
        return ({} if is_forced else self._finished()) | names

    def _save(self, name: str, job: Job) -> None:
        job.save(file := self.paths.job(name, "json"))
        if not self.workflow.is_local:
            Journal.of(file).create(self.workflow.latency_wait)

    @property
    def _command_hash(self) -> str:
        """Snakemake reruns a finished job whose command has changed, as after an upgrade, so such jobs are ignored."""
        return digest(self.workflow.shell_command(self._any_output))[:4]

    def name(self, job_label: str, index: int = 0) -> str:
        return f"{this_run()}_{self._command_hash}-{job_label}-{index}"

    def _finished(self) -> dict[str, list[str]]:
        """The names of the finished jobs of each label, from the latest run that finished any job with that label."""
        runs: dict[str, dict[str, list[str]]] = defaultdict(lambda: defaultdict(list))
        command = self._command_hash
        for done in sorted(self.paths.internal("jobs").glob("*.done")):
            if (name := _JOB_NAME.fullmatch(done.stem)) and name["command"] == command:
                runs[name["label"]][name["run"]].append(done.stem)
        return {job_label: by_run[max(by_run)] for job_label, by_run in runs.items()}

    def mark_as_swept(self, job_label: str) -> str:
        """Record a finished job for shards that came from elsewhere, such as `pvf submit`, and return its name.

        Snakemake's graph then shows the sweep before the merge, although there is nothing to compute.
        """
        write_text(self.paths.job(name := self.name(job_label), "done"), "")
        return name

    def is_synthetic(self, name: str) -> bool:
        return name in self.new and self.new[name].source.name is None


def _check_quotable(folder: Path) -> None:
    if {"'", '"'} <= set(str(folder)):
        raise InputError(
            "Snakemake cannot start cluster jobs from a folder with both kinds of quotation mark in its path. "
            "Rename the folder, or use pvf submit."
        )
