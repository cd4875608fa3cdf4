"""Everything that the rules ask: which files to make, which jobs are pending, and each step's request."""

import json
import os
import re
import sys
from collections.abc import Iterable
from dataclasses import asdict
from functools import cache, cached_property
from pathlib import Path
from typing import Any

from pvf.errors import InputError
from pvf.output import write_text
from pvf.report.catalogue import Entry, figures_of
from pvf.sweep.config import Config
from pvf.sweep.fingerprint import code_hash, digest
from pvf.sweep.job import ONE_THREAD, Job, available_cpus
from pvf.sweep.parts import Part
from pvf.sweep.plan import Plan, make_jobs, make_plan, run_name
from pvf.workflow.paths import REAL_TABLES, SYNTHETIC_TABLES, Paths

_RESOURCES = {"tables": ("analysis/*.yaml",), "report": ("report/templates/*", "plotting/templates/*")}


def one_of(names: Iterable[str]) -> str:
    """A wildcard constraint."""
    return "|".join(map(re.escape, names)) or "(?!)"


class Study:
    """One run of the workflow.

    Shards are a store beside Snakemake's graph, not outputs in it. Snakemake deletes a failed job's
    outputs, and ties a file to one job; but finished shards must outlive a failure, and must not depend on
    how they were grouped. So each run looks for the chunks that are missing, and deals them out to fresh jobs.
    """

    def __init__(
        self, config: dict[str, Any], *, cores: int | None, nodes: int | None, job_cpus: int | None, on_node: bool
    ) -> None:
        """`job_cpus` is what a profile gives a sweep job. `on_node` is true inside a cluster job."""
        self.config = Config.parse(config)
        self.paths = Paths(self.config.folder)
        self.cpus = available_cpus()
        # A job on a node has its chunks in a file, and needs no plan.
        self.plan = Plan(None, {}, {}, []) if on_node else make_plan(self.config)
        self.datasets = list(self.plan.datasets)
        work = [(part, part.missing(self.paths.results)) for part in self.plan.parts]
        slots = min(cores or self.cpus, self.cpus)
        count = min(nodes or slots, 1000) if job_cpus else 2 * slots  # two rounds even out the cores' shares
        run = run_name()
        jobs = make_jobs(self.paths.results, work, count, job_cpus or 1)
        self.jobs: dict[str, Job] = {f"{run}-{job.chunks[0].study}-{index}": job for index, job in enumerate(jobs)}
        if self.jobs and job_cpus and {"'", '"'} <= set(str(Path.cwd())):
            raise InputError(
                "Snakemake cannot start cluster jobs from a folder with both kinds of quotation mark in its path. "
                "Rename the folder, or use pvf submit."
            )
        os.environ.update(ONE_THREAD, PVF_PYTHON=sys.executable)

    def pending(self, dataset: str | None = None) -> list[Path]:
        """The markers of the jobs that a data set waits for; without one, the synthetic study."""
        waiting = (name for name, job in self.jobs.items() if job.chunks[0].cell.get("dataset") == dataset)
        return [self.paths.job(name, "done") for name in waiting]

    @cached_property
    def gates(self) -> dict[str, str | None]:
        """Each part's gate, and its data set. The name changes with the plan, even if Snakemake's records are lost."""
        datasets = [part.settings.get("dataset") for part in self.plan.parts]
        return {digest(self.merge_request(dataset)): dataset for dataset in datasets}

    def gate_of(self, dataset: str | None = None) -> Path:
        return self.paths.gate(digest(self.merge_request(dataset)))

    def open_gates(self) -> list[str]:
        return [
            name for name, dataset in self.gates.items() if self.pending(dataset) or not self.paths.gate(name).exists()
        ]

    @cached_property
    def figures(self) -> dict[str, Entry]:
        return {entry.name: entry for part in self.plan.parts for entry in figures_of(part.cell_axes, part.axes)}

    @property
    def tables(self) -> list[str]:
        return [
            *(SYNTHETIC_TABLES if self.plan.synthetic else ()),
            *((*REAL_TABLES, "defaults") if self.datasets else ()),
            "claims",
        ]

    @property
    def builtins(self) -> dict[str, str]:
        return {name: builtin for name in self.datasets if (builtin := self.config.datasets[name].builtin)}

    def table_of(self, figure: str) -> Path:
        entry = self.figures[figure]
        return (
            self.paths.table(entry.table)
            if entry.dataset is None
            else self.paths.of_dataset(entry.dataset, entry.table)
        )

    @property
    def targets(self) -> list[Path]:
        return [
            *map(self.paths.gate, self.gates),
            *map(self.paths.merged, dict.fromkeys(part.study for part in self.plan.parts)),
            *map(self.paths.table, self.tables),
            *(self.paths.figure(name, extension) for name in self.figures for extension in self.config.figures.formats),
            self.paths.report,
        ]

    def request(self, step: str, **arguments: Any) -> str:
        """All that a step depends on, its code included: Snakemake reruns the step when this changes."""
        code = _stage_code(step.partition(".")[0])
        return json.dumps({"step": step, "results": str(self.paths.results), "arguments": arguments, "code": code})

    def merge_request(self, dataset: str | None = None) -> str:
        part: Part | None = self.plan.synthetic if dataset is None else self.plan.datasets[dataset]
        assert part is not None
        return self.request("merge.part", **asdict(part) | {"source": {}})

    def figure_request(self, figure: str) -> str:
        return self.request("figures.draw", entry=asdict(self.figures[figure]), **self.config.figures.model_dump())

    def report_request(self) -> str:
        config = self.config.model_dump(mode="json")
        if config["real"]:
            sources = self.config.datasets.items()
            config["real"]["datasets"] = {name: s.model_dump(mode="json", exclude_defaults=True) for name, s in sources}
        about = {"config": config, "left_out": self.plan.left_out, "notes": self.plan.notes}
        return self.request("report.write", tables=self.tables, datasets=self.datasets, **about)

    def opening_message(self) -> str:
        """It is all that a run with nothing to do says, so it too says where the results are."""
        chunks = sum(len(job.chunks) for job in self.jobs.values())
        lines = [*self.plan.remarks, f"{chunks} chunks to compute. The report is {self.paths.report}."]
        return "\n".join(lines)

    def start(self) -> None:
        for name, job in self.jobs.items():
            job.save(self.paths.job(name, "json"))

    def finish(self) -> str:
        """Remove what only an earlier config made, so that no stale number is left, and say where to look."""
        for name in self.jobs:
            self.paths.job(name, "json").unlink(missing_ok=True)
        record = self.paths.internal("results.json")
        current = [str(path.relative_to(self.paths.results)) for path in self.targets]
        for name in set(json.loads(record.read_text()) if record.exists() else ()) - set(current):
            (self.paths.results / name).unlink(missing_ok=True)
        write_text(record, json.dumps(current))
        page = f" Open {self.paths.report.absolute()}" if self.paths.report.exists() else ""
        return "\n".join([*self.plan.remarks, f"The tables and figures are in {self.paths.results.absolute()}.{page}"])


@cache
def _stage_code(stage: str) -> str:
    return code_hash(f"pvf.workflow.steps.{stage}", resources=_RESOURCES.get(stage, ()))
