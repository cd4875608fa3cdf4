"""The paper's real-data protocol."""
