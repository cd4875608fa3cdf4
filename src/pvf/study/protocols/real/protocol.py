"""The real-data study: choose a model inside a small subset of a table, and score it on all the other rows.

Those other rows are the *external* rows, and a candidate's score on them is its *external score*. A method's *leaders*
are the candidates that tie for its best score, and the method is judged by their external scores.
"""

from collections.abc import Hashable, Sequence
from contextlib import AbstractContextManager
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import expit
from sklearn import config_context

from pvf._utils.labels import ClassLabels
from pvf._utils.randomness import draw_seed, stream
from pvf._utils.splits import patients_of, resample
from pvf.exceptions import InputError
from pvf.metrics.flags import class_sizes
from pvf.metrics.names import CountMetric, Metric, RowMetric
from pvf.metrics.targets import MetricTargets, scores_against
from pvf.models.pools.encoding import Encoding, impute, noise_kinds
from pvf.models.pools.fitting import fit_pool, gives_only_margins
from pvf.noise.assignment import related_features
from pvf.noise.columns import columns_of
from pvf.noise.kinds import DEFAULT_SIGMA, KEEP_DISTRIBUTIONS, Strength
from pvf.noise.perturbation import Perturbation
from pvf.selection.adapters.inputs import OnColumns
from pvf.selection.adapters.outputs import errors_naming_model, risks_of
from pvf.selection.aggregation import Sampling, leaders
from pvf.selection.arguments import ValidationSet
from pvf.selection.engines.guided import GuidedOutputs, Replicas, copies_of, label_weight, score_test
from pvf.selection.engines.sampled import PerturbedSets, plain_counts, sampled_scores
from pvf.selection.engines.scores import CountEngine
from pvf.selection.guide import Guide
from pvf.study.protocols.real.settings import RealSettings
from pvf.study.protocols.real.splits import rows_of_split
from pvf.study.protocols.rivals import bootstrap_quartile, risk_scores
from pvf.study.sweep.kinds import LEADERS
from pvf.tables.dataset import Dataset

AVERAGED_SIGMAS = (0.125, 0.25, 0.5, 1.0)  # the method `pvf_averaged` takes the mean of the PVF scores at these
_RESAMPLES = 100  # bootstrap resamples, for the metrics whose bootstrap distribution has no closed form


