"""Grouping a study's figures into sets, each of which is drawn from the same result tables."""

from dataclasses import dataclass
from pathlib import Path

from pvf.study.report.catalogue import VERDICTS, Entry, answer_entry, factor_entries, figures_of
from pvf.study.sweep.parts import Part
from pvf.study.sweep.plan import Plan
from pvf.study.workflow.paths import REAL_TABLES, SYNTHETIC_TABLES, Paths


@dataclass(frozen=True)
class FigureSet:
    rule: str | None  # the rule that draws the whole set, or None if `single_figure` always draws it
    dataset: str | None
    entries: list[Entry]
    tables: tuple[str, ...]  # the result tables that the figures are drawn from

    @property
    def names(self) -> list[str]:
        return [entry.name for entry in self.entries]

    def inputs(self, paths: Paths) -> list[Path]:
        if sources := self.entries[0].sources:
            return [paths.of_dataset(source, name) for source in sources for name in self.tables]
        return [paths.table(name) for name in self.tables]


def figures_in(part: Part | None) -> list[Entry]:
    """The figures of the synthetic study, or of a table at one subset size. A generator has only `factor_figures`."""
    if part is None or "generator" in part.settings:
        return []
    return figures_of(part.cell_axes | ({"dataset": [part.name]} if part.name else {}), part.axes)


def factor_figures(plan: Plan) -> list[Entry]:
    """The figures that compare a data set's scenarios and subset sizes, the points of a method's grid, or measures."""
    entries = []
    for name in plan.tables:
        by_size = {key: parts for key, parts in plan.real.items() if parts.built_in.settings["dataset"] == name}
        scenarios = {
            key: point for parts in by_size.values() for key, point in parts.built_in.source["factors"].items()
        }
        first = next(iter(by_size.values()))
        grids = {
            part.settings["method"]["name"]: part.source["points"] for part in first.methods if part.source["points"]
        }
        has_factors = "generator" in first.built_in.settings or name not in by_size
        wanted = {"scenarios": has_factors, "grids": grids, "measures": plan.has_measures}
        entries += factor_entries(name, list(by_size), scenarios, grids, wanted)
    return entries


def figure_sets(plan: Plan) -> list[FigureSet]:
    answer = answer_entry(synthetic=bool(plan.synthetic), real=bool(plan.datasets))
    sets = [
        FigureSet(None, None, [answer], tuple(answer.tables.values())),
        FigureSet("verdicts_figure", None, [VERDICTS], ("claims",)),
    ]
    if plan.synthetic:
        sets.append(FigureSet("synthetic_figures", None, figures_in(plan.synthetic), SYNTHETIC_TABLES))
    for name, part in plan.datasets.items():
        if name not in plan.generators:
            sets.append(FigureSet("dataset_figures", name, figures_in(part), REAL_TABLES))
    sets += [FigureSet(None, None, [entry], tuple(entry.tables.values())) for entry in factor_figures(plan)]
    return sets
