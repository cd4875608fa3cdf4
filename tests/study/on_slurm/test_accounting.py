"""Both routes as an ordinary user, at the site with accounting and limits."""

import shutil
import signal
import sys

import pytest
import yaml

from scheduler import (
    HOLD,
    ON_SLURM,
    ONE_JOB,
    PROFILE,
    RUN,
    details,
    fail_next_sbatch,
    fail_node,
    jobs,
    listed,
    running,
    set_profile,
    slurm,
    until_printed,
    wrapped,
)
from studies_on_disk import HABITS, HELD, ROOT, TINY, merged, wait_until, with_method


def test_the_submit_limit_is_met_with_fewer_tasks_and_the_same_tables(project, limit, local_tables, targets):
    limit("MaxSubmitJobsPerUser=1")  # fewer than the study's two jobs
    (project.folder / "hold").unlink()
    set_profile(project)
    output = project.submit("--wait")
    assert "Sent 1 tasks" in output
    assert "6 done" in output
    assert "0 chunks to compute" in project.run("-j2", *targets)
    assert project.tables() == local_tables


def test_a_run_straight_after_submit_waits_for_shards_that_it_cannot_see_yet(project, limit):
    limit("MaxWall=90")
    set_profile(project.configure(ONE_JOB))
    project.submit()  # its planning has looked for the shards, so the login node hides them for 40 s
    wait_until(lambda: jobs(project, "COMPLETED"))
    assert "0 chunks to compute" in project.run("-j2", "results/synthetic.parquet")


def test_a_crash_is_named_on_both_routes_with_the_end_of_the_log(project, limit):
    limit("MaxWall=90")
    (project.folder / "habits.py").write_text(HABITS)
    set_profile(project.configure(with_method("habits.crashing")), retries=0)
    for output in (project.submit("--wait", ok=False), project.watched("--profile", "profiles/slurm", ok=False)):
        assert "SIGSEGV (Segmentation fault) while it computed the method 'mine' on the data set 'NA'" in output
        assert "The end of " in output
        assert len(output.splitlines()) < 80


def test_snakemake_names_the_line_that_the_submit_limit_calls_for(project, limit, local_tables, targets):
    limit("MaxSubmitJobsPerUser=1")
    (project.folder / "hold").unlink()
    output = project.watched(*targets, "--profile", "profiles/slurm", ok=False)
    assert "Write `jobs: 1` in profiles/slurm/config.yaml" in output
    assert "Traceback" not in output
    assert jobs(project) == []

    set_profile(project, jobs=1)
    project.run(*targets, "--profile", "profiles/slurm")
    assert [job["state"] for job in jobs(project)] == ["COMPLETED"] * 2
    assert project.tables() == local_tables


def test_eight_jobs_go_as_four_tasks_and_other_jobs_count(project, limit):
    limit("MaxSubmitJobsPerUser=4")
    grid = {"sizes": [2000], "separations": [n / 10 for n in range(1, 9)], "repetitions": 11_000}
    set_profile(project.configure({"real": None, "synthetic": grid}), {"slurm_partition": "closed"})
    assert "Write `jobs: 4`" in project.run(*ON_SLURM, ok=False)
    assert "Sent 4 tasks" in project.submit()
    assert "0 not sent" in project.submit("--status")
    assert "your other jobs use up" in project.submit("--config", "results=more", ok=False)
    assert len(jobs(project)) == 4


