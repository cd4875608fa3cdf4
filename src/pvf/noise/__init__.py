"""What kind each feature is, declared or inferred, and so which noise it gets."""
