from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from sklearn.metrics import f1_score
from sklearn.tree import DecisionTreeClassifier

from pvf import InputError, intervention_efficiency, select
from pvf.metrics.names import count_metric
from pvf.models.pools.encoding import Encoding, impute
from pvf.models.pools.families import POOLS, Family
from pvf.models.pools.fitting import fit_plain_tree, is_plain_tree
from pvf.selection.aggregation import Sampling
from pvf.study.datasets import CERVICAL_FILE, load_breast, load_cervical
from pvf.study.protocols.real.checks import check_dataset
from pvf.study.protocols.real.protocol import Trial, run_split
from pvf.study.protocols.real.settings import RealSettings
from pvf.study.protocols.real.splits import rows_of_split, split_rows
from pvf.tables.dataset import Dataset
from pvf.tables.reading import TableOptions, read_dataset

F1 = (count_metric("f1"),)
TREES = replace(POOLS["trees"][0], draws=12)
SETTINGS = RealSettings("test", [TREES])
LOGISTIC = "sklearn.linear_model.LogisticRegression"


@pytest.fixture
def dataset(cohort, tmp_path):
    cohort.loc[::11, "city"] = None
    cohort.to_csv(tmp_path / "t.csv", index=False)
    return read_dataset(
        tmp_path / "t.csv", TableOptions("outcome", "yes", ordinal={"stage": ["I", "II", "III"]})
    ).dataset


