"""Which of the config's labels each figure shows. A figure is given only those, so no other label redraws it."""

from typing import TYPE_CHECKING

from pvf.study.report.catalogue import Entry
from pvf.study.report.look import Look, built_in_methods, summarised_methods
from pvf.study.sweep.kinds import RIVALS

if TYPE_CHECKING:
    from pvf.study.sweep.plan import Plan


def labels_of(entry: Entry, plan: "Plan", look: Look) -> dict[str, str]:
    if not look.labels:
        return {}
    in_panels = _in_panels(entry, plan)
    if in_panels is None:
        return look.labels
    in_title = [] if look.width else _in_title(entry)  # a printed figure has no title
    return look.labels_in([*in_panels, *in_title])


def _in_title(entry: Entry) -> list[str]:
    if entry.dataset is None:
        return [entry.arguments["name"]] if entry.kind == "vary" else []
    if entry.kind in ("scenarios", "grids", "settings"):
        return [entry.dataset, "traditional"]
    return [entry.dataset]


def _in_panels(entry: Entry, plan: "Plan") -> list[str] | None:
    """The names in a figure's axes and its legend, or None for a figure that is not listed here and may show any."""
    methods = _real_methods(plan)
    if entry.kind == "vary":
        scenarios = entry.arguments["scenarios"]
        return [*(run.setting for run in plan.varied), *(scenarios if scenarios[1:] else ())]
    factors = [key for point in entry.arguments.get("scenarios", {}).values() for key in point]
    match entry.module, entry.kind:
        case "answer_figure", _:
            scenarios = [name for part in plan.datasets.values() for name in part.scenario_names.values()]
            return ["traditional", "pvf_cross_fitted", "log_loss", *summarised_methods(methods), *scenarios]
        case ("synthetic_figures", "overview") | ("real_figures", "sensitivity"):
            return []
        case "synthetic_figures", "rivals":
            return ["traditional", "pvf_cross_fitted", *RIVALS, "random"]
        case "real_figures", "rivals":
            return [name for name in methods if name != "ceiling"]
        case "factor_figures", "sensitivity":
            return factors
        case "factor_figures", "scenarios":
            return [*factors, *summarised_methods(methods)]
        case "factor_figures", "measures":
            measures = next(iter(plan.real.values())).measures.source.measures.values()
            names = [measure["name"] for measure in measures]
            return [*factors, *summarised_methods(methods), "traditional", "random", *names]
        case "factor_figures", "grids":
            grids = entry.arguments["grids"]
            keys = [key for points in grids.values() for point in points.values() for key in point]
            return [*factors, *grids, *keys]
        case "factor_figures", "settings":
            places = entry.arguments["places"]
            settings = [place["setting"] for of_method in places.values() for place in of_method]
            return [*factors, *places, *settings]
        case _, ("verdicts" | "tie_rule" | "best_sigma" | "sensitivity" | "flips"):
            return ["traditional"]
    return None


def _real_methods(plan: "Plan") -> list[str]:
    """The methods of the real-data study, which are the same on every data set."""
    if not plan.real:
        return []
    parts = next(iter(plan.real.values()))
    settings = parts.built_in.settings
    built_in = built_in_methods(settings.get("noise", "gaussian"), "guided" in settings, settings["sigma_rules"])
    return [*built_in, *(name for method in parts.methods for name in method.method_names)]
