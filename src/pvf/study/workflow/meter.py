"""A run's progress: the chunks by the shards that appear, wherever they are computed, and the steps by the log."""

import re
import threading
import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TextIO

from pvf._utils.files import printable
from pvf.study.sweep.job import Job
from pvf.study.sweep.plan import cost

_STEPS = re.compile(rb"^(\d+) of (\d+) steps \(", re.MULTILINE)
_NOTICES = re.compile(r"^SLURM: .*", re.MULTILINE)  # why a job waits, which the user may have to act on


@dataclass(frozen=True)
class State:
    chunks: int  # that are done
    share: float  # of the sweep's cost
    seconds_left: float | None  # in the sweep
    steps: tuple[int, int]  # done, and in all
    notices: list[str]  # that were logged since the last look

    @property
    def time_left(self) -> str:
        if self.seconds_left is None or self.share == 1:
            return ""
        minutes, seconds = divmod(max(1, round(self.seconds_left)), 60)
        return f"about {minutes // 60}:{minutes % 60:02}:{seconds:02} left"


class Meter:
    def __init__(self, jobs: list[Job], log: Path, terminal: TextIO) -> None:
        self.jobs, self.log, self.terminal = jobs, log, terminal
        self.chunks = sum(len(job.chunks) for job in jobs)
        self.cost = sum(cost(chunk) for job in jobs for chunk in job.chunks)
        self.first: tuple[float, float] | None = None  # when a shard was first seen, and the share done by then
        self.steps, self.read_to = (0, 0), 0

    def look(self, now: float) -> State:
        """The pace is taken from the first shard on, so that a wait in a cluster's queue does not count."""
        self.jobs = [replace(job, chunks=job.unfinished()) for job in self.jobs]
        left = [chunk for job in self.jobs for chunk in job.chunks]
        share, seconds_left = 1 - sum(map(cost, left)) / self.cost if left else 1, None
        if self.first and share > self.first[1]:
            seconds_left = (1 - share) * (now - self.first[0]) / (share - self.first[1])
        elif not self.first and len(left) < self.chunks:
            self.first = now, share

        with self.log.open("rb") as log:
            log.seek(self.read_to)
            lines = log.read().rpartition(b"\n")[0]
        self.read_to += len(lines)
        for done, total in _STEPS.findall(lines):
            self.steps = int(done), int(total)
        notices = [printable(line) for line in _NOTICES.findall(lines.decode(errors="replace"))]
        return State(self.chunks - len(left), share, seconds_left, self.steps, notices)

    def _states(self, ended: threading.Event) -> Iterator[State]:
        """Looking takes no more than a hundredth of the time, however many chunks there are."""
        while not ended.is_set():
            started = time.thread_time()
            yield self.look(time.monotonic())
            ended.wait(max(0.5, 100 * (time.thread_time() - started)))
        yield self.look(time.monotonic())

    def show_until(self, ended: threading.Event) -> None:
        (self._bars if self.terminal.isatty() else self._lines)(self._states(ended))

    def _bars(self, states: Iterator[State]) -> None:
        from rich.console import Console
        from rich.progress import BarColumn, Progress

        columns = "{task.description}", BarColumn(), "{task.fields[count]}", "{task.fields[left]}"
        console = Console(file=self.terminal)
        with Progress(
            *columns, console=console, auto_refresh=False, redirect_stderr=False, redirect_stdout=False
        ) as bars:
            sweep = bars.add_task("Chunks", total=1, visible=self.chunks > 0, count="", left="")
            steps = bars.add_task("Jobs", visible=False, count="", left="")
            for state in states:
                for notice in state.notices:
                    console.out(notice, highlight=False)
                done, total = state.steps
                bars.update(
                    sweep, completed=state.share, count=f"{state.chunks} of {self.chunks}", left=state.time_left
                )
                bars.update(steps, completed=done, total=total, visible=total > 0, count=f"{done} of {total}")
                bars.refresh()

    def _lines(self, states: Iterator[State]) -> None:
        """For a file or a pipe: a line for each tenth of the sweep."""
        shown = -1
        for state in states:
            for notice in state.notices:
                print(notice, file=self.terminal, flush=True)
            if self.chunks and (tenths := int(10 * state.share)) > shown:
                line = f"[{'#' * tenths:.<10}] {state.chunks} of {self.chunks} chunks  {state.time_left}"
                print(line.rstrip(), file=self.terminal, flush=True)
                shown = tenths
