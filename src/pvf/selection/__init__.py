"""Choosing among fitted models: `select` and `PVFSearchCV`."""

from functools import partial

from pvf._moved import find_moved

__getattr__ = partial(find_moved, __name__)  # this was a module, whose names old pickles hold
