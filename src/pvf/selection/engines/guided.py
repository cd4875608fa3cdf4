"""Guided PVF: models are scored on noisy copies of all rows, against the risks that the guide gives those copies."""

import math
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from pvf._utils.frames import Table
from pvf._utils.labels import Labels, Truth
from pvf._utils.progress import track
from pvf._utils.splits import patients_by_class, resample
from pvf.metrics.flags import of_flags
from pvf.metrics.names import CountMetric, Metric
from pvf.noise.perturbation import Perturbation
from pvf.selection.aggregation import Sampling
from pvf.selection.engines.sampled import outputs_of, row_score
from pvf.selection.engines.stability import contenders
from pvf.selection.guide import Guide

REPLICAS = 4000  # in all, or two copies of every row if that is more
_EVEN_EVENTS = 200  # with so many validation rows of the rarer class, labels count as much as the guide
_MEMORY = (0.5, 0.8)  # between these correlations with the training labels, a model's training replicas stop counting
_REFITS = {"ours": 50, "theirs": 20}  # for stability


def copies_of(perturbation: Perturbation, sampling: Sampling) -> int:
    if not perturbation.features:
        return 1
    return min(max(2, math.ceil(REPLICAS / len(perturbation.table))), sampling.replicas * sampling.sets)


def label_weight(positive: np.ndarray, groups: np.ndarray | None = None) -> float:
    """The validation labels' share of a score. The guide can be wrong, so they take over as they accumulate."""
    events = min(patients_by_class(positive, groups))
    return events / (events + _EVEN_EVENTS)


def scores_against(metric: Metric, truth: Truth, outputs: np.ndarray) -> np.ndarray:
    """(models,) from outputs (models, rows)."""
    if isinstance(metric, CountMetric):
        return of_flags(metric.of, truth.positive, outputs)
    return np.array([row_score(metric, truth, output) for output in outputs])


@dataclass(frozen=True)
class Replicas:
    """Noisy copies of some of the guide's rows, one copy below the other."""

    guide: Guide
    perturbation: Perturbation
    table: Table
    sources: np.ndarray  # (rows of one copy,) their numbers among the guide's rows
    copies: int
    inputs: Any  # the table as the guide reads it

    @classmethod
    def draw(
        cls,
        guide: Guide,
        perturbation: Perturbation,
        rng: np.random.Generator,
        copies: int,
        sources: np.ndarray | None = None,
    ) -> "Replicas":
        """`sources` says which of the guide's rows the perturbation's table holds: by default the last, or all."""
        if sources is None:
            sources = np.arange(len(guide.positive))[-len(perturbation.table) :]
        table = perturbation.draw(rng, copies)
        return cls(guide, perturbation, table, sources, copies, guide.read(table))

    @cached_property
    def risks(self) -> np.ndarray:
        """(copies, rows), by the guide."""
        return self.risks_by(self.guide)

    def risks_by(self, refitted: Guide) -> np.ndarray:
        """(copies, rows), by a refit of the guide."""
        return refitted.risks_from(self.inputs, np.tile(self.sources, self.copies)).reshape(self.copies, -1)

    def among(self, drawn: np.ndarray) -> np.ndarray:
        """Where in a copy the rows of a resample of the guide's rows are, in its order. Those not copied drop out."""
        place = np.full(len(self.guide.positive), -1)
        place[self.sources] = np.arange(len(self.sources))
        return place[drawn][place[drawn] >= 0]

    def outputs(self, models: Mapping[Hashable, Any], labels: Labels, metric: Metric, show: bool = False) -> np.ndarray:
        """Flags or risks, as the metric needs: (models, copies, rows)."""
        named = track(models.items(), "Scoring models", show=show)
        outputs = [outputs_of(name, model, self.table, labels, metric, self.perturbation) for name, model in named]
        return np.reshape(outputs, (len(models), *self.risks.shape))


def _memory(outputs: np.ndarray, risks: np.ndarray, positive: np.ndarray) -> np.ndarray:
    """(models,) from 0 to 1: how far outputs (models, copies, rows) repeat the labels (rows,) beyond the guide's risks.

    A model that looks up its training rows flags the positive ones, whose risks are high too. It would not on new rows.
    """
    if len(positive) < 2:
        return np.zeros(len(outputs))
    explained = np.linalg.qr(np.column_stack([np.ones(risks.size), risks.ravel()]))[0]
    labels = np.tile(positive, len(risks)).astype(float)
    labels -= explained @ (labels @ explained)
    flat = outputs.reshape(len(outputs), -1).astype(float)
    unexplained = np.einsum("mr,mr->m", flat, flat) - np.square(flat @ explained).sum(axis=1)
    correlation = flat @ labels / np.sqrt(np.maximum(unexplained * (labels @ labels), 1e-6))
    return np.interp(np.nan_to_num(correlation), _MEMORY, (0, 1))


