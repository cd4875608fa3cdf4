"""CPU ratios on one thread. Each pair of rivals takes turns, so that a change in the machine's speed meets both."""

import itertools
import time
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
from sklearn.datasets import make_classification
from sklearn.ensemble import HistGradientBoostingClassifier, RandomForestClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.tree import DecisionTreeClassifier

import pvf
from benchmarks.measure import Row, allocated, cpu
from pvf.metrics.names import CountMetric, count_metric
from pvf.noise.kinds import DEFAULT_SIGMA
from pvf.study.config.model import Config
from pvf.study.datasets import load_breast
from pvf.study.protocols.real.protocol import Trial
from pvf.study.protocols.synthetic.protocol import fitted_batches, run_batched
from pvf.study.protocols.synthetic.reference import run_reference
from pvf.study.protocols.synthetic.settings import BLOCK

PAPER = Config()
METRICS = tuple(map(count_metric, PAPER.metrics))
REPLICAS, SETS = PAPER.pvf.replicas, PAPER.pvf.sets


def synthetic() -> Iterator[Row]:
    grid, few = PAPER.synthetic, 2
    settings = grid.settings(0, PAPER.pvf.sampling)
    run_reference(settings, 50, 1, range(1), grid.sigmas, METRICS)  # the first call loads libraries
    batched = floor = reference = 0.0
    work = list(itertools.product(grid.sizes, grid.separations, range(grid.repetitions // BLOCK)))
    for n, mu, block in work:
        repetitions = range(block * BLOCK, (block + 1) * BLOCK)
        batched += cpu(run_batched, settings, n, mu, repetitions, grid.sigmas, METRICS) / BLOCK
        floor += cpu(list, fitted_batches(settings, n, mu, block, BLOCK)) / BLOCK
        reference += cpu(run_reference, settings, n, mu, repetitions[:few], grid.sigmas, METRICS) / few
    each = [1000 * total / len(work) / len(grid.sigmas) for total in (batched, reference, floor)]
    detail = f"{each[0]:.4f} ms against {each[1]:.1f} ms a configuration and repetition"
    yield Row("synthetic grid: reference / batched", reference / batched, "x", detail, at_least=1000)
    yield Row(
        "synthetic grid: batched / drawing and fitting", batched / floor, "x", f"floor {each[2]:.4f} ms", at_most=2
    )


def plain_pvf(models: Sequence[Any], X: np.ndarray, y: np.ndarray, sigma: float, metrics: Sequence[CountMetric]) -> Any:
    """The baseline: draw all sets once, call each model's predict once, and count with numpy."""
    noisy = np.random.default_rng(0).standard_normal((SETS * REPLICAS, *X.shape))
    noisy *= sigma * X.std(axis=0)
    noisy += X
    positive = np.tile(y == 1, REPLICAS)
    counts = []
    for model in models:
        flags = model.predict(noisy.reshape(-1, X.shape[1])).reshape(SETS, -1) == 1
        counts.append([np.count_nonzero(flags & rows, axis=1) for rows in (positive, ~positive)])
    tp, fp = np.swapaxes(counts, 0, 1)
    return [np.quantile(metric.of(tp, fp, positive.sum(), (~positive).sum()), 0.25, axis=1) for metric in metrics]


def real() -> Iterator[Row]:
    breast, sigmas = load_breast(), PAPER.real.sigmas
    ours = plain = 0.0
    for subset in range(5):
        trial = Trial(PAPER.real_settings("breast"), breast, (0, subset, 0), METRICS)
        trees, X = [model.estimator for model in trial.models.values()], trial.noise(0.1).table
        ours += cpu(trial.pvf_scores, sigmas, 0.1) / 5
        plain += sum(cpu(plain_pvf, trees, X, trial.labels.positive, sigma, METRICS) for sigma in sigmas) / 5
    detail = f"{ours:.3f} s against {plain:.2f} s a split"
    yield Row("real-data PVF step, 100 trees x 10 sigmas: plain / ours", plain / ours, "x", detail, at_least=10)


class _Opaque:
    """Hides what a model is, and times its predict."""

    def __init__(self, model: Any) -> None:
        self._model, self.seconds = model, 0.0

    def predict(self, X: np.ndarray) -> np.ndarray:
        started = time.process_time()
        predictions = self._model.predict(X)
        self.seconds += time.process_time() - started
        return predictions


def _against_drawn_noise(name: str, models: list[Any], X: np.ndarray, y: np.ndarray) -> Iterator[Row]:
    """The first 1,000 rows are the training rows. Each call then takes the next 1,000, or the next 10,000."""
    validation, large = (X[1000:2000], y[1000:2000]), (X[1000:], y[1000:])
    calls = {
        "by default": ({}, 10),
        "rank noise": ({"noise": "rank"}, 10),
        "guided": ({"X_train": X[:1000], "y_train": y[:1000]}, 10),
        "Gaussian": ({"sigma": DEFAULT_SIGMA}, 30),
        "exact": ({"engine": "exact"}, None),
    }
    pvf.select(models, *validation)
    turns = [
        [cpu(plain_pvf, models, *validation, DEFAULT_SIGMA, METRICS[:1])]
        + [cpu(pvf.select, models, *validation, **options) for options, _ in calls.values()]
        for _ in range(3)
    ]
    plain, *seconds = np.mean(turns, axis=0)
    for (call, (options, least)), ours in zip(calls.items(), seconds, strict=True):
        detail = f"{ours:.3f} s against {plain:.2f} s"
        yield Row(f"select, 100 {name}, {call}: plain / ours", plain / ours, "x", detail, at_least=least)
        if least:
            growth = cpu(pvf.select, models, *large, **options) / ours
            yield Row("  at ten times the rows: time / time", growth, "x", at_most=12)


def _on_correlated_features(name: str, models: list[Any], X: np.ndarray, y: np.ndarray) -> Iterator[Row]:
    calls = partial(plain_pvf, models, X, y, DEFAULT_SIGMA, METRICS[:1]), partial(pvf.select, models, X, y)
    plain, ours = np.mean([list(map(cpu, calls)) for _ in range(3)], axis=0)
    detail = f"{ours:.3f} s against {plain:.2f} s"
    yield Row(f"select, 100 {name}, all correlated: plain / ours", plain / ours, "x", detail, at_least=10)
    plain, ours = map(allocated, calls)
    yield Row("  memory: ours / plain", ours / plain, "x", f"{ours:.0f} MB against {plain:.0f} MB", at_most=1)


def select() -> Iterator[Row]:
    X, y = make_classification(11_000, 30, n_informative=8, weights=[0.8], random_state=0)
    rng, validation = np.random.default_rng(0), (X[1000:2000], y[1000:2000])
    # Ten of that table's features go together already. With a shared term added, every two correlate by about 0.8.
    correlated = X / X.std(axis=0) + 2 * np.random.default_rng(1).standard_normal((len(X), 1))

    def pool(make: Callable[[], Any], size: int, X: np.ndarray = X) -> list[Any]:
        return [make().fit(X[rows], y[rows]) for rows in (rng.choice(1000, 700, replace=False) for _ in range(size))]

    tree = partial(DecisionTreeClassifier, max_depth=4, random_state=0)
    trees = pool(tree, 100)
    for name, models in {"trees": trees, "logistic models": pool(LogisticRegression, 100)}.items():
        yield from _against_drawn_noise(name, models, X, y)
    for name, make in {"trees": tree, "logistic models": LogisticRegression}.items():
        yield from _on_correlated_features(name, pool(make, 100, correlated), correlated[1000:2000], y[1000:2000])

    ensembles = pool(partial(RandomForestClassifier, 30, random_state=0), 2) + pool(HistGradientBoostingClassifier, 2)
    for name, models in {"4 ensembles": ensembles, "100 hidden trees": trees}.items():
        hidden = [_Opaque(model) for model in models]
        total = cpu(pvf.select, hidden, *validation, progress=False)
        inside = sum(model.seconds for model in hidden)
        yield Row(f"select, {name}: ours / their predict", total / inside, "x", f"{total:.2f} s", at_most=1.3)


def efficiency() -> Iterator[Row]:
    rng, rows = np.random.default_rng(0), 1_000_000
    grades = rng.integers(0, 3, (2, rows))
    given = {"cost": rng.random(rows), "sample_weight": rng.random(rows)}
    for kind, classes in {"numbers": np.arange(3), "text": np.array(["well", "mild", "severe"])}.items():
        labels, options = classes[grades], given | {"benefit": dict(zip(classes.tolist(), (0, 1, 5), strict=True))}
        for function, arguments in {
            pvf.intervention_efficiency: {"capacity": 0.1},
            pvf.efficiency_curve: {},
            pvf.efficiency_by_subgroup: {"capacity": 0.1, "subgroups": rng.integers(0, 4, rows)},
        }.items():
            seconds = cpu(function, *labels, **options, **arguments)
            yield Row(f"{function.__name__}, a million rows of {kind}", seconds, "s", at_most=1)
