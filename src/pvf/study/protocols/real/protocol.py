"""The real-data study: choose a model inside a small subset of a table, and score it on all the other rows."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import expit
from sklearn import config_context

from pvf._utils.labels import Labels, Truth
from pvf._utils.randomness import stream
from pvf._utils.splits import patients_of
from pvf.metrics.flags import class_sizes
from pvf.metrics.names import CountMetric
from pvf.models.pools.encoding import Encoding, impute
from pvf.models.pools.fitting import fit_pool
from pvf.noise.kinds import DEFAULT_SIGMA, Strength
from pvf.noise.perturbation import Perturbation
from pvf.selection.aggregation import leaders
from pvf.selection.engines.guided import GuidedOutputs, Replicas, copies_of, label_weight
from pvf.selection.engines.inputs import OnColumns
from pvf.selection.engines.models import blaming, risks_of
from pvf.selection.engines.sampled import plain_counts
from pvf.selection.engines.scores import CountEngine
from pvf.selection.guide import Guide
from pvf.selection.methods import ValidationSet
from pvf.study.protocols.real.settings import RealSettings
from pvf.study.protocols.real.splits import split_rows
from pvf.study.protocols.rivals import bootstrap_quartile, risk_scores
from pvf.tables.dataset import Dataset

AVERAGED_SIGMAS = (0.125, 0.25, 0.5, 1.0)


class Trial:
    """One split with its fitted pool, on which any selection method can be tried."""

    def __init__(
        self, settings: RealSettings, dataset: Dataset, where: tuple[int, int, int], metrics: tuple[CountMetric, ...]
    ) -> None:
        self.settings, self.metrics, self.key = settings, metrics, (settings.dataset, *where)
        train, validation, external = split_rows(settings, dataset.positive, *where, groups=dataset.groups)
        if settings.impute:
            dataset = replace(dataset, values=impute(dataset.fields, dataset.values, train))
        self.training, self.validation = dataset.values[train], dataset.values[validation]
        self.labels = Labels.boolean(dataset.positive[validation])
        inside = np.concatenate([train, validation])
        self.positive = dataset.positive[inside]
        self.groups = None if dataset.groups is None else patients_of(dataset.groups[inside], len(inside))
        self.has_categories = any(field.levels for field in dataset.fields)
        self.perturb = None if settings.perturb is None else dataset.positions(settings.perturb)
        self.encoding = Encoding.fit(dataset.fields, self.training)
        rng = stream(settings.seed, "pool", *self.key)
        pool = list(fit_pool(settings.pool, dataset, self.encoding, train, rng))
        # A random order, so that giving a tie to the first leader favours no family.
        self.models: dict[Hashable, OnColumns] = {
            f"{pool[at][0]} #{at}": pool[at][1] for at in rng.permutation(len(pool))
        }
        outside = Labels.boolean(dataset.positive[external])
        counts = plain_counts(self.models, self.encoding.transform(dataset.values[external]), outside)
        self.external = self._by_metric(counts, outside)

    def _by_metric(self, counts: tuple[np.ndarray, np.ndarray], labels: Labels) -> np.ndarray:
        return np.array([metric.of(*counts, *class_sizes(labels.positive)) for metric in self.metrics])

    def outcome(self, method: str, scores: np.ndarray) -> dict[str, np.ndarray]:
        """What choosing by `scores` (metrics or 1, models) achieves: arrays (metrics,)."""
        leading = np.broadcast_to(leaders(scores.T).T, self.external.shape)
        first, tied = leading.argmax(axis=1), leading.sum(axis=1)
        return {
            method: (self.external * leading).sum(axis=1) / tied,
            f"{method}_first": self.external[np.arange(len(first)), first],
            f"{method}_choice": first,
            f"{method}_tied": tied,
        }

    def without_noise(self) -> dict[str, np.ndarray]:
        table, positive = self.encoding.transform(self.validation), self.labels.positive
        counts = plain_counts(self.models, table, self.labels)
        risks = np.array([self._risks(name, table) for name in self.models])
        scores = {name: score[None] for name, score in risk_scores(risks[:, positive], risks[:, ~positive]).items()}
        scores["traditional"] = self._by_metric(counts, self.labels)
        scores["bootstrap"] = bootstrap_quartile(self.metrics, *counts, class_sizes(positive))
        if self.settings.guided:
            scores["guide"] = self.guided_scores([0], 0)[0]
        result = {"random": self.external.mean(axis=1), "ceiling": self.external.max(axis=1)}
        for method, score in scores.items():
            result |= self.outcome(method, score)
        return result

    def _risks(self, name: Hashable, table: np.ndarray) -> np.ndarray:
        model = self.models[name]
        with blaming(name):
            risks = risks_of(model, table, self.labels)
        is_margin = hasattr(model.estimator, "decision_function") and not hasattr(model.estimator, "predict_proba")
        return expit(risks) if is_margin else risks

    def _strength(self, sigma: float, flip_probability: float, kind: str) -> Strength:
        """Under rank noise, no flips means `select`'s default: categories are redrawn."""
        flips = None if kind == "rank" and not flip_probability else flip_probability
        return Strength(sigma, flips, self.settings.ordinal_decay, kind)

    def noise(self, flip_probability: float, kind: str | None = None, sigma: float = 1) -> Perturbation:
        """On the validation rows."""
        strength = self._strength(sigma, flip_probability, kind or self.settings.noise)
        return self.encoding.noise(self.validation, self.training, strength, self.perturb)[0]

    def pvf_scores(
        self, sigmas: Sequence[float], flip_probability: float, kind: str | None = None
    ) -> dict[float, np.ndarray]:
        """By sigma: (metrics, models). As in the paper's Algorithm 1, each analytic model meets its own noise."""
        settings, kind = self.settings, kind or self.settings.noise
        # The models are read once for all sigmas, unless the categories' noise depends on sigma too.
        batches = {1.0: sigmas}
        if self._strength(1, flip_probability, kind).flip_probability is None and self.has_categories:
            batches = {sigma: [1.0] for sigma in sigmas}
        scores = {}
        for unit, factors in batches.items():
            noise = self.noise(flip_probability, kind, unit)
            engine = CountEngine(self.models, noise, self.labels, settings.sampling, settings.engine, factors)
            for factor in factors:
                # The stream does not depend on the flip probability, so comparing two of them adds no noise of its own.
                rng = stream(settings.seed, "noise", *self.key, unit * factor)
                # Our additions are scored as `select` scores them, with the same noise for every model.
                found = engine.scores(factor, self.metrics, rng, shared=settings.noise != "gaussian")
                scores[unit * factor] = found.aggregated
        return scores

    @cached_property
    def guide(self) -> Guide:
        table = self.encoding.transform(np.concatenate([self.training, self.validation]))
        return Guide.fit(table, self.positive, stream(self.settings.seed, "guide", *self.key), groups=self.groups)

    def guided_scores(self, sigmas: Sequence[float], flip_probability: float) -> dict[float, np.ndarray]:
        """By sigma: (metrics, models)."""
        settings, labels, flags = self.settings, self.labels, self.metrics[0]
        everything, rows = np.concatenate([self.training, self.validation]), len(self.validation)
        table = self.encoding.transform(self.validation)
        plain = ValidationSet(table=table, labels=labels, metric=flags).outputs(self.models)
        weight = label_weight(labels.positive, None if self.groups is None else self.groups[-rows:])
        scores = {}
        for sigma in sigmas:
            strength = self._strength(sigma, flip_probability, settings.noise)
            noise = self.encoding.noise(everything, None, strength, self.perturb)[0]
            rng = stream(settings.seed, "replicas", *self.key, sigma)
            replicas = Replicas.draw(self.guide, noise, rng, copies_of(noise, settings.sampling))
            noisy = replicas.outputs(self.models, labels, flags)
            outputs = GuidedOutputs.of(replicas, noisy, plain, Truth(labels.positive), weight)
            scores[sigma] = np.array([outputs.scores(metric) for metric in self.metrics])
        return scores

    def with_noise(self, sigmas: Sequence[float], flip_probability: float) -> list[dict[str, np.ndarray]]:
        """PVF's outcome at each sigma, each with those of the other noisy methods that are wanted."""
        numeric = sum(field.kind == "numeric" for field in self.encoding.fields)
        bandwidth = len(self.validation) ** (-1 / (numeric + 4))  # Scott's rule
        for_rules = [*AVERAGED_SIGMAS, bandwidth] if self.settings.sigma_rules else []
        scores = self.pvf_scores(sorted({*sigmas, *for_rules}), flip_probability)
        rules: dict[str, np.ndarray] = {}
        if for_rules:
            rules |= self.outcome("pvf_averaged", np.mean([scores[sigma] for sigma in AVERAGED_SIGMAS], axis=0))
            rules |= self.outcome("pvf_bandwidth", scores[bandwidth])
        if self.settings.noise != "gaussian":
            gaussian = self.pvf_scores([DEFAULT_SIGMA], flip_probability, "gaussian")
            rules |= self.outcome("pvf_gaussian", gaussian[DEFAULT_SIGMA])
        outcomes = [rules | self.outcome("pvf", scores[sigma]) for sigma in sigmas]
        if self.settings.guided:
            for outcome, guided in zip(outcomes, self.guided_scores(sigmas, flip_probability).values(), strict=True):
                outcome |= self.outcome("pvf_guided", guided)
        return outcomes


def run_split(
    settings: RealSettings,
    dataset: Dataset,
    where: tuple[int, int, int],
    flip_probabilities: Sequence[float],
    sigmas: Sequence[float],
    metrics: tuple[CountMetric, ...],
) -> dict[str, Any]:
    """Every method's outcome on one (partition, subset, fold), broadcastable to (flips, sigmas, metrics)."""
    # The encoded rows are finite, and a pool's parameters are checked once, when it is planned.
    with config_context(assume_finite=True, skip_parameter_validation=True):
        trial = Trial(settings, dataset, where, metrics)
        plain = trial.without_noise()
        rows = [trial.with_noise(sigmas, flip) for flip in flip_probabilities[: None if trial.has_categories else 1]]
    noisy = {name: np.array([[cell[name] for cell in row] for row in rows]) for name in rows[0][0]}
    return plain | noisy
