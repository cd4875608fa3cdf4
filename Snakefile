# config -> plan -> shards -> merged results -> tables -> figures -> report
# The science is in the rule sweep, in workflow/rules/sweep.smk. The later rules summarise its results.
# The rules' paths are defined in src/pvf/study/workflow/paths.py, and described in docs/results.md.
from snakemake.utils import min_version


include: "workflow/rules/checkout.smk"


min_version("9.27")


report: "workflow/report/workflow.rst"


include: "workflow/rules/plan.smk"
include: "workflow/rules/sweep.smk"
include: "workflow/rules/merge.smk"
include: "workflow/rules/analysis.smk"
include: "workflow/rules/figures.smk"


# These hooks only print messages. No result may depend on them: they do not run when this workflow is imported as a
# module, and a Snakefile that includes this one may replace them.
onsuccess:
    logger.info(study.closing_message())


onerror:
    logger.error(study.failure_message())


rule all:
    """Make every table and figure that the config asks for, and the report."""
    default_target: True
    input:
        study.targets,
