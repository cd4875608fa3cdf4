# These rules compute the result tables. Their code is in src/pvf/study/workflow/steps/tables.py.
rule synthetic_tables:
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
        command=study.command("synthetic_tables"),
    shell:
        STEP


rule dataset_tables:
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
        command=study.command("dataset_tables", "{dataset}"),
    shell:
        STEP


rule real_tables:
    input:
        study.of_every_dataset("merged", *DATASET_TABLES),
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
        command=study.command("real_tables"),
    shell:
        STEP


rule claims:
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
        command=study.command("claims"),
    shell:
        STEP


# Without measures, this runs only if picks.parquet is asked for.
rule picks:
    input:
        study.picks_inputs,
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
        command=study.command("picks"),
    shell:
        STEP
