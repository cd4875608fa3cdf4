"""The answer to the report's title, in three sentences that all rest on one metric and one way to choose sigma."""

from dataclasses import dataclass

import pandas as pd

from pvf._utils.plotting.labels import metric_label
from pvf.study.report.comparisons import direction, first_metric, over_the_grid

_PVF = "pvf_cross_fitted"
_MOST_NAMED = 3  # data sets in one sentence; more are counted
_CLAUSES = {
    "better": "chooses better models than {} on",
    "worse": "chooses worse models than {} on",
    "unclear": "does not clearly differ from {} on",
    "unknown": "has too few runs to compare with {} on",
}


@dataclass(frozen=True)
class Answer:
    sentences: list[str]
    basis: str  # what they rest on


@dataclass(frozen=True)
class _Comparison:
    """The mean scores on one data set, or the hit rates on the synthetic data."""

    dataset: str | None
    pvf: float
    traditional: float
    log_loss: float
    direction: str


def _comparison(dataset: str | None, by_method: pd.DataFrame, score: str) -> _Comparison:
    pvf = by_method.loc[_PVF]
    scores = pvf[score], pvf[score] - pvf["difference"], by_method[score]["log_loss"]
    return _Comparison(dataset, *scores, direction(pvf["low"], pvf["high"]))


def answer_of(tables: dict[str, pd.DataFrame]) -> Answer:
    found = []
    if "synthetic_methods" in tables:
        metric = tables["synthetic_methods"]["metric"].iloc[0]
        means = over_the_grid(tables["synthetic_bands"], tables["synthetic_methods"])
        found.append(_comparison(None, means, "hit_rate"))
    if "real_methods" in tables:
        metric = tables["real_methods"]["metric"].iloc[0]
        for name, rows in first_metric(tables["real_methods"]).groupby("dataset", sort=False):
            found.append(_comparison(str(name), rows.set_index("method"), "score"))
    if not found:
        return Answer(["This run cannot say, because it has no data."], "Every data set was left out.")
    label = metric_label(metric)
    basis = (
        f"Models are chosen by {label}, and PVF's sigma is cross-fitted: chosen on some runs and scored on the others. "
        "A difference is clear if its 95% interval excludes zero."
    )
    if len(found) > 1 + _MOST_NAMED:
        basis += " The intervals are not corrected for the number of data sets."
    return Answer([_verdict(found), _size(found, label), _rival(found)], basis)


def _joined(words: list[str], last: str = " and ") -> str:
    return last.join(filter(None, [", ".join(words[:-1]), words[-1]]))


def _places(some: list[_Comparison], found: list[_Comparison]) -> str:
    """Such as "the synthetic data and on breast", or "12 of the 57 data sets"."""
    names, everything = ([one.dataset for one in group if one.dataset is not None] for group in (some, found))
    if names and len(everything) > _MOST_NAMED:
        share = "all" if names == everything else f"{len(names)} of the"
        names = [f"{share} {len(everything)} data sets"]
    elif names:
        names = [_joined(names)]
    synthetic = ["the synthetic data"] if some[0].dataset is None else []
    return " and on ".join(synthetic + names)


def _verdict(found: list[_Comparison]) -> str:
    seen = {one.direction for one in found}
    if "better" in seen:
        word = "Yes" if seen == {"better"} else "It depends on the data" if "worse" in seen else "Sometimes"
    else:
        word = "No" if "worse" in seen else "Not clearly" if "unclear" in seen else "This run cannot say"
    clauses: list[str] = []
    for kind, clause in _CLAUSES.items():
        if some := [one for one in found if one.direction == kind]:
            clauses.append(f"{clause.format('it' if clauses else 'traditional selection')} {_places(some, found)}")
    return f"{word}: PVF {_joined(clauses, ', and ')}."


def _size(found: list[_Comparison], label: str) -> str:
    clauses = []
    if (synthetic := found[0]).dataset is None:
        clauses.append(
            f"on the synthetic data it finds the true features {synthetic.pvf:.1%} of the time against "
            f"{synthetic.traditional:.1%}"
        )
    real = [one for one in found if one.dataset is not None]
    if len(real) > _MOST_NAMED:
        means = pd.DataFrame(real)[["pvf", "traditional"]].mean()
        clauses.append(
            f"on real data its {label} is {means['pvf']:.2f} against {means['traditional']:.2f}, "
            "averaged over the data sets"
        )
    elif real:
        scores = [f"{one.pvf:.2f} against {one.traditional:.2f} on {one.dataset}" for one in real]
        clauses.append(f"on real data its {label} is {_joined(scores)}")
    sentence = ", and ".join(clauses)
    return f"{sentence[0].upper()}{sentence[1:]}."


def _rival(found: list[_Comparison]) -> str:
    """Log loss is fixed as the rival beforehand. The best of several would be flattered by the choice."""
    ahead, others = ([one for one in found if (one.log_loss > one.pvf) == is_ahead] for is_ahead in (True, False))
    rival = "Choosing by log loss, which needs no noise, has"
    if not ahead:
        return f"{rival} no higher mean score than PVF on {_places(others, found)}."
    but = f", but not on {_places(others, found)}" if others else ""
    return f"{rival} a higher mean score than PVF on {_places(ahead, found)}{but}."
