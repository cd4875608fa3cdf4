"""What a sweep job asks of SLURM, worked out by Snakemake's rules and its SLURM plugin's, so both routes ask alike."""

import logging
import os
import re
import shlex
from argparse import Namespace
from dataclasses import dataclass, replace
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import snakemake_executor_plugin_slurm as plugin
from snakemake import resources as snakemake
from snakemake.common import async_run
from snakemake.iocontainers import InputFiles, ResourceList, Wildcards
from snakemake_interface_executor_plugins.registry import ExecutorPluginRegistry

from pvf.exceptions import InputError, hint
from pvf.study.cluster.arguments import as_input_error, read_arguments
from pvf.study.cluster.slurm import JOB_NAME

RULE = "sweep"
_MOST_JOBS = 1000
_KNOWN = (
    *("mem_mb", "mem_mb_per_cpu", "runtime", "tmpdir", "slurm_account", "slurm_partition", "slurm_extra"),
    *("qos", "slurm_qos", "constraint", "cluster", "clusters", "slurm_cluster", "nodes", "tasks", "cpus_per_task"),
    *("gres", "gpu", "gpu_model", "cpus_per_gpu", "tasks_per_gpu", "mpi", "tasks_per_node"),
)


@dataclass(frozen=True)
class Resources:
    jobs: int  # at once
    threads: int
    mem_mb: int | None
    runtime: int | None  # minutes
    options: str  # all that sbatch is asked for, as text for a shell
    job_name: str
    array_limit: int
    tmpdir: str | None  # an expression, to evaluate on the node
    precommand: str | None
    notes: list[str]

    def __str__(self) -> str:
        memory = f"{self.mem_mb} MB" if self.mem_mb else "the site's default memory"
        time = f"{self.runtime} minutes" if self.runtime else "the partition's time limit"
        return f"{self.threads} CPUs, {memory} and {time}"


def read_profile(folder: Path) -> Resources:
    """What one profile asks for by itself."""
    return sweep_resources(read_arguments([f"--profile={folder}"], folder).values)


def sweep_resources(values: Namespace) -> Resources:
    """`values` are Snakemake's parsed arguments."""
    if (values.jobs or 0) < 1:
        raise InputError("Say how many jobs may run at once: set jobs in the profile, or give --jobs, of at least 1.")
    if unset := sorted(set(values.envvars) - set(os.environ)):
        raise InputError(f"envvars names variables that are not set: {', '.join(unset)}. Export them.")
    with as_input_error("the SLURM plugin's settings"):
        settings = ExecutorPluginRegistry().get_plugin("slurm").get_settings(values)
    if not re.fullmatch(r"[\w-]{0,50}", prefix := settings.jobname_prefix or "", re.ASCII):
        raise InputError("slurm-jobname-prefix must be up to 50 letters, digits, underscores and hyphens.")

    given = dict((values.default_resources or snakemake.Resources.default("full")).items())
    given.update(values.set_resources.get(RULE, {}).items())
    tmpdir = given.pop("tmpdir").raw
    threads = _threads(values)
    found = {name: _value(resource, values, threads) for name, resource in given.items()}
    found = {name: value for name, value in found.items() if value is not None}
    if "slurm_qos" in found:
        found.setdefault("qos", found["slurm_qos"])
    with as_input_error("the sweep's resources"):
        job = SimpleNamespace(name=RULE, threads=threads, resources=ResourceList(fromdict=found))
        options = _sbatch_options(job, settings)

    cpus = found["cpus_per_task"] if found.get("cpus_per_task", 0) > 0 else threads
    return Resources(
        jobs=min(values.jobs, _MOST_JOBS),
        threads=cpus,
        mem_mb=cpus * found.get("mem_mb_per_cpu", 0) or found.get("mem_mb"),
        runtime=found.get("runtime"),
        options=options,
        job_name=f"{prefix}_{JOB_NAME}" if prefix else JOB_NAME,
        array_limit=int(settings.array_limit),
        tmpdir=None if tmpdir == "system_tmpdir" else str(tmpdir),
        precommand=values.precommand,
        notes=_notes(given, found, settings),
    )


