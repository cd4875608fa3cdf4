"""What metrics and methods are called in figures and sentences."""

from pvf.studies.layout import F1_OR_ACCURACY

METHODS = {
    "traditional": "Traditional",
    "pvf_best": "PVF, best sigma",
    "pvf_cross_fitted": "PVF, cross-fitted",
    "pvf_averaged": "PVF, averaged",
    "pvf_bandwidth": "PVF, bandwidth",
    "log_loss": "Log loss",
    "brier": "Brier score",
    "auc": "AUC",
    "bootstrap": "Bootstrap",
    "random": "Random",
    "ceiling": "Pool's best",
}


def metric_label(metric: str) -> str:
    if metric.startswith("ie@"):
        return f"IE at {metric[3:]}"
    special = {"f1": "F1", "mcc": "MCC", F1_OR_ACCURACY: "F1 / accuracy"}
    return special.get(metric, metric.replace("_", " ").capitalize())
