"""Plan the sweep: check a config's tables and functions, and divide its work into parts."""

import math
import sys
from collections.abc import Iterable, Mapping
from contextlib import chdir, nullcontext
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pvf._utils.files import printable
from pvf._utils.values import decoded
from pvf.exceptions import InputError, listing, prefixed
from pvf.study.config.grids import scenario_name
from pvf.study.config.model import Config
from pvf.study.protocols.real.splits import size_ranges
from pvf.study.protocols.synthetic.settings import BLOCK
from pvf.study.sweep.chunks import Source
from pvf.study.sweep.dataset_parts import DatasetParts, dataset_parts
from pvf.study.sweep.fingerprint import digest, shard_code
from pvf.study.sweep.hidden_reads import hidden_read
from pvf.study.sweep.opened_files import file_hash
from pvf.study.sweep.own_code import reachable_code, searching
from pvf.study.sweep.parts import Part
from pvf.study.sweep.table_facts import TableFacts
from pvf.study.sweep.varied import VariedRun, changing, varied_runs

if TYPE_CHECKING:
    from pvf.tables.layout import Reading

MAX_CHUNKS = 100_000
NEEDS_TABLE = "Nothing was changed. Put the file back, or set the data set to null to drop it from the results."
# The keys of a data set's config entry that do not affect how its table is read.
_PROTOCOL_KEYS = {"perturb", "pool", "subset_size", "folds", "validation_share", "inputs"}
_HOW_TO_ANSWER = "Nothing was computed. Add each answer to that data set's keys in the config."

Readings = dict[str, "Reading"]  # by a hash of the keys that a table is read with, so that it is read once


@dataclass
class Plan:
    """All the parts that a config asks for, whether or not their shards exist yet, and what to tell the user."""

    synthetic: Part | None = None
    real: dict[str, DatasetParts] = field(default_factory=dict)  # by `Source.name`, so once for each subset size
    tables: dict[str, TableFacts] = field(default_factory=dict)  # by the data set's name in the config, as are the next
    left_out: dict[str, str] = field(default_factory=dict)  # the data sets that are unavailable, and why
    stored_only: dict[str, str] = field(default_factory=dict)  # data sets with every shard but no file, and why
    config_notes: list[str] = field(default_factory=list)
    split_rows: dict[str, dict[str, list[int]]] = field(default_factory=dict)  # by each scenario's name in the results
    varied: list[VariedRun] = field(default_factory=list)
    defaults: dict[str, dict[str, Any]] = field(default_factory=dict)  # each method's arguments, apart from its grid

    def add(self, name: str, table: TableFacts, by_size: list[DatasetParts]) -> None:
        self.tables[name] = table
        self.real |= {str(parts.built_in.source.name): parts for parts in by_size}

    @property
    def datasets(self) -> dict[str, Part]:
        return {name: parts.built_in for name, parts in self.real.items()}

    @property
    def has_measures(self) -> bool:
        return any(parts.measures.source.measures for parts in self.real.values())

    @property
    def parts(self) -> list[Part]:
        """The parts that every run needs. The measures are taken from the picks."""
        return [*self.needed(picks=self.has_measures), *self.varied_parts]

    @property
    def varied_parts(self) -> list[Part]:
        """The parts that only `vary` needs."""
        parts: list[Part] = []
        for run in self.varied:
            if run.varied.part != run.configured.part and run.varied.part not in parts:
                parts.append(run.varied.part)
        return parts

    def needed(self, *, picks: bool) -> list[Part]:
        real = [part for parts in self.real.values() for part in parts.needed(picks=picks)]
        return [*([self.synthetic] if self.synthetic else []), *real]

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
            has_other_tables = part.is_generated and len(part.cell_axes["partition"]) > 1
            if len(part.subsets) == 1 and len(part.axes["sigma"]) > 1 and not has_other_tables:
                notes.setdefault(name, []).append(
                    "With one subset in each partition, sigma cannot be cross-fitted, so the smallest sigma is used."
                )
        return [*self.config_notes, *_grouped_messages(notes)]

    @property
    def remarks(self) -> list[str]:
        """The warnings and notes as lines for a terminal, with the most important first."""
        lines = [f"Warning: {warning}" for warning in self.warnings]
        lines += [f"The data set {name!r} is left out. {reason}" for name, reason in self.left_out.items()]
        for name, reason in self.stored_only.items():
            lines.append(f"The data set {name!r} is shown from its stored shards, and cannot be recomputed. {reason}")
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
    source = source or Source(folders=[str(Path.cwd())])
    readings: Readings = {}
    plan = _plain_plan(config, source, readings)
    for variant in config.variants:
        with prefixed(f"With {variant.setting} as {variant.value}"):
            its_plan = _plain_plan(variant.config, source, readings)
            runs = list(varied_runs(config, plan, variant, its_plan))
            for name, reason in its_plan.left_out.items():
                if name not in plan.left_out:
                    raise InputError(f"Data set {name!r}: Some of its results must be computed. {reason} {NEEDS_TABLE}")
        plan.varied += runs
    plan.varied = changing(plan.varied)
    _check_varied(plan, config)
    _check_size(plan, config, [])
    return plan


