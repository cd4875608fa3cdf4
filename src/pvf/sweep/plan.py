"""From a config to parts, and from their missing chunks to jobs."""

import math
import time
import uuid
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from pvf.errors import InputError
from pvf.studies.synthetic.settings import BLOCK
from pvf.sweep.chunks import Chunk
from pvf.sweep.config import Config
from pvf.sweep.job import Job, study_code
from pvf.sweep.parts import Part

MAX_CHUNKS = 100_000
MAX_REAL_ROWS = 4_000_000  # of one data set, whose results are analysed in memory; the paper's have 2,100
_SECONDS_TO_START = {"synthetic": 0.5, "real": 2}  # no job is split into pieces smaller than its own start-up


@dataclass(frozen=True)
class Plan:
    synthetic: Part | None
    datasets: dict[str, Part]
    left_out: dict[str, str]  # data sets that cannot be had, and why
    notes: list[str]  # what a user should know about how their tables were read

    @property
    def parts(self) -> list[Part]:
        return [*([self.synthetic] if self.synthetic else []), *self.datasets.values()]

    @property
    def chunks(self) -> int:
        return sum(
            math.prod(map(len, part.cell_axes.values())) * math.ceil(part.count / part.block) for part in self.parts
        )

    @property
    def remarks(self) -> list[str]:
        return [
            *self.notes,
            *(f"The data set {name!r} is left out. {reason}" for name, reason in self.left_out.items()),
        ]


def make_plan(config: Config) -> Plan:
    """Reads every table, so that a fault in one is found before any job starts."""
    plan = Plan(_synthetic(config), {}, {}, [])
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
    from pvf.data.builtin import Unavailable, cervical_file
    from pvf.sweep.sources import load

    real, settings, source = config.real, config.real_settings(name), config.datasets[name].model_dump(mode="json")
    assert real is not None
    if source["builtin"] == "cervical":
        try:
            source["path"] = str(cervical_file().resolve())
        except Unavailable as reason:
            plan.left_out[name] = str(reason)
            return
    dataset = load(source)
    if not source["builtin"]:
        remarks = [
            f"Column {column!r}: {kind} ({remark})."
            for column, kind, remark in dataset.reading
            if _notable(kind, remark)
        ]
        plan.notes.extend(f"Data set {name!r}. {note}" for note in (*dataset.notes, *remarks))

    subsets = min(len(dataset.positive) // settings.subset_size, real.max_subsets)
    cells: dict[str, list[Any]] = {
        "dataset": [name],
        "partition": [*range(real.partitions)],
        "subset": [*range(subsets)],
    }
    flips = sorted({config.pvf.flip_probability, *real.flip_probabilities})
    axes: dict[str, list[Any]] = {"flip_probability": flips, "sigma": real.sigmas, "metric": config.metrics}
    if (rows := math.prod(map(len, (cells | axes).values())) * settings.folds) > MAX_REAL_ROWS:
        raise InputError(f"its results would have {rows:,} rows, and the limit is {MAX_REAL_ROWS:,}. Lower partitions.")
    identity = settings.identity() | {"code": study_code("real"), "data": dataset.digest}
    plan.datasets[name] = part = Part("real", identity, cells, axes, settings.folds, settings.folds, source)
    # Shards of these very settings show that the check has passed, and it is slow to import.
    if not any((config.folder / cell.folder).exists() for cell in part.cells()):
        from pvf.studies.real.splits import check_dataset

        check_dataset(settings, dataset)


def _notable(kind: str, remark: str) -> bool:
    return "identifier" in remark or (kind == "left out" and remark != "as asked")


def _seconds(chunk: Chunk) -> float:
    """A rough cost, used only to share out work."""
    count = chunk.stop - chunk.start
    if chunk.study == "real":
        return count * 0.2 * (1 + len(chunk.axes["flip_probability"]) / 3)
    return count * (0.08 if chunk.settings["engine"] == "reference" else 1.3e-6 * chunk.cell["n"])


def run_name() -> str:
    """A new name for a batch of jobs. Names sort by time, in UTC."""
    return f"{time.strftime('%Y%m%d-%H%M%S', time.gmtime())}-{uuid.uuid4().hex[:4]}"


def make_jobs(results: Path, work: list[tuple[Part, list[Chunk]]], jobs: int, workers: int) -> list[Job]:
    """About `jobs` jobs of like cost for `workers` processes each. A job holds chunks of one part only."""
    costs = [sum(map(_seconds, chunks)) for _, chunks in work]
    made = []
    for (part, chunks), cost in zip(work, costs, strict=True):
        if chunks:
            worthwhile = min(len(chunks) // workers, math.ceil(cost / _SECONDS_TO_START[part.study]))
            count = max(1, min(round(jobs * cost / sum(costs)), worthwhile))
            ordered = sorted(chunks, key=_seconds, reverse=True)
            made += [Job(str(results), part.source, ordered[index::count]) for index in range(count)]
    return made
