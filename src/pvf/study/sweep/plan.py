"""From a config to parts, and from their missing chunks to jobs."""

import math
import time
import uuid
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from pvf._utils.files import printable
from pvf.exceptions import InputError, listing
from pvf.study.config.model import Config
from pvf.study.protocols.synthetic.settings import BLOCK
from pvf.study.sweep.chunks import Chunk
from pvf.study.sweep.fingerprint import study_code
from pvf.study.sweep.job import Job
from pvf.study.sweep.parts import Part, folders
from pvf.study.sweep.table_facts import TableFacts

MAX_CHUNKS = 100_000
MAX_REAL_ROWS = 4_000_000  # of one data set, whose results are analysed in memory; the paper's have 2,100
_NOT_OF_READING = {"perturb", "pool", "subset_size", "folds"}
_SECONDS_TO_START = {"synthetic": 0.5, "real": 2}  # no job is split into pieces smaller than its own start-up


@dataclass(frozen=True)
class Plan:
    synthetic: Part | None = None
    datasets: dict[str, Part] = field(default_factory=dict)
    tables: dict[str, TableFacts] = field(default_factory=dict)  # of the data sets
    left_out: dict[str, str] = field(default_factory=dict)  # data sets that cannot be had, and why
    stored_only: dict[str, str] = field(default_factory=dict)  # data sets with every shard but no file, and why

    @property
    def parts(self) -> list[Part]:
        return [*([self.synthetic] if self.synthetic else []), *self.datasets.values()]

    @property
    def chunks(self) -> int:
        return sum(
            math.prod(map(len, part.cell_axes.values())) * math.ceil(part.count / part.block) for part in self.parts
        )

    @property
    def warnings(self) -> list[str]:
        """What may make the results wrong."""
        return _once_each({name: table.warnings for name, table in self.tables.items()})

    @property
    def notes(self) -> list[str]:
        """What a user should know about how their tables were read."""
        return _once_each({name: table.notes for name, table in self.tables.items()})

    @property
    def remarks(self) -> list[str]:
        """For a terminal, the weightiest first."""
        lines = [f"Warning: {warning}" for warning in self.warnings]
        lines += [f"The data set {name!r} is left out. {reason}" for name, reason in self.left_out.items()]
        lines += [
            f"The data set {name!r} is shown from its stored shards, and cannot be recomputed. {reason}"
            for name, reason in self.stored_only.items()
        ]
        return [printable(line) for line in (*lines, *self.notes)]


def _once_each(by_dataset: Mapping[str, Iterable[str]]) -> list[str]:
    """Each sentence after the data sets that it is about. Several may share a table, and so its sentences."""
    about: dict[str, list[str]] = {}
    for name, lines in by_dataset.items():
        for line in lines:
            about.setdefault(line, []).append(name)
    return [f"Data set{'s' if names[1:] else ''} {listing(names)}. {line}" for line, names in about.items()]


def make_plan(config: Config) -> Plan:
    """Reads every table, so that a fault in one is found before any job starts."""
    plan = Plan(_synthetic(config))
    for name in config.datasets:
        try:
            _add_dataset(plan, config, name)
        except InputError as error:
            raise InputError(f"Data set {name!r}: {error}") from None
    if plan.chunks > MAX_CHUNKS:
        raise InputError(
            f"The grid has {plan.chunks:,} chunks, and the limit is {MAX_CHUNKS:,}. Split it over several configs."
        )
    return plan


def _synthetic(config: Config) -> Part | None:
    if (grid := config.synthetic) is None:
        return None
    settings = asdict(grid.settings(config.seed, config.pvf.sampling)) | {"code": study_code("synthetic")}
    cells: dict[str, list[Any]] = {"n": grid.sizes, "mu": grid.separations}
    block = BLOCK // 20 if grid.engine == "reference" else BLOCK  # which is slow, so that finished work is saved sooner
    return Part("synthetic", settings, cells, {"sigma": grid.sigmas, "metric": config.metrics}, grid.repetitions, block)


