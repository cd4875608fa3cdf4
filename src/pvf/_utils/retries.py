"""`retried`, a decorator that calls a function again after a transient error of a shared file system."""

import errno
from collections.abc import Callable
from functools import wraps
from typing import NoReturn, ParamSpec, TypeVar

from tenacity import RetryCallState, retry, retry_if_exception, stop_after_attempt, wait_exponential

from pvf.exceptions import InputError

# A shared file system gives these errors while its server is busy, or just after another host has replaced a file.
_TRANSIENT_ERRORS = (errno.ESTALE, errno.EIO, errno.ETIMEDOUT, errno.EAGAIN)
_Arguments = ParamSpec("_Arguments")
_Returned = TypeVar("_Returned")


def _is_transient(error: BaseException) -> bool:
    return isinstance(error, OSError) and error.errno in _TRANSIENT_ERRORS


def _give_up(state: RetryCallState) -> NoReturn:
    error = state.outcome and state.outcome.exception()
    raise InputError(f"The file system keeps failing: {error}. Run again when it is back.")


_with_retries = retry(
    retry=retry_if_exception(_is_transient),
    wait=wait_exponential(multiplier=0.25),  # about half a minute in all
    stop=stop_after_attempt(8),
    retry_error_callback=_give_up,
)


def retried(function: Callable[_Arguments, _Returned]) -> Callable[_Arguments, _Returned]:
    """The first call is a plain one, since tenacity's bookkeeping would slow a look at thousands of shards."""

    @wraps(function)
    def call(*args: _Arguments.args, **kwargs: _Arguments.kwargs) -> _Returned:
        try:
            return function(*args, **kwargs)
        except OSError as error:
            if not _is_transient(error):
                raise
        return _with_retries(function)(*args, **kwargs)

    return call