@pytest.mark.parametrize(("rows", "positives"), [(569, 212), (668, 63), (300, 17)])
def test_subsets_are_disjoint_and_all_is_stratified(rng, rows, positives):
    positive, seen = rng.permutation(rows) < positives, []
    for subset in range(rows // 100):
        splits = [split_rows(SETTINGS, positive, 0, subset, fold) for fold in range(5)]
        held_out = [validation for _, validation, _ in splits]
        for split in splits:
            assert [*map(len, split)] == [80, 20, rows - 100]
            assert sorted(np.concatenate(split)) == list(range(rows))
        assert abs(positive[np.concatenate(held_out)].sum() - 100 * positives / rows) < 1.5
        assert np.ptp([positive[fold].sum() for fold in held_out]) <= 1
        seen += np.concatenate(held_out).tolist()
    assert len(set(seen)) == len(seen)
    assert set(split_rows(SETTINGS, positive, 1, 0, 0)[1]) != set(split_rows(SETTINGS, positive, 0, 0, 0)[1])


def test_the_papers_pool_and_its_external_scores():
    settings, breast = RealSettings("breast", POOLS["trees"]), load_breast()
    trial = Trial(settings, breast, (0, 1, 2), F1)
    trees = [model.estimator for model in trial.models.values()]
    assert {(tree.max_depth, tree.tree_.n_node_samples[0]) for tree in trees} == {(4, 56)}
    train, _, external = split_rows(settings, breast.positive, 0, 1, 2)
    scaled = (breast.values[external] - breast.values[train].mean(axis=0)) / breast.values[train].std(axis=0)
    assert len(trees) == 100
    assert trial.external[0] == pytest.approx(
        [f1_score(breast.positive[external], tree.predict(scaled)) for tree in trees]
    )
    assert [feature.scales[0] for feature in trial.noise(0.1).features] == pytest.approx([1] * 30)


def test_outcome_takes_the_first_leader_and_the_leaders_mean(dataset):
    trial = Trial(SETTINGS, dataset, (0, 0, 0), F1)
    found = trial.outcome("m", np.isin(np.arange(12), [3, 8])[None] * 1.0)
    external = trial.external[0]
    assert [found[name][0] for name in ("m_choice", "m_tied", "m_first", "m")] == [
        3,
        2,
        external[3],
        external[[3, 8]].mean(),
    ]


@pytest.mark.parametrize("family", [TREES, Family(LOGISTIC, {"class_weight": "balanced"}, features=3, draws=12)])
def test_analytic_scores_match_drawn_noise(dataset, family):
    settings = replace(SETTINGS, pool=[family], sampling=Sampling(sets=400, level=None))
    exact, drawn = (
        Trial(replace(settings, engine=engine), dataset, (0, 0, 0), F1).pvf_scores([0, 0.5], 0.2)
        for engine in ("exact", "sampled")
    )
    for sigma in (0, 0.5):
        assert drawn[sigma] == pytest.approx(exact[sigma], abs=0.015)
    assert np.abs(exact[0] - exact[0.5]).max() > 0.03


def test_a_cell_does_not_depend_on_the_rest_of_the_grid(dataset):
    wide = run_split(
        replace(SETTINGS, sigma_rules=True), dataset, (0, 1, 0), (count_metric("ie@0.1"), *F1), [0, 0.1], [0, 0.3]
    )
    narrow = run_split(SETTINGS, dataset, (0, 1, 0), F1, [0.1], [0.3])
    assert all(wide[name].flat[-1] == narrow[name].flat[-1] for name in narrow)
    assert (wide["pvf"][0, 0] == wide["traditional"]).all()
    assert (wide["ceiling"] >= wide["pvf_averaged"]).all()


def test_grids_feature_subsets_and_samplers(dataset):
    family = Family(LOGISTIC, {}, {"C": [0.1, 1]}, [["AGE"], ["crp", "city"]], sampler="imblearn.over_sampling.SMOTE")
    trial = Trial(replace(SETTINGS, pool=[family]), dataset, (0, 0, 0), F1)
    models, rows = trial.models.values(), trial.encoding.transformer.transform(trial.training)
    assert sorted((model.estimator.C, len(model.columns)) for model in models) == [(0.1, 1), (0.1, 4), (1, 1), (1, 4)]
    risks = [model.estimator.predict_proba(rows[:, model.columns])[:, 1].mean() for model in models]
    assert min(risks) > dataset.positive.mean() + 0.1  # without balancing, the mean risk is the prevalence


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"subset_size": 240}, "too few outside"),
        ({"subset_size": 12}, "too few rows of one class for 5 folds"),
        (
            {"subset_size": 30, "pool": [replace(TREES, sampler="imblearn.over_sampling.SMOTE")]},
            "Too few rows for .*SMOTE",
        ),
        ({"pool": [Family("sklearn.nothing.Here")]}, "cannot be imported"),
        ({"pool": [Family("os.getcwd")]}, "not a class"),
        ({"pool": [Family(LOGISTIC, {"c": 1})]}, "does not take"),
        ({"pool": [Family(LOGISTIC, grid={"C": [1, -1]})]}, "does not take"),
        ({"pool": [Family(LOGISTIC, features=[["agee"]])]}, "Did you mean 'age'"),
    ],
)
def test_refused_before_any_fit(dataset, change, message):
    with pytest.raises(InputError, match=message):
        check_dataset(replace(SETTINGS, **change), dataset)


def test_imputation_sees_training_rows_only(dataset):
    training, changed = np.arange(100), dataset.values.copy()
    changed[150:, 0] += 1000
    filled, again = (impute(dataset.fields, values, training) for values in (dataset.values, changed))
    assert not np.isnan(filled).any()
    assert (filled[:150] == again[:150]).all()
    assert set(filled[:, 3]) == {0, 1, 2}


@pytest.mark.parametrize(("drop", "keep"), [(True, True), (False, False)])
def test_both_cervical_options_run(data_file, drop, keep):
    cervical = load_cervical(data_file(CERVICAL_FILE), drop_incomplete=drop, keep_diagnoses=keep).dataset
    found = run_split(replace(SETTINGS, impute=not drop), cervical, (0, 0, 0), F1, [0.1], [0.1])
    assert (found["ceiling"][0] > 0.5) == keep  # the other diagnoses leak the target


def test_the_fast_encoding_is_scikit_learns(dataset):
    values = dataset.values.copy()
    values[:60, 0], values[:60, 2] = np.nan, np.nan  # both columns are missing in all of the first 60 rows
    for rows in (slice(60), slice(None)):
        encoding = Encoding.fit(dataset.fields, values[rows])
        assert encoding.transform(values) == pytest.approx(encoding.transformer.transform(values), abs=1e-13)


