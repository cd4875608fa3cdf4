import os
import shutil
import signal
import subprocess

import psutil
import pytest

from pvf.study.sweep.job import available_cpus
from studies_on_disk import HABITS, HELD, PVF, Project, made_once, merged, wait_until, with_method

TABLE = "results/tables/real.csv"


@pytest.fixture(scope="module")
def uninterrupted(tmp_path_factory):
    return made_once(tmp_path_factory, "uninterrupted", lambda folder: Project.make(folder, HELD).run("-j2", TABLE))


@pytest.fixture
def held(tmp_path, uninterrupted):
    """A study that stops part of the way, and the tables that it gives when nothing stops it."""
    project = Project.make(tmp_path / "held", HELD)
    (project.folder / "hold").touch()
    return project, uninterrupted.tables()


def assert_recovers(project, expected):
    kept = project.shards()
    assert 0 < len(kept) < 4
    (project.folder / "hold").unlink(missing_ok=True)
    project.run("-j2", TABLE)
    assert kept.items() < project.shards().items()
    assert project.tables() == expected


def test_the_whole_process_group_killed(held):
    project, expected = held
    process = project.start(*project.snakemake("-j1", TABLE))
    wait_until(project.waiting)
    os.killpg(process.pid, signal.SIGKILL)
    process.wait()
    assert "--unlock" in project.run("-j2", TABLE, ok=False)
    project.run("--unlock")
    assert_recovers(project, expected)


@pytest.mark.skipif(available_cpus() < 2, reason="needs two CPUs")
def test_a_worker_killed(held):
    project, expected = held
    process = project.start(*project.snakemake(TABLE, "--set-threads", "sweep=2", "--jobs", "2"))
    os.kill(wait_until(project.waiting)[0], signal.SIGKILL)
    assert "killed by SIGKILL, perhaps for lack of memory, while it computed the data set 'NA'" in project.finish(
        process, ok=False
    )
    assert_recovers(project, expected)


@pytest.mark.parametrize(
    ("method", "told"),
    [
        (
            "crashing",
            ["SIGSEGV (Segmentation fault) while it computed the method 'mine' on the data set", "in crashing"],
        ),
        ("talkative", ["Method 'mine'. Data set 'NA', partition 0, subset", "ZeroDivisionError"]),
    ],
)
def test_a_method_that_crashes_or_prints_without_end_is_named_in_a_few_lines(tmp_path, method, told):
    project = Project.make(tmp_path, with_method(f"habits.{method}"))
    (tmp_path / "habits.py").write_text(HABITS)
    for output, most in ((project.watched("-j1", TABLE, ok=False), 60), (project.run("-j1", TABLE, ok=False), 150)):
        assert all(words in output for words in told)
        assert len(output.splitlines()) < most
    assert any("line 100000" in log.read_text() for log in project.results.glob("logs/sweep/*.log"))


@pytest.mark.parametrize("method", ["parallel", "lingering"])
def test_a_job_ends_and_leaves_no_process_whatever_a_method_started(tmp_path, method):
    """joblib's workers would stay for five minutes, and the thread for ten. `finish` does not wait that long."""
    project = Project.make(tmp_path, with_method(f"habits.{method}"))
    (tmp_path / "habits.py").write_text(HABITS)
    process = project.start(*project.snakemake("results/real.parquet", "--set-threads", "sweep=2", "--jobs", "2"))
    wait_until(lambda: process.poll() is not None)
    project.finish(process)
    wait_until(lambda: str(tmp_path) not in [each.info["cwd"] for each in psutil.process_iter(["cwd"])], seconds=30)


def test_a_full_disk(held):
    project, expected = held
    (project.folder / "hold").unlink()
    (project.results / "shards").mkdir(parents=True)
    small_disk = ["unshare", "--map-root-user", "--mount", "sh", "-c"]
    mount = "mount -t tmpfs -o size=20k none results/shards"
    if subprocess.run(["sh", "-c", '"$@"', "-", *small_disk, mount], cwd=project.folder, check=False).returncode:
        pytest.skip("cannot mount a small file system here")
    script = f'{mount}; "$@"; code=$?; cp -a results/shards kept; exit $code'
    output = project.finish(project.start(*small_disk, script, "-", *project.snakemake("-j1", TABLE)), ok=False)
    assert "No space left on device" in output
    assert not list(project.folder.glob("kept/**/*.partial"))
    (project.folder / "kept").replace(project.results / "shards")
    assert_recovers(project, expected)


