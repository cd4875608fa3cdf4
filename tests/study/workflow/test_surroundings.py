"""The study runs in unusual environments, and does not change the environment of a workflow that imports it."""

import os
import shutil
import sys
import time

import pytest
import yaml

from pvf import InputError
from pvf.study.workflow.template import make_study
from pvf.study.workflow.terminal import prepare_arguments
from studies_on_disk import ROOT, TINY, Project, merged


def test_a_checkout_that_differs_from_the_installed_copy(tmp_path):
    project = Project.make(tmp_path / "checkout", {"real": None})
    shutil.copytree(project.folder / "src", tmp_path / "installed")
    project.environment["PYTHONPATH"] = str(tmp_path / "installed")
    assert project.planned()[0] == 2
    project.edit("src/pvf/study/report/synthetic_figures.py", "import numpy as np", "import numpy as np, math")
    output = project.run("-j2", ok=False)
    assert f"differs from the pvf that would run, which is in {tmp_path / 'installed/pvf'}" in output
    assert f"pip install -e {project.folder}" in output
    assert "Traceback" not in output


def test_a_notebooks_backend_a_read_only_home_and_results_dated_ahead(project):
    (project.folder / "file").touch()  # no folder can be made below it, even by root
    project.environment |= {"MPLBACKEND": "module://matplotlib_inline.x", "HOME": str(project.folder / "file/home")}
    project.environment.pop("XDG_CACHE_HOME", None)
    for path in filter(os.path.isfile, project.results.rglob("*")):
        os.utime(path, (path.stat().st_mtime + 86_400,) * 2)
    figure, before = project.results / "figures/verdicts.png", project.figures()
    figure.unlink()
    project.run()
    assert figure.stat().st_mtime < time.time() + 60
    assert [name for name, changed in project.figures().items() if changed != before[name]] == [figure.name]

    # As in a study folder from an earlier release, no profile now keeps Snakemake's cache out of the home folder.
    shutil.rmtree(project.folder / "profiles")
    assert "Nothing to be done" in project.watched("--dry-run")


def test_snakemakes_report_refuses_results_of_other_settings(project):
    output = project.configure({"seed": 5}).run("--report", "snakemake.html", ok=False)
    assert "were made with other settings" in output
    assert not (project.folder / "snakemake.html").exists()


def test_an_import_leaves_the_other_rules_their_threads(tmp_path):
    project = Project.make(tmp_path)
    project.environment |= {"OMP_NUM_THREADS": "7"}
    project.environment.pop("OPENBLAS_NUM_THREADS", None)
    (tmp_path / "outer.smk").write_text(f"""
import gc, os, sys
from pvf.study.workflow.template import SNAKEFILE

def state():
    names = "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MPLBACKEND"
    return [*map(os.environ.get, names), gc.isenabled(), gc.get_threshold()]

before = state()

module study:
    snakefile: SNAKEFILE
    config: {merged(TINY, {"real": None})!r}

use rule * from study as pvf_*

rule mine:
    output: "seen.txt"
    run:
        open(output[0], "w").write(f"{{state() == before}} {{state()[0]}}")
""")
    project.finish(project.start(sys.executable, "-m", "snakemake", "-j2", "-s", "outer.smk", "seen.txt"))
    assert (tmp_path / "seen.txt").read_text() == "True 7"


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--configfile tiny.yaml results/report.html", "--configfile took results/report.html .* put it before"),
        ("--configfile tiny.yaml one.csv", "--configfile took one.csv"),
        ("--config seed=1 html_report", "--config took html_report"),
        ("--configfile tiny.yaml absent.yaml", "absent.yaml cannot be read"),
    ],
)
def test_a_flag_that_took_the_target_says_so(tmp_path, monkeypatch, flags, message):
    monkeypatch.chdir(Project.make(tmp_path).folder)
    with pytest.raises(InputError, match=message):
        prepare_arguments(flags.split())
    assert prepare_arguments(["--configfile", "tiny.yaml", "--", "results/report.html"])[0] == "--cores=all"


@pytest.mark.parametrize("folder", ["checkout", "study"])
def test_a_snakemake_without_pvf_says_so_in_one_line(tmp_path, folder):
    project = Project.make(tmp_path / "checkout")
    if folder == "study":
        make_study(tmp_path / "study")
        project.folder = tmp_path / "study"
    without_pvf = "import sys; sys.modules['pvf'] = None; from snakemake.cli import main; main()"
    output = project.finish(project.start(sys.executable, "-c", without_pvf, "-j1"), ok=False)
    assert f"Error: this Snakemake runs in {sys.executable}, which has no pvf. Unload" in output
    assert "Traceback" not in output


def test_a_module_that_puts_another_snakemake_first_is_named_in_one_line(tmp_path):
    project = Project.make(tmp_path)
    (tmp_path / "module/snakemake").mkdir(parents=True)
    (tmp_path / "module/snakemake/__init__.py").touch()
    project.environment["PYTHONPATH"] += f"{os.pathsep}{tmp_path / 'module'}"
    for output in (project.watched("-j1", ok=False), project.submit(ok=False)):
        (line,) = output.splitlines()
        assert f"in the copy at {tmp_path / 'module/snakemake'}). Unload any module" in line


def test_a_study_folder_has_a_conda_environment_that_installs_this_pvf(tmp_path):
    make_study(tmp_path / "new")
    pip = yaml.safe_load((tmp_path / "new/environment.yml").read_text())["dependencies"][-1]["pip"]
    assert pip == ["--constraint constraints.txt", f"pvf @ {ROOT.as_uri()}"]
    assert (tmp_path / "new/constraints.txt").exists()
    (tmp_path / "environment.yml").write_text("name: mine")
    make_study(tmp_path)
    assert (tmp_path / "environment.yml").read_text() == "name: mine"
