"""`pvf submit` against fake SLURM commands, for cases that the schedulers of tests/study/on_slurm cannot produce."""

import json
import os
from importlib import import_module

import pytest
from submitit.core.utils import DelayedSubmission

from pvf.study.cluster.reasons import cause_of_failure
from pvf.study.sweep.journal import Journal
from pvf.study.sweep.plan import MAX_CHUNKS

TINY = ("--configfile", "tiny.yaml")
# A fake sacctmgr. The QoS allows each user 20 GB, and the account allows 40 CPUs, with a limit of 1 for another user.
LIMITS = """case "$*" in *qos*) echo "mem=20G||";; *) echo "|cpu=40"; echo "someone|cpu=1";; esac"""


@pytest.fixture
def site(project, monkeypatch):
    folder = project.folder / "bin"
    folder.mkdir()
    monkeypatch.setenv("PATH", str(folder), prepend=os.pathsep)

    def install(**scripts):
        for name, script in scripts.items():
            (folder / name).write_text(f"#!/bin/sh\n{script}\n")
            (folder / name).chmod(0o755)

    install(srun="", squeue="echo '7|PENDING|pvf-sweep'", scontrol="", sbatch="echo 7")
    return install


def test_tasks_are_looked_for_on_the_cluster_that_took_them(site, submit):
    site(
        sbatch="echo 'You have used 45 % of 1000 hours'; echo '7;far'",
        squeue='case "$*" in *--clusters=far*) echo "CLUSTER: far"; echo "7|PENDING|pvf-sweep";; esac',
    )
    assert "7 pending" in submit(*TINY, "--set-resources", "sweep:clusters=far")
    assert "Nothing to send" in submit(*TINY)


def test_a_job_that_a_federation_moved_is_followed_where_it_is(site, submit):
    site(squeue='case "$*" in *--federation*) echo "7|RUNNING|pvf-sweep";; esac; echo "7|REVOKED|pvf-sweep"')
    assert "7 running" in submit(*TINY)


def test_a_record_without_a_tasks_name_does_not_stop_a_submission(site, submit, project):
    submit(*TINY)
    (record,) = project.results.glob("cluster/*/tasks.json")
    entries = [{key: entry[key] for key in ("id", "log", "shards")} for entry in json.loads(record.read_text())]
    record.write_text(json.dumps(entries))
    submit(*TINY)
    assert len(list(project.results.glob("cluster/*/tasks.json"))) == 2


def test_an_array_is_remembered_when_the_next_is_refused(site, submit):
    two_arrays = (
        *TINY,
        "--config",
        "synthetic={repetitions: 1000, sizes: [500]}",
        "--slurm-array-limit=1",
        "--cores=1",
    )
    site(sbatch="test -e sent && echo 'QOSMaxSubmitJobPerUserLimit' >&2 && exit 1; touch sent; echo 7")
    assert "after it took 1 of 2 tasks" in submit(*two_arrays, ok=False)
    assert "Would send 1 chunks in 1 tasks" in submit("-n", *two_arrays)


def test_nothing_is_sent_or_awaited_forever_without_an_answer(site, submit, project, monkeypatch):
    submit(*TINY)
    site(squeue="echo 'Socket timed out' >&2; exit 1", sbatch="touch twice")
    assert "not known what is queued: Socket timed out" in submit(*TINY, ok=False)
    assert not (project.folder / "twice").exists()
    monkeypatch.setattr(import_module("pvf.cli.submit"), "_PATIENCE_SECONDS", -1)
    assert "No job was cancelled" in submit(*TINY, "--status", "--wait", ok=False)


@pytest.mark.parametrize(
    ("row", "advice"),
    [
        ("main|lab|q|11|30000M|AssocMaxWallDurationPerJobLimit", "Lower runtime"),
        ("main|lab|q|11|30000M|QOSMaxCpuMinutesPerJobLimit", "Lower runtime"),
        ("main|lab|q|11|30000M|QOSMaxCpuPerNode", "set-threads"),
        ("main|lab|q|11|30000M|QOSMaxMemoryPerJob", "Lower mem_mb"),
        ("main|lab|q|11|30000M|QOSMaxMemoryPerUser", "Lower mem_mb"),
        ("main|lab|q|41|30000M|AssocGrpCpuLimit", "set-threads"),
        ("main|lab|q|11|30000M|QOSMinGRES", "the site's limits"),
        ("main|lab|q|11|30000M|PartitionConfig|2020-01-01T00:00:00", "the site's limits"),
        ("main|lab|q|11|30000M|Job's QOS not permitted to use this partition (main allows a not q)", "qos"),
    ],
)
def test_a_permanent_reason_ends_the_wait(site, submit, row, advice):
    site(squeue=f'echo "7|PENDING|pvf-sweep|{row}"', sacctmgr=LIMITS)
    told = submit(*TINY, "--wait", ok=False).partition("It can never start")[2].splitlines()[0]
    assert row.split("|")[5] in told
    assert advice in told


