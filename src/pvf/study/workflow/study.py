"""The state of one run of the workflow, from which the Snakefile's rules get their inputs and commands."""

import json
import re
import sys
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar

from pvf._utils.files import printable, write_text
from pvf.exceptions import InputError, listing
from pvf.study.internals.snakemake import Workflow, WorkflowError, logger
from pvf.study.sweep.chunks import Chunk
from pvf.study.sweep.fingerprint import digest
from pvf.study.sweep.job import Job, available_cpus, unsaved_chunks
from pvf.study.sweep.journal import Journal, await_shards
from pvf.study.sweep.opened_files import is_current
from pvf.study.sweep.part_code import users_code
from pvf.study.sweep.parts import Part
from pvf.study.sweep.plan import Plan, make_plan
from pvf.study.sweep.shards import read_metadata
from pvf.study.sweep.table_facts import remember
from pvf.study.workflow import sweep_jobs
from pvf.study.workflow.figure_sets import figure_sets
from pvf.study.workflow.paths import Paths
from pvf.study.workflow.settings import read_config
from pvf.study.workflow.stamps import builtins_of, plan_steps, real_tables_of, tables_of
from pvf.study.workflow.steps import step_key
from pvf.study.workflow.sweep_jobs import label

SWITCHED_OFF = "The config switches off the synthetic study, so its results cannot be made."
_UNSUPPORTED = "This version of Snakemake may not work with pvf. Install pvf again, which brings a version that does."


def one_of(names: Iterable[str]) -> str:
    """A wildcard constraint that matches exactly these names, and nothing if there are none."""
    return "|".join(map(re.escape, names)) or "(?!)"


