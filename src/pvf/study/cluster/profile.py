"""The resources that `pvf submit` requests for a sweep job, worked out from Snakemake's flags and profiles.

The code of Snakemake and its SLURM plugin evaluates them, so the request is the same as in a run of Snakemake.
"""

import os
import re
from argparse import Namespace
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any

from pvf.exceptions import InputError, hint
from pvf.study.cluster.arguments import as_input_error
from pvf.study.cluster.slurm import JOB_NAME
from pvf.study.internals import snakemake
from pvf.study.internals.slurm_plugin import sbatch_options
from pvf.study.sweep.packing import MAX_JOBS

RULE = "sweep"
_KNOWN_RESOURCES = (
    *("mem_mb", "mem_mb_per_cpu", "runtime", "tmpdir", "slurm_account", "slurm_partition", "slurm_extra"),
    *("qos", "slurm_qos", "constraint", "cluster", "clusters", "slurm_cluster", "nodes", "tasks", "cpus_per_task"),
    *("gres", "gpu", "gpu_model", "cpus_per_gpu", "tasks_per_gpu", "mpi", "tasks_per_node"),
)


@dataclass(frozen=True)
class Resources:
    """What each task requests from SLURM, and how the tasks are submitted."""

    jobs: int  # how many may run at once
    threads: int
    mem_mb: int | None
    runtime: int | None  # minutes
    options: str  # the resource options for sbatch, quoted for a shell
    job_name: str
    array_limit: int
    tmpdir: str | None  # an expression, to evaluate on the node
    precommand: str | None
    latency_wait: int  # seconds
    notes: list[str]  # for the user, about settings that may not do what was intended

    @property
    def request(self) -> str:
        """The whole request as text: the SBATCH_* environment variables, which sbatch also reads, and the options."""
        variables = [f"{name}={value}" for name, value in sorted(os.environ.items()) if name.startswith("SBATCH_")]
        return " ".join([*variables, self.options])

    def __str__(self) -> str:
        memory = f"{self.mem_mb} MB" if self.mem_mb else "the site's default memory"
        time = f"{self.runtime} minutes" if self.runtime else "the partition's time limit"
        return f"{self.threads} CPUs, {memory} and {time}"


def sweep_resources(values: Namespace) -> Resources:
    """Check and evaluate the resources of the rule `sweep`. `values` are Snakemake's parsed arguments."""
    if (values.jobs or 0) < 1:
        raise InputError("Say how many jobs may run at once: set jobs in the profile, or give --jobs, of at least 1.")
    if unset := sorted(set(values.envvars) - set(os.environ)):
        raise InputError(f"envvars names variables that are not set: {', '.join(unset)}. Export them.")
    with as_input_error("the SLURM plugin's settings"):
        settings = snakemake.executor_settings("slurm", values)
    if not re.fullmatch(r"[\w-]{0,50}", prefix := settings.jobname_prefix or "", re.ASCII):
        raise InputError("slurm-jobname-prefix must be up to 50 letters, digits, underscores and hyphens.")

    given = snakemake.rule_resources(values, RULE)
    tmpdir = snakemake.resource_as_written(given.pop("tmpdir"))
    threads = _threads(values)
    evaluated = {name: _capped_value(resource, values, threads) for name, resource in given.items()}
    evaluated = {name: value for name, value in evaluated.items() if value is not None}
    if "slurm_qos" in evaluated:
        evaluated.setdefault("qos", evaluated["slurm_qos"])
    with as_input_error("the sweep's resources"):
        job = SimpleNamespace(name=RULE, threads=threads, resources=snakemake.job_resources(evaluated))
        options = sbatch_options(job, settings)

    cpus = evaluated["cpus_per_task"] if evaluated.get("cpus_per_task", 0) > 0 else threads
    return Resources(
        jobs=min(values.jobs, MAX_JOBS),
        threads=cpus,
        mem_mb=cpus * evaluated.get("mem_mb_per_cpu", 0) or evaluated.get("mem_mb"),
        runtime=evaluated.get("runtime"),
        options=options,
        job_name=f"{prefix}_{JOB_NAME}" if prefix else JOB_NAME,
        array_limit=int(settings.array_limit),
        tmpdir=None if tmpdir == "system_tmpdir" else str(tmpdir),
        precommand=values.precommand,
        latency_wait=values.latency_wait,
        notes=_notes(given, evaluated, settings),
    )


def evaluate(resource: Any, threads: int, attempt: int = 1) -> Any:
    """The value of a Snakemake resource, for a job with no input files."""
    with as_input_error(f"the resource {resource.name}"):
        return snakemake.evaluate_resource(resource, RULE, threads, attempt)


def _threads(values: Namespace) -> int:
    threads = evaluate(values.set_threads[RULE], 1, values.attempt) if RULE in values.set_threads else 1
    if not isinstance(threads, int) or threads < 1:
        raise InputError(f"set-threads must give {RULE} a whole number of at least 1, not {threads!r}.")
    return min(limit for limit in (threads, values.max_threads, values.cores) if limit)


def _capped_value(resource: Any, values: Namespace, threads: int) -> Any:
    """The value of a resource, reduced to the limit that `--resources` sets on it, if any."""
    value = evaluate(resource, threads, values.attempt)
    if resource.name == "mem_mb_per_cpu" and not isinstance(value, int | None):
        raise InputError(f"mem_mb_per_cpu must be a number of MB, not {value!r}.")
    limit = snakemake.resource_limit(values, resource.name)
    return min(value, limit) if isinstance(value, int) and limit is not None else value


def _notes(given: dict[str, Any], evaluated: dict[str, Any], settings: Any) -> list[str]:
    notes = [
        f"The resource {name} is not passed to SLURM, by Snakemake or by pvf submit. {hint(name, _KNOWN_RESOURCES)}"
        for name, resource in given.items()
        # The second condition leaves out Snakemake's own default for disk_mb, which the user did not write.
        if name not in _KNOWN_RESOURCES and snakemake.resource_as_written(resource) is not None
    ]
    if "slurm_qos" in evaluated:
        notes.append("Snakemake ignores the resource slurm_qos. Call it qos, which Snakemake and pvf submit both read.")
    if settings.no_requeue:
        notes.append("With slurm-no-requeue, a task ends at its time limit. Run pvf submit again to resume.")
    if overridden := re.findall(r"(?<!\S)--(?:array|signal|open-mode)\b", str(evaluated.get("slurm_extra", ""))):
        notes.append(f"pvf submit sets its own {' and '.join(overridden)}, in place of that in slurm_extra.")
    return notes
