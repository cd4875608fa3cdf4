"""What each kind of change reruns. The tiny study has 2 synthetic chunks, and 4 for each of its 2 data sets."""

import ast
import io
import json
import os
import shutil
import subprocess
import sys

import pandas as pd
import pytest

from pvf.study.config.model import Config
from pvf.study.sweep.plan import make_plan
from pvf.study.workflow.stamps import plan_steps
from studies_on_disk import TINY, Project, merged

REPORT = {"html_report"}
ANSWER = {"single_figure", *REPORT}
FIGURES = {"synthetic_figures", "dataset_figures", "verdicts_figure", *ANSWER}
SYNTHETIC = {"merge_synthetic", "synthetic_tables", "synthetic_figures", "claims", "verdicts_figure", *ANSWER}
REAL = {"merge_dataset", "merge_real", "dataset_tables", "real_tables", "picks", "dataset_figures", *ANSWER}
PLAN = """
import json, sys
from pvf.study.config.model import Config
from pvf.study.sweep.plan import make_plan
from pvf.study.workflow.stamps import plan_steps
plan = make_plan(config := Config.parse(json.loads(sys.argv[1])))
hashes = {key: step.hash for key, step in plan_steps(config, plan).items()}
print(json.dumps([sum(len(part.missing(config.folder)) for part in plan.parts), hashes]))
"""


def restamped(project, hashes):
    """The steps whose hashes differ from the finished run's, and those after them. Snakemake would take far longer."""
    (plan,) = project.results.glob("parts/plans/*")
    before = json.loads(plan.read_text())

    def differs(key):
        return key not in before or hashes.get(key) != before[key]["hash"] or any(map(differs, before[key]["after"]))

    return set(filter(differs, hashes))


def rule_of(key):
    """The rule that runs a step, when all the figures of a set are drawn."""
    step, _, name = key.partition("/")
    by_figure = {"answer": "single", "verdicts": "verdicts"}
    if step != "figure":
        return step
    if name in by_figure:
        return f"{by_figure[name]}_figure"
    return "synthetic_figures" if name.startswith("synthetic_") else "dataset_figures"


@pytest.mark.parametrize("arguments", [("-j12",), ("--profile", "profiles/slurm")])
def test_cores_and_profile_rerun_nothing(project, arguments):
    assert project.planned(*arguments) == (0, set(), set())


def test_order_spelling_and_saving_a_table_again_rerun_nothing(project):
    project.configure(
        {"metrics": ["F1", "ie@1e-1"], "synthetic": {"separations": [0.7, 0.5], "sigmas": ["1e-1", 0.01]}}
    )
    pd.read_csv(project.folder / "one.csv").to_csv(project.folder / "one.csv", index=False, sep=";", decimal=",")
    assert project.planned() == (0, set(), set())


@pytest.mark.parametrize(
    ("file", "chunks", "rules"),
    [
        ("study/report/style.py", 0, FIGURES - {"verdicts_figure"}),
        ("study/report/real_figures.py", 0, {"dataset_figures", *REPORT}),
        ("study/report/catalogue.py", 0, REPORT),
        ("_utils/plotting/templates/base.html", 0, REPORT),
        ("study/analysis/statistics.py", 0, (SYNTHETIC | REAL) - {"merge_synthetic", "merge_dataset", "merge_real"}),
        ("study/protocols/synthetic/smote.py", 2, SYNTHETIC),
        ("selection/engines/analytic.py", 8, REAL),
        ("study/protocols/__init__.py", 10, SYNTHETIC | REAL),
        ("tables/files/opening.py", 0, set()),
        ("selection/search.py", 0, set()),
    ],
)
def test_code(project, file, chunks, rules):
    with (project.folder / "src/pvf" / file).open("a") as source:
        source.write("\nCHANGED = True\n")
    command = [sys.executable, "-c", PLAN, json.dumps(TINY)]
    missing, steps = json.loads(subprocess.check_output(command, cwd=project.folder, env=project.environment))
    assert (missing, set(map(rule_of, restamped(project, steps)))) == (chunks, rules)


def test_edited_code_is_named_in_the_report_and_the_claims_are_still_judged(tmp_path):
    project, notice = Project.make(tmp_path), "code differs from the release's"
    papers = {"synthetic": None, "real": {"datasets": {"cervical": None}}, "figures": TINY["figures"]}
    (tmp_path / "tiny.yaml").write_text(json.dumps(papers))
    project.run()
    released = project.tables()["claims.csv"]
    assert notice not in (project.results / "report.html").read_text()
    with (project.folder / "src/pvf/study/protocols/real/splits.py").open("a") as source:
        source.write("\nCHANGED = True\n")
    assert "5 chunks to compute" in project.run()
    assert notice in (project.results / "report.html").read_text()
    assert project.tables()["claims.csv"] == released
    assert set(pd.read_csv(io.StringIO(released))["verdict"]) > {"not tested"}


def test_comments_docstrings_and_formatting_rerun_nothing(project):
    for path in (project.folder / "src/pvf").rglob("*.py"):
        path.write_text(f'"""Another docstring."""\n# A comment.\n{ast.unparse(ast.parse(path.read_text()))}\n')
    assert project.planned() == (0, set(), set())


