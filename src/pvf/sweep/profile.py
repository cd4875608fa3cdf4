"""The resources of a sweep job, read from the cluster profile so that both routes ask for the same."""

import re
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field, field_validator

from pvf.errors import InputError
from pvf.sweep.validation import Section, Whole, read_yaml

Positive = Annotated[Whole, Field(ge=1)]


class Resources(Section):
    jobs: Positive
    threads: Positive
    mem_mb: Positive
    runtime: Positive  # minutes
    slurm_account: str | None = None
    slurm_partition: str | None = None
    slurm_qos: str | None = None
    constraint: str | None = None

    @field_validator("runtime", mode="before")
    @classmethod
    def _first_attempt(cls, runtime: Any) -> Any:
        if match := re.fullmatch(
            r"(?:attempt \* )?(\d+)(?: \* attempt)?", " ".join(str(runtime).replace("*", " * ").split())
        ):
            return match[1]
        raise ValueError("must be minutes, as in 60 or 60 * attempt")


def read_profile(folder: Path) -> Resources:
    path = folder / "config.yaml"
    profile = read_yaml(path)
    try:
        given = profile.get("default-resources", {}) | profile["set-resources"]["sweep"]
        given |= {"jobs": profile["jobs"], "threads": profile["set-threads"]["sweep"]}
    except (AttributeError, KeyError, TypeError):
        raise InputError(
            f"{path} must set jobs, and set-threads and set-resources as mappings for the rule sweep."
        ) from None
    return Resources.parse(given, str(path))
