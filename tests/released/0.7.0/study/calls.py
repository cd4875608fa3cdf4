"""A user's module that calls each part of the library, and reads a file. The stored studies use it since 0.5.0."""

from pathlib import Path

import pandas as pd
from sklearn.tree import DecisionTreeClassifier

import pvf


def declared(models, X, y, metric, random_state):
    features = {X.columns[0]: pvf.Numeric(sd=float(Path("assay.txt").read_text()))}
    return pvf.select(models, X, y, metric=metric, features=features, sets=10, random_state=random_state)


def like_the_classifier(models, X, y, X_train, y_train):
    risks = pvf.PVFClassifier(family="logistic").fit(X_train, y_train).predict_proba(X)[:, 1]
    return [-abs(model.predict_proba(X)[:, 1] - risks).mean() for model in models.values()]


def like_the_search(models, X, y, X_train, y_train):
    search = pvf.PVFSearchCV(DecisionTreeClassifier(random_state=0), {"max_depth": [1, 2]}, cv=2, sets=10)
    flags = search.fit(pd.concat([X_train, X]), [*y_train, *y]).predict(X)
    return [(model.predict(X) == flags).mean() for model in models.values()]


def efficiency(model, X, y):
    return pvf.intervention_efficiency(y, model.predict(X), capacity=0.3)
