"""Both routes on a real scheduler without accounting: scripts/local-slurm pytest tests/study/on_slurm."""

import re
import shlex
import signal
from contextlib import suppress

import pytest

from scheduler import (
    HOLD,
    ON_SLURM,
    ONE_JOB,
    RUN,
    SUBMIT,
    as_an_ordinary_user,
    details,
    held_job,
    jobs,
    running,
    set_profile,
    slurm,
    until_printed,
    wrapped,
)
from studies_on_disk import HELD, OWN, Project, merged, wait_until

REQUEST = (
    *("Partition", "TimeLimit", "NumCPUs", "NumTasks", "CPUs/Task", "MinMemoryNode", "MinMemoryCPU", "TRES"),
    *("Nice", "MailUser", "MailType", "Reservation", "OverSubscribe", "WorkDir"),
)


def test_submit_goes_on_at_the_time_limit_until_an_attempt_saves_nothing(project):
    set_profile(project.configure(HELD), {"runtime": 10})
    waiting = project.start(*SUBMIT, "--wait")
    job = held_job(project)
    assert "JobRequeue=0" in slurm("scontrol", "show", "config").replace(" ", "")
    slurm("scontrol", "update", f"JobId={job['id']}", "EndTime=now+80")  # the notice is due 90 s before the end
    (log,) = project.results.glob("cluster/*/*.out")
    wait_until(lambda: log.read_text().count("chunks to compute") == 2)
    slurm("scontrol", "update", f"JobId={job['id']}", "EndTime=now+80")
    output = project.finish(waiting, ok=False)
    assert log.read_text().count("Requeued job") == 1
    assert re.search(r"not repeated .* the data set 'NA', partition 0, subset \d\. Raise runtime .*real\.folds", output)
    (project.folder / "hold").unlink()
    assert "4 done" in project.submit("--wait")


def has_begun(project):
    with suppress(FileNotFoundError):  # inside the job, Snakemake removes the log before the rule starts
        return any("chunks to compute" in log.read_text() for log in project.results.glob("logs/sweep/*"))


def test_snakemake_goes_on_at_the_time_limit_until_an_attempt_saves_nothing(project):
    set_profile(project.configure(HELD))
    process = project.start(*RUN, "--profile", "profiles/slurm")
    held_job(project)
    for sent in (1, 2):
        job = running(project, process, sent)
        wait_until(lambda: has_begun(project))
        slurm("scontrol", "update", f"JobId={job['id']}", "EndTime=now+1")
        wait_until(lambda: len(jobs(project, "TIMEOUT")) == sent)  # noqa: B023
    output = project.finish(process, ok=False)
    assert len(jobs(project)) == 2  # the profile allows a third
    assert "What it saved is kept" in output
    assert "The chunk is the data set 'NA', partition 0" in output
    assert f"{4 - len(project.shards())} of this run's 4 chunks are left" in output
    assert "run the same command again" in output
    assert len(output.splitlines()) < 12


def test_a_job_that_dies_before_its_rule_starts_shows_slurms_log(project):
    set_profile(project.configure(ONE_JOB), precommand="ls no-such-module", retries=1)
    for output in (project.watched(*ON_SLURM, ok=False), project.submit("--wait", ok=False)):
        assert len(re.findall("cannot access .no-such-module", output)) == 1


def test_snakemake_finds_slurm_from_inside_an_allocation(project):
    set_profile(project.configure(ONE_JOB))
    project.finish(project.start("salloc", "--mem=100", *project.snakemake(*ON_SLURM)))
    assert len(project.shards()) == 1


def test_varied_values_run_by_both_routes(project, tmp_path):
    study, target = ONE_JOB | {"vary": {"pvf.replicas": [2]}}, "results/tables/vary.csv"
    local = Project.make(tmp_path / "local", study)
    local.run("-j2", target)
    set_profile(project.configure(study))
    project.run(target, "--profile", "profiles/slurm")
    assert (len(jobs(project)), project.tables()) == (2, local.tables())

    study["vary"] = {"pvf.replicas": [2, 3]}
    local.configure(study).run("-j2", target)
    project.configure(study).submit("--wait")
    sent, made_here = ({path.relative_to(each.results) for path in each.shards()} for each in (project, local))
    assert (len(jobs(project)), sent) == (3, made_here)
    project.run("-j2", target)
    assert project.tables() == local.tables()


