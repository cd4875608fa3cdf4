rule figure:
    input:
        lambda wildcards: study.table_of(wildcards.figure),
    output:
        [
            report(str(paths.figure("{figure}", extension)), caption="../report/figure.rst", category="Figures")
            for extension in study.config.figures.formats
        ],
        paths.preview("{figure}"),
    log:
        paths.log("figure/{figure}"),
    localrule: True
    conda:
        ENVIRONMENT
    resources:
        local_cpus=1,
    params:
        request=lambda wildcards: study.figure_request(wildcards.figure),
        caption=lambda wildcards: study.figures[wildcards.figure].caption,
    shell:
        STEP


rule html_report:
    input:
        [paths.table(name) for name in study.tables],
        [paths.preview(name) for name in study.figures],
    output:
        report(str(paths.report), caption="../report/report.rst", category="Report"),
    log:
        paths.log("report"),
    localrule: True
    conda:
        ENVIRONMENT
    resources:
        local_cpus=1,
    params:
        request=study.report_request(),
    shell:
        STEP
