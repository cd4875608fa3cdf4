"""The two selection methods behind `select`: the paper's PVF, and guided PVF. Both take checked arguments."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from pvf._utils.frames import Table
from pvf._utils.labels import ClassLabels
from pvf._utils.randomness import draw_seed
from pvf.exceptions import InputError, listing, warn
from pvf.metrics.names import CountMetric, Metric
from pvf.metrics.targets import MetricTargets, scores_against
from pvf.noise.perturbation import Perturbation
from pvf.selection.adapters.outputs import outputs_of
from pvf.selection.aggregation import Sampling
from pvf.selection.all_rows import AllRows
from pvf.selection.engines.guided import (
    GuidedOutputs,
    Replicas,
    copies_of,
    label_weight,
    resampled_guided_scores,
)
from pvf.selection.engines.sampled import sampled_scores
from pvf.selection.engines.scores import CountEngine, check_engine
from pvf.selection.guide import Guide
from pvf.selection.result import ModelScores, Selection
from pvf.selection.stability import resampled_count_scores, resampled_row_scores
from pvf.selection.winner_check import check_winner

_GUIDED_CAVEAT = (
    "The guided score only ranks the models: it is not a model's {metric} on new rows. To estimate that, use rows "
    "that had no part in the choice."
)


class NoScore(InputError):
    """The metric is NaN for every model. `PVFSearchCV` catches this, and records NaN for the fold."""


@dataclass(frozen=True, kw_only=True)
class ValidationSet:
    """The validation rows, and the metric to score them by."""

    table: Table
    labels: ClassLabels
    metric: Metric
    by_row: Mapping[str, np.ndarray] | None = None  # optional "weight", "cost" and "subgroup", each (rows,)
    groups: np.ndarray | None = None  # (rows,) each row's patient, from 0

    @property
    def targets(self) -> MetricTargets:
        return MetricTargets(self.labels.positive, dict(self.by_row or {}))

    def outputs(self, models: Mapping[Hashable, Any]) -> np.ndarray:
        """Return each model's flags or risks, whichever the metric needs, without noise: (models, rows)."""
        return np.array(
            [outputs_of(name, model, self.table, self.labels, self.metric) for name, model in models.items()]
        )

    def scores(self, outputs: np.ndarray) -> np.ndarray:
        """Return the metric (models,) of those outputs, which is the score that traditional selection uses."""
        return scores_against(self.metric, self.targets, outputs)


def choose(
    models: dict[Hashable, Any],
    validation: ValidationSet,
    perturbation: Perturbation,
    features: pd.DataFrame,
    *,
    sampling: Sampling,
    engine: str,
    rng: np.random.Generator,
    progress: bool,
) -> Selection:
    """Select by the paper's PVF (its Algorithm 1): score noisy copies of the validation rows against their labels.

    `features` is the summary from `resolve`, which is passed on to the result.
    """
    check_engine(engine, sampling)
    labels, metric, groups, seed = validation.labels, validation.metric, validation.groups, draw_seed(rng)
    if engine == "exact" and validation.by_row:
        raise InputError("The exact engine cannot take weights, costs or subgroups. Use engine='auto'.")
    if engine == "exact" and not isinstance(metric, CountMetric):
        raise InputError(f"The exact engine needs a metric of confusion counts, not {metric.name}. Use engine='auto'.")
    unperturbed = validation.scores(validation.outputs(models))
    if isinstance(metric, CountMetric):
        count_engine = CountEngine(models, perturbation, labels, sampling, engine, show_progress=progress)
        found = count_engine.scores(1.0, [metric], rng, shared=True)
        scores, by_set, engines = found.aggregated[0], found.by_set[0], count_engine.engines
        resample = partial(resampled_count_scores, found.probabilities, labels.positive, metric, sampling, seed, groups)
    else:
        targets, sets_seed = validation.targets, draw_seed(rng)
        if perturbation.features:
            by_set = sampled_scores(
                models, perturbation, labels, sampling, metric=metric, targets=targets, seed=sets_seed, show=progress
            )
        else:
            by_set = np.repeat(unperturbed[:, None], sampling.sets, axis=1)
        scores, engines = sampling.aggregate(by_set), ["sampled"] * len(models)
        resample = partial(
            resampled_row_scores, models, scores, perturbation, labels, metric, sampling, seed, targets, groups
        )
    copies = "noisy copies of " if perturbation.features else ""
    judge = f"The models were judged on {copies}the {len(labels.positive):,} validation rows, by their own labels."
    scored = ModelScores(
        scores=scores, unperturbed=unperturbed, by_set=by_set, engines=engines, judge=judge, resample=resample
    )
    return _selection(models, metric, scored, features)


def choose_guided(
    models: dict[Hashable, Any],
    validation: ValidationSet,
    perturbation: Perturbation,
    features: pd.DataFrame,
    *,
    rows: AllRows,
    guide: Guide,
    sampling: Sampling,
    rng: np.random.Generator,
    progress: bool,
) -> Selection:
    """Select by guided PVF: score noisy copies of the rows against the guide's risks and the validation labels.

    The validation rows must come last, both among the guide's rows and in the perturbation's table.
    """
    metric, plain = validation.metric, validation.outputs(models)
    groups = rows.validation_patients if validation.groups is None else validation.groups
    replicas = Replicas.draw(guide, perturbation, rng, copies_of(perturbation, sampling))
    noisy = replicas.outputs(models, validation.labels, metric, progress)
    outputs = GuidedOutputs.of(
        replicas, noisy, plain, validation.targets, label_weight(validation.labels.positive, groups)
    )
    kind = "extra trees and ridge logistic regression" if guide.estimator is None else type(guide.estimator).__name__
    copies = "noisy copies of " if perturbation.features else ""
    judge = (
        f"The score has a weight of {1 - outputs.weight:.0%} on a guide's risks for {replicas.risks.size:,} "
        f"{copies}rows, and {outputs.weight:.0%} on the labels of the {len(validation.table):,} validation rows. "
        f"The guide ({kind}) was fitted on {len(guide.positive):,} rows."
    )
    seed, patients = draw_seed(rng), (rows.training_patients, groups)
    scored = ModelScores(
        scores=outputs.scores(metric),
        unperturbed=validation.scores(plain),
        by_set=outputs.by_copy(metric),
        engines=["sampled"] * len(models),
        judge=judge,
        caveat=_GUIDED_CAVEAT.format(metric=metric.name),
        resample=partial(resampled_guided_scores, replicas, outputs, metric, groups=patients, seed=seed, show=progress),
        resampled="all rows, with the guide refitted to each",
    )
    check_winner(list(models), scored.scores, plain, validation.targets, metric, groups, seed)
    return _selection(models, metric, scored, features)


def _selection(models: dict[Hashable, Any], metric: Metric, scored: ModelScores, features: pd.DataFrame) -> Selection:
    lacking = [name for name, score in zip(models, scored.scores, strict=True) if np.isnan(score)]
    if len(lacking) == len(models):
        raise NoScore(f"No model has a score: {metric.name} is NaN for all of them.")
    if lacking:
        warn(f"{metric.name} is NaN for {listing(lacking)}, and a NaN never wins.")
    return Selection(models, metric, scored, features)
