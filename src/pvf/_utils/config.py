"""Reading YAML configs, and the pydantic base class and field types that validate them.

Unknown and repeated keys are refused, numbers such as 1e-6 are accepted, and each error names its key.

The loaders extend PyYAML because Snakemake reads the same files with it. ruamel.yaml also refuses repeated keys and
reads 1e-6, but it reads `yes` as text and `010` as ten, so one config would have two meanings.
"""

import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any, Self

import yaml
from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, model_validator

from pvf.exceptions import InputError, hint

MAX_CONFIG_BYTES = 1_000_000
_EXPONENT = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)[eE][+-]?\d+$")


class Unquoted(str):
    """Text that was written without quotes, and so may stand for a number, a Boolean or None.

    PyYAML reads 1e-6 as text, and Snakemake reads all that is nested in `--config` as text.
    """

    @property
    def meaning(self) -> Any:
        """What the same words give in a file."""
        loader = yaml.SafeLoader("")
        node = yaml.ScalarNode(loader.resolve(yaml.ScalarNode, self, (True, False)), str(self))
        with suppress(yaml.YAMLError, ValueError):  # such as `=`, which has a tag and no value
            return from_exponent(loader.construct_object(node))
        return str(self)


def from_exponent(value: Any) -> Any:
    """Convert text such as "1e-6" to a float, because PyYAML reads that notation as a string."""
    if isinstance(value, str) and _EXPONENT.match(value.strip()):
        return float(value)
    return value


def _number(value: Any) -> Any:
    """Refuse a Boolean, which pydantic would otherwise accept as the number 0 or 1."""
    if isinstance(value, bool):
        raise ValueError("must be a number")
    return from_exponent(value)


def _grid(values: list[Any]) -> list[Any]:
    """Sort the values, drop duplicates and round floats to 12 digits, so that equivalent lists compare equal."""
    return sorted({float(f"{value:.12g}") + 0.0 if isinstance(value, float) else value for value in values})


Whole = Annotated[int, BeforeValidator(_number)]
Real = Annotated[float, Field(allow_inf_nan=False), BeforeValidator(_number)]
Probability = Annotated[Real, Field(ge=0, le=1)]
AS_GRID = AfterValidator(_grid)  # for lists whose order and duplicates do not matter


class ConfigSection(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, coerce_numbers_to_str=True, validate_default=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, data: Any) -> Any:
        for key in data if isinstance(data, Mapping) else ():
            if key not in cls.model_fields:
                raise ValueError(f"unknown key {key!r}. {hint(key, cls.model_fields)}")
        return data

    @classmethod
    def parse(cls, data: Any, what: str = "The config") -> Self:
        try:
            return cls.model_validate(_with_nulls(data))
        except ValidationError as error:
            problems = [_describe_error(problem) for problem in error.errors()[:8]]
            raise InputError("\n  ".join([f"{what} is not valid:", *problems])) from None


def _with_nulls(data: Any) -> Any:
    """Replace an unquoted `null` or `~` by None, because Snakemake passes `--config real=null` as a string."""
    if isinstance(data, Mapping):
        return {key: _with_nulls(value) for key, value in data.items()}
    return None if isinstance(data, Unquoted) and data.meaning is None else data


def _describe_error(problem: Any) -> str:
    """Format one of pydantic's errors as a line with the key, the problem and the value that was found."""
    key = ".".join(str(part) for part in problem["loc"] if "[" not in str(part))
    found = f" (found {problem['input']!r:.60})" if isinstance(problem["input"], str | int | float | None) else ""
    return f"{key or 'top level'}: {problem['msg'].removeprefix('Value error, ')}{found}"


class _StrictLoader(yaml.SafeLoader):
    """A YAML loader that refuses a repeated key. By default, the last value would silently replace the first."""

    def compose_mapping_node(self, anchor: Any) -> yaml.MappingNode:
        node, seen = super().compose_mapping_node(anchor), set()
        for key in (key for key, _ in node.value if isinstance(key, yaml.ScalarNode)):
            if key.value in seen:
                raise yaml.YAMLError(f"the key {key.value!r} is repeated on line {key.start_mark.line + 1}.")
            seen.add(key.value)
        return node


_StrictLoader.add_implicit_resolver("!unquoted", _EXPONENT, list("+-.0123456789"))
_StrictLoader.add_constructor("!unquoted", lambda loader, node: Unquoted(node.value))


class _Dumper(yaml.SafeDumper):
    """It quotes text such as "1e-6", which `_StrictLoader` would otherwise take for a number."""


_Dumper.add_implicit_resolver("!unquoted", _EXPONENT, list("+-.0123456789"))


def yaml_text(data: Any) -> str:
    return yaml.dump(data, Dumper=_Dumper, sort_keys=False, allow_unicode=True)


class _FlagLoader(yaml.BaseLoader):
    """Reads a value of `--config` as Snakemake does, with every scalar as text, but keeps track of the quotes."""

    def construct_scalar(self, node: Any) -> Any:
        return node.value if node.style else Unquoted(node.value)


def as_written(config: Any, files: Iterable[Path], entries: Iterable[str]) -> Any:
    """A copy of the config that Snakemake has merged, in which text is `Unquoted` where it was written so.

    `files` and the KEY=VALUE `entries` of `--config` are what it was merged from. An importing workflow may have taken
    it from below some keys of those, so a text is known by the end of its path.
    """
    sources = []
    for file in files:
        with suppress(InputError):  # an importing workflow's own files need not pass our checks
            sources.append(read_yaml(file))
    for key, _, value in (entry.partition("=") for entry in entries):
        with suppress(yaml.YAMLError):
            sources.append({key: yaml.load(value, _FlagLoader)})
    unquoted = {path[start:] for source in sources for path in _unquoted_paths(source) for start in range(len(path))}

    def marked(value: Any, path: tuple[Any, ...]) -> Any:
        if isinstance(value, Mapping):
            return {marked(key, path): marked(item, (*path, key)) for key, item in value.items()}
        if isinstance(value, list):
            return [marked(item, (*path, index)) for index, item in enumerate(value)]
        return Unquoted(value) if isinstance(value, str) and (*path, value) in unquoted else value

    return marked(config, ())


def _unquoted_paths(value: Any) -> Iterator[tuple[Any, ...]]:
    """The keys and positions that lead to each unquoted key or value, followed by its text."""
    if isinstance(value, Unquoted):
        yield (value,)
    elif isinstance(value, dict | list):
        for key, item in value.items() if isinstance(value, dict) else enumerate(value):
            step = () if str(key).startswith("?") else (key,)  # in a template, such a key is a condition
            yield from _unquoted_paths(key)
            yield from (step + path for path in _unquoted_paths(item))


def read_yaml(path: Path) -> Any:
    try:
        if path.stat().st_size > MAX_CONFIG_BYTES:
            raise InputError(f"{path} is larger than the limit for a config, {MAX_CONFIG_BYTES:,} bytes.")
        return yaml.load(path.read_bytes(), _StrictLoader)
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None
    except yaml.reader.ReaderError as error:
        raise InputError(f"{path} is not UTF-8 text, at byte {error.position}. Save it as UTF-8.") from None
    except yaml.YAMLError as error:
        raise InputError(f"{path} is not valid YAML: {error}") from None
