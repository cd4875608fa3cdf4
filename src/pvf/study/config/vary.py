"""The key `vary`: for each value of a setting, the config of the same study with that one key changed."""

import json
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from pvf.exceptions import InputError, hint
from pvf.models.pools.config import Parameter
from pvf.models.pools.families import POOLS

if TYPE_CHECKING:
    from pvf.study.config.model import Config

MAX_VALUES = 20
VariedValues = list[Parameter] | dict[str, Parameter]  # a mapping names its values

_SECTIONS = ("pvf", "synthetic", "real")
_AXES = {
    *("synthetic.sizes", "synthetic.separations", "synthetic.sigmas", "synthetic.repetitions"),
    *("real.sigmas", "real.flip_probabilities", "real.partitions", "real.subset_size", "real.max_subsets"),
    *("real.datasets", "real.methods", "real.measures"),
}
_ADD_METHODS = {"real.guided", "real.sigma_rules"}


@dataclass(frozen=True)
class Variant:
    """One value of a setting. Its `config` has only the studies that the setting belongs to, and no user's method."""

    setting: str  # such as pvf.replicas
    value: str  # as the results show it
    config: "Config"


def variants_of(config: "Config") -> list[Variant]:
    """The values of every varied setting, each with its configured one. A bad key or value is a `ValueError`."""
    variants = []
    for setting, values in (config.vary or {}).items():
        if values is not None:
            _check_setting(config, setting)
            variants += _variants(config, setting, values)
    return variants


def _check_setting(config: "Config", setting: str) -> None:
    from pvf.study.config.model import Config

    defaults = Config()
    keys = [f"{section}.{key}" for section in _SECTIONS for key in type(getattr(defaults, section)).model_fields]
    if setting not in keys:
        raise ValueError(f"vary: unknown key {setting!r}. {hint(setting, sorted(set(keys) - _AXES - _ADD_METHODS))}")
    if setting in _AXES:
        raise ValueError(f"vary: {setting} is an axis of the results already. Set that key itself")
    if setting in _ADD_METHODS:
        raise ValueError(f"vary: {setting} only adds methods, and so would change nothing. Set that key itself")
    if config.synthetic and "synthetic" in config.datasets:
        raise ValueError("vary: its results call the synthetic study 'synthetic', so give that data set another name")
    section = setting.partition(".")[0]
    if getattr(config, section) is None:
        raise ValueError(f"vary: {setting} would change nothing, since {section} is switched off")


def _variants(config: "Config", setting: str, values: VariedValues) -> list[Variant]:
    if not 1 <= len(values) <= MAX_VALUES:
        raise ValueError(f"vary: {setting} needs 1 to {MAX_VALUES} values")
    section, _, key = setting.partition(".")
    configured = getattr(getattr(config, section), key)
    named = list(values.items()) if isinstance(values, dict) else [(None, value) for value in values]
    variants, seen = [], []
    for name, value in named:
        changed = _with_value(config, setting, value)
        checked = getattr(getattr(changed, section), key)
        if checked in seen:
            raise ValueError(f"vary: {setting} has the value {_text(checked) or name} twice")
        if not (text := name or _text(checked)):
            raise ValueError(f"vary: name the values of {setting}, as in {{first: VALUE, second: VALUE}}")
        seen.append(checked)
        variants.append(Variant(setting, text, changed))
    if seen == [configured]:
        raise ValueError(f"vary: {setting} would change nothing, since its only value is the configured one")
    if configured not in seen:
        text = _text(configured)
        if not text or text in (variant.value for variant in variants):
            text = "configured"
        seen.insert(0, configured)
        variants.insert(0, Variant(setting, text, _with_value(config, setting, configured)))
    if all(isinstance(value, int | float) for value in seen):
        return [variant for _, variant in sorted(zip(seen, variants, strict=True), key=lambda pair: pair[0])]
    return variants


def _with_value(config: "Config", setting: str, value: Any) -> "Config":
    section, _, key = setting.partition(".")
    keys: dict[str, Any] = dict(config) | {"vary": None, "figures": {}}
    if config.real:
        keys["real"] = dict(config.real) | {"methods": None, "measures": None}
    keys |= {other: None for other in ("synthetic", "real") if section not in ("pvf", other)}
    keys[section] = dict(keys[section]) | {key: value}
    try:
        return config.parse(keys, f"vary: with {setting} as {str(value)[:60]}, the config")
    except InputError as error:
        raise ValueError(str(error)) from None


def _text(value: Any) -> str:
    """A value as the results show it. It is empty for a pool that has no built-in name."""
    if not isinstance(value, list):
        return f"{value:.12g}" if isinstance(value, float) else "null" if value is None else str(value)
    if all(isinstance(item, int) for item in value):
        return json.dumps(value)
    families = sorted(repr(entry.family()) for entry in value)
    return next((name for name, pool in POOLS.items() if sorted(map(repr, pool)) == families), "")
