"""The `pvf` command line, which gathers the subcommands of this package.

Each subcommand imports its libraries only when it runs, so that `--help` is quick.
"""

from typing import Annotated

from pvf import __version__
from pvf._utils.imports import draw_to_files
from pvf.exceptions import imports_explained, reported

with reported(), imports_explained():  # an install of the library alone has the command too
    import typer

from pvf.cli.predict import predict
from pvf.cli.select import select
from pvf.cli.study import clean, init, run, submit
from pvf.cli.terminal import GroupedHelp, accept_any_text
from pvf.cli.validate import validate

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)
app.command(cls=GroupedHelp)(select)
app.command()(predict)
app.command(cls=GroupedHelp)(validate)
# Without the second setting, Typer would swallow the `--` that ends the values of a flag such as --configfile.
app.command(context_settings={"ignore_unknown_options": True, "allow_interspersed_args": False})(run)
app.command(context_settings={"ignore_unknown_options": True})(submit)
app.command(context_settings={"ignore_unknown_options": True})(clean)
app.command()(init)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(__version__)
        raise typer.Exit


@app.callback()
def _options(
    context: typer.Context,
    version: Annotated[bool, typer.Option("--version", callback=_print_version, help="Print the version.")] = False,
) -> None:
    """Capacity-aware, noise-robust model selection."""
    # `pvf run` may also run a user's own Snakemake rules, so it leaves matplotlib's backend as the user set it.
    if context.invoked_subcommand != "run":
        draw_to_files()


def main() -> None:
    accept_any_text()
    with reported(), imports_explained():
        app()
