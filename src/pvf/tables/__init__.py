"""Reading users' tables, and the built-in data sets."""
