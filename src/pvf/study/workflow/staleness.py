"""Which of a run's steps are out of date.

A step's stamp decides that, and is stored with the results. Snakemake's own checks fail when results are copied,
because its records in .snakemake stay behind and modification times change.
"""

import json
from contextlib import suppress
from pathlib import Path
from typing import Any

from pvf._utils.files import write_text
from pvf.exceptions import InputError
from pvf.study.config.model import Config
from pvf.study.internals.snakemake import Workflow
from pvf.study.report.catalogue import figures_of
from pvf.study.sweep.fingerprint import digest
from pvf.study.sweep.opened_files import is_current
from pvf.study.sweep.part_code import runs_users_code
from pvf.study.sweep.plan import Plan
from pvf.study.sweep.shards import read_metadata
from pvf.study.workflow.paths import Paths
from pvf.study.workflow.stamps import plan_steps, with_stamps


class Steps:
    """The steps of one run. Create it once the Snakefile has been read, since the rules say which step needs which."""

    def __init__(self, workflow: Workflow, config: Config, plan: Plan, paths: Paths) -> None:
        self.workflow, self.plan, self.paths = workflow, plan, paths
        steps = plan_steps(config, plan)
        self.by_key = with_stamps(steps, self._graph(list(steps)))
        self.file = paths.plan(digest(self.by_key))  # named by its content, so that a second run cannot overwrite it
        # A stamp is planned before the jobs find out which files the user's code reads, so it cannot show these.
        self._on_changed_files = {
            f"merge_dataset/{name}"
            for name, metadata in self.merged_metadata().items()
            if not all(map(is_current, metadata.get("files", ())))
        }
        for key, step in self.by_key.items():
            if self._on_changed_files.intersection(step["after"]):
                self._on_changed_files.add(key)

    def _graph(self, keys: list[str]) -> dict[str, list[str]]:
        """For each step, the steps that make its inputs."""
        inputs, made_by = {}, dict[Path, str]()
        figures = {entry.name: entry for entry in figures_of(self.plan)}
        for key in keys:
            rule, _, name = key.partition("/")
            if rule == "figure":
                inputs[key], outputs = self.paths.tables_for(figures[name]), [self.paths.preview(name)]
            else:
                inputs[key], outputs = self.workflow.files_of_rule(rule, dataset=name)
            made_by |= dict.fromkeys(outputs, key)
        return {key: sorted({made_by[file] for file in inputs[key] if file in made_by}) for key in keys}

    def merged_metadata(self) -> dict[str, dict[str, Any]]:
        """The metadata of the merged files that a user's code has had a part in, by data set, if they can be read."""
        found = {}
        for name, parts in self.plan.real.items():
            if any(runs_users_code(part.settings, part.source) for part in parts.needed(picks=True)):
                with suppress(InputError, FileNotFoundError):
                    found[name] = read_metadata(self.paths.of_dataset(name))
        return found

    def is_current(self, key: str) -> bool:
        stamp, planned = self.paths.stamp(key), self.by_key[key]["stamp"].encode()
        return key not in self._on_changed_files and stamp.exists() and stamp.read_bytes() == planned

    def stale(self, among: set[Path] | None = None) -> list[str]:
        """The keys of the steps that are out of date: all of them, or those whose stamps are `among` these files."""
        keys = (key for key in self.by_key if among is None or self.paths.stamp(key) in among)
        return [key for key in keys if not self.is_current(key)]

    def save(self) -> None:
        """Write the file from which each step reads its arguments and its stamp."""
        while self._on_changed_files:  # without their stamps, they stay out of date if this run does not get to them
            self.paths.stamp(self._on_changed_files.pop()).unlink(missing_ok=True)
        if not self.file.exists():
            write_text(self.file, json.dumps(self.by_key, indent=1))
