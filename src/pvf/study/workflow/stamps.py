"""Planning the steps that follow the sweep: merging the shards, and making the tables, figures and report.

Each step gets its arguments, and a hash of those and of its code. `staleness` says how that decides what reruns.
"""

from collections.abc import Iterable
from dataclasses import asdict, dataclass, field, replace
from functools import cache
from typing import Any

from pvf import __version__
from pvf._utils.values import encoded
from pvf.study.config.model import Config
from pvf.study.report.catalogue import figures_of
from pvf.study.report.look import Look
from pvf.study.report.shown_labels import labels_of
from pvf.study.sweep.fingerprint import code_hash, digest
from pvf.study.sweep.parts import Part
from pvf.study.sweep.plan import Plan
from pvf.study.workflow.paths import PANEL_TABLES, REAL_TABLES, SYNTHETIC_TABLES

# The data files that count as part of the code of a module in `steps`, as globs.
_RESOURCES = {
    "tables": ("study/analysis/*.yaml", "study/sweep/equivalent_code.json"),
    "report": ("study/report/templates/*", "_utils/plotting/templates/*"),
}


@dataclass(frozen=True)
class Step:
    """One call of a function in pvf.study.steps. Its key is the function's name, with any data set or figure."""

    module: str
    arguments: dict[str, Any]
    other_code: str = ""  # the hash of code that it runs, but that its module does not import with a statement
    reads: list[Part] = field(default_factory=list)  # the parts whose shards it reads, in the order in which it does

    @property
    def hash(self) -> str:
        return digest([_code(f"steps.{self.module}"), self.other_code, self.arguments])


def plan_steps(config: Config, plan: Plan) -> dict[str, Step]:
    """Each step by its key, such as `claims` or `dataset_tables/breast`."""
    steps, flip = {}, {"flip_probability": config.pvf.flip_probability}
    if plan.synthetic:
        steps["merge_synthetic"] = Step("merge", {"part": asdict(plan.synthetic)}, reads=[plan.synthetic])
        steps["synthetic_tables"] = Step("tables", {})
    for name, parts in plan.real.items():
        needed = parts.needed(picks=plan.has_measures)
        built_in, *methods = map(_stamped, needed)
        measures = methods.pop() if plan.has_measures else None
        merged = {"part": built_in, "methods": methods, "measures": measures}
        steps[f"merge_dataset/{name}"] = Step("merge", merged, reads=needed)
        steps[f"dataset_tables/{name}"] = Step("tables", {"name": name, "against": config.against, **flip})
    if datasets := list(plan.real):
        steps["merge_real"] = Step("merge", {"datasets": datasets})
        shown = {"tables": real_tables_of(plan), "factors": _factors(plan, _in_scenarios_table(plan))}
        steps["real_tables"] = Step("tables", {"datasets": datasets, **shown})
        every_part = {name: list(map(_stamped, parts.needed(picks=True))) for name, parts in plan.real.items()}
        picked = {"datasets": every_part, "factors": _factors(plan, datasets), **flip}
        steps["picks"] = Step("picks", picked, reads=[p for p in plan.needed(picks=True) if p is not plan.synthetic])
    if plan.varied:
        steps["vary_table"] = _vary_step(plan)
    steps["claims"] = Step("tables", {"with_synthetic": bool(plan.synthetic), "builtins": builtins_of(config, plan)})
    look = Look(config.figures.labels, width=config.figures.width)
    for entry in figures_of(plan):
        arguments = {"entry": asdict(replace(entry, caption_of_kind="")), **config.figures.model_dump()}
        arguments["labels"] = labels_of(entry, plan, look)
        steps[f"figure/{entry.name}"] = Step("figures", arguments, _code(f"report.{entry.module}"))
    steps["html_report"] = Step("report", _report_arguments(config, plan), __version__)  # the footer has the version
    return steps