def _check_varied(plan: Plan, config: Config) -> None:
    """Refuse a setting that changes no study. It may be meant for a data set that is left out, which has a notice."""
    unused = {variant.setting for variant in config.variants} - {run.setting for run in plan.varied}
    if unused and not plan.left_out:
        raise InputError(
            f"vary: {min(unused)} would change nothing. No data set has a column that it applies to, or each has its "
            "own value for it, or another key overrides it. Remove it."
        )
    plan.config_notes += [f"vary: {setting} changes no study that could be run." for setting in sorted(unused)]


def _plain_plan(config: Config, source: Source, readings: Readings) -> Plan:
    """The plan of a config apart from its key `vary`."""
    plan = Plan(_synthetic_part(config), config_notes=_config_notes(config))
    generators = [name for name, entry in config.datasets.items() if entry.generator]
    with searching(source.folders):
        _add_methods(plan, config)
        questions = {}
        for name in (name for name in config.datasets if name not in generators):
            with prefixed(f"Data set {name!r}"):
                questions[name] = _add_table(plan, config, name, source, readings)
        if any(questions.values()):
            from pvf.tables.questions import stop_and_ask

            stop_and_ask(_grouped_messages(questions), "the study's tables", _HOW_TO_ANSWER)
        _check_size(plan, config, generators)
        for name in generators:
            with prefixed(f"Data set {name!r}"), chdir(Path.cwd()):  # and back, wherever a user's code has gone
                _add_generator(plan, config, name, source)
        plan.tables = dict(sorted(plan.tables.items()))
        plan.real = dict(sorted(plan.real.items(), key=lambda named: named[1].built_in.settings["dataset"]))
        _check_measures(plan)
        with searching(sys.path):  # the user's modules are imported by now, and may have added folders to it
            _check_declared(config)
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


def _config_notes(config: Config) -> list[str]:
    notes = []
    for name in sorted({name for entry, _ in config.own_code.values() for name in entry.inputs or ()}):
        if config.folder.resolve().is_relative_to(Path(name).expanduser().resolve()):
            raise InputError(f"inputs names {name!r}, which holds the results. Name the files or folders within it.")
        if not Path(name).expanduser().exists():
            notes.append(f"inputs names {name!r}, which is absent. Check its spelling, unless that is intended.")
    if config.synthetic and (skipped := listing(name for name in config.metrics if name not in config.count_metrics)):
        notes.append(f"The synthetic study computes only metrics of the confusion matrix, so it leaves out {skipped}.")
    return notes


def _check_declared(config: Config) -> None:
    problems = []
    for key, (entry, paths) in config.own_code.items():
        for path in paths if entry.inputs is None else ():
            trees = reachable_code(path, str(entry.model_dump(include={"params", "grid"}).values()))
            problems.append(hidden_read(trees, path, f"{key}.inputs"))
    if any(problems):
        raise InputError("\n".join(filter(None, problems)))


def _add_methods(plan: Plan, config: Config) -> None:
    """Import and check each of the user's methods, and note the values that its grid replaces."""
    for name, method in config.methods.items():
        from pvf.study.protocols.real.methods import Method

        for label, point in method.points(name).items():
            with prefixed(f"Method {label!r}"):
                called = Method(name=name, function=method.function, params=method.params | point)
                called.check()
        parameters = called.loaded.signature.parameters.values()
        plain = {each.name: each.default for each in parameters if isinstance(each.default, str | int | float)}
        plan.defaults[name] = plain | method.params


def _check_measures(plan: Plan) -> None:
    """A measure's arguments may come from its scenario, so it is checked in each."""
    for part in (parts.measures for parts in plan.real.values() if plan.has_measures):
        from pvf.study.protocols.real.measures import measures_of

        for scenario, name in part.scenario_names.items():
            for measure in measures_of(part.settings, part.source, scenario).values():
                with prefixed(f"Measure {measure.name!r}, on the data set {name!r}"):
                    measure.check()


