"""How the executor polls a job. These tests need states or long waits that a real scheduler cannot give on demand."""

import asyncio
import contextlib
import logging
from pathlib import Path
from types import SimpleNamespace

import pytest

from pvf.study.cluster import executor, slurm
from pvf.study.cluster.slurm import QueuedJob
from pvf.study.internals.slurm_plugin import PluginExecutor


class Site:
    """The executor without Snakemake, with a fake queue that the test fills and a fake clock."""

    def __init__(self, monkeypatch):
        self.queued, self.recorded, self.now, self.polls, self.events = [], [], 0, [], []
        monkeypatch.setattr(PluginExecutor, "__post_init__", lambda self: None)
        monkeypatch.setattr(executor, "time", SimpleNamespace(monotonic=lambda: self.now))
        monkeypatch.setattr(slurm, "queue", lambda names, cluster: self.polls.append(self.now) or list(self.queued))
        monkeypatch.setattr(slurm, "recorded", lambda name, ids: self.recorded)
        monkeypatch.setattr(slurm, "cancel", lambda ids, cluster, name: self.events.append(f"cancel on {cluster}"))
        self.executor = own = object.__new__(executor.Executor)
        own.workflow = SimpleNamespace(execution_settings=SimpleNamespace(latency_wait=5))
        own.next_seconds_between_status_checks, own.run_uuid, own.logger = 10, "run", logging.getLogger("test")
        own.status_rate_limiter, own.executor_settings = (
            contextlib.nullcontext(),
            SimpleNamespace(keep_successful_logs=1),
        )
        own.report_job_error = lambda sent, **told: self.events.append("failed")
        own.report_job_success = lambda sent: self.events.append("succeeded")
        own.__post_init__()
        job = SimpleNamespace(
            name="sweep", output=["parts/jobs/a.done"], log=["a.log"], resources={}, attempt=1, restart_times=0
        )
        self.active = [SimpleNamespace(job=job, external_jobid="7", aux={"slurm_logfile": "absent.log"})]

    def wait(self, seconds):
        async def check():
            return [sent async for sent in self.executor.check_active_jobs(self.active)]

        for _ in range(seconds // 10):
            self.active, self.now = asyncio.run(check()), self.now + 10


@pytest.fixture
def site(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    return Site(monkeypatch)


def test_a_long_wait_is_polled_ever_less_often_and_a_finished_job_is_seen_at_once(site):
    site.queued = [QueuedJob("7", "PENDING", "run")]
    site.wait(3600)
    pauses = [later - earlier for earlier, later in zip(site.polls, site.polls[1:], strict=False)]
    assert pauses[:3] == [10, 20, 30]
    assert pauses[-1] == max(pauses) == 180
    Path("parts/jobs").mkdir(parents=True)
    Path("parts/jobs/a.done").touch()
    site.queued = [QueuedJob("7", "COMPLETED", "run")]
    site.wait(10)
    assert site.events == ["succeeded"]


def test_a_job_that_only_sacct_lists_as_running_stays_active(site):
    site.recorded = [QueuedJob("7", "RUNNING", "run", cluster="far")]
    site.wait(3600)
    assert (site.events, len(site.active)) == ([], 1)


def test_a_job_that_neither_command_lists_is_cancelled_before_it_is_sent_again(site):
    site.wait(10)
    assert site.events == []
    site.wait(60)
    assert site.events == ["cancel on None", "cancel on all", "failed"]


@pytest.mark.parametrize(
    ("state", "reason", "said"),
    [
        ("PENDING", "JobHeldAdmin", "scontrol release"),
        ("PENDING", "JobHoldMaxRequeue", "scontrol release"),
        ("PENDING", "launch failed requeued held", "scontrol release"),
        ("REQUEUE_HOLD", "None", "scontrol release"),
        ("SPECIAL_EXIT", "job requeued in special exit state", "scontrol release"),
        ("RESV_DEL_HOLD", "ReservationDeleted", "reservation was deleted"),
        ("SUSPENDED", "None", "paused"),
    ],
)
def test_a_job_that_will_not_continue_by_itself_is_reported_once_and_kept(site, caplog, state, reason, said):
    site.queued = [QueuedJob("7", state, "run", reason=reason)]
    site.wait(600)
    assert (caplog.text.count(said), site.events) == (1, [])


def test_a_check_that_comes_before_the_executor_is_set_up_does_not_fail():
    """Snakemake's polling thread starts first. If it raises an error, the end of a job is never noticed."""

    async def check():
        return [sent async for sent in object.__new__(executor.Executor).check_active_jobs([])]

    assert asyncio.run(check()) == []
