"""Packages that the library can lack. A test that uses an absent one is skipped, and the rest of its file runs."""

import importlib.util
import os

import pytest


class _Absent:
    """Stands for a package or anything in it. It can be a test's parameter, and skips the test that uses it."""

    def __init__(self, package):
        self._package = package

    def __repr__(self):  # it may become a test's id, which every worker must agree on
        return f"<absent {self._package}>"

    def __call__(self, *arguments, **options):
        if "PYTEST_CURRENT_TEST" in os.environ:
            pytest.skip(f"{self._package} is not installed")
        return self

    def __getattr__(self, name):
        if name.startswith("_"):
            raise AttributeError(name)
        return self()


def optional(module):
    package = module.partition(".")[0]
    return importlib.import_module(module) if importlib.util.find_spec(package) else _Absent(package)
