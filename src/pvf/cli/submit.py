"""`pvf submit`: send a study's missing chunks to SLURM as one job array, and report on their progress."""

import shlex
import sys
import time
from pathlib import Path

from typer import Exit

from pvf._utils.logs import end_of
from pvf.exceptions import InputError
from pvf.study.cluster.arguments import Arguments
from pvf.study.cluster.profile import sweep_resources
from pvf.study.cluster.slurm import Backoff, NoAnswer
from pvf.study.cluster.submit import Status, prepare, status, submit
from pvf.study.sweep.plan import Plan
from pvf.study.workflow.storage import check_writable

_PATIENCE_SECONDS = 3600  # how long --wait goes on without an answer from squeue


def send(results: Path, plan: Plan, arguments: Arguments, dry_run: bool) -> None:
    """Submit the missing chunks and say what was sent. In a dry run, only say what would be sent."""
    if arguments.misread:
        raise InputError("\n".join(arguments.misread))
    resources = sweep_resources(arguments.values)
    if unused := ", ".join(arguments.unused):
        print(f"These settings apply only when Snakemake sends the jobs: {unused}.", file=sys.stderr)
    for note in resources.notes:
        print(note, file=sys.stderr)
    if dry_run:
        submission = prepare(results, plan, resources)
    else:
        check_writable(results)
        submission, sent = submit(results, plan, resources)
    if replaced := ", ".join(task.id for task in submission.replaced):
        print(
            f"{'Would cancel' if dry_run else 'Cancelled'} {replaced}, which could not start with the resources "
            "requested before."
        )
    if submission.limit:
        print(f"SLURM lets you queue only {submission.limit} more jobs (MaxSubmitJobs), so the tasks are larger.")
    if dry_run:
        chunks = sum(len(job.chunks) for jobs in submission.tasks for job in jobs)
        print(f"Would send {chunks} chunks in {len(submission.tasks)} tasks of {resources} each.")
        print(f"Profile: {', '.join(arguments.values.profile or ['none'])}. Request: sbatch {resources.options}")
    elif sent:
        print(f"Sent {len(sent)} tasks of {resources} each: {', '.join(sent)}.")
    else:
        print("Nothing to send: all is done or queued.")


def report(results: Path, plan: Plan, arguments: Arguments, wait: bool) -> None:
    """Print the state of each task and what to do next. Exit with status 1 if the study cannot finish as it is."""
    now = _wait(results, plan, arguments.values.seconds_between_status_checks) if wait else status(results, plan)
    print(_progress(now, plan))
    for task in now.active + now.failed:
        state = (task.state or "failed").lower()
        if task.listed and state == "pending" and task.listed.reason not in ("", "None"):
            state += f" ({task.listed.reason})"
        print(f"  {task.id} {state}, {len(task.missing)} chunks left. Log: {task.log}")
        if explanation := task.explanation:
            print(f"    {explanation}")
    if now.failed and (end := end_of(now.failed[0].log)):
        print(f"The end of the log of {now.failed[0].id}:", *end, sep="\n  ")
    if not now.missing:
        print("Now run snakemake with the same config files: it only merges the shards and draws the figures.")
        print(f"  snakemake -j 2 {shlex.join(arguments.study_flags)}".rstrip())
    elif now.stuck:
        print("Then run pvf submit again, which replaces the tasks that cannot start. The other tasks are left alone.")
    elif len(now.queued) < len(now.missing):
        print(f"{'Fix any error above, and run' if now.failed else 'Run'} pvf submit to send what is missing.")
    if now.failed or now.stuck or (wait and now.missing):
        raise Exit(1)


def _wait(results: Path, plan: Plan, seconds: float) -> Status:
    """Poll SLURM until no task is queued or running, or until a task can never start, and return the last status.

    A busy scheduler often fails to answer while the jobs keep running, so silence is an error only after
    `_PATIENCE_SECONDS`.
    """
    last_line, last_answer_time, backoff = "", time.monotonic(), Backoff(seconds)
    while True:
        try:
            now = status(results, plan)
        except NoAnswer as error:
            if time.monotonic() - last_answer_time > _PATIENCE_SECONDS:
                raise InputError(f"{error}\nNo job was cancelled. Look again with pvf submit --status.") from None
            line = f"{error}\nStill waiting."
        else:
            if now.stuck or all(task.is_stuck for task in now.active):
                return now
            obstacles = dict.fromkeys(f"  A task is queued. {task.obstacle}" for task in now.active if task.obstacle)
            line = "\n".join([_progress(now, plan), *obstacles])
            last_answer_time = time.monotonic()
        if line != last_line:
            print(line, flush=True)
            last_line = line
        time.sleep(backoff.after(line))


def _progress(now: Status, plan: Plan) -> str:
    waiting = sum(len(task.missing) for task in now.active if task.state == "PENDING")
    failed = len(set().union(*(task.missing for task in now.failed)) - now.queued)
    running, unsent = len(now.queued) - waiting, len(now.missing) - len(now.queued) - failed
    done = max(0, plan.chunks - len(now.missing))
    return f"Chunks: {done} done, {running} running, {waiting} waiting, {failed} failed, {unsent} not sent."
