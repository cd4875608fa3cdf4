"""Plan the sweep: check a config's tables and functions, and divide its work into parts."""

import math
from collections.abc import Iterable, Mapping
from contextlib import chdir, nullcontext
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

from pvf._utils.files import printable
from pvf._utils.values import decoded
from pvf.exceptions import InputError, listing, prefixed
from pvf.study.config.model import Config
from pvf.study.protocols.synthetic.settings import BLOCK
from pvf.study.sweep.chunks import Source
from pvf.study.sweep.dataset_parts import DatasetParts, dataset_parts
from pvf.study.sweep.fingerprint import digest, shard_code
from pvf.study.sweep.opened_files import OpenedFiles
from pvf.study.sweep.own_code import searching
from pvf.study.sweep.part_code import planned_files
from pvf.study.sweep.parts import Part
from pvf.study.sweep.table_facts import FirstTable, TableFacts

MAX_CHUNKS = 100_000
# The keys of a data set's config entry that do not affect how its table is read.
_PROTOCOL_KEYS = {"perturb", "pool", "subset_size", "folds", "validation_share"}


@dataclass
class Plan:
    """All the parts that a config asks for, whether or not their shards exist yet, and what to tell the user."""

    synthetic: Part | None = None
    real: dict[str, DatasetParts] = field(default_factory=dict)  # by `Source.name`, so once for each subset size
    tables: dict[str, TableFacts] = field(default_factory=dict)  # by the data set's name in the config, as are the next
    left_out: dict[str, str] = field(default_factory=dict)  # the data sets that are unavailable, and why
    stored_only: dict[str, str] = field(default_factory=dict)  # data sets with every shard but no file, and why
    without_synthetic: list[str] = field(default_factory=list)  # the metrics that the synthetic study leaves out

    def add(self, name: str, table: TableFacts, by_size: list[DatasetParts]) -> None:
        self.tables[name] = table
        self.real |= {str(parts.built_in.source.name): parts for parts in by_size}

    @property
    def datasets(self) -> dict[str, Part]:
        return {name: parts.built_in for name, parts in self.real.items()}

    @property
    def methods(self) -> dict[str, list[Part]]:
        return {name: parts.methods for name, parts in self.real.items()}

    @property
    def has_measures(self) -> bool:
        return any(parts.measures.source.measures for parts in self.real.values())

    @property
    def parts(self) -> list[Part]:
        """The parts that every run needs. The measures are taken from the picks."""
        return self.needed(picks=self.has_measures)

    def needed(self, *, picks: bool) -> list[Part]:
        real = [part for parts in self.real.values() for part in parts.needed(picks=picks)]
        return [*([self.synthetic] if self.synthetic else []), *real]

    @property
    def generators(self) -> list[str]:
        return [name for name, part in self.datasets.items() if part.is_generated]

    @property
    def chunks(self) -> int:
        return sum(
            math.prod(map(len, part.cell_axes.values())) * math.ceil(part.count / part.block) for part in self.parts
        )

    @property
    def warnings(self) -> list[str]:
        """The warnings from reading the tables, about problems that may make the results wrong."""
        return _grouped_messages({name: table.warnings for name, table in self.tables.items()})

    @property
    def notes(self) -> list[str]:
        """What a user should know about how their config and their tables were read."""
        notes = {name: list(table.notes) for name, table in self.tables.items()}
        for name, part in self.datasets.items():
            has_other_tables = name in self.generators and len(part.cell_axes["partition"]) > 1
            if len(part.subsets) == 1 and len(part.axes["sigma"]) > 1 and not has_other_tables:
                notes.setdefault(name, []).append(
                    "With one subset in each partition, sigma cannot be cross-fitted, so the smallest sigma is used."
                )
        skipped = listing(self.without_synthetic)
        metrics = f"The synthetic study computes only metrics of the confusion matrix, so it leaves out {skipped}."
        return [*([metrics] if self.without_synthetic else []), *_grouped_messages(notes)]

    @property
    def remarks(self) -> list[str]:
        """The warnings and notes as lines for a terminal, with the most important first."""
        lines = [f"Warning: {warning}" for warning in self.warnings]
        lines += [f"The data set {name!r} is left out. {reason}" for name, reason in self.left_out.items()]
        lines += [
            f"The data set {name!r} is shown from its stored shards, and cannot be recomputed. {reason}"
            for name, reason in self.stored_only.items()
        ]
        return [printable(line) for line in (*lines, *self.notes)]


