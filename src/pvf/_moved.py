"""Lets stored pickles find their classes and functions under the module paths that they were saved with.

Importing an old path creates an empty stand-in module, which looks up each name at the new location that `MOVED` gives.
"""

import sys
from collections.abc import Sequence
from functools import partial
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

# Old location -> new location, each as `module` or `module:name`, relative to `pvf`. A name that has no entry of its
# own moved together with its module.
MOVED = {
    "aggregation": "selection.aggregation",
    "candidates.borrowed:Borrowed": "models.pools.calibrated:CalibratedEstimator",
    "candidates.cards": "models.cards",
    "candidates.choice:Choice": "models.choice:FitResult",
    "candidates.model": "models.risk_model",
    "classifier": "models.classifier",
    "cohort.holdout": "cohort.held_out.model",
    "data.dataset": "tables.dataset",
    "engines.stability": "selection.stability",
    "features.kinds": "noise.kinds",
    "labels:Labels": "_utils.labels:ClassLabels",
    "labels:Truth": "metrics.targets:MetricTargets",
    "metrics": "metrics.flags",
    "metrics:CountMetric": "metrics.names:CountMetric",
    "metrics:RowMetric": "metrics.names:RowMetric",
    "metrics:efficiency": "metrics.intervention_efficiency:efficiency",
    "metrics:lift": "metrics.risks:lift",
    "perturbation": "noise.kernels",
    "perturbation:Perturbation": "noise.perturbation:Perturbation",
    "result": "selection.result",
    "scoring": "metrics.scoring",
    "search": "selection.search",
    "selection.engines.inputs": "selection.adapters.inputs",
    "selection:_on_labels": "metrics.custom:on_labels",
    "studies.cohort": "cohort.held_out.model",
}


def find_moved(module: str, name: str) -> Any:
    """Return what a pickle means by this module and name. It is the `__getattr__` of an old module."""
    old = module.removeprefix("pvf.")
    target = MOVED.get(f"{old}:{name}", MOVED.get(old))
    if target is None or name.startswith("__"):
        raise AttributeError(f"module {module!r} has no attribute {name!r}")
    new_module, _, new_name = target.partition(":")
    return getattr(import_module(f"pvf.{new_module}"), new_name or name)


class _OldModules:
    """An import finder and loader for the old paths. It is last in `sys.meta_path`, so real modules come first."""

    def find_spec(self, name: str, path: Sequence[str] | None, target: ModuleType | None = None) -> ModuleSpec | None:
        if not name.startswith("pvf."):
            return None
        modules = {f"pvf.{old.partition(':')[0]}" for old in MOVED}
        is_package = any(module.startswith(f"{name}.") for module in modules)
        if name in modules or is_package:
            return ModuleSpec(name, self, is_package=is_package)  # type: ignore[arg-type]
        return None

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__getattr__"] = partial(find_moved, module.__name__)


def install() -> None:
    sys.meta_path.append(_OldModules())
