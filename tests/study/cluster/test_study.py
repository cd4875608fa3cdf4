"""Given the same arguments, `pvf submit` and Snakemake plan the same study."""

import re
import shlex
import sys

import pytest
from snakemake.cli import parse_config

from pvf._utils.config import as_written, read_yaml
from pvf.study.config.model import Config
from studies_on_disk import PVF

POOL = "{estimator: sklearn.tree.DecisionTreeClassifier, params: {max_depth: 2}, subsample: 0.7, draws: 3}"
REAL = f"real={{subset_size: 80, folds: 2, sigmas: [0.1], pool: {POOL}, max_subsets: 1, datasets: {{cervical: null}}}}"


@pytest.fixture(autouse=True)
def _files(project):
    (project.folder / "more.yaml").write_text("seed: 4\nsynthetic: {separations: [0.3, 0.5, 0.9]}")
    (project.folder / "wide.yaml").write_text("seed: 4", encoding="utf-16")
    (project.folder / "site").mkdir()
    (project.folder / "site/config.yaml").write_text("configfile: [tiny.yaml, more.yaml]\nconfig: {seed: 9}\njobs: 1")


def chunks(printed):
    return int(re.search(r"Would send (\d+) chunks", printed)[1])


def check_same_study(project, submit, arguments, count, target="results/synthetic.parquet"):
    """A shard's path has a hash of its settings, so nothing is left to send only if Snakemake ran the same study."""
    assert chunks(submit("-n", *arguments)) == count
    project.finish(project.start(sys.executable, "-m", "snakemake", target, "-c1", *arguments))
    assert len(project.shards()) == count
    assert chunks(submit("-n", *arguments)) == 0


def test_flags(project, submit):
    arguments = "--configfile tiny.yaml more.yaml --config seed=2 'synthetic={repetitions: 30, sizes: [50, 60]}'"
    check_same_study(project, submit, shlex.split(arguments), 6)


def test_nested_numbers(project, submit):
    arguments = ["--configfile", "tiny.yaml", "--config", "synthetic=null", REAL]
    check_same_study(project, submit, arguments, 1, "results/real.parquet")


def test_a_setting_means_what_the_same_text_means_in_a_file(tmp_path):
    params = "{a: 3, b: -0.5, c: 1e-3, d: true, e: null, f: [2, 4], g: {0: 1, 1: 5}, h: gini}"
    text = f"{{partitions: 2, pool: {{estimator: a.B, features: 2, params: {params}, grid: {{i: [10, 9, null]}}}}}}"
    (tmp_path / "file.yaml").write_text(f"real: {text}")
    from_flag = Config.parse(as_written(parse_config([f"real={text}"]), [], [f"real={text}"]))
    from_file = Config.parse(read_yaml(tmp_path / "file.yaml"))
    assert repr(from_flag.real_settings("breast")) == repr(from_file.real_settings("breast"))


def test_the_configs_of_snakemake_profile(project, submit, monkeypatch):
    monkeypatch.setenv("SNAKEMAKE_PROFILE", "site")
    project.environment["SNAKEMAKE_PROFILE"] = "site"
    check_same_study(project, submit, [], 3)
    assert "snakemake -j 2 --configfile tiny.yaml more.yaml --config seed=9" in submit("--status")


def test_the_defaults_do_not_depend_on_the_working_folder(project, submit, monkeypatch, tmp_path):
    quick = ["-n", "--configfile", project.folder / "config/quick.yaml"]
    expected = submit(*quick).split("Profile")[0]
    assert chunks(expected) == 5  # three are of the breast data, which only the base config names
    assert submit(*quick, "-d", tmp_path / "other").split("Profile")[0] == expected
    monkeypatch.chdir(tmp_path / "other")
    assert submit(*quick, "-s", project.folder / "Snakefile").split("Profile")[0] == expected


def test_a_repeated_flag_counts_each_time_in_every_command(project, submit):
    flags = ["--configfile", "tiny.yaml", "-C", "real=null", "--configfile=more.yaml", "--config", "pvf={sets: 9}"]
    assert chunks(submit("-n", *flags)) == 3
    project.finish(project.start(PVF, "run", "results/synthetic.parquet", "-c1", *flags))
    assert chunks(submit("-n", *flags)) == 0
    assert "No shard in results is unused" in project.finish(project.start(PVF, "clean", *flags))
    assert "--configfile tiny.yaml more.yaml --config real=null 'pvf={sets: 9}'" in submit("--status", *flags)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--forceall", "cannot honour --forceall"),
        ("results/report.html", "cannot honour results/report.html"),
        ("--wiat", "unrecognized arguments: --wiat"),
        ("--config seed", "name=value"),
        ("--config sed=1", "Did you mean 'seed'"),
        ("--configfile absent.yaml", "absent.yaml cannot be read"),
        ("--configfile one.csv", "keys at top level"),
        ("--configfile wide.yaml", "wide.yaml, which is not UTF-8"),
        ("--profile absent", "absent"),
        ("-s absent", "no Snakefile at absent"),
    ],
)
def test_errors(submit, project, arguments, message):
    printed = submit(*arguments.split(), ok=False)
    assert message in printed
    assert "usage" not in printed
    assert not project.results.exists()
