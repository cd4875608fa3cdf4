"""SLURM: what a job asks for, sending it, and what became of it."""
