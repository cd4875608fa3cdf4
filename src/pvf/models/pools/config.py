"""Validation of a pool as it is written in YAML, either in a study's config or in a file of its own."""

import math
from collections.abc import Mapping
from dataclasses import asdict, replace
from pathlib import PurePath
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field

from pvf._utils.config import AS_GRID, ConfigSection, Real, Unquoted, Whole
from pvf.exceptions import hint
from pvf.models.pools.families import MAX_CANDIDATES, POOLS, Family


def _as_written(value: Any) -> Any:
    """A parameter as YAML means it. Only text that was written without quotes can be a number, a Boolean or None."""
    if isinstance(value, Mapping):
        return {_as_written(key): _as_written(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_as_written(item) for item in value]
    if isinstance(value, float | PurePath):  # an importing workflow may give numpy's floats, and paths
        return float(value) if isinstance(value, float) else str(value)
    return value.meaning if isinstance(value, Unquoted) else value


Parameter = Annotated[Any, AfterValidator(_as_written)]
ValuesToTry = dict[str, Annotated[list[Parameter], Field(min_length=1)]]


class PoolFamily(ConfigSection):
    estimator: str
    params: dict[str, Parameter] = {}
    grid: ValuesToTry = {}
    features: (
        Annotated[Whole, Field(ge=1)]
        | Annotated[list[Annotated[list[str], Field(min_length=1), AS_GRID]], Field(min_length=1)]
        | None
    ) = None
    subsample: Annotated[Real, Field(gt=0, le=1)] = 1.0
    draws: Annotated[Whole, Field(ge=1)] | Literal["all"] = 1
    sampler: str | None = None
    sampler_params: dict[str, Parameter] = {}

    def family(self) -> Family:
        """Convert to a `Family` with sorted lists, so that results do not depend on the order in the config."""
        grid = {key: sorted(values, key=sortable) for key, values in self.grid.items()}
        features = sorted(self.features) if isinstance(self.features, list) else self.features
        return replace(Family(**self.model_dump()), grid=grid, features=features)


def sortable(value: Any) -> tuple[float, str]:
    """A sort key for values of mixed types: numbers in order, and then everything else by its repr."""
    return (value, "") if isinstance(value, int | float) and not math.isnan(value) else (float("inf"), repr(value))


def _as_families(pool: Any) -> Any:
    """Expand a built-in pool's name, or a single family, into a list of families."""
    if isinstance(pool, str):
        if pool not in POOLS:
            raise ValueError(f"unknown pool. {hint(pool, POOLS)}")
        return [asdict(family) for family in POOLS[pool]]
    return [pool] if isinstance(pool, dict) else pool


def _bounded(pool: list[PoolFamily]) -> list[PoolFamily]:
    """Check the number of candidates, and sort the families so that their order in the config does not matter."""
    if not 1 <= (size := sum(entry.family().size for entry in pool)) <= MAX_CANDIDATES:
        raise ValueError(f"a pool has 1 to {MAX_CANDIDATES:,} candidates, not {size:,}")
    return sorted(pool, key=lambda entry: repr(entry.family()))


PoolConfig = Annotated[
    list[PoolFamily],
    AfterValidator(_bounded),
    BeforeValidator(_as_families, json_schema_input_type=str | PoolFamily | list[PoolFamily]),
]


class PoolFile(ConfigSection):
    pool: PoolConfig
