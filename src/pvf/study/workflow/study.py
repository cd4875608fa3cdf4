"""One run of the workflow, from which the Snakefile's rules get the files and parameters that depend on the config."""

import re
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import cached_property, partial
from pathlib import Path
from typing import Any, ClassVar

from pvf._utils.files import printable
from pvf.exceptions import InputError, imports_explained, listing, reported
from pvf.study.internals.snakemake import Workflow, WorkflowError, logger
from pvf.study.report.catalogue import figures_of
from pvf.study.sweep.job import available_cpus, unsaved_chunks
from pvf.study.sweep.journal import await_shards
from pvf.study.sweep.plan import NEEDS_TABLE, Plan, make_plan
from pvf.study.sweep.shards import read_metadata
from pvf.study.sweep.table_facts import remember
from pvf.study.workflow.paths import Paths
from pvf.study.workflow.settings import read_config, source_of_run
from pvf.study.workflow.staleness import Steps, StoredShards
from pvf.study.workflow.stamps import builtins_of, real_tables_of, tables_of
from pvf.study.workflow.storage import SNAKEMAKES_FOLDER, check_writable, watching_storage
from pvf.study.workflow.sweep_jobs import SweepJobs, label

SWITCHED_OFF = "The config switches off the synthetic study, so its results cannot be made."
_UNSUPPORTED = "This version of Snakemake may not work with pvf. Install pvf again, which brings a version that does."
_CHANGED_MEANWHILE = (
    "a shard, or a file that your code reads, has changed during the run. Run again. If this recurs, your code writes "
    "to a file or a folder that it also reads: write elsewhere."
)
_NO_ARCHIVE = (
    "--archive packs only the rules' inputs and what git tracks, so it would miss the shards, and may miss your tables "
    "and modules. Pack the study's folder with tar instead: it runs wherever it is unpacked."
)
_NO_BATCHES = (
    "--batch cannot divide the study, whose jobs are planned anew in each run. To do part of it, name a target such as "
    "results/real.parquet, or stop the run at any time: finished shards are kept."
)
_MISSING_LETTERS = (
    "Warning: The figures' font lacks {}, so boxes stand in their place in {}. Use other letters in figures.labels. "
    "Or write 'font.family: DejaVu Sans, NAME' in a file named matplotlibrc here, with the name of a font that has "
    "them, then delete the figures and run again."
)


def one_of(names: Iterable[str]) -> str:
    """A wildcard constraint that matches exactly these names, and nothing if there are none."""
    return "|".join(map(re.escape, names)) or "(?!)"


