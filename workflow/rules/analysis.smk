rule synthetic_tables:
    """Compute the synthetic study's hit rates, and test them against traditional selection's."""
    input:
        paths.merged("synthetic"),
    output:
        table_files(SYNTHETIC_TABLES),
        paths.stamp("synthetic_tables"),
    log:
        paths.log("synthetic_tables"),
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
        "{params.python:q} -m pvf.study.steps.tables synthetic_tables {params.plan:q} > {log:q} 2>&1"


rule dataset_tables:
    """Compute one data set's wins, losses and regrets, with their paired tests."""
    input:
        paths.of_dataset("{dataset}"),
    output:
        [paths.of_dataset("{dataset}", name) for name in DATASET_TABLES],
        paths.stamp("dataset_tables/{dataset}"),
    log:
        paths.log("dataset_tables/{dataset}"),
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
        "{params.python:q} -m pvf.study.steps.tables dataset_tables {params.plan:q} {wildcards.dataset:q} > {log:q} 2>&1"


rule real_tables:
    """Join the data sets' tables, and judge each default on the tables that did not choose it."""
    input:
        [paths.of_dataset(dataset, name) for dataset in study.datasets for name in ("merged", *DATASET_TABLES)],
        study.require_datasets,
    output:
        table_files(study.real_tables),
        paths.stamp("real_tables"),
    log:
        paths.log("real_tables"),
    localrule: True
    conda:
        ENVIRONMENT
    resources:
        local_cpus=1,
    params:
        python=study.python,
        plan=study.plan_file,
    shell:
        "{params.python:q} -m pvf.study.steps.tables real_tables {params.plan:q} > {log:q} 2>&1"


rule vary_table:
    """Compare PVF's gain at each value of `vary` with its gain at the configured value."""
    input:
        [paths.merged("synthetic")] if study.plan.synthetic else [],
        [paths.of_dataset(dataset) for dataset in study.datasets],
        study.sweep_outputs_for_vary,
    output:
        table_files(["vary"]),
        paths.stamp("vary_table"),
    log:
        paths.log("vary_table"),
    localrule: True
    conda:
        ENVIRONMENT
    resources:
        local_cpus=1,
    params:
        python=study.python,
        plan=study.plan_file,
    shell:
        "{params.python:q} -m pvf.study.steps.vary vary_table {params.plan:q} > {log:q} 2>&1"


rule claims:
    """Compare this run's estimates with the paper's claims."""
    input:
        [paths.table("synthetic")] if study.plan.synthetic else [],
        [paths.of_dataset(name, "real_flips") for name in study.builtins],
        study.ensure_planned,
    output:
        report(str(paths.table("claims")), caption="../report/claims.rst", category=study.category("Tables")),
        paths.stamp("claims"),
    log:
        paths.log("claims"),
    localrule: True
    conda:
        ENVIRONMENT
    resources:
        local_cpus=1,
    params:
        python=study.python,
        plan=study.plan_file,
    shell:
        "{params.python:q} -m pvf.study.steps.tables claims {params.plan:q} > {log:q} 2>&1"


rule picks:
    """List what each method chose, and average the measures. Without measures, it runs only on request."""
    input:
        [paths.of_dataset(dataset) for dataset in study.datasets],
        study.sweep_outputs_for_picks,
    output:
        paths.merged("picks"),
        table_files(["measures"] if "measures" in study.tables else []),
        paths.stamp("picks"),
    log:
        paths.log("picks"),
    localrule: True
    conda:
        ENVIRONMENT
    resources:
        local_cpus=1,
    params:
        python=study.python,
        plan=study.plan_file,
    shell:
        "{params.python:q} -m pvf.study.steps.picks picks {params.plan:q} > {log:q} 2>&1"
