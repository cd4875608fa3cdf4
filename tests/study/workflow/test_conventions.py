"""Snakemake's flags and directives mean here what they mean in any workflow."""

import re
import shutil
import subprocess
import sys

import pytest
import yaml

from studies_on_disk import ROOT, TINY, Project, merged

SYNTHETIC_ONLY = merged(TINY, {"real": None})


def snakemake(project, *arguments, ok=True):
    return project.finish(project.start(sys.executable, "-m", "snakemake", *arguments), ok)


def test_forcing_the_sweep_recomputes_its_shards_once(project):
    assert project.planned("-j2", "--forceall")[0] == 10
    before, tables, target = project.shards(), project.tables(), "results/tables/synthetic.csv"
    project.run(target, "-j2", "-R", "sweep")
    after = project.shards()
    assert after.keys() == before.keys()
    assert {path.parts[-4] for path in after if after[path] > before[path]} == {"synthetic"}
    assert sum(after[path] > before[path] for path in after) == 2
    assert project.tables() == tables
    assert project.planned(target, "-j2") == (0, set(), set())


def test_the_graph_shows_the_sweep_after_a_finished_run(project):
    assert 'label = "sweep"' in project.run("--rulegraph")


def test_shards_from_elsewhere_need_no_sweep_job_and_the_graph_still_has_it(finished, tmp_path):
    project, target = Project.make(tmp_path, {"real": None}), "results/synthetic.parquet"
    shutil.copytree(finished.results / "shards", project.results / "shards")
    assert 'label = "sweep"' in project.run("--rulegraph")
    assert "rule sweep" not in project.run(target, "-j1")
    assert 'label = "sweep"' in project.run(target, "--rulegraph")
    assert "Nothing to be done" in project.run(target, "-j1")


def test_a_command_names_its_step_and_can_be_pasted(project):
    (log,) = project.results.glob("logs/run-*.log")
    commands = re.findall(r"^Shell command: (.* -m .*)", log.read_text(), re.MULTILINE)
    (command,) = (command for command in commands if re.search("steps.tables dataset_tables .* 'my cohort'", command))
    table = project.results / "parts/real/my cohort/real.parquet"
    content = table.read_bytes()
    table.unlink()
    subprocess.run(command, shell=True, cwd=project.folder, env=project.environment, check=True)
    assert table.read_bytes() == content


def test_asking_for_one_figure_leaves_the_others_and_does_not_point_to_the_old_report(project):
    before = project.figures()
    project.configure({"figures": {"dpi": 50}, "real": {"datasets": {"NA": None}}})
    output = project.run("results/figures/synthetic_tie_rule.png", "-j1")
    assert [name for name in before if project.figures()[name] != before[name]] == ["synthetic_tie_rule.png"]
    assert "report.html" not in output


@pytest.mark.parametrize("how", ["-d", "-s"])
def test_the_defaults_do_not_depend_on_the_working_folder(tmp_path, how):
    folder, place = (ROOT, tmp_path) if how == "-d" else (tmp_path, ROOT / "Snakefile")
    command = [sys.executable, "-m", "snakemake", "-n", how, place, "--configfile", ROOT / "config/quick.yaml"]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=True)
    assert "5 chunks to compute" in done.stdout + done.stderr  # three are of the breast data
    assert not list(tmp_path.glob("results*"))


def test_a_module_with_a_prefix_other_rule_names_and_its_own_hooks(tmp_path, finished):
    project = Project.make(tmp_path)
    (tmp_path / "outer").mkdir()
    (tmp_path / "outer/Snakefile").write_text(f"""
from pvf.study.workflow.template import SNAKEFILE

onstart:
    print("my own hook")

module study:
    snakefile: SNAKEFILE
    config: {SYNTHETIC_ONLY!r}
    prefix: "inner"

use rule * from study as pvf_*

use rule merge_synthetic from study as pvf_merge_synthetic with:
    priority: 5

rule mine:
    default_target: True
    input: "inner/results/tables/synthetic.csv"
    output: "copy.csv"
    shell: "cp {{input}} {{output}}"
""")
    assert "my own hook" in snakemake(project, "-j2", "-s", "outer/Snakefile")
    assert (tmp_path / "copy.csv").read_text() == finished.tables()["synthetic.csv"]
    assert not project.results.exists()
    assert "2 chunks to compute" in snakemake(project, "-n", "-s", "outer/Snakefile", "-R", "pvf_sweep")


def test_a_site_profile_that_turns_conda_on_and_hooks_off(tmp_path):
    project = Project.make(tmp_path, {"real": None})
    (tmp_path / "site").mkdir()
    (tmp_path / "site/config.yaml").write_text(yaml.safe_dump({"sdm": "conda", "no-hooks": True}))
    project.run("results/synthetic.parquet", "-j1", "--profile", "site")
    assert (project.results / "synthetic.parquet").exists()


def test_a_cluster_with_no_threads_set_gets_as_many_jobs_as_it_allows(tmp_path):
    project = Project.make(tmp_path, {"real": None, "synthetic": {"repetitions": 50_000, "sizes": [500]}})
    output = project.run("--dry-run", "--executor", "slurm", "--jobs", "100")
    assert re.search(r"^sweep +100$", output, re.MULTILINE)


def test_a_target_of_a_study_that_is_switched_off(project):
    output = project.configure({"synthetic": None}).run("results/tables/synthetic.csv", "-j1", ok=False)
    assert "The config switches off" in output


def test_a_local_run_leaves_the_slurm_plugins_as_they_are(project):
    (project.folder / "outer.smk").write_text("""
include: "Snakefile"

onsuccess:
    import subprocess, sys, snakemake_executor_plugin_slurm_jobstep as jobstep
    print("patched:", "pvf.study.cluster.executor" in sys.modules or jobstep.subprocess is not subprocess)
""")
    assert "patched: False" in project.run("results/real.parquet", "-j1", "-s", "outer.smk", "-R", "merge_real")
