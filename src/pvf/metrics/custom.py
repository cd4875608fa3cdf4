"""Converting the `metric` argument, which may be a name, a function or a scikit-learn scorer, to a `Metric`."""

import inspect
import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from pvf._utils.labels import ClassLabels
from pvf.exceptions import InputError
from pvf.metrics import probes
from pvf.metrics.flags import of_flags
from pvf.metrics.intervention_efficiency import general_efficiency
from pvf.metrics.names import CountMetric, Metric, RowMetric, parse_metric
from pvf.metrics.scoring import intervention_efficiency

# A function whose second argument has one of these names is given risk scores instead of predicted labels.
_RISK_ARGUMENT = re.compile(r"(y_)?(scores?|prob|probs|proba|probas|probas_pred|probabilities|risks?|pred_decision)")
# scikit-learn's metrics that need probabilities, and all those that need a risk score of some kind.
_OF_PROBABILITIES = ("log_loss", "brier_score_loss", "d2_log_loss_score", "d2_brier_score")
_OF_RISKS = ("roc_auc_score", "average_precision_score", "roc_curve", "precision_recall_curve", *_OF_PROBABILITIES)
_ZERO_AND_ONE = np.array([0, 1])


def is_scorer(metric: Any) -> bool:
    return hasattr(metric, "_score_func") and hasattr(metric, "_sign")


def stated_positive(metric: Any) -> Any:
    """The `pos_label` that a scorer was made with, or None."""
    return metric._kwargs.get("pos_label") if is_scorer(metric) else None


def as_metric(metric: Any, labels: ClassLabels) -> Metric:
    """Convert the `metric` argument. A name is looked up among the built-in metrics, then scikit-learn's scorers."""
    if isinstance(metric, str):
        try:
            return parse_metric(metric)
        except InputError:
            from sklearn.metrics import get_scorer, get_scorer_names

            if metric not in get_scorer_names():
                raise
            return replace(_from_callable(get_scorer(metric), labels), name=metric)
    return _from_callable(metric, labels) if callable(metric) else parse_metric(metric)


def metric_named(name: str) -> Metric:
    """Return the built-in metric or scikit-learn scorer of this name as a `Metric`, for the labels 0 and 1."""
    return as_metric(name, ClassLabels(np.empty(0, bool), _ZERO_AND_ONE))


def scorer_named(name: str) -> Any:
    """Return the named metric as a scikit-learn scorer, which `as_metric` converts back to the same metric."""
    from sklearn.metrics import get_scorer, make_scorer

    try:
        metric = parse_metric(name)
    except InputError:
        return get_scorer(name)
    methods = ["predict"]
    if isinstance(metric, RowMetric):
        methods = ["predict_proba", *([] if metric.margins == "cut" else ["decision_function"]), "predict"]
    return make_scorer(named_score, response_method=methods, name=name, pos_label=1)


def named_score(y_true: Any, y_pred: Any, *, name: str, pos_label: Any) -> float:
    """The score function of `scorer_named`: a built-in metric, computed from predicted labels or from risks."""
    metric, positive = parse_metric(name), np.asarray(y_true) == pos_label
    if isinstance(metric, CountMetric):
        return float(of_flags(metric.of, positive, np.asarray(y_pred) == pos_label))
    return float(metric.of(positive, np.asarray(y_pred, float)))


def for_rows(metric: Metric, given: Mapping[str, Any]) -> Metric:
    """Return the metric in a form that accepts the per-row arrays in `given`: "weight", "cost" and "subgroup"."""
    if not given:
        return metric
    for name, argument in {"cost": "cost", "subgroup": "subgroups"}.items():
        if name in given and metric.capacity is None:
            raise InputError(
                f"{argument} needs a treatment capacity, so the metric must be ie@ or lift@, not {metric.name}."
            )
    if "weight" in given and isinstance(metric, RowMetric) and metric.is_users:
        if probes.ignores_weights(metric.of, metric.ranks):
            raise InputError(f"sample_weight is given, but the metric {metric.name} ignores its argument of that name.")
    elif isinstance(metric, CountMetric) and metric.capacity is not None:
        metric = RowMetric(metric.name, partial(general_efficiency, capacity=metric.capacity), ranks=False)
    elif isinstance(metric, CountMetric):
        metric = RowMetric(metric.name, partial(of_flags, metric.of), ranks=False)
    return replace(metric, name=f"worst subgroup's {metric.name}") if "subgroup" in given else metric


def _parameters(function: Any) -> Mapping[str, inspect.Parameter]:
    try:
        return inspect.signature(function).parameters
    except (TypeError, ValueError):
        return {}


