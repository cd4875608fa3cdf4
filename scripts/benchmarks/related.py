"""Joint noise against rank noise, on made-up tables whose signal lies in how two related features differ."""

import tempfile
import warnings
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy.special import expit
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import roc_auc_score
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler
from sklearn.tree import DecisionTreeClassifier

import pvf
from benchmarks.measure import Row, command, cpu
from benchmarks.models import made_up_table
from pvf._utils.logistic import as_installed
from pvf.metrics.custom import metric_named
from pvf.study.config.model import Config
from pvf.study.protocols.real.generators import Generator
from pvf.study.protocols.real.protocol import run_split

TABLES, CLASSIFIER_TABLES, PARTITIONS = 100, 30, 60
_TREES = {"estimator": "sklearn.tree.DecisionTreeClassifier", "params": {"max_depth": 4}, "subsample": 0.7, "draws": 20}
_PAIRS = {"estimator": "sklearn.linear_model.LogisticRegression", "params": {"class_weight": "balanced"}}
_PAIRS |= {"features": 2, "draws": 10}
POOLS = {"trees": [_TREES], "logistic": [_PAIRS], "both": [_TREES, _PAIRS]}
# The first is the only one with both readings.
CANDIDATES = (["before", "after", "age"], ["before", "age"], ["after", "age"], ["age", "other"], ["age"])


def readings(rows: int, seed: int, *, skewed: bool) -> tuple[pd.DataFrame, np.ndarray]:
    """Two readings correlate by 0.95, and the risk follows age and their difference or, if skewed, their ratio."""
    rng = np.random.default_rng(seed)
    before, change, age, other = rng.standard_normal((4, rows))
    after = 0.95 * before + np.sqrt(1 - 0.95**2) * change
    y = rng.random(rows) < expit(-1.9 + 1.3 * (after - before) / np.sqrt(2 * 0.05) + 0.7 * age)
    X = pd.DataFrame({"before": before, "after": after, "age": age, "other": other})
    return (np.exp(X) if skewed else X), y.astype(int)


def logistic(*, skewed: bool, class_weight: str | None = None) -> Pipeline:
    regression = LogisticRegression(**as_installed({"C": 1e4}), class_weight=class_weight)
    return make_pipeline(FunctionTransformer(np.log if skewed else None), StandardScaler(), regression)


def hits(seed: int, skewed: bool) -> dict[str, float]:
    """Whether each method picks the right candidate, of five that are fitted on 200 rows. Another 100 validate."""
    X, y = readings(300, seed, skewed=skewed)
    models = [logistic(skewed=skewed, class_weight="balanced").fit(X[columns][:200], y[:200]) for columns in CANDIDATES]
    found = {}
    for noise in ("joint", "rank"):
        for method, labels in {"plain": None, "guided": y[:200]}.items():
            with warnings.catch_warnings(action="ignore", category=pvf.PVFWarning):
                result = pvf.select(models, X[200:], y[200:], X_train=X[:200], y_train=labels, noise=noise)
            found[f"{method} {noise}"] = (0 in result.tied) / len(result.tied)
    return found | {"no noise": (0 in result.traditional) / len(result.traditional)}


def aucs(seed: int, skewed: bool) -> dict[str, float]:
    (X, y), (new_X, new_y) = readings(300, seed, skewed=skewed), readings(5000, 10_000 + seed, skewed=skewed)
    models = {noise: pvf.PVFClassifier(noise=noise) for noise in ("joint", "rank")} | {"plain": logistic(skewed=skewed)}
    with warnings.catch_warnings(action="ignore", category=pvf.PVFWarning):
        return {name: roc_auc_score(new_y, m.fit(X, y).predict_proba(new_X)[:, 1]) for name, m in models.items()}


def gains(partition: int, noise: str, pool: str) -> dict[str, float]:
    """The external scores of plain and guided PVF, less traditional selection's, in one subset of 100 rows."""
    real = {"noise": noise, "guided": True, "pool": POOLS[pool]}
    settings, metrics = Config.parse({"real": real}).real_settings("breast"), ("ie@0.1", "auc")
    generator = Generator("my_study.correlated", {"rows": 3000, "rho": 0.9}, None, None, None)
    dataset = generator.draw(settings, {}, partition)[0].dataset
    found = []
    for fold in range(settings.folds):
        scores = run_split(settings, dataset, (partition, 0, fold), tuple(map(metric_named, metrics)), [0], [0.35, 0.7])
        found.append(np.array([scores["pvf"][0, 1], scores["pvf_guided"][0, 0]]) - scores["traditional"])
    names = [f"{method}, {metric}" for method in ("plain", "guided") for metric in metrics]
    return dict(zip(names, np.mean(found, axis=0).ravel(), strict=True))