def _grouped_messages(by_dataset: Mapping[str, Iterable[str]]) -> list[str]:
    """Each distinct message once, prefixed with the names of the data sets that it is about.

    Several data sets may read the same table, and so have the same messages.
    """
    datasets_of: dict[str, list[str]] = {}
    for name, lines in by_dataset.items():
        for line in lines:
            datasets_of.setdefault(line, []).append(name)
    return [f"Data set{'s' if names[1:] else ''} {listing(names)}. {line}" for line, names in datasets_of.items()]


def make_plan(config: Config, source: Source | None = None) -> Plan:
    """Plan a config's sweep.

    Every table is read and every function is imported, so that a problem with one is reported before any job starts.
    `source` says where the config and the user's modules are. By default, modules are in the working folder.
    """
    plan = Plan(_synthetic_part(config), without_synthetic=_unusable_metrics(config))
    source = source or Source(folders=[str(Path.cwd())])
    opened = OpenedFiles()
    generators = [name for name, entry in config.datasets.items() if entry.generator]
    with searching(source.folders):
        _check_functions(config, opened)
        for name in (name for name in config.datasets if name not in generators):
            with prefixed(f"Data set {name!r}"):
                _add_table(plan, config, name, source)
        _check_size(plan, config, generators)
        for name in generators:
            with prefixed(f"Data set {name!r}"), chdir(opened.folder):  # and back, wherever a user's code has gone
                _add_generator(plan, config, name, source, opened)
        plan.tables = dict(sorted(plan.tables.items()))
        plan.real = dict(sorted(plan.real.items(), key=lambda named: named[1].built_in.settings["dataset"]))
        _check_measures(plan, opened)
        hashed = (planned_files(part.settings, part.source) or () for part in plan.needed(picks=True))
        if opened.record(set().union(*hashed)):  # the user's code reads files that its hashes do not cover
            plan.real = {name: parts.needing_files() for name, parts in plan.real.items()}
    return plan


def _check_size(plan: Plan, config: Config, generators: list[str]) -> None:
    """Count the chunks that are planned, and those of the `generators`, before any of their tables is drawn."""
    scenarios = sum(len(config.datasets[name].scenarios(name)) * len(config.sizes(name)) for name in generators)
    parts = 1 + len(config.methods) + bool(config.measures)
    if (chunks := plan.chunks + scenarios * parts * (config.real.partitions if config.real else 0)) > MAX_CHUNKS:
        raise InputError(
            f"The grid has {chunks:,} chunks, and the limit is {MAX_CHUNKS:,}. Split it over several configs."
        )


def _synthetic_part(config: Config) -> Part | None:
    if (grid := config.synthetic) is None or not config.count_metrics:
        return None
    protocol = grid.settings(config.seed, config.pvf.sampling)
    settings = asdict(protocol) | {"code": shard_code("synthetic")}
    if protocol.has_many_sets:
        settings["many_sets"] = True  # stored shards that lack this key may rest on other random numbers
    cells: dict[str, list[Any]] = {"n": grid.sizes, "mu": grid.separations}
    axes: dict[str, list[Any]] = {"sigma": grid.sigmas, "metric": config.count_metrics}
    # The reference engine is slow, so it gets smaller chunks, which saves its finished work sooner.
    block = BLOCK // 20 if grid.engine == "reference" else BLOCK
    return Part("synthetic", settings, cells, axes, grid.repetitions, block)


def _unusable_metrics(config: Config) -> list[str]:
    return [metric for metric in config.metrics if config.synthetic and metric not in config.count_metrics]


def _check_functions(config: Config, opened: OpenedFiles) -> None:
    entries: list[Any] = [*config.datasets.values(), *config.methods.values(), *config.measures.values()]
    for name in (name for entry in entries for name in entry.inputs):
        if config.folder.resolve().is_relative_to(Path(name).expanduser().resolve()):
            raise InputError(f"inputs names {name!r}, which holds the results. Name the files or folders within it.")
    for name, method in config.methods.items():
        from pvf.study.protocols.real.methods import Method

        for label, point in method.points(name).items():
            with prefixed(f"Method {label!r}"), opened.observing():
                Method(name=name, function=method.function, params=method.params | point).check()