def _add_table(plan: Plan, config: Config, name: str, source: Source, readings: Readings) -> tuple[str, ...]:
    """Read and check a data set's table, and add its parts. If its file is absent, stored shards may be used.

    Returns any questions about the table, and then adds nothing.
    """
    from pvf.study.datasets import Unavailable, cervical_file, load

    keys = config.datasets[name].model_dump(mode="json", exclude=_PROTOCOL_KEYS)
    entry = config.datasets[name].model_dump(mode="json", exclude_defaults=True, exclude={*_PROTOCOL_KEYS, "accept"})
    files = config.datasets[name].files
    try:
        if keys["builtin"] == "cervical":
            keys["path"] = str(cervical_file().resolve())
        if absent := [file for file in files if not Path(file).expanduser().exists()]:
            raise Unavailable(f"Its file, {absent[0]}, is absent.")
    except Unavailable as reason:
        _add_from_shards(plan, config, name, entry, str(reason))
        return ()

    if (key := digest(keys)) not in readings:
        readings[key] = load(keys)
    reading, source = readings[key], replace(source, table=keys)
    if reading.questions:
        return reading.questions
    hashes = {file: file_hash(Path(file).expanduser()) for file in files if len(files) > 1}
    table = replace(TableFacts.of(entry, reading), files=hashes)
    for size in config.sizes(name):
        settings = config.real_settings(name, **size)
        # The checks are slow to import, so they are skipped if shards with the same settings show that they have
        # passed. The metrics are not among those settings, so a metric that may need probabilities is always checked.
        parts = dataset_parts(config, name, size, table, source)
        if not parts.built_in.folders(config.folder) or config.count_metrics != config.metrics:
            from pvf.study.protocols.real.checks import check_dataset, check_metrics

            check_dataset(settings, reading.dataset)
            check_metrics(settings, config.metrics)
        plan.split_rows[scenario_name(name, size)] = size_ranges(settings, reading.dataset)
        plan.add(name, table, [parts])
    return ()


def _add_from_shards(plan: Plan, config: Config, name: str, entry: dict[str, Any], reason: str) -> None:
    """Add a data set with an absent file, if its shards are enough. If not, only a built-in one may be left out."""
    if (table := TableFacts.remembered(config.folder, entry)) is None:
        raise InputError(f"{reason} Check the path, which starts from {Path.cwd()}.")
    for file in config.datasets[name].files:
        if file_hash(Path(file).expanduser()) not in (None, table.files.get(file)):
            raise InputError(f"{reason} And {file} is not known to be the file of its shards. {NEEDS_TABLE}")
    by_size = [dataset_parts(config, name, size, table, Source()) for size in config.sizes(name)]
    needed = [part for parts in by_size for part in parts.needed(picks=bool(config.measures))]
    if all(part.subsets and not part.missing(config.folder) for part in needed):
        plan.add(name, table, by_size)
        plan.stored_only[name] = reason
    elif config.datasets[name].builtin:
        plan.left_out[name] = reason
    else:
        raise InputError(f"Some of its results must be computed. {reason} {NEEDS_TABLE}")


def _add_generator(plan: Plan, config: Config, name: str, source: Source) -> None:
    """Draw and check the first table of each of a generator's scenarios, and add its parts.

    The smallest of these tables decides how many subsets every scenario has.
    """
    from pvf.study.protocols.real.checks import check_metrics
    from pvf.study.protocols.real.generators import Generator

    scenarios, stored = config.datasets[name].scenarios(name), config.datasets[name].generator_settings()
    generator = Generator(**decoded(stored))
    for size in config.sizes(name):
        settings, tables = config.real_settings(name, **size), []
        for scenario, point in scenarios.items():
            with prefixed(f"in the scenario {scenario!r}") if point else nullcontext():
                reading = generator.draw(settings, point, partition=0)[0]
            tables.append(TableFacts.of({}, reading))
            plan.split_rows[scenario_name(name, point | size)] = size_ranges(settings, reading.dataset)
        generator.check_randomness(settings, next(iter(scenarios.values())))
        check_metrics(settings, config.metrics)
        table = replace(min(tables, key=lambda table: table.rows), digest=digest(stored), labels="")
        plan.add(name, table, [dataset_parts(config, name, size, table, source)])