class Trial:
    """One split of a table with the candidates fitted to its training rows, on which any selection method can be tried.

    `where` is the split's (partition, subset, fold). `external` holds the external scores, (metrics, models). `rows`,
    `positive` and `groups` describe the subset's rows: first the training rows, and then the validation rows.
    """

    def __init__(
        self, settings: RealSettings, dataset: Dataset, where: tuple[int, int, int], metrics: tuple[Metric, ...]
    ) -> None:
        self.settings, self.metrics, self.key = settings, metrics, (settings.dataset, *where)
        self.count_metrics = tuple(metric for metric in metrics if isinstance(metric, CountMetric))
        self.row_metrics = tuple(metric for metric in metrics if isinstance(metric, RowMetric))
        train, validation, external = rows_of_split(settings, dataset, where)
        if settings.impute:
            dataset = replace(dataset, values=impute(dataset.fields, dataset.values, train))
        self.training, self.validation = dataset.values[train], dataset.values[validation]
        self.labels = ClassLabels.boolean(dataset.positive[validation])
        inside = np.concatenate([train, validation])
        self.rows, self.positive = dataset.values[inside], dataset.positive[inside]
        self.groups = None if dataset.groups is None else patients_of(dataset.groups[inside], len(inside))
        self.has_categories = any(field.levels for field in dataset.fields)
        self.perturb = None if settings.perturb is None else dataset.positions(settings.perturb)
        self.encoding = Encoding.fit(dataset.fields, self.training)
        rng = stream(settings.seed, "pool", *self.key)
        pool = list(fit_pool(settings.pool, dataset, self.encoding, train, rng))
        # The candidates are shuffled, so that taking the first leader breaks ties at random and favours no family.
        self.order = rng.permutation(len(pool))  # each model's position in the pool
        self.models: dict[Hashable, OnColumns] = {f"{pool[index][0]} #{index}": pool[index][1] for index in self.order}
        self.external_rows, self.external_positive = dataset.values[external], dataset.positive[external]
        self.external = self._external_scores()

    def uses(self, model: OnColumns) -> list[str]:
        """The names of the table's columns that a candidate was fitted on, in the table's order."""
        return [self.encoding.fields[at].name for at in sorted({self.encoding.outputs[at][0] for at in model.columns})]

    def _external_scores(self) -> np.ndarray:
        table, labels = self.encoding.transform(self.external_rows), ClassLabels.boolean(self.external_positive)
        by_metric = self._scores(table, labels, plain_counts(self.models, table, labels))
        for metric, scores in zip(self.metrics, by_metric, strict=True):
            if not np.isfinite(scores).all():
                raise InputError(f"{metric.name} has no finite value for some candidates on the external rows.")
        return by_metric

    def _scores(self, table: np.ndarray, labels: ClassLabels, counts: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
        """Scores (metrics, models) on encoded rows without noise. `counts` holds the models' TP and FP there."""
        of_counts = [metric.of(*counts, *class_sizes(labels.positive)) for metric in self.count_metrics]
        of_rows = []
        for metric in self.row_metrics:
            validation = ValidationSet(table=table, labels=labels, metric=metric)
            of_rows.append(validation.scores(validation.outputs(self.models)))
        return self._in_metric_order(of_counts, of_rows)

    def _in_metric_order(self, of_count_metrics: Any, of_row_metrics: Any) -> np.ndarray:
        """Combine the scores of count and row metrics into (metrics, models), in the order of `metrics`."""
        scores = dict(zip([*self.count_metrics, *self.row_metrics], [*of_count_metrics, *of_row_metrics], strict=True))
        return np.array([scores[metric] for metric in self.metrics])

    def outcome(self, method: str, scores: np.ndarray) -> dict[str, np.ndarray]:
        """The result columns, each (metrics,), of a method that chooses by `scores` (metrics or 1, models).

        They are the leaders' mean external score, the first leader's external score and its index, the number of
        leaders, and the leaders themselves, as a bit for each candidate in the pool's order.
        """
        leading = np.broadcast_to(leaders(scores.T).T, self.external.shape)
        first, tied = leading.argmax(axis=1), leading.sum(axis=1)
        if not tied.all():
            raise InputError(f"{self.metrics[tied.argmin()].name} is NaN for every candidate, so {method} picks none.")
        bits = np.ascontiguousarray(np.packbits(leading[:, self.order.argsort()], axis=1))
        return {
            method: (self.external * leading).sum(axis=1) / tied,
            f"{method}_first": self.external[np.arange(len(first)), first],
            f"{method}_choice": first,
            f"{method}_tied": tied,
            f"{LEADERS}{method}": bits.view(f"V{bits.shape[1]}")[:, 0],
        }

    def without_noise(self) -> dict[str, np.ndarray]:
        """The result columns of traditional selection and of every other method that uses no noise."""
        table, positive = self.encoding.transform(self.validation), self.labels.positive
        counts = plain_counts(self.models, table, self.labels)
        risks = np.array([self._risks(name, table) for name in self.models])
        scores = {name: score[None] for name, score in risk_scores(risks[:, positive], risks[:, ~positive]).items()}
        scores["traditional"] = self._scores(table, self.labels, counts)
        exact = bootstrap_quartile(self.count_metrics, *counts, class_sizes(positive))
        sampled = [self._sampled_bootstrap_quartile(table, metric) for metric in self.row_metrics]
        scores["bootstrap"] = self._in_metric_order(exact, sampled)
        if self.settings.guided:
            scores["guide"] = self.guided_scores([0], 0)[0]
        result = {"random": self.external.mean(axis=1), "ceiling": self.external.max(axis=1)}
        for method, score in scores.items():
            result |= self.outcome(method, score)
        return result

    def _sampled_bootstrap_quartile(self, table: np.ndarray, metric: RowMetric) -> np.ndarray:
        """Stratified bootstrap by resampling: each model's lower quartile of a metric that has no closed form."""
        validation = ValidationSet(table=table, labels=self.labels, metric=metric)
        outputs, rng = validation.outputs(self.models), stream(self.settings.seed, "bootstrap", *self.key)
        samples = (resample(rng, self.labels.positive) for _ in range(_RESAMPLES))
        by_resample = [scores_against(metric, validation.targets.take(rows), outputs[:, rows]) for rows in samples]
        return Sampling(sets=_RESAMPLES, level=0.25).aggregate(np.transpose(by_resample))

    def _risks(self, name: Hashable, table: np.ndarray) -> np.ndarray:
        """A model's predicted risks. If it gives only margins, their logistic function is used."""
        model = self.models[name]
        with errors_naming_model(name):
            risks = risks_of(model, table, self.labels)
        return expit(risks) if gives_only_margins(model.estimator) else risks

    def _strength(self, sigma: float, flip_probability: float, kind: str) -> Strength:
        """The noise's settings.

        Under rank noise, a flip probability of 0 selects `select`'s default: categories are redrawn from their own
        frequencies, if any numeric feature gets noise.
        """
        flips = None if kind in KEEP_DISTRIBUTIONS and not flip_probability else flip_probability
        return Strength(sigma, flips, self.settings.ordinal_decay, kind)

    def noise(self, flip_probability: float, kind: str | None = None, sigma: float = 1) -> Perturbation:
        """The perturbation of the encoded validation rows. `kind` overrides the kind of noise in the settings."""
        strength = self._strength(sigma, flip_probability, kind or self.settings.noise)
        return self.encoding.noise(self.validation, self.training, strength, self.perturb, self.groups)[0]

    def pvf_scores(
        self, sigmas: Sequence[float], flip_probability: float, kind: str | None = None
    ) -> dict[float, np.ndarray]:
        """The PVF scores (metrics, models) at each sigma."""
        kind = kind or self.settings.noise
        of_counts = self._pvf_of_count_metrics(sigmas, flip_probability, kind) if self.count_metrics else {}
        scores = {}
        for sigma in sigmas:
            of_rows = self._pvf_of_row_metrics(sigma, flip_probability, kind)
            scores[sigma] = self._in_metric_order(of_counts.get(sigma, ()), of_rows)
        return scores

    def _pvf_of_row_metrics(self, sigma: float, flip_probability: float, kind: str) -> list[np.ndarray]:
        """The PVF scores (models,) under each metric that needs more than the confusion counts.

        Such metrics have no closed form, so the perturbed sets are drawn. All models and metrics share the same sets.
        """
        if not self.row_metrics:
            return []
        noise, sampling = self.noise(flip_probability, kind, sigma), self.settings.sampling
        noisy = PerturbedSets(noise, sampling, draw_seed(stream(self.settings.seed, "sets", *self.key, sigma)))
        rows = (ValidationSet(table=noise.table, labels=self.labels, metric=metric) for metric in self.row_metrics)
        return [sampling.aggregate(sampled_scores(self.models, noisy, validation)) for validation in rows]

    def _pvf_of_count_metrics(
        self, sigmas: Sequence[float], flip_probability: float, kind: str
    ) -> dict[float, np.ndarray]:
        """The PVF scores (count metrics, models) at each sigma.

        In a study with Gaussian noise, each model whose probability of flagging a noisy row has a closed form gets
        independent noise, as in the paper's Algorithm 1. In a study with rank noise all models share their random
        numbers, as they do in `select`.
        """
        settings = self.settings
        # An engine is built at a base sigma, and scores multiples of it. One engine serves all the sigmas, unless
        # categories are redrawn: their noise depends on sigma too, so each sigma then needs its own engine.
        batches = {1.0: sigmas}
        if self._strength(1, flip_probability, kind).flip_probability is None and self.has_categories:
            batches = {sigma: [1.0] for sigma in sigmas}
        scores = {}
        for base_sigma, factors in batches.items():
            noise = self.noise(flip_probability, kind, base_sigma)
            engine = CountEngine(self.models, noise, self.labels, settings.sampling, settings.engine, factors)
            for factor in factors:
                # All flip probabilities use the same stream, so they are compared with common random numbers.
                rng = stream(settings.seed, "noise", *self.key, base_sigma * factor)
                found = engine.scores(factor, self.count_metrics, rng, shared=settings.noise != "gaussian")
                scores[base_sigma * factor] = found.aggregated
        return scores

    @cached_property
    def guide(self) -> Guide:
        """The guide, fitted to the training and validation rows together."""
        table, rng = self.encoding.transform(self.rows), stream(self.settings.seed, "guide", *self.key)
        strength, kinds = self._strength(1, 0, self.settings.noise), noise_kinds(self.encoding.fields)
        is_related = bool(related_features(columns_of(self.rows), strength, kinds, self.groups))
        return Guide.fit(table, self.positive, rng, groups=self.groups, chooses_penalty=is_related)

    def guided_scores(self, sigmas: Sequence[float], flip_probability: float) -> dict[float, np.ndarray]:
        """The guided PVF scores (metrics, models) at each sigma."""
        settings, labels, table = self.settings, self.labels, self.encoding.transform(self.validation)
        groups = None if self.groups is None else self.groups[-len(table) :]
        targets, weight = MetricTargets(labels.positive), label_weight(labels.positive, groups)
        # The count metrics all use the same predicted classes, so the models are called once for all of them.
        batches: list[Sequence[Metric]] = [self.count_metrics] if self.count_metrics else []
        batches += [[metric] for metric in self.row_metrics]
        plain = [ValidationSet(table=table, labels=labels, metric=batch[0]).outputs(self.models) for batch in batches]
        seed = draw_seed(stream(settings.seed, "score test", *self.key))
        tests = [score_test(self.guide, unperturbed, targets, groups, seed) for unperturbed in plain]
        scores = {}
        for sigma in sigmas:
            strength = self._strength(sigma, flip_probability, settings.noise)
            noise = self.encoding.noise(self.rows, None, strength, self.perturb, self.groups)[0]
            rng = stream(settings.seed, "replicas", *self.key, sigma)
            replicas = Replicas.draw(self.guide, noise, rng, copies_of(noise, settings.sampling))
            by_metric: dict[Metric, np.ndarray] = {}
            for batch, unperturbed, test in zip(batches, plain, tests, strict=True):
                noisy = replicas.outputs(self.models, labels, batch[0])
                outputs = GuidedOutputs.of(replicas, noisy, unperturbed, targets, weight)
                for metric in batch:
                    by_labels = scores_against(metric, targets, unperturbed)
                    by_metric[metric] = test.corrected(outputs.scores(metric), by_labels)
            scores[sigma] = np.array([by_metric[metric] for metric in self.metrics])
        return scores

    def with_noise(self, sigmas: Sequence[float], flip_probability: float) -> list[dict[str, np.ndarray]]:
        """For each sigma, the result columns of PVF and of the variants of it that the settings switch on."""
        numeric = sum(field.kind == "numeric" for field in self.encoding.fields)
        bandwidth = len(self.validation) ** (-1 / (numeric + 4))  # Scott's rule, as in `scipy.stats.gaussian_kde`
        rule_sigmas = [*AVERAGED_SIGMAS, bandwidth] if self.settings.sigma_rules else []
        scores = self.pvf_scores(sorted({*sigmas, *rule_sigmas}), flip_probability)
        rules: dict[str, np.ndarray] = {}  # the variants that set their own sigma, and so do not vary along the grid
        if rule_sigmas:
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


def unchecked() -> AbstractContextManager[None]:
    """A context that saves time by switching off scikit-learn's checks of inputs and parameters.

    They are not needed, since encoded rows are always finite, and a pool's parameters are checked during planning.
    """
    return config_context(assume_finite=True, skip_parameter_validation=True)


def run_split(
    settings: RealSettings,
    dataset: Dataset,
    where: tuple[int, int, int],
    metrics: tuple[Metric, ...],
    flip_probabilities: Sequence[float],
    sigmas: Sequence[float],
) -> dict[str, Any]:
    """Every method's result columns on the split `where`, which is (partition, subset, fold).

    Each array broadcasts to (flip probabilities, sigmas, metrics).
    """
    with unchecked():
        trial = Trial(settings, dataset, where, metrics)
        plain = trial.without_noise()
        # Without categorical features the flip probability has no effect, so only the first is computed.
        flips = flip_probabilities if trial.has_categories else flip_probabilities[:1]
        by_flip = [trial.with_noise(sigmas, flip) for flip in flips]
    noisy = {
        name: np.array([[outcome[name] for outcome in by_sigma] for by_sigma in by_flip]) for name in by_flip[0][0]
    }
    return plain | noisy
