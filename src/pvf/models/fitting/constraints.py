"""Prior knowledge: predictors that a model must use (`keep`), and monotonic constraints (`rises` and `falls`)."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from pvf._utils.splits import independent_rows
from pvf.exceptions import InputError, listing
from pvf.metrics.risks import rank_separation
from pvf.models.risk_model import RiskModel
from pvf.tables.advice import Finding
from pvf.tables.columns.cells import number
from pvf.tables.dataset import Dataset, Field
from pvf.tables.options import SPELLINGS
from pvf.tables.topics import Topic

_Z = 2.33  # the one-sided critical value at the 1% level


@dataclass(frozen=True)
class Constraints:
    """The fields that every candidate must use, and those in which its risk must be monotonic."""

    keep: frozenset[str] = frozenset()
    # By field: 1 where risk may only rise with its value, or with the position of its level; -1 where it may only fall.
    directions: Mapping[str, int] = field(default_factory=dict)

    @classmethod
    def of(cls, dataset: Dataset, *, keep: Sequence[str], rises: Sequence[str], falls: Sequence[str]) -> "Constraints":
        kept, rising, falling = (
            [dataset.fields[at] for at in dataset.positions(names)] for names in (keep, rises, falls)
        )
        if both := [one.name for one in rising if one in falling]:
            raise InputError(f"{listing(both)} is named in both rises and falls. Give it one direction.")
        for one, column in zip(kept, dataset.values.T[dataset.positions(keep)], strict=True):
            if len(np.unique(column[~np.isnan(column)])) < 2:
                raise InputError(f"Column {one.name!r} cannot be kept: it has the same value in every row.")
        directions = {one.name: _storage_order(one) for one in rising}
        directions |= {one.name: -_storage_order(one) for one in falling}
        return cls(frozenset(one.name for one in kept), directions)

    def __bool__(self) -> bool:
        return bool(self.keep or self.directions)

    def findings(self, dataset: Dataset, events: np.ndarray) -> list[Finding]:
        """Mann-Whitney tests: the stated directions that the data contradict, as if a column were coded in reverse."""
        findings, independent = [], independent_rows(events, dataset.groups)
        for (name, direction), at in zip(self.directions.items(), dataset.positions(self.directions), strict=True):
            if direction * rank_separation(dataset.values[independent, at], events[independent]) < -_Z:
                text = (
                    "is, taken alone, clearly associated with the outcome in the opposite direction to the one stated."
                )
                opposite = "falls" if direction == _storage_order(dataset.fields[at]) else "rises"
                finding = Finding.about(name, text, Topic.DIRECTION)
                findings.append(finding.remedy(opposite, name, words="{} in its place", otherwise="reverse it"))
        return findings

    def warnings(self, dataset: Dataset, model: RiskModel) -> list[str]:
        """Warn of each kept column that has no effect in the fitted model, because of its stated direction."""
        return [
            f"Column {name!r} is kept but has no effect on the risk, since the data do not show the direction that "
            "was stated for it."
            for name in self.directions
            if name in self.keep and _has_no_effect(name, dataset, model)
        ]


def _has_no_effect(name: str, dataset: Dataset, model: RiskModel) -> bool:
    """Whether every row gets the same risk with this column at its lowest value as at its highest."""
    values, at = dataset.values[:, dataset.positions(model.by_name)], list(model.by_name).index(name)
    lowest, highest = values.copy(), values.copy()
    lowest[:, at], highest[:, at] = np.nanmin(values[:, at]), np.nanmax(values[:, at])
    return bool(np.allclose(model.risks(lowest), model.risks(highest)))


def _storage_order(field: Field) -> int:
    """1 if the field's values are stored from low to high, and -1 for a yes that is stored before its no."""
    if field.kind != "nominal" or len(field.levels) < 2:
        return 1
    amounts = [_level_as_number(level, field.decimal) for level in field.levels]
    if len(amounts) == 2 and amounts[0] is not None and amounts[1] is not None:
        return 1 if amounts[0] < amounts[1] else -1
    raise InputError(
        f"Risk cannot rise or fall with {field.name!r}, whose categories ({listing(field.levels, 4)}) have no known "
        "order. Declare it ordinal, with its levels from low to high."
    )


def _level_as_number(level: str, decimal: str) -> float | None:
    """A category as a number: 0 or 1 for a spelling of no or yes, its value if it is a number, or else None."""
    for amount, spellings in SPELLINGS.items():
        if level.casefold() in spellings:
            return float(amount)
    return number(level, decimal)
