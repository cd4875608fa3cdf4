"""Run these, and tests/study/on_slurm, before raising the bound on the version of Snakemake's SLURM plugin."""

import inspect
import json
import os
import shlex
import subprocess
import sys
from types import SimpleNamespace

import pytest
import snakemake_executor_plugin_slurm_jobstep as jobstep

from pvf.exceptions import InputError
from pvf.study.internals import snakemake
from pvf.study.internals.slurm_plugin import job_id_in, pass_on_to_srun, sbatch_options

# This Snakefile's executor lowers the job's time limit, reports the job as failed, and records what it saw.
SNAKEFILE = """
import json
from pvf.study.internals.slurm_plugin import PluginExecutor

class Probe(PluginExecutor):
    def run_jobs(self, jobs):
        self.at_once = self.most_at_once(lambda job: job.name == "work")
        for job in jobs:
            self.set_runtime(job, 5)
        self.failed_nodes.add("broken")
        super().run_jobs(jobs)

    async def check_active_jobs(self, active_jobs):
        for sent in active_jobs:
            retry = [self.will_be_retried(sent.job), self.next_runtime(sent.job), self.latency_wait]
            with open("seen.json", "w") as file:
                json.dump([self.job_name, str(self.slurm_log(sent)), self.at_once, retry], file)
            self.report_job_error_quietly(sent)
        for sent in ():
            yield sent

    def handle_job_error(self, job):
        self.forbid_retry(job)

Probe.replace_plugin_executor()

rule work:
    output: "never"
    resources: runtime=lambda wildcards, attempt: 60 * attempt
    shell: "true"
"""


def options(*flags, **resources):
    job = SimpleNamespace(name="sweep", threads=2, resources=snakemake.job_resources(resources))
    return " ".join(
        shlex.split(sbatch_options(job, snakemake.executor_settings("slurm", snakemake.parse_flags(flags))))
    )


def test_the_options_omit_the_jobs_name_and_log_and_guess_no_account_or_partition():
    assert options(runtime=5, gres="scratch:1") == "-t 5 --requeue --ntasks=1 --cpus-per-task=2 --gres=scratch:1"
    assert options(slurm_account="a,b", slurm_partition="c").startswith("-A a -p c ")


def test_slurm_extra_is_checked():
    with pytest.raises(snakemake.WorkflowError, match="slurm_extra"):
        options(slurm_extra="--job-name=mine")


def test_a_partition_is_chosen_by_its_limits(tmp_path):
    (tmp_path / "limits.yaml").write_text("partitions: {short: {max_runtime: 30}, long: {max_runtime: 600}}")
    flag = f"--slurm-partition-config={tmp_path}/limits.yaml"
    assert options(flag, runtime=60).startswith("-p long ")
    with pytest.raises(InputError, match="No partition"):
        options(flag, runtime=900)


def test_an_id_is_found_among_other_words():
    assert job_id_in("You have used 45 % of your time. Submitted batch job 7") == "7"


def test_a_subclass_replaces_the_plugins_executor_and_can_use_its_private_attributes(tmp_path):
    (tmp_path / "Snakefile").write_text(SNAKEFILE)
    commands = {"sbatch": 'echo "$*" >>sent.txt; echo 7', "sacct": "exit 1", "sinfo": "", "scontrol": ""}
    for name, script in commands.items():
        (tmp_path / name).write_text(f"#!/bin/sh\n{script}\n")
        (tmp_path / name).chmod(0o755)
    flags = ["--executor=slurm", "--jobs=3", "--retries=2", "--seconds-between-status-checks=1"]
    environment = os.environ | {"PATH": f"{tmp_path}{os.pathsep}{os.environ['PATH']}"}
    run = subprocess.run(
        [sys.executable, "-m", "snakemake", *flags], cwd=tmp_path, env=environment, capture_output=True, timeout=300
    )
    assert (tmp_path / "seen.json").exists(), run.stderr
    name, log, at_once, retry = json.loads((tmp_path / "seen.json").read_text())
    (sent,) = (tmp_path / "sent.txt").read_text().splitlines()  # a single submission, so there was no retry
    assert f"--job-name {name} --output {log.replace('7.log', '%j.log')} " in sent
    assert " -t 5 " in sent
    assert " --exclude=broken " in sent
    assert (at_once, retry) == (1, [True, 120, 5])
    assert b"Error in rule" not in run.stderr


def test_srun_is_started_with_the_variables_that_the_plugin_drops(monkeypatch):
    monkeypatch.setattr(jobstep, "subprocess", jobstep.subprocess)
    monkeypatch.setenv("SLURM_CONF", "site.conf")
    pass_on_to_srun(["SLURM_CONF", "UNSET"])
    assert "subprocess.Popen(" in inspect.getsource(jobstep.Executor.run_job)
    process = jobstep.subprocess.Popen("echo $SLURM_CONF $A", shell=True, env={"A": "b"}, stdout=subprocess.PIPE)
    assert process.communicate()[0] == b"site.conf b\n"
