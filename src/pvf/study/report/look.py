"""How the report and its figures present the results: what things are called, and which metric comes first."""

import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from pvf._utils.plotting.colours import literal
from pvf.exceptions import hint

METHODS = {
    "traditional": "Traditional",
    "pvf_best": "PVF, best sigma",
    "pvf_cross_fitted": "PVF, cross-fitted",
    "pvf_averaged": "PVF, mean of 4 sigmas",
    "pvf_bandwidth": "PVF, Scott's rule",
    "pvf_gaussian": "PVF, Gaussian 0.5",
    "pvf_guided": "Guided PVF",
    "guide": "Guide, no noise",
    "log_loss": "Log loss",
    "brier": "Brier score",
    "auc": "AUC",
    "bootstrap": "Bootstrap",
    "random": "Random",
    "ceiling": "Pool's best",
}
WITH_HINDSIGHT = ("pvf_best", "ceiling")  # these choose by looking at the external rows, so they are nobody's rivals
_MAX_POINTS = 3  # a method with a larger grid is drawn only in the figure of its grid
# The names within one such as `quantile (aggregate=q10)`: a method's or a data set's, and its factors'.
_INNER_NAMES = re.compile(r"^[^=]+?(?= \()|\w+(?==)")
_TRADITIONAL = re.compile(r"\b[Tt]raditional(?: selection)?\b")


def built_in_methods(noise: str, guided: bool, sigma_rules: bool) -> list[str]:
    """The methods of `METHODS` that a real-data study with these settings has."""
    is_on = {
        "pvf_averaged": sigma_rules,
        "pvf_bandwidth": sigma_rules,
        "pvf_gaussian": noise != "gaussian",
        "pvf_guided": guided,
        "guide": guided,
    }
    return [name for name in METHODS if is_on.get(name, True)]


def summarised_methods(methods: Iterable[str]) -> list[str]:
    """Those of the methods that a summary figure shows: PVF, guided PVF, log loss and the user's own."""
    found = list(dict.fromkeys(methods))
    points = Counter(method.partition(" (")[0] for method in found)
    own = [method for method in found if method not in METHODS and points[method.partition(" (")[0]] <= _MAX_POINTS]
    return [*(name for name in ("pvf_cross_fitted", "pvf_guided", "log_loss") if name in found), *own]


@dataclass(frozen=True)
class Look:
    """The keys of the config's `figures` that change what is shown. None of them changes a number."""

    labels: dict[str, str] = field(default_factory=dict)
    metric: str | None = None
    width: float | None = None  # in inches, as printed

    def name(self, name: str) -> str:
        """What a name is shown as. In one such as `quantile (aggregate=q10)`, each of the names may have a label."""
        if name in self.labels:
            return self.labels[name]
        return _INNER_NAMES.sub(lambda found: self.labels.get(found[0], found[0]), name)

    def labels_in(self, names: Iterable[str]) -> dict[str, str]:
        """The labels that appear when these names are shown."""
        used: set[str] = set()
        for name in names:
            used.update([name] if name in self.labels else _INNER_NAMES.findall(name))
        return {name: self.labels[name] for name in sorted(used) if name in self.labels}

    def prose(self, text: str) -> str:
        """A text of ours, such as a caption, with any label in place of the words "traditional selection"."""
        return _TRADITIONAL.sub(lambda found: self.labels.get("traditional", found[0]), text)

    def axis_title(self, text: str) -> str:
        """`prose`, for matplotlib."""
        return _TRADITIONAL.sub(lambda found: self.literal(self.labels.get("traditional", found[0])), text)

    def method(self, name: str, built_in: dict[str, str] = METHODS) -> str:
        """What a method is shown as. `built_in` has the wording for ours, unless they have a label."""
        return built_in[name] if name in built_in and name not in self.labels else self.name(name)

    def labelled(self, table: Any) -> Any:
        """A result table with the labels in place of the names."""
        columns = table.columns.intersection(["dataset", "held_out", "method", "against"])
        return table.assign(**{column: table[column].map(self.name) for column in columns}) if self.labels else table

    def metric_of(self, table: Any) -> str:
        """The headline metric: the config's if the table has it, and otherwise the table's first."""
        return self.metric if self.metric and (table["metric"] == self.metric).any() else table["metric"].iloc[0]

    def headline(self, table: Any) -> Any:
        """The table's rows for the headline metric."""
        return table[table["metric"] == self.metric_of(table)]

    @property
    def wraps(self) -> bool:
        """Whether figures wrap long texts (see `fitting`). Otherwise they cut them short, which costs less."""
        return bool(self.labels or self.width)

    def literal(self, text: str, length: int = 56) -> str:
        """A user's text for matplotlib."""
        return literal(text, len(text) if self.wraps else length)

    def title(self, text: str) -> str:
        """A figure's title, which in print is left to its caption."""
        return "" if self.width else text


def check_labels(labels: dict[str, str], names: dict[str, set[str]]) -> None:
    """Each label must be for one of the study's `names`, which are by kind, and tell it from the others of its kind."""
    known = [*sorted(set().union(*names.values())), *METHODS]
    names, look = names | {"methods": names["methods"] | set(METHODS)}, Look(labels)
    if unknown := set(labels) - set(known):
        name = min(unknown)
        raise ValueError(f"figures.labels: no method, measure, data set or factor is {name!r}. {hint(name, known)}")
    for kind, of_kind in names.items():
        by_label: dict[str, str] = {}
        for name in sorted(of_kind):
            shown = look.method(name) if kind == "methods" else look.name(name)
            if (other := by_label.setdefault(shown, name)) != name and labels.keys() & {name, other}:
                raise ValueError(f"figures.labels: {other!r} and {name!r} would both be shown as {shown!r}")
