"""The scores of the paper's PVF: in closed form for the models and metrics that allow it, and sampled for others."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from pvf._utils.labels import ClassLabels
from pvf._utils.progress import track
from pvf._utils.randomness import draw_seed
from pvf.exceptions import InputError, hint
from pvf.metrics.flags import class_sizes
from pvf.metrics.names import CountMetric
from pvf.noise.interface import NoClosedForm, Opaque
from pvf.noise.perturbation import Perturbation
from pvf.selection.adapters.outputs import errors_naming_model, flags_of
from pvf.selection.aggregation import Sampling
from pvf.selection.arguments import ValidationSet
from pvf.selection.engines.analytic import last_step
from pvf.selection.engines.counts import check_exact, exact_aggregate, flagged_counts, scores_of_counts
from pvf.selection.engines.forms import LinearForm, TreeForm
from pvf.selection.engines.sampled import PerturbedSets, sampled_counts, sampled_scores
from pvf.selection.result import ModelScores
from pvf.selection.stability import resampled_count_scores, row_resampler

ENGINES = ("auto", "sampled", "exact")
# The most combinations of discrete levels that a linear model's closed form may sum over, by engine. Above the limit
# for "auto", drawing the noise is faster.
MAX_COMBINATIONS = {"auto": 1024, "exact": 2**18}
_CONVOLVED_CELLS = 1_000_000  # the most models x rows x replicas that are convolved at once


def check_engine(engine: str, sampling: Sampling) -> None:
    if engine not in ENGINES:
        raise InputError(f"Unknown engine {engine!r}. {hint(engine, ENGINES)}")
    if engine == "exact":
        check_exact(sampling)


def pvf_scores(
    models: Mapping[Hashable, Any],
    validation: ValidationSet,
    perturbation: Perturbation,
    sampling: Sampling,
    engine: str,
    rng: np.random.Generator,
    progress: bool,
) -> ModelScores:
    """Score noisy copies of the validation rows against their labels, as `algorithm.py` does, but faster."""
    check_engine(engine, sampling)
    labels, metric, groups, seed = validation.labels, validation.metric, validation.groups, draw_seed(rng)
    if engine == "exact" and validation.by_row:
        raise InputError("The exact engine cannot take weights, costs or subgroups. Use engine='auto'.")
    if engine == "exact" and not isinstance(metric, CountMetric):
        raise InputError(f"The exact engine needs a metric of confusion counts, not {metric.name}. Use engine='auto'.")
    plain = validation.outputs(models)
    unperturbed = validation.scores(plain)
    resample: Callable[[], np.ndarray]
    if isinstance(metric, CountMetric):
        count_engine = CountEngine(models, perturbation, labels, sampling, engine, show_progress=progress, flags=plain)
        found = count_engine.scores(1.0, [metric], rng, shared=True)
        scores, by_set, engines = found.aggregated[0], found.by_set[0], count_engine.engines
        resample = partial(resampled_count_scores, found.probabilities, labels.positive, metric, sampling, seed, groups)
    else:
        targets, noisy = validation.targets, PerturbedSets(perturbation, sampling, draw_seed(rng), progress)
        if perturbation.features:
            by_set = sampled_scores(models, noisy, validation)
        else:
            by_set = np.repeat(unperturbed[:, None], sampling.sets, axis=1)
        scores, engines = sampling.aggregate(by_set), ["sampled"] * len(models)
        resample = row_resampler(models, scores, perturbation, labels, metric, sampling, seed, targets, groups)
    for name, score, of_sets in zip(models, scores, by_set, strict=True):
        if not np.isfinite(score) and np.isfinite(of_sets).all():
            span = f"from {of_sets.min():.3g} to {of_sets.max():.3g}"
            raise InputError(f"aggregate must be finite, but is {score} for model {name!r}, whose scores are {span}.")
    copies = "noisy copies of " if perturbation.features else ""
    judge = f"The models were judged on {copies}the {len(labels.positive):,} validation rows, by their own labels."
    return ModelScores(scores, unperturbed, by_set, engines, judge, resample)


@dataclass(frozen=True)
class CountScores:
    aggregated: np.ndarray  # (metrics, models)
    by_set: np.ndarray  # (metrics, models, sets)
    probabilities: np.ndarray  # (models, rows): how likely each row is to be flagged


class CountEngine:
    """Scores models on one validation set, with its numeric noise multiplied by any of `factors`.

    The flag probabilities of models with a closed form are computed once, for all factors, when the engine is created.
    `flags` (models, rows) are the models' own predictions without noise, if those are known already.
    """

    def __init__(
        self,
        models: Mapping[Hashable, Any],
        perturbation: Perturbation,
        labels: ClassLabels,
        sampling: Sampling,
        engine: str,
        factors: Sequence[float] = (1.0,),
        show_progress: bool = False,
        flags: np.ndarray | None = None,
    ) -> None:
        self.models, self.perturbation, self.labels, self.sampling = models, perturbation, labels, sampling
        self.exact, self.factors, self.show_progress = engine == "exact", list(factors), show_progress
        self.probabilities = np.zeros((len(factors), len(models), len(labels.positive)))
        self.analytic = np.zeros(len(models), bool)
        self.forms: dict[Hashable, LinearForm | TreeForm] = {}
        if engine != "sampled":
            for index, name in enumerate(track(models, "Reading models", show=show_progress)):
                self._read(index, name, MAX_COMBINATIONS[engine], None if flags is None else flags[index])

    def _read(self, index: int, name: Hashable, limit: int, flags: np.ndarray | None) -> None:
        """Store a model's closed-form flag probabilities, or else a form that is quick on drawn noise."""
        model, labels = self.models[name], self.labels
        with errors_naming_model(name, self.perturbation):
            try:
                step = last_step(model, self.perturbation, labels)
                step.check_against(flags_of(model, self.perturbation.table, labels) if flags is None else flags)
                self.probabilities[:, index] = step.flag_probabilities(np.array(self.factors, float), limit)
                self.analytic[index] = True
            except Opaque as reason:
                if self.exact:
                    raise InputError(f"The exact engine cannot score it: {reason}. Use engine='auto'.") from None
                if isinstance(reason, NoClosedForm):
                    with suppress(Opaque):
                        self.forms[name] = TreeForm.of(step) if step.is_tree else LinearForm.of(step, self.perturbation)

    @property
    def engines(self) -> list[str]:
        return ["exact" if self.exact else "analytic" if analytic else "sampled" for analytic in self.analytic]

    def scores(
        self, factor: float, metrics: Sequence[CountMetric], rng: np.random.Generator, *, shared: bool
    ) -> CountScores:
        """Score all models under each metric, with the numeric noise multiplied by `factor`.

        With `shared`, the models with a closed form use common random numbers, so that equal models tie. Otherwise each
        gets its own. Models whose noise is drawn always share the same sets.
        """
        sampling, positive = self.sampling, self.labels.positive
        sizes = class_sizes(positive, sampling.replicas)
        seed = draw_seed(rng)
        shape = (2, len(self.models), sampling.sets)
        uniforms = np.broadcast_to(rng.random((2, 1, sampling.sets) if shared else shape), shape)
        probabilities = self.probabilities[self.factors.index(factor)].copy()
        tp, fp = np.empty(shape, int)
        exact = np.empty((len(metrics), len(self.models)))

        read, size = np.flatnonzero(self.analytic), max(1, _CONVOLVED_CELLS // sum(sizes))
        for some in (read[start : start + size] for start in range(0, len(read), size)):
            hits, alarms = (
                flagged_counts(probabilities[some][:, rows], sampling.replicas) for rows in (positive, ~positive)
            )
            tp[some], fp[some] = hits.at(uniforms[0, some]), alarms.at(uniforms[1, some])
            if self.exact:
                exact[:, some] = [exact_aggregate(metric, hits, alarms, sizes, sampling.level) for metric in metrics]
        if (rest := ~self.analytic).any():
            # A factor of 0 removes the numeric features that the forms refer to, so the models are called.
            models = {**self.models, **self.forms} if factor else self.models
            drawn = {name: model for (name, model), unread in zip(models.items(), rest, strict=True) if unread}
            noisy = PerturbedSets(self.perturbation.scaled(factor), sampling, seed, self.show_progress)
            tp[rest], fp[rest], probabilities[rest] = sampled_counts(drawn, noisy, self.labels)
        by_set = scores_of_counts(tuple(metrics), tp, fp, sizes)
        return CountScores(exact if self.exact else sampling.aggregate(by_set), by_set, probabilities)
