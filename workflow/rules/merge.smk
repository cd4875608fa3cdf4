rule merge_synthetic:
    """Merge the synthetic study's shards into one Parquet file."""
    input:
        study.sweep_outputs,
    output:
        paths.merged("synthetic"),
        paths.stamp("merge_synthetic"),
    log:
        paths.log("merge_synthetic"),
    priority: 1
    localrule: True
    conda:
        ENVIRONMENT
    resources:
        local_cpus=1,
    params:
        python=study.python,
        plan=study.plan_file,
    shell:
        "{params.python:q} -m pvf.study.steps.merge merge_synthetic {params.plan:q} > {log:q} 2>&1"


rule merge_dataset:
    """Merge one data set's shards, with a column for each of the user's methods."""
    input:
        study.sweep_outputs,
    output:
        paths.of_dataset("{dataset}"),
        paths.stamp("merge_dataset/{dataset}"),
    log:
        paths.log("merge_dataset/{dataset}"),
    wildcard_constraints:
        dataset=one_of(study.datasets),
    localrule: True
    conda:
        ENVIRONMENT
    resources:
        local_cpus=1,
    params:
        python=study.python,
        plan=study.plan_file,
    shell:
        "{params.python:q} -m pvf.study.steps.merge merge_dataset {params.plan:q} {wildcards.dataset:q} > {log:q} 2>&1"


rule merge_real:
    """Put all the data sets' merged rows into one Parquet file."""
    input:
        [paths.of_dataset(dataset) for dataset in study.datasets],
        study.require_datasets,
    output:
        paths.merged("real"),
        paths.stamp("merge_real"),
    log:
        paths.log("merge_real"),
    localrule: True
    conda:
        ENVIRONMENT
    resources:
        local_cpus=1,
    params:
        python=study.python,
        plan=study.plan_file,
    shell:
        "{params.python:q} -m pvf.study.steps.merge merge_real {params.plan:q} > {log:q} 2>&1"