def times(project):
    files = (path for path in project.results.rglob("*") if path.is_file() and path.suffix != ".log")
    return {str(path.relative_to(project.results)): path.stat().st_mtime_ns for path in files}


def test_deleted_figures_are_redrawn_with_the_report_and_nothing_else_is_touched(project):
    before, names = times(project), ("synthetic_overview", "real_my cohort_rivals")
    pictures = {path: path.read_bytes() for path in (project.results / f"figures/{name}.png" for name in names)}
    for path in pictures:
        path.unlink()
    project.run()
    places = ("figures/{}.png", "parts/previews/{}.png", "parts/stamps/figure/{}.txt")
    expected = {place.format(name) for place in places for name in names}
    expected |= {"report.html", "tables/overview.tex", "parts/headlines.txt", "parts/stamps/html_report.txt"}
    assert {name for name, time in times(project).items() if time != before.get(name)} == expected
    assert {path: path.read_bytes() for path in pictures} == pictures
    assert project.planned() == (0, set(), set())


def test_a_rule_that_is_named_draws_its_whole_set(project):
    (project.results / "figures/synthetic_overview.png").unlink()
    assert project.planned("-j1", "-R", "synthetic_figures") == (0, {"synthetic_figures", *REPORT}, {"synthetic"})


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
def test_settings(finished, monkeypatch, change, chunks, figures):
    monkeypatch.chdir(finished.folder)
    plan = make_plan(config := Config.parse(merged(TINY, change)))
    stamped = {key: step.hash for key, step in plan_steps(config, plan).items()}
    drawn = {key for key in restamped(finished, stamped) if key.endswith("_rivals")}
    assert {key.removeprefix("figure/").removeprefix("real_").removesuffix("_rivals") for key in drawn} == figures
    assert sum(len(part.missing(config.folder)) for part in plan.parts) == chunks


def test_a_data_files_content(project):
    table = pd.read_csv(project.folder / "two.csv")
    table.loc[0, "a"] += 1
    table.to_csv(project.folder / "two.csv", index=False)
    assert project.planned() == (4, REAL - {"picks"}, {"my cohort"})


def without_records(project):
    """Imitate a copy of the results that lost Snakemake's records and gave every file the same time."""
    shutil.rmtree(project.folder / ".snakemake")
    for path in project.results.rglob("*"):
        os.utime(path, (2e9, 2e9))
    return project


def test_a_change_is_seen_even_without_snakemakes_records(project):
    assert without_records(project).planned() == (0, set(), set())
    project.configure({"real": {"datasets": {"NA": None}}})
    assert project.planned() == (0, {"merge_real", "real_tables", *ANSWER}, set())
    assert project.planned("results/tables/real.csv", "-j1") == (0, {"real_tables"}, set())


def test_a_change_is_seen_when_only_times_may_trigger(project):
    project.configure({"figures": {"dpi": 50}})
    assert project.planned("-j2", "--rerun-triggers", "mtime")[:2] == (0, FIGURES)


def test_a_change_that_was_half_run_is_seen_when_it_is_undone(project):
    project.configure({"synthetic": {"separations": [0.5]}}).run("-j1", "--until", "merge_synthetic")
    assert without_records(project.configure({})).planned()[:2] == (0, SYNTHETIC)


def rows(text):
    """A table's rows without p_holm, because Holm's correction depends on the size of the table."""
    return set(
        pd.read_csv(io.StringIO(text), dtype=str, keep_default_na=False).drop(columns="p_holm").itertuples(index=False)
    )


def test_a_smaller_grid_computes_nothing_and_leaves_nothing_stale(project):
    before, shards = project.tables(), project.shards()
    smaller = {
        "synthetic": {"separations": [0.5], "sigmas": [0.1]},
        "real": {"sigmas": [0.3], "datasets": {"NA": None}},
    }
    (project.results / "figures/real_NA_mine.png").touch()
    project.configure(smaller | {"metrics": ["f1"], "figures": {"formats": ["svg"]}}).run("-j2", "--no-hooks")
    assert project.shards() == shards
    for name in ("synthetic.csv", "real.csv"):
        assert len(rows(project.tables()[name])) == 1
        assert rows(project.tables()[name]) < rows(before[name])
    assert [name for name in project.figures() if "_NA_" in name or name.endswith(".png")] == ["real_NA_mine.png"]
    assert [path.name for path in project.results.glob("parts/real/*")] == ["my cohort"]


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
    assert len(fresh.tables()) == 9


def test_an_upgrade_that_changes_the_rules_commands_runs_no_sweep_job(project):
    """Snakemake remembers each finished job's command, and would rerun those that differ."""
    project.edit("workflow/rules/sweep.smk", "-m pvf.study.sweep.job", "-u -m pvf.study.sweep.job")
    assert project.planned()[0] == 0  # `planned` also asserts that there is then no sweep job
    tables = project.tables()
    assert "rule sweep" not in project.run("-j2", "results/tables/synthetic.csv")
    assert project.tables() == tables
