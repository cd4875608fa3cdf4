"""Choosing among fitted models: `select` and `PVFSearchCV`."""

from functools import partial

from pvf._moved import find_moved

# Stored pickles refer to names in this package that its modules now hold.
__getattr__ = partial(find_moved, __name__)
