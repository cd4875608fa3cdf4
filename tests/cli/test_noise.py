"""The flag --noise of `pvf select`."""

import json
from pathlib import Path

import pandas as pd


def test_the_page_says_which_columns_move_together(run, rng):
    before, change, age = rng.normal(size=(3, 200))
    table = pd.DataFrame({"before": before, "after": before + 0.3 * change, "age": age}).round(2)
    table.assign(event=1 * (change + rng.normal(size=200) > 1)).to_csv("readings.csv", index=False)
    select = "select", "readings.csv", "--target", "event", "--repeats", 0, "--sets", 10, "--json"
    joint, rank = (json.loads(run(*select, *flags)) for flags in (("--out", "joint"), ("--noise", "rank")))
    assert [found["settings"]["noise"] for found in (joint, rank)] == ["joint", "rank"]
    assert "together with" in Path("joint/report.html").read_text()
    assert "together with" not in str(rank)
    assert "Did you mean 'joint'" in run(*select, "--noise", "jont", ok=False)