def quality() -> Iterator[Row]:
    for design, skewed in {"a difference": False, "a ratio of skewed values": True}.items():
        found = 100 * pd.DataFrame(Parallel(2)(delayed(hits)(seed, skewed) for seed in range(TABLES))).mean()
        for method in ("plain", "guided"):
            joint, rank = found[f"{method} joint"], found[f"{method} rank"]
            detail = f"{joint:.0f}% of {TABLES} tables; rank noise {rank:.0f}%; no noise {found['no noise']:.0f}%"
            yield Row(f"{design}: {method} PVF's hits, less no noise's", joint - found["no noise"], "pt", detail, -5)
        auc = pd.DataFrame(Parallel(2)(delayed(aucs)(seed, skewed) for seed in range(CLASSIFIER_TABLES))).mean()
        detail = f"{auc['joint']:.3f} against {auc['plain']:.3f}; rank noise {auc['rank']:.3f}"
        loss = 1000 * (auc["plain"] - auc["joint"])
        yield Row(f"{design}: PVFClassifier's loss of AUC, x 1000", loss, "", detail, at_most=15)
    joint, rank = (
        {
            pool: pd.DataFrame(Parallel(2)(delayed(gains)(partition, noise, pool) for partition in range(PARTITIONS)))
            for pool in POOLS
        }
        for noise in ("joint", "rank")
    )
    for name, gain in (sum(joint.values()) / len(POOLS)).items():
        by_pool = ", ".join(f"{pool} {found[name].mean():.4f}" for pool, found in joint.items())
        of_rank = np.mean([found[name].mean() for found in rank.values()])
        detail = f"{gain.mean():.4f} +- {gain.sem():.4f} ({by_pool}); rank noise {of_rank:.4f}"
        yield Row(f"rho 0.9, {name}: gain / its standard error", gain.mean() / gain.sem(), "", detail, at_least=2)


def cost() -> Iterator[Row]:
    """Rank noise is what `pvf select` used before joint noise. The two take turns."""
    for rows, columns in ((300, 20), (50_000, 50)):
        with tempfile.TemporaryDirectory() as folder:
            made_up_table(rows, columns, shared=2).to_csv(Path(folder, "table.csv"), index=False)
            words, seconds = ("pvf", "select", "table.csv", "--target", "outcome"), {"rank": 0.0, "joint": 0.0}
            for turn, noise in enumerate(("rank", "joint", "joint", "rank")):
                seconds[noise] += command(*words, "--noise", noise, "--out", str(turn), cwd=folder)[0] / 2
        ratio, detail = seconds["joint"] / seconds["rank"], f"{seconds['joint']:.1f} s against {seconds['rank']:.1f} s"
        yield Row(f"pvf select, {rows:,} x {columns}, correlated: joint / rank", ratio, "x", detail, at_most=1.25)


def _wide_table(design: str) -> tuple[np.ndarray, np.ndarray]:
    rng = np.random.default_rng(0)
    X = rng.standard_normal((500, 5000))
    if design == "groups of ten":
        X += 1.5 * rng.standard_normal((500, 500)).repeat(10, axis=1)
    elif design != "independent":
        X += 1.5 * rng.standard_normal((500, 1))
    y = X[:, 0] + X[:, 1] + rng.standard_normal(500) > 1
    if design == "one group with gaps":
        X[rng.random(X.shape) < 0.05] = np.nan
    return X, y


def wide() -> Iterator[Row]:
    """`select` on 400 training and 100 validation rows of 5,000 columns. The aim is 3 times rank noise, or 3 s."""
    for design in ("independent", "groups of ten", "one group", "one group with gaps"):
        X, y = _wide_table(design)
        rows = X[:400], y[:400]
        few = [DecisionTreeClassifier(max_depth=depth, random_state=0).fit(*rows) for depth in (2, 3, 4)]
        many = [DecisionTreeClassifier(max_depth=4, max_features="sqrt", random_state=seed) for seed in range(100)]
        linear = [LogisticRegression(**as_installed({"C": C})) for C in (0.01, 1)]
        if np.isnan(X).any():
            linear = [make_pipeline(SimpleImputer(), learner) for learner in linear]
        mixed = few + [learner.fit(*rows) for learner in linear]
        calls = {
            "3 trees": (few, None),
            "100 trees": ([tree.fit(*rows) for tree in many], None),
            "mixed": (mixed, None),
            "mixed, guided": (mixed, y[:400]),
        }
        for pool, (models, y_train) in calls.items():
            select = partial(pvf.select, models, X[400:], y[400:], X_train=X[:400], y_train=y_train, progress=False)
            rank, joint = (cpu(select, noise=noise) for noise in ("rank", "joint"))
            detail = f"{joint / rank:.1f} times rank noise's {rank:.1f} s"
            yield Row(f"select, 500 x 5,000, {design}, {pool}", joint, "s", detail, at_most=round(max(3, 3 * rank), 1))


def related() -> Iterator[Row]:
    yield from quality()
    yield from cost()
