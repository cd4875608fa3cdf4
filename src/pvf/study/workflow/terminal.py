"""The work of `pvf run`: running Snakemake with less output on the terminal.

The terminal shows warnings, progress, errors and the main findings. Snakemake's own output goes to a log.
"""

import io
import os
import re
import sys
import tempfile
import threading
from argparse import Namespace
from contextlib import redirect_stderr, redirect_stdout, suppress
from pathlib import Path
from typing import BinaryIO, TextIO

from pvf._utils.config import read_yaml
from pvf.exceptions import InputError, reported
from pvf.study.internals.snakemake import find_snakefile, parse_flags_and_profiles, run_command_line
from pvf.study.workflow.meter import Meter
from pvf.study.workflow.storage import SNAKEMAKES_FOLDER, check_no_lack_of_room, check_writable
from pvf.study.workflow.study import Study
from pvf.study.workflow.sweep_jobs import this_run

_MAX_REMARKS = 20
_FIRST_ERROR = re.compile(r"^(Traceback|Error|\w*(Error|Exception)\b|Terminating|Will exit)", re.MULTILINE)
# Snakemake's report of a failed job. It ends at the time that heads its next message, or at its closing words.
_FAILED_JOB = re.compile(
    r"^Error in rule .*?(?=^\[\w+ \w+ +\d+ [\d:]+ \d+\]$|^Shutting down|^Exiting because|\Z)", re.MULTILINE | re.DOTALL
)
_NO_FURTHER_ERROR = "WorkflowError:\nAt least one job did not complete successfully."


class Watcher:
    """Collects Snakemake's standard error in a log, and shows progress and the outcome on the terminal.

    Snakemake runs in this process, so that signals such as Ctrl-C reach it as usual.
    """

    def __init__(self, terminal: TextIO, log: BinaryIO) -> None:
        self.terminal, self.log = terminal, log
        self.study: Study | None = None
        self.ended = threading.Event()
        self.thread: threading.Thread | None = None
        self.log_path: Path | None = None

    def say(self, *lines: str) -> None:
        print(*lines, sep="\n", file=self.terminal, flush=True)

    def begin(self, study: Study) -> None:
        """Move the log from its temporary file to the results folder, now that this is known, and show progress."""
        if self.study:  # a workflow may import several studies
            return
        self.study, self.log_path = study, study.on_disk.log(f"run-{this_run()}").absolute()
        self.log_path.parent.mkdir(parents=True, exist_ok=True)
        earlier_output, self.log = self.logged(), self.log_path.open("a+b", buffering=0)
        self.log.write(earlier_output.encode())
        os.dup2(self.log.fileno(), 2)

        remarks = study.plan.remarks
        hidden = len(remarks) - _MAX_REMARKS
        more = [f"The report has {hidden} more warnings and notes."] if hidden > 0 else []
        self.say(*remarks[:_MAX_REMARKS], *more, f"The full log is {self.log_path}")
        meter = Meter(study.sweep.new.values(), self.log_path, self.terminal)
        self.thread = threading.Thread(target=meter.show_until, args=(self.ended,), daemon=True)
        self.thread.start()

    def logged(self) -> str:
        with suppress(OSError):  # the disk may be full
            sys.stderr.flush()
        self.log.seek(0)
        return self.log.read().decode(errors="replace")

    def end(self, failed: bool) -> None:
        """Stop showing progress, and print the error or the main findings."""
        self.ended.set()
        if self.thread:
            self.thread.join()
        logged = self.logged()
        if self.study is None:  # no job ran, as in a dry run or after an error in the config, so show all the output
            self.terminal.write(logged)
        elif failed:
            check_writable(self.study.on_disk.results, SNAKEMAKES_FOLDER)
            check_no_lack_of_room(logged)
            advice = self.study.failure_message()
            self.say(*_first_error(logged.replace(advice, "")), advice, f"The full log is {self.log_path}")
        else:
            for line in self.study.closing_warnings():
                self.say(line)
            if self.study.report_is_current:
                self.say("", self.study.on_disk.headlines.read_text(encoding="utf-8"))
            self.say(self.study.where_to_look())


def _first_error(logged: str) -> list[str]:
    """The part of Snakemake's output that explains a failure: from its first error to the end of the first failed job.

    A job that only ran out of time leaves no error. The executor's line about it has been shown already.
    """
    error, failed = _FIRST_ERROR.search(logged), list(_FAILED_JOB.finditer(logged))
    text = logged[error.start() if error else 0 : failed[0].end() if failed else None].rstrip()
    more = [f"The full log has {len(failed) - 1} more failed jobs."] if failed[1:] else []
    return [] if text == _NO_FURTHER_ERROR else [text, *more]


def prepare_arguments(arguments: list[str]) -> list[str]:
    """Check the arguments, and add --cores=all unless they or a profile set the cores, the jobs or a cluster.

    On a cluster, --cores would cap each job's CPUs.
    """
    try:
        with redirect_stderr(io.StringIO()), redirect_stdout(io.StringIO()):
            given = parse_flags_and_profiles(arguments)
    except (Exception, SystemExit):
        return arguments  # Snakemake will parse them again, and report the error itself
    if find_snakefile(given.snakefile) is None:
        raise InputError("There is no Snakefile here. Run this in a study folder, which 'pvf init FOLDER' makes.")
    _check_no_target_among_values(given)
    check_writable(Path(given.directory or "", SNAKEMAKES_FOLDER), Path(tempfile.gettempdir()))
    if given.cores is None and given.jobs is None and given.executor in (None, "local", "dryrun", "touch"):
        return ["--cores=all", *arguments]
    return arguments


def _check_no_target_among_values(given: Namespace) -> None:
    """Raise an error if --configfile or --config has taken a target as a value, as both take all following words."""
    advice = "put it before the flag, or end the flag's values with --."
    for position, path in enumerate(map(Path, given.configfile or ())):
        is_named_as_a_config = position == 0 or path.suffix in (".yaml", ".yml", ".json")
        if not (is_named_as_a_config or _holds_settings(path)):
            raise InputError(f"--configfile took {path} as another config file. If it is a target, {advice}")
        read_yaml(path)
    for entry in given.config or ():
        if "=" not in entry:
            raise InputError(f"--config took {entry} as a setting, KEY=VALUE. If it is a target, {advice}")


def _holds_settings(path: Path) -> bool:
    try:
        return isinstance(read_yaml(path), dict)
    except InputError:
        return False


def _ensure_writable_cache() -> None:
    """Move Snakemake's cache to the working folder if its usual place is read-only, as a cluster's home may be.

    Snakemake cannot start without a cache folder.
    """
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "snakemake")
    try:
        cache.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=cache).close()
    except OSError:
        os.environ["XDG_CACHE_HOME"] = str(Path(".snakemake/cache").absolute())


def main(arguments: list[str]) -> None:
    arguments = prepare_arguments(arguments)
    _ensure_writable_cache()
    with os.fdopen(os.dup(2), "w", errors="backslashreplace") as terminal, tempfile.TemporaryFile(buffering=0) as log:
        watcher, failed = Watcher(terminal, log), True
        Study.watchers.append(watcher.begin)
        os.dup2(log.fileno(), 2)
        try:
            run_command_line(arguments)
        except SystemExit as end:
            failed = bool(end.code)
            raise
        finally:
            with suppress(OSError):
                sys.stderr.flush()
            os.dup2(terminal.fileno(), 2)
            watcher.end(failed)


if __name__ == "__main__":
    with reported():
        main(sys.argv[1:])
