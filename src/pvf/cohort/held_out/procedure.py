"""The paper's hold-out procedure: split a table, fit a pool on one side, and select by PVF on the other."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pvf._utils.labels import ClassLabels
from pvf._utils.progress import track
from pvf._utils.randomness import stream
from pvf._utils.splits import interleaved, patients_of
from pvf.cohort.held_out.model import TableModel
from pvf.exceptions import InputError
from pvf.metrics.flags import class_sizes
from pvf.metrics.names import Metric
from pvf.models.outcomes import Outcomes, check_class_sizes
from pvf.models.pools.encoding import Encoding
from pvf.models.pools.families import Family
from pvf.models.pools.fitting import check_pool, fit_pool, spelled_out
from pvf.noise.kinds import Strength
from pvf.selection.aggregation import Sampling
from pvf.selection.arguments import ValidationSet
from pvf.selection.engines.scores import pvf_scores
from pvf.selection.result import Selection
from pvf.tables.dataset import Dataset

_FEWEST_ROWS_PER_CLASS = 2  # needed in the training rows, and again in the validation rows


@dataclass(frozen=True, kw_only=True)
class HeldOutSettings:
    pool: Sequence[Family]
    metric: Metric
    strength: Strength
    sampling: Sampling
    engine: str
    validation_share: float
    seed: int


@dataclass(frozen=True)
class HeldOut:
    selection: Selection
    model: TableModel
    encoding: Encoding
    training: np.ndarray  # row numbers
    validation: np.ndarray
    flags: np.ndarray  # the winner's predictions on the validation rows


def _split(dataset: Dataset, share: float, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Stratified hold-out split: the validation rows and the training rows, with each patient's rows on one side."""
    patients = patients_of(dataset.groups, len(dataset.positive))
    order = interleaved(stream(seed, "cohort split"), np.bincount(patients, dataset.positive) > 0)
    place = np.argsort(order)[patients]
    rows = np.argsort(place, kind="stable")
    is_held_out = place[rows] < round(share * len(order))
    return rows[is_held_out], rows[~is_held_out]


def _check_split(dataset: Dataset, validation: np.ndarray, training: np.ndarray, share: float) -> None:
    check_class_sizes(*Outcomes.of(dataset).patients_by_class)
    smallest_class = min(*class_sizes(dataset.positive[training]), *class_sizes(dataset.positive[validation]))
    if smallest_class < _FEWEST_ROWS_PER_CLASS:
        positives, negatives = class_sizes(dataset.positive)
        raise InputError(
            f"Too few positives ({positives}) or negatives ({negatives}) to put {_FEWEST_ROWS_PER_CLASS} of each in "
            f"training and in a validation share of {share:g}."
        )


def run_hold_out(dataset: Dataset, settings: HeldOutSettings) -> HeldOut:
    pool, validation_share, seed = spelled_out(settings.pool, dataset), settings.validation_share, settings.seed
    validation, training = _split(dataset, validation_share, seed)
    _check_split(dataset, validation, training, validation_share)
    check_pool(pool, dataset, min(class_sizes(dataset.positive[training])))

    encoding = Encoding.fit(dataset.fields, dataset.values[training])
    fitted = fit_pool(pool, dataset, encoding, training, stream(seed, "cohort pool"))
    tracked = track(fitted, "Fitting candidates", total=sum(family.size for family in pool))
    models: dict[Any, Any] = {f"#{number} {name}": model for number, (name, model) in enumerate(tracked, start=1)}

    noise, features = encoding.noise(dataset.values[validation], dataset.values[training], settings.strength)
    labels = ClassLabels.boolean(dataset.positive[validation])
    groups = None if dataset.groups is None else patients_of(dataset.groups[validation], len(validation))
    rows = ValidationSet(table=noise.table, labels=labels, metric=settings.metric, groups=groups)
    rng = stream(seed, "cohort noise")
    scored = pvf_scores(models, rows, noise, settings.sampling, settings.engine, rng, progress=True)
    selection = Selection(models, settings.metric, scored, features)

    estimator, columns = selection.model.estimator, selection.model.columns
    model = TableModel(dataset, encoding.transformer, columns, estimator)
    flags = labels.flags(estimator.predict(noise.table[:, columns]))
    return HeldOut(selection, model, encoding, training, validation, flags)
