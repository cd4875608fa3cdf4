"""Both routes on a real scheduler: scripts/local-slurm pytest tests/cluster."""

import os
import subprocess

import pytest

from studies_on_disk import HELD, Project, merged, wait_until

pytestmark = pytest.mark.skipif(
    not os.environ.get("PVF_LOCAL_SLURM"), reason="needs SLURM: run under scripts/local-slurm"
)

BOTH = merged(HELD, {"synthetic": {"separations": [0.5], "repetitions": 1200}})
TARGETS = ("results/tables/real.csv", "results/tables/synthetic.csv")
PROFILE = "profiles/slurm/config.yaml"
FIELDS = {"id": "%i", "state": "%T", "cpus": "%C", "memory": "%m", "limit": "%l", "account": "%a", "folder": "%Z"}


def jobs(project, state=None):
    command = ["squeue", "--noheader", "--array", "--states=all", "--sort=i", "--format", "|".join(FIELDS.values())]
    rows = [
        dict(zip(FIELDS, line.split("|"), strict=True))
        for line in subprocess.check_output(command, text=True).splitlines()
    ]
    return [row for row in rows if row["folder"] == str(project.folder) and state in (None, row["state"])]


def held_job(project):
    """The job of the held trees, once the other has ended."""
    wait_until(lambda: project.waiting() and jobs(project, "COMPLETED") and len(jobs(project, "RUNNING")) == 1)
    return jobs(project, "RUNNING")[0]


@pytest.fixture(scope="module")
def local_tables(tmp_path_factory):
    project = Project.make(tmp_path_factory.mktemp("local"), BOTH)
    project.run("-j1", *TARGETS)
    return project.tables()


@pytest.fixture
def project(tmp_path):
    project = Project.make(tmp_path / "it's a study", BOTH)
    (project.folder / "hold").touch()
    yield project
    (project.folder / "hold").unlink(missing_ok=True)


def test_the_profile_retries_a_cancelled_job_with_more_time(project, local_tables):
    process = project.start(*project.snakemake(*TARGETS, "--profile", "profiles/slurm"))
    subprocess.run(["scancel", held_job(project)["id"]], check=True)
    wait_until(lambda: jobs(project, "CANCELLED"))
    kept = project.shards()
    (project.folder / "hold").unlink()
    project.finish(process)
    requests = [(job["cpus"], job["memory"], job["limit"]) for job in jobs(project)]
    assert requests == [("11", "30000M", "1:00:00")] * 2 + [("11", "30000M", "2:00:00")]  # and none for merging
    assert kept.items() < project.shards().items()
    assert project.tables() == local_tables


def test_submit_sends_only_what_is_neither_done_nor_queued(project, local_tables):
    project.edit(PROFILE, "# slurm_account: my-account", "slurm_account: lab")
    assert "Would send 6 chunks in 2 tasks" in project.submit("--dry-run")
    assert (jobs(project), project.results.exists()) == ([], False)
    project.submit()
    held = held_job(project)
    assert {(job["cpus"], job["memory"], job["limit"], job["account"]) for job in jobs(project)} == {
        ("11", "30000M", "1:00:00", "lab")
    }
    assert len({job["id"].split("_")[0] for job in jobs(project)}) == 1  # one array
    assert "Nothing to send" in project.submit()
    assert f"{held['id']} running" in project.submit("--status")

    subprocess.run(["scancel", held["id"]], check=True)
    wait_until(lambda: jobs(project, "CANCELLED"))
    report = project.submit("--status", ok=False)
    assert f"{held['id']} failed" in report
    assert "chunks to compute" in (project.folder / report.split("Log: ")[1].splitlines()[0]).read_text()
    (project.folder / "hold").unlink()
    assert "6 done, 0 running, 0 waiting, 0 failed" in project.submit("--wait")
    assert "0 chunks to compute" in project.run("-j2", *TARGETS)
    assert project.tables() == local_tables


def test_submit_requeues_at_the_time_limit(project):
    project.configure(HELD).edit(PROFILE, "60 * attempt", "1")
    project.submit()
    wait_until(lambda: any("Requeued job" in log.read_text() for log in project.results.glob("cluster/*/*.out")))
    (project.folder / "hold").unlink()
    assert "4 done" in project.submit("--wait")
    assert len(jobs(project)) == 1


def test_a_refused_submission_says_why(project):
    project.edit(PROFILE, "# slurm_partition: my-partition", "slurm_partition: nowhere")
    output = project.submit(ok=False)
    assert "SLURM refused" in output
    assert "Traceback" not in output
