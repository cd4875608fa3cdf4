"""What a gap counts as, and whether the gaps themselves tell of the outcome."""

from collections.abc import Sequence

import numpy as np

from pvf.metrics.risks import rank_separation
from pvf.tables.dataset import Field

_FEWEST = 5  # patients with a gap, and without one
_CHI_SQUARED = 6.63  # gaps that fall at random pass it in one column of 100
_Z = 1.96


def typical_values(fields: Sequence[Field], values: np.ndarray, *, observed: bool) -> np.ndarray:
    """(fields,) from values (rows, fields): the commonest category, or the median.

    A card shows its median, and so takes an `observed` one: the lower of two middle values. A pool's estimators take
    their mean, as scikit-learn's imputer does.
    """
    typical = np.zeros(len(fields))
    for at, (field, column) in enumerate(zip(fields, values.T, strict=True)):
        if not len(known := column[~np.isnan(column)]):
            continue
        if field.kind == "nominal":
            typical[at] = np.bincount(known.astype(int)).argmax()
        else:
            typical[at] = np.quantile(known, 0.5, method="lower") if observed else np.median(known)
    return typical


def informative_gaps(
    fields: Sequence[Field], values: np.ndarray, outcomes: np.ndarray, patients: int
) -> frozenset[str]:
    """The fields whose gaps go with the outcomes (rows,), by Pearson's test. Only they may have a "not measured"."""
    informative, variance = set(), outcomes.mean() * (1 - outcomes.mean())
    for field, missing in zip(fields, np.isnan(values.T), strict=True):
        share = missing.mean()
        if patients * min(share, 1 - share) >= _FEWEST:
            difference = outcomes[missing].mean() - outcomes[~missing].mean()
            if patients * share * (1 - share) * difference**2 > _CHI_SQUARED * variance:
                informative.add(field.name)
    return frozenset(informative)


def is_informative_value(field: Field, values: np.ndarray, outcomes: np.ndarray) -> bool:
    """Whether the measured values (rows,) go with their rows' outcomes, in a line or a U, at the 5% level."""
    if field.kind == "nominal":
        return any(abs(rank_separation(1.0 * (values == level), outcomes)) > _Z for level in np.unique(values))
    places = np.searchsorted(np.sort(values), values) + np.searchsorted(np.sort(values), values, "right")
    return any(abs(rank_separation(shape, outcomes)) > _Z for shape in (values, np.abs(places - places.mean())))
