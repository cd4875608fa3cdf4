"""What metrics are called in figures and sentences."""


def metric_label(metric: str) -> str:
    if metric.startswith("ie@"):
        return f"IE at {metric[3:]}"
    special = {"f1": "F1", "mcc": "MCC", "f1/accuracy": "F1 / accuracy"}
    return special.get(metric, metric.replace("_", " ").capitalize())
