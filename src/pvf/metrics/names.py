"""The `Metric` types that selection works with, and the parsing of built-in names such as `f1` and `ie@0.1`."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from pvf.exceptions import InputError, hint
from pvf.metrics.flags import Count, accuracy, balanced_accuracy, f1, mcc, net_benefit, of_flags, precision, recall
from pvf.metrics.intervention_efficiency import check_capacity, efficiency
from pvf.metrics.risks import auc, average_precision, brier, lift

AT_CAPACITY = ("ie", "lift")  # the metrics whose parameter, after the @, is a capacity


def split_name(name: str) -> tuple[str, str]:
    """A metric's family and its parameter, as `ie` and `0.1` from `ie@0.1`. The parameter may be empty."""
    family, _, parameter = name.partition("@")
    return family, parameter


class _Named:
    """Properties that are parsed from a metric's name. They are not fields, because released pickles lack them."""

    name: str

    @property
    def family(self) -> str:
        return split_name(self.name)[0]

    @property
    def capacity(self) -> float | None:
        """The capacity of an `ie` or `lift` metric, or None for any other metric."""
        family, parameter = split_name(self.name)
        return float(parameter) if parameter and family in AT_CAPACITY else None

    @property
    def threshold(self) -> float | None:
        """The risk threshold of a `net_benefit` metric, or None for any other metric."""
        family, parameter = split_name(self.name)
        return float(parameter) if parameter and family == "net_benefit" else None


@dataclass(frozen=True)
class CountMetric(_Named):
    """A metric that depends on the predictions only through the confusion counts."""

    name: str
    of: Callable[[Count, Count, Count, Count], np.ndarray] = field(compare=False)


@dataclass(frozen=True)
class RowMetric(_Named):
    """A metric that needs every row's output: its risk score if `ranks`, otherwise whether it is flagged."""

    name: str
    # Called with the labels and the outputs, both (rows,), and optionally the keywords weight, cost and subgroup.
    of: Callable[..., float]
    ranks: bool
    # What to do with a model whose scores are not probabilities, such as the margins of an SVM: "ranked" uses them as
    # they are, "refused" raises an error, and "cut" uses the model's predicted labels instead.
    margins: str = "ranked"
    negated: bool = False  # the metric is a loss, so that its scores have a minus sign
    methods: tuple[str, ...] = ()  # a scorer's `response_method`: the risks come from the first that a model has
    is_users: bool = False  # it is a function or a scorer, and not built in


Metric = CountMetric | RowMetric


_PLAIN = {function.__name__: function for function in (f1, accuracy, precision, recall, balanced_accuracy, mcc)}


def _check_threshold(threshold: str) -> float:
    with suppress(ValueError):
        if 0 < float(threshold) < 1:
            return float(threshold)
    raise InputError(f"The threshold of net_benefit is a risk between 0 and 1, not {threshold!r}.")


def _net_benefit_of_risks(positive: np.ndarray, risks: np.ndarray, threshold: float, weight: Any = 1.0) -> float:
    value = of_flags(partial(net_benefit, threshold=threshold), positive, risks >= threshold, weight)
    return np.nan if np.isnan(risks).any() else value


def _minus_brier(positive: np.ndarray, risks: np.ndarray, weight: np.ndarray | None = None) -> float:
    return -brier(positive, risks, weight)


_OF_RISKS = {
    "auc": RowMetric("auc", auc, ranks=True),
    "average_precision": RowMetric("average_precision", average_precision, ranks=True),
    "brier": RowMetric("brier", _minus_brier, ranks=True, margins="refused", negated=True),
}


def parse_metric(text: str) -> Metric:
    """Return the built-in metric for a name such as `f1` or `ie@0.1`. Its `name` is the canonical spelling."""
    family, at, argument = (part.strip() for part in str(text).lower().partition("@"))
    if family in _PLAIN and not at:
        return CountMetric(family, _PLAIN[family])
    if family in _OF_RISKS and not at:
        return _OF_RISKS[family]
    if family not in ("ie", "lift", "net_benefit") or not at:
        known = [*_PLAIN, *_OF_RISKS, *(f"{name}@{argument or 0.1}" for name in ("ie", "lift", "net_benefit"))]
        known = [name for name in known if name.startswith(f"{family}@")] or known
        raise InputError(f"Unknown metric {text!r}. {hint(known[0] if len(known) == 1 else text, known)}")
    share = _check_threshold(argument) if family == "net_benefit" else check_capacity(argument)
    name = f"{family}@{share:.12g}"
    if family == "ie":
        return CountMetric(name, partial(efficiency, capacity=share))
    if family == "lift":
        return RowMetric(name, partial(lift, capacity=share), ranks=True)
    return RowMetric(name, partial(_net_benefit_of_risks, threshold=share), ranks=True, margins="cut")


def count_metric(text: str) -> CountMetric:
    """Parse a built-in metric's name, and refuse a metric that needs more than the confusion counts."""
    metric = parse_metric(text)
    if not isinstance(metric, CountMetric):
        raise InputError(f"{metric.name} needs each row's score, but only a metric of confusion counts works here.")
    return metric