def _vary_step(plan: Plan) -> Step:
    parts: list[Part] = []
    values = []
    for run in plan.varied:
        value: dict[str, Any] = {"setting": run.setting, "value": run.value}
        for role, each in {"varied": run.varied, "configured": run.configured}.items():
            if each.part not in parts:
                parts.append(each.part)
            value[role] = parts.index(each.part), each.flip_probability
        values.append(value)
    return Step("vary", {"parts": list(map(_stamped, parts)), "values": values}, reads=parts)


@cache
def _code(module: str) -> str:
    return code_hash(f"pvf.study.{module}", resources=_RESOURCES.get(module.removeprefix("steps."), ()))


def tables_of(plan: Plan) -> list[str]:
    synthetic = SYNTHETIC_TABLES if plan.synthetic else ()
    real = real_tables_of(plan) if plan.real else []
    wanted = {"measures": plan.has_measures, "vary": plan.varied}
    return [*synthetic, *real, *(name for name in wanted if wanted[name]), "claims"]


def real_tables_of(plan: Plan) -> list[str]:
    has_methods = any(parts.methods for parts in plan.real.values())
    wanted = {"own_methods": has_methods, "scenarios": _in_scenarios_table(plan)}
    tables = {part.settings["data"] for part in plan.datasets.values()}  # a default is judged on the other tables
    return [*REAL_TABLES, *(PANEL_TABLES if len(tables) > 1 else ()), *(name for name in wanted if wanted[name])]


def _in_scenarios_table(plan: Plan) -> list[str]:
    """The generators, and the tables for which scenarios.csv has something to add: a factor, or counted failures."""
    return [
        name
        for name, parts in plan.real.items()
        if parts.built_in.is_generated
        or name != parts.built_in.settings["dataset"]
        or any(method.source.points or method.source.on_error == "count" for method in parts.methods)
    ]


def _factors(plan: Plan, datasets: Iterable[str]) -> dict[str, Any]:
    """The fields of `analysis.frames.Factors`, for some of the data sets."""
    scenarios, methods = {}, dict[str, Any]()
    for parts in map(plan.real.__getitem__, datasets):
        part = parts.built_in
        generator = part.settings["dataset"] if part.is_generated else None
        for stored, name in part.scenario_names.items():
            point = part.source.scenarios.get(stored, {})
            scenarios[name] = {"generator": generator, "point": point, "subset_size": part.settings["subset_size"]}
        methods |= {name: point for method in parts.methods for name, point in method.source.points.items()}
    return {"scenarios": scenarios, "methods": methods}


def builtins_of(config: Config, plan: Plan) -> dict[str, str]:
    """The built-in table, "breast" or "cervical", of each data set that uses one."""
    builtins = {name: config.datasets[part.settings["dataset"]].builtin for name, part in plan.datasets.items()}
    return {name: builtin for name, builtin in builtins.items() if builtin}


def _stamped(part: Part) -> dict[str, Any]:
    """A part as the argument of a step. Where its table and functions are loaded from must not affect the stamp."""
    return asdict(replace(part, source=replace(part.source, table={}, folders=[], config_files=[], config_text="")))


def _report_arguments(config: Config, plan: Plan) -> dict[str, Any]:
    shown = config.model_dump()
    if shown["real"]:
        entries = config.datasets.items()
        shown["real"]["datasets"] = {name: entry.model_dump(exclude_defaults=True) for name, entry in entries}
    absent = [f"Data set {name!r}. Its file was absent, so its stored shards were used." for name in plan.stored_only]
    scenarios = {
        name: {"": part.settings["dataset"]} | {key: point[key] for key in point if key == "subset_size"} | point
        for part in plan.datasets.values()
        for name, point in part.source.factors.items()
    }
    return {
        "scenarios": scenarios,
        "split_rows": plan.split_rows,
        "tables": tables_of(plan),
        "datasets": list(plan.real),
        "entries": list(map(asdict, figures_of(plan))),
        "config": encoded(shown),
        "left_out": plan.left_out,
        "warnings": plan.warnings,
        "notes": [*absent, *plan.notes],
    }
