"""Plan the parts of one data set at one subset size: the built-in methods, the user's, and the measures."""

import math
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any

from pvf._utils.values import each_encoded
from pvf.exceptions import InputError
from pvf.study.config.grids import Point, scenario_name
from pvf.study.config.model import Config, OwnFunction
from pvf.study.sweep.chunks import Source
from pvf.study.sweep.fingerprint import shard_code
from pvf.study.sweep.part_code import measure_key, part_code
from pvf.study.sweep.parts import Part
from pvf.study.sweep.table_facts import TableFacts

# The limit on one table's or one scenario's rows of results, which are analysed in memory. The paper needs 2,100.
MAX_ROWS = 4_000_000


@dataclass(frozen=True)
class DatasetParts:
    """The parts that share a data set's splits and fitted pools."""

    built_in: Part
    methods: list[Part]
    measures: Part  # it has every candidate's external scores too, so the picks need it even without a measure

    def needed(self, *, picks: bool) -> list[Part]:
        """The parts to compute. Only the picks need to know which candidates a method chose."""
        choosing = [self.built_in, *self.methods]
        return [*(replace(part, needs_leaders=True) for part in choosing), self.measures] if picks else choosing


def dataset_parts(config: Config, name: str, size: Point, table: TableFacts, source: Source) -> DatasetParts:
    """`size` is one of `Config.sizes`."""
    real, settings, entry = config.real, config.real_settings(name, **size), config.datasets[name]
    assert real is not None
    subsets = [*range(min(table.rows // settings.subset_size, real.max_subsets))]
    flips = sorted({config.pvf.flip_probability, *real.flip_probabilities})
    grid: dict[str, list[Any]] = {"flip_probability": flips, "sigma": real.sigmas, "metric": config.metrics}
    if (count := real.partitions * len(subsets) * settings.folds * math.prod(map(len, grid.values()))) > MAX_ROWS:
        raise InputError(f"its results would have {count:,} rows, and the limit is {MAX_ROWS:,}. Lower partitions.")

    scenarios = entry.scenarios(name)
    if any(point.keys() & size.keys() for point in scenarios.values()):
        raise InputError(
            "subset_size is a key of its grid, so it cannot be a list too. Rename the generator's argument."
        )
    factors = {scenario_name(name, point | size): each_encoded(point | size) for point in scenarios.values()}
    source = replace(source, name=scenario_name(name, size), factors=factors)
    cells: dict[str, list[Any]] = {"dataset": list(scenarios), "partition": [*range(real.partitions)]}
    axes: dict[str, list[Any]] = {}
    data: dict[str, Any] = {"data": table.digest}
    if entry.inputs:
        data["inputs"] = entry.inputs
    if entry.generator is None:
        cells["subset"] = subsets
    else:  # a chunk holds all the subsets of one table, which is then drawn only once
        axes["subset"], data["generator"] = subsets, entry.generator_settings()
        source = replace(source, scenarios={scenario: each_encoded(point) for scenario, point in scenarios.items()})

    def part(kind: str, identity: dict[str, Any], own_axes: dict[str, Any], *functions: Any, **about: Any) -> Part:
        """`functions` are the config's entries for the method or the measures, and `about` adds to its `Source`."""
        declared = [each.inputs for each in (entry, *functions) if each.inputs is not None]
        its_source = replace(source, inputs=list(chain(*declared)) if declared else None, **about)
        identity = identity | {"code": shard_code(kind)} | data
        if code := part_code(identity, its_source)[0]:
            identity["own_code"] = code
        return Part(kind, identity, cells, axes | own_axes, settings.folds, settings.folds, its_source)

    # Unlike the built-in methods, the user's and the measures see the names of the columns and of the categories.
    splits, methods = settings.identity_of_splits() | ({"labels": table.labels} if table.labels else {}), []
    for method_name, method in config.methods.items():
        identity = splits | {"method": _described(method_name, method)}
        method_axes: dict[str, list[Any]] = {"metric": config.metrics}
        points = {}
        if any(method.grid):
            points = {label: each_encoded(point) for label, point in method.points(method_name).items()}
            identity["has_grid"], method_axes = True, {"point": list(points)} | method_axes
        methods.append(part("method", identity, method_axes, method, points=points, on_error=method.on_error))
    described = [_described(*named) for named in config.measures.items()]
    measures = {measure_key(measure, splits | data, source)[0]: measure for measure in described}
    measure_axes = {"measure": [*config.metrics, *measures]}
    judging = part("measure", splits, measure_axes, *config.measures.values(), measures=measures)
    return DatasetParts(part("real", settings.identity(), grid), methods, judging)


def _described(name: str, entry: OwnFunction) -> dict[str, Any]:
    """The fields of `Configured`."""
    described = {"name": name, "function": entry.function, "params": each_encoded(entry.params)}
    return described | {"encoded": entry.encoded, "inputs": entry.inputs or []}
