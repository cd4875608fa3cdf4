"""`pvf select`."""

import sys
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from pvf.cli.terminal import show, show_warnings, typed
from pvf.exceptions import InputError, check_number, hint
from pvf.noise.kinds import DEFAULT_DECAY, DEFAULT_FLIP_PROBABILITY, DEFAULT_SIGMA, Strength

Names = list[str] | None
Text = str | None
_VALIDATION_SHARE = 0.3  # where --engine exact calls for one


def select(
    table: Annotated[Path, Argument(help="A CSV, TSV, Excel, Parquet, Stata, SPSS, SAS or ARFF file.")],
    target: Annotated[str, Option(help="The column with the outcome.")],
    positive: Annotated[
        Names, Option(help="A label to find. Needed unless the labels are 0/1 or true/false. May be repeated.")
    ] = None,
    negative: Annotated[Names, Option(help="A label of the other class; the rest are then positive. Likewise.")] = None,
    capacity: Annotated[float | None, Option(help="The share of patients who can be treated. [default: 0.1]")] = None,
    metric: Annotated[
        Text,
        Option(
            help="ie@CAPACITY (the default), lift@CAPACITY, net_benefit@RISK, f1, accuracy, precision, recall, "
            "balanced_accuracy, mcc, auc, average_precision or brier."
        ),
    ] = None,
    out: Annotated[Path | None, Option(help="A folder for the model and a report.")] = None,
    as_json: Annotated[bool, Option("--json", help="Print JSON instead of text.")] = False,
    family: Annotated[Text, Option(help="Try only logistic models, or only trees: logistic or tree.")] = None,
    max_size: Annotated[int | None, Option(help="The most terms of a model, or leaves of a tree. [default: 8]")] = None,
    pool: Annotated[
        Text, Option(help="Other candidates: interpretable, trees, logistic, or a YAML file with the key pool.")
    ] = None,
    repeats: Annotated[
        int | None, Option(help="Repeats of the cross-validation; 0 skips it. [default: 2, or 1 on a large table]")
    ] = None,
    group: Annotated[
        Text, Option(help="The column that names the patient, if one can have several rows; or none.")
    ] = None,
    subgroup: Annotated[Text, Option(help="A column, such as sex, by which to report who is reached.")] = None,
    numeric: Annotated[Names, Option(help="Read this column as numbers. May be repeated, like the next four.")] = None,
    nominal: Annotated[Names, Option(help="Read this column as categories.")] = None,
    ordinal: Annotated[
        Names, Option(help="Read a column as ordered: 'stage=I,II,III', or a name if it holds numbers.")
    ] = None,
    drop: Annotated[Names, Option(help="Leave this column out.")] = None,
    missing: Annotated[Names, Option(help="A code for a missing value: 999 in all columns, glucose=0 in one.")] = None,
    sheet: Annotated[Text, Option(help="The workbook's sheet.")] = None,
    encoding: Annotated[Text, Option(help="The text encoding, such as cp1250.")] = None,
    decimal: Annotated[Text, Option(help="The decimal mark: '.' or ','.")] = None,
    sigma: Annotated[
        float | None, Option(help="Noise on numbers, in standard deviations. [default: by the number of rows]")
    ] = None,
    flip_probability: Annotated[float, Option(help="How often a category changes.")] = DEFAULT_FLIP_PROBABILITY,
    replicas: Annotated[int, Option(help="Copies of each row in a perturbed set (k).")] = 7,
    sets: Annotated[int, Option(help="Perturbed sets (M).")] = 100,
    aggregate: Annotated[str, Option(help="A quantile such as q25, or mean, median or min.")] = "q25",
    engine: Annotated[
        str, Option(help="auto, sampled or exact. Exact needs held-out rows, and so implies them.")
    ] = "auto",
    validation_share: Annotated[
        float | None,
        Option(help="Use the paper's procedure instead: choose on this share of the rows, with Gaussian noise of 0.5."),
    ] = None,
    seed: Annotated[int, Option(help="Decides the folds, the candidates and the noise.")] = 0,
) -> None:
    """Learn a small model of risk from a table, and estimate how it will do on new patients."""
    from pvf.cohort.estimate.folds import MOST_REPEATS, default_repeats
    from pvf.cohort.held_out.procedure import choose_for_table
    from pvf.cohort.held_out.report import report_held_out
    from pvf.cohort.saved import check_folder
    from pvf.cohort.whole_table import report_whole_table
    from pvf.models.classifier import DEFAULT_SIZE, PVFClassifier
    from pvf.models.cuts import DEFAULT_CAPACITY, Goal
    from pvf.selection.aggregation import Sampling, quantile_level
    from pvf.selection.engines.scores import check_engine
    from pvf.tables.reading import TableOptions, read_dataset

    goal = Goal.of(metric, DEFAULT_CAPACITY if capacity is None else capacity)
    if capacity not in (None, goal.capacity):
        raise InputError(f"--capacity {capacity:g} and --metric {metric} name different capacities. Give one of them.")
    strength = Strength(DEFAULT_SIGMA if sigma is None else sigma, flip_probability, DEFAULT_DECAY)
    sampling = Sampling(replicas, sets, quantile_level(aggregate))
    check_engine(engine, sampling)
    check_number("--repeats", repeats or 0, 0, MOST_REPEATS, whole=True)
    remarks = []
    if engine == "exact" and validation_share is None:
        validation_share = _VALIDATION_SHARE
        remarks.append(
            f"--engine exact needs held-out rows, so this is the procedure of --validation-share {validation_share}. "
            "Without it the model learns from all rows, and comes with an estimate."
        )
    if validation_share is not None:
        check_number("--validation-share", validation_share, 0.05, 0.95)
        pool = pool or "interpretable"
        idle: dict[str, Any] = {
            "--family": family,
            "--max-size": max_size,
            "--repeats": repeats,
            "--subgroup": subgroup,
        }
        idle["--capacity"] = None if goal.names_capacity else capacity
        remarks += [f"{flag} has no effect with --validation-share." for flag, value in idle.items() if value]
    elif pool and (family or max_size):
        raise InputError("--family and --max-size limit the built-in candidates, which --pool replaces. Give one kind.")
    if subgroup and repeats == 0 and validation_share is None:
        raise InputError("--subgroup reports on the cross-validation, which --repeats 0 skips. Give one of them.")
    families = _pool(pool) if pool else None
    if out is not None:
        check_folder(out)

    items = (item.partition("=") for item in typed(ordinal) or ())
    options = TableOptions(
        target=typed(target),
        positive=typed(positive),
        negative=typed(negative),
        numeric=typed(numeric) or (),
        nominal=typed(nominal) or (),
        ordinal={name: levels.split(",") if levels else None for name, _, levels in items},
        drop=typed(drop) or (),
        missing=typed(missing) or (),
        group=typed(group),
        subgroup=typed(subgroup),
        sheet=typed(sheet),
        encoding=encoding,
        decimal=decimal,
    )
    dataset = read_dataset(table, options)
    show_warnings(dataset.warnings, sys.stderr if as_json else None)  # before the wait

    settings: dict[str, Any] = {"pool": typed(pool), "sigma": strength.sigma, "flip_probability": flip_probability}
    settings |= {"replicas": replicas, "sets": sets, "aggregate": aggregate}
    settings |= {"validation_share": validation_share, "seed": seed}
    if validation_share is None:
        classifier = PVFClassifier(
            capacity=goal.capacity,
            metric=goal.metric.name,
            family=family,
            max_size=DEFAULT_SIZE if max_size is None else max_size,
            pool=families,
            sigma=sigma,
            flip_probability=flip_probability,
            replicas=replicas,
            sets=sets,
            aggregate=aggregate,
            random_state=seed % 2**64,
        )
        settings |= {"capacity": goal.capacity, "family": family, "max_size": None if pool else classifier.max_size}
        report = report_whole_table(
            typed(str(table)),
            dataset,
            classifier,
            repeats=default_repeats(len(dataset.positive)) if repeats is None else repeats,
            capacity_is_stated=capacity is not None,
            settings=settings | {"subgroup": options.subgroup},
        )
    else:
        held_out = choose_for_table(
            dataset,
            pool=families or (),
            metric=goal.metric,
            strength=strength,
            sampling=sampling,
            engine=engine,
            validation_share=validation_share,
            seed=seed,
        )
        report = report_held_out(typed(str(table)), dataset, held_out, settings=settings, warnings=remarks)

    if out is not None:
        report.save(out)
    if as_json:
        print(report.to_json())
    else:
        show_warnings(report.summary["warnings"][len(dataset.warnings) :])
        saved = f"Saved in {typed(str(out))}: open report.html."
        show("\n\n".join([*report.sections, saved if out else "Add --out FOLDER to save the model and a report."]))


def _pool(name: str) -> list[Any]:
    from pvf.models.pools.families import POOLS
    from pvf.study.config.pool import PoolFile
    from pvf.study.config.validation import read_yaml

    if name in POOLS:
        return POOLS[name]
    if not Path(name).is_file():
        raise InputError(f"--pool {name!r} is neither a file nor a built-in pool. {hint(name, POOLS)}")
    return [entry.family() for entry in PoolFile.parse(read_yaml(Path(name)), name).pool]
