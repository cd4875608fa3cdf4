"""What each kind of change reruns. The tiny study has 2 synthetic chunks, and 4 for each of its 2 data sets."""

import io
import shutil

import pandas as pd
import pytest

REPORT = {"html_report"}
FIGURES = {"figure", *REPORT}
SYNTHETIC = {"merge_synthetic", "synthetic_tables", "claims", *FIGURES}
REAL = {"merge_dataset", "merge_real", "dataset_tables", "real_tables", *FIGURES}


def owners(figures):
    return {"synthetic" if name.startswith("synthetic") else name.split("_")[1] for name in figures}


@pytest.mark.parametrize("arguments", [("-j2",), ("-j12",), ("--profile", "profiles/slurm")])
def test_cores_and_profile_rerun_nothing(project, arguments):
    assert project.planned(*arguments) == (0, set(), set())


def test_order_spelling_and_saving_a_table_again_rerun_nothing(project):
    project.configure(
        {"metrics": ["F1", "ie@1e-1"], "synthetic": {"separations": [0.7, 0.5], "sigmas": ["1e-1", 0.01]}}
    )
    pd.read_csv(project.folder / "one.csv").to_csv(project.folder / "one.csv", index=False, sep=";", decimal=",")
    assert project.planned() == (0, set(), set())


def test_a_figure_setting(project):
    assert project.configure({"figures": {"dpi": 50}}).planned()[:2] == (0, FIGURES)


@pytest.mark.parametrize(
    ("file", "chunks", "rules"),
    [
        ("report/style.py", 0, FIGURES),
        ("plotting/templates/base.html", 0, REPORT),
        ("analysis/statistics.py", 0, {"synthetic_tables", "dataset_tables", "real_tables", "claims", *FIGURES}),
        ("studies/synthetic/smote.py", 2, SYNTHETIC),
        ("engines/analytic.py", 8, REAL),
        ("metrics.py", 10, SYNTHETIC | REAL),
        ("search.py", 0, set()),
    ],
)
def test_code(project, file, chunks, rules):
    with (project.folder / "src/pvf" / file).open("a") as source:
        source.write("\nCHANGED = True\n")
    assert project.planned()[:2] == (chunks, rules)


def test_a_deleted_figure(project):
    (project.results / "figures/synthetic_overview.png").unlink()
    assert project.planned() == (0, FIGURES, {"synthetic_overview"})


@pytest.mark.parametrize(
    ("change", "chunks", "figures"),
    [
        ({"synthetic": {"separations": [0.5, 0.6, 0.7]}}, 1, {"synthetic"}),
        ({"synthetic": {"sizes": [50, 60]}}, 2, {"synthetic"}),
        ({"synthetic": {"repetitions": 1100}}, 4, {"synthetic"}),
        ({"synthetic": {"noise_features": 2}}, 2, {"synthetic"}),
        ({"real": {"datasets": {"new": {"path": "one.csv", "target": "y"}}}}, 4, {"new"}),
        ({"real": {"partitions": 2}}, 8, {"NA", "my cohort"}),
        ({"real": {"datasets": {"NA": {"drop": ["c"]}}}}, 4, {"NA"}),
        ({"pvf": {"flip_probability": 0.2}}, 8, {"NA", "my cohort"}),
        ({"seed": 1}, 10, {"synthetic", "NA", "my cohort"}),
        ({"pvf": {"replicas": 3}}, 10, {"synthetic", "NA", "my cohort"}),
        ({"pvf": {"sets": 50}}, 10, {"synthetic", "NA", "my cohort"}),
    ],
    ids=lambda value: str(value) if isinstance(value, dict) else "",
)
def test_settings(project, change, chunks, figures):
    planned = project.configure(change).planned()
    assert (planned[0], owners(planned[2])) == (chunks, figures)


def test_a_data_files_content(project):
    table = pd.read_csv(project.folder / "two.csv")
    table.loc[0, "a"] += 1
    table.to_csv(project.folder / "two.csv", index=False)
    chunks, rules, figures = project.planned()
    assert (chunks, rules, owners(figures)) == (4, REAL, {"my cohort"})


def test_a_change_is_seen_even_without_snakemakes_records(project):
    shutil.rmtree(project.folder / ".snakemake")
    assert project.configure({"synthetic": {"separations": [0.5]}}).planned()[:2] == (0, SYNTHETIC)


def rows(text):
    """Holm's correction depends on the size of the table, by design."""
    return set(
        pd.read_csv(io.StringIO(text), dtype=str, keep_default_na=False).drop(columns="p_holm").itertuples(index=False)
    )


def test_a_smaller_grid_computes_nothing_and_leaves_nothing_stale(project):
    before, shards = project.tables(), project.shards()
    smaller = {
        "synthetic": {"separations": [0.5], "sigmas": [0.1]},
        "real": {"sigmas": [0.3], "datasets": {"NA": None}},
    }
    project.configure(smaller | {"metrics": ["f1"]}).run()
    assert project.shards() == shards
    for name in ("synthetic.csv", "real.csv"):
        assert len(rows(project.tables()[name])) == 1
        assert rows(project.tables()[name]) < rows(before[name])
    assert not list(project.results.glob("figures/real_NA_*"))


def test_a_grown_grid_equals_one_run_afresh_on_other_cores(project, tmp_path):
    change = {
        "synthetic": {"repetitions": 1100, "sigmas": [0.01, 0.1, 1]},
        "real": {"partitions": 2, "sigmas": [0.1, 0.2, 0.3]},
    }
    targets, shards = ("results/tables/synthetic.csv", "results/tables/real.csv"), project.shards()
    project.configure(change).run("-j1", *targets)
    fresh = type(project).make(tmp_path / "fresh", change)
    fresh.run("-j12", *targets)
    assert shards.items() < project.shards().items()
    assert fresh.tables().items() <= project.tables().items()
    assert len(fresh.tables()) == 8
