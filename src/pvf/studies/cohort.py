"""The name under which saved models of format 1 look for their class."""

from pvf.cohort.holdout import TableModel

__all__ = ["TableModel"]
