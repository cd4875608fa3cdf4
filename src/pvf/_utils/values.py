"""Carry a user's parameters through JSON unchanged, as in a shard's settings and a job's file.

JSON has no infinity and no dates, its keys are text, and hashes sort them. A value that would not come back as it was
is stored as YAML text. Every other value is stored as it is, so the hashes of ordinary settings do not depend on this.
"""

import json
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from pvf.exceptions import InputError

_TAG = "!yaml"


def encoded(value: Any) -> Any:
    with suppress(TypeError, ValueError):
        text = json.dumps(value, sort_keys=True, allow_nan=False)
        if repr(json.loads(text)) == repr(value) and _TAG not in text:
            return value
    import yaml

    try:
        return {_TAG: yaml.safe_dump(value, sort_keys=False, allow_unicode=True)}
    except yaml.YAMLError:
        raise InputError(f"A parameter must be a value that YAML can hold, not {value!r:.60}.") from None


def each_encoded(parameters: Mapping[str, Any]) -> dict[str, Any]:
    """Encode keyword arguments one by one, since their order does not matter."""
    return {name: encoded(value) for name, value in parameters.items()}


def decoded(stored: Any) -> Any:
    """A copy of some JSON, with every encoded value in it restored."""
    if isinstance(stored, list):
        return [decoded(item) for item in stored]
    if not isinstance(stored, dict):
        return stored
    if _TAG in stored:
        import yaml

        return yaml.safe_load(stored[_TAG])
    return {key: decoded(item) for key, item in stored.items()}