@dataclass(frozen=True)
class GuidedOutputs:
    """The models' outputs with and without noise, and what guided PVF scores them against."""

    noisy: np.ndarray  # (models, copies, rows): their outputs on the replicas
    expected: Truth  # of the replicas, flat, by the guide
    plain: np.ndarray  # (models, validation rows): their outputs without noise
    observed: Truth  # of the validation rows
    weight: float  # of the labels
    memory: np.ndarray  # (models,) the share of the guide's score that comes from validation replicas alone

    @classmethod
    def of(
        cls, replicas: Replicas, noisy: np.ndarray, plain: np.ndarray, observed: Truth, weight: float
    ) -> "GuidedOutputs":
        """Weights, costs and subgroups are known for validation rows only, so with them only those are copied."""
        expected = Truth(replicas.risks.ravel(), observed.tiled(len(replicas.risks)).by_row)
        training = slice(len(replicas.sources) - len(observed.positive))
        memory = _memory(noisy[:, :, training], replicas.risks[:, training], replicas.guide.positive[training])
        return cls(noisy, expected, plain, observed, weight, memory)

    def _of_validation(self) -> np.ndarray:
        """Where the validation rows' replicas are among all."""
        _, copies, rows = self.noisy.shape
        return np.arange(copies * rows).reshape(copies, rows)[:, -len(self.observed.positive) :].ravel()

    def by_guide(self, metric: Metric) -> np.ndarray:
        outputs = self.noisy.reshape(len(self.noisy), -1)
        scores = scores_against(metric, self.expected, outputs)
        if (remembers := self.memory > 0).any():
            unseen = self._of_validation()
            fair = scores_against(metric, self.expected.take(unseen), outputs[remembers][:, unseen])
            scores[remembers] += self.memory[remembers] * (fair - scores[remembers])
        return scores

    def scores(self, metric: Metric) -> np.ndarray:
        """(models,): the guide's score and the labels'. As labels accumulate, their own score needs less noise too."""
        models, copies, _ = self.noisy.shape
        validation = self.noisy.reshape(models, -1)[:, self._of_validation()]
        with_noise = scores_against(metric, self.observed.tiled(copies), validation)
        with np.errstate(invalid="ignore"):  # opposite infinities
            by_labels = self.weight * scores_against(metric, self.observed, self.plain) + (1 - self.weight) * with_noise
            return self.weight * by_labels + (1 - self.weight) * self.by_guide(metric)

    def by_copy(self, metric: Metric) -> np.ndarray:
        """(models, copies): the score that each copy alone would give."""
        rows = np.arange(self.noisy.shape[2])
        alone = (
            replace(self, noisy=self.noisy[:, [copy]], expected=self.expected.take(copy * len(rows) + rows))
            for copy in range(self.noisy.shape[1])
        )
        return np.column_stack([outputs.scores(metric) for outputs in alone])


def resampled_guided_scores(
    replicas: Replicas,
    outputs: GuidedOutputs,
    metric: Metric,
    *,
    groups: tuple[np.ndarray | None, np.ndarray | None],
    seed: int,
    show: bool,
) -> np.ndarray:
    """Scores (models, resamples). Each resample, of training and validation rows, gets a guide of its own.

    `groups` holds the patients of the training rows, and those of the validation rows.
    """
    rng, guide = np.random.default_rng(seed), replicas.guide
    models, copies, rows = outputs.noisy.shape
    first_validation = len(guide.positive) - len(outputs.observed.positive)
    tried = np.arange(models) if isinstance(metric, CountMetric) else contenders(outputs.scores(metric))
    result = np.full((models, _REFITS["ours" if guide.estimator is None else "theirs"]), np.nan)
    for at in track(range(result.shape[1]), "Refitting the guide", show=show):
        validation = resample(rng, outputs.observed.positive, groups[1])
        training = resample(rng, guide.positive[:first_validation], groups[0])
        drawn = np.concatenate([training, first_validation + validation])
        risks = replicas.risks_by(guide.refitted(rng, drawn)).ravel()
        copied = replicas.among(drawn)
        resampled = replace(
            outputs,
            noisy=outputs.noisy[tried][:, :, copied],
            expected=replace(outputs.expected, positive=risks).take(
                (rows * np.arange(copies)[:, None] + copied).ravel()
            ),
            plain=outputs.plain[tried][:, validation],
            observed=outputs.observed.take(validation),
            memory=outputs.memory[tried],
        )
        result[tried, at] = resampled.scores(metric)
    return result
