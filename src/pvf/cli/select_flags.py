"""The flags of `pvf select`, and the checks that refuse flags which cannot be combined."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

from typer import Argument

from pvf.cli import options as shared
from pvf.cli.options import Judging, Model, Names, Number, Output, Paper, Parsing, Question, Study, Text
from pvf.exceptions import InputError, check_number
from pvf.noise.kinds import DEFAULT_FLIP_PROBABILITY

_CONSTRAINTS = ("--keep", "--rises", "--falls")


@dataclass(frozen=True)
class SelectFlags:
    table: Annotated[Path, Argument(help="A CSV, TSV, Excel, Parquet, Stata, SPSS, SAS or ARFF file.")]
    target: Annotated[str, Question(metavar="COLUMN", help="The column with the outcome.")]
    positive: Annotated[
        Names,
        Question(
            metavar="LABEL", help="A positive label. Needed unless the labels are 0/1 or true/false. May be repeated."
        ),
    ] = None
    negative: Annotated[
        Names,
        Question(metavar="LABEL", help="A negative label; the rest are then positive. May be repeated."),
    ] = None
    capacity: Annotated[
        Number, Question(metavar="SHARE", help="The share of patients who can be treated. [default: 0.1]")
    ] = None
    metric: Annotated[
        Text,
        Question(
            metavar="NAME",
            help="ie@CAPACITY (the default), lift@CAPACITY, net_benefit@RISK, f1, accuracy, precision, recall, "
            "balanced_accuracy, mcc, auc, average_precision or brier.",
        ),
    ] = None
    out: Annotated[Path | None, Output(metavar="FOLDER", help="A folder for the model and a report.")] = None
    as_json: shared.AsJson = False
    time: Annotated[
        Text, Study(metavar="COLUMN", help="The time until the event, or until the patient was last seen.")
    ] = None
    horizon: Annotated[
        Number, Study(metavar="TIME", help="Predict the event within this time, in the unit of --time.")
    ] = None
    competing: shared.Competing = None
    prevalence: shared.Prevalence = None
    group: shared.Group = None
    family: Annotated[
        Text, Model(metavar="NAME", help="The kind of model: logistic, tree, or points for a point score.")
    ] = None
    max_size: Annotated[
        int | None, Model(help="The most terms, leaves or items. [default: 8, or 10 for a point score]")
    ] = None
    keep: Annotated[
        Names, Model(metavar="COLUMN", help="The model must use this column. May be repeated, like the next two.")
    ] = None
    rises: Annotated[Names, Model(metavar="COLUMN", help="The risk may only rise with this column.")] = None
    falls: Annotated[Names, Model(metavar="COLUMN", help="The risk may only fall with this column.")] = None
    pool: Annotated[
        Text,
        Model(
            metavar="NAME",
            help="Candidates in place of the built-in ones: ridge, interpretable, trees, logistic, mixed, or a YAML "
            "file with the key pool.",
        ),
    ] = None
    compare: shared.Compare = None
    site: Annotated[
        Text, Judging(metavar="COLUMN", help="The hospital or centre. Adds a leave-one-site-out cross-validation.")
    ] = None
    subgroup: shared.Subgroup = None
    repeats: Annotated[
        int | None, Judging(help="Repeats of the cross-validation; 0 skips it. [default: 2, or 1 on a large table]")
    ] = None
    seed: Annotated[int, Judging(help="The random seed for the folds, the candidates and the noise.")] = 0
    drop: Annotated[
        Names, Parsing(metavar="COLUMN", help="Leave this column out. May be repeated, like the next five.")
    ] = None
    numeric: Annotated[Names, Parsing(metavar="COLUMN", help="Read this column as numbers.")] = None
    nominal: Annotated[Names, Parsing(metavar="COLUMN", help="Read this column as categories.")] = None
    ordinal: Annotated[
        Names,
        Parsing(
            metavar="COLUMN",
            help="Read a column as ordered categories: 'stage=I,II,III'. If it holds numbers, its name alone is "
            "enough.",
        ),
    ] = None
    missing: shared.Missing = None
    accept: shared.Accept = None
    sheet: shared.Sheet = None
    encoding: shared.Encoding = None
    decimal: shared.Decimal = None
    noise: Annotated[
        Text,
        Paper(
            metavar="NAME", help="joint (the default) moves related numbers together, and rank or gaussian each alone."
        ),
    ] = None
    sigma: Annotated[
        Number,
        Paper(
            help="Noise on numbers, in normal scores or, with --validation-share, in standard deviations. [default: "
            "smaller with more rows; 0.5 with --validation-share]"
        ),
    ] = None
    flip_probability: Annotated[float, Paper(help="How often a category changes.")] = DEFAULT_FLIP_PROBABILITY
    replicas: Annotated[int, Paper(help="Copies of each row in a perturbed set (k).")] = 7
    sets: Annotated[int, Paper(help="Perturbed sets (M).")] = 100
    aggregate: Annotated[str, Paper(help="A quantile such as q25, or mean, median or min.")] = "q25"
    engine: Annotated[str, Paper(help="auto, sampled or exact. Exact needs --validation-share.")] = "auto"
    validation_share: Annotated[
        Number,
        Paper(help="Use the paper's procedure instead: choose on this share of the rows, with Gaussian noise of 0.5."),
    ] = None

    def given(self, *flags: str) -> list[str]:
        """Return those of the named flags, such as `--max-size`, that the user gave."""
        return [flag for flag in flags if getattr(self, flag[2:].replace("-", "_")) not in (None, [])]


def check_whole_table(flags: SelectFlags) -> None:
    """Refuse flags that contradict each other, for a model that learns from all rows."""
    if flags.engine == "exact":
        raise InputError("--engine exact needs held-out rows. Add --validation-share 0.3, or leave --engine out.")
    if flags.pool and (named := " and ".join(flags.given("--family", "--max-size", *_CONSTRAINTS))):
        raise InputError(
            f"{named} can only shape the built-in candidates, which --pool replaces. Leave out those or --pool."
        )
    if flags.repeats == 0 and (named := " and ".join(flags.given("--subgroup", "--compare", "--site"))):
        raise InputError(f"{named} would report on the cross-validation, which --repeats 0 skips. Give one of them.")


def check_held_out(flags: SelectFlags, *, metric_names_capacity: bool) -> None:
    """Refuse the flags that the paper's procedure cannot honour."""
    check_number("--validation-share", flags.validation_share, 0.05, 0.95)
    refused = flags.given("--time", "--horizon", "--competing", "--prevalence", "--family", "--max-size")
    refused += flags.given(*_CONSTRAINTS, "--compare", "--site", "--subgroup")
    if flags.noise not in (None, "gaussian"):
        refused.append(f"--noise {flags.noise}")
    if flags.repeats:  # 0 asks for no cross-validation, and this procedure has none
        refused.append("--repeats")
    if flags.capacity is not None and not metric_names_capacity:
        refused.append(f"--capacity with --metric {flags.metric}")
    if refused:
        raise InputError(
            f"{' and '.join(refused)} cannot be used with --validation-share, which is the paper's procedure on "
            "held-out rows. Leave out one or the other."
        )
