"""Store what a release saves, beside the values that it gives: python tests/released/make.py

Run it with the release's own source first on PYTHONPATH. It fills the folder named after that version.
"""

import json
import pickle
import shutil
import subprocess
import sys
from contextlib import chdir
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd
import sklearn
import yaml
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import f1_score
from sklearn.tree import DecisionTreeClassifier

import pvf

HERE = Path(__file__).resolve().parent
TABLE = HERE / "cohort.csv"
NUMBERS = ["age", "crp"]
FOLDERS = {
    "formula": ["--family", "logistic", "--repeats", "1"],
    "tree": ["--family", "tree", "--repeats", "0"],
    "estimator": ["--pool", "bayes.yaml", "--repeats", "0"],
    "held_out": ["--pool", "logistic", "--validation-share", "0.3"],
}
FOLLOWED = ["--target", "status", "--time", "days", "--horizon", "1826"]
COMPETING = ["--target", "status", "--positive", "1", "--competing", "2", "--time", "years", "--horizon", "5"]
ENDINGS = ["--target", "relapse", "--competing", "died=1", "--time", "years", "--horizon", "5"]
# Since 0.3.0: a table, and the flags of `pvf select`. Each model is also validated and recalibrated on that table.
DESIGNS = {
    "follow_up": ["followed.csv", *FOLLOWED, "--repeats", "1", "--subgroup", "grade", "--compare", "crp"],
    "points": ["cohort.csv", "--target", "outcome", "--positive", "yes", "--family", "points", "--prevalence", "0.05"],
    "competing": ["competing.csv", *COMPETING, "--repeats", "1"],  # since 0.4.0
    "endings": ["endings.csv", *ENDINGS, "--repeats", "0"],  # since 0.5.0
}
CLASSIFIERS = {
    "formula": {"family": "logistic"},
    "tree": {"family": "tree"},
    "estimator": {"pool": [{"estimator": "sklearn.naive_bayes.GaussianNB"}]},
}
TREES = {"estimator": "sklearn.tree.DecisionTreeClassifier", "params": {"max_depth": 3}, "subsample": 0.7, "draws": 6}
WARD = {"path": "cohort.csv", "target": "outcome", "positive": "yes"}
ELSEWHERE = {"path": "elsewhere.csv", "accept": ["outcome"]}  # its rows are among the table's own
STUDY = {
    "metrics": ["ie@0.1", "f1"],
    "synthetic": {"sizes": [50], "separations": [0.5], "sigmas": [0.01, 0.1], "repetitions": 40},
    "real": {
        "sigmas": [0.1, 0.3],
        "subset_size": 60,
        "max_subsets": 2,
        "folds": 2,
        "pool": TREES,
        "noise": "rank",
        "guided": True,
        "datasets": {
            "breast": None,
            "cervical": None,
            "ward": WARD,
            # The generator and the methods are there since 0.4.0.
            "drawn": {"generator": "my_study.correlated", "params": {"rows": 200}, "grid": {"rho": [0, 0.9]}},
            # These two tables, the methods from `grid` on, and the measures are there since 0.5.0.
            "staged": {**WARD, "ordinal": {"stage": ["I", "II", "III"]}, "external": ELSEWHERE},
            "numbers": {**WARD, "drop": ["sex", "city", "stage"]},
        },
        "methods": {
            "cv": {"function": "my_study.cross_validated", "params": {"folds": 2}},
            "median": {"function": "pvf.select", "params": {"aggregate": "median", "y_train": None, "sets": 10}},
            "stated": {"function": "pvf.select", "params": {"noise": "rank", "y_train": None, "sets": 10}},
            "grid": {"function": "pvf.select", "params": {"sets": 10}, "grid": {"noise": ["rank", "joint"]}},
            "declared": {"function": "calls.declared", "encoded": False},
            **{name: {"function": f"calls.{name}"} for name in ("like_the_classifier", "like_the_search")},
        },
        "measures": {"efficiency": {"function": "calls.efficiency"}},
    },
    "vary": {"pvf.replicas": [1]},  # since 0.7.0
    "figures": {"formats": ["png"], "dpi": 30},
}


def command(*arguments):
    subprocess.run([sys.executable, "-c", "from pvf.cli import main; main()", *map(str, arguments)], check=True)


def store(path, value):
    path.write_bytes(pickle.dumps(value))


