"""The progress display of `pvf run`.

Chunks are counted by the shards that appear on disk, which works for cluster jobs too. Snakemake's jobs are counted
from its log.
"""

import re
import threading
import time
from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TextIO

from pvf._utils.files import printable
from pvf.study.sweep.job import Job
from pvf.study.sweep.packing import cost

_STEPS = re.compile(rb"^(\d+) of (\d+) steps \(", re.MULTILINE)
_NOTICES = re.compile(r"^SLURM: .*", re.MULTILINE)  # the cluster executor's warnings, such as why a job waits


@dataclass(frozen=True)
class ProgressState:
    chunks: int  # how many chunks are done
    share: float  # the share of the sweep's estimated cost that is done
    time_left: str  # until the sweep ends, or "" if that cannot be estimated yet
    steps: tuple[int, int]  # how many of Snakemake's jobs are done, and how many there are
    notices: list[str]  # the messages about SLURM that were logged since the last measurement


class Meter:
    def __init__(self, planned: Collection[Job], log: Path, terminal: TextIO) -> None:
        """`planned` may grow, since the jobs for the picks are planned only when Snakemake comes to their rule."""
        self.planned, self.log, self.terminal = planned, log, terminal
        self.jobs: list[Job] = []
        self.chunks, self.cost = 0, 0.0
        self.first_shard: tuple[float, float] | None = None  # when one was first seen, and the share done by then
        self.steps, self.log_offset = (0, 0), 0

    def measure(self, now: float) -> ProgressState:
        new = list(self.planned)[len(self.jobs) :]
        self.chunks += sum(len(job.chunks) for job in new)
        self.cost += sum(cost(chunk) for job in new for chunk in job.chunks)
        self.jobs = [replace(job, chunks=job.unfinished()) for job in (*self.jobs, *new)]
        left = [chunk for job in self.jobs for chunk in job.chunks]
        done = self.chunks - len(left)
        share = 1 - sum(map(cost, left)) / self.cost if left else 1
        if done and not self.first_shard:
            self.first_shard = now, share
        notices = self._read_log()
        return ProgressState(done, share, self._time_left(now, share), self.steps, notices)

    def _time_left(self, now: float, share: float) -> str:
        """Extrapolate from the rate since the first shard, so that a wait in a cluster's queue does not count."""
        then, share_then = self.first_shard or (now, share)
        if not share_then < share < 1:
            return ""
        minutes, seconds = divmod(max(1, round((1 - share) * (now - then) / (share - share_then))), 60)
        return f"about {minutes // 60}:{minutes % 60:02}:{seconds:02} left"

    def _read_log(self) -> list[str]:
        """Update `steps` from the log's new complete lines, and return the messages about SLURM among them."""
        with self.log.open("rb") as log:
            log.seek(self.log_offset)
            lines = log.read().rpartition(b"\n")[0]
        self.log_offset += len(lines)
        for done, total in _STEPS.findall(lines):
            self.steps = int(done), int(total)
        return [printable(line) for line in _NOTICES.findall(lines.decode(errors="replace"))]

    def _states(self, ended: threading.Event) -> Iterator[ProgressState]:
        """Measure repeatedly until `ended` is set, with pauses that keep this to about 1% of a CPU in a large sweep."""
        while not ended.is_set():
            started = time.thread_time()
            yield self.measure(time.monotonic())
            ended.wait(max(0.5, 100 * (time.thread_time() - started)))
        yield self.measure(time.monotonic())

    def show_until(self, ended: threading.Event) -> None:
        show = self._show_bars if self.terminal.isatty() else self._show_lines
        show(self._states(ended))

    def _show_bars(self, states: Iterator[ProgressState]) -> None:
        from rich.console import Console
        from rich.progress import BarColumn, Progress

        columns = "{task.description}", BarColumn(), "{task.fields[count]}", "{task.fields[left]}"
        console = Console(file=self.terminal)
        with Progress(
            *columns, console=console, auto_refresh=False, redirect_stderr=False, redirect_stdout=False
        ) as bars:
            sweep = bars.add_task("Chunks", total=1, visible=False, count="", left="")
            steps = bars.add_task("Jobs", visible=False, count="", left="")
            for state in states:
                for notice in state.notices:
                    console.out(notice, highlight=False)
                done, total = state.steps
                count = f"{state.chunks} of {self.chunks}"
                bars.update(sweep, completed=state.share, visible=self.chunks > 0, count=count, left=state.time_left)
                bars.update(steps, completed=done, total=total, visible=total > 0, count=f"{done} of {total}")
                bars.refresh()

    def _show_lines(self, states: Iterator[ProgressState]) -> None:
        """Print a line for each tenth of the sweep. This is for output that goes to a file or a pipe."""
        shown = -1
        for state in states:
            for notice in state.notices:
                print(notice, file=self.terminal, flush=True)
            if self.chunks and (tenths := int(10 * state.share)) != shown:
                line = f"[{'#' * tenths:.<10}] {state.chunks} of {self.chunks} chunks  {state.time_left}"
                print(line.rstrip(), file=self.terminal, flush=True)
                shown = tenths
