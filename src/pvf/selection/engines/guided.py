"""Guided PVF: scoring models on noisy copies of the rows, against the risks that the guide gives those copies.

The validation labels count too, with a weight that grows with their number, and they can overrule the guide. The
formula is under "Guided PVF" in docs/method.md. This is the score of `select` and the study. `PVFClassifier` has
another, in `models/ranking.py`.
"""

import math
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from pvf._utils.frames import Table
from pvf._utils.labels import ClassLabels
from pvf._utils.progress import track
from pvf._utils.randomness import draw_seed
from pvf._utils.splits import patients_by_class, resample
from pvf.metrics.names import CountMetric, Metric
from pvf.metrics.targets import MetricTargets, scores_against
from pvf.noise.perturbation import Perturbation
from pvf.selection.adapters.outputs import outputs_of
from pvf.selection.aggregation import Sampling, leaders
from pvf.selection.all_rows import AllRows
from pvf.selection.arguments import ValidationSet
from pvf.selection.guide import Guide
from pvf.selection.refutation import ScoreTest
from pvf.selection.result import ModelScores
from pvf.selection.stability import contenders

# A replica is one noisy copy of one row. This is their total, while `Sampling.replicas` counts them per row and set.
REPLICAS = 4000  # the number of noisy rows to aim for in total
_EVENTS_FOR_EQUAL_WEIGHT = 200  # validation patients of the rarer class at which labels weigh as much as the guide
# As a model's partial correlation with the training labels rises over this range, the weight that replicas of the
# training rows have in its score falls to 0.
_MEMORISATION_RANGE = (0.5, 0.8)
_REFITS_OF_BUILT_IN, _REFITS_OF_USERS_GUIDE = 50, 20  # bootstrap resamples for `Selection.stability`
_CAVEAT = (
    "The guided score only ranks the models: it is not a model's {metric} on new rows. To estimate that, use rows "
    "that had no part in the choice."
)


def guided_scores(
    models: Mapping[Hashable, Any],
    validation: ValidationSet,
    perturbation: Perturbation,
    sampling: Sampling,
    rows: AllRows,
    guide: Guide,
    rng: np.random.Generator,
    progress: bool,
) -> ModelScores:
    """Score noisy copies of the rows against the guide's risks and the validation labels.

    The validation rows must come last, both among the guide's rows and in the perturbation's table.
    """
    metric, targets, plain = validation.metric, validation.targets, validation.outputs(models)
    groups = rows.validation_patients if validation.groups is None else validation.groups
    replicas = Replicas.draw(guide, perturbation, rng, copies_of(perturbation, sampling))
    noisy = replicas.outputs(models, validation.labels, metric, progress)
    outputs = GuidedOutputs.of(replicas, noisy, plain, targets, label_weight(targets.positive, groups))
    guided, unperturbed = outputs.scores(metric), validation.scores(plain)
    test = score_test(guide, plain, targets, groups, draw_seed(rng))
    scores = test.corrected(guided, unperturbed)
    is_raised = scores > guided
    by_copy = outputs.by_copy(metric)
    by_copy[is_raised] += (scores[is_raised] - guided[is_raised])[:, None]
    notes = [rows.note_on_repeats]
    if is_raised.any():
        names = list(models)
        favourite, winner = (int(leaders(each).argmax()) for each in (guided, scores))
        notes.append(
            f"The validation labels overruled the guide, which favoured {names[favourite]!r}: they follow "
            f"{names[winner]!r} more closely than the guide's risks can explain (z = {test.z[winner]:.1f}, where "
            f"chance reaches {test.limit:.1f}). Its score is that of {names[favourite]!r} plus its lead on the labels."
        )
    kind = "extra trees and ridge logistic regression" if guide.estimator is None else type(guide.estimator).__name__
    copies = "noisy copies of " if perturbation.features else ""
    judge = (
        f"The score has a weight of {1 - outputs.weight:.0%} on a guide's risks for {replicas.risks.size:,} "
        f"{copies}rows, and {outputs.weight:.0%} on the labels of the {len(validation.table):,} validation rows. "
        f"The guide ({kind}) was fitted on {len(guide.positive):,} rows."
    )
    patients = rows.training_patients, groups
    return ModelScores(
        scores=scores,
        unperturbed=unperturbed,
        by_set=by_copy,
        engines=["sampled"] * len(models),
        judge=" ".join(filter(None, [judge, *notes])),
        caveat=_CAVEAT.format(metric=metric.name),
        resample=partial(_resampled_scores, replicas, outputs, metric, patients, test, scores, progress),
        resampled="all rows, with the guide refitted to each",
    )


def score_test(
    guide: Guide, plain: np.ndarray, observed: MetricTargets, groups: np.ndarray | None, seed: int
) -> ScoreTest:
    """The test of the guide on the validation rows, which are its last. `plain` (models, rows) has their outputs."""
    sources = np.arange(len(guide.positive))[-len(observed.positive) :]
    rows = _counted_rows(observed)
    risks = guide.out_of_fold_risks(sources[rows])
    return ScoreTest(plain[:, rows], observed.positive[rows], risks, None if groups is None else groups[rows], seed)


