"""Intervention Efficiency, the other built-in metrics, and adapters for users' and scikit-learn's metrics."""

from functools import partial

from pvf._moved import find_moved

# Stored pickles refer to names in this package that its modules now hold.
__getattr__ = partial(find_moved, __name__)
