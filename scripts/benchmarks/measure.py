"""Clocks, and a measurement with its target."""

import subprocess
import sys
import time
import tracemalloc
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Row:
    work: str
    value: float
    unit: str
    detail: str = ""
    at_least: float | None = None
    at_most: float | None = None

    def __str__(self) -> str:
        target = ""
        if self.at_least is not None:
            target = f"at least {self.at_least:,}: {'met' if self.value >= self.at_least else 'MISSED'}"
        if self.at_most is not None:
            target = f"at most {self.at_most:,}: {'met' if self.value <= self.at_most else 'MISSED'}"
        return f"{self.work:58} {self.value:9,.2f} {self.unit:3} {target:23} {self.detail}"


def cpu(function: Callable[..., Any], *arguments: Any, **options: Any) -> float:
    started = time.process_time()
    function(*arguments, **options)
    return time.process_time() - started


def allocated(function: Callable[[], Any]) -> float:
    """The most megabytes that a call has allocated at one time."""
    tracemalloc.start()
    function()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


# A process starts with its parent's peak memory, so a small one of its own launches each command.
_LAUNCHER = """
import resource, subprocess, sys
code = subprocess.call(sys.argv[1:], stdout=sys.stderr)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
sys.exit(code)
"""


def command(*words: Any, cwd: Any = None) -> tuple[float, float]:
    """A command's wall-clock seconds, and the peak megabytes of its largest process."""
    started = time.perf_counter()
    done = subprocess.run([sys.executable, "-c", _LAUNCHER, *words], cwd=cwd, capture_output=True, text=True)
    if done.returncode:
        sys.exit(done.stderr[-3000:])
    return time.perf_counter() - started, int(done.stdout) / (1e6 if sys.platform == "darwin" else 1e6 / 1024)


def speed_up(seconds: Callable[[int], float]) -> float:
    """Time on one core over time on two, taking turns so that a drift in the machine's speed cancels."""
    one, two, two_again, one_again = map(seconds, (1, 2, 2, 1))
    return (one + one_again) / (two + two_again)
