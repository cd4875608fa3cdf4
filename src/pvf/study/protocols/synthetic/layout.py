"""How the paper groups its synthetic results."""

F1_OR_ACCURACY = "f1/accuracy"


def recorded_as(metric: str, mu: float) -> str:
    """The metric itself or, for the paper's composite, F1 up to a separation of 2.5 and accuracy above."""
    if metric != F1_OR_ACCURACY:
        return metric
    return "f1" if mu <= 2.5 else "accuracy"


def band_of(mu: float) -> str:
    """The paper's bands are 0.1 to 0.9, 1.1 to 1.9, and 2.1 to 2.9."""
    return "low" if mu < 1 else "moderate" if mu < 2 else "high"
