from dataclasses import asdict, replace

import pandas as pd
import pytest

from pvf.study.analysis.claims import PROTOCOL, claims_table, follows_paper, verdict
from pvf.study.analysis.frames import tidy
from pvf.study.config.model import Config
from pvf.study.sweep.fingerprint import shard_code


@pytest.mark.parametrize(
    ("low", "high", "expected"),
    [(45, 60, "reproduced"), (30, 45, "compatible"), (0, 99, "compatible"), (66, 70, "not reproduced")],
)
def test_the_rule(low, high, expected):
    assert verdict(low, high, (42, 65)) == expected


def test_claims_are_judged_on_the_papers_grid_only():
    axes = {"n": [50], "mu": PROTOCOL["separations"], "sigma": [*PROTOCOL["sigmas"], 1], "metric": ["ie@0.1"]}
    gains = [[0], [0], [0], [0], [0.002], [0.01], [0.3]]
    claims = claims_table(tidy(axes, {"difference": gains, "se": 0.0005, "repetitions": 1000}), {}).set_index(
        ["id", "metric"]
    )
    gain = claims.loc["gain_n50_low", "ie@0.1"]
    assert (gain["estimate"], gain["high"] - 50) == pytest.approx((50, 1.96 * 2.5 / 5**0.5), rel=1e-3)
    verdicts = claims["verdict"]
    assert verdicts["gain_n50_low", "ie@0.1"] == verdicts["sigma_trend_n50_high", "ie@0.1"] == "reproduced"
    assert verdicts["sigma_trend_n50_low", "ie@0.1"] == "not reproduced"
    assert verdicts["share_positive", "ie@0.1"] == verdicts["gain_n50_low", "ie@0.3"] == "not tested"


def test_shares_on_real_data():
    row = {"flip_probability": 0.1, "sigma": 0.3, "metric": "ie@0.1", "independent_units": 5}
    for name, value in {"pvf_wins": 0.5, "traditional_wins": 0.6, "ties": 0.1}.items():
        row |= {name: value, f"{name}_low": value - 0.1, f"{name}_high": value + 0.1}
    tested = claims_table(None, {"breast": pd.DataFrame([row])}).query("verdict != 'not tested'")
    # The paper's 28% of 25 splits is uncertain enough to reach our ties; its 20% of losses does not reach 50%.
    assert tested["verdict"].tolist() == ["compatible", "not reproduced", "compatible"]


def test_another_protocol_tests_no_claim():
    config = Config()
    synthetic, real = config.synthetic.settings(0, config.pvf.sampling), config.real_settings("breast")

    def follows(study, settings, code=None):
        return follows_paper(study, asdict(settings) | {"code": code or shard_code(study)})

    assert follows("synthetic", synthetic)
    assert follows("real", real)
    assert not follows("synthetic", replace(synthetic, noise_features=5))
    assert not follows("real", replace(real, noise="rank"))
    assert not follows("real", replace(real, pool=[replace(real.pool[0], draws=5)]))
    released = asdict(real) | {"code": PROTOCOL["code"]["real"]}
    assert follows_paper("real", released)
    assert not follows_paper("real", released | {"validation_share": 0.2})
    assert follows("synthetic", synthetic, code="a local edit")
    assert follows("real", real, code="a local edit")


@pytest.mark.parametrize(("gains", "expected"), [([5, 1, 9], "reproduced"), ([1, 5, 9], "not reproduced")])
def test_a_dip_is_below_both_of_its_neighbours(gains, expected):
    axes = {"n": [100], "mu": PROTOCOL["separations"], "metric": ["ie@0.1"], "sigma": [0.001, 0.01, 0.1]}
    table = tidy(axes, {"difference": [gain / 100 for gain in gains], "se": 0.001, "repetitions": 1000})
    (tested,) = claims_table(table, {}).query("verdict != 'not tested'").itertuples()
    assert (tested.id, tested.verdict, abs(tested.estimate)) == ("dip_n100_moderate", expected, pytest.approx(200))


@pytest.mark.parametrize(("ties", "expected"), [(0.95, "compatible"), (0.6, "not reproduced")])
def test_the_ties_on_breast_at_a_tiny_sigma(ties, expected):
    row = {"flip_probability": 0.1, "sigma": 1e-4, "metric": "f1", "ties": ties, "independent_units": 5}
    table = pd.DataFrame([row | {"ties_low": ties - 0.1, "ties_high": ties + 0.05}])
    (tested,) = claims_table(None, {"breast": table}).query("verdict != 'not tested'").itertuples()
    assert (tested.id, tested.verdict) == ("breast_ties_tiny_sigma", expected)


def test_the_released_claims_keep_their_rows():
    claims = claims_table(None, {})
    assert claims["study"][:63].tolist() == ["synthetic"] * 27 + ["cervical"] * 18 + ["breast"] * 18
    assert not claims.duplicated(["id", "metric"]).any()
