"""`pvf select --validation-share`: the paper's procedure on a user's table."""