def takes_weights(metric: Any) -> bool:
    parameters = _parameters(metric._score_func if is_scorer(metric) else metric)
    return isinstance(metric, str) or "sample_weight" in parameters


def _from_callable(given: Any, labels: ClassLabels) -> Metric:
    """Make a metric of a function of (y_true, y_pred) or of a scikit-learn scorer."""
    function = partial(given._score_func, **given._kwargs) if is_scorer(given) else given
    unwrapped = function.func if isinstance(function, partial) else function
    # A scorer that wraps a built-in metric becomes that metric again, which the faster engines can use.
    if unwrapped is intervention_efficiency and is_scorer(given) and function.keywords.get("benefit") is None:
        _check_positive(function, "efficiency_scorer", labels)
        return parse_metric(f"ie@{function.keywords['capacity']!r}")
    if unwrapped is named_score:
        _check_positive(function, function.keywords["name"], labels)
        return parse_metric(function.keywords["name"])

    name, parameters = getattr(unwrapped, "__name__", "custom metric"), _parameters(function)
    _check_signature(name, parameters)
    from_sklearn = str(getattr(unwrapped, "__module__", "")).startswith("sklearn.")
    needs_probabilities = from_sklearn and name in _OF_PROBABILITIES
    # A scorer states its sign (-1 for a loss) and whether it takes risks. A function shows them only in its names.
    if is_scorer(given):
        sign, methods = given._sign, tuple(np.ravel(given._response_method).tolist())
        ranks = methods[0] != "predict"
        needs_probabilities |= methods == ("predict_proba",)
    else:
        sign, methods = -1 if from_sklearn and name.endswith(("_loss", "_error")) else 1, ()
        ranks = needs_probabilities or any(map(_RISK_ARGUMENT.fullmatch, list(parameters)[1:2]))
        if not (ranks or from_sklearn):
            _check_needs_no_risks(name, unwrapped)

    if not ranks:
        of = _with_classes(function, sign, labels.classes, ranks=False)
    elif is_scorer(given):
        of = _scorer_of_risks(function, sign, name, labels, methods)
    else:
        of = _function_of_risks(function, sign, name, labels)
    if name in _OF_RISKS and "predict" not in methods:  # probabilities rank the rows as margins do
        methods = ()
    return RowMetric(name, of, ranks, "refused" if needs_probabilities else "ranked", sign < 0, methods, is_users=True)


def _with_classes(function: Any, sign: int, classes: np.ndarray, *, ranks: bool) -> Callable[..., Any]:
    """The function as a metric of rows that gets its labels as `classes`, and is told the positive one if it asks."""
    parameters = _parameters(function)
    is_averaged = getattr(parameters.get("average"), "default", "binary") != "binary"
    if "pos_label" in parameters and (ranks or not (is_averaged or _own_positive(function) is not None)):
        function = partial(function, pos_label=classes.tolist()[1])
    return partial(on_labels, function, classes, sign=sign, weighable=takes_weights(function))


def _function_of_risks(function: Any, sign: int, name: str, labels: ClassLabels) -> Callable[..., Any]:
    """It gets the labels as 0 and 1, unless it is plainly written for the user's own, as in `y_true == "ill"`."""
    _check_positive(function, name, labels)
    of = _with_classes(function, sign, _ZERO_AND_ONE, ranks=True)
    if labels.classes.tolist() == [0, 1]:
        return of
    on_own_labels = _with_classes(function, sign, labels.classes, ranks=True)
    return on_own_labels if probes.suitability(on_own_labels) > probes.suitability(of) else of


def _scorer_of_risks(
    function: Any, sign: int, name: str, labels: ClassLabels, methods: tuple[str, ...]
) -> Callable[..., Any]:
    """As in scikit-learn, it gets the user's labels, and the risks of its `pos_label` or else of the greater label."""
    _check_positive(function, name, labels)
    of = _with_classes(function, sign, labels.classes, ranks=True)
    on_zero_and_one = _with_classes(function, sign, _ZERO_AND_ONE, ranks=True)
    is_zero_positive = labels.classes.tolist() == [1, 0]
    if is_zero_positive and "predict" in methods:  # a flag stands in for a risk of 1, which must not read as a label
        return on_zero_and_one
    if not labels.positive_is_lower or "pos_label" in _parameters(function) or _own_positive(function) is not None:
        return of
    of = partial(_on_other_risks, of)
    is_unclear = is_zero_positive and not probes.are_alike(of, on_zero_and_one)
    if is_unclear or probes.rewards_wrong_risks(of) or "predict_log_proba" in methods:
        negative, positive = labels.classes.tolist()
        raise InputError(
            f"scikit-learn gives the scorer {name} the risks of {negative!r}, the greater label, but the positive "
            f"class is {positive!r}. Give its function the argument pos_label, and compare y_true with that. It "
            "then gets the positive class's risks."
        )
    return of


