"""The display names of metrics in figures and reports, such as "IE at 0.1" for `ie@0.1`."""

from pvf.metrics.names import split_name

_SPECIAL = {
    "ie": "IE",
    "auc": "AUC",
    "roc_auc": "ROC AUC",
    "f1": "F1",
    "mcc": "MCC",
    "f1/accuracy": "F1 / accuracy",
    "brier": "Minus Brier score",  # as a metric it has a minus sign, so that higher is better
}


def metric_label(metric: str) -> str:
    family, setting = split_name(metric)
    label = _SPECIAL.get(family, family.replace("_", " ").capitalize())
    return f"{label} at {setting}" if setting else label
