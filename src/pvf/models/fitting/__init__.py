"""Fitting cards to the outcomes and to the guide's risks."""
