"""The steps that compute the result tables from the merged Parquet files."""

from typing import Any

import pandas as pd

from pvf._utils.files import atomically, write_csv
from pvf.study.analysis import real, synthetic
from pvf.study.analysis.claims import claims_table, follows_paper
from pvf.study.analysis.defaults import held_out_tables
from pvf.study.analysis.frames import Factors
from pvf.study.steps import run_step
from pvf.study.steps.inputs import read_table
from pvf.study.sweep.shards import read_metadata
from pvf.study.workflow.paths import DATASET_TABLES, Paths


def synthetic_tables(paths: Paths) -> None:
    for name, table in synthetic.synthetic_tables(paths.merged("synthetic")).items():
        write_csv(paths.table(name), table)


def dataset_tables(paths: Paths, name: str, flip_probability: float, against: real.Against) -> None:
    for table_name, table in real.dataset_tables(paths.of_dataset(name), flip_probability, against).items():
        with atomically(paths.of_dataset(name, table_name)) as partial:
            table.to_parquet(partial, index=False)


def real_tables(paths: Paths, datasets: list[str], tables: list[str], factors: dict[str, Any]) -> None:
    made = {table: read_table(paths, table, *datasets) for table in DATASET_TABLES}
    if "defaults" in tables:
        made |= held_out_tables([paths.of_dataset(name) for name in datasets])
    if "scenarios" in tables:
        rows = made["scenarios"]
        made["scenarios"] = Factors(**factors).added_to(rows[rows["dataset"].isin(list(factors["scenarios"]))])
    for table in tables:
        write_csv(paths.table(table), made[table])


def claims(paths: Paths, with_synthetic: bool, builtins: dict[str, str]) -> None:
    """Compare the paper's claims with the parts of this run that follow the paper's protocol.

    `builtins` gives the built-in table of each data set that uses one. If several data sets use the same table, the
    first that follows the protocol is used.
    """
    usable = with_synthetic and follows_paper("synthetic", read_metadata(paths.merged("synthetic"))["settings"])
    flips: dict[str, pd.DataFrame] = {}
    for name, builtin in builtins.items():
        if follows_paper("real", read_metadata(paths.of_dataset(name))["settings"]):
            flips.setdefault(builtin, read_table(paths, "real_flips", name))
    write_csv(paths.table("claims"), claims_table(read_table(paths, "synthetic") if usable else None, flips))


if __name__ == "__main__":
    run_step(synthetic_tables, dataset_tables, real_tables, claims)
