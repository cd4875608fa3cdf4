"""`retried`, a decorator that calls a function again after a transient error of a shared file system."""

import errno
from typing import NoReturn

from tenacity import RetryCallState, retry, retry_if_exception, stop_after_attempt, wait_exponential

from pvf.exceptions import InputError

# A shared file system gives these errors while its server is busy, or just after another host has replaced a file.
_TRANSIENT_ERRORS = (errno.ESTALE, errno.EIO, errno.ETIMEDOUT, errno.EAGAIN)


def _give_up(state: RetryCallState) -> NoReturn:
    error = state.outcome and state.outcome.exception()
    raise InputError(f"The file system keeps failing: {error}. Run again when it is back.")


retried = retry(
    retry=retry_if_exception(lambda error: isinstance(error, OSError) and error.errno in _TRANSIENT_ERRORS),
    wait=wait_exponential(multiplier=0.25),  # about half a minute in all
    stop=stop_after_attempt(8),
    retry_error_callback=_give_up,
)
