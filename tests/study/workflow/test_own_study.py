"""A study with a user's own generator and method, run from the command line."""

import pandas as pd

from studies_on_disk import OWN, PVF, Project, merged


def test_from_the_example_to_a_method_of_ones_own(tmp_path):
    project = Project.make(tmp_path, OWN)
    printed = project.watched("-j2")
    assert "  my cv: clearly better in " in printed
    assert {name for name in project.figures() if "drawn" in name} == {"scenarios_drawn.png", "sensitivity_drawn.png"}
    tables = {name: pd.read_csv(project.results / "tables" / name, keep_default_na=False) for name in project.tables()}
    for name in ("real_methods", "own_methods", "scenarios", "defaults", "panel"):
        assert "my cv" in set(tables[f"{name}.csv"]["method"])
    generated = tables["real_methods.csv"].query("dataset != 'NA'").reset_index(drop=True)
    assert (
        tables["scenarios.csv"]
        .drop(columns=["generator", "rho", "subset_size", "failures", "redrawn"])
        .equals(generated)
    )
    assert set(zip(tables["scenarios.csv"]["generator"], tables["scenarios.csv"]["rho"], strict=True)) == {
        ("drawn", 0),
        ("drawn", 0.5),
    }
    assert pd.read_parquet(project.results / "real.parquet")["my cv"].notna().all()

    before = project.shards()
    with (project.folder / "my_study.py").open("a") as module:
        print("def mine(models, X, y):\n    return [1 / len(y[:0])] * len(models)", file=module)
    project.configure(merged(OWN, {"real": {"methods": {"mine": {"function": "my_study.mine"}}}}))
    printed = project.watched("-j2", ok=False)
    assert all(part in printed for part in ("Method 'mine'. Data set", "fold 0", "in mine", "ZeroDivisionError"))
    project.edit("my_study.py", "y[:0]", "y")
    assert project.planned()[0] == 8
    assert project.shards() == before

    elsewhere = "--configfile", "tiny.yaml", "--directory", "other", "--config", f"results={project.results}"
    for table in project.folder.glob("*.csv"):
        (project.folder / "other").mkdir(exist_ok=True)
        table.rename(project.folder / "other" / table.name)
    assert "No shard in" in project.finish(project.start(PVF, "clean", *elsewhere))


def test_picks_are_made_only_when_asked_for_and_never_left_stale(tmp_path):
    project = Project.make(tmp_path, OWN)
    project.run()
    picks, before = project.results / "picks.parquet", project.shards()
    assert not picks.exists()
    assert "8 of 8 chunks" not in project.watched("-j2")

    assert "8 of 8 chunks" in project.watched("results/picks.parquet", "-j2")
    assert before.items() <= project.shards().items()
    assert set(pd.read_parquet(picks)["method"]) >= {"traditional", "pvf", "my cv", "random"}
    assert project.planned("results/picks.parquet", "all", "-j2")[:2] == (0, set())
    assert "No shard in" in project.finish(project.start(PVF, "clean", "--configfile", "tiny.yaml"))

    project.configure(merged(OWN, {"real": {"partitions": 1}})).run()
    assert not picks.exists()


def test_measures_sizes_and_grids_from_the_command_line(tmp_path):
    quantile = {"function": "pvf.select", "params": {"y_train": None}, "grid": {"aggregate": ["q10", "median"]}}
    real = {"subset_size": [40, 60], "max_subsets": 1, "methods": {"my cv": None, "quantile": quantile}}
    real["measures"] = {"true pair": {"function": "my_study.is_true_pair"}}
    project = Project.make(tmp_path, merged(OWN, {"real": real}))
    project.run()
    kinds = ("scenarios", "grids", "measures")
    assert {f"{kind}_{name}.png" for kind in kinds for name in ("drawn", "NA")} <= set(project.figures())
    page = (project.results / "report.html").read_text()
    assert page.index('class="overview gains"') < page.index("<h2")
    assert "Replication" not in page
    assert project.planned()[:2] == (0, set())

    before, tables = project.shards(), project.tables()
    project.edit("my_study.py", '== ["x0", "x1"]', '== ["x0", "x1", "x2", "x3", "x4"]')
    project.run("-j1")
    assert before.items() < project.shards().items()
    assert {path.relative_to(project.results).parts[1] for path in project.shards().keys() - before} == {"measure"}
    assert {name for name, text in project.tables().items() if text != tables[name]} == {"measures.csv"}

    project.configure(merged(OWN, {"real": real | {"measures": {}}})).run()
    assert not [*project.results.glob("**/measures*.csv"), *project.results.glob("picks.parquet")]
