"""Plan the parts of one data set at one subset size: the built-in methods, the user's, and the measures."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

from pvf._utils.values import each_encoded
from pvf.exceptions import InputError
from pvf.study.config.grids import Point, scenario_name
from pvf.study.config.model import Config, OwnFunction
from pvf.study.sweep.chunks import Source
from pvf.study.sweep.fingerprint import shard_code
from pvf.study.sweep.opened_files import names_compiled_reader
from pvf.study.sweep.part_code import measure_key, part_code, planned_files, runs_users_code
from pvf.study.sweep.parts import Part
from pvf.study.sweep.table_facts import FirstTable, TableFacts

# The limit on one table's or one scenario's rows of results, which are analysed in memory. The paper needs 2,100.
MAX_ROWS = 4_000_000


@dataclass(frozen=True)
class DatasetParts:
    """The parts that share a data set's splits and fitted pools."""

    built_in: Part
    methods: list[Part]
    measures: Part  # it has every candidate's external scores too, so the picks need it even without a measure
    split_rows: dict[str, dict[str, list[int]]] = field(default_factory=dict)  # by each scenario's name in the results

    def needed(self, *, picks: bool) -> list[Part]:
        """The parts to compute. Only the picks need to know which candidates a method chose."""
        choosing = [self.built_in, *self.methods]
        return [*(replace(part, needs_leaders=True) for part in choosing), self.measures] if picks else choosing

    def needing_files(self) -> "DatasetParts":
        """A copy in which the parts that run a user's code take only shards that record the files which it read."""
        built_in, *methods, measures = (
            replace(part, needs_files=runs_users_code(part.settings, part.source))
            for part in (self.built_in, *self.methods, self.measures)
        )
        return DatasetParts(built_in, methods, measures, self.split_rows)


def dataset_parts(
    config: Config, name: str, size: Point, table: TableFacts, source: Source, first: dict[str, FirstTable]
) -> DatasetParts:
    """`size` is one of `Config.sizes`. `first` is by scenario, and is empty if the table's file is absent."""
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
    if entry.generator is None:
        cells["subset"] = subsets
    else:  # a chunk holds all the subsets of one table, which is then drawn only once
        axes["subset"], data["generator"] = subsets, entry.generator_settings()
        source = replace(source, scenarios={scenario: each_encoded(point) for scenario, point in scenarios.items()})

    def part(kind: str, identity: dict[str, Any], part_axes: dict[str, list[Any]], source: Source) -> Part:
        identity = identity | {"code": shard_code(kind)} | data
        # The key is left out when empty, so that the shards of versions without it keep their paths.
        if (code := part_code(identity, source)).hashes:
            identity["own_code"] = code.hashes
        outdated = [key for key in first if kind == "method" and code.calls_select and not first[key].is_plain]
        files = planned_files(identity, source) if source.measures else code.files
        if any(map(names_compiled_reader, files or ())):
            outdated = list(first)
        return Part(kind, identity, cells, axes | part_axes, settings.folds, settings.folds, source, outdated=outdated)

    splits, methods = settings.identity_of_splits(), []
    for method_name, method in config.methods.items():
        identity = splits | {"method": _described(method_name, method, table)}
        method_axes: dict[str, list[Any]] = {"metric": config.metrics}
        points = {}
        if any(method.grid):
            points = {label: each_encoded(point) for label, point in method.points(method_name).items()}
            identity["has_grid"], method_axes = True, {"point": list(points)} | method_axes
        methods.append(part("method", identity, method_axes, replace(source, points=points, on_error=method.on_error)))
    described = [_described(*named, table) for named in config.measures.items()]
    measures = {measure_key(measure, splits | data, source)[0]: measure for measure in described}
    judging = part("measure", splits, {"measure": [*config.metrics, *measures]}, replace(source, measures=measures))
    rows = {scenario_name(name, scenarios[key] | size): first[key].split_rows for key in first}
    return DatasetParts(part("real", settings.identity(), grid, source), methods, judging, rows)


def _described(name: str, entry: OwnFunction, table: TableFacts) -> dict[str, Any]:
    """The fields of `Configured`. Those at their defaults are left out, so that earlier shards keep their paths."""
    described = {"name": name, "function": entry.function, "params": each_encoded(entry.params)}
    described |= {"inputs": entry.inputs} if entry.inputs else {}
    return described | ({} if entry.encoded else {"encoded": False, "labels": table.labels})
