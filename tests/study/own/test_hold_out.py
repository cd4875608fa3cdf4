"""`validation_share`, and the paper's synthetic design as a study of one's own."""

import re
from pathlib import Path

import numpy as np
import pytest
import yaml
from sklearn.model_selection import train_test_split

from own_studies import WARD, configured, missing, run
from pvf import InputError
from pvf.metrics.custom import metric_named
from pvf.study.config.model import Config
from pvf.study.protocols.real.protocol import Trial
from pvf.study.protocols.real.splits import split_rows
from pvf.study.protocols.synthetic.protocol import run_batched
from pvf.study.protocols.synthetic.settings import SyntheticSettings
from pvf.study.sweep.compute_real import dataset_of
from pvf.study.sweep.own_code import searching
from pvf.study.sweep.plan import make_plan
from pvf.study.workflow.template import make_study
from studies_on_disk import ROOT, merged

pytestmark = pytest.mark.usefixtures("study_folder")


@pytest.mark.parametrize(("size", "share"), [(50, 0.3), (100, 0.3), (65, 0.5), (40, 0.75), (90, 0.1)])
def test_the_split_has_the_sizes_of_scikit_learns(size, share):
    positive = np.arange(400) < 80
    settings = configured(subset_size=size, validation_share=share).real_settings("ward")
    train, validation, external = split_rows(settings, positive, 0, 1, 0)
    assert sorted([*train, *validation, *external]) == list(range(400))
    labels = positive[np.r_[train, validation]]
    expected = train_test_split(labels, test_size=share, stratify=labels, random_state=0)[1]
    assert (len(labels), len(validation), positive[validation].sum()) == (size, len(expected), expected.sum())


def test_a_patient_stays_on_one_side():
    groups = np.random.default_rng(0).integers(0, 100, 400)
    settings = configured(subset_size=100, validation_share=0.3).real_settings("ward")
    train, validation, _ = split_rows(settings, groups < 30, 0, 0, 0, groups)
    assert set(groups[train]).isdisjoint(groups[validation])
    assert len(set(groups[validation])) / len(set(groups[np.r_[train, validation]])) == pytest.approx(0.3, abs=0.04)


def test_a_data_sets_own_key_decides_and_folds_then_rerun_nothing():
    datasets = {"folded": WARD | {"folds": 3}, "own": WARD | {"validation_share": 0.5}}
    config = configured(validation_share=0.3, datasets=datasets)
    found = {
        name: (settings := config.real_settings(name)).validation_share or settings.folds for name in config.datasets
    }
    assert found == {"folded": 3, "own": 0.5, "ward": 0.3}
    real = {"methods": {"m": "at_random"}, "partitions": 1}
    assert set(run(configured(**real, validation_share=0.3))["fold"]) == {0}
    assert missing(configured(**real, validation_share=0.3, folds=7)) == {}
    assert missing(configured(**real, validation_share=0.4)) == {("ward", None): 2, ("ward", "m"): 2}


@pytest.mark.parametrize(
    ("change", "message"),
    [({"folds": 2, "validation_share": 0.3}, "either folds or"), ({"validation_share": 0.01}, "toward 0.5")],
)
def test_a_share_that_cannot_be(change, message):
    with pytest.raises(InputError, match=message):
        make_plan(configured(datasets={"ward": change}))


def test_in_the_manuals_design_traditional_selection_hits_as_often_as_in_the_batched_engine():
    """The two share no code that draws, resamples or fits. The bound is three standard errors of the difference."""
    make_study(Path())
    blocks = re.findall(r"^```yaml\n(.*?)^```", (ROOT / "docs/own-study.md").read_text(), re.MULTILINE | re.DOTALL)
    (design,) = (yaml.safe_load(block) for block in blocks if "SMOTE" in block)
    config, metric = Config.parse(merged(design, {"real": {"partitions": 300}})), metric_named("ie@0.1")
    part, hits = make_plan(config).datasets["paper"], []
    settings = config.real_settings("paper")
    with searching(part.source.folders):
        for chunk in part.cells():
            trial = Trial(
                settings, dataset_of(chunk, settings, part.source)[0], (chunk.cell["partition"], 0, 0), (metric,)
            )
            trial.external = np.array([[trial.uses(model) == ["x0", "x1"] for model in trial.models.values()]], float)
            hits.append(trial.without_noise()["traditional"][0])
    batched = run_batched(SyntheticSettings(), 50, 1.0, range(5000), [0.1], (metric,))
    expected = np.ravel((batched["traditional_choice"] == 0) / batched["traditional_tied"])
    error = np.sqrt(np.var(hits) / len(hits) + expected.var() / len(expected))
    assert abs(np.mean(hits) - expected.mean()) < 3 * error < expected.mean() - 0.1  # chance would not pass