def test_snakemake_retries_a_cancelled_job_in_a_hidden_partition(project, local_tables, targets):
    set_profile(project, {"slurm_partition": "secret"})
    as_an_ordinary_user(project)
    process = project.start(*project.snakemake(*targets, "--profile", "profiles/slurm"))
    slurm("scancel", held_job(project, others=1)["id"])
    wait_until(lambda: jobs(project, "CANCELLED"))
    kept = project.shards()
    (project.folder / "hold").unlink()
    wait_until(lambda: process.poll() is not None)
    project.finish(process)
    requests = [(job["cpus"], job["memory"], job["limit"]) for job in jobs(project)]
    assert requests == [("11", "30000M", "1:00:00")] * 3  # two jobs and a retry; merging is local
    assert kept.items() < project.shards().items()
    assert project.tables() == local_tables


def test_submit_sends_only_what_is_neither_done_nor_queued(project, local_tables, targets):
    set_profile(project, {"slurm_partition": "secret", "slurm_account": "lab"})
    squeue = as_an_ordinary_user(project)
    assert "Would send 6 chunks in 2 tasks" in project.submit("--dry-run")
    assert (jobs(project), project.results.exists()) == ([], False)
    project.submit()
    held = held_job(project, others=1)
    assert "secret" not in slurm(squeue, "--format=%P")  # the partition really is hidden
    assert {(job["cpus"], job["memory"], job["limit"], job["account"]) for job in jobs(project)} == {
        ("11", "30000M", "1:00:00", "lab")
    }
    assert len({job["id"].split("_")[0] for job in jobs(project)}) == 1  # one array
    again = project.submit()
    assert "Nothing to send" in again
    assert f"{held['id']} running" in again

    slurm("scancel", held["id"])
    wait_until(lambda: jobs(project, "CANCELLED"))
    report = project.submit("--status", ok=False)
    assert f"{held['id']} failed" in report
    assert "It was cancelled." in report
    assert "chunks to compute" in (project.folder / report.split("Log: ")[1].splitlines()[0]).read_text()

    waiting = project.start(*SUBMIT, "--wait")
    wait_until(lambda: jobs(project, "RUNNING") and "Chunks:" in (project.folder / "output.txt").read_text())
    (project.folder / "busy").touch()
    wait_until(lambda: not (project.folder / "busy").exists())
    (project.folder / "hold").unlink()
    output = project.finish(waiting)
    assert "Socket timed out" in output
    assert "6 done, 0 running, 0 waiting, 0 failed" in output
    kept = project.shards()
    project.run("-j2", *targets)
    assert (project.shards(), project.tables()) == (kept, local_tables)


def test_a_users_generator_and_method_give_the_same_tables_on_every_route(tmp_path):
    """The user's module is beside the Snakefile, and the working folder is another."""
    project, targets = Project.make(tmp_path, OWN), ["results/tables/own_methods.csv", "results/picks.parquet"]
    measures = {"true pair": {"function": "my_study.is_true_pair"}}
    real = {"datasets": {"NA": None}, "subset_size": [40], "measures": measures}
    set_profile(project.configure(merged(OWN, {"real": real})))
    project.run("-j1", *targets)
    project.run(*targets, "--directory", "by_snakemake", "--profile", "profiles/slurm")
    assert "12 done" in project.submit("--directory", "by_submit", "--wait")
    assert "0 chunks to compute" in project.run("-j2", *targets, "--directory", "by_submit")
    assert Project(tmp_path / "by_snakemake").tables() == Project(tmp_path / "by_submit").tables() == project.tables()
    assert "my cv" in project.tables()["measures.csv"]


@pytest.mark.parametrize(
    ("sweep", "keys", "expected"),
    [
        (
            {"runtime": "2h", "mem_mb": None, "mem": "3GB", "slurm_extra": "'--nice=7 --mail-user me --mail-type=END'"},
            {"jobs": "unlimited", "default_resources": ["slurm_partition='closed'"], "cores": 6},
            {"TimeLimit": "02:00:00", "MinMemoryNode": "3000M", "Nice": "7", "CPUs/Task": "6", "Partition": "closed"},
        ),
        (
            {"mem_mb_per_cpu": "10 * threads * attempt", "slurm_partition": "closed"},
            {"slurm_reservation": "course"},
            {"MinMemoryCPU": "110M", "Reservation": "course", "Partition": "closed"},
        ),
    ],
)
def test_both_routes_make_the_same_request(project, sweep, keys, expected):
    if "slurm_reservation" in keys:
        later = ("StartTime=now+30days", "Duration=600", "Users=root", "Nodes=ALL")
        slurm("scontrol", "create", "reservation", "ReservationName=course", *later)
    set_profile(project.configure(ONE_JOB), sweep, **keys)
    project.environment |= {"SNAKEMAKE_PROFILE": "profiles/slurm", "SBATCH_PARTITION": "main", "SBATCH_TIMELIMIT": "9"}
    process = project.start(*project.snakemake())
    project.submit()
    wait_until(lambda: len(jobs(project)) == 2 or process.poll() is not None)
    first, second = ({key: details(job).get(key) for key in REQUEST} for job in jobs(project))
    process.kill()
    process.wait()
    slurm("scancel", *(job["id"] for job in jobs(project)))
    if "slurm_reservation" in keys:
        slurm("scontrol", "delete", "ReservationName=course")
    assert first == second
    assert expected.items() <= first.items()