@pytest.mark.parametrize("depth", [1, 4, None])
def test_the_fast_tree_is_scikit_learns(rng, depth):
    template, state = DecisionTreeClassifier(max_depth=depth), np.random.RandomState()
    assert is_plain_tree(template)
    assert not is_plain_tree(DecisionTreeClassifier(max_depth=depth, min_samples_leaf=2))
    for seed in range(20):
        X, y = rng.normal(size=(2, 50, 8)).round(1), rng.integers(0, 2, 50)
        expected = DecisionTreeClassifier(max_depth=depth, random_state=seed).fit(X[0], y)
        assert (
            fit_plain_tree(template, X[0], y, seed, state).predict_proba(X[1]) == expected.predict_proba(X[1])
        ).all()


def test_a_patients_rows_stay_together(rng):
    patient = rng.permutation(np.arange(600) % 150)
    positive = (patient < 50) & (rng.random(600) < 0.8)
    for subset in range(6):
        parts = split_rows(SETTINGS, positive, 0, subset, subset % 5, patient)
        assert [*map(len, parts)] == [80, 20, 500]
        assert sum(len(set(patient[rows])) for rows in parts) == 150
    with pytest.raises(InputError, match="holds 2 patients"):
        rows_of_split(SETTINGS, Dataset(np.empty((600, 0)), positive, (), (0, 1), patient % 12), (0, 0, 3))


def test_the_labels_overrule_the_studys_guide_on_a_narrow_band(rng, tmp_path):
    table = pd.DataFrame(rng.normal(size=(1400, 40))).add_prefix("x")
    table["y"] = 1 * (rng.random(1400) < np.where(abs(table["x4"] - 0.2) < 0.15, 0.95, expit(2.5 * table["x1"] - 3)))
    table.to_csv(tmp_path / "band.csv", index=False)
    band = read_dataset(tmp_path / "band.csv", TableOptions("y")).dataset
    pool = [replace(TREES, params={"max_depth": 3, "min_samples_leaf": 8}, features=[["x4"]], subsample=1.0, draws=1)]
    pool.append(Family(LOGISTIC, {"class_weight": "balanced"}, features=[["x1"]]))
    settings = RealSettings("band", pool, subset_size=300, folds=2, noise="joint", guided=True)
    overruled = 0
    for subset in range(4):
        trial = Trial(settings, band, (0, subset, 0), (count_metric("ie@0.1"),))
        scores = trial.guided_scores([0.35], 0)[0.35][0]
        validation = trial.encoding.transform(trial.validation)
        plain = [
            intervention_efficiency(
                trial.labels.positive, model.estimator.predict(model.read(validation)), capacity=0.1
            )
            for model in trial.models.values()
        ]
        if np.diff(scores) == pytest.approx(np.diff(plain)):
            overruled += 1
            assert scores.argmax() == trial.external[0].argmax()
    assert overruled >= 2


def test_rank_noise_and_guided_pvf_give_the_scores_of_select(dataset):
    settings = replace(SETTINGS, noise="rank", guided=True, sampling=Sampling(sets=400), perturb=("age", "crp", "sex"))
    trial = Trial(settings, dataset, (0, 0, 0), F1)
    models = [model.estimator for model in trial.models.values()]
    X_train, X = map(trial.encoding.transform, (trial.training, trial.validation))
    options = {"metric": "f1", "noise": "rank", "sigma": 0.3, "X_train": X_train, "sets": 400}
    options["perturb"] = trial.encoding.columns(trial.perturb)
    for ours, guide in ((trial.pvf_scores, {}), (trial.guided_scores, {"y_train": trial.positive[:80]})):
        theirs = select(models, X, trial.labels.positive, **options, **guide).table["score"].sort_index()
        assert ours([0.3], 0)[0.3][0] == pytest.approx(theirs.to_numpy(), abs=0.04)
