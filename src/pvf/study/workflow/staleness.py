"""Which of a run's steps are out of date.

A step leaves a *stamp* with the results: a hash of its arguments, its code, the shards that it read, and the stamps of
the steps that made its inputs. It is out of date if it would now leave another. Snakemake's own checks fail when
results are copied, because its records in .snakemake stay behind and modification times change.
"""

import json
from pathlib import Path
from typing import Any

from pvf._utils.files import write_text
from pvf.study.analysis.gather import shards_digest
from pvf.study.config.model import Config
from pvf.study.internals.snakemake import Workflow
from pvf.study.report.catalogue import figures_of
from pvf.study.sweep.chunks import Chunk
from pvf.study.sweep.fingerprint import digest
from pvf.study.sweep.parts import Part
from pvf.study.sweep.plan import Plan
from pvf.study.workflow.paths import Paths, stamp_of
from pvf.study.workflow.stamps import plan_steps


class StoredShards:
    """What the results folder holds of each part. It looks once, and remembers."""

    def __init__(self, results: Path) -> None:
        self.results = results
        self._found: dict[str, tuple[list[Chunk], str]] = {}

    def _look(self, part: Part) -> tuple[list[Chunk], str]:
        key = digest([part.kind, part.settings, part.axes, part.needs_leaders])
        if key not in self._found:
            covered = list(part.covered(self.results))
            missing = part.missing_from(covered)
            self._found[key] = missing, "incomplete" if missing else shards_digest(covered)
        return self._found[key]

    def missing(self, part: Part) -> list[Chunk]:
        return self._look(part)[0]

    def digest(self, part: Part) -> str:
        return self._look(part)[1]


class Steps:
    """The steps of one run. Create it once the Snakefile has been read, since the rules say which step needs which."""

    def __init__(self, workflow: Workflow, config: Config, plan: Plan, paths: Paths, shards: StoredShards) -> None:
        self.workflow, self.plan, self.paths, self.shards = workflow, plan, paths, shards
        self.by_key = plan_steps(config, plan)
        after = self._graph(list(self.by_key))
        self.planned: dict[str, dict[str, Any]] = {
            key: {"arguments": step.arguments, "hash": step.hash, "after": after[key]}
            for key, step in self.by_key.items()
        }
        self.file = paths.plan(digest(self.planned))  # named by its content, so that a second run cannot overwrite it
        self._stamps: dict[str, str] = {}

    def look_again(self) -> None:
        """Forget what is known of the shards, once jobs have added to them."""
        self.shards, self._stamps = StoredShards(self.paths.results), {}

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

    def _stamp(self, key: str) -> str:
        """The stamp that a step would leave, once the steps before it are up to date."""
        if key not in self._stamps:
            earlier = list(map(self._stamp, self.planned[key]["after"]))
            shards = list(map(self.shards.digest, self.by_key[key].reads))
            self._stamps[key] = stamp_of(self.planned[key]["hash"], earlier, shards)
        return self._stamps[key]

    def is_current(self, key: str) -> bool:
        stored = self.paths.read_stamp(key)
        return bool(stored) and stored == self._stamp(key)

    def stale(self, among: set[Path] | None = None) -> list[str]:
        """The keys of the steps that are out of date: all of them, or those whose stamps are `among` these files."""
        keys = (key for key in self.by_key if among is None or self.paths.stamp(key) in among)
        return [key for key in keys if not self.is_current(key)]

    def save(self) -> None:
        """Write the file from which each step reads its arguments and its hash."""
        if not self.file.exists():
            write_text(self.file, json.dumps(self.planned, indent=1))
