"""The shape of the result tables: a row for each point of a grid, and a column for each factor."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pvf._utils.values import decoded


def tidy(axes: Mapping[str, list[Any]], columns: Mapping[str, Any]) -> pd.DataFrame:
    """A row for each combination of the axes' values, from columns that broadcast to their shape."""
    shape = tuple(map(len, axes.values()))
    frame = pd.MultiIndex.from_product(list(axes.values()), names=list(axes)).to_frame(index=False)
    return frame.assign(**{name: np.broadcast_to(values, shape).ravel() for name, values in columns.items()})


@dataclass(frozen=True)
class Factors:
    """The grid values and subset sizes behind the names in the results. They are stored in the plan, so are encoded."""

    scenarios: dict[str, dict[str, Any]]  # by name: its `generator` or None, the `point` of its grid, its `subset_size`
    methods: dict[str, dict[str, Any]]  # by name: the point of its grid

    def frames(self, taken: Collection[str]) -> tuple[pd.DataFrame, pd.DataFrame]:
        """The factors by scenario and by method, for a table with the columns `taken`.

        A key that is the name of a column already, such as `p`, becomes `grid_p` or `method_p`.
        """
        taken, rows = {"generator", "subset_size", *taken}, []
        for scenario in decoded(list(self.scenarios.values())):
            rows.append({"generator": scenario["generator"]} | _renamed(scenario["point"], taken, "grid_"))
        scenarios = pd.DataFrame(rows, list(self.scenarios), dtype=object)
        scenarios["subset_size"] = [scenario["subset_size"] for scenario in self.scenarios.values()]
        points = [_renamed(decoded(point), {*taken, *scenarios}, "method_") for point in self.methods.values()]
        return scenarios, pd.DataFrame(points, list(self.methods), dtype=object)

    def added_to(self, table: pd.DataFrame) -> pd.DataFrame:
        """The table with the factors after its columns `dataset` and `method`, which come first."""
        scenarios, methods = self.frames(table.columns)
        joined = table.join(scenarios, on="dataset").join(methods, on="method")
        return joined[["dataset", *scenarios, "method", *methods, *table.columns[2:]]]


def _renamed(point: dict[str, Any], taken: set[str], prefix: str) -> dict[str, Any]:
    return {prefix + key if key in taken else key: value for key, value in point.items()}
