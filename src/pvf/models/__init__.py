"""Candidate models: the encoding that they share, pools, and models taught by the guide."""
