"""Plan the parts of one data set: one for the built-in selection methods, and one for each method of the user's."""

import math
from typing import Any

from pvf._utils.values import each_encoded
from pvf.exceptions import InputError
from pvf.study.config.model import Config
from pvf.study.sweep.fingerprint import study_code
from pvf.study.sweep.parts import Part
from pvf.study.sweep.run_chunk import own_hashes
from pvf.study.sweep.table_facts import TableFacts

# The limit on one table's or one scenario's rows of results, which are analysed in memory. The paper needs 2,100.
MAX_ROWS = 4_000_000


def dataset_parts(config: Config, name: str, table: TableFacts, source: dict[str, Any]) -> list[Part]:
    """The part of the built-in methods, followed by those of the user's methods. `source` is as in `Part`."""
    real, settings, entry = config.real, config.real_settings(name), config.datasets[name]
    assert real is not None
    subsets = [*range(min(table.rows // settings.subset_size, real.max_subsets))]
    flips = sorted({config.pvf.flip_probability, *real.flip_probabilities})
    grid: dict[str, list[Any]] = {"flip_probability": flips, "sigma": real.sigmas, "metric": config.metrics}
    if (rows := real.partitions * len(subsets) * settings.folds * math.prod(map(len, grid.values()))) > MAX_ROWS:
        raise InputError(f"its results would have {rows:,} rows, and the limit is {MAX_ROWS:,}. Lower partitions.")

    cells: dict[str, list[Any]] = {"dataset": list(entry.scenarios(name)), "partition": [*range(real.partitions)]}
    axes: dict[str, list[Any]] = {}
    data: dict[str, Any] = {"data": table.digest}
    if entry.generator is None:
        cells["subset"] = subsets
    else:  # a chunk holds all the subsets of one table, which is then drawn only once
        axes["subset"], data["generator"] = subsets, entry.generator_settings()

    def part(study: str, identity: dict[str, Any], part_axes: dict[str, list[Any]]) -> Part:
        identity = identity | {"code": study_code(study)} | data
        # The key is left out when empty, so that the shards of versions without it keep their paths.
        if hashes := own_hashes(identity, source):
            identity["own_code"] = hashes
        return Part(study, identity, cells, axes | part_axes, settings.folds, settings.folds, source)

    parts = [part("real", settings.identity(), grid)]
    for method_name, method in config.methods.items():
        described = {"name": method_name, "function": method.function, "params": each_encoded(method.params)}
        parts.append(part("method", settings.identity_of_splits() | {"method": described}, {"metric": config.metrics}))
    return parts
