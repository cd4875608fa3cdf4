"""Each undocumented name of Snakemake that pvf uses behaves as pvf assumes."""

import ast
import json
import subprocess
import sys
from pathlib import Path

import pytest

import pvf
from pvf.study.internals import snakemake

PROBE = """
import json
from contextlib import contextmanager
from pathlib import Path
from pvf.study.internals.snakemake import Workflow, WorkflowError, logger

run, seen = Workflow(workflow), {}
run.limit_resource("slots", 3)
run.set_default_conda_base(Path.cwd())
seen["config"] = run.module_config or run.add_config_file(Path("base.yaml"))
folder = run.path_on_disk(Path("out"))

def while_planning(wildcards):
    if run.is_main_process:
        run.force([folder / "a.txt"])
        for name in PROPERTIES:
            seen[name] = getattr(run, name)
        seen.update(folder=folder, rule=run.rule_name("make"))
        seen.update(command=run.shell_command(folder / "x.txt"), files=run.files_of_rule("all", dataset=""))
        seen.update(forced=run.is_forced(folder / "x.txt"), threads=run.threads(folder / "x.txt"))
    return []

@contextmanager
def execution(name):
    seen.update(executor=name)
    run.when_locked(lambda: seen.update(locks=len(list(Path(".snakemake/locks").iterdir()))))
    yield
    logger.warning("a remark")
    Path("seen.json").write_text(json.dumps(seen | {"requested": sorted(run.requested_files())}, default=str))
    if Path("refuse").exists():
        raise WorkflowError("refused")

run.around_execution(execution)

rule all:
    input: "out/a.txt", "out/b.txt"

rule make:
    input: while_planning
    output: "out/{name}.txt"
    shell: "echo new > {output}"
"""
PROPERTIES = [name for name, value in vars(snakemake.Workflow).items() if isinstance(value, property)]
MODULE = """
module probe:
    snakefile: "probe.smk"
    config: {"own": 1}
    prefix: "inner"

use rule * from probe as my_*
"""


@pytest.fixture
def probe(tmp_path):
    (tmp_path / "probe.smk").write_text(PROBE.replace("PROPERTIES", repr(PROPERTIES)))
    (tmp_path / "module.smk").write_text(MODULE)
    (tmp_path / "base.yaml").write_text("{a: 1, b: 1}")
    (tmp_path / "over.yaml").write_text("{b: 2}")

    def run(*flags):
        start = "import sys; from pvf.study.internals.snakemake import run_command_line; run_command_line(sys.argv[1:])"
        done = subprocess.run([sys.executable, "-c", start, *flags], cwd=tmp_path, capture_output=True, text=True)
        return done, json.loads((tmp_path / "seen.json").read_text())

    return run


def test_a_local_run(probe, tmp_path):
    (tmp_path / "out").mkdir()
    for name in "ab":
        (tmp_path / f"out/{name}.txt").write_text("old\n")
    (tmp_path / "refuse").touch()
    flags = "-s probe.smk -c2 --no-hooks --sdm conda --set-threads make=2 --configfile over.yaml --config cc='3'"
    done, seen = probe(*flags.split())
    assert [(tmp_path / f"out/{name}.txt").read_text() for name in "ab"] == ["new\n", "old\n"]
    assert done.returncode == 1
    for text in ("resources: slots=", "a remark", "refused"):
        assert text in done.stderr
    assert "Traceback" not in done.stderr
    assert (Path(seen.pop("snakefile")).name, Path(*seen.pop("config_files")).name) == ("probe.smk", "over.yaml")
    assert Path(seen.pop("main_snakefile")) == tmp_path / "probe.smk"
    assert [Path(file).name for file in seen.pop("all_config_files")] == ["over.yaml", "base.yaml"]
    assert seen == {
        "config": {"a": 1, "b": 2, "cc": 3},
        "config_entries": ["cc='3'"],
        "latency_wait": 5,
        "is_module": False,
        "module_config": None,
        "folder": "out",
        "rule": "make",
        "is_main_process": True,
        "cores": 2,
        "cluster_jobs": None,
        "named_targets": [],
        "deploys_conda": True,
        "has_executor": True,
        "is_dry_run": False,
        "runs_jobs": True,
        "is_local": True,
        "is_batched": False,
        "has_other_run": False,
        "locks": 2,
        "forced": False,
        "command": "echo new > {output}",
        "files": [["out/a.txt", "out/b.txt"], []],
        "executor": "local",
        "threads": 2,
        "will_check": True,
        "requested": ["out/a.txt", "out/b.txt"],
    }


