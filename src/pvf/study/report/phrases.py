"""The phrases that the report's sentences share: lists, counts of data sets, and a method's standing against another.

None in place of a data set's name stands for the synthetic study.
"""

from collections.abc import Collection, Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import pandas as pd

from pvf.study.report.comparisons import direction, interval_of
from pvf.study.report.look import METHODS, Look

MAX_NAMED = 3  # with more data sets than this, a sentence gives their number and not their names
_IN_A_SENTENCE = METHODS | {
    "traditional": "traditional selection",
    "log_loss": "log loss",
    "bootstrap": "bootstrap quartile",
}
_CLAUSES = {
    "better": "chooses better models than {} on",
    "worse": "chooses worse models than {} on",
    "unclear": "does not clearly differ from {} on",
    "unknown": "has too few repetitions or subsets to compare with {} on",
}


class DataOrigin(NamedTuple):
    """Where a data set's rows come from. Data sets with one origin differ only in a pool, a size or a scenario."""

    data: str  # the hash of its table, or of its generator
    is_generated: bool
    unit: str  # what its tests pair: "partition" or "subset"


def origins_in(merged: Iterable[dict[str, Any]]) -> dict[str, DataOrigin]:
    """The origin of each data set, by its name in the tables, from the metadata of the merged files."""
    origins: dict[str, DataOrigin] = {}
    for metadata in merged:
        settings, cells = metadata["settings"], metadata["cells"]
        if "dataset" in settings:
            unit = "partition" if len(cells["partition"]) > 1 else "subset"
            origins |= dict.fromkeys(cells["dataset"], DataOrigin(settings["data"], "generator" in settings, unit))
    return origins


def joined(words: list[str], last: str = " and ") -> str:
    """Join words as a list in prose, such as "a, b and c"."""
    return last.join(filter(None, [", ".join(words[:-1]), words[-1]]))


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


@dataclass(frozen=True)
class Phrases:
    look: Look
    origins: dict[str, DataOrigin]

    def method(self, name: str) -> str:
        return self.look.method(name, _IN_A_SENTENCE)

    def tables(self, names: Collection[str]) -> str:
        """What some data sets come from, such as "2 tables and 1 generator"."""
        distinct = {self.origins[name] for name in names}
        generators = sum(origin.is_generated for origin in distinct)
        counts = {"table": len(distinct) - generators, "generator": generators}
        return joined([counted(number, noun) for noun, number in counts.items() if number])

    def share_tables(self, names: Collection[str]) -> bool:
        return len({self.origins[name] for name in names}) < len(names)

    def count(self, names: Collection[str]) -> str:
        """Such as "5 tables", "5 variants of 1 table" or "8 scenarios of 1 generator"."""
        is_generated = [self.origins[name].is_generated for name in names]
        if self.share_tables(names):
            return f"{len(names)} {'scenarios' if all(is_generated) else 'variants'} of {self.tables(names)}"
        if any(is_generated) and not all(is_generated):
            return f"{len(names)} tables and generators"
        return self.tables(names)

    def standing(self, rows: dict[Any, pd.Series], rival: str = "traditional", column: str = "difference") -> str:
        """The predicate of a sentence that compares a method with a rival, from its row for each data set.

        Such as "chooses worse models than traditional selection on pima, and does not clearly differ from it on bupa".
        """
        datasets = [name for name in rows if name is not None]
        clauses: list[str] = []
        is_counted = False  # whether an earlier clause has said how many data sets there are
        for kind, clause in _CLAUSES.items():
            some = [name for name, row in rows.items() if direction(*interval_of(row, column)) == kind]
            names = [name for name in some if name is not None]
            places = ["the synthetic data"] if None in some else []
            if names and len(datasets) <= MAX_NAMED:
                places.append(joined(list(map(self.look.name, names))))
            elif names and is_counted:
                places.append(f"{len(names)} of the {len(datasets)}")
            elif names:
                every = "any of the" if kind == "unclear" else "all"
                share = every if names == datasets else f"{len(names)} of the"
                places.append(f"{share} {self.count(datasets)}")
                is_counted = True
            if places:
                clauses.append(f"{clause.format('it' if clauses else self.method(rival))} {' and on '.join(places)}")
        return joined(clauses, ", and ")
