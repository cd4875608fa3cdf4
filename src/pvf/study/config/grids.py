"""The grid of a generator or of a method, and the names of its points."""

import math
from itertools import product
from typing import Annotated, Any

from pydantic import BeforeValidator

from pvf.models.pools.config import ValuesToTry, sortable

Grids = Annotated[
    list[ValuesToTry],
    BeforeValidator(
        lambda grid: [grid] if isinstance(grid, dict) else grid, json_schema_input_type=ValuesToTry | list[ValuesToTry]
    ),
]
Point = dict[str, Any]


def check_grids(grids: list[dict[str, list[Any]]], params: dict[str, Any], most: int) -> None:
    keys = {key for grid in grids for key in grid}
    if both := keys.intersection(params):
        raise ValueError(f"{min(both)} is in both params and grid")
    if (count := sum(math.prod(map(len, grid.values())) for grid in grids)) > most:
        raise ValueError(f"the grid has {count:,} points, and the limit is {most:,}")


def points_of(grids: list[dict[str, list[Any]]]) -> list[Point]:
    """Each grid's points, one grid after the other. Within a grid, the order of keys and values does not matter."""
    points = []
    for grid in grids or [{}]:
        values = [sorted(grid[key], key=sortable) for key in sorted(grid)]
        points += [dict(zip(sorted(grid), combination, strict=True)) for combination in product(*values)]
    return points


def scenario_name(dataset: str, point: Point) -> str:
    """Such as `correlated (kind='skewed', rho=0.5)`. Shards are found by this name, so it must not change."""
    described = ", ".join(f"{key}={value!r}" for key, value in point.items())
    return f"{dataset} ({described})" if point else dataset


def method_name(method: str, point: Point) -> str:
    """Such as `quantile (aggregate=q10)`. Text is quoted only where it could be taken for another value."""

    def shown(value: Any) -> str:
        is_a_word = isinstance(value, str) and value.isidentifier()
        return value if is_a_word and value not in ("None", "True", "False", "inf", "nan") else repr(value)

    described = ", ".join(f"{key}={shown(value)}" for key, value in point.items())
    return f"{method} ({described})" if point else method