def _on_other_risks(of: Callable[..., Any], positive: np.ndarray, scores: np.ndarray, **by_row: np.ndarray) -> Any:
    """Give a metric the negative class's probabilities or margins, from those of the positive class."""
    are_probabilities = ((scores >= 0) & (scores <= 1)).all()
    return of(positive, 1 - scores if are_probabilities else -scores, **by_row)


def for_copies(metric: Metric, rows: int, *, has_copies: bool, is_guided: bool) -> Metric:
    """Return a user's metric in a form that is right for PVF's rows, or refuse it. There are `rows` validation rows.

    It `has_copies` if it will be given several copies of the rows at once.
    """
    if not (isinstance(metric, RowMetric) and metric.is_users and (has_copies or is_guided)):
        return metric
    power = probes.growth_with_rows(metric.of, metric.ranks, rows)
    if power is None:
        raise InputError(
            f"The metric {metric.name} counts rows, as precision among the top 20 does, but PVF gives it many copies "
            "of each row at once. State the count as a share of len(y_true). For the highest risks, that is the metric "
            "lift: the top 20 of 200 rows are lift@0.1."
        )
    of = metric.of
    if is_guided and not probes.weighs_labels(of, metric.ranks):
        of = partial(of, draws_labels=True)
    if is_guided and power:
        of = partial(_as_for_rows, of, rows, power)
    return replace(metric, of=of)


def _as_for_rows(
    of: Callable[..., Any], rows: int, power: float, positive: np.ndarray, outputs: np.ndarray, **by_row: np.ndarray
) -> Any:
    """Scale a total to `rows` rows, since a guided score averages values from sets of rows of different sizes."""
    return of(positive, outputs, **by_row) * (rows / len(positive)) ** power


def _check_signature(name: str, parameters: Mapping[str, inspect.Parameter]) -> None:
    required = [
        parameter
        for parameter in parameters.values()
        if parameter.default is parameter.empty and parameter.kind is parameter.POSITIONAL_OR_KEYWORD
    ]
    if any(parameter.name != "pos_label" for parameter in required[2:]):
        raise InputError(f"The metric {name} must be a function of (y_true, y_pred), or made by make_scorer.")


def _check_needs_no_risks(name: str, function: Any) -> None:
    called = getattr(getattr(function, "__code__", None), "co_names", ())
    if of_risks := [word for word in called if word in _OF_RISKS]:
        raise InputError(
            f"The metric {name} calls {of_risks[0]}, but would get predicted labels. To get risks, name its second "
            "argument y_score. If labels are meant, pass make_scorer of it."
        )


def _own_positive(function: Any) -> Any:
    return getattr(function, "keywords", {}).get("pos_label")


def _check_positive(function: Any, name: str, labels: ClassLabels) -> None:
    own, positive = _own_positive(function), labels.classes.tolist()[1]
    if own is not None and own != positive:
        raise InputError(f"The metric {name} has pos_label={own!r}, but the positive class is {positive!r}.")


def on_labels(
    function: Callable[..., Any],
    classes: np.ndarray,
    positive: np.ndarray,
    outputs: np.ndarray,
    weight: np.ndarray | None = None,
    *,
    sign: int = 1,
    weighable: bool = False,
    draws_labels: bool = False,
) -> Any:
    """Call a user's metric function, with the labels in the user's own values (`classes`, negative first).

    Under guided PVF, `positive` holds probabilities instead of labels. If the function takes `sample_weight`
    (`weighable`), each row is then passed once with each label, weighted by that label's probability. Otherwise, or
    with `draws_labels`, the labels are drawn at random from the probabilities.
    """
    if weight is not None and not weighable:
        raise InputError("sample_weight is given, but the metric has no argument of that name.")
    if positive.dtype != bool and weighable and not draws_labels:
        weight = np.concatenate([positive, 1 - positive]) * (1 if weight is None else np.tile(weight, 2))
        positive, outputs = np.repeat([True, False], len(positive)), np.tile(outputs, 2)
    elif positive.dtype != bool:
        positive = np.random.default_rng(0).random(len(positive)) < positive  # the same labels for every model
    if outputs.dtype == bool:
        outputs = classes[outputs.astype(int)]
    elif np.isnan(outputs).any():
        return np.nan
    value = function(classes[positive.astype(int)], outputs, **({} if weight is None else {"sample_weight": weight}))
    return value if sign > 0 else -value
