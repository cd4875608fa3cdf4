"""All of `pvf select` and `pvf predict`."""
