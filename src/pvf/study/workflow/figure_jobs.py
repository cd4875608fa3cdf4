"""Deciding which Snakemake job draws each figure.

Loading matplotlib costs more than drawing a figure, so one job draws the whole set of the synthetic study or of a data
set. But Snakemake deletes all of a job's outputs before it starts. So if only some figures of a set are wanted, the
rule `single_figure` draws each of those in a job of its own, and the others are not touched.

Two rules can thus make the same file. The one that should not draw it is given an input that does not exist, which
makes Snakemake pass over that rule. Whichever rule draws a figure has the same inputs and shell command, so changing
from one to the other does not by itself rerun anything.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

from pvf.exceptions import InputError
from pvf.study.report.catalogue import Entry
from pvf.study.workflow.figure_sets import FigureSet, figure_sets, figures_in
from pvf.study.workflow.steps import step_key
from pvf.study.workflow.study import SWITCHED_OFF, Study


class FigureJobs:
    """The inputs, outputs and captions of the rules in workflow/rules/figures.smk."""

    def __init__(self, study: Study) -> None:
        self.study, self.sets = study, figure_sets(study.plan)
        self.synthetic = figures_in(study.plan.synthetic)
        self.table_datasets = [name for name in study.datasets if name not in study.plan.generators]

    @property
    def per_dataset(self) -> list[Entry]:
        """The figures that every data set in `table_datasets` has, with the wildcard {dataset} in their names."""
        parts = [self.study.plan.datasets[name] for name in self.table_datasets]
        return figures_in(replace(parts[0], source={"name": "{dataset}"})) if parts else []

    def inputs(self, rule: str | None) -> Callable[[Any], list[Path]]:
        """The input function of a rule that draws a set of figures or, if `rule` is None, of `single_figure`."""

        def files(wildcards: Any) -> list[Path]:
            if not self.study.workflow.is_main_process:
                return []
            self.study.ensure_planned(wildcards)
            figures = self._set_of(rule, wildcards)
            is_rule_for_a_set = rule is not None
            if (figures in self._drawn_together) == is_rule_for_a_set:
                return figures.inputs(self.study.paths)
            return [self.study.paths.internal("drawn-by-another-rule")]

        return files

    # These are the rules' `params`. Snakemake does not record a parameter whose function takes `threads`, so a changed
    # caption does not by itself rerun a job.

    def caption(self, wildcards: Any, threads: int) -> str:
        return next(entry.caption for entry in self.study.figures if entry.name == wildcards.figure)

    @staticmethod
    def captions(entries: list[Entry]) -> Callable[[Any, int], dict[str, str]]:
        return lambda wildcards, threads: {entry.kind: entry.caption_of_kind for entry in entries}

    def _set_of(self, rule: str | None, wildcards: Any) -> FigureSet:
        for figures in self.sets:
            if wildcards.get("figure") in figures.names:
                return figures
            if rule and (figures.rule, figures.dataset) == (rule, wildcards.get("dataset")):
                return figures
        raise InputError(SWITCHED_OFF)

    @cached_property
    def _drawn_together(self) -> list[FigureSet]:
        """The sets that are each drawn by one job. This is cached, as the answer would change once jobs have run."""
        return [figures for figures in self.sets if self._is_drawn_by_one_job(figures)]

    def _is_drawn_by_one_job(self, figures: FigureSet) -> bool:
        """A set is drawn by one job unless the command line names one of its figures, or only some are out of date.

        Naming the set's rule on the command line overrides both exceptions.
        """
        named = self.study.workflow.named_targets
        if figures.rule is None:
            return False
        if self.study.workflow.rule_name(figures.rule) in named:
            return True
        if any(Path(target).suffix and Path(target).stem in figures.names for target in named):
            return False
        return len({self._is_up_to_date(name) for name in figures.names}) == 1

    def _is_up_to_date(self, figure: str) -> bool:
        paths, formats = self.study.on_disk, self.study.config.figures.formats
        files = [paths.preview(figure), *(paths.figure(figure, extension) for extension in formats)]
        return all(file.exists() for file in files) and self.study.is_current(step_key("figure", figure))
