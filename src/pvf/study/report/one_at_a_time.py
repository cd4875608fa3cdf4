"""Recognising a method's grid that changes one setting at a time, such as `[{replicas: [1, 7]}, {sets: [10, 100]}]`."""

from collections import Counter
from typing import Any, TypedDict


class Place(TypedDict):
    """Where the results of one point of the grid go, in a figure with a panel for each setting."""

    method: str  # the point's name in the results
    setting: str
    value: str
    is_configured: bool


def places_of(points: dict[str, dict[str, Any]], unchanged: dict[str, Any]) -> list[Place]:
    """The places of a grid's points, or none unless it changes several settings, each while the others stay.

    `unchanged` has the values that the function gets where a point gives none. A point that changes no setting has a
    place in every panel.
    """
    configured = _configured_values(points, unchanged)
    changes, centre = [], None
    for method, point in points.items():
        changed = [key for key, value in point.items() if value != configured[key]]
        if len(changed) > 1:
            return []
        if changed:
            changes.append((method, changed[0]))
        else:
            centre = method
    settings = dict.fromkeys(setting for _, setting in changes)
    if len(settings) < 2:
        return []
    places = []
    for method, setting in changes:
        places.append(Place(method=method, setting=setting, value=_shown(points[method][setting]), is_configured=False))
    if centre is not None:
        for setting in settings:
            places.append(Place(method=centre, setting=setting, value=_shown(configured[setting]), is_configured=True))
    return places


def _configured_values(points: dict[str, dict[str, Any]], unchanged: dict[str, Any]) -> dict[str, Any]:
    """Each setting's value while the others change. If every point states the setting, that is its commonest value."""
    configured = {}
    for key in {key for point in points.values() for key in point}:
        stated = [point[key] for point in points.values() if key in point]
        if len(stated) < len(points):
            configured[key] = unchanged.get(key)
        else:
            counts = Counter(map(repr, stated))  # a value may be a list, which has no hash
            configured[key] = max(stated, key=lambda value: counts[repr(value)])
    return configured


def _shown(value: Any) -> str:
    """None leaves the choice of a value to the function."""
    return "default" if value is None else str(value)
