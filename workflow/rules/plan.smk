# Before any job starts: check the config, fetch and read the data, and find the chunks that are missing.
from pvf.errors import reported
from pvf.sweep.validation import read_yaml
from pvf.workflow.paths import REAL_TABLES, SYNTHETIC_TABLES
from pvf.workflow.targets import Study, one_of

with reported():
    for file in workflow.configfiles:
        read_yaml(Path(file))  # Snakemake itself lets a repeated key pass
    study = Study(
        config,
        cores=workflow.resource_settings.cores,
        nodes=workflow.resource_settings.nodes,
        job_cpus=getattr(workflow.resource_settings.overwrite_threads.get("sweep"), "value", None),
        on_node=not workflow.is_main_process,
    )
paths = study.paths
ENVIRONMENT = "../../environment.yml"
STEP = '"$PVF_PYTHON" -m pvf.workflow.steps {params.request:q} > {log:q} 2>&1'

if workflow.is_main_process:
    logger.info(study.opening_message())
    # However large -j is, no more local jobs run at once than the machine has CPUs.
    workflow.register_resource("local_cpus", study.cpus)


wildcard_constraints:
    dataset=one_of(study.datasets),
    figure=one_of(study.figures),
