"""What metrics are called in figures and sentences."""


def metric_label(metric: str) -> str:
    if metric.startswith("ie@"):
        return f"IE at {metric[3:]}"
    if metric.startswith("net_benefit@"):
        return f"Net benefit at {metric.partition('@')[2]}"
    special = {"auc": "AUC", "f1": "F1", "mcc": "MCC", "f1/accuracy": "F1 / accuracy"}
    return special.get(metric, metric.replace("_", " ").capitalize())
