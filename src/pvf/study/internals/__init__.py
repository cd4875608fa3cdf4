"""The undocumented names that we use of other libraries: one module for each, with a reason for each name."""
