"""Find the study that Snakemake's flags refer to, for `pvf submit` and `pvf clean`."""

from collections.abc import Iterator
from contextlib import chdir, contextmanager
from pathlib import Path

from pvf.exceptions import InputError
from pvf.study.cluster.arguments import Arguments, as_input_error, read_arguments
from pvf.study.internals.snakemake import find_snakefile
from pvf.study.sweep.plan import Plan, make_plan
from pvf.study.workflow.settings import merged_config, source_of_run
from pvf.study.workflow.template import SNAKEFILE, base_config


@contextmanager
def named_study(flags: list[str], purpose: str) -> Iterator[tuple[Arguments, Path, Plan]]:
    """Enter the study's working folder, and yield the parsed flags, the results folder and the plan.

    `purpose` says what the command does. It is quoted in the error about a flag that the command cannot honour.
    """
    arguments = read_arguments(flags, shipped=Path(SNAKEFILE).parent, purpose=purpose)
    snakefile = _snakefile(arguments)
    folder = arguments.values.directory or Path()
    folder.mkdir(parents=True, exist_ok=True)
    with chdir(folder):
        base = None if arguments.overrides and arguments.values.replace_workflow_config else base_config(snakefile)
        with as_input_error(str(base)):
            config = merged_config(base, arguments.overrides, arguments.files, arguments.values.config or [])
        results = config.folder.absolute() if arguments.values.directory else config.folder
        yield arguments, results, make_plan(config, source_of_run(config, arguments.files, snakefile))


def _snakefile(arguments: Arguments) -> Path | None:
    found = find_snakefile(arguments.values.snakefile)
    if found and not found.is_file():
        raise InputError(f"There is no Snakefile at {found}. Check --snakefile.")
    if not found and not Path(arguments.values.directory or "", "config/config.yaml").exists():
        raise InputError(
            "There is no Snakefile or config/config.yaml here. Run this in a study folder, which 'pvf init' makes, "
            "or give a study's Snakefile with --snakefile."
        )
    return found.absolute() if found else None