class Study:
    """One run of the workflow: its config, the sweep's `Plan` and jobs, and which of its steps are out of date.

    Whether a step is up to date is decided by its stamp, which is stored with the results. Snakemake's own checks
    fail when results are copied, because its records in .snakemake stay behind and modification times change.
    """

    watchers: ClassVar[list[Callable[["Study"], None]]] = []  # called just before a run's first job starts

    def __init__(self, workflow: Workflow) -> None:
        self.workflow = workflow
        self.config = read_config(workflow)
        self.paths = Paths(self.config.folder)  # as the rules declare them, without a module's prefix
        self.on_disk = Paths(workflow.path_on_disk(self.config.folder))  # with that prefix, for reading and writing
        self.plan = Plan()
        if workflow.is_main_process:
            config = self.config.model_copy(update={"results": str(self.on_disk.results)})
            await_shards(self.on_disk.results)
            self.plan = make_plan(config, workflow.main_snakefile)
            for line in self.plan.remarks:
                logger.warning(line)
            # However large -j is, no more local jobs run at once than the machine has CPUs.
            workflow.limit_resource("local_cpus", available_cpus())
            workflow.after_success(self._refuse_stale_results)
        self.missing = [part.missing(self.on_disk.results) for part in self.plan.parts]
        self.datasets, self.tables = list(self.plan.datasets), tables_of(self.plan)
        self.real_tables = real_tables_of(self.plan)
        self.builtins = builtins_of(self.config, self.plan)
        self.figures = [entry for figures in figure_sets(self.plan) for entry in figures.entries]
        self.jobs: dict[str, Job] = {}  # this run's sweep jobs, by name
        self.overtaken = self._steps_on_changed_files()

    # The files and steps of the study.

    @property
    def targets(self) -> list[Path]:
        formats = self.config.figures.formats
        return [
            *map(self.paths.merged, [name for name in ("synthetic", "real") if name in self.tables]),
            *([self.paths.merged("picks")] if self.plan.has_measures else []),
            *map(self.paths.table, self.tables),
            *(self.paths.figure(entry.name, extension) for entry in self.figures for extension in formats),
            self.paths.report,
        ]

    @cached_property
    def steps(self) -> dict[str, dict[str, Any]]:
        return plan_steps(self.config, self.plan)

    @cached_property
    def _plan_file(self) -> Path:
        """The file of planned steps. It is named by a hash of its content, so that a second run cannot overwrite it."""
        return self.on_disk.plan(digest(self.steps))

    def is_current(self, key: str) -> bool:
        stamp = self.on_disk.stamp(key)
        return key not in self.overtaken and stamp.exists() and stamp.read_bytes() == self.steps[key]["stamp"].encode()

    def _merged_metadata(self) -> dict[str, dict[str, Any]]:
        """The metadata of the merged files that a user's code has had a part in, by data set, if they can be read."""
        found = {}
        for name, part in self.plan.datasets.items():
            if users_code(part.settings) or self.plan.methods[name] or self.plan.has_measures:
                with suppress(InputError, FileNotFoundError):
                    found[name] = read_metadata(self.on_disk.of_dataset(name))
        return found

    def _steps_on_changed_files(self) -> set[str]:
        """The steps whose results come from files of the user's that have changed since.

        No stamp shows that, because a stamp is planned before the jobs find out which files the code reads.
        """
        found = {
            step_key("merge_dataset", name)
            for name, metadata in self._merged_metadata().items()
            if not all(is_current(record, metadata["settings"]) for record in metadata.get("files", ()))
        }
        for key, step in self.steps.items() if found else ():
            if found.intersection(step["after"]):
                found.add(key)
        return found

    # The rules' input functions. Snakemake calls them once it knows the executor and which rules are forced.

    def sweep_outputs(self, wildcards: Any) -> list[Path]:
        """The outputs of the sweep jobs that a merge must wait for."""
        if not self.workflow.is_main_process:
            return []
        dataset = wildcards.get("dataset")
        if dataset is None and not self.plan.synthetic:
            raise InputError(SWITCHED_OFF)
        return [self.paths.job(name, "done") for name in self._sweep_job_names.get(label(dataset), [])]

    def of_every_dataset(self, *names: str) -> Callable[[Any], list[Path]]:
        """An input function that lists these intermediate files of every data set."""

        def files(wildcards: Any) -> list[Path]:
            if self.workflow.is_main_process and not self.datasets:
                raise InputError(
                    "The config has no data set that can be read, so the real-data results cannot be made."
                )
            return [self.paths.of_dataset(dataset, name) for dataset in self.datasets for name in names]

        return files

    def picks_inputs(self, wildcards: Any) -> list[Path]:
        """The merged files, and the outputs of any sweep jobs that only the picks need."""
        merged = self.of_every_dataset("merged")(wildcards)
        return merged and [*merged, *(self.paths.job(name, "done") for name in self._picks_job_names)]

    def ensure_planned(self, wildcards: Any) -> list[Path]:
        """An input function that lists no file.

        It makes sure that chunks are assigned to jobs and out-of-date steps are forced, even if the run needs no merge.
        """
        if self.workflow.is_main_process:
            _ = self._sweep_job_names
        return []

    # The rules' `params`. Snakemake does not record a parameter whose function takes `threads`, so a change in one of
    # these does not rerun a job. The stamps decide that.

    def command(self, step: str, *names: str) -> Callable[[Any, int], list[str]]:
        """A function that returns a step's command line. `names`, of a data set or of figures, may hold wildcards."""

        def words(wildcards: Any, threads: int) -> list[str]:
            filled = [name.format(**wildcards) for name in names]
            return [sys.executable, "-m", "pvf.study.workflow.steps", step, str(self._plan_file), *filled]

        return words

    @staticmethod
    def python(wildcards: Any, threads: int) -> str:
        return sys.executable

    def job_file(self, wildcards: Any, threads: int) -> str:
        return str(self.on_disk.job(wildcards.job, "json"))

    # Planning the run.

    @cached_property
    def _sweep_job_names(self) -> dict[str, list[str]]:
        """Once in each run, divide the missing chunks among jobs, and force every step that is out of date.

        Returns the names of the sweep jobs that each merge depends on, by the label of its part.
        """
        workflow = self.workflow
        forced = workflow.is_forced(self._any_sweep_output)
        missing = zip(self.plan.parts, self.missing, strict=True)
        new = self._assign_chunks([(part, self._to_compute(part, chunks)) for part, chunks in missing])
        finished = {} if forced else sweep_jobs.finished_jobs(self.on_disk)
        if new and (not workflow.is_local or (workflow.is_dry_run and self._sweep_threads > 1)):
            _check_quotable(Path.cwd())
        stale = {key for key in self.steps if not self.is_current(key)}
        names = {}
        for dataset in dict.fromkeys(part.name for part in self.plan.parts):
            part_label = label(dataset)
            merge = step_key("merge_dataset", dataset) if dataset else "merge_synthetic"
            if part_label in new:
                names[part_label] = list(new[part_label])
                self.jobs |= new[part_label]
                stale.add(merge)
            elif part_label in finished:  # the outputs of these jobs exist, so they do not run again
                names[part_label] = finished[part_label]
            elif workflow.runs_jobs and not forced:
                names[part_label] = [sweep_jobs.mark_as_swept(self.on_disk, part_label)]
            elif not workflow.has_executor and merge in stale:  # a placeholder, so that --rulegraph shows the sweep
                names[part_label] = [sweep_jobs.job_name(part_label)]

        workflow.force(map(self.on_disk.stamp, stale))
        # A run with nothing to do has no closing message, so this line says where the report is.
        where = "" if stale - self._optional_steps else f" The report is {self.on_disk.report}."
        logger.info(f"{sum(len(job.chunks) for job in self.jobs.values())} chunks to compute.{where}")
        if workflow.runs_jobs:
            if any(key == "picks" or key.startswith("merge_dataset") for key in stale):
                self.on_disk.merged("picks").unlink(missing_ok=True)  # this run may not make it again
            self._prepare_files()
        return names

    @cached_property
    def _picks_job_names(self) -> list[str]:
        """Without measures, the candidates are judged only once Snakemake finds that picks.parquet is wanted."""
        if self.plan.has_picks:
            return []
        _ = self._sweep_job_names
        queued, work = {chunk.path for job in self.jobs.values() for chunk in job.chunks}, []
        for part in (part for parts in self.plan.real.values() for part in parts.needed(picks=True)):
            chunks = [
                each for each in self._to_compute(part, part.missing(self.on_disk.results)) if each.path not in queued
            ]
            if chunks and (reason := self.plan.stored_only.get(part.settings["dataset"])):
                raise InputError(f"The picks on the data set {part.name!r} cannot be computed. {reason}")
            work.append((part, chunks))
        new = self._assign_chunks(work, "picks-")
        jobs = {name: job for named in new.values() for name, job in named.items()}
        self.jobs |= jobs
        logger.info(f"{sum(len(job.chunks) for job in jobs.values())} more chunks to compute for the picks.")
        if self.workflow.runs_jobs:
            self._save_jobs(jobs)
        # Finished jobs stay inputs, or else Snakemake would rerun the rule because its inputs have changed.
        by_label = sweep_jobs.finished_jobs(self.on_disk) | new
        return [name for part_label in by_label if part_label.startswith("picks-") for name in by_label[part_label]]

    @property
    def _optional_steps(self) -> set[str]:
        return set() if self.plan.has_picks else {"picks"}

    def _prepare_files(self) -> None:
        """Write the files that the jobs read. The hook `onstart` cannot do this, as an imported module has no hooks."""
        if not self.workflow.will_check:
            raise WorkflowError(f"pvf cannot check that this run leaves its results up to date. {_UNSUPPORTED}")
        while self.overtaken:  # without their stamps, they stay out of date even if this run does not get to them
            self.on_disk.stamp(self.overtaken.pop()).unlink(missing_ok=True)
        _undo_future_dates(self.on_disk, self.tables)
        if not self._plan_file.exists():
            write_text(self._plan_file, json.dumps(self.steps, indent=1))
        remember(self.on_disk.results, self.plan.tables)
        self._save_jobs(self.jobs)
        for watcher in self.watchers:
            watcher(self)

    def _save_jobs(self, jobs: dict[str, Job]) -> None:
        for name, job in jobs.items():
            job.save(self.on_disk.job(name, "json"))
            if not self.workflow.is_local:
                Journal.of(self.on_disk.job(name, "json")).create(self.workflow.latency_wait)

    @property
    def _any_sweep_output(self) -> Path:
        return self.on_disk.job(sweep_jobs.job_name("any"), "done")

    @property
    def _sweep_threads(self) -> int:
        return self.workflow.threads(self._any_sweep_output)

    def _to_compute(self, part: Part, missing: list[Chunk]) -> list[Chunk]:
        """The missing chunks and, if the sweep is forced, the stored ones that can be recomputed."""
        is_forced = self.workflow.is_forced(self._any_sweep_output)
        is_recomputed = is_forced and part.settings.get("dataset") not in self.plan.stored_only
        return missing + part.in_use(self.on_disk.results) if is_recomputed else missing

    def _assign_chunks(self, work: list[tuple[Part, list[Chunk]]], prefix: str = "") -> dict[str, dict[str, Job]]:
        cores = min(self.workflow.cores or available_cpus(), available_cpus())
        allocation = sweep_jobs.Allocation(cores=cores, nodes=self.workflow.cluster_jobs, threads=self._sweep_threads)
        return sweep_jobs.assign_chunks(self.on_disk, work, allocation, prefix)

    def _refuse_stale_results(self) -> None:
        """Raise an error if a requested step is still out of date.

        Forcing a step to rerun relies on an undocumented name of Snakemake, so each run checks that it worked.
        """
        if self.workflow.runs_jobs and (stale := self._stale_among_requested()):
            raise WorkflowError(
                f"The results in {self.on_disk.results} are stale: Snakemake did not rerun the steps "
                f"{listing(stale, 4)}, which are out of date. {_UNSUPPORTED}"
            )

    def _stale_among_requested(self) -> list[str]:
        requested = self.workflow.requested_files()
        return [key for key in self.steps if self.on_disk.stamp(key) in requested and not self.is_current(key)]

    def category(self, name: str) -> Callable[[Any], str]:
        """A function that returns `name` as a file's category in `snakemake --report`.

        Snakemake calls it only for that report, so this is where a report of stale results is refused.
        """

        def checked(wildcards: Any) -> str:
            if self._stale_among_requested():
                raise WorkflowError(
                    f"The results in {self.on_disk.results} were made with other settings or other code than these. "
                    "Run the study first, or give --report the flags that they were made with."
                )
            return name

        return checked

    # Messages to the user.

    @property
    def report_is_current(self) -> bool:
        return self.on_disk.report.exists() and all(map(self.is_current, self.steps.keys() - self._optional_steps))

    def where_to_look(self) -> str:
        line = f"The tables and figures are in {self.on_disk.results.absolute()}."
        if self.report_is_current:
            return f"{line} Open {self.on_disk.report.absolute()}"
        return f"{line} Only those asked for are up to date: run again with no target for the rest and the report."

    def method_warnings(self) -> list[str]:
        if not (any(self.plan.methods.values()) or self.plan.has_measures):
            return []
        from pvf.study.report.own_methods import method_warnings

        merged = self._merged_metadata()
        current = [merged[name] for name in merged if self.is_current(step_key("merge_dataset", name))]
        return [printable(f"Warning: {line}") for line in method_warnings(current)]

    def failure_message(self) -> str:
        total = sum(len(job.chunks) for job in self.jobs.values())
        left = sum(len(unsaved_chunks(self.on_disk.job(name, "json"))) for name in self.jobs)
        progress = f"{left} of this run's {total} chunks are left. " if left else ""
        return f"{progress}Finished shards are kept. Fix any error above, and run the same command again."

    def closing_message(self) -> str:
        self._refuse_stale_results()  # `onsuccess` logs this message before the check of `after_success` runs
        return "\n".join([*self.plan.remarks, *self.method_warnings(), self.where_to_look()])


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


def _check_quotable(folder: Path) -> None:
    if {"'", '"'} <= set(str(folder)):
        raise InputError(
            "Snakemake cannot start cluster jobs from a folder with both kinds of quotation mark in its path. "
            "Rename the folder, or use pvf submit."
        )
