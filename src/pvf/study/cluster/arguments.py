"""Reading Snakemake's flags and profiles for `pvf submit` and `pvf clean`, which do not run Snakemake.

Snakemake's own parser reads them, so that they mean the same to these commands as to a run of the workflow.
"""

import io
import os
import shlex
from argparse import Namespace
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, redirect_stderr
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pvf._utils.config import read_yaml
from pvf.exceptions import InputError
from pvf.study.cluster.misread import misread_values, profile_files
from pvf.study.internals import snakemake

# Options are named here as in Snakemake's parsed arguments. These define the study or the request to SLURM.
_SUPPORTED = {
    *("snakefile", "directory", "configfile", "config", "replace_workflow_config", "profile", "workflow_profile"),
    *("jobs", "cores", "max_threads", "set_threads", "resources", "set_resources", "default_resources", "attempt"),
    *("dryrun", "executor", "envvars", "precommand", "latency_wait", "seconds_between_status_checks"),
    *("slurm_qos", "slurm_reservation", "slurm_requeue", "slurm_no_requeue", "slurm_no_account", "slurm_array_limit"),
    *("slurm_exclude_failed_nodes", "slurm_partition_config", "slurm_jobname_prefix"),
}
# These affect only Snakemake's own process, so a sweep job is the same with or without them.
_IGNORED = {
    *("local_cores", "rerun_incomplete", "rerun_triggers", "scheduler", "keep_going", "retries"),
    *("show_failed_logs", "printshellcmds", "quiet", "verbose", "nocolor", "logger", "max_status_checks_per_second"),
    *("slurm_status_command", "slurm_status_attempts", "slurm_init_seconds_before_status_checks"),
    "shared_fs_usage",
}


@dataclass(frozen=True)
class Arguments:
    """Snakemake's parsed arguments, with the problems that were found in them."""

    values: Namespace  # parsed from the flags and the profiles together
    overrides: dict[str, Any]  # the settings of --configfile and --config, which override the base config
    files: list[Path]  # those of --configfile, by their absolute paths
    misread: list[str]  # error messages about values that would not reach SLURM as they were written
    unused: list[str]  # the keys in the profiles that apply only when Snakemake submits the jobs

    @property
    def study_flags(self) -> list[str]:
        """The flags with which Snakemake runs this same study without the cluster profile."""
        flags = ["--replace-workflow-config"] if self.values.replace_workflow_config else []
        for name in ("snakefile", "directory"):
            if value := getattr(self.values, name):
                flags += [f"--{name}", str(value)]
        for name in ("configfile", "config"):
            if values := getattr(self.values, name):
                flags += [f"--{name}", *map(str, values)]
        return flags


@contextmanager
def as_input_error(what: str) -> Iterator[None]:
    """Turn any failure of Snakemake to read `what` into an `InputError`.

    Snakemake reports bad input by many kinds of exception, or by printing its usage and exiting.
    """
    printed = io.StringIO()
    try:
        with redirect_stderr(printed):
            yield
    except InputError:
        raise
    except SystemExit as end:
        if not end.code:  # --version and -h exit without an error
            raise
        reason = printed.getvalue().rpartition(": error: ")[2].strip().removeprefix("Error: ")
        raise InputError(f"Snakemake cannot read {what}: {reason}") from None
    except UnicodeError:
        raise InputError(f"Snakemake cannot read {what}, which is not UTF-8 text. Save it as UTF-8.") from None
    except Exception as error:
        cause = f" {error.__cause__}" if error.__cause__ and str(error.__cause__) not in str(error) else ""
        raise InputError(f"Snakemake cannot read {what}: {error}{cause}") from None


def read_arguments(flags: Sequence[str], shipped: Path, purpose: str) -> Arguments:
    """Parse `flags` together with the profiles that apply, and raise an error for a flag that is not supported.

    `shipped` is the folder that holds the package's own profiles/slurm. `purpose` begins the error message.
    """
    with as_input_error("the arguments"):
        defaults, typed = snakemake.parse_flags([]), snakemake.parse_flags(flags)
    names = snakemake.flag_names()
    if refused := _non_default(typed, defaults) - _SUPPORTED - _IGNORED:
        listed = ", ".join(shlex.join(typed.targets) if name == "targets" else names[name] for name in sorted(refused))
        raise InputError(f"{purpose}, and cannot honour {listed}. Leave that out.")

    with as_input_error("the profile"):
        values = _parse_with_profiles(flags, typed, shipped)
    files = [Path(file).absolute() for file in values.configfile]
    for file in values.configfile:
        read_yaml(file)  # raises an error for a repeated key, which Snakemake itself accepts
        with as_input_error(str(file)):
            snakemake.load_config(file)
    with as_input_error("--config"):
        overrides = snakemake.config_overrides(files, values.config)

    unused = _non_default(values, defaults) - _SUPPORTED - _IGNORED
    if values.executor not in (None, "slurm"):
        unused.add("executor")
    keys = sorted(names[name].removeprefix("--") for name in unused)
    profiles = profile_files([*(f"--profile={name}" for name in values.profile or []), *flags])
    return Arguments(values, overrides, files, misread_values(flags, profiles), keys)


def _non_default(values: Namespace, defaults: Namespace) -> set[str]:
    def state(value: Any) -> Any:
        return getattr(value, "__dict__", value)  # some parsed objects define no ==, so compare their attributes

    return {name for name, value in vars(values).items() if state(value) != state(getattr(defaults, name, value))}


def _parse_with_profiles(flags: Sequence[str], typed: Namespace, shipped: Path) -> Namespace:
    """Parse the flags with the profile that --profile names, or else with the one that SNAKEMAKE_PROFILE names.

    With no --profile, profiles/slurm is used if SNAKEMAKE_PROFILE is unset. If that variable names a profile that is
    not for SLURM, both are used, and its keys override those of profiles/slurm.
    """
    from_environment: list[str] = []
    if typed.profile or os.environ.get("SNAKEMAKE_PROFILE"):
        values = snakemake.parse_flags_and_profiles(flags)
        if typed.profile or values.executor == "slurm":
            return values
        from_environment = values.profile or []
    folders = [Path(), *([Path(typed.snakefile).parent] if typed.snakefile else []), shipped]
    profile = next(folder / "profiles/slurm" for folder in folders if (folder / "profiles/slurm").exists())
    return snakemake.parse_flags_and_profiles([*(f"--profile={name}" for name in (profile, *from_environment)), *flags])