def evaluate(resource: Any, threads: int, attempt: int = 1) -> Any:
    """The value of a Snakemake resource, for a job with no input files."""
    with as_input_error(f"the resource {resource.name}"):
        result = resource.evaluate(
            Wildcards(), input=InputFiles(), attempt=attempt, threads=threads, rulename=RULE, async_run=async_run
        )
    # A partition called `all` evaluates to Python's function of that name.
    return resource.raw if result.is_evaluable() else result.value


def _threads(values: Namespace) -> int:
    threads = evaluate(values.set_threads[RULE], 1, values.attempt) if RULE in values.set_threads else 1
    if not isinstance(threads, int) or threads < 1:
        raise InputError(f"set-threads must give {RULE} a whole number of at least 1, not {threads!r}.")
    return min(limit for limit in (threads, values.max_threads, values.cores) if limit)


def _value(resource: Any, values: Namespace, threads: int) -> Any:
    value = evaluate(resource, threads, values.attempt)
    if resource.name == "mem_mb_per_cpu" and not isinstance(value, int | None):
        raise InputError(f"mem_mb_per_cpu must be a number of MB, not {value!r}.")
    limit = values.resources.get(resource.name).value
    return min(value, limit) if isinstance(value, int) and limit is not None else value


def _sbatch_options(job: SimpleNamespace, settings: Any) -> str:
    """With no account or partition given, SLURM chooses. The plugin would guess them."""
    plugin.validate_slurm_extra(job)
    accounts = re.findall(r"[^,\s]+", str(job.resources.get("slurm_account") or ""))
    limits = settings.partition_config or os.environ.get("SNAKEMAKE_SLURM_PARTITIONS")
    executor = SimpleNamespace(
        _partitions=plugin.read_partition_file(Path(limits)) if limits else None,
        _fallback_partition="",
        logger=logging.getLogger(__name__),
    )
    # The plugin's command begins with the job's name, log and comment. The request is what follows them.
    identity = {"run_uuid": JOB_NAME, "slurm_logfile": "", "comment_str": "REQUEST", "workdir": None}
    place = {
        "account": f"-A {shlex.quote(accounts[0])}" if accounts else "",
        "partition": plugin.Executor.get_partition_arg(executor, job),
    }
    if limits and not place["partition"]:
        raise InputError(f"No partition in {limits} fits a sweep job. Lower its size, or set slurm_partition.")
    command = plugin.get_submit_command(
        job,
        identity | place,
        settings=replace(settings, requeue=not settings.no_requeue),  # with JobRequeue=0, it must be asked for
        failed_nodes=re.findall(r"[^,\s]+", settings.exclude_failed_nodes or ""),
    )
    return (command.partition("REQUEST")[2] + plugin.set_gres_string(job)).strip()


def _notes(given: dict[str, Any], found: dict[str, Any], settings: Any) -> list[str]:
    notes = [
        f"The resource {name} asks nothing of SLURM, on either route. {hint(name, _KNOWN)}"
        for name, resource in given.items()
        if name not in _KNOWN and resource.raw is not None  # Snakemake's own default for disk_mb has none
    ]
    if "slurm_qos" in found:
        notes.append("Snakemake ignores the resource slurm_qos. Call it qos, which both routes read.")
    if settings.no_requeue:
        notes.append("With slurm-no-requeue, a task ends at its time limit. Run pvf submit again to go on.")
    if own := re.findall(r"(?<!\S)--(?:array|signal|open-mode)\b", str(found.get("slurm_extra", ""))):
        notes.append(f"pvf submit sets its own {' and '.join(own)}, in place of that in slurm_extra.")
    return notes
