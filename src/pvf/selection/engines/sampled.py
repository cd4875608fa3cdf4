"""The sampled engine, which works for any model: it draws the noisy sets, and calls each model on them.

All models get the same sets. The sets are drawn in batches, so that memory does not grow with their number.
"""

from collections.abc import Collection, Hashable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pvf._utils.frames import Table
from pvf._utils.labels import ClassLabels
from pvf._utils.progress import track
from pvf.metrics.flags import confusion
from pvf.metrics.targets import scores_against
from pvf.noise.joint import WIDE
from pvf.noise.perturbation import Perturbation
from pvf.selection.adapters.outputs import errors_naming_model, flags_of, outputs_of
from pvf.selection.aggregation import Sampling
from pvf.selection.arguments import ValidationSet
from pvf.selection.engines.forms import LinearBatch, LinearForm, TreeForm

_BATCH_CELLS = 2_000_000  # noisy values (rows x columns) to aim for in one batch
_HELD_OUTPUTS = 16_000_000  # the most outputs (models x rows of a set) that are kept until a set is complete


@dataclass(frozen=True)
class PerturbedSets:
    """The M perturbed sets of a table. Each pass over them draws the same noise."""

    perturbation: Perturbation
    sampling: Sampling
    seed: int
    show_progress: bool = False
    builds_tables: bool = True  # if not, the models read the draws themselves

    def only_for(self, origins: Collection[int | None]) -> "PerturbedSets":
        """The draws of only some features, which saves most of the cost of joint noise on a wide table."""
        perturbation = self.perturbation.with_each_feature(lambda each: each if each.origin in origins else None)
        return replace(self, perturbation=perturbation, builds_tables=False)

    def batches(self) -> Iterator[tuple[int, list[np.ndarray]]]:
        """Yield all k * M copies in batches, each as its number of copies and every feature's draws (copies, rows).

        A batch holds whole sets or, if one set is too large, a single copy of the table.
        """
        perturbation, replicas = self.perturbation, self.sampling.replicas
        rng = np.random.Generator(np.random.SFC64(self.seed))
        width = perturbation.table.shape[1]
        if not self.builds_tables:  # a draw is a small integer, so four take the room of one value of a table
            width = 1 + len(perturbation.features) // 4
        set_cells, total = len(perturbation.table) * width * replicas, replicas * self.sampling.sets
        size = max(1, _BATCH_CELLS // set_cells * replicas)
        if set_cells <= 4 * _BATCH_CELLS and any(kernel.draws_by_look_up for kernel in perturbation.kernels):
            size = max(size, replicas)
        for start in track(range(0, total, size), "Scoring perturbed sets", show=self.show_progress):
            copies = min(size, total - start)
            yield copies, list(perturbation.draws(rng, copies))


def plain_counts(models: Mapping[Hashable, Any], table: Table, labels: ClassLabels) -> tuple[np.ndarray, np.ndarray]:
    """Return each model's true and false positives, (models,) each, on the table without noise."""
    flags = []
    for name, model in models.items():
        with errors_naming_model(name):
            flags.append(flags_of(model, table, labels))
    return confusion(np.array(flags), labels.positive)


def sampled_counts(
    models: Mapping[Hashable, Any], noisy: PerturbedSets, labels: ClassLabels
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the true and false positives, (models, sets) each, and the share of copies that flag each row.

    The shares are (models, rows). Any of the models may be a `TreeForm` or a `LinearForm`, which need no noisy table.
    """
    perturbation, sampling = noisy.perturbation, noisy.sampling
    rows, replicas = len(labels.positive), sampling.replicas
    names = sorted(models, key=lambda name: not isinstance(models[name], LinearForm))
    forms = [model for model in models.values() if isinstance(model, LinearForm)]
    needs_table = not all(isinstance(model, LinearForm | TreeForm) for model in models.values())
    if not needs_table and perturbation.has_related_features and len(perturbation.features) > WIDE:
        noisy = noisy.only_for(set().union(*(form.origins for form in models.values())))
        perturbation = noisy.perturbation
    together = LinearBatch(forms, perturbation) if forms else None
    counts = np.zeros((len(models), sampling.sets, 2), int)
    flagged = np.zeros((len(models), rows))
    exact_in_float32 = rows * replicas * sampling.sets < 2**24
    classes = np.column_stack([labels.positive, ~labels.positive]).astype(np.float32 if exact_in_float32 else float)
    done = 0
    for copies, draws in noisy.batches():
        first, sets = done // replicas, max(1, copies // replicas)
        if done % replicas == 0:
            # How often each model flags each row in each set, (models, sets, rows). The set is the outermost axis in
            # memory, because all counts of one set are updated together.
            times = np.zeros((sets, len(models), rows), np.min_scalar_type(replicas)).swapaxes(0, 1)
        if together:
            together.times_flagged(draws, copies, times[: len(forms)])
        by_origin = {feature.origin: drawn for feature, drawn in zip(perturbation.features, draws, strict=True)}
        table = perturbation.table_of(draws, copies) if needs_table else None
        for name, own in zip(names[len(forms) :], times[len(forms) :], strict=True):
            if isinstance(models[name], TreeForm):
                flags = np.broadcast_to(models[name].flags(by_origin), (copies, rows)).view(np.uint8)
            else:
                with errors_naming_model(name, perturbation):
                    flags = flags_of(models[name], table, labels)
            own += flags.reshape(sets, -1, rows).sum(axis=1, dtype=times.dtype)
        done += copies
        if done % replicas == 0:
            by_set = times.astype(classes.dtype)
            counts[:, first : first + sets] = by_set @ classes
            flagged += by_set.sum(axis=1)
    order = [names.index(name) for name in models]
    return counts[order, :, 0], counts[order, :, 1], flagged[order] / done


def sampled_scores(models: Mapping[Hashable, Any], noisy: PerturbedSets, validation: ValidationSet) -> np.ndarray:
    """Scores (models, sets) under a metric that needs every row's output."""
    perturbation, labels, metric = noisy.perturbation, validation.labels, validation.metric
    targets = validation.targets.tiled(noisy.sampling.replicas)
    size = len(targets.positive)
    scores: dict[Hashable, list[float]] = {name: [] for name in models}
    names, group = list(models), max(1, _HELD_OUTPUTS // size)
    for start in range(0, len(names), group):  # the same sets are drawn again for each group
        held: dict[Hashable, list[np.ndarray]] = {name: [] for name in names[start : start + group]}
        for copies, draws in noisy.batches():
            table = perturbation.table_of(draws, copies)
            for name, parts in held.items():
                parts.append(outputs_of(name, models[name], table, labels, metric, perturbation))
                if sum(map(len, parts)) >= size:
                    scores[name].extend(scores_against(metric, targets, np.concatenate(parts).reshape(-1, size)))
                    parts.clear()
    return np.array(list(scores.values()))
