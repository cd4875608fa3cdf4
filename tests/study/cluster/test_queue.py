"""Answers that the one-node scheduler of tests/study/on_slurm cannot give, from stand-ins for SLURM's commands."""

import json
import os
from importlib import import_module

import pytest

TINY = ("--configfile", "tiny.yaml")


@pytest.fixture
def site(project, monkeypatch):
    folder = project.folder / "bin"
    folder.mkdir()
    monkeypatch.setenv("SQUEUE_ALL", "1")  # so that it is restored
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


def test_the_releases_records_are_read(site, submit, project):
    submit(*TINY)
    (record,) = project.results.glob("cluster/*/tasks.json")
    entries = [{key: entry[key] for key in ("id", "log", "shards")} for entry in json.loads(record.read_text())]
    record.write_text(json.dumps(entries))
    site(squeue="echo '7|RUNNING|pvf-sweep'")
    assert "0 done, 2 running" in submit(*TINY, "--status")
    site(squeue="echo '7|RUNNING|a later job with the same id'")
    assert "2 failed" in submit(*TINY, "--status", ok=False)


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
