"""From shards to tables: merging, paired tests and summaries."""
