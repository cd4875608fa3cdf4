"""How fast PVF's score approaches its limit J(f), and how often it selects the model with the highest limit."""

from collections.abc import Iterator

import numpy as np

from benchmarks.linear_population import draw, limit, linear_model, select
from benchmarks.measure import Row
from pvf._utils.randomness import stream

NOISE = (0.5, 0.5)
MODELS = [linear_model((1, 0), 1), linear_model((1, 0.3), 1.3), linear_model((1, 1), 2)]
SIZES = [(50, 7, 100), (50, 7, 10_000), (50, 700, 100), (500, 7, 100), (5_000, 7, 100)]  # n, k and M
TABLES = 400


def theory() -> Iterator[Row]:
    limits = np.array([limit(model, NOISE) for model in MODELS])
    best = int(limits.argmax())
    yield Row("J(f) of the best linear model", limits[best], "", f"of all: {limits.round(2)}")
    for rows, replicas, sets in SIZES:
        errors, hits = [], []
        for table in range(TABLES):
            rng = stream(0, "theory", rows, table)
            X, y = draw(rng, rows)
            found = select(MODELS, X, y, NOISE, replicas=replicas, sets=sets, random_state=rng).table
            errors.append(found.loc[best, "score"] - limits[best])
            leading = found["rank"] == 1
            hits.append(leading[best] / leading.sum())
        detail = f"mean error {np.mean(errors):+.3f}; selects the best in {np.mean(hits):.0%}"
        error = np.sqrt(np.mean(np.square(errors)))
        yield Row(f"n = {rows:,}, k = {replicas}, M = {sets:,}: root mean square error", error, "", detail)
