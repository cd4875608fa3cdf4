# The paper's two protocols are src/pvf/study/protocols/synthetic/protocol.py and protocols/real/protocol.py beside it.
# This is the only rule that a cluster runs. It writes shards, which are not its declared output:
# src/pvf/study/workflow/sweep_jobs.py says why.
rule sweep:
    """Run the protocols on some chunks: fit the candidates, choose one by each method, and judge the choices."""
    output:
        touch(paths.job("{job}", "done")),
    log:
        paths.log("sweep/{job}"),
    priority: lambda wildcards: int(study.sweep.is_synthetic(wildcards.job))  # the slowest later steps wait for these
    conda:
        ENVIRONMENT
    resources:
        local_cpus=lambda wildcards: 1 if study.workflow.is_local else 0,
    params:
        python=study.python,
        chunks=study.job_file,
    shell:
        "{params.python:q} -m pvf.study.sweep.job {params.chunks:q} {threads} >> {log:q} 2>&1"
