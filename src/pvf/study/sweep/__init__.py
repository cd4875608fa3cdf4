"""From a config to shards: the plan, the jobs and the files."""
