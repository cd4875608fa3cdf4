"""Pack chunks into jobs, and jobs into a cluster's tasks, so that they all take about as long."""

import heapq
import math
import time
import uuid
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import TypeVar

from pvf.study.sweep.chunks import Chunk
from pvf.study.sweep.job import Job
from pvf.study.sweep.kinds import KINDS
from pvf.study.sweep.parts import Part

MAX_JOBS = 1000
T = TypeVar("T")


def cost(chunk: Chunk) -> float:
    """A rough estimate of a chunk's CPU seconds, used only to balance the jobs and to show progress."""
    count = chunk.stop - chunk.start
    if chunk.kind != "synthetic":
        splits = count * len(chunk.axes.get("subset", [0])) * (1 + len(chunk.axes.get("point", [0]))) / 2
        return splits * 0.2 * (1 + len(chunk.axes.get("flip_probability", [0])) / 3)
    return count * (0.08 if chunk.settings["engine"] == "reference" else 1.3e-6 * chunk.cell["n"])


def packed(items: Iterable[T], count: int, seconds: Callable[[T], float]) -> list[list[T]]:
    """Divide the items among `count` bins: the longest first, each to the bin with the least work so far."""
    bins: list[list[T]] = [[] for _ in range(count)]
    loads = [(0.0, index) for index in range(count)]
    for item in sorted(items, key=seconds, reverse=True):
        load, index = loads[0]
        bins[index].append(item)
        heapq.heapreplace(loads, (load + seconds(item), index))
    return bins


def make_jobs(results: Path, work: list[tuple[Part, list[Chunk]]], jobs: int, workers: int) -> list[Job]:
    """Group chunks into about `jobs` jobs of similar cost, for `workers` processes each. No job mixes two parts."""
    costs = [sum(map(cost, chunks)) for _, chunks in work]
    made = []
    for (part, chunks), seconds in zip(work, costs, strict=True):
        if chunks:
            most_jobs = min(len(chunks) // workers, math.ceil(seconds / KINDS[part.kind].seconds_to_start))
            count = max(1, min(round(jobs * seconds / sum(costs)), most_jobs))
            made += [Job(str(results), part.source, share).redoing() for share in packed(chunks, count, cost)]
    return made


def run_name() -> str:
    """A new name for a batch of jobs. Names sort by time, in UTC."""
    return f"{time.strftime('%Y%m%d-%H%M%S', time.gmtime())}-{uuid.uuid4().hex[:4]}"
