"""Write model.json, and open a folder that any release of `pvf select` saved.

The file is written in the latest version, and every version is read. A release refuses one that it does not know.

1. holds formulas and trees. Keys that came later, and that change no risk, may be under `additions`.
2. adds point scores, "not measured" terms, horizons, prevalences, pooled rare categories and models in model.joblib.
3. adds competing events.
4. adds competing events that have a column of their own. Several columns that name a patient are outside the layout.
5. adds accepted questions, tick boxes and withheld counts, and has the patients' columns in the layout.

The file may have been edited or damaged, so its values are checked when they are read.
"""

import copy
import json
import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any, Self

import numpy as np

from pvf import __version__
from pvf.exceptions import InputError, check_number
from pvf.metrics.intervention_efficiency import check_capacity
from pvf.models.cards import RELATIONS, Above, Card, Formula, Indicator, Item, Leaf, Missing, PointScore, Slope, Tree
from pvf.models.cuts import Goal
from pvf.models.risk_model import RiskModel, SavedModel
from pvf.tables.dataset import Field
from pvf.tables.layout import Layout, Reading

FORMAT, VERSION = "pvf model", 5
VALIDATION_FORMAT, VALIDATION_FILE = "pvf validation", "validation.json"
MODEL_FILES = ("model.joblib", "model.json")
SAVED = (*MODEL_FILES, "ranking.csv", "selection.json", "scores.png", "efficiency.png", "report.html")

_CLASS_BY_KIND = {
    "slope": Slope,
    "indicator": Indicator,
    "missing": Missing,
    "above": Above,
    "leaf": Leaf,
    "item": Item,
}


@dataclass(frozen=True, kw_only=True)
class Saved:
    """A model, with what is needed to read a new table and to decide whom to treat in it."""

    model: SavedModel
    layout: Layout
    capacity: float | None  # None if the model was chosen without one
    seed: int = 0
    is_code: bool = False  # whether the model was unpickled from model.joblib, which can run code

    @classmethod
    def of(cls, model: SavedModel, reading: Reading, capacity: float | None, seed: int) -> Self:
        """A model that has just been fitted to this table."""
        return cls(model=model, layout=replace(reading.layout, accepted=reading.accepted), capacity=capacity, seed=seed)

    @property
    def notes(self) -> list[str]:
        if not self.is_code:
            return []
        return ["The model was loaded from model.joblib, a pickle, which can run code when it is loaded."]

    def to_json(self) -> str:
        """The text of model.json."""
        model = self.model
        data = {
            "format": FORMAT,
            "version": VERSION,
            "pvf": __version__,
            "capacity": self.capacity,
            "seed": self.seed,
            "model": model_data(model) if isinstance(model, RiskModel) and isinstance(model.rule, Card) else None,
            "layout": self.layout.to_data(),
        }
        return json.dumps(data, indent=2, allow_nan=False)


