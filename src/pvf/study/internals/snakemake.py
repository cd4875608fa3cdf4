"""The undocumented names of Snakemake that pvf uses, each with the reason why the public interface is not enough.

tests/study/internals/test_snakemake.py tests them all, so run it before raising the bound on Snakemake's version.
"""

from argparse import Action, ArgumentParser, Namespace
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager
from functools import cache
from pathlib import Path
from typing import Any

from snakemake import cli
from snakemake import logging as snakemake_logging
from snakemake.api import resolve_snakefile
from snakemake.common import async_run
from snakemake.common.configfile import load_configfile
from snakemake.exceptions import WorkflowError
from snakemake.iocontainers import InputFiles, ResourceList, Wildcards
from snakemake.logging import logger
from snakemake.resources import Resource, Resources
from snakemake.settings.types import ConfigSettings, DeploymentMethod
from snakemake_interface_executor_plugins.registry import ExecutorPluginRegistry

# `logger` writes to the run's log and respects --quiet. A `WorkflowError` ends a run with a message and no traceback.
__all__ = ["WorkflowError", "logger"]


# The command line. The public API takes parsed settings, and has no way to read flags or profiles.


@cache
def _join_repeated_flags() -> None:
    """Make a flag that takes a list, such as --config, keep the values of all its uses. Snakemake keeps the last's."""
    make_parser = cli.get_argument_parser

    def joining(store: type[Action]) -> type[Action]:
        def call(action: Action, parser: ArgumentParser, namespace: Namespace, values: Any, flag: Any = None) -> None:
            so_far = vars(namespace).setdefault("listed_so_far", {}).setdefault(action.dest, [])
            so_far += values
            store.__call__(action, parser, namespace, list(so_far), flag)

        return type(store.__name__, (store,), {"__call__": call})

    def make_joining_parser(*args: Any, **kwargs: Any) -> Any:
        parser = make_parser(*args, **kwargs)
        for action in parser._actions:
            if action.option_strings and action.nargs in ("*", "+"):
                action.__class__ = joining(type(action))
        return parser

    cli.get_argument_parser = make_joining_parser


def run_command_line(flags: Sequence[str]) -> None:
    """Run the command `snakemake` with these flags, in this process. It ends by raising SystemExit."""
    _join_repeated_flags()
    cli.main(list(flags))


def parse_flags(flags: Sequence[str]) -> Namespace:
    """Parse only the flags themselves, without any profile or environment variable."""
    _join_repeated_flags()
    return cli.get_argument_parser().parse_args(list(flags), env_vars={})


def parse_flags_and_profiles(flags: Sequence[str]) -> Namespace:
    """Parse the flags as a run does, together with their profiles, SNAKEMAKE_PROFILE and the default profile."""
    _join_repeated_flags()
    return cli.parse_args(list(flags))[1]


def profile_file(name: str) -> Path | None:
    """The config file of a profile, which is named by its path or found in the user's or the site's config folder."""
    found = cli.get_profile_dir(name)
    return Path(found[1]) if found else None


def flag_names() -> dict[str, str]:
    """The flag of each parsed argument, such as --dry-run for `dryrun`, for use in messages."""
    return {action.dest: (action.option_strings or [action.dest])[0] for action in cli.get_argument_parser()._actions}


def config_overrides(files: Sequence[Path], entries: Sequence[str] | None) -> dict[str, Any]:
    """The settings of `--configfile` and of the KEY=VALUE entries of `--config`, merged as in a run."""
    return ConfigSettings(config=cli.parse_config(entries), configfiles=files).overwrite_config


def load_config(path: Path) -> Any:
    """Read a config file as the directive `configfile:` does, which also accepts JSON and templates."""
    return load_configfile(path)


def find_snakefile(given: Path | None) -> Path | None:
    """The Snakefile that a run would read: the given one, or else the first in Snakemake's default locations."""
    found = resolve_snakefile(given, allow_missing=True)
    return Path(found) if found else None


def executor_settings(executor: str, values: Namespace) -> Any:
    """An executor plugin's own settings, from the parsed flags."""
    return ExecutorPluginRegistry().get_plugin(executor).get_settings(values)


# Logs. `--show-failed-logs` prints a log in full, however long it is, and has no setting to shorten it.


def shorten_shown_logs(pattern: str, shorten: Callable[[Path], list[str]]) -> None:
    """Make `--show-failed-logs` print `shorten(log)` for a log whose path matches the pattern."""
    show_whole = snakemake_logging.show_logs

    def show_logs(logs: Iterable[str]) -> Iterator[str]:
        for log in logs:
            if not Path(log).match(pattern):
                yield from show_whole([log])
            elif lines := shorten(Path(log)):
                yield from (f"The end of {log}:", *lines)

    snakemake_logging.show_logs = show_logs


# Resources. `pvf submit` runs no workflow, but must read a profile's expressions and units as a run does.


