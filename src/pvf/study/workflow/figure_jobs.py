"""Deciding which Snakemake job draws each figure.

Loading matplotlib costs more than drawing a figure, so one job draws the whole set of the synthetic study or of a data
set. But Snakemake deletes all of a job's outputs before it starts. So if only some figures of a set are wanted, the
rule `single_figure` draws each of those in a job of its own, and the others are not touched.

Two rules can thus make the same file. The one that should not draw it is given an input that does not exist, which
makes Snakemake pass over that rule. Whichever rule draws a figure has the same inputs and shell command, so changing
from one to the other does not by itself rerun anything.
"""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

from pvf.exceptions import InputError
from pvf.study.report.catalogue import Entry
from pvf.study.workflow.study import SWITCHED_OFF, Study


class FigureJobs:
    """The inputs, outputs and captions of the rules in workflow/rules/figures.smk."""

    def __init__(self, study: Study) -> None:
        self.study = study
        self.by_name = {entry.name: entry for entry in study.figures}
        self.sets: dict[tuple[str | None, str | None], list[Entry]] = defaultdict(list)  # by rule and data set
        for entry in study.figures:
            self.sets[entry.rule, entry.dataset].append(entry)
        self.table_datasets = [dataset for rule, dataset in self.sets if rule and dataset]

    def of_rule(self, rule: str) -> list[Entry]:
        """The figures that one job of a rule draws. Those of a data set have the wildcard {dataset} in their names."""
        entries = next((entries for key, entries in self.sets.items() if key[0] == rule), [])
        return [replace(entry, name=f"real_{{dataset}}_{entry.kind}") if entry.dataset else entry for entry in entries]

    def inputs(self, rule: str | None) -> Callable[[Any], list[Path]]:
        """The input function of a rule that draws a set of figures or, if `rule` is None, of `single_figure`."""

        def files(wildcards: Any) -> list[Path]:
            if not self.study.workflow.is_main_process:
                return []
            self.study.ensure_planned(wildcards)
            entry = self.by_name.get(wildcards.get("figure"))
            key = (entry.rule, entry.dataset) if entry else (rule, wildcards.get("dataset"))
            if key not in self.sets:
                raise InputError(SWITCHED_OFF)
            if (key in self._drawn_together) != bool(rule):
                return [self.study.paths.internal("drawn-by-another-rule")]
            entries = [entry] if entry and not entry.rule else self.sets[key]
            return sorted({file for entry in entries for file in self.study.paths.tables_for(entry)})

        return files

    # These are the rules' `params`. Snakemake does not record a parameter whose function takes `threads`, so a changed
    # caption does not by itself rerun a job.

    def names(self, rule: str | None) -> Callable[[Any, int], list[str]]:
        patterns = [entry.name for entry in self.of_rule(rule)] if rule else ["{figure}"]
        return lambda wildcards, threads: [pattern.format(**wildcards) for pattern in patterns]

    def caption(self, wildcards: Any, threads: int) -> str:
        return self.by_name[wildcards.figure].caption

    def captions(self, rule: str) -> Callable[[Any, int], dict[str, str]]:
        """By kind, since Snakemake's report has one caption for all of a job's figures of a kind."""

        def by_kind(wildcards: Any, threads: int) -> dict[str, str]:
            entries = self.sets.get((rule, wildcards.get("dataset")), [])
            return {entry.kind: entry.caption_of_kind if entry.arguments else entry.caption for entry in entries}

        return by_kind

    @cached_property
    def _drawn_together(self) -> set[tuple[str | None, str | None]]:
        """The sets that are each drawn by one job. This is cached, as the answer would change once jobs have run."""
        return {key for key, entries in self.sets.items() if key[0] and self._is_drawn_by_one_job(key[0], entries)}

    def _is_drawn_by_one_job(self, rule: str, entries: list[Entry]) -> bool:
        """A set is drawn by one job unless the command line names one of its figures, or only some are out of date.

        Naming the set's rule on the command line overrides both exceptions.
        """
        named, figures = self.study.workflow.named_targets, [entry.name for entry in entries]
        if self.study.workflow.rule_name(rule) in named:
            return True
        if any(Path(target).suffix and Path(target).stem in figures for target in named):
            return False
        return len(set(map(self._is_up_to_date, figures))) == 1

    def _is_up_to_date(self, figure: str) -> bool:
        paths, formats = self.study.on_disk, self.study.config.figures.formats
        files = [paths.preview(figure), *(paths.figure(figure, extension) for extension in formats)]
        return all(file.exists() for file in files) and self.study.steps.is_current(f"figure/{figure}")