def assess_checked(model: SavedModel, values: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Call `model.assess`, and refuse scores that are NaN, which a model from an edited file can give."""
    scores, risks, flagged = model.assess(values)
    if np.isnan(scores).any():
        raise InputError("The saved model gives risks that are not numbers. Run 'pvf select' again.")
    return scores, risks, flagged


def folder_of(path: Path) -> Path:
    """The folder of a saved model, for which the user may have named the model's file."""
    return path.parent if path.is_file() and path.name in MODEL_FILES else path


def open_folder(folder: Path) -> Saved:
    """Load the model from model.json if that holds it, and otherwise from model.joblib."""
    folder = folder_of(folder)
    if (folder / "model.json").exists():
        return _from_json(folder)
    if not ((folder / "model.joblib").exists() and (folder / "selection.json").exists()):
        raise InputError(f"{folder} holds no saved model. Give the folder that 'pvf select --out' made.")
    summary = _read_json(folder / "selection.json")
    # A summary with this key was saved together with a model.json. Its user may rely on no code being run, so the
    # pickle is not loaded in its place.
    if "expected" in summary:
        raise InputError(f"{folder / 'model.json'} is missing. Put it back, or run 'pvf select' again.")
    capacity = Goal.of(summary.get("metric"), 1).metric.capacity
    return Saved(model=_unpickled(folder), layout=Layout(target=summary.get("target")), capacity=capacity, is_code=True)


def _read_json(path: Path) -> dict[str, Any]:
    try:
        data = json.loads(path.read_bytes())
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is damaged: {error}. Run 'pvf select' again.") from None
    return data if isinstance(data, dict) else {}


def _from_json(folder: Path) -> Saved:
    path = folder / "model.json"
    data = _read_json(path)
    if data.get("format") != FORMAT:
        raise InputError(f"{path} is not a model that pvf saved.")
    if data.get("version") not in range(1, VERSION + 1):
        raise InputError(
            f"{path} is of version {data.get('version')!r}, but this pvf reads up to {VERSION}. Upgrade pvf."
        )
    try:
        data = _with_additions(data)
        capacity = None if data["capacity"] is None else check_capacity(data["capacity"])
        layout, seed = Layout.from_data(data["layout"]), int(data["seed"])
        layout = replace(layout, patient_columns=tuple(data.get("patient_columns", layout.patient_columns)))
        for acceptance in layout.accepted:
            if list(map(type, acceptance)) != [str] * 3:
                raise ValueError(f"{acceptance!r} is not an accepted question")
        model = None if data["model"] is None else model_from(data["model"])
    except (KeyError, TypeError, ValueError, AttributeError, RecursionError) as error:
        fault = f"{error} is missing" if isinstance(error, KeyError) else str(error).rstrip(".")
        raise InputError(f"{path} is damaged: {fault}. Run 'pvf select' again.") from None
    layout = replace(layout, target=layout.target or _target_in_summary(folder))
    return Saved(model=model or _unpickled(folder), layout=layout, capacity=capacity, seed=seed, is_code=not model)


def _target_in_summary(folder: Path) -> str | None:
    """The target's name from selection.json, the only place where releases before 0.3 stored it. None if unreadable."""
    try:
        return _read_json(folder / "selection.json").get("target")
    except (InputError, OSError):
        return None


def _unpickled(folder: Path) -> SavedModel:
    import joblib

    path = folder / "model.joblib"
    try:
        model = joblib.load(path)
    except Exception as error:
        raise InputError(
            f"This model needs {path}, which could not be loaded ({type(error).__name__}: {error}). Loading it "
            "requires the packages and versions that it was saved with, which selection.json lists."
        ) from None
    if not isinstance(model, SavedModel):
        raise InputError(f"{path} is not a model that pvf saved.")
    return model


def _with_additions(data: dict[str, Any]) -> dict[str, Any]:
    """Move the keys under version 1's `additions` to their places, so that all versions can be read alike."""
    if "additions" not in data:
        return data
    data = copy.deepcopy(data)
    data["layout"] |= data["additions"]["layout"]
    for field in data["model"]["fields"]:
        field |= data["additions"]["fields"].get(field["name"], {})
    return data


def model_data(model: RiskModel) -> dict[str, Any]:
    design = {"horizon": model.horizon, "prevalence": model.prevalence}
    design["has_competing_events"] = model.has_competing_events or None
    return {
        "classes": model.classes_.tolist(),
        "cut": model.cut,
        "rule": rule_data(model.rule),
        "fills": model.fills,
        "ranges": model.ranges,
        "fields": [field.to_data() for field in model.fields],
        **{key: value for key, value in design.items() if value is not None},
    }


def rule_data(node: Any) -> dict[str, Any]:
    """Convert a formula, tree or point score, or any node inside one, to a dict whose `kind` names its type."""
    if isinstance(node, Formula):
        terms = [rule_data(term) | {"weight": weight} for term, weight in zip(node.terms, node.weights, strict=True)]
        return {"kind": "formula", "intercept": node.intercept, "terms": terms}
    if isinstance(node, Tree):
        return {"kind": "tree", "test": rule_data(node.test), "no": rule_data(node.no), "yes": rule_data(node.yes)}
    if isinstance(node, PointScore):
        return {"kind": "points", **asdict(node), "items": [rule_data(item) for item in node.items]}
    return {"kind": type(node).__name__.lower(), **asdict(node)}


def model_from(data: Mapping[str, Any]) -> RiskModel:
    """The inverse of `model_data`. Damaged data raise an error, such as a `KeyError` or a `ValueError`."""
    fields = {field.name: field for field in map(Field.from_data, data["fields"])}
    negative, positive = data["classes"]
    check_number("the risk threshold (cut)", data["cut"], 0, 1)
    for key, highest in (("horizon", math.inf), ("prevalence", 1)):
        check_number(f"the {key}", data.get(key, 0), 0, highest)
    return RiskModel(
        fields=tuple(fields.values()),
        fills={name: _number(data["fills"][name]) for name in fields},
        ranges={name: (_number(low), _number(high)) for name, (low, high) in data["ranges"].items()},
        rule=_node_from(data["rule"], fields, "formula", "tree", "points"),
        cut=data["cut"],
        classes=(negative, positive),
        horizon=data.get("horizon"),
        prevalence=data.get("prevalence"),
        has_competing_events=bool(data.get("has_competing_events")),
    )


def _node_from(data: Mapping[str, Any], fields: Mapping[str, Field], *kinds: str) -> Any:
    """The inverse of `rule_data`, for a node that must be of one of the given kinds."""
    if (kind := data["kind"]) not in kinds:
        raise ValueError(f"the kind {kind!r} was found where {' or '.join(kinds)} was expected")
    if kind == "formula":
        terms = tuple(_node_from(term, fields, "slope", "indicator", "missing") for term in data["terms"])
        return Formula(_number(data["intercept"]), terms, tuple(_number(term["weight"]) for term in data["terms"]))
    if kind == "tree":
        no, yes = (_node_from(data[side], fields, "tree", "leaf") for side in ("no", "yes"))
        return Tree(_node_from(data["test"], fields, "above", "indicator", "missing"), no, yes)
    if kind == "points":
        items = tuple(_node_from(item, fields, "item") for item in data["items"])
        patients, events = (tuple(map(_count, data[key])) for key in ("patients", "events"))
        return PointScore(items, _number(data["intercept"]), _number(data["slope"]), patients, events)
    attributes = {key: value for key, value in data.items() if key not in ("kind", "weight")}
    if kind == "item" and (absent := set(Item.__dataclass_fields__) - set(attributes)):
        raise KeyError(min(absent))
    for key, value in attributes.items():
        _check_attribute(key, value, fields)
    return _CLASS_BY_KIND[kind](**attributes)


def _check_attribute(key: str, value: Any, fields: Mapping[str, Field]) -> None:
    if key == "field":
        if value not in fields:
            raise ValueError(f"the rule uses {value!r}, which is not among the fields")
    elif key in ("relation", "if_missing"):
        if value not in (RELATIONS if key == "relation" else (False, True)):
            raise ValueError(f"{value!r} cannot be an item's {key}")
    elif key == "risk":
        check_number(key, value, 0, 1)
    elif value is not None or key not in ("shift", "patients", "events"):
        check_number(key, value, -math.inf, whole=key == "points")


def _count(value: Any) -> Any:
    return None if value is None else _number(value)


def _number(value: Any) -> Any:
    if isinstance(value, bool) or not isinstance(value, int | float) or not math.isfinite(value):
        raise ValueError(f"{value!r} is not a number")
    return value
