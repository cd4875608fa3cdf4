"""Intervention Efficiency in general: with weights, costs, several classes and subgroups.

Rows stand in tiers. The budget serves the tiers from the top, and all rows of a tier have the same chance.
`metrics.efficiency` is the plain case, with two tiers and equal costs, worked out from confusion counts.
"""

import numpy as np


def tier_chances(costs: np.ndarray, capacity: float) -> np.ndarray:
    """Each tier's chance of treatment (..., tiers), from the tiers' costs (..., tiers), first served first."""
    remaining = capacity * costs.sum(axis=-1, keepdims=True) - (costs.cumsum(axis=-1) - costs)
    return np.divide(remaining, costs, out=np.ones(costs.shape), where=costs > 0).clip(0, 1)


def reach(chances: np.ndarray, benefits: np.ndarray) -> np.ndarray:
    """The share of the benefit (..., tiers) that is delivered; NaN where there is none. IE is this over capacity."""
    total = benefits.sum(axis=-1)
    return (chances * benefits).sum(axis=-1) / np.where(total > 0, total, np.nan)


def tiers_of(priority: np.ndarray) -> np.ndarray:
    """Each row's tier (rows,), from 0 for the highest priority."""
    if priority.dtype == bool:
        return (~priority).astype(np.intp)
    return np.unique(-priority, return_inverse=True)[1]


def totals(values: np.ndarray, tier: np.ndarray, subgroup: np.ndarray | None = None) -> np.ndarray:
    """Values (rows,) summed by tier, or by subgroup and tier: (subgroups, tiers)."""
    tiers = tier.max() + 1
    if subgroup is None:
        return np.bincount(tier, values, tiers)
    return np.bincount(subgroup * tiers + tier, values, (subgroup.max() + 1) * tiers).reshape(-1, tiers)


def general_efficiency(
    benefit: np.ndarray,
    priority: np.ndarray,
    capacity: float,
    *,
    weight: np.ndarray | None = None,
    cost: np.ndarray | None = None,
    subgroup: np.ndarray | None = None,
) -> float:
    """IE of treating rows in order of priority. With subgroups (codes), that of the worst served. All are (rows,)."""
    if np.isnan(priority).any():
        return np.nan
    tier = tiers_of(priority)
    weight = np.ones(len(tier)) if weight is None else weight
    chances = tier_chances(totals(weight if cost is None else weight * cost, tier), capacity)
    reached = reach(chances, totals(weight * benefit, tier, subgroup))
    return float(np.fmin.reduce(reached, axis=None) / capacity)
