"""How the paper groups its synthetic results."""

F1_OR_ACCURACY = "f1/accuracy"  # F1 up to a separation of F1_UP_TO, and accuracy above
F1_UP_TO = 2.5


def band_of(mu: float) -> str:
    """The paper's bands are 0.1 to 0.9, 1.1 to 1.9, and 2.1 to 2.9."""
    return "low" if mu < 1 else "moderate" if mu < 2 else "high"