class Study:
    """One run of the workflow: its config, the sweep's `Plan` and jobs, and the steps that follow them."""

    watchers: ClassVar[list[Callable[["Study"], None]]] = []  # called just before a run's first job starts

    def __init__(self, workflow: Workflow) -> None:
        self.workflow = workflow
        if workflow.is_main_process:
            check_writable(SNAKEMAKES_FOLDER)
        self.config = read_config(workflow)
        self.paths = Paths(self.config.folder)  # as the rules declare them, without a module's prefix
        self.on_disk = Paths(workflow.path_on_disk(self.config.folder))  # with that prefix, for reading and writing
        self.plan = Plan()
        workflow.around_execution(self._execution)
        workflow.refuse_archive(_NO_ARCHIVE)
        if workflow.is_main_process:
            config = self.config.model_copy(update={"results": str(self.on_disk.results)})
            await_shards(self.on_disk.results)
            self.plan = make_plan(config, source_of_run(config, workflow.config_files, workflow.main_snakefile))
            self._refuse_to_drop_results()
            for line in self.plan.remarks:
                logger.warning(line)
            # However large -j is, no more local jobs run at once than the machine has CPUs.
            workflow.limit_resource("local_cpus", available_cpus())
        self._shards = StoredShards(self.on_disk.results)
        self.missing = [(part, self._shards.missing(part)) for part in self.plan.parts]
        self.sweep = SweepJobs(workflow, self.plan, self.on_disk)
        self.datasets, self.builtins = list(self.plan.real), builtins_of(self.config, self.plan)
        self.tables, self.real_tables = tables_of(self.plan), real_tables_of(self.plan)
        self.figures = figures_of(self.plan)

    @property
    def targets(self) -> list[Path]:
        formats = self.config.figures.formats
        return [
            *map(self.paths.merged, [name for name in ("synthetic", "real") if name in self.tables]),
            *([self.paths.merged("picks")] if self.plan.has_measures else []),
            *map(self.paths.table, self.tables),
            *(self.paths.figure(entry.name, extension) for entry in self.figures for extension in formats),
            self.paths.report,
            self.paths.overview,
            *([self.paths.vary_latex] if self.plan.varied else []),
        ]

    @cached_property
    def steps(self) -> Steps:
        return Steps(self.workflow, self.config, self.plan, self.on_disk, self._shards)

    # The rules' input functions. Snakemake calls them once it knows the executor and which rules are forced.

    def sweep_outputs(self, wildcards: Any) -> list[Path]:
        """The outputs of the sweep jobs that a merge must wait for."""
        if not self.workflow.is_main_process:
            return []
        dataset = wildcards.get("dataset")
        if dataset is None and not self.plan.synthetic:
            raise InputError(SWITCHED_OFF)
        return [self.paths.job(name, "done") for name in self._jobs_by_label.get(label(dataset), [])]

    def sweep_outputs_for_picks(self, wildcards: Any) -> list[Path]:
        """Without measures, the candidates are judged only once Snakemake finds that picks.parquet is wanted."""
        self.require_datasets(wildcards)
        is_planned = self.plan.has_measures or not self.workflow.is_main_process
        return [] if is_planned else [self.paths.job(name, "done") for name in self._jobs_for_picks]

    def sweep_outputs_for_vary(self, wildcards: Any) -> list[Path]:
        """The outputs of the jobs that compute the varied values."""
        if not self.workflow.is_main_process:
            return []
        if not self.plan.varied:
            raise InputError("The config varies no setting, so vary.csv cannot be made.")
        by_label = _labelled("vary-", self._jobs_by_label)
        return [self.paths.job(name, "done") for names in by_label.values() for name in names]

    def require_datasets(self, wildcards: Any) -> list[Path]:
        """An input function that lists no file, and refuses a run without a data set."""
        if self.workflow.is_main_process and not self.datasets:
            raise InputError("The config has no data set that can be read, so the real-data results cannot be made.")
        return []

    def ensure_planned(self, wildcards: Any) -> list[Path]:
        """An input function that lists no file.

        It makes sure that chunks are assigned to jobs and out-of-date steps are forced, even if the run needs no merge.
        """
        if self.workflow.is_main_process:
            _ = self._jobs_by_label
        return []

    # The rules' `params`. Snakemake does not record a parameter whose function takes `threads`, so a change in one of
    # these does not rerun a job. The stamps decide that.

    @staticmethod
    def python(wildcards: Any, threads: int) -> str:
        return sys.executable

    def plan_file(self, wildcards: Any, threads: int) -> str:
        return str(self.steps.file)

    def job_file(self, wildcards: Any, threads: int) -> str:
        return str(self.on_disk.job(wildcards.job, "json"))

    # Planning the run.

    def _refuse_to_drop_results(self) -> None:
        """Raise an error if the run would remove results that it cannot make again, because a table is absent."""
        results, plan = self.on_disk.results, self.plan
        lost = {name: reason for name, reason in plan.left_out.items() if (results / "shards/real" / name).exists()}
        if plan.stored_only and self.on_disk.merged("picks").exists():
            for part in plan.needed(picks=True):
                if (name := part.settings.get("dataset", "")) in plan.stored_only and part.missing(results):
                    lost[name] = f"They are for picks.parquet, which you may move away. {plan.stored_only[name]}"
        if lost:
            lines = [f"Data set {name!r}: Some of its results must be computed. {lost[name]}" for name in lost]
            raise InputError("\n".join([*lines, NEEDS_TABLE]))

    @cached_property
    def _jobs_by_label(self) -> dict[str, list[str]]:
        """Once in each run, divide the missing chunks among jobs, and force every step that is out of date."""
        workflow, sweep = self.workflow, self.sweep
        varied = self.plan.varied_parts
        names, stale = sweep.assign([work for work in self.missing if work[0] not in varied]), set(self.steps.stale())
        if varied:
            names |= _labelled("vary-", sweep.assign([work for work in self.missing if work[0] in varied], "vary-"))
        for dataset in dict.fromkeys(part.source.name for part in self.plan.parts):
            job_label, merge = label(dataset), f"merge_dataset/{dataset}" if dataset else "merge_synthetic"
            if job_label in names:
                stale |= {merge} if names[job_label][0] in sweep.new else set()
            elif workflow.runs_jobs and not (sweep.is_forced or workflow.has_other_run):
                names[job_label] = [sweep.mark_as_swept(job_label)]
            elif not workflow.has_executor and merge in stale:  # a placeholder, so that --rulegraph shows the sweep
                names[job_label] = [sweep.name(job_label)]

        workflow.force(map(self.on_disk.stamp, stale))
        # A run with nothing to do has no closing message, so this line says where the report is.
        where = "" if stale - self._optional_steps else f" The report is {self.on_disk.report}."
        logger.info(f"{self._chunks} chunks to compute.{where}")
        if workflow.runs_jobs:
            if not workflow.will_check:
                raise WorkflowError(f"pvf cannot check that this run leaves its results up to date. {_UNSUPPORTED}")
            workflow.when_locked(partial(self._prepare_files, stale))
        return names

    @cached_property
    def _jobs_for_picks(self) -> list[str]:
        self.ensure_planned(None)
        parts, before = (part for parts in self.plan.real.values() for part in parts.needed(picks=True)), self._chunks
        by_label = self.sweep.assign([(part, self._shards.missing(part)) for part in parts], "picks-")
        logger.info(f"{self._chunks - before} more chunks to compute for the picks.")
        return [name for names in _labelled("picks-", by_label).values() for name in names]

    @property
    def _chunks(self) -> int:
        return sum(len(job.chunks) for job in self.sweep.new.values())

    @property
    def _optional_steps(self) -> set[str]:
        return set() if self.plan.has_measures else {"picks"}

    @contextmanager
    def _execution(self, executor: str) -> Iterator[None]:
        """Check that the run can start, and afterwards that it has left no stale result."""
        if self.workflow.is_batched:
            raise WorkflowError(_NO_BATCHES)
        _adapt_executor(executor)
        writes = self.workflow.is_main_process and executor != "dryrun"
        with reported(), watching_storage([SNAKEMAKES_FOLDER, self.on_disk.results] if writes else []):
            yield
        self._refuse_stale_results()

    def _prepare_files(self, stale: set[str]) -> None:
        """Write the files that the steps read. The hook `onstart` cannot do this, as an imported module has none."""
        if any(key == "picks" or key.startswith("merge_dataset") for key in stale):
            self.on_disk.merged("picks").unlink(missing_ok=True)  # this run may not make it again
        _undo_future_dates(self.on_disk, self.tables)
        self.steps.save()
        remember(self.on_disk.results, self.plan.tables.values())
        for watcher in self.watchers:
            watcher(self)

    def _refuse_stale_results(self) -> None:
        """Raise an error if a requested step is still out of date.

        A file may have changed meanwhile. And forcing a step to rerun relies on an undocumented name of Snakemake.
        """
        if not (self.workflow.is_main_process and self.workflow.runs_jobs):
            return
        requested = self.workflow.requested_files()
        if self.steps.stale(requested):
            self.steps.look_again()
        if stale := self.steps.stale(requested):
            reason = f"Snakemake did not rerun the steps {listing(stale, 4)}, which are out of date. {_UNSUPPORTED}"
            if any(self.steps.shards.missing(part) for key in stale for part in self.steps.by_key[key].reads):
                reason = _CHANGED_MEANWHILE
            raise WorkflowError(f"The results in {self.on_disk.results} are stale: {reason}")

    def category(self, name: str) -> Callable[[Any], str]:
        """A function that returns `name` as a file's category in `snakemake --report`.

        Snakemake calls it only for that report, so this is where a report of stale results is refused.
        """

        def checked(wildcards: Any) -> str:
            if self.steps.stale(among=self.workflow.requested_files()):
                raise WorkflowError(
                    f"The results in {self.on_disk.results} were made with other settings or other code than these. "
                    "Run the study first, or give --report the flags that they were made with."
                )
            return name

        return checked

    # Messages to the user.

    @property
    def report_is_current(self) -> bool:
        return self.on_disk.report.exists() and self._optional_steps.issuperset(self.steps.stale())

    def where_to_look(self) -> str:
        line = f"The tables and figures are in {self.on_disk.results.absolute()}."
        if self.report_is_current:
            return f"{line} Open {self.on_disk.report.absolute()}"
        return f"{line} Only those asked for are up to date: run again with no target for the rest and the report."

    def closing_warnings(self) -> list[str]:
        return [*self._method_warnings(), *self._font_warnings()]

    def _font_warnings(self) -> list[str]:
        figures, letters = [], set[str]()
        for entry in self.figures:
            file = self.on_disk.missing_letters(entry.name)
            if file.exists() and self.steps.is_current(f"figure/{entry.name}"):
                figures.append(entry.name)
                letters.update(file.read_text(encoding="utf-8"))
        if not figures:
            return []
        return [printable(_MISSING_LETTERS.format(listing(sorted(letters), 8), listing(figures, 3)))]

    def _method_warnings(self) -> list[str]:
        if not (self.config.methods or self.plan.has_measures):
            return []
        from pvf.study.report.findings import method_warnings

        current = [name for name in self.datasets if self.steps.is_current(f"merge_dataset/{name}")]
        merged = [read_metadata(path) for path in map(self.on_disk.of_dataset, current) if path.exists()]
        return [printable(f"Warning: {line}") for line in method_warnings(merged)]

    def failure_message(self) -> str:
        left = sum(len(unsaved_chunks(self.on_disk.job(name, "json"))) for name in self.sweep.new)
        progress = f"{left} of this run's {self._chunks} chunks are left. " if left else ""
        return f"{progress}Finished shards are kept. Fix any error above, and run the same command again."

    def closing_message(self) -> str:
        self._refuse_stale_results()  # `onsuccess` logs this message before the check of `_execution`
        return "\n".join([*self.plan.remarks, *self.closing_warnings(), self.where_to_look()])