@pytest.mark.parametrize(
    ("profile", "flags"),
    [
        (ROOT / PROFILE, "DenyOnLimit"),
        (ROOT / "tests/released/0.2.0/study" / PROFILE, "DenyOnLimit"),  # it asks for 60 * attempt minutes
        (ROOT / "tests/released/0.2.0/study" / PROFILE, "NoReserve"),
    ],
    ids=["shipped", "released and refused", "released and left waiting"],
)
def test_retries_stay_within_the_time_limit(project, limit, profile, flags):
    limit("MaxWall=90", f"Flags={flags}")
    shutil.copy(profile, project.folder / PROFILE)
    set_profile(project.configure(ONE_JOB), precommand=HOLD)
    fail_next_sbatch(project)
    process = project.start(*project.snakemake(*ON_SLURM))
    first = running(project, process, sent=1)
    slurm("scancel", first["id"])
    wait_until(lambda: first not in jobs(project))
    second = running(project, process, sent=2)
    process.send_signal(signal.SIGINT)
    output = project.finish(process, ok=False)
    assert "Socket timed out" in output
    assert ("cannot have 180 minutes" in output) == (profile != ROOT / PROFILE)
    assert [first["limit"], second["limit"]] == ["1:00:00"] * 2


def test_a_refusal_is_reported_once_with_the_line_to_change(project, limit):
    limit("MaxWall=90", "Flags=DenyOnLimit")
    set_profile(project.configure(ONE_JOB), {"runtime": 120})
    for output in (project.submit(ok=False), project.run(*ON_SLURM, ok=False)):
        assert output.count("QOSMaxWallDurationPerJobLimit") == 1
        assert "Lower runtime" in output


def test_submit_replaces_a_task_that_can_never_start_once_the_profile_is_corrected(project, limit):
    limit("MaxWall=90", "MaxSubmitJobsPerUser=1")
    set_profile(project.configure(ONE_JOB), {"runtime": 120})
    for output in (project.submit("--wait", ok=False), project.submit("--status", ok=False), project.submit(ok=False)):
        assert "It can never start: SLURM's reason is QOSMaxWallDurationPerJobLimit. Lower runtime" in output
    assert len(jobs(project)) == 1

    set_profile(project, {"runtime": 90})
    assert "Would send 1 chunks" in project.submit("--dry-run")
    assert len(jobs(project, "PENDING")) == 1
    assert "1 done" in project.submit("--wait")
    assert [job["state"] for job in jobs(project)] == ["CANCELLED", "COMPLETED"]


def test_a_job_that_alone_exceeds_a_users_cpus_ends_both_routes(project, limit):
    limit("MaxTRESPerUser=cpu=8")
    set_profile(project.configure(ONE_JOB))
    advice = "It can never start: SLURM's reason is QOSMaxCpuPerUserLimit. Lower the sweep's set-threads"
    assert advice in project.watched(*ON_SLURM, ok=False)
    assert [job["state"] for job in jobs(project)] == ["CANCELLED"]  # pvf cancelled it, and did not retry it
    assert advice in project.submit("--wait", ok=False)


def test_a_job_waits_for_cpus_that_are_only_in_use(project, limit):
    limit("MaxTRESPerUser=cpu=11")
    set_profile(project, precommand=HOLD)
    process = project.start(*RUN, "--profile", "profiles/slurm")
    until_printed(project, process, "It waits: SLURM's reason is QOSMaxCpuPerUserLimit")
    assert sorted(job["state"] for job in jobs(project)) == ["PENDING", "RUNNING"]
    process.send_signal(signal.SIGINT)
    project.finish(process, ok=False)


def test_both_routes_say_that_a_job_was_killed_for_memory(project, limit):
    """SLURM checks memory only at intervals, so the job is kept running until it is killed."""
    limit("MaxWall=90")
    set_profile(project.configure(HELD), {"mem_mb": 20}, retries=0)
    for output in (project.submit("--wait", ok=False), project.watched("--profile", "profiles/slurm", ok=False)):
        assert "killed for using too much memory. Raise mem_mb" in output


def test_a_retry_excludes_the_node_that_failed(project, limit):
    limit("MaxWall=90")
    set_profile(project.configure(ONE_JOB), {"slurm_partition": "fragile"}, precommand=HOLD)
    process = project.start(*project.snakemake(*ON_SLURM))
    node = details(running(project, process, sent=1))["NodeList"]
    fail_node(node)
    retry = details(running(project, process, sent=2))
    assert retry["ExcNodeList"] == node != retry["NodeList"]
    (project.folder / "hold").unlink()
    assert f"The node {node} has failed" in project.finish(process)


