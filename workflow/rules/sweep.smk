# The only rule that a cluster runs. It writes shards: src/pvf/study/workflow/sweep_jobs.py says why they are not its output.
rule sweep:
    output:
        touch(paths.job("{job}", "done")),
    log:
        paths.log("sweep/{job}"),
    priority: lambda wildcards: 1 if wildcards.job.split("-")[3] == "synthetic" else 0  # the longest steps follow it
    conda:
        ENVIRONMENT
    resources:
        local_cpus=lambda wildcards: 1 if study.workflow.is_local else 0,
    params:
        python=study.python,
        chunks=study.job_file,
    shell:
        sweep_jobs.COMMAND
