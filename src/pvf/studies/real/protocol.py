"""The real-data study: choose a model inside a small subset of a table, and score it on all the other rows."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import expit
from sklearn import config_context

from pvf.aggregation import leaders
from pvf.candidates.encoding import Encoding, impute
from pvf.candidates.pools import check_pool, fit_pool
from pvf.candidates.splits import interleaved
from pvf.data.dataset import Dataset
from pvf.engines.inputs import OnColumns
from pvf.engines.models import blaming, risks_of
from pvf.engines.sampled import plain_counts
from pvf.engines.scores import Scorer
from pvf.errors import InputError
from pvf.features.kinds import Strength
from pvf.labels import Labels
from pvf.metrics import CountMetric, class_sizes
from pvf.perturbation import Perturbation
from pvf.randomness import stream
from pvf.studies.real.settings import RealSettings
from pvf.studies.rivals import bootstrap_quartile, risk_scores

AVERAGED_SIGMAS = (0.125, 0.25, 0.5, 1.0)


def check_dataset(settings: RealSettings, dataset: Dataset) -> None:
    """Refuse a table or a pool that the protocol cannot run on."""
    rows, minority = len(dataset.positive), min(class_sizes(dataset.positive))
    in_subset = minority * settings.subset_size / rows
    if minority - in_subset < 2:
        raise InputError(
            f"its {rows} rows, {minority} of the rarer class, leave too few outside a subset of "
            f"{settings.subset_size} to score models on. Lower subset_size."
        )
    if in_subset < settings.folds:
        raise InputError(
            f"too few positives for {settings.folds} folds: a subset of {settings.subset_size} rows has about "
            f"{in_subset:.1f} of the rarer class. Raise subset_size, or lower folds."
        )
    check_pool(settings.pool, dataset, int(in_subset * (1 - 1 / settings.folds)))
    dataset.positions(settings.perturb or ())


def split_rows(
    settings: RealSettings, positive: np.ndarray, partition: int, subset: int, fold: int
) -> list[np.ndarray]:
    """The training, validation and external rows of one split."""
    order = interleaved(stream(settings.seed, "subsets", settings.dataset, partition), positive)
    inside = order[subset * settings.subset_size :][: settings.subset_size]
    by_class = inside[np.argsort(positive[inside], kind="stable")]
    held_out = np.arange(len(by_class)) % settings.folds == fold
    return [by_class[~held_out], by_class[held_out], np.setdiff1d(order, inside)]


class Contest:
    """One split with its fitted pool, on which any selection method can be tried."""

    def __init__(
        self, settings: RealSettings, dataset: Dataset, where: tuple[int, int, int], metrics: tuple[CountMetric, ...]
    ) -> None:
        self.settings, self.metrics, self.key = settings, metrics, (settings.dataset, *where)
        train, validation, external = split_rows(settings, dataset.positive, *where)
        if settings.impute:
            dataset = replace(dataset, values=impute(dataset.fields, dataset.values, train))
        self.training, self.validation = dataset.values[train], dataset.values[validation]
        self.labels = Labels.boolean(dataset.positive[validation])
        self.perturb = None if settings.perturb is None else dataset.positions(settings.perturb)
        self.encoding = Encoding.fit(dataset.fields, self.training)
        rng = stream(settings.seed, "pool", *self.key)
        pool = list(fit_pool(settings.pool, dataset, self.encoding, train, rng))
        # A random order, so that giving a tie to the first leader favours no family.
        self.models: dict[Hashable, OnColumns] = {
            f"{pool[at][0]} #{at}": pool[at][1] for at in rng.permutation(len(pool))
        }
        outside = Labels.boolean(dataset.positive[external])
        counts = plain_counts(self.models, self.encoding.transformer.transform(dataset.values[external]), outside)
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
        table, positive = self.encoding.transformer.transform(self.validation), self.labels.positive
        counts = plain_counts(self.models, table, self.labels)
        risks = np.array([self._risks(name, table) for name in self.models])
        scores = {name: score[None] for name, score in risk_scores(risks[:, positive], risks[:, ~positive]).items()}
        scores["traditional"] = self._by_metric(counts, self.labels)
        scores["bootstrap"] = bootstrap_quartile(self.metrics, *counts, class_sizes(positive))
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

    def noise(self, flip_probability: float) -> Perturbation:
        """At sigma = 1."""
        strength = Strength(1, flip_probability, self.settings.ordinal_decay)
        return self.encoding.noise(self.validation, self.training, strength, self.perturb)[0]

    def pvf_scores(self, sigmas: Sequence[float], flip_probability: float) -> dict[float, np.ndarray]:
        """By sigma: (metrics, models). As in the paper's Algorithm 1, each analytic model meets its own noise."""
        settings = self.settings
        scorer = Scorer(
            self.models, self.noise(flip_probability), self.labels, settings.sampling, settings.engine, sigmas
        )
        # The stream does not depend on the flip probability, so comparing two of them adds no noise of its own.
        return {
            sigma: scorer.scores(
                sigma, self.metrics, stream(settings.seed, "noise", *self.key, sigma), shared=False
            ).aggregated
            for sigma in sigmas
        }

    def with_noise(self, sigmas: Sequence[float], flip_probability: float) -> list[dict[str, np.ndarray]]:
        """PVF's outcome at each sigma, each with those of the two rules that need no sigma, if they are wanted."""
        numeric = sum(field.kind == "numeric" for field in self.encoding.fields)
        bandwidth = len(self.validation) ** (-1 / (numeric + 4))  # Scott's rule
        for_rules = [*AVERAGED_SIGMAS, bandwidth] if self.settings.sigma_rules else []
        scores = self.pvf_scores(sorted({*sigmas, *for_rules}), flip_probability)
        rules: dict[str, np.ndarray] = {}
        if for_rules:
            rules |= self.outcome("pvf_averaged", np.mean([scores[sigma] for sigma in AVERAGED_SIGMAS], axis=0))
            rules |= self.outcome("pvf_bandwidth", scores[bandwidth])
        return [rules | self.outcome("pvf", scores[sigma]) for sigma in sigmas]


def run_split(
    settings: RealSettings,
    dataset: Dataset,
    where: tuple[int, int, int],
    flip_probabilities: Sequence[float],
    sigmas: Sequence[float],
    metrics: tuple[CountMetric, ...],
) -> dict[str, Any]:
    """Every method's outcome on one (partition, subset, fold), broadcastable to (flips, sigmas, metrics)."""
    has_categories = any(field.levels for field in dataset.fields)
    # The encoded rows are finite, and a pool's parameters are checked once, when it is planned.
    with config_context(assume_finite=True, skip_parameter_validation=True):
        contest = Contest(settings, dataset, where, metrics)
        plain = contest.without_noise()
        rows = [contest.with_noise(sigmas, flip) for flip in flip_probabilities[: None if has_categories else 1]]
    noisy = {name: np.array([[cell[name] for cell in row] for row in rows]) for name in rows[0][0]}
    return plain | noisy
