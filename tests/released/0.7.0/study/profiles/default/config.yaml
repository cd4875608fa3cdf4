# Snakemake applies this to every run, under profiles/slurm too. A resource limit here would shrink cluster jobs.
rerun-incomplete: true
show-failed-logs: true
printshellcmds: true
scheduler: greedy
# This omits source-cache, so that Snakemake does not keep that cache in the home folder, which may be read-only.
shared-fs-usage: [persistence, input-output, software-deployment, software-deployment-cache, sources, storage-local-copies]
