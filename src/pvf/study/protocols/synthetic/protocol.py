"""The synthetic study, vectorised over repetitions and feature pairs.

Each repetition draws a data set, splits it, balances the training rows with SMOTE, and fits a logistic model to every
pair of features. Each selection method then chooses among these candidates on the validation rows. The *leaders* are
the candidates that tie for a method's best score. `reference` is the plain, slow version that this is tested against.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.special import ndtr

from pvf._utils.randomness import stream
from pvf.metrics.names import CountMetric
from pvf.selection.aggregation import leaders
from pvf.selection.engines.counts import exact_aggregate, flagged_counts, scores_of_counts
from pvf.study.protocols.rivals import bootstrap_quartile, risk_scores
from pvf.study.protocols.synthetic.drawn_sets import drawn_leaders
from pvf.study.protocols.synthetic.logistic import fit_pairs
from pvf.study.protocols.synthetic.quantile_search import order_statistics, quantile_leaders
from pvf.study.protocols.synthetic.ranks import is_small, is_tractable, support_of
from pvf.study.protocols.synthetic.settings import BLOCK, SyntheticSettings
from pvf.study.protocols.synthetic.smote import smote

_CROSSING_SIGMAS = 6  # a row further than this many sigmas from the decision boundary is taken never to cross it
# The sizes of a batch, in candidates x rows x repetitions. They are chosen so that a batch about fits the CPU's cache.
_FIT_ELEMENTS = 200_000  # when fitting, on the training rows
_SELECT_ELEMENTS = 300_000  # when selecting, on the validation rows

# Results by column. Each method has `<method>_choice`, the index of its first leader, and `<method>_tied`, the number
# of its leaders. Every array broadcasts to (sigmas, metrics, repetitions).
Choices = dict[str, np.ndarray]


def choices_of(method: str, leading: np.ndarray) -> Choices:
    """A method's two columns, from the mask of its leaders (candidates, ...)."""
    countdown = np.arange(len(leading), 0, -1, dtype=np.uint8).reshape(-1, *[1] * (leading.ndim - 1))
    first = len(leading) - (leading * countdown).max(axis=0)  # equals argmax, which is many times slower on this axis
    return {f"{method}_choice": first, f"{method}_tied": leading.sum(axis=0, dtype=np.uint8)}


def concatenate_choices(batches: Sequence[Choices]) -> Choices:
    """Join the choices of consecutive batches along the axis of repetitions."""
    return {name: np.concatenate([batch[name] for batch in batches], axis=-1) for name in batches[0]}


def run_batched(
    settings: SyntheticSettings,
    n: int,
    mu: float,
    repetitions: range,
    sigmas: Sequence[float],
    metrics: tuple[CountMetric, ...],
) -> Choices:
    """Every method's choices in the given repetitions, which must lie in one block (see `BLOCK`)."""
    # A block's random streams are read in order, so its earlier repetitions are computed too, and dropped at the end.
    block, skipped = divmod(repetitions.start, BLOCK)
    positives = settings.split(n).positives
    noise = [stream(settings.seed, "noise", n, mu, block, sigma) for sigma in sigmas]
    batches = []
    for logits, spreads in fitted_batches(settings, n, mu, block, skipped + len(repetitions)):
        plain = _leaders_without_noise(logits, positives, metrics)
        with np.errstate(divide="ignore"):
            distances = logits / spreads[:, None]
        nearest = np.abs(distances).min(axis=(0, 1))
        # Where no row is near enough to a boundary for the noise to matter, PVF is traditional selection.
        perturbed = np.repeat(plain["traditional"][:, None], len(sigmas), axis=1)
        for index, (sigma, rng) in enumerate(zip(sigmas, noise, strict=True)):
            affected = nearest < _CROSSING_SIGMAS * sigma
            _set_pvf_leaders(settings, rng, distances, affected, sigma, positives, metrics, perturbed[:, index])
        choices = choices_of("pvf", perturbed)
        for method, leading in plain.items():
            choices |= choices_of(method, leading)
        batches.append(choices)
    return {name: values[..., skipped:] for name, values in concatenate_choices(batches).items()}


