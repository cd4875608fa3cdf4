"""The list of a study's figures, with each one's name, drawing function, input tables and caption.

Nothing is drawn here, so the workflow can be planned without importing matplotlib.
"""

from dataclasses import dataclass, field
from itertools import product
from typing import Any

from pvf.study.protocols.synthetic.layout import band_of

_INTERVALS = "Whiskers are 95% intervals."
# Captions that are used as they are, by the kind of figure.
_WHOLE_CAPTIONS = {
    "answer": (
        "Each method's gain over traditional selection. Whiskers are 95% intervals, and may be too short to see."
    ),
    "scenarios": (
        "Each method's gain over traditional selection in each scenario. Whiskers are 95% intervals. The scenarios "
        "share their random numbers, so their errors are correlated. PVF's sigma is cross-fitted by wins minus losses, "
        "and not by the mean that is shown."
    ),
    "grids": (
        "The gain over traditional selection along the grid of each of your methods that has one. Whiskers are 95% "
        "intervals."
    ),
    "measures": "Each measure's mean over the models that a method chose. Whiskers are 95% intervals.",
    "verdicts": (
        "Each of the paper's claims under each metric that it names, and whether this run's 95% interval supports it."
    ),
}
# Captions that `_INTERVALS` is added to, by module and kind.
_CAPTIONS = {
    ("synthetic_figures", "overview"): (
        "The share of configurations (size, separation, sigma) in which PVF picks the true pair of features more "
        "often than traditional selection, equally often, or less often."
    ),
    ("synthetic_figures", "tie_rule"): (
        "The tie rule changes the answer. The true pair is the first candidate, so it wins all its ties if ties go to "
        "the first. That favours traditional selection, which ties often, over PVF, whose noise breaks ties."
    ),
    ("synthetic_figures", "rivals"): (
        "Other ways to choose among the same fitted models, against traditional selection."
    ),
    ("synthetic_figures", "best_sigma"): (
        "PVF's gain at its best sigma. Solid bars use the sigma that looks best on the same "
        "repetitions, which overstates PVF's gain; hatched bars use a sigma chosen on other repetitions."
    ),
    ("synthetic_figures", "sensitivity"): "PVF's gain by sigma.",
    ("real_figures", "best_sigma"): (
        "How often PVF's model beats, ties with or loses to the traditional choice on the external rows, which are "
        "those outside its subset. Above, sigma is chosen on the same splits, which overstates PVF's gain; below, it "
        "is chosen on other subsets."
    ),
    ("real_figures", "sensitivity"): (
        "The share of splits that PVF wins, minus the share that it loses, by sigma and metric."
    ),
    ("real_figures", "rivals"): (
        "Regret: how far the chosen model's external score falls short of the best candidate's. The dotted line "
        "marks traditional selection."
    ),
    ("real_figures", "flips"): (
        "PVF's gain in external score by sigma, for each probability of changing a category. Under rank noise, 0 means "
        "that categories are redrawn from their own frequencies. Without categorical "
        "features the curves coincide."
    ),
}


@dataclass(frozen=True)
class Entry:
    """The description of one figure."""

    name: str
    module: str  # the module of this package that draws the figure
    kind: str  # the name of the drawing function in that module
    tables: dict[str, str]  # the result table to pass for each of that function's parameters
    dataset: str | None = None  # None unless the figure is about a single data set
    arguments: dict[str, Any] = field(default_factory=dict)  # the function's other arguments
    sources: list[str] = field(default_factory=list)  # the data sets whose rows it gets, unless it gets whole tables

    @property
    def caption(self) -> str:
        where = "At n = {n} and {band} separability. ".format(**self.arguments) if "band" in self.arguments else ""
        return where + self.caption_of_kind

    @property
    def caption_of_kind(self) -> str:
        return _WHOLE_CAPTIONS.get(self.kind) or f"{_CAPTIONS[self.module, self.kind]} {_INTERVALS}"


VERDICTS = Entry("verdicts", "verdicts", "verdicts", {"claims": "claims"})


def answer_entry(*, synthetic: bool, real: bool) -> Entry:
    """The report's opening figure, for the studies that are switched on."""
    wanted = {"synthetic_bands": synthetic, "synthetic_methods": synthetic, "real_methods": real}
    return Entry("answer", "answer_figure", "answer", {name: name for name in wanted if wanted[name]})


def factor_entries(
    dataset: str, sources: list[str], scenarios: dict[str, Any], grids: dict[str, Any], wanted: dict[str, Any]
) -> list[Entry]:
    """The figures of a data set's factors, for each kind that is `wanted`. `sources` are its names at each size.

    `scenarios` has each scenario's factors by its name, and `grids` has the points of each method that has a grid.
    """
    arguments = {"dataset": dataset, "scenarios": scenarios}
    kinds: dict[str, Any] = {
        "scenarios": ("real_methods", arguments, sources),
        "grids": ("real_methods", arguments | {"grids": grids}, sources),
        "measures": ("measures", arguments, []),
    }
    return [
        Entry(f"{kind}_{dataset}", "factor_figures", kind, {"table": table}, dataset, *rest)
        for kind, (table, *rest) in kinds.items()
        if wanted[kind]
    ]


def figures_of(cells: dict[str, list[Any]], axes: dict[str, list[Any]]) -> list[Entry]:
    """The figures of the synthetic study or of one data set, given its part's `cell_axes` and `axes`."""
    if "dataset" in cells:
        return _of_dataset(cells["dataset"][0], several_flips=len(axes["flip_probability"]) > 1)
    return _of_synthetic(cells["n"], cells["mu"])


def _of_synthetic(sizes: list[int], separations: list[float]) -> list[Entry]:
    tables = {"overview": "synthetic_overview", "tie_rule": "synthetic_bands", "rivals": "synthetic_methods"}
    entries = [Entry(f"synthetic_{kind}", "synthetic_figures", kind, {"table": tables[kind]}) for kind in tables]
    for n, band in product(sizes, dict.fromkeys(map(band_of, separations))):
        for kind, table in (("best_sigma", "synthetic_methods"), ("sensitivity", "synthetic_bands")):
            name, place = f"synthetic_{kind}_n{n}_{band}", {"n": n, "band": band}
            entries.append(Entry(name, "synthetic_figures", kind, {"table": table}, arguments=place))
    return entries


def _of_dataset(dataset: str, *, several_flips: bool) -> list[Entry]:
    tables = {"best_sigma": "real_methods", "sensitivity": "real", "rivals": "real_methods"}
    tables |= {"flips": "real_flips"} if several_flips else {}
    return [
        Entry(f"real_{dataset}_{kind}", "real_figures", kind, {"table": table}, dataset, sources=[dataset])
        for kind, table in tables.items()
    ]