def _labelled(prefix: str, jobs_by_label: dict[str, list[str]]) -> dict[str, list[str]]:
    return {job_label: names for job_label, names in jobs_by_label.items() if job_label.startswith(prefix)}


def _adapt_executor(name: str) -> None:
    """In a run on SLURM, and in its jobs, mend the plugin that it uses. study/cluster/executor.py says why."""
    if name in ("slurm", "slurm-jobstep"):
        with reported(), imports_explained():
            from pvf.study.cluster.executor import adapt_plugin
        adapt_plugin(name)


def _undo_future_dates(paths: Paths, tables: list[str]) -> None:
    """Reset modification times that are in the future, as from a clock that runs ahead, to now, keeping their order.

    Snakemake would otherwise delete a step's new output for being older than its input. Nothing is lost, because stamps
    and not times decide what is up to date. The present time is read from the file system, by touching a folder.
    """
    if not paths.internal().exists():
        return
    paths.internal().touch()
    now = paths.internal().stat().st_mtime_ns
    files = [*paths.internal().rglob("*"), *map(paths.table, tables), paths.merged("synthetic"), paths.merged("real")]
    dates = {file: file.stat().st_mtime_ns for file in files if file.is_file()}
    for file in sorted((file for file in dates if dates[file] > now), key=dates.__getitem__):
        file.touch()
