"""Import and call a function that the user names in the config: a generator, a selection method or a measure."""

import inspect
import pkgutil
import random
import traceback
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import chdir, contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from sklearn import config_context

from pvf.exceptions import InputError

# The working folder of each module that changed it when it was imported. Its functions are called there.
_chosen_folders: dict[str, Path] = {}


HIDDEN_SIGNATURE = (
    "It gets only the arguments that its signature names, and a decorator seems to hide that. Put "
    "@functools.wraps(function) on the decorator's wrapper."
)


class CallFailed(InputError):
    """A user's function raised an error, or gave no result. `reason` says so in one line."""

    def __init__(self, message: str, reason: str | None = None) -> None:
        super().__init__(message)
        self.reason = reason or message


@contextmanager
def with_traceback(message: str) -> Iterator[None]:
    """Turn any error in the user's code into a `CallFailed` that gives `message` and then the traceback.

    The frames of this module and of the import machinery are left out, so that the user's own lines stand out.
    """
    try:
        yield
    except (Exception, SystemExit) as error:
        report = traceback.TracebackException.from_exception(error)
        hidden = (__file__, pkgutil.__file__, "<frozen importlib")
        report.stack[:] = [frame for frame in report.stack if not frame.filename.startswith(hidden)]
        raise CallFailed(
            f"{message}\n{''.join(report.format()).rstrip()}", f"{type(error).__name__}: {error}"
        ) from error


@dataclass(frozen=True)
class UserFunction:
    path: str  # its import path
    function: Callable[..., Any]
    signature: inspect.Signature
    folder: Path  # the working folder of its calls

    @classmethod
    def load(cls, path: str) -> "UserFunction":
        # With the colon, an import that fails inside the module is not mistaken for a missing attribute.
        qualified, here = path if ":" in path else ":".join(path.rsplit(".", 1)), Path.cwd()
        module, advice = qualified.partition(":")[0], "Write MODULE.FUNCTION, for a module beside the Snakefile."
        with chdir(here), with_traceback(f"{path!r} cannot be imported. {advice}"):
            function = pkgutil.resolve_name(qualified)
            if Path.cwd() != here:
                _chosen_folders[module] = Path.cwd()
        if not callable(function) or isinstance(function, type):
            raise InputError(f"{path!r} is not a function.")
        return cls(path, function, inspect.signature(function), _chosen_folders.get(module, here))

    @property
    def hides_signature(self) -> bool:
        """Whether it takes just `*args, **kwargs`, as a decorator's wrapper does."""
        kinds = [parameter.kind for parameter in self.signature.parameters.values()]
        return kinds == [inspect.Parameter.VAR_POSITIONAL, inspect.Parameter.VAR_KEYWORD]

    @property
    def takes_any_keyword(self) -> bool:
        return any(parameter.kind == parameter.VAR_KEYWORD for parameter in self.signature.parameters.values())

    def check_call(self, arguments: Sequence[str], keywords: Mapping[str, Any], advice: str = "") -> None:
        """Raise an `InputError` unless the function's signature accepts these positional and keyword arguments."""
        try:
            self.signature.bind(*arguments, **keywords)
        except TypeError as error:
            call = ", ".join([*arguments, *(f"{name}=..." for name in keywords)])
            raise InputError(f"{self.path} cannot be called as ({call}): {error}. {advice}".strip()) from None

    def call(self, arguments: Sequence[Any], keywords: Mapping[str, Any], *, seed: int) -> Any:
        """Call the function so that its result does not depend on what this process did before.

        Python's and numpy's global random generators are seeded. The working folder and scikit-learn's config are
        restored afterwards.
        """
        random.seed(seed)
        np.random.seed(seed)  # noqa: NPY002
        with chdir(self.folder), config_context(), with_traceback(f"{self.path} failed."):
            return self.function(*arguments, **keywords)


@dataclass(frozen=True, kw_only=True)
class Configured:
    """A method or a measure, as the config describes it."""

    name: str
    function: str  # an import path
    params: dict[str, Any]
    encoded: bool = True
    inputs: Sequence[str] = ()  # they only go into the hashes of its shards

    @cached_property
    def loaded(self) -> UserFunction:
        return UserFunction.load(self.function)
