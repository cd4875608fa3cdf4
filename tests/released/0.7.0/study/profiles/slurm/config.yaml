# For `snakemake --profile profiles/slurm` and for `pvf submit`. See pvf's docs/cluster.md.
executor: slurm
jobs: 8  # the sweep is divided into about this many jobs; eight of 11 CPUs fit a 94-core node
retries: 2

set-threads:
  sweep: 11
set-resources:
  sweep:
    mem_mb: 30000
    runtime: 60  # minutes; a retry resumes from the saved chunks, so it needs no longer limit
    # slurm_account: my-account
    # slurm_partition: my-partition

local-cores: 2  # merging, tables and figures run where Snakemake does
latency-wait: 60
seconds-between-status-checks: 10
