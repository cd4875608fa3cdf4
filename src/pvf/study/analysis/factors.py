"""Give each factor of a study its own column: the keys of a generator's or a method's grid, and the subset size."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import pandas as pd

from pvf._utils.values import decoded


@dataclass(frozen=True)
class Factors:
    """The values behind the names in the results. They are stored in the plan, so they are encoded."""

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
