"""What the commands on a cohort share: flags, their headings in `--help`, and how a report is given out."""

from dataclasses import fields
from functools import partial
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from pvf.cli.terminal import as_utf8, show, show_warnings

if TYPE_CHECKING:
    from pvf.cohort.page.report import Report
    from pvf.tables.options import TableOptions

Names = list[str] | None
Text = str | None
Number = float | None

# Each of these makes a Typer option that is listed under one heading of the help.
Question = partial(Option, rich_help_panel="Say what to predict, and how many can be treated")
Output = partial(Option, rich_help_panel="Save the result")
Study = partial(Option, rich_help_panel="Say how the study was designed")
Model = partial(Option, rich_help_panel="Shape the model")
Judging = partial(Option, rich_help_panel="See how well it does")
Parsing = partial(Option, rich_help_panel="Correct how the table is read")
Paper = partial(Option, rich_help_panel="Change the paper's settings")

AsJson = Annotated[bool, Output("--json", help="Print JSON instead of text.")]
Prevalence = Annotated[
    Number,
    Study(metavar="SHARE", help="For a case-control sample: the prevalence of the outcome in the population."),
]
Competing = Annotated[
    Names,
    Study(
        metavar="LABEL",
        help="A competing event, which prevents the outcome: a label of the target, or COLUMN=LABEL if it has a "
        "column of its own. May be repeated.",
    ),
]
Group = Annotated[
    Names,
    Study(
        metavar="COLUMN",
        help="The patient identifier, if a patient can have several rows; or 'none'. Repeat it if several columns "
        "name the patient together, as a site and a subject number do.",
    ),
]
Compare = Annotated[Text, Judging(metavar="COLUMN", help="An existing score, to be compared with the model.")]
Subgroup = Annotated[
    Text, Judging(metavar="COLUMN", help="A column, such as sex, by which to report who would be treated.")
]
Missing = Annotated[
    Names, Parsing(metavar="CODE", help="A code for a missing value: 999 in all columns, glucose=0 in one.")
]
Accept = Annotated[
    Names, Parsing(metavar="COLUMN", help="Answer a question: this column is right as it stands. May be repeated.")
]
Sheet = Annotated[Text, Parsing(help="The workbook's sheet.")]
Encoding = Annotated[Text, Parsing(help="The text encoding, if it is not UTF-8, such as cp1252.")]
Decimal = Annotated[Text, Parsing(help="The decimal mark: '.' or ','.")]


def table_options(flags: Any, **derived: Any) -> "TableOptions":
    """How to read the table: each option from the flag of the same name, unless it is among those `derived`."""
    from pvf.tables.options import TableOptions

    given = {option.name: getattr(flags, option.name, None) for option in fields(TableOptions)}
    orders = {}
    for argument in flags.ordinal or ():  # such as `stage=I,II,III`, or a column's name alone
        column, _, levels = argument.partition("=")
        orders[column] = levels.split(",") if levels else None
    given |= {"ordinal": orders} | derived
    return TableOptions(**{name: value for name, value in given.items() if value is not None})


def save_and_print(report: "Report", flags: Any, *, warnings_shown: int = 0) -> None:
    """Follow --out and --json. The text leaves out the first warnings, if they have been shown already."""
    ending = f"Add --out FOLDER to save {'the model and ' if report.saved else ''}a report."
    if flags.out is not None:
        report.save(flags.out)
        ending = f"Saved in {as_utf8(str(flags.out))}: open report.html."
    if flags.as_json:
        print(report.to_json())
        return
    if report.lead:
        show(f"{report.lead}\n")
    show_warnings(report.summary["warnings"][warnings_shown:])
    show("\n\n".join([*report.sections, ending]))
