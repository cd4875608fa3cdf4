# Before any job starts: read config/config.yaml, check it, fetch and read the data, and find the missing chunks.
from pvf.exceptions import reported
from pvf.study.report.catalogue import VERDICTS
from pvf.study.internals.snakemake import Workflow
from pvf.study.workflow import sweep_jobs
from pvf.study.workflow.paths import PANEL_TABLES, REAL_TABLES, SYNTHETIC_TABLES
from pvf.study.workflow.settings import conda_file
from pvf.study.workflow.study import Study, one_of

with reported():
    study = Study(Workflow(workflow))
paths = study.paths
ENVIRONMENT = conda_file(study.workflow, "../../environment.yml")


def figure_files(entries):
    """Each figure in each format, and the copy that the report embeds."""
    for entry in entries:
        for extension in study.config.figures.formats:
            yield report(
                str(paths.figure(entry.name, extension)),
                caption=f"../report/{entry.kind}.rst",
                category="Figures",
                labels={"figure": entry.name, "format": extension},
            )
        yield str(paths.preview(entry.name))


def captions(entries):
    return {entry.kind: entry.caption_of_kind for entry in entries}


def table_files(names):
    return [report(str(paths.table(name)), caption="../report/table.rst", category="Tables") for name in names]
