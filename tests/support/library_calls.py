"""A few calls of each part of the library that a user's method, measure or generator can reach.

tests/study/sweep/kept/library.json has their results, as version 0.5.0 gave them. `kept_shards` compares the two.
"""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.compose import make_column_transformer
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LogisticRegression
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler
from sklearn.tree import DecisionTreeClassifier

import pvf
from pvf.study.config.model import Config
from pvf.study.protocols.real.generators import Generator

TABLE = pd.read_csv(Path(__file__).parents[1] / "released/cohort.csv")
Y = (TABLE["outcome"] == "yes").to_numpy(int)
X = TABLE.drop(columns="outcome").assign(twin=TABLE["age"] + np.arange(len(Y)) % 7)
DUMMIES = pd.get_dummies(X[["age", "crp", "sex", "city"]].fillna({"age": 60, "crp": 8}), dtype=float)
FLAGS = (X["age"] > 62).to_numpy(int)


def selections(rows, prepare, *calls):
    estimators = DecisionTreeClassifier(max_depth=3, random_state=0), LogisticRegression(), KNeighborsClassifier()
    models = [make_pipeline(prepare, estimator).fit(rows[:160], Y[:160]) for estimator in estimators]
    return [pvf.select(models, rows[160:], Y[160:], sets=10, **call) for call in calls]


def scores(*found):
    return [selection.table["score"].sort_index().tolist() for selection in found]


def select():
    numbers = make_pipeline(SimpleImputer(), StandardScaler())
    prepare = make_column_transformer((numbers, ["age", "crp", "twin"]), (OneHotEncoder(), ["sex", "stage"]))
    calls = [{}, {"noise": "rank", "metric": "auc"}, {"sigma": 0.3, "flip_probability": 0.1, "aggregate": "mean"}]
    calls += [{"engine": "sampled", "metric": "f1"}, {"X_train": X[:160], "y_train": Y[:160]}]
    return scores(*selections(X, prepare, *calls))


def declared(name, kind):
    return scores(*selections(DUMMIES, StandardScaler(), {"features": {name: kind}, "flip_probability": 0.2}))


def stabilities():
    calls = [{"metric": metric} for metric in ("accuracy", "auc", "brier")]
    return [selection.stability for selection in selections(DUMMIES, StandardScaler(), *calls)]


def search():
    trees = DecisionTreeClassifier(random_state=0)
    fitted = pvf.PVFSearchCV(trees, {"max_depth": [1, 2, 4]}, cv=3, sets=10).fit(DUMMIES, Y)
    return [*fitted.cv_results_["mean_test_score"], *fitted.predict_proba(DUMMIES[:20])[:, 1]]


def generated():
    real = {"datasets": {"drawn": {"generator": f"{__name__}.draw", "positive": "yes"}}, "subset_size": 60}
    config = Config.parse({"real": real})
    generator = Generator(**config.datasets["drawn"].generator_settings())
    dataset = generator.draw(config.real_settings("drawn"), {}, partition=1)[0].dataset
    return [*dataset.values[:20].ravel(), *dataset.positive[:20]]


def draw(random_state):
    rows = TABLE.sample(frac=1, random_state=random_state).astype({"stage": pd.CategoricalDtype(ordered=True)})
    return rows.drop(columns="outcome"), rows["outcome"]


def numbers_in(frame):
    return frame.select_dtypes("number").to_numpy(float)


CALLS = {
    "generator": generated,
    "pvf.Nominal": lambda: declared("sex_male", pvf.Nominal([0, 1])),
    "pvf.Numeric": lambda: declared("age", pvf.Numeric(sd=4)),
    "pvf.OneHot": lambda: declared("sex", pvf.OneHot(["sex_female", "sex_male"])),
    "pvf.Ordinal": lambda: declared("age", pvf.Ordinal(sorted(set(DUMMIES["age"])))),
    "pvf.PVFClassifier": lambda: [
        pvf.PVFClassifier(family=family).fit(X, Y).predict_proba(X[:20])[:, 1]
        for family in ("logistic", "tree", "points")
    ],
    "pvf.PVFSearchCV": search,
    "pvf.Selection": stabilities,
    "pvf.efficiency_by_subgroup": lambda: numbers_in(pvf.efficiency_by_subgroup(Y, FLAGS, X["sex"], capacity=0.2)),
    "pvf.efficiency_curve": lambda: numbers_in(pd.DataFrame(pvf.efficiency_curve(Y, FLAGS))),
    "pvf.efficiency_scorer": lambda: pvf.efficiency_scorer(0.2)(KNeighborsClassifier().fit(DUMMIES, Y), DUMMIES, Y),
    "pvf.intervention_efficiency": lambda: [pvf.intervention_efficiency(Y, FLAGS, capacity=c) for c in (0.1, 0.7)],
    "pvf.select": select,
}


def result(name):
    with warnings.catch_warnings(action="ignore"):
        return np.ravel(CALLS[name]()).astype(float).tolist()
