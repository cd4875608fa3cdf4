"""Every figure of a study: its name, the function that draws it, its tables and its caption.

Nothing is drawn here, so the workflow can be planned without importing matplotlib.
"""

from dataclasses import dataclass, field, replace
from itertools import product
from typing import TYPE_CHECKING, Any

from pvf.study.protocols.synthetic.layout import band_of

if TYPE_CHECKING:
    from pvf.study.sweep.parts import Part
    from pvf.study.sweep.plan import Plan

_INTERVALS = "Whiskers are 95% intervals."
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
        "How often PVF's model beats, ties with or loses to the traditional choice on the external rows, which are "
        "those outside its subset. Above, sigma is chosen on the same splits, which overstates PVF's gain; below, it "
        f"is chosen on other subsets. {_INTERVALS}",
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
        "PVF's gain in external score by sigma, for each probability of changing a category. Under rank noise, 0 means "
        "that categories are redrawn from their own frequencies. Without categorical features the curves coincide. "
        f"{_INTERVALS}",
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
    rule: str | None = None  # the rule that draws it with the others of its set. Otherwise `single_figure` does.
    dataset: str | None = None  # None unless the figure is about a single data set
    arguments: dict[str, Any] = field(default_factory=dict)  # the function's other arguments
    rows_of: list[str] = field(default_factory=list)  # the data sets whose rows it gets, unless it gets whole tables
    in_paper: int | None = None  # the number of the paper's figure that shows the same

    @property
    def caption(self) -> str:
        where = "At n = {n} and {band} separability. ".format(**self.arguments) if "band" in self.arguments else ""
        counterpart = f" It is the counterpart of the paper's Figure {self.in_paper}." if self.in_paper else ""
        return where + self.caption_of_kind + counterpart


def figures_of(plan: "Plan") -> list[Entry]:
    """All of a study's figures, in the report's order."""
    verdicts = "Each claim that we chose from the paper, by metric, and whether this run's 95% interval supports it."
    entries = [
        _answer(synthetic=bool(plan.synthetic), real=bool(plan.real)),
        Entry("verdicts", "verdicts", "verdicts", {"claims": "claims"}, verdicts, "verdicts_figure"),
    ]
    if plan.synthetic:
        entries += _of_synthetic(plan.synthetic.cell_axes["n"], plan.synthetic.cell_axes["mu"])
    for name, part in plan.datasets.items():
        if not part.is_generated:
            entries += _of_table(name, part)
    return entries + [entry for name in plan.tables for entry in _of_factors(plan, name)]


def _answer(*, synthetic: bool, real: bool) -> Entry:
    wanted = {"synthetic_bands": synthetic, "synthetic_methods": synthetic, "real_methods": real}
    caption = "Each method's gain over traditional selection. Whiskers are 95% intervals, and may be too short to see."
    return Entry("answer", "answer_figure", "answer", {name: name for name in wanted if wanted[name]}, caption)


def _of_synthetic(sizes: list[int], separations: list[float]) -> list[Entry]:
    def entry(name: str, kind: str, **place: Any) -> Entry:
        table, caption = (_SYNTHETIC | _SYNTHETIC_BY_BAND)[kind]
        return Entry(name, "synthetic_figures", kind, {"table": table}, caption, "synthetic_figures", arguments=place)

    entries = [entry(f"synthetic_{kind}", kind) for kind in _SYNTHETIC]
    for n, band, kind in product(sizes, dict.fromkeys(map(band_of, separations)), _SYNTHETIC_BY_BAND):
        entries.append(entry(f"synthetic_{kind}_n{n}_{band}", kind, n=n, band=band))
    return [replace(entry, in_paper=_IN_PAPER.get(entry.name)) for entry in entries]


def _of_table(name: str, part: "Part") -> list[Entry]:
    """The figures of a table at one subset size."""
    entries = []
    for kind, (table, caption) in _REAL.items():
        if kind != "flips" or len(part.axes["flip_probability"]) > 1:
            entry = Entry(
                f"real_{name}_{kind}", "real_figures", kind, {"table": table}, caption, "dataset_figures", name
            )
            number = _IN_PAPER.get(f"real_{part.source.table.get('builtin')}_{kind}")
            entries.append(replace(entry, rows_of=[name], in_paper=number))
    return entries


def _of_factors(plan: "Plan", name: str) -> list[Entry]:
    """The figures that compare a data set's scenarios and subset sizes, the points of a method's grid, or measures."""
    by_size = {key: parts for key, parts in plan.real.items() if parts.built_in.settings["dataset"] == name}
    first = next(iter(by_size.values()))
    scenarios = {key: point for parts in by_size.values() for key, point in parts.built_in.source.factors.items()}
    grids = {part.settings["method"]["name"]: part.source.points for part in first.methods if part.source.points}
    wanted = {
        "scenarios": first.built_in.is_generated or name not in by_size,
        "sensitivity": first.built_in.is_generated,
        "grids": grids,
        "measures": plan.has_measures,
    }
    entries = []
    for kind, (table, caption) in _FACTORS.items():
        if wanted[kind]:
            arguments = {"dataset": name, "scenarios": scenarios} | ({"grids": grids} if kind == "grids" else {})
            rows_of = [] if kind == "measures" else list(by_size)
            entries.append(
                Entry(
                    f"{kind}_{name}", "factor_figures", kind, {"table": table}, caption, None, name, arguments, rows_of
                )
            )
    return entries
