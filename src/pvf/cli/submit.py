"""`pvf submit`."""

import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Exit, Option

from pvf.errors import InputError

if TYPE_CHECKING:
    from pvf.sweep.plan import Plan
    from pvf.sweep.submit import Status

_POLL_SECONDS = 10


def submit(
    configfile: Annotated[
        list[Path] | None, Option(help="A config to lay over config/config.yaml. May be repeated.")
    ] = None,
    setting: Annotated[list[str] | None, Option("--config", help="KEY=VALUE, laid over the files.")] = None,
    profile: Annotated[Path, Option(help="The profile that gives the jobs' resources.")] = Path("profiles/slurm"),
    dry_run: Annotated[bool, Option("--dry-run", "-n", help="Say what would be sent, and send nothing.")] = False,
    wait: Annotated[bool, Option("--wait", help="Show progress until the jobs end.")] = False,
    status: Annotated[
        bool, Option("--status", help="Show what is done, running and failed, and send nothing.")
    ] = False,
) -> None:
    """Send a study's missing chunks to SLURM as one job array, and return."""
    from pvf.sweep import submit as cluster
    from pvf.sweep.config import Config
    from pvf.sweep.plan import make_plan
    from pvf.sweep.profile import read_profile
    from pvf.sweep.validation import read_layers

    base = Path("config/config.yaml")
    if not base.exists():
        raise InputError(f"There is no {base} here. Run this in a study folder, which 'pvf init' makes.")
    config = Config.parse(read_layers([base, *(configfile or ())], setting or ()))
    results, plan = config.folder, make_plan(config)
    for line in plan.remarks:
        print(line)
    if not status:
        resources = read_profile(profile)
        size = f"{resources.threads} CPUs, {resources.mem_mb} MB and {resources.runtime} minutes each"
        if dry_run:
            jobs = cluster.unsent_jobs(results, plan, resources)
            print(f"Would send {sum(len(job.chunks) for job in jobs)} chunks in {len(jobs)} tasks of {size}.")
            return
        sent = cluster.submit(results, plan, resources)
        print(
            f"Sent {len(sent)} tasks of {size}: {', '.join(sent)}."
            if sent
            else "Nothing to send: all is done or queued."
        )

    now, shown = cluster.status(results, plan), ""
    while wait and now.active:
        if (line := _progress(now, plan)) != shown:
            print(shown := line, flush=True)
        time.sleep(_POLL_SECONDS)
        now = cluster.status(results, plan)
    print(_progress(now, plan))
    for task in now.active + now.failed:
        print(f"  {task.id} {(task.state or 'failed').lower()}, {len(task.missing)} chunks left. Log: {task.log}")
    if not now.missing:
        print("Now run snakemake with the same config files: it only merges and draws.")
    elif len(now.queued) < len(now.missing):
        print("Run pvf submit to send what is missing.")
    if now.failed or (wait and now.missing):
        raise Exit(1)


def _progress(now: "Status", plan: "Plan") -> str:
    waiting = sum(len(task.missing) for task in now.active if task.state == "PENDING")
    failed = len(set().union(*(task.missing for task in now.failed)) - now.queued)
    running, unsent = len(now.queued) - waiting, len(now.missing) - len(now.queued) - failed
    done = max(0, plan.chunks - len(now.missing))
    return f"Chunks: {done} done, {running} running, {waiting} waiting, {failed} failed, {unsent} not sent."