def rule_resources(values: Namespace, rule: str) -> dict[str, Any]:
    """A rule's resources, not yet evaluated: the defaults, overridden by those that `--set-resources` gives it."""
    defaults = values.default_resources or Resources.default("full")
    return dict(defaults.items()) | dict(values.set_resources.get(rule, {}).items())


def resource_limit(values: Namespace, name: str) -> Any:
    """The limit that `--resources` sets, or None."""
    return values.resources.get(name).value


def parse_resource(name: str, expression: str) -> Any:
    return Resource.from_cli_expression(name, expression)


def resource_as_written(resource: Any) -> Any:
    return resource.raw


def evaluate_resource(resource: Any, rule: str, threads: int, attempt: int = 1) -> Any:
    """Evaluate a resource for a job with no input files."""
    result = resource.evaluate(
        Wildcards(), input=InputFiles(), attempt=attempt, threads=threads, rulename=rule, async_run=async_run
    )
    # A partition called `all` evaluates to Python's function of that name.
    return resource.raw if result.is_evaluable() else result.value


def job_resources(values: Mapping[str, Any]) -> Any:
    """Evaluated resources, in the container that an executor plugin expects of a job."""
    return ResourceList(fromdict=dict(values))


class Workflow:
    """A wrapper for the `workflow` object of a Snakefile, of which little but `cores` and `source_path` is documented.

    Create it while the Snakefile is being read, because only then is it known whether that is an imported module.
    """

    def __init__(self, workflow: Any) -> None:
        self._workflow, self._modifier = workflow, workflow.modifier
        self._executing = False
        self._until_locked: list[Callable[[], None]] | None = []  # None once this run holds the lock

    # Files and rule names. A workflow that imports ours with Snakemake's `module` directive may put a prefix before our
    # paths, rename our rules and give them a config of its own.

    @property
    def is_module(self) -> bool:
        return bool(self._modifier.base_snakefile)

    @property
    def snakefile(self) -> Path:
        """The imported module's Snakefile, or else the main one. The base config is looked for beside it."""
        return Path(str(self._modifier.base_snakefile or self.main_snakefile))

    @property
    def main_snakefile(self) -> Path:
        return Path(str(self._workflow.main_snakefile))

    def path_on_disk(self, folder: Path) -> Path:
        """The folder with a module's `prefix:`, which Snakemake adds by itself only to the files of rules."""
        return Path(self._modifier.path_modifier.replace_prefix(f"{folder}/"))

    def rule_name(self, name: str) -> str:
        """The name that a rule has in this run, after any renaming by `use rule * from ... as ...`."""
        return self._modifier.modify_rulename(name)

    # The config. The directive `configfile:` is not enough: it does nothing in a module that is given its own config,
    # and it does not tell which files `--configfile` named.

    @property
    def module_config(self) -> dict[str, Any] | None:
        """The config that the importing workflow gave this module, or None if it gave none."""
        return self._workflow.config if self._modifier.skip_configfile else None

    @property
    def config_files(self) -> list[Path]:
        """The files that `--configfile` names."""
        return [Path(file) for file in self._workflow.overwrite_configfiles]

    @property
    def all_config_files(self) -> list[Path]:
        """Those files, and the ones that a `configfile:` directive has loaded so far."""
        return [Path(file) for file in self._workflow.configfiles]

    @property
    def config_entries(self) -> list[str]:
        """The KEY=VALUE entries of `--config` as they were typed. The config no longer shows what was quoted."""
        return list(self._workflow.config_settings.config_args)

    def add_config_file(self, path: Path) -> dict[str, Any]:
        """Load a file as `configfile:` does, and return the config, in which the command line overrides the file."""
        self._workflow.configfile(str(path))
        return self._workflow.config

    # The run's settings. The number of jobs that the sweep is divided into depends on how many can run at once.

    @property
    def is_main_process(self) -> bool:
        """False in a cluster job, which reads the Snakefile again but must not plan again."""
        return self._workflow.is_main_process

    @property
    def cores(self) -> int | None:
        """The value of `--cores`, or None without that flag, where the documented `workflow.cores` raises an error."""
        return self._workflow.resource_settings.cores

    @property
    def cluster_jobs(self) -> int | None:
        return self._workflow.resource_settings.nodes

    @property
    def latency_wait(self) -> int:
        return self._workflow.execution_settings.latency_wait

    @property
    def named_targets(self) -> list[str]:
        """The files and rules that the command line names as targets, or under `--forcerun` or `--until`.

        They are not available until Snakemake builds the graph of jobs.
        """
        settings = self._workflow.dag_settings
        return sorted(map(str, {*settings.targets, *settings.forcerun, *settings.until}))

    def limit_resource(self, name: str, limit: int) -> None:
        """Limit a resource as `--resources` does. A profile cannot set our limit, which depends on the machine."""
        self._workflow.register_resource(name, limit)

    @property
    def deploys_conda(self) -> bool:
        return DeploymentMethod.CONDA in self._workflow.deployment_settings.deployment_method

    def set_default_conda_base(self, path: Path) -> None:
        """Set conda's base path if it is unset. Otherwise `--sdm conda` asks conda for it, even if no job needs it."""
        settings = self._workflow.deployment_settings
        settings.conda_base_path = settings.conda_base_path or path

    # What kind of run it is. These are known once input functions are called, and not while the Snakefile is read.

    @property
    def has_executor(self) -> bool:
        """False if Snakemake was asked only for a graph, a summary or a report."""
        return self._workflow.executor_plugin is not None

    @property
    def is_dry_run(self) -> bool:
        return self._workflow.dryrun

    @property
    def runs_jobs(self) -> bool:
        """Whether this run executes jobs, and so may write files.

        The hook `onstart` would tell us the same, but hooks do not run in an imported module.
        """
        return self.has_executor and not (self.is_dry_run or self._workflow.touch)

    @property
    def is_batched(self) -> bool:
        return self._workflow.dag_settings.batch is not None

    @property
    def is_local(self) -> bool:
        return self._workflow.local_exec

    # The graph of jobs.

    def _rules_making(self, file: Path) -> list[Any]:
        """The rules with wildcards that can make a file. They are found by output, as an import may rename them."""
        return [rule for rule in self._workflow.rules if rule.wildcard_names and rule.is_producer(str(file))]

    def is_forced(self, file: Path) -> bool:
        """Whether `--forceall` or `--forcerun` covers the rule with wildcards that makes a file."""
        return any(rule in self._workflow.dag.forcerules for rule in self._rules_making(file))

    def threads(self, file: Path) -> int:
        """The threads of the wildcard rule that makes a file, after `--set-threads`. An expression counts as 1."""
        given = (rule.resources["_cores"] for rule in self._rules_making(file))
        return max([1, *(threads.value for threads in given if not threads.is_evaluable())])

    def shell_command(self, file: Path) -> str:
        """The command of the wildcard rule that makes a file, as it is written and as Snakemake records it."""
        return "".join(rule.shellcmd for rule in self._rules_making(file))

    def files_of_rule(self, name: str, *, dataset: str) -> tuple[list[Path], list[Path]]:
        """The inputs that a rule lists, without those of its input functions, and its outputs.

        `rules.NAME` gives them, but a workflow that imports only some of our rules lacks the others.
        """
        if not self._modifier.rule_proxies.has(name):
            return [], []
        rule = getattr(self._modifier.rule_proxies, name)
        inputs, outputs = (
            [Path(file.replace("{dataset}", dataset)) for file in files if isinstance(file, str)]
            for files in (rule.input, rule.output)
        )
        return inputs, outputs

    def force(self, files: Iterable[Path]) -> None:
        """Rerun the jobs that make these files, if the targets need them.

        `--forcerun` will not do, because it also makes them targets. Nor will a change in `params`, which Snakemake
        detects only as long as its folder .snakemake is kept.
        """
        self._workflow.dag.forcefiles.update(map(str, files))

    def requested_files(self) -> set[Path]:
        """The outputs of every job that the targets need, whether or not it had to run."""
        return {Path(file) for job in self._workflow.dag.jobs for file in job.output}

    def around_execution(self, context: Callable[[str], AbstractContextManager[None]]) -> None:
        """Execute the run in `context`, which gets the executor's name. That is not known before.

        Unlike the hooks, this also works in an imported module, under `--no-hooks` and when there is nothing to do.
        """
        execute = self._workflow.execute
        self._watch_lock()

        def wrapped(*, executor_plugin: Any, **settings: Any) -> Any:
            self._executing = True
            with context(executor_plugin.name):
                return execute(executor_plugin=executor_plugin, **settings)

        self._workflow.execute = wrapped

    @property
    def will_check(self) -> bool:
        """Whether the run in progress is within the context of `around_execution`."""
        return self._executing

    def refuse_archive(self, reason: str) -> None:
        """Stop `--archive`, which calls no hook."""

        def archive(path: Path) -> None:
            raise WorkflowError(reason)

        self._workflow.archive = archive

    # The lock. Snakemake takes it only after it has called the input functions, in which a run is planned.

    @property
    def has_other_run(self) -> bool:
        """Whether another run holds a lock in this folder, and so may make Snakemake refuse this one."""
        return self._until_locked is not None and any(self._workflow.persistence._read_locks())

    def when_locked(self, action: Callable[[], None]) -> None:
        """Call `action` once this run holds the lock and before any job starts, or never if the lock is refused."""
        if self._until_locked is None:
            action()
        else:
            self._until_locked.append(action)

    def _watch_lock(self) -> None:
        build_graph = self._workflow._build_dag

        def build_and_watch() -> None:
            build_graph()
            lock = self._workflow.persistence.lock

            @contextmanager
            def watched() -> Iterator[None]:
                with lock():
                    actions, self._until_locked = self._until_locked or [], None
                    for action in actions:
                        action()
                    self._workflow.iocache.clear()  # it may remember a file that an action has removed
                    yield

            self._workflow.persistence.lock = watched

        self._workflow._build_dag = build_and_watch