@pytest.mark.parametrize("named_by", ["SBATCH_CLUSTERS", "the site's sbatch"])
def test_a_job_that_waits_on_a_second_cluster_is_followed(project, limit, named_by):
    """In the second case only sacct can tell where the job is. One job is then released, and one stopped by Ctrl-C."""
    limit("MaxWall=90")
    set_profile(project.configure(ONE_JOB), {"slurm_extra": "'--hold'"})
    if named_by == "SBATCH_CLUSTERS":
        project.environment[named_by] = "far"
    else:
        wrapped(project, "sbatch", "export SBATCH_CLUSTERS=far")
    process = project.start(*project.snakemake(*ON_SLURM))
    until_printed(project, process, "It is on hold")
    (job,) = listed(project, "--clusters=far")
    if named_by == "SBATCH_CLUSTERS":
        slurm("scontrol", "--clusters=far", "release", job["id"])
    else:
        process.send_signal(signal.SIGINT)
    project.finish(process, ok=named_by == "SBATCH_CLUSTERS")
    ending = "COMPLETED" if named_by == "SBATCH_CLUSTERS" else "CANCELLED"
    wait_until(lambda: [job["state"] for job in jobs(project)] == [ending])


def test_an_account_goes_as_written_or_not_at_all(project):
    for account in ("0123", "83"):
        slurm("sacctmgr", "--immediate", "add", "account", account)
        slurm("sacctmgr", "--immediate", "add", "user", "nobody", f"account={account}")
    project.configure(ONE_JOB).edit(PROFILE, "# slurm_account: my-account", "slurm_account: 0123")
    project.edit(PROFILE, "# slurm_partition: my-partition", "slurm_partition: closed")
    corrected = "slurm_account: \"'0123'\""
    for output in (project.submit(ok=False), project.watched(*ON_SLURM, ok=False)):
        assert corrected in output
    assert jobs(project) == []

    project.edit(PROFILE, "slurm_account: 0123", corrected)
    project.submit()
    process = project.start(*project.snakemake(*ON_SLURM))
    wait_until(lambda: len(jobs(project)) == 2 or process.poll() is not None)
    process.kill()
    process.wait()
    assert [job["account"] for job in jobs(project)] == ["0123"] * 2


def test_the_plugin_follows_the_jobs_of_a_workflow_that_imports_ours(project):
    """This needs accounting, since with squeue alone the plugin waits forever for a job that SLURM has forgotten."""
    (project.folder / "outer.smk").write_text(f"""
from pvf.study.workflow.template import SNAKEFILE

module study:
    snakefile: SNAKEFILE
    config: {merged(TINY, ONE_JOB)!r}

use rule * from study as pvf_*

rule mine:
    default_target: True
    input: "results/synthetic.parquet"
    output: "mine.txt"
    shell: "exit 3"
""")
    profile = {
        "executor": "slurm",
        "jobs": 10,
        "default-resources": {"slurm_partition": "main", "mem_mb": 1000, "runtime": 10},
        "slurm-status-command": "sacct",
        "slurm-init-seconds-before-status-checks": 1,
        "seconds-between-status-checks": 1,
    }
    (project.folder / "site").mkdir()
    (project.folder / "site/config.yaml").write_text(yaml.safe_dump(profile))
    process = project.start(sys.executable, "-m", "snakemake", "-s", "outer.smk", "--profile", "site")
    output = project.finish(process, ok=False)
    assert (project.results / "synthetic.parquet").exists()
    assert "SLURM status is: 'FAILED'" in output  # the plugin's message; our executor would say "ended as FAILED"
    assert "ended as FAILED" not in output
