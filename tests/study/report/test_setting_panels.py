"""The figure with a panel for each setting, and the grids that get it."""

import pandas as pd
import pytest

from pvf.study.config.grids import method_name, points_of
from pvf.study.config.model import Config
from pvf.study.report.catalogue import figures_of
from pvf.study.report.look import Look
from pvf.study.report.one_at_a_time import places_of
from pvf.study.report.setting_panels import setting_panels
from pvf.study.sweep.plan import make_plan


def places(grids, **unchanged):
    """Each setting's values, with a star on the configured one."""
    points = {method_name("mine", point): point for point in points_of(grids)}
    found = {}
    for place in places_of(points, unchanged):
        found.setdefault(place["setting"], set()).add(place["value"] + "*" * place["is_configured"])
    return found


def test_the_point_that_changes_nothing_is_in_every_panel():
    expected = {"k": {"1", "7*", "50"}, "m": {"10", "100*"}}
    assert places([{"k": [1, 7, 50]}, {"m": [10]}], k=7, m=100) == expected
    assert places([{"k": [1, 50]}, {"m": [10]}, {}], k=7, m=100) == expected
    assert places([{"k": [1, 7, 50], "m": [100]}, {"k": [7], "m": [10]}]) == expected
    assert places([{"k": [1]}, {"m": [10]}, {}]) == {"k": {"1", "default*"}, "m": {"10", "default*"}}
    assert places([{"k": [1]}, {"m": [[1, 2]]}], k=7) == {"k": {"1"}, "m": {"[1, 2]"}}


@pytest.mark.parametrize(
    "grids", [[{}], [{"k": [1, 7]}], [{"k": [1, 7], "m": [1, 2]}], [{"k": [1]}, {"a": [1], "b": [2]}]]
)
def test_other_grids_have_no_places(grids):
    assert places(grids) == {}


def test_the_configured_value_is_the_studys_or_the_functions():
    method = {"function": "pvf.select", "grid": [{"replicas": [1, 3]}, {"engine": ["sampled"]}]}
    real = {"datasets": {"breast": {"builtin": "breast"}}, "methods": {"mine": method}}
    plan = make_plan(Config.parse({"pvf": {"replicas": 3}, "synthetic": None, "real": real}))
    entries = {entry.name: entry for entry in figures_of(plan)}
    configured = [place for place in entries["settings_breast"].arguments["places"]["mine"] if place["is_configured"]]
    assert {place["setting"]: place["value"] for place in configured} == {"replicas": "3", "engine": "auto"}
    assert "grids_breast" not in entries


def test_each_value_is_drawn_at_its_tick():
    rows = pd.DataFrame(
        [("k", "50", 0.5), ("k", "all", 0.9), ("k", "7", 0.2), ("pool", "$mixed$", -0.1), ("pool", "deep", 0.2)],
        columns=["setting", "value", "difference"],
    )
    rows = rows.assign(low=rows["difference"] - 0.1, high=rows["difference"] + 0.3)
    figure = setting_panels(rows.assign(is_configured=rows["difference"] == 0.2), "Gain", Look({"k": "Replicas"}))
    expected = [
        ("Replicas", {"7": 0.2, "50": 0.5, "all": 0.9}, 0, 2),
        ("pool", {r"\$mixed\$": -0.1, "deep": 0.2}, 1, 0),
    ]
    for ax, (title, points, shaded, joined) in zip(figure.axes, expected, strict=True):
        ((marks, _, (whiskers,)),) = ax.containers
        ticks = [label.get_text() for label in ax.get_xticklabels()]
        assert (ax.get_xlabel(), ticks) == (title, list(points))
        assert {ticks[round(x)]: y for x, y in marks.get_xydata()} == points
        assert [ends[1, 1] for ends in whiskers.get_segments()] == pytest.approx([y + 0.3 for y in points.values()])
        assert [band.get_center()[0] for band in ax.patches] == pytest.approx([shaded])
        assert len(ax.lines[1].get_xdata()) == joined
