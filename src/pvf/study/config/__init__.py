"""The config's keys, and their checks."""
