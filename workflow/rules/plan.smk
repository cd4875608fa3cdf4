# Before any job starts: read config/config.yaml, check it, fetch and read the data, and find the missing chunks.
from pvf._utils.logs import end_of
from pvf._utils.imports import collector_paused
from pvf.exceptions import reported
from pvf.study.internals.snakemake import Workflow, shorten_shown_logs
from pvf.study.workflow.figure_jobs import FigureJobs
from pvf.study.workflow.paths import DATASET_TABLES, SYNTHETIC_TABLES
from pvf.study.workflow.settings import conda_file
from pvf.study.workflow.study import Study, one_of

with reported(), collector_paused():
    study = Study(Workflow(workflow))
paths, figure_jobs = study.paths, FigureJobs(study)
ENVIRONMENT = conda_file(study.workflow, "../../environment.yml")
shorten_shown_logs("logs/sweep/*.log", end_of)  # a user's code may print any amount


def figure_files(name, caption):
    """The outputs for one figure: a file in each format, the PNG that the report embeds, and the stamp."""
    for extension in study.config.figures.formats:
        yield report(
            str(paths.figure(name, extension)),
            caption=f"../report/{caption}.rst",
            category=study.category("Figures"),
            labels={"figure": name, "format": extension},
        )
    yield str(paths.preview(name))
    yield str(paths.stamp(f"figure/{name}"))


def files_of_set(rule):
    return [file for entry in figure_jobs.of_rule(rule) for file in figure_files(entry.name, caption=entry.kind)]


def table_files(names):
    category = study.category("Tables")
    return [report(str(paths.table(name)), caption="../report/table.rst", category=category) for name in names]
