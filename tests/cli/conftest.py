import sys

import pytest

from asking import questions_in
from pvf.cli import main

POOLS = {
    "tree": "pool: {estimator: sklearn.tree.DecisionTreeClassifier, params: {max_depth: 4}, subsample: 0.7, draws: 5}",
    "linear": "pool: {estimator: sklearn.linear_model.LogisticRegression, grid: {C: [1e-1, 1]}}",
    "forest": "pool: {estimator: sklearn.ensemble.ExtraTreesClassifier, params: {n_estimators: 15}}",
    "margin": "pool: {estimator: sklearn.svm.SVC}",
    "smote": "pool: {estimator: sklearn.naive_bayes.GaussianNB, sampler: imblearn.over_sampling.SMOTE, subsample: 0.1}",
}


@pytest.fixture
def run(cohort, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    cohort.to_csv("cohort.csv", index=False, na_rep="?")
    for name, text in POOLS.items():
        (tmp_path / f"{name}.yaml").write_text(text)

    def run(*arguments, ok=True):
        monkeypatch.setattr(sys, "argv", ["pvf", *map(str, arguments)])
        with pytest.raises(SystemExit) as end:
            main()
        printed = capsys.readouterr()
        assert (end.value.code == 0) == ok, printed.err
        run.errors = printed.err
        return printed.out if ok else printed.err

    def questions(*arguments):
        """Run a command that must stop to ask, and return its questions."""
        error = run(*arguments, ok=False)
        assert questions_in(error), error
        return questions_in(error)

    run.questions = questions
    return run


@pytest.fixture
def no_pages(monkeypatch):
    monkeypatch.setattr("pvf.cohort.page.report.save_page", lambda *_: None)