@pytest.mark.parametrize(
    ("mount", "advice"),
    [
        ("mount --bind . . && mount -o remount,ro,bind . && cd $PWD", "Make it writable"),
        ("mount -t tmpfs -o ro none results", "Make it writable"),
        ("mount -t tmpfs -o size=20k none results", "Free some space"),
    ],
    ids=["read-only study", "read-only results", "full"],
)
def test_a_folder_that_cannot_be_written_to_gives_one_message(tmp_path, mount, advice):
    project = Project.make(tmp_path, {"real": None})
    project.results.mkdir()
    private = ["unshare", "--map-root-user", "--mount", "sh", "-c"]
    if subprocess.run(["sh", "-c", '"$@"', "-", *private, mount], cwd=project.folder, check=False).returncode:
        pytest.skip("cannot mount a file system here")
    for command in ([PVF, "run", "--configfile", "tiny.yaml"], project.snakemake("-j1")):
        output = project.finish(project.start(*private, f'{mount} && "$@"', "-", *command), ok=False)
        (message,) = (line for line in output.splitlines() if "Error" in line or "Traceback" in line)
        assert message.startswith(f"Error: pvf cannot write to {project.folder}")
        assert advice in message


def test_a_run_that_the_lock_refuses_touches_nothing(tmp_path):
    project = Project.make(tmp_path, HELD)
    project.run("-j2", "results/picks.parquet")
    (project.folder / "hold").touch()
    first = project.configure(merged(HELD, {"seed": 1})).start(*project.snakemake("-j1", "results/picks.parquet"))
    wait_until(project.waiting)
    (project.results / "picks.parquet").write_text("as if the first run had just made it")

    def files():
        return {path: path.stat().st_mtime_ns for path in project.results.rglob("*")}

    before = files()
    command = [PVF, "run", "results/picks.parquet", "--configfile", "tiny.yaml", "--config", "seed=2"]
    second = subprocess.run(command, cwd=project.folder, env=project.environment, capture_output=True, text=True)
    after = files()
    (project.folder / "hold").unlink()
    project.finish(first)
    assert (second.returncode, "Directory cannot be locked" in second.stderr) == (1, True)
    assert after == before


@pytest.mark.parametrize(
    ("flags", "message"),
    [("--batch all=1/2", "--batch cannot divide the study"), ("--archive all.tar.gz", "Pack the study's folder")],
)
def test_a_flag_that_cannot_work_is_refused_at_the_start(tmp_path, flags, message):
    project = Project.make(tmp_path, {"real": None})
    output = project.run("-j1", *flags.split(), ok=False)
    assert message in output
    assert "Traceback" not in output
    assert not project.results.exists()


@pytest.mark.parametrize("table", ["own", "own, for the picks", "cervical"])
def test_results_that_need_an_absent_table_stay_as_they_are(project, table):
    change = {"real": {"guided": True}}
    if table == "own, for the picks":
        change = {}
        (project.results / "picks.parquet").touch()
    if table != "cervical":
        (project.folder / "one.csv").unlink()
    else:
        shutil.copytree(project.results / "shards/real/NA", project.results / "shards/real/cervical")
        change["real"]["datasets"] = {"cervical": {"builtin": "cervical"}}
    before = project.tables(), project.shards()
    assert "Nothing was changed. Put the file back" in project.configure(change).watched(ok=False)
    assert (project.tables(), project.shards()) == before


def test_a_truncated_shard_is_named_and_deleting_it_fixes_the_run(project):
    expected, shard = project.tables(), list(project.shards())[-1]
    shard.write_bytes(shard.read_bytes()[:-100])
    output = project.run(ok=False)
    assert f"{shard.relative_to(project.folder)} is truncated" in output
    assert "Delete that file" in output
    shard.unlink()
    assert "1 chunks to compute" in project.run("-j2", "results/tables/synthetic.csv")
    assert shard.exists()
    assert project.tables() == expected


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"synthetic": {"repetition": 5}}, "Did you mean 'repetitions'"),
        ({"pvf": {"sets": 10**9}}, "less than or equal to 10000"),
        (
            {"real": {"datasets": {"NA": {"target": "yy"}}}},
            "Data set 'NA': one.csv: there is no column 'yy'. Did you mean 'y'",
        ),
    ],
)
def test_a_bad_config_starts_no_job(tmp_path, change, message):
    project = Project.make(tmp_path, change)
    output = project.run(ok=False)
    assert message in output
    assert "Traceback" not in output
    assert not project.results.exists()


def test_a_folder_that_snakemake_cannot_quote_for_a_cluster(tmp_path):
    project = Project.make(tmp_path / """it's "both" kinds""")
    assert "use pvf submit" in project.run("--dry-run", "--profile", "profiles/slurm", ok=False)
