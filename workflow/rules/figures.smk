rule synthetic_figures:
    input:
        [paths.table(name) for name in SYNTHETIC_TABLES],
    output:
        list(figure_files(study.synthetic_figures)),
        paths.stamp("synthetic_figures"),
    log:
        paths.log("synthetic_figures"),
    priority: 1
    localrule: True
    conda:
        ENVIRONMENT
    resources:
        local_cpus=1,
    params:
        python=study.python,
        plan=study.plan_file,
        captions=captions(study.synthetic_figures),
    shell:
        "{params.python:q} -m pvf.study.workflow.steps synthetic_figures {params.plan:q} > {log:q} 2>&1"


rule dataset_figures:
    input:
        [paths.of_dataset("{dataset}", name) for name in REAL_TABLES],
    output:
        list(figure_files(study.dataset_figures)),
        paths.stamp("dataset_figures/{dataset}"),
    log:
        paths.log("dataset_figures/{dataset}"),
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
        captions=captions(study.dataset_figures),
    shell:
        "{params.python:q} -m pvf.study.workflow.steps dataset_figures {params.plan:q} {wildcards.dataset:q} > {log:q} 2>&1"


rule verdicts_figure:
    input:
        paths.table("claims"),
    output:
        list(figure_files([VERDICTS])),
        paths.stamp("verdicts_figure"),
    log:
        paths.log("verdicts_figure"),
    localrule: True
    conda:
        ENVIRONMENT
    resources:
        local_cpus=1,
    params:
        python=study.python,
        plan=study.plan_file,
        captions=captions([VERDICTS]),
    shell:
        "{params.python:q} -m pvf.study.workflow.steps verdicts_figure {params.plan:q} > {log:q} 2>&1"


rule html_report:
    input:
        [paths.table(name) for name in study.tables],
        [paths.preview(entry.name) for entry in study.figures],
        [paths.merged("synthetic")] if study.plan.synthetic else [],
        [paths.of_dataset(name) for name in study.datasets],
    output:
        report(str(paths.report), caption="../report/report.rst", category="Report"),
        paths.headlines,
        paths.stamp("html_report"),
    log:
        paths.log("report"),
    localrule: True
    conda:
        ENVIRONMENT
    resources:
        local_cpus=1,
    params:
        python=study.python,
        plan=study.plan_file,
    shell:
        "{params.python:q} -m pvf.study.workflow.steps html_report {params.plan:q} > {log:q} 2>&1"
