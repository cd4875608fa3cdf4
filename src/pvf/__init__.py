"""Intervention Efficiency and the Perturbation Validation Framework.

The names exported here are the whole public API. They load on first use, so that a
sweep job which needs only numpy does not pay for pandas and scikit-learn.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from pvf.classifier import PVFClassifier
    from pvf.errors import InputError
    from pvf.features.kinds import Nominal, Numeric, OneHot, Ordinal
    from pvf.result import Selection
    from pvf.scoring import efficiency_by_subgroup, efficiency_curve, efficiency_scorer, intervention_efficiency
    from pvf.search import PVFSearchCV
    from pvf.selection import select

__version__ = "0.2.0"
__all__ = [
    "InputError",
    "Nominal",
    "Numeric",
    "OneHot",
    "Ordinal",
    "PVFClassifier",
    "PVFSearchCV",
    "Selection",
    "efficiency_by_subgroup",
    "efficiency_curve",
    "efficiency_scorer",
    "intervention_efficiency",
    "select",
]

_HOMES = {
    "classifier": ["PVFClassifier"],
    "errors": ["InputError"],
    "features.kinds": ["Nominal", "Numeric", "OneHot", "Ordinal"],
    "result": ["Selection"],
    "scoring": ["efficiency_by_subgroup", "efficiency_curve", "efficiency_scorer", "intervention_efficiency"],
    "search": ["PVFSearchCV"],
    "selection": ["select"],
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"pvf.{module}"), name)
    raise AttributeError(f"module 'pvf' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
