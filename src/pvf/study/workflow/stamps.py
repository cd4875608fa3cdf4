"""Planning the steps that follow the sweep: merging the shards, and making the tables, figures and report.

Each step gets its arguments and a stamp, which is a hash of those arguments, its code and the stamps of the steps that
it depends on. A step is out of date if the stamp that it last wrote differs from the planned one.
"""

from collections.abc import Iterable
from dataclasses import asdict, replace
from functools import cache
from typing import Any

from pvf import __version__
from pvf._utils.values import encoded
from pvf.study.config.model import Config
from pvf.study.report.catalogue import VERDICTS, Entry, answer_entry
from pvf.study.sweep.fingerprint import code_hash, digest
from pvf.study.sweep.parts import Part
from pvf.study.sweep.plan import Plan
from pvf.study.workflow.figure_sets import factor_figures, figure_sets, figures_in
from pvf.study.workflow.paths import PANEL_TABLES, REAL_TABLES, SYNTHETIC_TABLES
from pvf.study.workflow.steps import MODULES, step_key

# The data files that count as part of the code of a module in `steps`, as globs.
_RESOURCES = {
    "tables": ("study/analysis/*.yaml", "study/sweep/equivalent_code.json"),
    "report": ("study/report/templates/*", "_utils/plotting/templates/*"),
}


def tables_of(plan: Plan) -> list[str]:
    synthetic = SYNTHETIC_TABLES if plan.synthetic else ()
    real = real_tables_of(plan) if plan.datasets else []
    return [*synthetic, *real, *(["measures"] if plan.has_measures else []), "claims"]


def real_tables_of(plan: Plan) -> list[str]:
    wanted = {"own_methods": any(plan.methods.values()), "scenarios": _in_scenarios_table(plan)}
    return [*REAL_TABLES, *PANEL_TABLES, *(name for name in wanted if wanted[name])]


def _in_scenarios_table(plan: Plan) -> list[str]:
    """The generators, and the tables for which scenarios.csv has something to add: a factor, or counted failures."""
    return [
        name
        for name, parts in plan.real.items()
        if name in plan.generators
        or name != parts.built_in.settings["dataset"]
        or any(method.source["points"] or method.source["on_error"] == "count" for method in parts.methods)
    ]


def _factors(plan: Plan, datasets: Iterable[str]) -> dict[str, Any]:
    """The fields of `analysis.factors.Factors`, for some of the data sets."""
    scenarios, methods = {}, dict[str, Any]()
    for parts in map(plan.real.__getitem__, datasets):
        settings, source = parts.built_in.settings, parts.built_in.source
        for stored, name in parts.built_in.scenario_names.items():
            generator = settings["dataset"] if "generator" in settings else None
            point = source.get("scenarios", {}).get(stored, {})
            scenarios[name] = {"generator": generator, "point": point, "subset_size": settings["subset_size"]}
        methods |= {name: point for method in parts.methods for name, point in method.source["points"].items()}
    return {"scenarios": scenarios, "methods": methods}


def builtins_of(config: Config, plan: Plan) -> dict[str, str]:
    """The built-in table, "breast" or "cervical", of each data set that uses one."""
    sources = {name: config.datasets[part.settings["dataset"]].builtin for name, part in plan.datasets.items()}
    return {name: builtin for name, builtin in sources.items() if builtin}


class _Steps:
    """The steps that have been planned so far. A step must be added after the steps that it depends on."""

    def __init__(self, config: Config) -> None:
        self.config = config
        self.by_key: dict[str, dict[str, Any]] = {}

    def add(
        self, step: str, key: str | None = None, *, after: Iterable[str] = (), extra_code: str = "", **arguments: Any
    ) -> str:
        """Add a step that depends on the steps `after`, and return its key in the file of planned steps.

        `key` names the data set or the figure, for a step that runs once for each. `extra_code` is the hash of code
        that the step runs but that its module does not import with a statement.
        """
        after = list(after)
        earlier_stamps = [self.by_key[earlier]["stamp"] for earlier in after]
        stamp = digest([_step_code(MODULES[step]), extra_code, arguments, earlier_stamps])
        self.by_key[step_key(step, key)] = {"arguments": arguments, "stamp": stamp, "after": after}
        return step_key(step, key)

    def add_figures(self, entries: list[Entry], after: list[str]) -> None:
        settings = self.config.figures.model_dump()
        for entry in entries:
            code = code_hash(f"pvf.study.report.{entry.module}")
            self.add("figure", entry.name, after=after, extra_code=code, entry=asdict(entry), **settings)


