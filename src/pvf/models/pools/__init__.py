"""Pools of scikit-learn estimators as candidates."""