def _counted_rows(observed: MetricTargets) -> np.ndarray:
    """The positions of the rows whose weight is not 0."""
    return np.flatnonzero(observed.by_row.get("weight", np.ones(len(observed.positive))))


def copies_of(perturbation: Perturbation, sampling: Sampling) -> int:
    """How many noisy copies of the table to draw: enough for `REPLICAS` rows, from 2 to `replicas * sets`."""
    if not perturbation.features:
        return 1
    return min(max(2, math.ceil(REPLICAS / len(perturbation.table))), sampling.replicas * sampling.sets)


def label_weight(positive: np.ndarray, groups: np.ndarray | None = None) -> float:
    """Return the weight of the validation labels in a guided score, from 0 to 1.

    The guide can be wrong, so the weight grows with the number of validation patients in the rarer class.
    """
    events = min(patients_by_class(positive, groups))
    return events / (events + _EVENTS_FOR_EQUAL_WEIGHT)


@dataclass(frozen=True)
class Replicas:
    """Noisy copies of some of the guide's rows, one copy below the other."""

    guide: Guide
    perturbation: Perturbation
    table: Table
    sources: np.ndarray  # (rows of one copy,) each row's position among the guide's rows
    copies: int
    inputs: Any  # `table`, converted to the guide's inputs

    @classmethod
    def draw(
        cls,
        guide: Guide,
        perturbation: Perturbation,
        rng: np.random.Generator,
        copies: int,
        sources: np.ndarray | None = None,
    ) -> "Replicas":
        """Draw `copies` noisy copies of the perturbation's table.

        `sources` gives the positions of that table's rows among the guide's rows. By default they are the last ones.
        """
        if sources is None:
            sources = np.arange(len(guide.positive))[-len(perturbation.table) :]
        table = perturbation.draw(rng, copies)
        return cls(guide, perturbation, table, sources, copies, guide.read(table))

    @cached_property
    def risks(self) -> np.ndarray:
        """The guide's risk for each replica, (copies, rows)."""
        return self.risks_by(self.guide)

    def risks_by(self, refitted: Guide) -> np.ndarray:
        """Return each replica's risk (copies, rows) according to a refit of the guide."""
        return refitted.risks_from(self.inputs, np.tile(self.sources, self.copies)).reshape(self.copies, -1)

    def among(self, drawn: np.ndarray) -> np.ndarray:
        """Convert positions among the guide's rows to positions in one copy, omitting rows that were not copied."""
        place = np.full(len(self.guide.positive), -1)
        place[self.sources] = np.arange(len(self.sources))
        return place[drawn][place[drawn] >= 0]

    def outputs(
        self, models: Mapping[Hashable, Any], labels: ClassLabels, metric: Metric, show: bool = False
    ) -> np.ndarray:
        """Return each model's flags or risks on the replicas, whichever the metric needs: (models, copies, rows)."""
        named = track(models.items(), "Scoring models", show=show)
        outputs = [outputs_of(name, model, self.table, labels, metric, self.perturbation) for name, model in named]
        return np.reshape(outputs, (len(models), *self.risks.shape))


def _memorisation(outputs: np.ndarray, risks: np.ndarray, positive: np.ndarray) -> np.ndarray:
    """Return how much each model has memorised the training labels, from 0 to 1: (models,).

    It is based on the partial correlation of the outputs (models, copies, rows) with the labels `positive` (rows,),
    given the guide's risks. A model that looks up its training rows flags the positive ones. Their risks are high too,
    so it would get a score that it cannot repeat on new rows.
    """
    if len(positive) < 2:
        return np.zeros(len(outputs))
    basis = np.linalg.qr(np.column_stack([np.ones(risks.size), risks.ravel()]))[0]
    labels = np.tile(positive, len(risks)).astype(float)
    labels -= basis @ (labels @ basis)
    flat = outputs.reshape(len(outputs), -1).astype(float)
    unexplained = np.einsum("mr,mr->m", flat, flat) - np.square(flat @ basis).sum(axis=1)
    correlation = flat @ labels / np.sqrt(np.maximum(unexplained * (labels @ labels), 1e-6))
    return np.interp(np.nan_to_num(correlation), _MEMORISATION_RANGE, (0, 1))


