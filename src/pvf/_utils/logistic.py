"""The penalty of scikit-learn's `LogisticRegression`, which version 1.10 takes as `alpha` and no longer as `C`."""

from numbers import Real
from typing import Any

from sklearn.linear_model import LogisticRegression

TAKES_ALPHA = "alpha" in LogisticRegression().get_params()


def as_installed(params: dict[str, Any]) -> dict[str, Any]:
    """The same parameters, as the installed version takes them. An invalid `C` is left for it to refuse."""
    if not (TAKES_ALPHA and isinstance(params.get("C"), Real) and params["C"] > 0) or "alpha" in params:
        return params
    return {name: value for name, value in params.items() if name != "C"} | {"alpha": 1 / params["C"]}
