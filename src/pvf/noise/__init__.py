"""The noise kernels, and which column gets which."""
