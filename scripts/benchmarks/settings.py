"""What a chunk of the synthetic study costs under other settings than the paper's."""

from collections.abc import Iterator
from dataclasses import replace

from benchmarks.library import METRICS, PAPER
from benchmarks.measure import Row, cpu
from pvf.selection.aggregation import Sampling
from pvf.study.protocols.synthetic.protocol import run_batched
from pvf.study.protocols.synthetic.settings import BLOCK, SyntheticSettings

ROWS = 100
# Each case's changes to the paper's settings, and its target if it has one.
CASES = {
    "the mean": ({"sampling": Sampling(level=None)}, 5),
    "the minimum": ({"sampling": Sampling(level=0.0)}, 5),
    "k = 20": ({"sampling": Sampling(replicas=20)}, 5),
    "k = 50": ({"sampling": Sampling(replicas=50)}, 5),
    "M = 1,000": ({"sampling": Sampling(sets=1_000)}, 5),
    "k = 50 and M = 1,000": ({"sampling": Sampling(50, 1_000)}, 5),
    "k = 50 and M = 10,000": ({"sampling": Sampling(50, 10_000)}, 5),
    "k = 50, M = 1,000 and the minimum": ({"sampling": Sampling(50, 1_000, 0.0)}, 5),
    "M = 1,000 and the mean": ({"sampling": Sampling(sets=1_000, level=None)}, None),
    "a prevalence of 0.4": ({"positive_share": 0.4}, None),
    "8 noise features, so 45 candidates": ({"noise_features": 8}, None),
}


def _chunk(settings: SyntheticSettings, mu: float) -> float:
    return cpu(run_batched, settings, ROWS, mu, range(BLOCK), PAPER.synthetic.sigmas, METRICS)


def other_settings() -> Iterator[Row]:
    paper = PAPER.synthetic.settings(0, PAPER.pvf.sampling)
    _chunk(paper, 1)  # the first call fills caches, which would flatter the first case
    for name, (changes, target) in CASES.items():
        plain = changed = 0.0
        for mu in PAPER.synthetic.separations:
            plain += _chunk(paper, mu)
            changed += _chunk(replace(paper, **changes), mu)
        detail = f"{changed / len(PAPER.synthetic.separations):.2f} s a chunk"
        yield Row(f"{name} / the paper's settings", changed / plain, "x", detail, at_most=target)
