"""The synthetic study, batched across repetitions and feature pairs. `reference` is its plain version."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.special import ndtr

from pvf._utils.randomness import stream
from pvf.metrics.names import CountMetric
from pvf.selection.aggregation import leaders
from pvf.selection.engines.counts import exact_aggregate, flagged_counts
from pvf.study.protocols.rivals import bootstrap_quartile, risk_scores
from pvf.study.protocols.synthetic.logistic import fit_pairs
from pvf.study.protocols.synthetic.quantile_search import is_tractable, order_statistics, quantile_leaders, support_of
from pvf.study.protocols.synthetic.settings import BLOCK, SyntheticSettings
from pvf.study.protocols.synthetic.smote import smote

_REACH = 6  # a row further from the boundary than this many sigmas never crosses it
_FIT_CELLS = 200_000  # candidates x training rows x repetitions fitted at once: about what the cache holds
_SELECT_CELLS = 300_000  # the same for validation rows

# For each method, `<method>_choice` (the first leader) and `<method>_tied` (how many lead).
# Every array broadcasts to (sigmas, metrics, repetitions).
Choices = dict[str, np.ndarray]


def choices_of(method: str, leading: np.ndarray) -> Choices:
    """Summarise who leads, (candidates, ...)."""
    countdown = np.arange(len(leading), 0, -1, dtype=np.uint8).reshape(-1, *[1] * (leading.ndim - 1))
    first = len(leading) - (leading * countdown).max(axis=0)  # argmax, but many times faster on this axis
    return {f"{method}_choice": first, f"{method}_tied": leading.sum(axis=0, dtype=np.uint8)}


def joined(parts: Sequence[Choices]) -> Choices:
    return {name: np.concatenate([part[name] for part in parts], axis=-1) for name in parts[0]}


def run_batched(
    settings: SyntheticSettings,
    n: int,
    mu: float,
    repetitions: range,
    sigmas: Sequence[float],
    metrics: tuple[CountMetric, ...],
) -> Choices:
    """Every method's choices for some repetitions of one block."""
    block, skipped = divmod(repetitions.start, BLOCK)
    positives = settings.split(n).positives
    noise = [stream(settings.seed, "noise", n, mu, block, sigma) for sigma in sigmas]
    parts = []
    for logits, spreads in fitted_batches(settings, n, mu, block, skipped + len(repetitions)):
        plain = _plain_leaders(logits, positives, metrics)
        with np.errstate(divide="ignore"):
            distances = logits / spreads[:, None]
        nearest = np.abs(distances).min(axis=(0, 1))
        perturbed = np.repeat(plain["traditional"][:, None], len(sigmas), axis=1)
        for index, (sigma, rng) in enumerate(zip(sigmas, noise, strict=True)):
            _perturb(settings, rng, distances, nearest < _REACH * sigma, sigma, positives, metrics, perturbed[:, index])
        part = choices_of("pvf", perturbed)
        for method, leading in plain.items():
            part |= choices_of(method, leading)
        parts.append(part)
    return {name: values[..., skipped:] for name, values in joined(parts).items()}