def test_submit_from_an_allocation_to_several_arrays_with_a_percent_in_the_results(project):
    grid = {"sizes": [2000], "separations": [0.1, 0.2, 0.3, 0.4], "repetitions": 200, "sigmas": [1e-6]}
    project.configure({"results": "top 5%age%j", "real": None, "synthetic": grid, "pvf": {"sets": 2}})
    set_profile(project, {"mem_mb_per_cpu": 500}, set_threads={"sweep": 1})
    inside = ("salloc", "--ntasks=4", "--mem=100", "srun", "--ntasks=1")
    output = project.finish(project.start(*inside, *SUBMIT, "--wait"))
    assert "Sent 4 tasks" in output  # MaxArraySize is 3, so this took two arrays
    assert "4 done, 0 running, 0 waiting, 0 failed" in output
    logs = [log.read_text() for log in project.folder.glob("top 5%age%j/cluster/*/*.out")]
    assert [log.count("1 of 1 chunks to compute") for log in logs] == [1] * 4


def test_submit_from_an_array_task_in_a_folder_with_a_percent(tmp_path):
    project = Project.make(tmp_path / "100%true", ONE_JOB)
    project.environment["XDG_CACHE_HOME"] = str(tmp_path / "cache")
    set_profile(project, {"tmpdir": "scratch/$SLURM_JOB_ID"}, precommand="echo modules loaded")
    outer = ("sbatch", "--array=2", f"--output={tmp_path}/outer.txt", "--mem=100", "--wrap", shlex.join(SUBMIT))
    project.finish(project.start(*outer))
    wait_until(lambda: len(jobs(project)) == 2 or jobs(project, "FAILED"))
    wait_until(lambda: not jobs(project, "PENDING") + jobs(project, "RUNNING"))
    assert len(project.shards()) == 1, (tmp_path / "outer.txt").read_text()
    (log,) = project.results.glob("cluster/*/*.out")
    assert "modules loaded" in log.read_text()
    assert [path.name for path in project.folder.glob("scratch/*")] == [log.name.split("_")[0]]


def test_a_refused_submission_says_why(project):
    set_profile(project.configure(ONE_JOB), {"slurm_partition": "nowhere"})
    output = project.submit(ok=False)
    assert "SLURM refused" in output
    assert output.count("Invalid partition") == 1
    assert "Traceback" not in output


def test_a_job_over_the_partitions_time_limit_is_not_awaited(project):
    set_profile(project.configure(ONE_JOB), {"slurm_partition": "short"})
    advice = "It can never start: SLURM's reason is PartitionTimeLimit. Lower runtime"
    assert advice in project.submit("--wait", ok=False)
    assert advice in project.run(*ON_SLURM, ok=False)


def test_both_routes_say_that_a_requeued_job_is_on_hold_and_ask_only_about_their_own(project):
    set_profile(project.configure(ONE_JOB), precommand=HOLD, slurm_requeue=True)
    wrapped(project, "squeue", 'echo "$*" >>asked.txt')
    for sent, command in enumerate([(*SUBMIT, "--wait"), project.snakemake(*ON_SLURM)], start=1):
        process = project.start(*command)
        job = running(project, process, sent)
        slurm("scontrol", "requeuehold", job["id"])
        until_printed(project, process, "job requeued in held state. It is on hold. Release it")
        process.send_signal(signal.SIGINT)
        project.finish(process, ok=False)
        slurm("scancel", job["id"])
        wait_until(lambda: not jobs(project, "PENDING") + jobs(project, "COMPLETING"))
    assert all("--name=" in call for call in (project.folder / "asked.txt").read_text().splitlines())
