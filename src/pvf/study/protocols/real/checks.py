"""Check that a table is large enough for the study, and that the pool suits it and the metrics."""

from pvf.exceptions import InputError, TooFewOfAClass, listing
from pvf.metrics.custom import metric_named
from pvf.metrics.flags import class_sizes
from pvf.models.pools.fitting import check_pool, without_probabilities
from pvf.study.protocols.real.settings import RealSettings
from pvf.study.protocols.real.splits import rows_of_split, too_few_for
from pvf.tables.dataset import Dataset


def check_dataset(settings: RealSettings, dataset: Dataset, partition: int = 0) -> None:
    """Raise an `InputError` if the table has too few rows for the splits, or the pool or `perturb` does not suit it."""
    rows, minority = dataset.own_rows, min(class_sizes(dataset.positive[: dataset.own_rows]))
    in_subset = minority * settings.subset_size / rows
    if dataset.external and rows < settings.subset_size:
        raise InputError(f"its {rows} rows are too few for a subset of {settings.subset_size}. Lower subset_size.")
    if dataset.external and (rarer := min(class_sizes(dataset.positive[rows:]))) < 2:
        raise TooFewOfAClass(f"its {dataset.external} external rows have {rarer} of one class, too few to score on.")
    if not dataset.external and minority - in_subset < 2:
        raise TooFewOfAClass(
            f"its {rows} rows, {minority} of the rarer class, leave too few outside a subset of "
            f"{settings.subset_size} to score models on. Lower subset_size."
        )
    share = settings.validation_share or 1 / settings.folds
    if in_subset < (max(2, 0.5 / min(share, 1 - share)) if settings.validation_share else settings.folds):
        what, advice = too_few_for(settings)
        raise TooFewOfAClass(
            f"too few rows of one class for {what}: a subset of {settings.subset_size} rows has about "
            f"{in_subset:.1f} of the rarer class. {advice}"
        )
    for fold in range(settings.folds):
        rows_of_split(settings, dataset, (partition, 0, fold))
    check_pool(settings.pool, dataset, int(in_subset * (1 - share)))
    dataset.positions(settings.perturb or ())


def check_metrics(settings: RealSettings, metrics: list[str]) -> None:
    """Refuse a metric that needs probabilities, if some of the pool's candidates give none."""
    for name in metrics:
        needs_probabilities = getattr(metric_named(name), "margins", None) == "refused"
        if needs_probabilities and (lacking := without_probabilities(settings.pool)):
            raise InputError(
                f"{name} needs probabilities, and {listing(lacking)} does not predict them. Use auc or lift."
            )
