# The sweep fits and scores the models, and is the only rule that a cluster runs. It writes shards, which are not its
# declared output: src/pvf/study/workflow/sweep_jobs.py says why.
from pvf._utils.files import end_of
from pvf.study.cluster.executor import Executor as SlurmExecutor
from pvf.study.cluster.slurm import ROUTE_VARIABLES
from pvf.study.internals.slurm_plugin import pass_on_to_srun
from pvf.study.internals.snakemake import shorten_shown_logs

# On a cluster, Snakemake's SLURM plugin submits the jobs, and this subclass of its executor polls those of the sweep.
SlurmExecutor.replace_plugin_executor()
pass_on_to_srun(ROUTE_VARIABLES)
shorten_shown_logs("logs/sweep/*.log", end_of)  # a user's code may print any amount


# The synthetic study's jobs have priority, because the slowest of the later steps wait for them.
rule sweep:
    output:
        touch(paths.job("{job}", "done")),
    log:
        paths.log("sweep/{job}"),
    priority: lambda wildcards: 1 if wildcards.job.split("-")[3] == "synthetic" else 0
    conda:
        ENVIRONMENT
    resources:
        local_cpus=lambda wildcards: 1 if study.workflow.is_local else 0,
    params:
        python=study.python,
        chunks=study.job_file,
    shell:
        sweep_jobs.COMMAND
