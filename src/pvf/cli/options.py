"""The options that `pvf select` and `pvf validate` share, and the headings under which `--help` lists them."""

from functools import partial
from typing import Annotated

from typer import Option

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
    Text, Study(metavar="COLUMN", help="The patient identifier, if a patient can have several rows; or 'none'.")
]
Compare = Annotated[Text, Judging(metavar="COLUMN", help="An existing score, to be compared with the model.")]
Subgroup = Annotated[
    Text, Judging(metavar="COLUMN", help="A column, such as sex, by which to report who would be treated.")
]
Missing = Annotated[
    Names, Parsing(metavar="CODE", help="A code for a missing value: 999 in all columns, glucose=0 in one.")
]
Sheet = Annotated[Text, Parsing(help="The workbook's sheet.")]
Encoding = Annotated[Text, Parsing(help="The text encoding, such as cp1250.")]
Decimal = Annotated[Text, Parsing(help="The decimal mark: '.' or ','.")]


def ordinal_levels(ordinal: Names) -> dict[str, list[str] | None]:
    """Parse the values of --ordinal, such as `stage=I,II,III`, into each column's levels, or None if it lists none."""
    levels_by_column = {}
    for argument in ordinal or ():
        column, _, levels = argument.partition("=")
        levels_by_column[column] = levels.split(",") if levels else None
    return levels_by_column
