"""Intervention Efficiency and the Perturbation Validation Framework.

The names exported here are the whole public API. Each is imported on first use, so that a job of the study which needs
only numpy does not spend time importing pandas and scikit-learn.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from pvf import _moved
from pvf.exceptions import needed_for

if TYPE_CHECKING:
    from pvf.exceptions import InputError, PVFWarning
    from pvf.metrics.scoring import efficiency_by_subgroup, efficiency_curve, efficiency_scorer, intervention_efficiency
    from pvf.models.classifier import PVFClassifier
    from pvf.noise.kinds import Nominal, Numeric, OneHot, Ordinal
    from pvf.selection.result import Selection
    from pvf.selection.search import PVFSearchCV
    from pvf.selection.selector import select
    from pvf.study.split import load_split

__version__ = "0.7.0"
__all__ = [
    "InputError",
    "Nominal",
    "Numeric",
    "OneHot",
    "Ordinal",
    "PVFClassifier",
    "PVFSearchCV",
    "PVFWarning",
    "Selection",
    "efficiency_by_subgroup",
    "efficiency_curve",
    "efficiency_scorer",
    "intervention_efficiency",
    "load_split",
    "select",
]

_NAMES_BY_MODULE = {
    "exceptions": ["InputError", "PVFWarning"],
    "metrics.scoring": ["efficiency_by_subgroup", "efficiency_curve", "efficiency_scorer", "intervention_efficiency"],
    "models.classifier": ["PVFClassifier"],
    "noise.kinds": ["Nominal", "Numeric", "OneHot", "Ordinal"],
    "selection.result": ["Selection"],
    "selection.search": ["PVFSearchCV"],
    "selection.selector": ["select"],
    "study.split": ["load_split"],
}

_moved.install()


def __getattr__(name: str) -> Any:
    for module, names in _NAMES_BY_MODULE.items():
        if name in names:
            with needed_for(f"pvf.{name}"):
                return getattr(import_module(f"pvf.{module}"), name)
    raise AttributeError(f"module 'pvf' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
