"""Under a quantile of many sets, older shards may rest on other random numbers. All other shards stay in use."""

from dataclasses import asdict, replace

import pytest

from pvf.study.config.model import Config
from pvf.study.sweep.job import Job
from pvf.study.sweep.plan import make_plan


@pytest.mark.parametrize(
    ("pvf", "engine", "is_kept"),
    [
        ({"sets": 101}, "batched", False),
        ({"sets": 100}, "batched", True),
        ({"sets": 101, "aggregate": "mean"}, "batched", True),
        ({"sets": 101}, "exact", True),
    ],
)
def test_only_shards_with_the_same_random_numbers_are_reused(tmp_path, pvf, engine, is_kept):
    grid = {"sizes": [50], "separations": [1], "repetitions": 2, "engine": engine}
    config = Config.parse({"pvf": pvf, "synthetic": grid, "real": None})
    part = make_plan(config).synthetic
    stored = asdict(config.synthetic.settings(config.seed, config.pvf.sampling)) | {"code": part.settings["code"]}
    older = replace(part, settings=stored)
    Job(str(tmp_path), older.source, older.missing(tmp_path)).run(1)
    assert bool(part.missing(tmp_path)) != is_kept
