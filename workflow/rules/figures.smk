# src/pvf/study/report/catalogue.py lists each figure with its tables and the function that draws it.
# src/pvf/study/workflow/figure_jobs.py says when a set of figures is drawn by one job, and when by single_figure.
rule synthetic_figures:
    """Draw all the figures of the synthetic study."""
    input:
        figure_jobs.inputs("synthetic_figures"),
    output:
        files_of_set("synthetic_figures"),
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
        names=figure_jobs.names("synthetic_figures"),
        captions=figure_jobs.captions("synthetic_figures"),
    shell:
        "{params.python:q} -m pvf.study.steps.figures figure {params.plan:q} {params.names:q} > {log:q} 2>&1"


rule dataset_figures:
    """Draw all the figures of one table."""
    input:
        figure_jobs.inputs("dataset_figures"),
    output:
        files_of_set("dataset_figures"),
    log:
        paths.log("dataset_figures/{dataset}"),
    wildcard_constraints:
        dataset=one_of(figure_jobs.table_datasets),
    localrule: True
    conda:
        ENVIRONMENT
    resources:
        local_cpus=1,
    params:
        python=study.python,
        plan=study.plan_file,
        names=figure_jobs.names("dataset_figures"),
        captions=figure_jobs.captions("dataset_figures"),
    shell:
        "{params.python:q} -m pvf.study.steps.figures figure {params.plan:q} {params.names:q} > {log:q} 2>&1"


rule verdicts_figure:
    """Draw the verdicts on the paper's claims."""
    input:
        figure_jobs.inputs("verdicts_figure"),
    output:
        files_of_set("verdicts_figure"),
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
        names=figure_jobs.names("verdicts_figure"),
        captions=figure_jobs.captions("verdicts_figure"),
    shell:
        "{params.python:q} -m pvf.study.steps.figures figure {params.plan:q} {params.names:q} > {log:q} 2>&1"


rule single_figure:
    """Draw one figure: it belongs to no set, or the rest of its set is not wanted."""
    input:
        figure_jobs.inputs(None),
    output:
        list(figure_files("{figure}", caption="figure")),
    log:
        paths.log("figure/{figure}"),
    wildcard_constraints:
        figure=one_of(entry.name for entry in study.figures),
    localrule: True
    conda:
        ENVIRONMENT
    resources:
        local_cpus=1,
    params:
        python=study.python,
        plan=study.plan_file,
        names=figure_jobs.names(None),
        caption=figure_jobs.caption,
    shell:
        "{params.python:q} -m pvf.study.steps.figures figure {params.plan:q} {params.names:q} > {log:q} 2>&1"


rule html_report:
    """Write the report, and remove the results that the config no longer asks for."""
    input:
        [paths.table(name) for name in study.tables],
        [paths.preview(entry.name) for entry in study.figures],
        [paths.merged("synthetic")] if study.plan.synthetic else [],
        [paths.of_dataset(name) for name in study.datasets],
    output:
        report(str(paths.report), caption="../report/report.rst", category=study.category("Report")),
        paths.overview,
        [paths.vary_latex] if study.plan.varied else [],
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
        "{params.python:q} -m pvf.study.steps.report html_report {params.plan:q} > {log:q} 2>&1"