def _check_measures(plan: Plan, opened: OpenedFiles) -> None:
    """A measure's arguments may come from its scenario, so it is checked in each."""
    for part in (parts.measures for parts in plan.real.values() if plan.has_measures):
        from pvf.study.protocols.real.measures import measures_of

        for scenario, name in part.scenario_names.items():
            for measure in measures_of(part.settings, part.source, scenario).values():
                with prefixed(f"Measure {measure.name!r}, on the data set {name!r}"), opened.observing():
                    measure.check()


def _add_table(plan: Plan, config: Config, name: str, source: Source) -> None:
    """Read and check a data set's table, and add its parts. If its file is absent, stored shards may be used."""
    from pvf.study.datasets import Unavailable, cervical_file, load

    keys = config.datasets[name].model_dump(mode="json", exclude=_PROTOCOL_KEYS)
    entry = config.datasets[name].model_dump(mode="json", exclude_defaults=True, exclude=_PROTOCOL_KEYS)
    try:
        if keys["builtin"] == "cervical":
            keys["path"] = str(cervical_file().resolve())
    except Unavailable as reason:
        if not _add_from_shards(plan, config, name, entry, str(reason)):
            plan.left_out[name] = str(reason)
        return
    absent = [file for file in config.datasets[name].files if not Path(file).expanduser().exists()]
    if absent and _add_from_shards(plan, config, name, entry, f"Its file, {absent[0]}, is absent."):
        return

    reading, source = load(keys), replace(source, table=keys)
    table = TableFacts.of(entry, reading)
    for size in config.sizes(name):
        settings = config.real_settings(name, **size)
        # The checks are slow to import, so they are skipped if shards with the same settings show that they have
        # passed. The metrics are not among those settings, so a metric that may need probabilities is always checked.
        has_shards = dataset_parts(config, name, size, table, source, {}).built_in.folders(config.folder)
        if not has_shards or config.count_metrics != config.metrics:
            from pvf.study.protocols.real.checks import check_dataset, check_metrics

            check_dataset(settings, reading.dataset)
            check_metrics(settings, config.metrics)
        first = {name: FirstTable.of(reading.dataset, settings)}
        plan.add(name, table, [dataset_parts(config, name, size, table, source, first)])


def _add_from_shards(plan: Plan, config: Config, name: str, entry: dict[str, Any], reason: str) -> bool:
    """Add a data set whose file is unavailable, if all its shards are stored. Returns whether it was added."""
    table = TableFacts.remembered(config.folder, entry)
    if table is None:
        return False
    by_size = [dataset_parts(config, name, size, table, Source(), {}) for size in config.sizes(name)]
    needed = [part for parts in by_size for part in parts.needed(picks=bool(config.measures))]
    if any(not part.subsets or part.missing(config.folder) for part in needed):
        return False
    plan.add(name, table, by_size)
    plan.stored_only[name] = reason
    return True


def _add_generator(plan: Plan, config: Config, name: str, source: Source, opened: OpenedFiles) -> None:
    """Draw and check the first table of each of a generator's scenarios, and add its parts.

    The smallest of these tables decides how many subsets every scenario has.
    """
    from pvf.study.protocols.real.checks import check_metrics
    from pvf.study.protocols.real.generators import Generator

    scenarios, stored = config.datasets[name].scenarios(name), config.datasets[name].generator_settings()
    generator = Generator(**decoded(stored))
    for size in config.sizes(name):
        settings, tables, first = config.real_settings(name, **size), [], {}
        for scenario, point in scenarios.items():
            with prefixed(f"in the scenario {scenario!r}") if point else nullcontext(), opened.observing():
                reading = generator.draw(settings, point, partition=0)[0]
            tables.append(TableFacts.of({}, reading))
            first[scenario] = FirstTable.of(reading.dataset, settings)
        generator.check_randomness(settings, next(iter(scenarios.values())))
        check_metrics(settings, config.metrics)
        table = replace(min(tables, key=lambda table: table.rows), digest=digest(stored), labels="")
        plan.add(name, table, [dataset_parts(config, name, size, table, source, first)])
