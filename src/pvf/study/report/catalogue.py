"""Every figure of a study: its name, the function that draws it, its tables and its caption.

Nothing is drawn here, so the workflow can be planned without importing matplotlib.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import product
from typing import TYPE_CHECKING, Any

from pvf._utils.values import decoded
from pvf.study.protocols.synthetic.layout import band_of
from pvf.study.report.one_at_a_time import places_of

if TYPE_CHECKING:
    from pvf.study.sweep.parts import Part
    from pvf.study.sweep.plan import Plan

_INTERVALS = "Whiskers are 95% intervals."
_ANSWER = "Each method's gain over traditional selection. Whiskers are 95% intervals, and may be too short to see."
_VERDICTS = "Each claim that we chose from the paper, by metric, and whether this run's 95% interval supports it."
_VARY = (
    "PVF's gain over traditional selection at the largest sigma, as one setting changes and the others keep their "
    f"configured values. {_INTERVALS} A change from the configured value is paired, and so is often known more "
    "precisely than they suggest."
)
# The rule that draws all of a module's figures in one job. `single_figure` draws the others.
_RULES = {"synthetic_figures": "synthetic_figures", "real_figures": "dataset_figures", "verdicts": "verdicts_figure"}
# For each function of a drawing module: the result table that it draws, and its caption.
_SYNTHETIC = {
    "overview": (
        "synthetic_overview",
        "The share of configurations (size, separation, sigma) in which PVF picks the true pair of features more "
        f"often than traditional selection, equally often, or less often. {_INTERVALS}",
    ),
    "tie_rule": (
        "synthetic_bands",
        "The tie rule changes the answer. The true pair is the first candidate, so it wins all its ties if ties go to "
        "the first. That favours traditional selection, which ties often, over PVF, whose noise breaks ties. "
        f"{_INTERVALS}",
    ),
    "rivals": (
        "synthetic_methods",
        f"Other ways to choose among the same fitted models, against traditional selection. {_INTERVALS}",
    ),
}
_SYNTHETIC_BY_BAND = {
    "best_sigma": (
        "synthetic_methods",
        "PVF's gain at its best sigma. Solid bars use the sigma that looks best on the same repetitions, which "
        f"overstates PVF's gain; hatched bars use a sigma chosen on other repetitions. {_INTERVALS}",
    ),
    "sensitivity": ("synthetic_bands", f"PVF's gain by sigma. {_INTERVALS}"),
}
_REAL = {
    "best_sigma": (
        "real_methods",
        "How often PVF's model beats, ties with or loses to the traditional choice on the rows outside its subset, or "
        "on the external file if there is one. Above, sigma is chosen on the same splits, which overstates PVF's gain; "
        f"below, it is chosen on other subsets. {_INTERVALS}",
    ),
    "sensitivity": (
        "real",
        f"The share of splits that PVF wins, minus the share that it loses, by sigma and metric. {_INTERVALS}",
    ),
    "rivals": (
        "real_methods",
        "Regret: how far the chosen model's external score falls short of the best candidate's. The dotted line "
        f"marks traditional selection. {_INTERVALS}",
    ),
    "flips": (
        "real_flips",
        "PVF's gain in external score at each sigma and each probability of changing a category. Under rank noise, 0 "
        "means that categories are redrawn from their own frequencies. Without categorical features, the probability "
        f"has no effect. {_INTERVALS}",
    ),
}
_FACTORS = {
    "scenarios": (
        "real_methods",
        f"Each method's gain over traditional selection in each scenario. {_INTERVALS} The scenarios share their "
        "random numbers, so their errors are correlated. PVF's sigma is cross-fitted by wins minus losses, and not by "
        "the mean that is shown.",
    ),
    "sensitivity": (
        "real",
        f"The share of splits that PVF wins, minus the share that it loses, by sigma in each scenario. {_INTERVALS}",
    ),
    "grids": (
        "real_methods",
        f"The gain over traditional selection along the grid of each of your methods that has one. {_INTERVALS}",
    ),
    "settings": (
        "real_methods",
        "The gain over traditional selection as one setting of your method changes, while the others keep their "
        f"configured values. {_INTERVALS}",
    ),
    "measures": ("measures", f"Each measure's mean over the models that a method chose. {_INTERVALS}"),
}
# The paper's figures, which these are the counterparts of. A real data set goes by the name of its built-in table.
_IN_PAPER = {
    "synthetic_overview": 3,
    "real_cervical_best_sigma": 4,
    "real_breast_best_sigma": 5,
    **{f"synthetic_best_sigma_n50_{band}": at for at, band in enumerate(("low", "moderate", "high"), 6)},
    **{f"synthetic_best_sigma_n100_{band}": at for at, band in enumerate(("moderate", "low", "high"), 9)},
    **{f"synthetic_sensitivity_n50_{band}": at for at, band in enumerate(("low", "moderate", "high"), 12)},
    **{f"synthetic_sensitivity_n100_{band}": at for at, band in enumerate(("low", "moderate", "high"), 15)},
    "real_cervical_sensitivity": 18,
    "real_breast_sensitivity": 19,
}


@dataclass(frozen=True)
class Entry:
    """The description of one figure."""

    name: str
    module: str  # the module of this package that draws the figure
    kind: str  # the name of the drawing function in that module
    tables: dict[str, str]  # the result table to pass for each of that function's parameters
    caption_of_kind: str
    dataset: str | None = None  # None unless the figure is about a single data set
    rows_of: list[str] = field(default_factory=list)  # the data sets whose rows it gets, unless it gets whole tables
    arguments: dict[str, Any] = field(default_factory=dict)  # the function's other arguments
    builtin: str | None = None  # the built-in table that the data set is

    @property
    def rule(self) -> str | None:
        return _RULES.get(self.module)

    @property
    def caption(self) -> str:
        where = "At n = {n} and {band} separability. ".format(**self.arguments) if "band" in self.arguments else ""
        number = _IN_PAPER.get(f"real_{self.builtin}_{self.kind}" if self.dataset else self.name)
        counterpart = f" It is the counterpart of the paper's Figure {number}." if number else ""
        return where + self.caption_of_kind + counterpart


def figures_of(plan: "Plan") -> list[Entry]:
    """All of a study's figures, in the report's order."""
    made = {"synthetic_bands": plan.synthetic, "synthetic_methods": plan.synthetic, "real_methods": plan.real}
    return [
        Entry("answer", "answer_figure", "answer", {table: table for table in made if made[table]}, _ANSWER),
        Entry("verdicts", "verdicts", "verdicts", {"claims": "claims"}, _VERDICTS),
        *(_of_synthetic(plan.synthetic) if plan.synthetic else ()),
        *_of_tables(plan),
        *(entry for name in plan.tables for entry in _of_factors(plan, name)),
        *_of_vary(plan),
    ]


def _of_vary(plan: "Plan") -> Iterator[Entry]:
    """A figure for the synthetic study and for each data set, if a varied setting concerns it."""
    scenarios: dict[str, set[str]] = {}
    for part in (run.configured.part for run in plan.varied):
        names = ["synthetic"] if part.kind == "synthetic" else part.scenario_names.values()
        scenarios.setdefault(part.settings.get("dataset", "synthetic"), set()).update(names)
    for name, of_name in scenarios.items():
        arguments = {"name": name, "scenarios": sorted(of_name)}
        yield Entry(f"vary_{name}", "vary_figure", "vary", {"table": "vary"}, _VARY, arguments=arguments)


def _is_worth_drawing(kind: str, part: "Part") -> bool:
    """A figure of curves over sigma needs several sigmas, and that of the flips several flip probabilities."""
    if kind in ("sensitivity", "tie_rule"):
        return len(part.axes["sigma"]) > 1
    return kind != "flips" or len(part.axes["flip_probability"]) > 1


def _of_synthetic(part: "Part") -> Iterator[Entry]:
    for kind, (table, caption) in _SYNTHETIC.items():
        if _is_worth_drawing(kind, part):
            yield Entry(f"synthetic_{kind}", "synthetic_figures", kind, {"table": table}, caption)
    bands = dict.fromkeys(map(band_of, part.cell_axes["mu"]))
    for size, band, (kind, (table, caption)) in product(part.cell_axes["n"], bands, _SYNTHETIC_BY_BAND.items()):
        if _is_worth_drawing(kind, part):
            name, place = f"synthetic_{kind}_n{size}_{band}", {"n": size, "band": band}
            yield Entry(name, "synthetic_figures", kind, {"table": table}, caption, arguments=place)


def _of_tables(plan: "Plan") -> Iterator[Entry]:
    """The figures of each table, at each subset size."""
    for (dataset, part), (kind, (table, caption)) in product(plan.datasets.items(), _REAL.items()):
        if not part.is_generated and _is_worth_drawing(kind, part):
            name, builtin = f"real_{dataset}_{kind}", part.source.table.get("builtin")
            yield Entry(name, "real_figures", kind, {"table": table}, caption, dataset, [dataset], builtin=builtin)


def _of_factors(plan: "Plan", name: str) -> Iterator[Entry]:
    """The figures that compare a data set's scenarios and subset sizes, the points of a method's grid, or measures."""
    by_size = {key: parts for key, parts in plan.real.items() if parts.built_in.settings["dataset"] == name}
    first = next(iter(by_size.values()))
    scenarios = {key: point for parts in by_size.values() for key, point in parts.built_in.source.factors.items()}
    grids, places = {}, {}
    for part in first.methods:
        method, points = part.settings["method"]["name"], part.source.points
        if found := places_of(decoded(points), plan.defaults[method]):
            places[method] = found
        elif len(points) > 1:
            grids[method] = points
    own_arguments: dict[str, dict[str, Any]] = {"grids": {"grids": grids}, "settings": {"places": places}}
    wanted = {
        "scenarios": first.built_in.is_generated or name not in by_size,
        "sensitivity": first.built_in.is_generated,
        "grids": grids,
        "settings": places,
        "measures": plan.has_measures,
    }
    for kind, (table, caption) in _FACTORS.items():
        if wanted[kind] and _is_worth_drawing(kind, first.built_in):
            arguments = {"dataset": name, "scenarios": scenarios} | own_arguments.get(kind, {})
            rows_of = [] if kind == "measures" else list(by_size)
            yield Entry(f"{kind}_{name}", "factor_figures", kind, {"table": table}, caption, name, rows_of, arguments)
