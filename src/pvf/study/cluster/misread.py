"""Finding a setting that would reach SLURM as something other than what the user wrote.

YAML reads `0123` as the octal number 83 and `1:30:00` as 5400. Snakemake then reads a resource as Python, in which
`2024-11` is 2013. Its parsed arguments hold only the results, so the profiles and flags are read again here, as text.
"""

import os
import re
from argparse import ArgumentParser, Namespace
from collections.abc import Iterator, Sequence
from pathlib import Path

import yaml

from pvf.study.internals.snakemake import profile_file

_NAMES = {"slurm_account", "slurm_partition", "qos", "slurm_qos", "constraint", "cluster", "clusters", "slurm_cluster"}
_PLAIN_NAMES = {"slurm-qos", "slurm-reservation"}  # these are not read as Python
_NUMBERS = {"runtime": "minutes", "mem_mb": "MB", "mem_mb_per_cpu": "MB"}
_NUMBER = r"(0+|[1-9][\d_]*|\d*\.\d+)"  # to Python, 05 is none
_ARITHMETIC = re.compile(rf"{_NUMBER}([-+*/]{_NUMBER})+")


def _written(flags: Sequence[str]) -> Namespace:
    parser = ArgumentParser(add_help=False)
    parser.add_argument("--profile", action="append", nargs="?")
    parser.add_argument("--workflow-profile", nargs="?", default="default")
    parser.add_argument("--set-resources", "--default-resources", dest="resources", action="extend", nargs="*")
    return parser.parse_known_args(flags)[0]


def profile_files(flags: Sequence[str]) -> list[Path]:
    """The profiles that Snakemake reads for these flags. Later ones outrank earlier ones."""
    given = _written(flags)
    names = given.profile or [os.environ.get("SNAKEMAKE_PROFILE")]
    own = [name for name in (f"{given.workflow_profile}", f"profiles/{given.workflow_profile}") if Path(name).exists()]
    return [file for name in (*names, *own[:1]) if name and (file := profile_file(name))]


def misread_values(flags: Sequence[str], profiles: Sequence[Path]) -> list[str]:
    """A message for each, which says how to write it."""
    messages = [_check_assignment(text, "on the command line") for text in _written(flags).resources or []]
    for path in dict.fromkeys(profiles):
        for key, node in _scalars(yaml.compose(path.read_bytes(), yaml.SafeLoader)):
            where = f"in {path}, line {node.start_mark.line + 1},"
            is_entry = key in _NAMES or key in _PLAIN_NAMES or key in _NUMBERS
            messages.append(_check_entry(key, node, where) if is_entry else _check_assignment(node.value, where))
    return [message for message in messages if message]


def _scalars(node: yaml.Node | None, key: str = "") -> Iterator[tuple[str, yaml.ScalarNode]]:
    """Each value with the nearest key above it. The study's own config is left out."""
    if isinstance(node, yaml.MappingNode):
        for name, value in node.value:
            if name.value != "config":
                yield from _scalars(value, str(name.value))
    elif isinstance(node, yaml.SequenceNode):
        for item in node.value:
            yield from _scalars(item, key)
    elif isinstance(node, yaml.ScalarNode):
        yield key, node


def _check_entry(key: str, node: yaml.ScalarNode, where: str) -> str | None:
    """For `key: value` in a profile."""
    written = node.value
    read = str(yaml.safe_load(written)) if node.tag.endswith((":int", ":float", ":bool")) else written
    if key in _NUMBERS:
        if read != written and re.match(r"0\d|.*:", written):
            return f"{key} {where} is {written}, which YAML reads as {read}. Write a plain number of {_NUMBERS[key]}."
    elif read != written or (key in _NAMES and (node.tag.endswith(":float") or _ARITHMETIC.fullmatch(written))):
        quoted = f"\"'{written}'\"" if key in _NAMES else f'"{written}"'
        return f"{key} {where} would not reach SLURM as {written}. Quote it: {key}: {quoted}"
    return None


def _check_assignment(text: str, where: str) -> str | None:
    """For `[RULE:]RESOURCE=VALUE`, as a flag's value or in a profile's list."""
    assignment = re.fullmatch(r"((?:\w+:)?(\w+))=(.+)", text)
    if not assignment or assignment[2] not in _NAMES:
        return None
    target, key, written = assignment.groups()
    is_number = re.fullmatch(r"[\d_]+|0[xob][\da-f]+|\d*\.\d+|\d+e\d+", written, re.IGNORECASE)
    if (is_number and not re.fullmatch(r"[1-9]\d*", written)) or _ARITHMETIC.fullmatch(written):
        return f"{key} {where} would not reach SLURM as {written}. Quote it: \"{target}='{written}'\""
    return None
