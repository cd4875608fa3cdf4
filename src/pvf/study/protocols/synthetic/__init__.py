"""The paper's synthetic protocol."""
