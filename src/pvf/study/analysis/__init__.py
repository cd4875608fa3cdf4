"""Turn the sweep's shards into the study's tables: gather their rows, and compare the methods by paired t-tests."""
