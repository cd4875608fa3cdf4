# The only rule that a cluster runs. Its job names are new in each run: see `Study` for why.
rule sweep:
    output:
        temp(touch(paths.job("{job}", "done"))),
    log:
        paths.log("sweep/{job}"),
    conda:
        ENVIRONMENT
    resources:
        local_cpus=1 if workflow.local_exec else 0,
    params:
        chunks=lambda wildcards: paths.job(wildcards.job, "json"),
    shell:
        '"$PVF_PYTHON" -m pvf.sweep.job {params.chunks:q} {threads} >> {log:q} 2>&1'


# Merging waits on this file, not on the jobs, so that its input is the same from run to run.
# Once a part's file exists and its shards are complete, the rule no longer matches it.
rule swept:
    input:
        lambda wildcards: study.pending(study.gates[wildcards.gate]),
    output:
        touch(paths.gate("{gate}")),
    wildcard_constraints:
        gate=one_of(study.open_gates()),
    localrule: True