def plan_steps(config: Config, plan: Plan) -> dict[str, dict[str, Any]]:
    """Each step's `arguments`, `stamp` and the keys of the steps that it comes `after`, by the step's key."""
    steps = _Steps(config)
    synthetic = _add_synthetic_steps(steps, plan)
    real = _add_dataset_steps(steps, plan)

    builtins = builtins_of(config, plan)
    claim_inputs = [*synthetic, *(step_key("dataset_tables", name) for name in builtins)]
    claims = steps.add("claims", after=claim_inputs, with_synthetic=bool(synthetic), builtins=builtins)
    steps.add_figures([VERDICTS], after=[claims])
    steps.add_figures([answer_entry(synthetic=bool(synthetic), real=bool(real))], after=[*synthetic, *real])
    shown = [key for key in steps.by_key if key != "picks" or plan.has_measures]
    steps.add("html_report", after=shown, **_report_arguments(config, plan))
    return steps.by_key


def _add_synthetic_steps(steps: _Steps, plan: Plan) -> list[str]:
    """Add the synthetic study's steps, if it is switched on. Returns the keys of those that make its tables."""
    if not plan.synthetic:
        return []
    merged = steps.add("merge_synthetic", part=asdict(plan.synthetic))
    tables = steps.add("synthetic_tables", after=[merged])
    steps.add_figures(figures_in(plan.synthetic), after=[tables])
    return [tables]


def _add_dataset_steps(steps: _Steps, plan: Plan) -> list[str]:
    """Add each data set's steps, and those that combine the data sets. Returns the `dataset_tables` steps' keys."""
    flip_probability = steps.config.pvf.flip_probability
    merge_keys, table_keys = [], []
    for name, parts in plan.real.items():
        built_in, *methods = map(_stamped, parts.needed(picks=False))
        measures = _stamped(parts.measures) if plan.has_measures else None
        merged = steps.add("merge_dataset", name, part=built_in, methods=methods, measures=measures)
        tables = steps.add("dataset_tables", name, after=[merged], name=name, flip_probability=flip_probability)
        steps.add_figures(figures_in(parts.built_in), after=[tables])
        merge_keys.append(merged)
        table_keys.append(tables)
    if datasets := list(plan.datasets):
        steps.add("merge_real", after=merge_keys, datasets=datasets)
        factors = _factors(plan, _in_scenarios_table(plan))
        steps.add("real_tables", after=table_keys, datasets=datasets, tables=real_tables_of(plan), factors=factors)
        every_part = {name: list(map(_stamped, parts.needed(picks=True))) for name, parts in plan.real.items()}
        factors = _factors(plan, datasets)
        steps.add("picks", after=merge_keys, datasets=every_part, flip_probability=flip_probability, factors=factors)
    for entry in factor_figures(plan):
        steps.add_figures([entry], after=[step_key("dataset_tables", name) for name in entry.sources] or ["picks"])
    return table_keys


def _stamped(part: Part) -> dict[str, Any]:
    """A part as the argument of a step. Where its data is loaded from must not affect the stamp."""
    kept = ("name", "factors", "measures", "on_error", "reads_files")
    return asdict(replace(part, source={key: part.source[key] for key in kept if key in part.source}))


def _report_arguments(config: Config, plan: Plan) -> dict[str, Any]:
    shown = config.model_dump()
    if shown["real"]:
        sources = config.datasets.items()
        shown["real"]["datasets"] = {name: s.model_dump(exclude_defaults=True) for name, s in sources}
    absent = [f"Data set {name!r}. Its file was absent, so its stored shards were used." for name in plan.stored_only]
    scenarios = {
        name: {"": part.settings["dataset"]} | {key: point[key] for key in point if key == "subset_size"} | point
        for part in plan.datasets.values()
        for name, point in part.source["factors"].items()
    }
    return {
        "scenarios": scenarios,
        "tables": tables_of(plan),
        "datasets": list(plan.datasets),
        "entries": [asdict(entry) for figures in figure_sets(plan) for entry in figures.entries],
        "config": encoded(shown),
        "left_out": plan.left_out,
        "warnings": plan.warnings,
        "notes": [*absent, *plan.notes],
    }


@cache
def _step_code(module: str) -> list[str]:
    version = __version__ if module == "report" else ""  # the report's footer shows the version
    return [code_hash(f"pvf.study.workflow.steps.{module}", resources=_RESOURCES.get(module, ())), version]