def fitted_batches(
    settings: SyntheticSettings, n: int, mu: float, block: int, count: int
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Draw, split, balance and fit the first `count` repetitions of a block.

    For each batch of repetitions it yields two arrays. The first holds the logits of the validation rows,
    (candidates, rows, repetitions), with the positive rows first. The second, (candidates, repetitions), holds the
    standard deviation of a logit when the perturbed features get noise with sigma = 1.
    """
    # Allocating and freeing one large array makes glibc keep freed memory for reuse. Otherwise every temporary
    # array below would be mapped and zeroed afresh, which takes a tenth of the whole study's time.
    np.empty(30_000_000, np.uint8)
    split, pairs = settings.split(n), settings.pairs
    data_rng, smote_rng = (stream(settings.seed, purpose, n, mu, block) for purpose in ("data", "smote"))
    added = max(0, split.train_negatives - split.train_positives)
    label = np.repeat([0, 1], [split.train_negatives, split.train_positives + added])
    train_rows, validation_rows = split.train_negatives + split.train_positives, split.positives + split.negatives
    for batch in _batches(count, _SELECT_ELEMENTS // (len(pairs) * validation_rows)):
        logits, spreads = np.empty((len(pairs), validation_rows, len(batch))), np.empty((len(pairs), len(batch)))
        for part in _batches(len(batch), _FIT_ELEMENTS // (len(pairs) * len(label))):
            # Rows are exchangeable within a class, so splitting at fixed positions is a random stratified split.
            # The order is: training negatives, training positives, validation positives, validation negatives.
            rows = data_rng.standard_normal((len(part), n, settings.features))
            rows[:, split.train_negatives : train_rows + split.positives, :2] += mu
            new = smote(smote_rng, rows[:, split.train_negatives : train_rows], added)
            model = fit_pairs(np.concatenate([rows[:, :train_rows], new], axis=1).mT, label)
            weights, in_batch = model[..., :-1], slice(part.start, part.stop)
            logits[..., in_batch] = (weights @ rows[:, train_rows:].mT + model[..., -1:]).transpose(1, 2, 0)
            spreads[:, in_batch] = np.sqrt(np.square(weights) @ np.array(settings.perturbed, float)).T
        yield logits, spreads


def _batches(count: int, size: int) -> Iterator[range]:
    size = max(size, 1)
    return (range(start, min(start + size, count)) for start in range(0, count, size))


def _leaders_without_noise(
    logits: np.ndarray, positives: int, metrics: tuple[CountMetric, ...]
) -> dict[str, np.ndarray]:
    """The mask of leaders, (candidates, metrics or 1, repetitions), of traditional selection and of each rival."""
    sizes = positives, logits.shape[1] - positives
    flags = logits > 0
    tp, fp = flags[:, :positives].sum(axis=1), flags[:, positives:].sum(axis=1)
    risks = np.exp(-logits)
    np.reciprocal(np.add(risks, 1, out=risks), out=risks)
    scores = {
        "traditional": scores_of_counts(metrics, tp, fp, sizes),
        "bootstrap": bootstrap_quartile(metrics, tp, fp, sizes),
        **{name: score[None] for name, score in risk_scores(risks[:, :positives], risks[:, positives:]).items()},
    }
    return {method: leaders(score.swapaxes(0, 1), any_scale=False) for method, score in scores.items()}


def _set_pvf_leaders(
    settings: SyntheticSettings,
    rng: np.random.Generator,
    distances: np.ndarray,
    affected: np.ndarray,
    sigma: float,
    positives: int,
    metrics: tuple[CountMetric, ...],
    leading: np.ndarray,
) -> None:
    """Write PVF's leaders into the mask `leading` (candidates, metrics, repetitions), for the `affected` repetitions.

    `distances` (candidates, rows, repetitions) holds each validation row's signed distance from each candidate's
    decision boundary.
    """
    sampling, exact = settings.sampling, settings.engine == "exact"
    candidates, rows, _ = distances.shape
    sizes = sampling.replicas * positives, sampling.replicas * (rows - positives)
    chosen = np.flatnonzero(affected)
    if not _searches_quantiles(settings, sizes):
        for batch in _batches(len(chosen), 4 * _SELECT_ELEMENTS // (candidates * max(sampling.sets, sum(sizes)))):
            indices = chosen[batch.start : batch.stop]
            probabilities = _flag_probabilities(distances.take(indices, axis=2), sigma)
            leading[..., indices] = _leaders_from_counts(settings, rng, probabilities, positives, metrics)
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


def _searches_quantiles(settings: SyntheticSettings, sizes: tuple[int, int]) -> bool:
    """Whether to use the quantile search, on perturbed sets with these numbers of positive and negative rows."""
    if settings.sampling.level is None or not is_tractable(sizes):
        return False
    return is_small(sizes) or settings.engine == "exact" or settings.has_many_sets


def _flag_probabilities(distances: np.ndarray, sigma: float) -> np.ndarray:
    """Each row's probability of being flagged under noise: Phi(d / sigma), at a signed distance d from the boundary."""
    certain = distances >= _CROSSING_SIGMAS * sigma
    near = np.flatnonzero((distances > -_CROSSING_SIGMAS * sigma) ^ certain)
    probabilities = certain.astype(float)
    probabilities.ravel()[near] = ndtr(distances.take(near) / sigma)
    return probabilities


def _leaders_from_counts(
    settings: SyntheticSettings,
    rng: np.random.Generator,
    probabilities: np.ndarray,
    positives: int,
    metrics: tuple[CountMetric, ...],
) -> np.ndarray:
    """PVF's leaders, (candidates, metrics, repetitions), from the distributions of every candidate's TP and FP."""
    sampling = settings.sampling
    candidates, rows, repetitions = probabilities.shape
    sizes = sampling.replicas * positives, sampling.replicas * (rows - positives)
    flat = probabilities.transpose(2, 0, 1).reshape(-1, rows)
    tp, fp = (flagged_counts(part, sampling.replicas) for part in (flat[:, :positives], flat[:, positives:]))
    if settings.engine == "exact":
        scores = [exact_aggregate(metric, tp, fp, sizes, sampling.level) for metric in metrics]
        return leaders(np.reshape(scores, (len(metrics), repetitions, candidates)).transpose(2, 0, 1), any_scale=False)
    uniforms = rng.random((repetitions, candidates, 2, sampling.sets))
    return drawn_leaders(tp, fp, uniforms, sampling, metrics, sizes)
