"""PVF scores for a set of models, by whichever engine suits each."""

from collections.abc import Hashable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from pvf._utils.labels import Labels
from pvf._utils.progress import track
from pvf._utils.randomness import draw_seed
from pvf.exceptions import InputError, hint
from pvf.metrics.flags import class_sizes
from pvf.metrics.names import CountMetric
from pvf.noise.perturbation import Perturbation
from pvf.selection.aggregation import Sampling
from pvf.selection.engines.analytic import NoClosedForm, last_step
from pvf.selection.engines.counts import check_exact, exact_aggregate, flagged_counts
from pvf.selection.engines.linear import LinearForm
from pvf.selection.engines.models import blaming
from pvf.selection.engines.pipelines import Opaque
from pvf.selection.engines.sampled import sampled_counts

ENGINES = ("auto", "sampled", "exact")
# Beyond the first limit, drawing the noise is faster than summing over a linear model's discrete levels.
MAX_COMBINATIONS = {"auto": 1024, "exact": 2**18}
_CONVOLVED_CELLS = 1_000_000  # of models x rows x replicas convolved at once


def check_engine(engine: str, sampling: Sampling) -> None:
    if engine not in ENGINES:
        raise InputError(f"Unknown engine {engine!r}. {hint(engine, ENGINES)}")
    if engine == "exact":
        check_exact(sampling)


@dataclass(frozen=True)
class CountScores:
    aggregated: np.ndarray  # (metrics, models)
    by_set: np.ndarray  # (metrics, models, sets)
    probabilities: np.ndarray  # (models, rows): how likely each row is to be flagged


class CountEngine:
    """Models on one validation set, with its numeric noise multiplied by any of `factors`."""

    def __init__(
        self,
        models: Mapping[Hashable, Any],
        perturbation: Perturbation,
        labels: Labels,
        sampling: Sampling,
        engine: str,
        factors: Sequence[float] = (1.0,),
        show_progress: bool = False,
    ) -> None:
        self.models, self.perturbation, self.labels, self.sampling = models, perturbation, labels, sampling
        self.exact, self.factors, self.show_progress = engine == "exact", list(factors), show_progress
        self.probabilities = np.zeros((len(factors), len(models), len(labels.positive)))
        self.analytic = np.zeros(len(models), bool)
        self.linear: dict[Hashable, LinearForm] = {}
        if engine != "sampled":
            for index, name in enumerate(track(models, "Reading models", show=show_progress)):
                self._read(index, name, MAX_COMBINATIONS[engine])

    def _read(self, index: int, name: Hashable, limit: int) -> None:
        with blaming(name, self.perturbation):
            try:
                step = last_step(self.models[name], self.perturbation)
                self.probabilities[:, index] = step.flag_probabilities(
                    self.labels, np.array(self.factors, float), limit
                )
                self.analytic[index] = True
            except Opaque as reason:
                if self.exact:
                    raise InputError(f"The exact engine cannot read it: {reason}. Use engine='auto'.") from None
                if isinstance(reason, NoClosedForm):
                    with suppress(Opaque):
                        self.linear[name] = LinearForm.of(step, self.perturbation, self.labels)

    @property
    def engines(self) -> list[str]:
        return ["exact" if self.exact else "analytic" if analytic else "sampled" for analytic in self.analytic]

    def scores(
        self, factor: float, metrics: Sequence[CountMetric], rng: np.random.Generator, *, shared: bool
    ) -> CountScores:
        """With `shared`, the analytic models use the same uniforms, so equal models tie; otherwise each its own."""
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
            # Without numeric noise the forms' features are gone, and the models themselves are called.
            models = {**self.models, **self.linear} if factor else self.models
            drawn = {name: model for (name, model), unread in zip(models.items(), rest, strict=True) if unread}
            tp[rest], fp[rest], probabilities[rest] = sampled_counts(
                drawn, self.perturbation.scaled(factor), self.labels, sampling, seed=seed, show=self.show_progress
            )
        by_set = _by_counts(tuple(metrics), tp, fp, sizes)
        return CountScores(exact if self.exact else sampling.aggregate(by_set), by_set, probabilities)


def _by_counts(metrics: tuple[CountMetric, ...], tp: np.ndarray, fp: np.ndarray, sizes: tuple[int, int]) -> np.ndarray:
    """(metrics, *tp.shape). Where there are few possible counts, they are looked up."""
    if (sizes[0] + 1) * (sizes[1] + 1) > tp.size:
        return np.array([metric.of(tp, fp, *sizes) for metric in metrics])
    return _every_score(metrics, sizes).take(tp * (sizes[1] + 1) + fp, axis=1)


@lru_cache(maxsize=8)
def _every_score(metrics: tuple[CountMetric, ...], sizes: tuple[int, int]) -> np.ndarray:
    tp, fp = np.indices((sizes[0] + 1, sizes[1] + 1)).reshape(2, -1)
    return np.array([metric.of(tp, fp, *sizes) for metric in metrics])
