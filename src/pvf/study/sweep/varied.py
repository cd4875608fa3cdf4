"""Which studies each value of `vary` changes, and the parts that it adds to the sweep."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

from pvf.study.config.model import Config
from pvf.study.config.vary import Variant
from pvf.study.sweep.parts import Part

if TYPE_CHECKING:
    from pvf.study.sweep.plan import Plan


@dataclass(frozen=True)
class Run:
    """One study under one config: its part, and the flip probability at which the tables report it."""

    part: Part
    flip_probability: float | None  # None for the synthetic study


@dataclass(frozen=True)
class VariedRun:
    """A study at one value of a setting, beside the same study as it is configured."""

    setting: str
    value: str
    varied: Run
    configured: Run


def varied_runs(config: Config, plan: "Plan", variant: Variant, its_plan: "Plan") -> Iterator[VariedRun]:
    """A variant's run of each study that its setting can change. `its_plan` is that of the variant's own config."""
    varied, configured = _runs(variant.config, its_plan), _runs(config, plan)
    for name, run in varied.items():
        if _is_concerned(variant.setting, config, plan, run.part):
            yield VariedRun(variant.setting, variant.value, run, configured[name])


def _runs(config: Config, plan: "Plan") -> dict[str | None, Run]:
    runs: dict[str | None, Run] = {None: Run(plan.synthetic, None)} if plan.synthetic else {}
    return runs | {name: Run(part, config.pvf.flip_probability) for name, part in plan.datasets.items()}


def _is_concerned(setting: str, config: Config, plan: "Plan", part: Part) -> bool:
    """The settings of the noise on categories concern only tables in which such a column gets noise."""
    kinds = {"pvf.flip_probability": {"nominal", "ordinal"}, "pvf.ordinal_decay": {"ordinal"}}.get(setting)
    if kinds is None:
        return True
    if part.kind == "synthetic" or (setting == "pvf.ordinal_decay" and not config.pvf.flip_probability):
        return False
    name = part.settings["dataset"]
    return bool(kinds & plan.tables[name].kinds_among(config.datasets[name].perturb))


def changing(runs: list[VariedRun]) -> list[VariedRun]:
    """Leave out a study for each setting of which no value changes it, as when a data set has its own pool."""
    changed = {(run.setting, run.varied.part.source.name) for run in runs if run.varied != run.configured}
    return [run for run in runs if (run.setting, run.varied.part.source.name) in changed]
