"""The undocumented names of Snakemake's SLURM plugin that pvf uses. tests/study/internals tests each of them.

The executor's methods that the plugin interface documents, such as `check_active_jobs`, are not listed.

| name | why |
| --- | --- |
| `get_submit_command`, `set_gres_string` | With them `pvf submit` builds the plugin's own sbatch options. |
| `validate_slurm_extra` | With it `pvf submit` refuses the same `slurm_extra` as the plugin. |
| `read_partition_file`, `Executor.get_partition_arg` | They choose a partition by `slurm-partition-config`. |
| `_partitions`, `_fallback_partition` | `get_partition_arg` reads them. An empty fallback keeps it from guessing. |
| `validate_or_get_slurm_job_id` | It finds the job id if a site's sbatch prints other text too. |
| The registry's `Plugin.executor` | We put our subclass there, as the plugin's executor can wait forever for a job. |
| `Executor.run_uuid` | It is the name of a run's jobs in the queue. |
| `Executor._failed_nodes` | Later jobs exclude these nodes. The public setting is read only at the start. |
| `aux["slurm_logfile"]` | SLURM says in that log why it killed a job. |
| `dag.needrun_jobs` | The executor gets jobs in batches, but the site's limit applies to their total. |
| `job.attempt`, `job.restart_times` | They tell whether a job will be retried, and with what, and can prevent it. |
| `scheduler.error_callback` | It reports a failure without the long message of `report_job_error`. |
| The job step plugin's `subprocess` | It starts srun without `SLURM_CONF`, and has no setting to keep that. |
| `job.resources.runtime` | It is lowered for a retry whose time limit the site does not allow. |
"""

import logging
import os
import re
import shlex
import subprocess
import sys
from collections.abc import Callable, Iterable
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import snakemake_executor_plugin_slurm as plugin
import snakemake_executor_plugin_slurm_jobstep as jobstep
from snakemake_interface_executor_plugins.registry import ExecutorPluginRegistry

from pvf.exceptions import InputError


def job_id_in(printed: str) -> str:
    return str(plugin.validate_or_get_slurm_job_id(printed, printed))


def sbatch_options(job: Any, settings: Any) -> str:
    """The options that the plugin would give sbatch for the job's `threads` and `resources`, quoted for a shell.

    If no account or partition is given, the choice is left to SLURM, whereas the plugin would guess them.
    """
    plugin.validate_slurm_extra(job)
    accounts = re.findall(r"[^,\s]+", str(job.resources.get("slurm_account") or ""))
    # The plugin's command begins with the job's name, log and comment. The request is what follows them.
    identity = {"run_uuid": "", "slurm_logfile": "", "comment_str": "REQUEST", "workdir": None}
    account = f"-A {shlex.quote(accounts[0])}" if accounts else ""
    command = plugin.get_submit_command(
        job,
        identity | {"account": account, "partition": _partition_option(job, settings)},
        settings=replace(settings, requeue=not settings.no_requeue),  # a site with JobRequeue=0 needs --requeue
        failed_nodes=re.findall(r"[^,\s]+", settings.exclude_failed_nodes or ""),
    )
    return str(command.partition("REQUEST")[2] + plugin.set_gres_string(job)).strip()


def _partition_option(job: Any, settings: Any) -> str:
    limits = settings.partition_config or os.environ.get("SNAKEMAKE_SLURM_PARTITIONS")
    executor = SimpleNamespace(
        _partitions=plugin.read_partition_file(Path(limits)) if limits else None,
        _fallback_partition="",
        logger=logging.getLogger(__name__),
    )
    option = str(plugin.Executor.get_partition_arg(executor, job))
    if limits and not option:
        raise InputError(f"No partition in {limits} fits a sweep job. Lower its size, or set slurm_partition.")
    return option


def pass_on_to_srun(variables: Iterable[str]) -> None:
    """Make the plugin keep these environment variables when, inside a job, it starts the rule with srun."""

    def popen(command: str, env: dict[str, str], **kwargs: Any) -> Any:
        kept = {name: os.environ[name] for name in variables if name in os.environ}
        return subprocess.Popen(command, env=env | kept, **kwargs)

    jobstep.subprocess = SimpleNamespace(**vars(subprocess) | {"Popen": popen})


class PluginExecutor(plugin.Executor):
    """The plugin's executor, with wrappers for the undocumented attributes that a subclass needs."""

    @classmethod
    def replace_plugin_executor(cls) -> None:
        """Make `--executor slurm` use this class for the rest of this process."""
        ExecutorPluginRegistry().get_plugin("slurm").executor = cls

    @property
    def job_name(self) -> str:
        return str(self.run_uuid)

    @property
    def failed_nodes(self) -> set[str]:
        return self._failed_nodes

    def most_at_once(self, is_counted: Callable[[Any], bool]) -> int:
        """The largest number of the jobs that `is_counted` selects that this run may have in the queue at once."""
        jobs_to_run = sum(map(is_counted, self.dag.needrun_jobs()))
        return min(jobs_to_run, self.workflow.resource_settings.nodes or sys.maxsize)

    @property
    def latency_wait(self) -> int:
        return self.workflow.execution_settings.latency_wait

    def report_job_error_quietly(self, sent: Any) -> None:
        self.workflow.scheduler.error_callback(sent.job)

    @staticmethod
    def will_be_retried(job: Any) -> bool:
        return job.attempt <= job.restart_times

    @staticmethod
    def next_runtime(job: Any) -> int:
        """The time limit that the job's next attempt would ask for, or 0 for none."""
        job.attempt += 1
        runtime = job.resources.get("runtime") or 0
        job.attempt -= 1
        return runtime

    @staticmethod
    def slurm_log(sent: Any) -> Path:
        return Path(sent.aux["slurm_logfile"])

    @staticmethod
    def forbid_retry(job: Any) -> None:
        job.attempt = max(job.attempt, job.restart_times + 1)

    @staticmethod
    def set_runtime(job: Any, minutes: int) -> None:
        job.resources.runtime = minutes
