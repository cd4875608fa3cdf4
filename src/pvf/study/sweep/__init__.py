"""The sweep, which is the study's first and most expensive stage: it makes every selection that the config asks for.

`plan` divides the work into chunks, `packing` groups them into jobs, `job` computes them, and `shards` saves each chunk
as a Parquet file. `kinds` says what each kind of shard holds.
"""