@dataclass(frozen=True)
class GuidedOutputs:
    """The models' outputs with and without noise, and what guided PVF scores them against."""

    noisy: np.ndarray  # (models, copies, rows): their outputs on the replicas
    expected: MetricTargets  # the guide's risks for the replicas, flattened to (copies * rows,)
    plain: np.ndarray  # (models, validation rows): their outputs without noise
    observed: MetricTargets  # the labels of the validation rows
    weight: float  # the weight of the validation labels in a score, from `label_weight`
    memorisation: np.ndarray  # (models,) from 0 to 1: in `by_guide`, the weight of the validation replicas alone

    @classmethod
    def of(
        cls, replicas: Replicas, noisy: np.ndarray, plain: np.ndarray, observed: MetricTargets, weight: float
    ) -> "GuidedOutputs":
        """Combine the outputs with the guide's risks, and measure each model's memorisation.

        If `observed` has weights, costs or subgroups, the replicas must be of the validation rows only.
        """
        expected = MetricTargets(replicas.risks.ravel(), observed.tiled(len(replicas.risks)).by_row)
        training = slice(len(replicas.sources) - len(observed.positive))
        memorisation = _memorisation(
            noisy[:, :, training], replicas.risks[:, training], replicas.guide.positive[training]
        )
        return cls(noisy, expected, plain, observed, weight, memorisation)

    def _of_validation(self) -> np.ndarray:
        """Return the positions of the validation rows' replicas among all replicas, flattened."""
        _, copies, rows = self.noisy.shape
        return np.arange(copies * rows).reshape(copies, rows)[:, -len(self.observed.positive) :].ravel()

    def by_guide(self, metric: Metric) -> np.ndarray:
        """Return scores (models,) against the guide's risks, discounting training rows for models that memorise."""
        outputs = self.noisy.reshape(len(self.noisy), -1)
        scores = scores_against(metric, self.expected, outputs)
        if (memorises := self.memorisation > 0).any():
            unseen = self._of_validation()
            on_unseen = scores_against(metric, self.expected.take(unseen), outputs[memorises][:, unseen])
            scores[memorises] += self.memorisation[memorises] * (on_unseen - scores[memorises])
        return scores

    def scores(self, metric: Metric) -> np.ndarray:
        """Return the guided scores (models,): a weighted mean of the scores against the guide and the labels.

        With w as the labels' weight, it is (1 - w) guide + w ((1 - w) noisy + w plain), where noisy and plain are the
        scores against the validation labels with and without noise.
        """
        models, copies, _ = self.noisy.shape
        validation = self.noisy.reshape(models, -1)[:, self._of_validation()]
        with_noise = scores_against(metric, self.observed.tiled(copies), validation)
        with np.errstate(invalid="ignore"):  # infinite scores of opposite sign add up to NaN
            by_labels = self.weight * scores_against(metric, self.observed, self.plain) + (1 - self.weight) * with_noise
            return self.weight * by_labels + (1 - self.weight) * self.by_guide(metric)

    def by_copy(self, metric: Metric) -> np.ndarray:
        """Return the guided score (models, copies) that each copy of the table would give alone."""
        rows = np.arange(self.noisy.shape[2])
        alone = (
            replace(self, noisy=self.noisy[:, [copy]], expected=self.expected.take(copy * len(rows) + rows))
            for copy in range(self.noisy.shape[1])
        )
        return np.column_stack([outputs.scores(metric) for outputs in alone])


def _resampled_scores(
    replicas: Replicas,
    outputs: GuidedOutputs,
    metric: Metric,
    groups: tuple[Any, Any],
    test: ScoreTest,
    scores: np.ndarray,
    show: bool,
) -> np.ndarray:
    """Return guided scores (models, resamples) on bootstrap resamples, with the guide refitted to each and tested.

    The training and validation rows are resampled separately. `groups` holds the patients of each, or None.
    """
    rng, guide = np.random.default_rng(test.seed), replicas.guide
    models, copies, rows = outputs.noisy.shape
    first_validation = len(guide.positive) - len(outputs.observed.positive)
    tried = np.arange(models) if isinstance(metric, CountMetric) else contenders(scores)
    refits = _REFITS_OF_BUILT_IN if guide.estimator is None else _REFITS_OF_USERS_GUIDE
    result = np.full((models, refits), np.nan)
    for at in track(range(refits), "Refitting the guide", show=show):
        validation = resample(rng, outputs.observed.positive, groups[1])
        training = resample(rng, guide.positive[:first_validation], groups[0])
        drawn = np.concatenate([training, first_validation + validation])
        refitted = guide.refitted(rng, drawn)
        risks = replicas.risks_by(refitted).ravel()
        copied = replicas.among(drawn)
        in_all_copies = (rows * np.arange(copies)[:, None] + copied).ravel()
        resampled = replace(
            outputs,
            noisy=outputs.noisy[tried][:, :, copied],
            expected=replace(outputs.expected, positive=risks).take(in_all_copies),
            plain=outputs.plain[tried][:, validation],
            observed=outputs.observed.take(validation),
            memorisation=outputs.memorisation[tried],
        )
        counted = _counted_rows(resampled.observed)
        retest = replace(
            test,
            outputs=resampled.plain[:, counted],
            positive=resampled.observed.positive[counted],
            risks=refitted.out_of_fold_risks(first_validation + validation[counted]),
            known_limit=test.limit,
        )
        by_labels = scores_against(metric, resampled.observed, resampled.plain)
        result[tried, at] = retest.corrected(resampled.scores(metric), by_labels)
    return result
