"""`pvf validate`: external validation of a saved model on another table with outcomes.

The libraries are imported inside the functions, so that `pvf --help` and the other commands start quickly.
"""

import inspect
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument

from pvf.cli import options as shared
from pvf.cli.options import Judging, Names, Number, Output, Parsing, Question, Study, Text
from pvf.cli.terminal import as_utf8
from pvf.exceptions import InputError

if TYPE_CHECKING:
    from pvf.cohort.saved import Saved

# The flags whose values are recorded under `settings` in validation.json.
_RECORDED = ("capacity", "prevalence", "time", "compare", "site", "subgroup", "competing")


@dataclass(frozen=True)
class ValidateFlags:
    folder: Annotated[Path, Argument(help="The folder that 'pvf select --out' made.")]
    table: Annotated[Path, Argument(help="Other patients, with the model's columns and their outcomes.")]
    target: Annotated[
        Text, Question(metavar="COLUMN", help="The column with the outcome, if it has another name here.")
    ] = None
    positive: Annotated[
        Names, Question(metavar="LABEL", help="A positive label, if the labels differ here. May be repeated.")
    ] = None
    negative: Annotated[
        Names, Question(metavar="LABEL", help="A negative label, if the labels differ here. May be repeated.")
    ] = None
    capacity: Annotated[
        Number,
        Question(metavar="SHARE", help="The share of these patients who can be treated. By default the model's."),
    ] = None
    out: Annotated[Path | None, Output(metavar="FOLDER", help="A new folder for the report.")] = None
    recalibrate: Annotated[
        bool,
        Output(
            "--recalibrate", help="Also save there a model with its risks and threshold refitted to these patients."
        ),
    ] = False
    as_json: shared.AsJson = False
    time: Annotated[
        Text,
        Study(metavar="COLUMN", help="For a model with a horizon: the follow-up time, if it has another name here."),
    ] = None
    competing: shared.Competing = None
    prevalence: shared.Prevalence = None
    group: shared.Group = None
    compare: shared.Compare = None
    site: Annotated[Text, Judging(metavar="COLUMN", help="The hospital or centre. Adds each site's results.")] = None
    subgroup: shared.Subgroup = None
    ordinal: Annotated[
        Names, Parsing(metavar="COLUMN", help="The order of a compared score's levels: 'class=low,middle,high'.")
    ] = None
    missing: shared.Missing = None
    accept: shared.Accept = None
    sheet: shared.Sheet = None
    encoding: shared.Encoding = None
    decimal: shared.Decimal = None


def validate(**given: Any) -> None:
    """Validate a saved model on another table with outcomes: does it still rank, and are its risks right there?"""
    from pvf.cohort.overwriting import check_validation_out
    from pvf.cohort.saved import folder_of, open_folder
    from pvf.cohort.validation.doubts import find_doubts
    from pvf.cohort.validation.origin import find_differences, read_origin
    from pvf.cohort.validation.procedure import check_table
    from pvf.metrics.intervention_efficiency import check_capacity
    from pvf.models.follow_up import followed_to
    from pvf.models.outcomes import Outcomes
    from pvf.tables.new_rows import VALIDATE_FLAGS, read_validation_rows
    from pvf.tables.questions import Reviewer, stop_and_ask

    flags = ValidateFlags(**{name: as_utf8(value) for name, value in given.items()})
    if flags.capacity is not None:
        check_capacity(flags.capacity)
    if flags.recalibrate and flags.out is None:
        raise InputError("--recalibrate saves a new model, so it needs --out FOLDER.")
    saved, folder = open_folder(flags.folder), folder_of(flags.folder)
    if flags.out is not None:
        check_validation_out(flags.out, folder, recalibrates=flags.recalibrate)
    target = flags.target or saved.layout.target
    if target is None:
        raise InputError(f"{folder} does not say which column holds the outcome. Name it with --target.")
    _check_design(flags, saved)

    origin, model, table = read_origin(folder, saved), saved.model, as_utf8(flags.table.name)
    # If the model was made at a stated prevalence, `find_doubts` checks how this table was sampled.
    is_case_control, horizon = (
        bool(flags.prevalence or getattr(model, "prevalence", None)),
        getattr(model, "horizon", None),
    )
    options = shared.table_options(flags, target=target, is_case_control=is_case_control)
    interface = VALIDATE_FLAGS.under(time=horizon is not None, prevalence=flags.prevalence is not None)
    classes = tuple(model.classes_.tolist())
    reading = read_validation_rows(flags.table, model.needs, saved.layout, model.usual, classes, options, interface)
    reading = followed_to(horizon, reading)
    outcomes = Outcomes.of(reading.dataset, horizon, flags.prevalence)
    check_table(reading.dataset, outcomes, is_saved=flags.out is not None)
    changes = find_differences(origin, reading.dataset, outcomes, getattr(model, "fills", {}))
    doubts = find_doubts(model, origin, reading, outcomes, changes)
    reading = reading.reviewed(doubts, Reviewer(interface, options.accept, saved.layout.accepted))
    stop_and_ask(reading.questions, as_utf8(str(flags.table)), "Nothing was evaluated or saved.")

    from pvf.cohort.validation.report import Validation  # it is slow to import, so it waits for the answers

    validation = Validation(
        saved, origin, reading, outcomes, changes, table=table, capacity=flags.capacity, recalibrates=flags.recalibrate
    )
    recorded = {"model": as_utf8(folder.resolve().name), "table": table}
    recorded |= {name: getattr(flags, name) for name in _RECORDED}
    shared.save_and_print(validation.report(recorded), flags)


# Typer reads a command's flags from its signature, so this makes each field of `ValidateFlags` a flag.
validate.__signature__ = inspect.signature(ValidateFlags)  # type: ignore[attr-defined]


def _check_design(flags: ValidateFlags, saved: "Saved") -> None:
    """Refuse follow-up for a model without a horizon, and a case-control sample for a model with one."""
    from pvf.models.outcomes import check_design

    check_design(None, flags.prevalence, has_time=False, has_competing=False, dashes="--")
    horizon = getattr(saved.model, "horizon", None)
    if (flags.time is not None or flags.competing) and horizon is None:
        flag = "--competing" if flags.competing else "--time"
        raise InputError(f"{flag} cannot be used: this model was made without --time, and has no horizon.")
    if flags.prevalence is not None and horizon is not None:
        raise InputError(
            "--prevalence cannot be used: a model with a horizon needs a cohort that was not sampled by its outcome."
        )
