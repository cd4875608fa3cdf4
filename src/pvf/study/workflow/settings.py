"""Reading the study's config in a run of Snakemake, and choosing what the rules declare under `conda:`."""

import os
import shutil
import sys
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from snakemake.utils import update_config

from pvf._utils.config import as_written, read_yaml, yaml_text
from pvf.exceptions import InputError
from pvf.study.config.model import Config
from pvf.study.internals.snakemake import Workflow, WorkflowError, config_overrides, load_config, logger
from pvf.study.sweep.chunks import Source
from pvf.study.sweep.fingerprint import digest
from pvf.study.workflow.paths import Paths
from pvf.study.workflow.template import base_config


def read_config(workflow: Workflow) -> Config:
    """The study's config, checked. In a cluster job, only its results folder is set.

    A cluster job reads the Snakefile again, perhaps after the config was edited or broken. Its chunks are listed in a
    file, so it needs only the results folder, which the main process passes on in an environment variable.
    """
    variable = f"PVF_RESULTS_{digest(workflow.rule_name('sweep'))}"  # a workflow may import several studies
    if not workflow.is_main_process and variable in os.environ:
        with suppress(WorkflowError, ValueError):
            _config_of_run(workflow)  # this fills Snakemake's `config`, which the user's own rules may read
        return Config(results=os.environ[variable])
    config = _config_of_run(workflow)
    os.environ[variable] = config.results
    return config


def _config_of_run(workflow: Workflow) -> Config:
    base = base_config(workflow.snakefile, working_folder=not workflow.is_module)
    if workflow.module_config is not None:  # it overrides the base config, as --configfile does
        return merged_config(base, workflow.module_config, workflow.all_config_files, workflow.config_entries)
    for file in (base, *workflow.config_files):
        read_yaml(file)  # raises an error for a repeated key, which Snakemake itself accepts
    if base.is_absolute():
        logger.info(f"The base config is {base}.")
    return merged_config(None, workflow.add_config_file(base), workflow.all_config_files, workflow.config_entries)


def merged_config(base: Path | None, overrides: dict[str, Any], files: list[Path], entries: list[str]) -> Config:
    """The base config under `overrides`, checked. `pvf submit` and `pvf clean` get their config here too.

    The overrides were parsed from `files` and the KEY=VALUE `entries` of `--config`, which show what was quoted.
    """
    merged = load_config(base) if base and read_yaml(base) else {}
    update_config(merged, overrides)
    return Config.parse(as_written(merged, [base, *files] if base else files, entries))


def config_of_files(files: list[Path]) -> Config:
    """The config of a run in the working folder with only `--configfile`."""
    for file in files:
        if not isinstance(read_yaml(file), dict):
            raise InputError(f"{file} must hold keys and their values, as config/config.yaml does.")
    return merged_config(base_config(None), config_overrides(files, []), files, [])


def source_of_run(config: Config, files: list[Path], snakefile: Path | None) -> Source:
    """Where a job finds the user's modules, and the config with which a method's failure can be repeated.

    That is `files`, of `--configfile`, unless the run has settings from elsewhere too, such as `--config`.
    """
    source = Source(folders=[str(Path.cwd()), *([str(snakefile.absolute().parent)] if snakefile else [])])
    with suppress(InputError, WorkflowError):
        if not config.methods or config_of_files(files) == config:
            return replace(source, config_files=[os.path.relpath(file) for file in files])
    text = yaml_text(config.model_dump())
    return replace(
        source, config_files=[str(Paths(config.folder).internal(f"config-{digest(text)}.yaml"))], config_text=text
    )


def conda_file(workflow: Workflow, path: str) -> str | None:
    """The value of the rules' `conda:` directive: `path`, or None if Snakemake would build an environment from it.

    The file only documents the software. A job must run the same code that planned it, so it always uses the Python
    that Snakemake runs in.
    """
    if not workflow.deploys_conda:
        return path
    if not (shutil.which("conda") or os.environ.get("CONDA_EXE")):
        workflow.set_default_conda_base(Path(sys.prefix))
    return None
