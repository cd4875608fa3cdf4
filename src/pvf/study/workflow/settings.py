"""The study's config and software, as Snakemake's flags, a module import or a cluster job deliver them."""

import os
import shutil
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any

from snakemake.common.configfile import load_configfile
from snakemake.exceptions import WorkflowError
from snakemake.logging import logger
from snakemake.settings.types import DeploymentMethod
from snakemake.utils import update_config

from pvf.study.config.model import Config
from pvf.study.config.validation import read_yaml
from pvf.study.sweep.fingerprint import digest
from pvf.study.workflow.template import base_config


def read_config(workflow: Any) -> Config:
    """A cluster job reads the Snakefile again, perhaps after the config was edited or broken.

    Its chunks are in a file, so all that it needs is the results folder, which it inherits from the run that sent it.
    """
    variable = f"PVF_RESULTS_{digest(workflow.modifier.modify_rulename('sweep'))}"  # a workflow may import several
    if not workflow.is_main_process and variable in os.environ:
        with suppress(WorkflowError, ValueError):
            _layers(workflow)  # for the user's own rules
        return Config(results=os.environ[variable])
    config = Config.parse(_layers(workflow))
    os.environ[variable] = config.results
    return config


def _layers(workflow: Any) -> dict[str, Any]:
    module = workflow.modifier.base_snakefile
    base = base_config(Path(str(module or workflow.main_snakefile)), working_folder=not module)
    read_yaml(base)  # Snakemake itself lets a repeated key pass
    if workflow.modifier.skip_configfile:  # a module's own `config:`, which we lay over the defaults like a flag
        layers = load_configfile(base)
        update_config(layers, workflow.config)
        return layers
    for file in workflow.overwrite_configfiles:
        read_yaml(Path(file))
    if base.is_absolute():
        logger.info(f"The base config is {base}.")
    workflow.configfile(str(base))
    return workflow.config


def conda_file(workflow: Any, path: str) -> str | None:
    """What the rules name under `conda:`. It is a record of their software, and never an environment to build.

    A job must run the very code that planned it, so it uses the Python that Snakemake runs in.
    """
    deployment = workflow.deployment_settings
    if DeploymentMethod.CONDA not in deployment.deployment_method:
        return path
    if not (deployment.conda_base_path or shutil.which("conda") or os.environ.get("CONDA_EXE")):
        deployment.conda_base_path = Path(sys.prefix)  # or Snakemake would ask conda for it, though no job needs it
    return None
