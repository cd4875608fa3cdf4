"""The library works with five packages, and a feature that needs another names it. See also scripts/test-library."""

import subprocess
import sys

ONLY_FIVE = """
import importlib.machinery, sys
ABSENT = '''imblearn jinja2 matplotlib pooch pyarrow pydantic pylatexenc pyreadstat python_calamine rich
    snakemake submitit tenacity typer yaml'''.split()

class WithoutThose(importlib.machinery.PathFinder):
    @classmethod
    def find_spec(cls, name, *rest):
        return None if name in ABSENT else super().find_spec(name, *rest)

sys.meta_path[sys.meta_path.index(importlib.machinery.PathFinder)] = WithoutThose
"""
USE = """
import pickle, warnings
import numpy as np, pandas as pd, pvf
from sklearn.linear_model import LogisticRegression
from sklearn.tree import DecisionTreeClassifier

sys.stderr.isatty = lambda: True
rng = np.random.default_rng(0)
X = pd.DataFrame({"age": rng.normal(60, 10, 300), "crp": rng.lognormal(size=300), "smoker": rng.random(300) < 0.4})
y = X["age"] + 10 * rng.normal(size=300) > 68
models = {"line": LogisticRegression().fit(X[:150], y[:150]), "tree": DecisionTreeClassifier().fit(X[:150], y[:150])}
result = pvf.select(models, X[150:], y[150:], metric="auc", sets=10)
guided = pvf.select(models, X[150:], y[150:], X_train=X[:150], y_train=y[:150], metric="auc", sets=10)
assert result.best == guided.best == "line" and "line" in str(result)
search = pvf.PVFSearchCV(DecisionTreeClassifier(), {"max_depth": [1, 20]}, metric="auc", sets=5).fit(X, y)
assert search.best_params_ == {"max_depth": 1}
for settings in {}, {"family": "points"}, {"pool": "interpretable"}:
    model = pickle.loads(pickle.dumps(pvf.PVFClassifier(sets=10, **settings).fit(X.assign(sex=["f", "m"] * 150), y)))
    assert "age" in str(model)
flags = models["line"].predict(X)
assert pvf.intervention_efficiency(y, flags, capacity=0.1) > 1.5 and len(pvf.efficiency_curve(y, flags))
assert len(pvf.efficiency_by_subgroup(y, flags, X["smoker"], capacity=0.1)) == 2

for feature in result.plot, lambda: pvf.PVFClassifier(pool=sys.argv[1]).fit(X, y):
    try:
        feature()
    except ModuleNotFoundError as error:
        print(error)
"""


def without_other_packages(code, *arguments):
    return subprocess.run([sys.executable, "-c", ONLY_FIVE + code, *arguments], capture_output=True, text=True)


def test_five_packages_are_enough(tmp_path):
    (tmp_path / "pool.yaml").touch()
    done = without_other_packages(USE, tmp_path / "pool.yaml")
    assert done.returncode == 0, done.stderr
    assert done.stdout.splitlines() == [
        "A plot needs matplotlib: pip install matplotlib",
        "A pool in a YAML file needs pyyaml: pip install pyyaml",
    ]


def test_the_command_says_in_one_line_what_it_lacks():
    (line,) = without_other_packages("from pvf.cli import main").stderr.splitlines()
    assert "typer" in line
    assert "the library alone" in line
