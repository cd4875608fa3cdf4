"""The paper's study: config -> plan -> shards -> merged results -> tables -> figures -> report."""