def fitted_batches(
    settings: SyntheticSettings, n: int, mu: float, block: int, count: int
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Draw, split, balance and fit the first `count` repetitions of a block.

    Yields the validation rows' logits (candidates, rows, repetitions), positive rows first, and the
    standard deviation (candidates, repetitions) that unit noise on the features gives a logit.
    """
    # Once it has freed one large block, glibc keeps freed memory for reuse. Otherwise every temporary
    # array below would be mapped and zeroed afresh, which costs a tenth of the whole study.
    np.empty(30_000_000, np.uint8)
    split, pairs = settings.split(n), settings.pairs
    data_rng, smote_rng = (stream(settings.seed, purpose, n, mu, block) for purpose in ("data", "smote"))
    added = max(0, split.train_negatives - split.train_positives)
    label = np.repeat([0, 1], [split.train_negatives, split.train_positives + added])
    train_rows, validation_rows = split.train_negatives + split.train_positives, split.positives + split.negatives
    for batch in _batches(count, _SELECT_CELLS // (len(pairs) * validation_rows)):
        logits, spreads = np.empty((len(pairs), validation_rows, len(batch))), np.empty((len(pairs), len(batch)))
        for part in _batches(len(batch), _FIT_CELLS // (len(pairs) * len(label))):
            # Rows are exchangeable within a class, so fixed positions are a random stratified split:
            # training negatives, training positives, validation positives, validation negatives.
            rows = data_rng.standard_normal((len(part), n, settings.features))
            rows[:, split.train_negatives : train_rows + split.positives, :2] += mu
            new = smote(smote_rng, rows[:, split.train_negatives : train_rows], added)
            model = fit_pairs(np.concatenate([rows[:, :train_rows], new], axis=1).mT, label)
            weights, here = model[..., :-1], slice(part.start, part.stop)
            logits[..., here] = (weights @ rows[:, train_rows:].mT + model[..., -1:]).transpose(1, 2, 0)
            spreads[:, here] = np.sqrt(np.square(weights) @ np.array(settings.perturbed, float)).T
        yield logits, spreads


def _batches(count: int, size: int) -> Iterator[range]:
    size = max(size, 1)
    return (range(start, min(start + size, count)) for start in range(0, count, size))


def _plain_leaders(logits: np.ndarray, positives: int, metrics: tuple[CountMetric, ...]) -> dict[str, np.ndarray]:
    """The leaders (candidates, metrics or 1, repetitions) of every method that uses no noise."""
    sizes = positives, logits.shape[1] - positives
    flags = logits > 0
    tp, fp = flags[:, :positives].sum(axis=1), flags[:, positives:].sum(axis=1)
    every_tp, every_fp = np.indices((sizes[0] + 1, sizes[1] + 1)).reshape(2, -1)
    table = np.array([metric.of(every_tp, every_fp, *sizes) for metric in metrics])
    risks = np.exp(-logits)
    np.reciprocal(np.add(risks, 1, out=risks), out=risks)
    scores = {
        "traditional": table.take(tp * (sizes[1] + 1) + fp, axis=1),
        "bootstrap": bootstrap_quartile(metrics, tp, fp, sizes),
        **{name: score[None] for name, score in risk_scores(risks[:, :positives], risks[:, positives:]).items()},
    }
    return {method: leaders(score.swapaxes(0, 1)) for method, score in scores.items()}


def _perturb(
    settings: SyntheticSettings,
    rng: np.random.Generator,
    distances: np.ndarray,
    reached: np.ndarray,
    sigma: float,
    positives: int,
    metrics: tuple[CountMetric, ...],
    leading: np.ndarray,
) -> None:
    """Overwrite `leading` (candidates, metrics, repetitions) with PVF's, where the noise has `reached` a boundary."""
    sampling, exact = settings.sampling, settings.engine == "exact"
    candidates, rows, _ = distances.shape
    sizes = sampling.replicas * positives, sampling.replicas * (rows - positives)
    chosen = np.flatnonzero(reached)
    if sampling.level is None or not is_tractable(sizes):
        for batch in _batches(len(chosen), 4 * _SELECT_CELLS // (candidates * max(sampling.sets, sum(sizes)))):
            some = chosen[batch.start : batch.stop]
            probabilities = _flag_probabilities(distances.take(some, axis=2), sigma)
            leading[..., some] = leaders(_all_scores(settings, rng, probabilities, positives, metrics))
    elif len(chosen):
        shape = len(chosen), candidates
        levels = np.full((*shape, 2), sampling.level) if exact else order_statistics(rng, sampling, shape)
        leading[..., chosen] = quantile_leaders(
            _flag_probabilities(distances.take(chosen, axis=2), sigma),
            positives,
            sampling.replicas,
            support_of(metrics, sizes),
            np.ascontiguousarray(levels.T),
            weight=0 if exact else sampling.bracket()[2],
        )


def _flag_probabilities(distances: np.ndarray, sigma: float) -> np.ndarray:
    """A row at signed distance d from a linear boundary is flagged with probability Phi(d / sigma)."""
    certain = distances >= _REACH * sigma
    near = np.flatnonzero((distances > -_REACH * sigma) ^ certain)
    probabilities = certain.astype(float)
    probabilities.ravel()[near] = ndtr(distances.take(near) / sigma)
    return probabilities


def _all_scores(
    settings: SyntheticSettings,
    rng: np.random.Generator,
    probabilities: np.ndarray,
    positives: int,
    metrics: tuple[CountMetric, ...],
) -> np.ndarray:
    """Every candidate's PVF score, (candidates, metrics, repetitions): for the mean, and for large validation sets."""
    sampling = settings.sampling
    candidates, rows, repetitions = probabilities.shape
    sizes = sampling.replicas * positives, sampling.replicas * (rows - positives)
    flat = probabilities.transpose(2, 0, 1).reshape(-1, rows)
    tp, fp = (flagged_counts(part, sampling.replicas) for part in (flat[:, :positives], flat[:, positives:]))
    if settings.engine == "exact":
        scores = [exact_aggregate(metric, tp, fp, sizes, sampling.level) for metric in metrics]
    else:
        uniforms = rng.random((len(flat), 2, sampling.sets))
        counts = tp.at(uniforms[:, 0]), fp.at(uniforms[:, 1])
        scores = [sampling.aggregate(metric.of(*counts, *sizes)) for metric in metrics]
    return np.reshape(scores, (len(metrics), repetitions, candidates)).transpose(2, 0, 1)
