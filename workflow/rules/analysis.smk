rule synthetic_tables:
    input:
        paths.merged("synthetic"),
    output:
        [report(str(paths.table(name)), caption="../report/table.rst", category="Tables") for name in SYNTHETIC_TABLES],
    log:
        paths.log("synthetic_tables"),
    localrule: True
    conda:
        ENVIRONMENT
    resources:
        local_cpus=1,
    params:
        request=study.request("tables.synthetic"),
    shell:
        STEP


rule dataset_tables:
    input:
        paths.of_dataset("{dataset}"),
    output:
        [paths.of_dataset("{dataset}", name) for name in REAL_TABLES],
    log:
        paths.log("dataset_tables/{dataset}"),
    localrule: True
    conda:
        ENVIRONMENT
    resources:
        local_cpus=1,
    params:
        request=lambda wildcards: study.request(
            "tables.dataset", name=wildcards.dataset, flip_probability=study.config.pvf.flip_probability
        ),
    shell:
        STEP


rule real_tables:
    input:
        [paths.of_dataset(name, table) for name in study.datasets for table in ("merged", *REAL_TABLES)],
    output:
        [
            report(str(paths.table(name)), caption="../report/table.rst", category="Tables")
            for name in (*REAL_TABLES, "defaults")
        ],
    log:
        paths.log("real_tables"),
    localrule: True
    conda:
        ENVIRONMENT
    resources:
        local_cpus=1,
    params:
        request=study.request("tables.real", datasets=study.datasets),
    shell:
        STEP


rule claims:
    input:
        [paths.table("synthetic")] if study.plan.synthetic else [],
        [paths.of_dataset(name, "real_flips") for name in study.builtins],
    output:
        report(str(paths.table("claims")), caption="../report/claims.rst", category="Tables"),
    log:
        paths.log("claims"),
    localrule: True
    conda:
        ENVIRONMENT
    resources:
        local_cpus=1,
    params:
        request=study.request("tables.claims", with_synthetic=bool(study.plan.synthetic), builtins=study.builtins),
    shell:
        STEP
