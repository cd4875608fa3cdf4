"""The commands for a study: `pvf init`, `pvf run`, `pvf submit` and `pvf clean`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from pvf._utils.files import printable

SnakemakeFlags = Annotated[list[str] | None, Argument(metavar="[SNAKEMAKE'S FLAGS]", help="See above.")]


def init(folder: Annotated[Path, Argument(help="The folder to make.")]) -> None:
    """Make a study folder, in which pvf run runs the paper's study."""
    from pvf.study.workflow.template import make_study

    notice = make_study(folder)
    print(f"{notice}The study is in {folder.resolve()}. There, try: pvf run --configfile config/quick.yaml")


def run(
    arguments: Annotated[
        list[str] | None, Argument(metavar="[SNAKEMAKE ARGUMENTS]", help="Targets and flags: see snakemake --help.")
    ] = None,
) -> None:
    """Run the study in this folder, and show its progress and its answer.

    It uses all cores, unless a flag or a profile sets the cores, the jobs or a cluster. Snakemake's own output goes to
    a log among the results. For a first try: pvf run --configfile config/quick.yaml
    """
    from pvf.study.workflow.terminal import main

    main(arguments or [])


def submit(
    flags: SnakemakeFlags = None,
    dry_run: Annotated[bool, Option("--dry-run", help="Or -n. Say what would be sent, and send nothing.")] = False,
    wait: Annotated[bool, Option("--wait", help="Show progress until the jobs end.")] = False,
    status: Annotated[
        bool, Option("--status", help="Show what is done, running and failed, and send nothing.")
    ] = False,
) -> None:
    """Send the chunks of a study's work that are not yet computed to SLURM, as one job array, and return.

    Snakemake's flags for the study and for the jobs' size mean here what they mean there. The main ones:

    \b
      --configfile FILE...     Configs that override the defaults, in order.
      --config KEY=VALUE...    Settings that override the files.
      --profile PROFILE        By default SNAKEMAKE_PROFILE, or else profiles/slurm.
      --jobs, --set-threads, --set-resources, --directory, --snakefile
    """
    from pvf.cli.study_flags import named_study
    from pvf.cli.submit import report, send

    with named_study(flags or [], purpose="pvf submit only sends the missing chunks") as (arguments, results, plan):
        for line in plan.remarks:
            print(line)
        dry_run = dry_run or arguments.values.dryrun
        if not status:
            send(results, plan, arguments, dry_run)
        if status or not dry_run:
            report(results, plan, arguments, wait)


def clean(
    flags: SnakemakeFlags = None,
    delete: Annotated[bool, Option("--delete", help="Delete them. Without this, nothing is changed.")] = False,
) -> None:
    """Show the stored result files (shards) that this config does not use.

    Name the study as you do for Snakemake, with --configfile, --config, --directory and --snakefile.
    """
    from pvf.cli.study_flags import named_study
    from pvf.study.sweep.unused import remove, unused_shards

    with named_study(flags or [], purpose="pvf clean only looks for unused shards") as (arguments, results, plan):
        for name, reason in plan.left_out.items():
            print(
                printable(
                    f"Any shards of the data set {name!r} are kept: it is unavailable, so pvf cannot tell which are "
                    f"used. {reason}"
                )
            )
        unused = unused_shards(results, plan)
        if not unused:
            print(printable(f"No shard in {results} is unused."))
            return
        for group in unused:
            print(printable(f"{group.folder}: {len(group.shards)} shards, {group.megabytes:.2f} MB, {group.reason}"))
        total = f"{sum(len(group.shards) for group in unused)} shards, {sum(g.megabytes for g in unused):.2f} MB"
        if delete and not arguments.values.dryrun:
            remove(results, unused)
            print(f"Deleted {total}.")
        else:
            print(f"This config does not use {total}. Another config may. To delete them, add --delete.")