@pytest.mark.parametrize(
    "row",
    [
        "main|lab|q|11|30000M|Priority",
        "main|lab|q|11|30000M|PartitionDown",
        "main|lab|q|11|30000M|QOSMaxJobsPerUserLimit",
        "main|lab|q|11|20G|QOSMaxMemoryPerUser",
        "main|lab|q|11|30000M|AssocGrpCpuLimit",
        "main|lab|q|11|30000M|PartitionConfig|2999-01-01T00:00:00",
        "short,long|lab|q|11|30000M|PartitionTimeLimit",
    ],
)
def test_a_temporary_reason_is_shown_and_is_no_failure(site, submit, row):
    site(squeue=f"echo '7|PENDING|pvf-sweep|{row}'", sacctmgr=LIMITS)
    printed = submit(*TINY)
    assert f"7 pending ({row.split('|')[5]})" in printed
    assert "never start" not in printed


@pytest.mark.parametrize(
    ("state", "reason", "replaced"),
    [
        ("PENDING", "PartitionDown", True),
        ("PENDING", "Priority", False),
        ("PENDING", "JobHeldUser", False),
        ("SUSPENDED", "None", False),
    ],
)
def test_a_new_request_replaces_only_a_task_that_the_old_one_holds_up(site, submit, project, state, reason, replaced):
    site(squeue=f"echo '7|{state}|pvf-sweep|main|lab|q|11|1G|{reason}'", scancel="touch cancelled")
    submit(*TINY)
    assert "Nothing to send" in submit(*TINY)
    assert ("Sent 1 tasks" in submit(*TINY, "--set-resources", "sweep:slurm_partition=other")) == replaced
    assert (project.folder / "cancelled").exists() == replaced


@pytest.mark.parametrize(
    ("state", "log"),
    [
        ("OUT_OF_MEMORY", ""),
        (None, "slurmstepd: error: Detected 1 oom-kill event(s) in StepId=7.0."),
        ("FAILED", "slurmstepd: error: Detected 1 oom_kill event in StepId=7.0."),
    ],
)
def test_a_kill_for_memory_by_a_cgroup_is_named(site, submit, project, state, log):
    submit(*TINY)
    (record,) = project.results.glob("cluster/*/tasks.json")
    record.with_name(json.loads(record.read_text())[0]["log"]).write_text(log)
    site(squeue=f"echo '7|{state}|pvf-sweep'" if state else "")
    assert "Raise mem_mb" in submit(*TINY, "--status", ok=False)


@pytest.mark.parametrize(
    ("ending", "is_cancelled"),
    [("", True), ("DUE to SIGNAL Terminated ", True), ("DUE TO JOB REQUEUE ", False)],
)
def test_each_wording_of_a_cancelled_job(tmp_path, ending, is_cancelled):
    (tmp_path / "log").write_text(f"error: *** STEP 7.0 ON n1 CANCELLED AT 2026-01-02T03:04:05 {ending}***")
    assert cause_of_failure(None, tmp_path / "log") == ("It was cancelled." if is_cancelled else None)


def test_a_task_is_requeued_for_as_long_as_each_attempt_saves_a_shard(site, submit, project, monkeypatch):
    submit(*TINY, "--set-resources", "sweep:runtime=5")
    (pickled,) = project.results.glob("cluster/*/7_submitted.pkl")
    call = DelayedSubmission.load(pickled)
    assert call._timeout_countdown > MAX_CHUNKS
    task, journal = call.function, Journal.of(call.function.job_file)
    monkeypatch.setattr("pvf.study.cluster.task.run_file", lambda file, workers: None)
    monkeypatch.setattr(os, "dup2", lambda *streams: None)
    task()
    journal.record("a shard")
    assert task.checkpoint().function is task
    task()
    with pytest.raises(SystemExit, match=r"synthetic study at n = 50 and separation 0\.\d, repetitions 0 to 59"):
        task.checkpoint()
    task.runtime = 60  # a signal that comes so early is a preemption
    assert task.checkpoint().function is task


def test_the_shells_filters_and_an_allocation_do_not_reach_slurm(site, submit, project, monkeypatch):
    for name in ("SQUEUE_STATES", "SLURM_JOB_ID", "SLURM_CONF", "SBATCH_ACCOUNT"):
        monkeypatch.setenv(name, "1")
    site(squeue="env >squeue.txt", sbatch="env >sbatch.txt; echo 7")
    submit(*TINY, ok=False)
    for command in ("squeue", "sbatch"):
        names = {line.partition("=")[0] for line in (project.folder / f"{command}.txt").read_text().splitlines()}
        assert names & {"SQUEUE_STATES", "SLURM_JOB_ID", "SLURM_CONF", "SBATCH_ACCOUNT"} == {
            "SLURM_CONF",
            "SBATCH_ACCOUNT",
        }