def test_a_flag_that_takes_a_list_keeps_the_values_of_all_its_uses(tmp_path):
    (tmp_path / "config.yaml").write_text("{config: {seed: 9}, forcerun: [c]}")
    flags = f"-C a=1 --configfile x y --config=b=2 --configfiles z -R a -R b --profile {tmp_path}".split()
    for values in (snakemake.parse_flags(flags), snakemake.parse_flags_and_profiles(flags)):
        assert (values.config, list(map(str, values.configfile))) == (["a=1", "b=2"], ["x", "y", "z"])
        assert (set(values.forcerun), values.profile) == ({"a", "b"}, [str(tmp_path)])


def test_a_dry_run_of_a_module_for_a_cluster(probe):
    done, seen = probe("inner/out/b.txt", "-s", "module.smk", "-n", "-F", "-e", "slurm", "-j", "7")
    assert done.returncode == 0
    expected = {
        "config": {"own": 1},
        "is_module": True,
        "folder": "inner/out",
        "rule": "my_make",
        "cluster_jobs": 7,
        "named_targets": ["inner/out/b.txt"],
        "deploys_conda": False,
        "is_dry_run": True,
        "runs_jobs": False,
        "forced": True,
        "files": [["inner/out/a.txt", "inner/out/b.txt"], []],
        "executor": "dryrun",
        "threads": 1,
        "requested": ["inner/out/b.txt"],
    }
    assert {name: seen[name] for name in expected} == expected
    assert [Path(seen[key]).name for key in ("snakefile", "main_snakefile")] == ["probe.smk", "module.smk"]


@pytest.fixture
def profile(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("site").mkdir()
    Path("site/config.yaml").write_text("{jobs: 5, slurm-qos: short, set-resources: {sweep: {runtime: 60 * attempt}}}")
    monkeypatch.setenv("SNAKEMAKE_PROFILE", "site")


@pytest.mark.usefixtures("profile")
def test_flags_and_profiles():
    assert (snakemake.parse_flags(["-n"]).jobs, snakemake.parse_flags(["-n"]).dryrun) == (None, True)
    values = snakemake.parse_flags_and_profiles([])
    assert (values.jobs, snakemake.executor_settings("slurm", values).qos) == (5, "short")
    assert snakemake.profile_file("site").samefile("site/config.yaml")
    assert snakemake.profile_file("no-such-profile") is None
    assert [snakemake.flag_names()[name] for name in ("dryrun", "targets")] == ["--dry-run", "targets"]
    assert {"seed": 3, "jobs": 5}.items() < snakemake.config_overrides([Path("site/config.yaml")], ["seed=3"]).items()
    assert snakemake.load_config(Path("site/config.yaml"))["jobs"] == 5


@pytest.mark.usefixtures("profile")
def test_finding_the_snakefile():
    assert snakemake.find_snakefile(None) is None
    Path("workflow").mkdir()
    Path("workflow/Snakefile").touch()
    assert snakemake.find_snakefile(None).samefile("workflow/Snakefile")


@pytest.mark.usefixtures("profile")
def test_resources():
    values = snakemake.parse_flags_and_profiles(["--resources", "mem_mb=500"])
    given = snakemake.rule_resources(values, "sweep")
    assert snakemake.evaluate_resource(given["runtime"], "sweep", threads=1, attempt=3) == 180
    assert snakemake.resource_as_written(given["tmpdir"]) == "system_tmpdir"
    assert [snakemake.resource_limit(values, name) for name in ("mem_mb", "runtime")] == [500, None]
    for expression, value in (("2 * threads", 8), ("all", "all")):
        assert snakemake.evaluate_resource(snakemake.parse_resource("other", expression), "sweep", threads=4) == value
    assert snakemake.job_resources({"runtime": 5}).runtime == 5


def test_the_workflow_imports_only_what_snakemake_documents():
    for path in Path(pvf.__file__).parent.glob("study/workflow/**/*.py"):
        modules = {node.module for node in ast.walk(ast.parse(path.read_bytes())) if isinstance(node, ast.ImportFrom)}
        assert {name for name in modules if name.startswith("snakemake")} <= {"snakemake.utils"}, path
