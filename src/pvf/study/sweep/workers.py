"""Compute chunks in worker processes, so that a crash can be traced to its chunk and nothing outlives the job.

loky and the standard library's pools do neither. When a worker dies, they fail every pending call alike, so they
cannot say which one it had. A process that a call has left running outlives loky's pool, and the standard library
waits for it, which for joblib's idle workers takes five minutes.
"""

import faulthandler
import multiprocessing
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Generator
from contextlib import suppress
from multiprocessing.connection import Connection, wait

from pvf.exceptions import InputError
from pvf.study.sweep.chunks import Chunk

_SECONDS_TO_EXIT = 5


def in_workers(compute: Callable[[Chunk], str], chunks: list[Chunk], count: int) -> Generator[tuple[Chunk, str]]:
    """Call `compute` on each chunk, in `count` processes, and yield each chunk with its result as it is done."""
    workers, waiting = [_Worker(compute) for _ in range(count)], iter(chunks)
    try:
        busy = [worker for worker in workers if worker.take(next(waiting, None))]
        while busy:
            # The timeout is for a dead worker whose pipe is kept open by a process that it had forked.
            wait([worker.pipe for worker in busy], timeout=1)
            for worker in [worker for worker in busy if worker.pipe.poll() or not worker.process.is_alive()]:
                yield worker.result()
                if not worker.take(next(waiting, None)):
                    busy.remove(worker)
        deadline = time.monotonic() + _SECONDS_TO_EXIT
        for worker in workers:
            worker.process.join(max(0, deadline - time.monotonic()))
    finally:
        for worker in workers:
            worker.stop()


class _Worker:
    def __init__(self, compute: Callable[[Chunk], str]) -> None:
        self.pipe, other_end = multiprocessing.Pipe()
        self.process = multiprocessing.get_context("spawn").Process(target=_serve, args=(compute, other_end))
        self.process.start()
        other_end.close()

    def take(self, chunk: Chunk | None) -> bool:
        """Give the worker its next chunk, or None to make it exit. Returns whether it now has work."""
        with suppress(OSError):  # if it has died, `result` says so
            self.pipe.send(chunk)
        if chunk:
            self.chunk = chunk
        return chunk is not None

    def result(self) -> tuple[Chunk, str]:
        answer = None
        with suppress(EOFError, OSError):
            answer = self.pipe.recv() if self.pipe.poll() else None
        if isinstance(answer, str):
            return self.chunk, answer
        raise answer or InputError(f"A worker {self._ending()} while it computed {self.chunk}.")

    def _ending(self) -> str:
        self.process.join(_SECONDS_TO_EXIT)
        code = self.process.exitcode
        if code is None or code >= 0:
            return f"ended with exit status {code}"
        cause = ", perhaps for lack of memory," if code == -signal.SIGKILL else f" ({signal.strsignal(-code)})"
        return f"was killed by {signal.Signals(-code).name}{cause}"

    def stop(self) -> None:
        """End the worker and every process that it started. They get SIGTERM, after which joblib removes its files."""
        with suppress(OSError):
            os.killpg(self.process.pid, signal.SIGTERM)  # type: ignore[arg-type]
        self.process.kill()
        self.process.join()


def _serve(compute: Callable[[Chunk], str], pipe: Connection) -> None:
    """A worker's life: compute the chunks that arrive through the pipe, and send back each result or error."""
    os.setpgid(0, 0)  # so that one signal reaches all the processes that a user's code starts
    signal.signal(signal.SIGUSR2, signal.SIG_IGN)  # SLURM's notice of the time limit, which the job itself handles
    threading.Thread(target=_end_with_parent, daemon=True).start()
    faulthandler.enable(all_threads=False)  # a crash then prints the line of Python that caused it
    sys.stdout.reconfigure(line_buffering=True)  # type: ignore[union-attr]
    while chunk := pipe.recv():
        try:
            pipe.send(compute(chunk))
        except (InputError, OSError) as error:
            pipe.send(error)
    for child in multiprocessing.active_children():
        child.terminate()


def _end_with_parent() -> None:
    """End this worker's processes if the job is killed. They would otherwise go on with their chunk."""
    if parent := multiprocessing.parent_process():
        parent.join()
        os.killpg(0, signal.SIGTERM)
        os._exit(1)
