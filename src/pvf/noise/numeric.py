"""The noise on one numeric feature: on its ranks, Gaussian, or of the user's own distribution."""

import math
from functools import partial
from typing import Any

import numpy as np

from pvf._utils.frames import as_floats
from pvf.exceptions import InputError, check_number
from pvf.noise.columns import FeatureColumn
from pvf.noise.kernels import Continuous, Feature
from pvf.noise.kinds import Numeric, Strength
from pvf.noise.rank import Ranked, normal_scores, quantile_steps

Bounds = tuple[float, float] | None


def numeric_noise(kind: Numeric, column: FeatureColumn, strength: Strength) -> tuple[Feature | None, str]:
    """The feature, unless it gets no noise; and the noise in words."""
    if not column.is_number:
        raise InputError(f"it is declared numeric, but its dtype is {column.dtype}.")
    if sum(option is not None for option in (kind.sigma, kind.sd, kind.noise)) > 1:
        raise InputError("give only one of sigma, sd and noise.")
    values = as_floats(column.values)
    bounds, noise = _bounds(kind, values), kind.noise
    if noise is not None:
        scale, text = 1.0, "own distribution"
        noise = partial(_from_scipy, noise) if hasattr(noise, "rvs") else noise
        if not callable(noise):
            raise InputError("noise must be a scipy distribution or a function. For Gaussian noise, give sd.")
    elif kind.sd is not None:
        check_number("sd", scale := kind.sd, 0)
        text = f"Gaussian, sd {scale:.3g}"
    else:
        check_number("sigma", sigma := strength.sigma if kind.sigma is None else kind.sigma, 0)
        training = None if column.training is None else _known(as_floats(column.training))
        if (strength.noise if kind.sigma is None else strength.own_noise or strength.noise) == "rank":
            return _ranked(column, values, training, sigma, bounds)
        reference = _known(values) if training is None else training
        scale = sigma * float(reference.std()) if len(reference) and reference.min() < reference.max() else 0.0
        text = f"Gaussian, sd {scale:.3g}"
    if scale == 0:
        return None, "none"
    feature = Continuous((column.position,), (scale,), ~np.isnan(values), noise, bounds, origin=column.position)
    return feature, text + (f", within {bounds}" if bounds else "")


def _ranked(
    column: FeatureColumn, values: np.ndarray, training: np.ndarray | None, sigma: float, bounds: Bounds
) -> tuple[Ranked | None, str]:
    reference = _known(values) if training is None else np.concatenate([_known(values), training])
    reference = reference if bounds is None else reference.clip(*bounds)
    if sigma == 0 or np.isnan(values).all():
        return None, "none"
    levels, edges = quantile_steps(reference)
    if len(levels) < 2:
        return None, "none"
    scores = np.interp(values, *normal_scores(reference))
    feature = Ranked((column.position,), (column.holding_numbers(levels),), scores, edges, sigma, column.position)
    return feature, f"rank, sigma {sigma:.3g}"


def _bounds(kind: Numeric, values: np.ndarray) -> Bounds:
    if kind.bounds is None:
        return None
    low, high = kind.bounds
    bounds = (-math.inf if low is None else low, math.inf if high is None else high)
    if ((values < bounds[0]) | (values > bounds[1])).any():
        raise InputError(f"it has values outside its bounds, {kind.bounds}.")
    return bounds


def _known(values: np.ndarray) -> np.ndarray:
    if np.isinf(values).any():
        raise InputError("it has infinite values in X_train.")
    return values[~np.isnan(values)]


def _from_scipy(distribution: Any, rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
    return distribution.rvs(size=shape, random_state=rng)
