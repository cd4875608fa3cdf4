"""Asking SLURM what is queued, whatever the site hides and the user's shell filters."""

import os


def show_every_job() -> None:
    """Make every squeue that this process starts list all jobs. Snakemake waits forever for one that it cannot see."""
    for name in [name for name in os.environ if name.startswith("SQUEUE_")]:
        del os.environ[name]
    os.environ["SQUEUE_ALL"] = "1"  # hidden partitions too
