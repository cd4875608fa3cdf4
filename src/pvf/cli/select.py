"""`pvf select`."""

import re
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from pvf.errors import InputError, check_number, hint
from pvf.features.kinds import DEFAULT_DECAY, DEFAULT_FLIP_PROBABILITY, DEFAULT_SIGMA, Strength

Names = list[str] | None


def select(
    table: Annotated[Path, Argument(help="A CSV, TSV, xlsx or Parquet file.")],
    target: Annotated[str, Option(help="The column with the outcome.")],
    positive: Annotated[
        str | None, Option(help="The label to find. Needed unless the labels are 0/1 or true/false.")
    ] = None,
    metric: Annotated[
        str, Option(help="ie@CAPACITY, lift@CAPACITY, f1, accuracy, precision, recall, balanced_accuracy or mcc.")
    ] = "ie@0.1",
    out: Annotated[Path | None, Option(help="A folder for the model, the ranking, the plots and a report.")] = None,
    as_json: Annotated[bool, Option("--json", help="Print JSON instead of text.")] = False,
    pool: Annotated[
        str, Option(help="interpretable, trees, logistic, or a YAML file with the key pool.")
    ] = "interpretable",
    numeric: Annotated[Names, Option(help="Read this column as numbers. May be repeated, like the next three.")] = None,
    nominal: Annotated[Names, Option(help="Read this column as categories.")] = None,
    ordinal: Annotated[
        Names, Option(help="Read a column as ordered: 'stage=I,II,III', or a name if it holds numbers.")
    ] = None,
    drop: Annotated[Names, Option(help="Leave this column out.")] = None,
    sheet: Annotated[str | None, Option(help="The workbook's sheet.")] = None,
    encoding: Annotated[str | None, Option(help="The text encoding, such as cp1250.")] = None,
    decimal: Annotated[str | None, Option(help="The decimal mark: '.' or ','.")] = None,
    sigma: Annotated[float, Option(help="Noise on numbers, in standard deviations.")] = DEFAULT_SIGMA,
    flip_probability: Annotated[float, Option(help="How often a category changes.")] = DEFAULT_FLIP_PROBABILITY,
    replicas: Annotated[int, Option(help="Copies of each row in a perturbed set (k).")] = 7,
    sets: Annotated[int, Option(help="Perturbed sets (M).")] = 100,
    aggregate: Annotated[str, Option(help="A quantile such as q25, or mean, median or min.")] = "q25",
    engine: Annotated[str, Option(help="auto, sampled or exact.")] = "auto",
    validation_share: Annotated[float, Option(help="The share of rows that candidates are compared on.")] = 0.3,
    seed: Annotated[int, Option(help="Decides the split, the pool and the noise.")] = 0,
) -> None:
    """Fit a pool of interpretable models to a table, and choose one by PVF."""
    from pvf.aggregation import Sampling, quantile_level
    from pvf.cohort.holdout import choose_for_table
    from pvf.cohort.report import SAVED, save_all, summarise, to_json
    from pvf.data.reading import TableOptions, read_dataset
    from pvf.engines.scores import check_engine
    from pvf.metrics import parse_metric

    judge, families = parse_metric(metric), _pool(pool)
    strength, sampling = (
        Strength(sigma, flip_probability, DEFAULT_DECAY),
        Sampling(replicas, sets, quantile_level(aggregate)),
    )
    check_engine(engine, sampling)
    check_number("--validation-share", validation_share, 0.05, 0.95)
    if out is not None and out.exists() and not out.is_dir():
        raise InputError(f"--out must be a folder, but {out} is a file.")
    if (
        out is not None
        and not (out / "selection.json").exists()
        and (taken := [n for n in SAVED if (out / n).exists()])
    ):
        raise InputError(
            f"{out / taken[0]} is not from an earlier selection, and would be lost. Choose another folder."
        )
    orders = {
        name: levels.split(",") if levels else None
        for name, _, levels in (item.partition("=") for item in ordinal or ())
    }
    dataset = read_dataset(
        table,
        TableOptions(target, positive, numeric or (), nominal or (), orders, drop or (), sheet, encoding, decimal),
    )
    choice = choose_for_table(dataset, families, judge, strength, sampling, engine, validation_share, seed)
    settings = {"pool": pool, "sigma": sigma, "flip_probability": flip_probability, "replicas": replicas, "sets": sets}
    settings |= {"aggregate": aggregate, "validation_share": validation_share, "seed": seed}
    summary = summarise(table, dataset, choice, settings)
    if out is not None:
        save_all(out, dataset, choice, summary)
    print(to_json(summary) if as_json else _as_text(summary, str(choice.selection), out))


def _pool(name: str) -> list[Any]:
    from pvf.candidates.families import POOLS
    from pvf.sweep.config_pool import PoolFile
    from pvf.sweep.validation import read_yaml

    if name in POOLS:
        return POOLS[name]
    if not Path(name).is_file():
        raise InputError(f"--pool {name!r} is neither a file nor a built-in pool. {hint(name, POOLS)}")
    return [entry.family() for entry in PoolFile.parse(read_yaml(Path(name)), name).pool]


def _as_text(summary: dict[str, Any], selection: str, out: Path | None) -> str:
    width = min(40, max(len(column["name"]) for column in summary["columns"]))
    columns = [
        f"  {column['name']:{width}}  {column['read_as']:8}  {column['details']}" for column in summary["columns"]
    ]
    rows = "Fitted on {training} rows, and compared on {validation}.".format(**summary["rows"])
    sections = [
        "\n".join(["How each column was read:", *columns, *summary["notes"], rows]),
        selection,
        "\n  ".join(["The winner:", *summary["explanation"]]),
        summary["caution"],
        f"Saved in {out}: open report.html." if out else "Add --out FOLDER to save the model, the plots and a report.",
    ]
    return re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", "?", "\n\n".join(sections))  # a cell must not drive the terminal