def library(out, X, y):
    X = X[NUMBERS].fillna(8)
    learn, judge = slice(160), slice(160, None)
    models = {depth: DecisionTreeClassifier(max_depth=depth, random_state=0) for depth in (1, 3)}
    models = {name: model.fit(X[learn], y[learn]) for name, model in (models | {0: LogisticRegression()}).items()}
    calls = {"plain": {}, "own_metric": {"metric": f1_score}, "lift": {"metric": "lift@0.2"}}
    if pvf.__version__ != "0.1.0":
        calls["guided"] = {"X_train": X[learn], "y_train": y[learn]}
    values = {}
    for name, settings in calls.items():
        selection = pvf.select(models, X[judge], y[judge], sigma=0.3, sets=10, **settings)
        store(out / f"selection_{name}.pickle", selection)
        scores = selection.table["score"].tolist()
        values[f"selection_{name}"] = {"best": selection.best, "scores": scores, "stability": selection.stability}
    scorer = pvf.efficiency_scorer(0.2)
    store(out / "scorer.pickle", scorer)
    search = pvf.PVFSearchCV(DecisionTreeClassifier(random_state=0), {"max_depth": [1, 3]}, sigma=0.3, sets=10)
    store(out / "search.pickle", search.fit(X, y))
    store(out / "kinds.pickle", [pvf.Numeric(), pvf.Nominal(), pvf.Ordinal([1, 2]), pvf.OneHot(["a", "b"])])
    return values | {"scorer": scorer(models[3], X, y), "search": search.predict(X).tolist()}


def classifiers(out, X, y):
    values = {}
    for name, settings in CLASSIFIERS.items():
        classifier = pvf.PVFClassifier(**settings).fit(X, y)
        store(out / f"classifier_{name}.pickle", classifier)
        values[f"classifier_{name}"] = {"risks": classifier.predict_proba(X)[:, 1].tolist(), "cut": classifier.cut_}
    return values


def folders(out):
    Path("bayes.yaml").write_text("pool: {estimator: sklearn.naive_bayes.GaussianNB}")
    for name, flags in FOLDERS.items():
        command("select", "cohort.csv", "--target", "outcome", "--positive", "yes", "--out", name, *flags)
        command("predict", name, "cohort.csv", "--out", Path(name, "predicted.csv"))
        shutil.copytree(name, out / name, ignore=shutil.ignore_patterns("*.png", "*.html"))


def designs(out):
    for name, (table, *flags) in DESIGNS.items():
        shutil.copy(HERE / table, table)
        command("select", table, "--out", name, *flags)
        command("validate", name, table, "--accept", flags[1], "--out", f"{name}_recalibrated", "--recalibrate")
        for folder in (name, f"{name}_recalibrated"):
            command("predict", folder, table, "--out", Path(folder, "predicted.csv"))
            shutil.copytree(folder, out / folder, ignore=shutil.ignore_patterns("*.png", "*.html"))


def study(out):
    command("init", "study")
    shutil.copy(TABLE, "study")
    shutil.copy(HERE / "calls.py", "study")
    Path("study/assay.txt").write_text("0.4\n")
    pd.read_csv(TABLE).tail(100).to_csv("study/elsewhere.csv", index=False)
    Path("study/tiny.yaml").write_text(yaml.safe_dump(json.loads(json.dumps(STUDY))))  # without YAML's aliases
    subprocess.run([sys.executable, "-m", "snakemake", "-j2", "--configfile", "tiny.yaml"], cwd="study", check=True)
    # Logs, jobs and plans name the machine's folders. The rest is large, and no run reads it.
    unread = ["logs", "jobs", "plans", ".snakemake", "*.png", "*.html", "README.md", "panel*.yaml", "cohort.csv"]
    of_init = ["Snakefile", "environment.yml", "constraints.txt"]
    shutil.copytree("study", out / "study", ignore=shutil.ignore_patterns(*unread, *of_init, "__pycache__"))


def main():
    out, table = HERE / pvf.__version__, pd.read_csv(TABLE)
    X, y = table.drop(columns="outcome"), (table["outcome"] == "yes").astype(int)
    out.mkdir(exist_ok=True)
    values = {"scikit-learn": sklearn.__version__} | library(out, X, y)
    if pvf.__version__ != "0.1.0":
        values |= classifiers(out, X, y)
        with TemporaryDirectory() as scratch, chdir(scratch):
            shutil.copy(TABLE, scratch)
            folders(out)
            study(out)
            if pvf.__version__ != "0.2.0":
                designs(out)
    (out / "values.json").write_text(json.dumps(values) + "\n")


if __name__ == "__main__":
    main()