def _add_dataset(plan: Plan, config: Config, name: str) -> None:
    from pvf.study.datasets import Unavailable, cervical_file
    from pvf.study.sweep.sources import load

    source = config.datasets[name].model_dump(mode="json")
    entry = config.datasets[name].model_dump(mode="json", exclude_defaults=True, exclude=_NOT_OF_READING)
    try:
        if source["builtin"] == "cervical":
            source["path"] = str(cervical_file().resolve())
    except Unavailable as reason:
        if not _add_from_shards(plan, config, name, entry, str(reason)):
            plan.left_out[name] = str(reason)
        return
    absent = source["path"] and not Path(source["path"]).expanduser().exists()
    if absent and _add_from_shards(plan, config, name, entry, f"Its file, {source['path']}, is absent."):
        return

    dataset = load(source)
    plan.tables[name] = TableFacts.of(entry, dataset)
    plan.datasets[name] = part = _real(config, name, plan.tables[name], source)
    # Shards of these very settings show that the check has passed, and it is slow to import.
    if not any(folder.exists() for cell in part.cells() for folder in folders(config.folder, cell)):
        from pvf.study.protocols.real.splits import check_dataset

        check_dataset(config.real_settings(name), dataset)


def _add_from_shards(plan: Plan, config: Config, name: str, entry: dict[str, Any], reason: str) -> bool:
    """Keep a data set whose file cannot be had, if nothing of it is left to compute."""
    table = TableFacts.remembered(config.folder, name, entry)
    if table is None:
        return False
    part = _real(config, name, table, source={})
    if not part.cell_axes["subset"] or part.missing(config.folder):
        return False
    plan.datasets[name], plan.tables[name], plan.stored_only[name] = part, table, reason
    return True


def _real(config: Config, name: str, table: TableFacts, source: dict[str, Any]) -> Part:
    real, settings = config.real, config.real_settings(name)
    assert real is not None
    subsets = min(table.rows // settings.subset_size, real.max_subsets)
    cells: dict[str, list[Any]] = {
        "dataset": [name],
        "partition": [*range(real.partitions)],
        "subset": [*range(subsets)],
    }
    flips = sorted({config.pvf.flip_probability, *real.flip_probabilities})
    axes: dict[str, list[Any]] = {"flip_probability": flips, "sigma": real.sigmas, "metric": config.metrics}
    if (rows := math.prod(map(len, (cells | axes).values())) * settings.folds) > MAX_REAL_ROWS:
        raise InputError(f"its results would have {rows:,} rows, and the limit is {MAX_REAL_ROWS:,}. Lower partitions.")
    identity = settings.identity() | {"code": study_code("real"), "data": table.digest}
    return Part("real", identity, cells, axes, settings.folds, settings.folds, source)


def cost(chunk: Chunk) -> float:
    """Rough CPU seconds, used only to share out work and to show progress."""
    count = chunk.stop - chunk.start
    if chunk.study == "real":
        return count * 0.2 * (1 + len(chunk.axes["flip_probability"]) / 3)
    return count * (0.08 if chunk.settings["engine"] == "reference" else 1.3e-6 * chunk.cell["n"])


def run_name() -> str:
    """A new name for a batch of jobs. Names sort by time, in UTC."""
    return f"{time.strftime('%Y%m%d-%H%M%S', time.gmtime())}-{uuid.uuid4().hex[:4]}"


def make_jobs(results: Path, work: list[tuple[Part, list[Chunk]]], jobs: int, workers: int) -> list[Job]:
    """About `jobs` jobs of like cost for `workers` processes each. A job holds chunks of one part only."""
    costs = [sum(map(cost, chunks)) for _, chunks in work]
    made = []
    for (part, chunks), seconds in zip(work, costs, strict=True):
        if chunks:
            worthwhile = min(len(chunks) // workers, math.ceil(seconds / _SECONDS_TO_START[part.study]))
            count = max(1, min(round(jobs * seconds / sum(costs)), worthwhile))
            ordered = sorted(chunks, key=cost, reverse=True)
            made += [Job(str(results), part.source, ordered[index::count]) for index in range(count)]
    return made
