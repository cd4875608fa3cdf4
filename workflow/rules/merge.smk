rule merge_synthetic:
    input:
        lambda wildcards: study.gate_of(),
    output:
        paths.merged("synthetic"),
    log:
        paths.log("merge_synthetic"),
    localrule: True
    conda:
        ENVIRONMENT
    resources:
        local_cpus=1,
    params:
        request=lambda wildcards: study.merge_request(),
    shell:
        STEP


rule merge_dataset:
    input:
        lambda wildcards: study.gate_of(wildcards.dataset),
    output:
        paths.of_dataset("{dataset}"),
    log:
        paths.log("merge_dataset/{dataset}"),
    localrule: True
    conda:
        ENVIRONMENT
    resources:
        local_cpus=1,
    params:
        request=lambda wildcards: study.merge_request(wildcards.dataset),
    shell:
        STEP


rule merge_real:
    input:
        [paths.of_dataset(name) for name in study.datasets],
    output:
        paths.merged("real"),
    log:
        paths.log("merge_real"),
    localrule: True
    conda:
        ENVIRONMENT
    resources:
        local_cpus=1,
    params:
        request=study.request("merge.real", datasets=study.datasets),
    shell:
        STEP
