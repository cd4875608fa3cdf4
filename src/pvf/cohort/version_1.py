"""Version 1 of model.json, which pvf 0.2 reads. A model that needs more is saved as version 2, which 0.2 refuses."""

import copy
from typing import Any

from pvf.tables.dataset import Field

_KINDS = {"formula", "slope", "indicator", "tree", "above", "leaf"}
_MODEL = {"classes", "cut", "rule", "fills", "ranges", "fields"}
_FIELD = {
    "name",
    "kind",
    "levels",
    "decimal",
    "complete",
    "compared",
    "missing",
    "missing_ranges",
    "labels",
    "bounds",
    "unit",
}
_LAYOUT = {"sheet", "encoding", "decimal", "delimiter", "identifier", "label_cells", "repeats", "widths"}
_FOR_DISPLAY = {"title"}  # of a field's other keys: those that change no risk


def as_version_1(data: dict[str, Any]) -> dict[str, Any] | None:
    """The same file for 0.2, if that would give the same risks. What it need not know goes under `additions`."""
    model = data["model"]
    if model is None or set(model) - _MODEL or _kinds_in(model["rule"]) - _KINDS:
        return None
    defaults, fields, of_fields = Field("", "").to_data(), [], {}
    for field in model["fields"]:
        added = {key: value for key, value in field.items() if key not in _FIELD and value != defaults[key]}
        if set(added) - _FOR_DISPLAY:
            return None
        fields.append({key: value for key, value in field.items() if key in _FIELD})
        if added:
            of_fields[field["name"]] = added
    layout = {key: value for key, value in data["layout"].items() if key in _LAYOUT}
    of_layout = {key: value for key, value in data["layout"].items() if key not in _LAYOUT}
    additions = {"fields": of_fields, "layout": of_layout}
    return data | {"version": 1, "model": model | {"fields": fields}, "layout": layout, "additions": additions}


def with_additions(data: dict[str, Any]) -> dict[str, Any]:
    """A file of either version, in the form of version 2."""
    if "additions" not in data:
        return data
    data = copy.deepcopy(data)
    data["layout"] |= data["additions"]["layout"]
    for field in data["model"]["fields"]:
        field |= data["additions"]["fields"].get(field["name"], {})
    return data


def _kinds_in(part: dict[str, Any]) -> set[str]:
    inner = [*part.get("terms", ()), *(part[key] for key in ("test", "no", "yes") if key in part)]
    return {part["kind"]}.union(*map(_kinds_in, inner))
