"""`pvf select`: turn the flags into settings, read the table, fit a model, and print or save its report.

The libraries are imported inside the functions, so that `pvf --help` and the other commands start quickly.
"""

import inspect
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pvf.cli.options import save_and_print, table_options
from pvf.cli.select_flags import SelectFlags, check_held_out, check_whole_table
from pvf.cli.terminal import as_utf8, show_warnings
from pvf.exceptions import InputError, check_number
from pvf.noise.kinds import DEFAULT_DECAY, DEFAULT_NOISE, DEFAULT_SIGMA, Strength

if TYPE_CHECKING:
    from pvf.cohort.page.report import Report
    from pvf.models.cuts import Goal
    from pvf.models.outcomes import Outcomes
    from pvf.models.settings import FitSettings
    from pvf.selection.aggregation import Sampling
    from pvf.tables.advice import Finding, Interface
    from pvf.tables.layout import Reading

_MOST_REPEATS = 100
# The flags whose values are recorded under `settings` in selection.json. The first tuple is always recorded, and the
# second only for a model that is fitted on all rows.
_RECORDED = ("pool", "sigma", "flip_probability", "replicas", "sets", "aggregate", "validation_share", "seed")
_RECORDED_FOR_WHOLE_TABLE = (
    *("capacity", "family", "max_size", "horizon", "prevalence", "keep", "rises", "falls"),
    *("time", "compare", "site", "subgroup", "competing"),
)


def select(**given: Any) -> None:
    """Learn a small model of risk from a table, and estimate how it will do on new patients."""
    from pvf.cohort.overwriting import check_selection_out
    from pvf.models.cuts import DEFAULT_CAPACITY, Goal
    from pvf.selection.aggregation import Sampling, quantile_level
    from pvf.selection.engines.scores import check_engine

    # --pool may be a path, so it is not decoded again: the file system needs its original bytes.
    flags = SelectFlags(**{name: value if name == "pool" else as_utf8(value) for name, value in given.items()})
    goal = Goal.of(flags.metric, DEFAULT_CAPACITY if flags.capacity is None else flags.capacity)
    if flags.capacity not in (None, goal.capacity):
        raise InputError(
            f"--capacity {flags.capacity:g} and --metric {flags.metric} name different capacities. Give one of them."
        )
    sigma = DEFAULT_SIGMA if flags.sigma is None else flags.sigma
    strength = Strength(sigma, flags.flip_probability, DEFAULT_DECAY)
    sampling = Sampling(flags.replicas, flags.sets, quantile_level(flags.aggregate))
    check_engine(flags.engine, sampling)
    check_number("--repeats", flags.repeats or 0, 0, _MOST_REPEATS, whole=True)
    if flags.out is not None:
        check_selection_out(flags.out, flags.target)

    if (share := flags.validation_share) is None:
        reading, report = _select_on_whole_table(flags, goal, sampling)
    else:
        reading, report = _select_on_held_out_rows(flags, goal, sampling, strength, share)

    save_and_print(report, flags, warnings_shown=len(reading.warnings))  # those about the table come first


# Typer reads a command's flags from its signature, so this makes each field of `SelectFlags` a flag.
select.__signature__ = inspect.signature(SelectFlags)  # type: ignore[attr-defined]


def _select_on_whole_table(flags: SelectFlags, goal: "Goal", sampling: "Sampling") -> tuple["Reading", "Report"]:
    """Run the default procedure, which fits the model on all rows and cross-validates it."""
    from pvf.models.follow_up import followed_to
    from pvf.models.outcomes import Outcomes, check_design
    from pvf.models.settings import FitSettings, pool_families

    check_whole_table(flags)
    has_time, has_competing = flags.time is not None, bool(flags.competing)
    check_design(flags.horizon, flags.prevalence, has_time=has_time, has_competing=has_competing, dashes="--")
    settings = FitSettings(
        goal=goal,
        family=flags.family,
        max_size=flags.max_size,
        pool=pool_families(flags.pool) if flags.pool else None,
        keep=flags.keep or (),
        rises=flags.rises or (),
        falls=flags.falls or (),
        noise=flags.noise or DEFAULT_NOISE,
        sigma=flags.sigma,
        flip_probability=flags.flip_probability,
        sampling=sampling,
        random_state=flags.seed % 2**64,
    )
    reading = followed_to(flags.horizon, _read(flags))
    outcomes = Outcomes.of(reading.dataset, flags.horizon, flags.prevalence)
    reading = _answered(flags, reading, _design_findings(reading, outcomes, settings))

    # These take longer to import than a table takes to read, so they wait until no question is left.
    from pvf.cohort.estimate.cross_validation import default_repeats
    from pvf.cohort.whole_table import WholeTableFit

    repeats = default_repeats(len(outcomes.positive)) if flags.repeats is None else flags.repeats
    fit = WholeTableFit(as_utf8(flags.table.name), reading, outcomes, settings, repeats=repeats, seed=flags.seed)
    recorded = _recorded(flags, *_RECORDED, *_RECORDED_FOR_WHOLE_TABLE) | {"noise": settings.noise}
    recorded |= {"capacity": goal.capacity, "max_size": None if flags.pool else settings.size_limit}
    return reading, fit.report(recorded, capacity_is_stated=flags.capacity is not None)


