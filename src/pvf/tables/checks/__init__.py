"""Warnings of what would make a model wrong, or look better than it is."""
