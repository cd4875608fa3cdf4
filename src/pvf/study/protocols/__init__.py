"""The synthetic and the real-data protocol, and what they share."""