def _select_on_held_out_rows(
    flags: SelectFlags, goal: "Goal", sampling: "Sampling", strength: Strength, share: float
) -> tuple["Reading", "Report"]:
    """Run the paper's procedure, which fits a pool of candidates on some rows and chooses among them on the rest."""
    from pvf.cohort.held_out.procedure import HeldOutSettings, run_hold_out
    from pvf.cohort.held_out.report import report_held_out
    from pvf.models.settings import pool_families

    check_held_out(flags, metric_names_capacity=goal.names_capacity)
    pool = flags.pool or "interpretable"
    settings = HeldOutSettings(
        pool=pool_families(pool),
        metric=goal.metric,
        strength=strength,
        sampling=sampling,
        engine=flags.engine,
        validation_share=share,
        seed=flags.seed,
    )
    reading = _answered(flags, _read(flags), [])
    held_out = run_hold_out(reading.dataset, settings)
    recorded = _recorded(flags, *_RECORDED)
    recorded |= {"pool": _file_name(pool), "sigma": strength.sigma, "validation_share": share}
    return reading, report_held_out(as_utf8(flags.table.name), reading, held_out, seed=flags.seed, recorded=recorded)


def _interface(flags: SelectFlags) -> "Interface":
    """The flags that an answer may name: those that can be combined with the ones that were given."""
    from pvf.tables.advice import FLAGS

    interface = FLAGS.under(time=flags.time is not None, prevalence=flags.prevalence is not None)
    if flags.validation_share is not None:
        return interface.without("time", "prevalence", "site")
    return interface.without("site") if flags.repeats == 0 else interface


def _read(flags: SelectFlags) -> "Reading":
    from pvf.tables.reading import read_dataset

    keep = [*(flags.keep or ()), *(flags.rises or ()), *(flags.falls or ())]
    options = table_options(flags, keep=keep, is_case_control=flags.prevalence is not None)
    return read_dataset(flags.table, options, _interface(flags))


def _design_findings(reading: "Reading", outcomes: "Outcomes", settings: "FitSettings") -> list["Finding"]:
    """The findings that need the horizon or the stated directions, which the reading of a table does not know."""
    findings = settings.constraints(reading.dataset).findings(reading.dataset, outcomes.positive)
    if outcomes.time is not None:
        from pvf.cohort.estimate.follow_up_checks import ending_findings

        findings += ending_findings(reading.dataset, outcomes)
    return findings


def _answered(flags: SelectFlags, reading: "Reading", findings: list["Finding"]) -> "Reading":
    """Stop if any question is open. Otherwise show the table's warnings, so that they need not wait for the fit."""
    from pvf.tables.questions import Reviewer, stop_and_ask

    reading = reading.reviewed(findings, Reviewer(_interface(flags), flags.accept or ()))
    stop_and_ask(reading.questions, as_utf8(str(flags.table)), "Nothing was fitted.")
    show_warnings(reading.warnings, sys.stderr if flags.as_json else None)
    return reading


def _recorded(flags: SelectFlags, *names: str) -> dict[str, Any]:
    return {name: as_utf8(getattr(flags, name)) for name in names} | {"pool": flags.pool and _file_name(flags.pool)}


def _file_name(path: str) -> str:
    """A file's name alone. The folders above it may name a person or a project, and a report is shared."""
    return as_utf8(Path(path).name)
