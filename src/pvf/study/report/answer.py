"""The report's opening sentences, which answer its title: does PVF choose better models?

Three sentences give the verdict, the size of the difference, and a comparison with selection by log loss. They
use the first metric, and PVF with a cross-fitted sigma.
"""

from dataclasses import dataclass

import pandas as pd

from pvf.metrics.display import metric_label
from pvf.study.report.comparisons import direction, first_metric, over_the_grid
from pvf.study.report.sentences import MAX_NAMED, compared_with, joined, name_datasets

_PVF = "pvf_cross_fitted"


@dataclass(frozen=True)
class Answer:
    sentences: list[str]
    basis: str  # the metric and the rules behind the sentences, for the caption of the opening figure


@dataclass(frozen=True)
class _MeanScores:
    """The mean scores on one data set, or the hit rates on the synthetic data."""

    dataset: str | None  # None for the synthetic study
    pvf: float
    traditional: float
    log_loss: float
    direction: str  # of PVF against traditional selection: better, worse, unclear or unknown


def _comparison(dataset: str | None, by_method: pd.DataFrame, score: str) -> _MeanScores:
    pvf = by_method.loc[_PVF]
    scores = pvf[score], pvf[score] - pvf["difference"], by_method[score]["log_loss"]
    return _MeanScores(dataset, *scores, direction(pvf["low"], pvf["high"]))


def answer_of(tables: dict[str, pd.DataFrame]) -> Answer:
    comparisons = []
    if "synthetic_methods" in tables:
        metric = tables["synthetic_methods"]["metric"].iloc[0]
        means = over_the_grid(tables["synthetic_bands"], tables["synthetic_methods"])
        comparisons.append(_comparison(None, means, "hit_rate"))
    if "real_methods" in tables:
        metric = tables["real_methods"]["metric"].iloc[0]
        for name, rows in first_metric(tables["real_methods"]).groupby("dataset", sort=False):
            comparisons.append(_comparison(str(name), rows.set_index("method"), "score"))
    if not comparisons:
        return Answer(["This run cannot say, because it has no data."], "Every data set was left out.")
    label = metric_label(metric)
    basis = (
        f"Models are chosen by {label}, and PVF's sigma is cross-fitted: chosen for its wins minus losses on some "
        "repetitions or splits, and scored on the others. "
        "A difference is clear if its 95% interval excludes zero."
    )
    if len(comparisons) > 1 + MAX_NAMED:
        basis += " The intervals are not corrected for the number of data sets."
    generated = tables["scenarios"]["generator"].count() if "scenarios" in tables else 0
    data = "real and generated data" if generated else "real data"
    if generated and generated == len(tables["real_methods"]):
        data = "generated data"
    sentences = [_verdict(comparisons), _effect_sizes(comparisons, label, data), _against_log_loss(comparisons)]
    return Answer(sentences, basis)


def _verdict(comparisons: list[_MeanScores]) -> str:
    directions = {each.dataset: each.direction for each in comparisons}
    seen = set(directions.values())
    if seen == {"better"}:
        verdict = "Yes"
    elif "better" in seen:
        verdict = "It depends on the data" if "worse" in seen else "Sometimes"
    elif "worse" in seen:
        verdict = "No"
    else:
        verdict = "Not clearly" if "unclear" in seen else "This run cannot say"
    return f"{verdict}: PVF {compared_with('traditional selection', directions)}."


def _effect_sizes(comparisons: list[_MeanScores], label: str, data: str) -> str:
    clauses = []
    if (synthetic := comparisons[0]).dataset is None:
        clauses.append(
            f"on the synthetic data it finds the true features {synthetic.pvf:.1%} of the time against "
            f"{synthetic.traditional:.1%}"
        )
    real = [each for each in comparisons if each.dataset is not None]
    if len(real) > MAX_NAMED:
        means = pd.DataFrame(real)[["pvf", "traditional"]].mean()
        clauses.append(
            f"on {data} its {label} is {means['pvf']:.2f} against {means['traditional']:.2f}, "
            "averaged over the data sets"
        )
    elif real:
        scores = [f"{each.pvf:.2f} against {each.traditional:.2f} on {each.dataset}" for each in real]
        clauses.append(f"on {data} its {label} is {joined(scores)}")
    sentence = ", and ".join(clauses)
    return f"{sentence[0].upper()}{sentence[1:]}."


def _against_log_loss(comparisons: list[_MeanScores]) -> str:
    """The sentence that compares PVF's mean score with that of selection by log loss.

    This rival is fixed in advance, because the best of several rivals would have an optimistically biased score.
    """
    is_ahead = {each.dataset: each.log_loss > each.pvf for each in comparisons}
    ahead = [name for name in is_ahead if is_ahead[name]]
    others = [name for name in is_ahead if not is_ahead[name]]
    rival = "Choosing by log loss, which needs no noise, has"
    if not ahead:
        return f"{rival} no higher mean score than PVF on {name_datasets(others, is_ahead, every='any of the')}."
    if sum(name is not None for name in is_ahead) > MAX_NAMED:  # the data sets are counted, which implies the rest
        others = [name for name in others if name is None]
    but = f", but not on {name_datasets(others, is_ahead)}" if others else ""
    return f"{rival} a higher mean score than PVF on {name_datasets(ahead, is_ahead)}{but}."
