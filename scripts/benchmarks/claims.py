"""How the paper's claims depend on details that it does not state: the rule for ties, and cervical's features.

The study splits a tie evenly. `argmax` gives it to the first tied candidate, so the result depends on the true pair's
place among the ten. Features are exchangeable, so the study's own repetitions serve for every place.
"""

import json
import tempfile
from collections.abc import Iterator
from itertools import product
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd

from benchmarks.measure import Row, command
from pvf.metrics.names import count_metric
from pvf.study.analysis.claims import PROTOCOL, claims_table
from pvf.study.analysis.frames import tidy
from pvf.study.analysis.statistics import Estimate
from pvf.study.config.model import Config
from pvf.study.datasets import Unavailable, cervical_file, load_cervical
from pvf.study.protocols.synthetic import protocol
from pvf.study.protocols.synthetic.layout import band_of
from pvf.study.protocols.synthetic.settings import BLOCK, SyntheticSettings
from pvf.study.workflow.template import make_study

SETTINGS, METRICS, REPETITIONS = SyntheticSettings(), Config().metrics, PROTOCOL["repetitions"]
RULES = ["split", *(f"place {place}" for place in range(1, 11))]
SHOWN = [
    (50, "low", 1e-6, "ie@0.1"),
    (50, "low", 0.1, "f1"),
    (100, "moderate", 0.01, "ie@0.1"),
    (100, "moderate", 0.1, "ie@0.1"),
    (100, "moderate", 0.1, "ie@0.9"),
    (50, "high", 0.1, "ie@0.1"),
]


def hits(leading: np.ndarray) -> np.ndarray:
    """The hits (rules, ...) under each rule, from the mask of leaders (candidates, ...). The true pair is first."""
    by_rule = [leading[0] / leading.sum(axis=0)]
    for true_pair in SETTINGS.pairs:
        column = [*true_pair, *(other for other in range(SETTINGS.features) if other not in true_pair)]
        comes_before = [tuple(sorted((column[one], column[two]))) < true_pair for one, two in SETTINGS.pairs]
        by_rule.append(leading[0] & ~leading[comes_before].any(axis=0))
    return np.array(by_rule, float)


def _gains(n: int, mu: float) -> Estimate:
    """PVF's gain in one cell: (traditional selection's rule, PVF's rule, sigmas, metrics)."""
    sigmas, metrics = PROTOCOL["sigmas"], tuple(map(count_metric, METRICS))
    total = squares = 0.0
    for start in range(0, REPETITIONS, BLOCK):
        # The engine would keep only the first leader and their number.
        with mock.patch.object(protocol, "choices_of", lambda method, leading: {method: leading}):
            leading = protocol.run_batched(SETTINGS, n, mu, range(start, start + BLOCK), sigmas, metrics)
        pvf = hits(leading["pvf"])
        for_each_rule = [pvf - traditional for traditional in hits(leading["traditional"])]
        total += np.array([gain.sum(axis=-1) for gain in for_each_rule])
        squares += np.array([np.vecdot(gain, gain) for gain in for_each_rule])
    return Estimate.from_sums(REPETITIONS, total, squares)


def _synthetic_table(gains: dict[tuple[int, float], Estimate], rules: tuple[int, int]) -> pd.DataFrame:
    """The table `synthetic`, if traditional selection and PVF had these rules."""
    axes = {"n": PROTOCOL["sizes"], "mu": PROTOCOL["separations"], "sigma": PROTOCOL["sigmas"], "metric": METRICS}
    cells = np.array([[(gains[n, mu].mean[rules], gains[n, mu].se[rules]) for mu in axes["mu"]] for n in axes["n"]])
    return tidy(axes, {"difference": cells[:, :, 0], "se": cells[:, :, 1], "repetitions": REPETITIONS})


def _ties() -> Iterator[Row]:
    gains = {cell: _gains(*cell) for cell in product(PROTOCOL["sizes"], PROTOCOL["separations"])}
    tables = {rules: _synthetic_table(gains, rules) for rules in product(range(len(RULES)), repeat=2)}
    for n, band, sigma, metric in SHOWN:
        table = tables[0, 0]
        chosen = (table["n"] == n) & (table["mu"].map(band_of) == band) & (table["sigma"] == sigma)
        rows = [tables[rule, rule][chosen & (table["metric"] == metric)] for rule in (0, 1, 2, 10)]
        split, *others = (REPETITIONS * each["difference"].mean() for each in rows)
        error = max(REPETITIONS * np.linalg.norm(each["se"]) / len(each) for each in rows)
        detail = "first {:.0f}, second {:.0f}, last {:.0f}".format(*others) + f"; errors up to {error:.0f}"
        yield Row(f"gain with ties split: n={n}, {band}, sigma {sigma:g}, {metric}", split, "", detail)

    judged = {rules: claims_table(table, {}).query("study == 'synthetic'") for rules, table in tables.items()}
    failed = {rules: each[each["verdict"] == "not reproduced"] for rules, each in judged.items()}
    fewest = min(map(len, failed.values()))
    for rules, rows in failed.items():
        if rules[0] == rules[1] or len(rows) == fewest:
            work = f"claims that fail, of {len(judged[rules])}: traditional {RULES[rules[0]]}, PVF {RULES[rules[1]]}"
            yield Row(work, len(rows), "", ", ".join(rows["id"].unique()))


def _cervical() -> Iterator[Row]:
    """The paper's protocol with the three other diagnoses kept as features, with and without flipping them."""
    try:
        file = cervical_file().resolve()
    except Unavailable as reason:
        yield Row("cervical", np.nan, "", str(reason))
        return
    others = [field.name for field in load_cervical(file, drop_incomplete=True, keep_diagnoses=False).dataset.fields]
    for name, perturb in {"flipped": None, "not flipped": others}.items():
        datasets = {"breast": None, "cervical": {"keep_diagnoses": True, "perturb": perturb}}
        real = {"sigmas": [0.01], "partitions": 8, "datasets": datasets}
        with tempfile.TemporaryDirectory() as folder:
            make_study(Path(folder))
            Path(folder, "data").symlink_to(file.parent)
            Path(folder, "kept.json").write_text(json.dumps({"synthetic": None, "metrics": ["ie@0.1"], "real": real}))
            command("snakemake", "results/tables/real.csv", "-j1", "--configfile", "kept.json", cwd=folder)
            (row,) = pd.read_csv(Path(folder, "results/tables/real.csv")).itertuples()
        detail = f"and loses {row.traditional_wins:.0%} of {row.splits} splits"
        yield Row(f"cervical, diagnoses kept and {name}: PVF wins", 100 * row.pvf_wins, "%", detail)


def claims() -> Iterator[Row]:
    yield from _ties()
    yield from _cervical()
