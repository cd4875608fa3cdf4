"""model.json: a model as plain data, and opening a folder that any version of `pvf select` saved."""

import json
import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from pvf import __version__
from pvf.cohort.held_out.model import TableModel
from pvf.exceptions import InputError, check_number
from pvf.metrics.intervention_efficiency import check_capacity
from pvf.models.cards import Above, Card, Formula, Indicator, Leaf, Slope, Tree
from pvf.models.cuts import Goal
from pvf.models.risk_model import RiskModel
from pvf.tables.dataset import Field, Layout

FORMAT, VERSION = "pvf model", 1
SAVED = ("model.joblib", "model.json", "ranking.csv", "selection.json", "scores.png", "efficiency.png", "report.html")
_RECORDS = {"slope": Slope, "indicator": Indicator, "above": Above, "leaf": Leaf}


@dataclass(frozen=True, kw_only=True)
class Saved:
    model: RiskModel | TableModel
    layout: Layout
    capacity: float | None  # None if the model was chosen without one
    seed: int = 0
    is_code: bool = False  # whether it came from model.joblib

    @property
    def fields(self) -> tuple[Field, ...]:
        """Those that a new table must have."""
        return self.model.fields if isinstance(self.model, RiskModel) else self.model.needs

    def to_json(self) -> str:
        data = {"format": FORMAT, "version": VERSION, "pvf": __version__, "capacity": self.capacity, "seed": self.seed}
        model, described = self.model, None
        if isinstance(model, RiskModel) and isinstance(model.rule, Card):
            described = {
                "classes": model.classes_.tolist(),
                "cut": model.cut,
                "rule": _rule_data(model.rule),
                "fills": model.fills,
                "ranges": model.ranges,
                "fields": [field.to_data() for field in model.fields],
            }
        return json.dumps(data | {"model": described, "layout": self.layout.to_data()}, indent=2, allow_nan=False)


def _rule_data(part: Any) -> dict[str, Any]:
    if isinstance(part, Formula):
        terms = [_rule_data(term) | {"weight": weight} for term, weight in zip(part.terms, part.weights, strict=True)]
        return {"kind": "formula", "intercept": part.intercept, "terms": terms}
    if isinstance(part, Tree):
        return {"kind": "tree", "test": _rule_data(part.test), "no": _rule_data(part.no), "yes": _rule_data(part.yes)}
    return {"kind": type(part).__name__.lower(), **asdict(part)}


def check_folder(folder: Path) -> None:
    """Refuse a folder in which saving would replace a file that no earlier selection made."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"--out must be a folder, but {folder} is a file.")
    taken = [name for name in SAVED if (folder / name).exists()]
    if "selection.json" in taken:
        is_foreign = "model.json" in taken and FORMAT.encode() not in (folder / "model.json").read_bytes()
        taken = ["model.json"] if is_foreign else []
    if taken:
        raise InputError(
            f"{folder / taken[0]} is not from an earlier selection, and would be lost. Choose another folder."
        )


def open_folder(folder: Path) -> Saved:
    if folder.is_file() and folder.name in ("model.json", "model.joblib"):
        folder = folder.parent
    if (folder / "model.json").exists():
        return _from_json(folder)
    if not ((folder / "model.joblib").exists() and (folder / "selection.json").exists()):
        raise InputError(f"{folder} holds no saved model. Give the folder that 'pvf select --out' made.")
    summary = _json(folder / "selection.json")
    if "expected" in summary:  # so the folder had a model.json, and its user may count on no code being run
        raise InputError(f"{folder / 'model.json'} is missing. Put it back, or run 'pvf select' again.")
    goal = Goal.of(summary.get("metric"), 1)
    capacity = goal.capacity if goal.names_capacity else None
    return Saved(model=_unpickled(folder), layout=Layout(), capacity=capacity, is_code=True)


def _json(path: Path) -> dict[str, Any]:
    try:
        data = json.loads(path.read_bytes())
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is damaged: {error}. Run 'pvf select' again.") from None
    return data if isinstance(data, dict) else {}


def _from_json(folder: Path) -> Saved:
    path = folder / "model.json"
    data = _json(path)
    if data.get("format") != FORMAT:
        raise InputError(f"{path} is not a model that pvf saved.")
    if data.get("version") != VERSION:
        raise InputError(f"{path} is of version {data.get('version')!r}, but this pvf reads {VERSION}. Upgrade pvf.")
    try:
        capacity = None if data["capacity"] is None else check_capacity(data["capacity"])
        layout, seed = Layout.from_data(data["layout"]), int(data["seed"])
        model = None if data["model"] is None else _model(data["model"])
    except (KeyError, TypeError, ValueError, AttributeError, RecursionError) as error:
        fault = f"{error} is missing" if isinstance(error, KeyError) else str(error).rstrip(".")
        raise InputError(f"{path} is damaged: {fault}. Run 'pvf select' again.") from None
    return Saved(model=model or _unpickled(folder), layout=layout, capacity=capacity, seed=seed, is_code=not model)


def _model(data: Mapping[str, Any]) -> RiskModel:
    fields = {field.name: field for field in map(Field.from_data, data["fields"])}
    negative, positive = data["classes"]
    check_number("the cut", data["cut"], 0, 1)
    return RiskModel(
        fields=tuple(fields.values()),
        fills={name: _number(data["fills"][name]) for name in fields},
        ranges={name: (_number(low), _number(high)) for name, (low, high) in data["ranges"].items()},
        rule=_part(data["rule"], fields, "formula", "tree"),
        cut=data["cut"],
        classes=(negative, positive),
    )


def _part(data: Mapping[str, Any], fields: Mapping[str, Field], *kinds: str) -> Any:
    """A part of a rule, which must be of one of these kinds."""
    if (kind := data["kind"]) not in kinds:
        raise ValueError(f"{kind!r} stands where {' or '.join(kinds)} should")
    if kind == "formula":
        terms = tuple(_part(term, fields, "slope", "indicator") for term in data["terms"])
        return Formula(_number(data["intercept"]), terms, tuple(_number(term["weight"]) for term in data["terms"]))
    if kind == "tree":
        no, yes = (_part(data[side], fields, "tree", "leaf") for side in ("no", "yes"))
        return Tree(_part(data["test"], fields, "above", "indicator"), no, yes)
    attributes = {key: value for key, value in data.items() if key not in ("kind", "weight")}
    for key, value in attributes.items():
        if key == "field" and value not in fields:
            raise ValueError(f"the rule uses {value!r}, which is not among the fields")
        if key != "field" and (key, value) != ("shift", None):
            check_number(key, value, *((0, 1) if key == "risk" else (-math.inf,)))
    return _RECORDS[kind](**attributes)


def _number(value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float) or not math.isfinite(value):
        raise ValueError(f"{value!r} is not a number")
    return value


def _unpickled(folder: Path) -> RiskModel | TableModel:
    import joblib

    path = folder / "model.joblib"
    try:
        model = joblib.load(path)
    except Exception as error:
        raise InputError(
            f"This model needs {path}, which could not be loaded ({type(error).__name__}: {error}). It takes the "
            "packages and versions that it was saved with, which selection.json lists."
        ) from None
    if not isinstance(model, RiskModel | TableModel):
        raise InputError(f"{path} is not a model that pvf saved.")
    return model
