"""The report's sentences, computed from the tables: its opening answer, each section's findings, and its warnings.

They use the headline metric, and PVF with a cross-fitted sigma. None in place of a data set's name stands for the
synthetic study.
"""

from collections import Counter, defaultdict
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pvf.exceptions import listing
from pvf.metrics.display import metric_label
from pvf.study.report.comparisons import direction, over_the_grid
from pvf.study.report.look import METHODS, Look
from pvf.study.sweep.kinds import RIVALS
from pvf.study.sweep.shards import top_warnings

_PVF = "pvf_cross_fitted"
_MAX_NAMED = 3  # with more data sets than this, a sentence gives their number and not their names
_MIN_TABLES = 3  # for "Across the tables". With two, each table's noise would be chosen on a single other one.
_CLAUSES = {
    "better": "chooses better models than {} on",
    "worse": "chooses worse models than {} on",
    "unclear": "does not clearly differ from {} on",
    "unknown": "has too few repetitions or subsets to compare with {} on",
}
_IN_A_SENTENCE = METHODS | {"log_loss": "log loss", "bootstrap": "bootstrap quartile"}
# The variants that the paper does not have, as the section "Across the tables" names them.
_ADDITIONS = {
    "pvf_shrinking": "A sigma that shrinks as the rows increase",
    "pvf_guided": "Guided PVF",
    "pvf_guided_shrinking": "Guided PVF with a shrinking sigma",
    "pvf_default": "PVF at pvf.select's default sigma",
    "pvf_guided_default": "Guided PVF at pvf.select's default sigma",
    "guide": "The guide without noise",
    "pvf_gaussian": "Gaussian noise at sigma 0.5",
}


@dataclass(frozen=True)
class Answer:
    """Does PVF choose better models? The sentences give the verdict, its size, and a comparison with log loss."""

    sentences: list[str]
    basis: str  # the metric and the rules behind the sentences, for the caption of the opening figure


def answer_of(tables: dict[str, pd.DataFrame], look: Look) -> Answer:
    by_dataset: dict[str | None, pd.DataFrame] = {}  # each has a row for each method
    if "synthetic_methods" in tables:
        by_dataset[None] = over_the_grid(tables["synthetic_bands"], look.headline(tables["synthetic_methods"]))
    if "real_methods" in tables:
        for name, rows in look.headline(tables["real_methods"]).groupby("dataset", sort=False):
            by_dataset[look.name(name)] = rows.set_index("method")
    if not by_dataset:
        return Answer(["This run cannot say, because it has no data."], "Every data set was left out.")
    label, *of_synthetic = map(metric_label, headline_metrics(tables, look))
    chosen_by = label + "".join(f" (on the synthetic data, by {other})" for other in of_synthetic)
    basis = (
        f"Models are chosen by {chosen_by}, and PVF's sigma is cross-fitted: chosen for its wins minus losses on some "
        "repetitions or splits, and scored on the others. A difference is clear if its 95% interval excludes zero."
    )
    if len(by_dataset) > 1 + _MAX_NAMED:
        basis += " The intervals are not corrected for the number of data sets."
    generated = tables["scenarios"]["generator"].count() if "scenarios" in tables else 0
    data = "real and generated data" if generated else "real data"
    if generated and generated == len(tables["real_methods"]):
        data = "generated data"
    pvf = {name: rows.loc[_PVF] for name, rows in by_dataset.items()}
    return Answer([_verdict(pvf), _effect_sizes(pvf, label, data), _against_log_loss(by_dataset)], basis)


def headline_metrics(tables: dict[str, pd.DataFrame], look: Look) -> list[str]:
    """The answer's metric. A second one follows if the synthetic study cannot compute that."""
    names = [name for name in ("real_methods", "synthetic_methods") if name in tables]
    return list(dict.fromkeys(look.metric_of(tables[name]) for name in names))


def _verdict(pvf: dict[str | None, pd.Series]) -> str:
    seen = {direction(row["low"], row["high"]) for row in pvf.values()}
    if seen == {"better"}:
        verdict = "Yes"
    elif "better" in seen:
        verdict = "It depends on the data" if "worse" in seen else "Sometimes"
    elif "worse" in seen:
        verdict = "No"
    else:
        verdict = "Not clearly" if "unclear" in seen else "This run cannot say"
    return f"{verdict}: PVF {_against_traditional(pvf)}."


def _effect_sizes(pvf: dict[str | None, pd.Series], label: str, data: str) -> str:
    scores = {name: (row["score"], row["score"] - row["difference"]) for name, row in pvf.items()}
    clauses = []
    if None in scores:
        ours, theirs = scores.pop(None)
        clauses.append(f"on the synthetic data it finds the true features {ours:.1%} of the time against {theirs:.1%}")
    if len(scores) > _MAX_NAMED:
        ours, theirs = np.mean(list(scores.values()), axis=0)
        clauses.append(f"on {data} its {label} is {ours:.2f} against {theirs:.2f}, averaged over the data sets")
    elif scores:
        each = [f"{ours:.2f} against {theirs:.2f} on {name}" for name, (ours, theirs) in scores.items()]
        clauses.append(f"on {data} its {label} is {_joined(each)}")
    sentence = ", and ".join(clauses)
    return f"{sentence[0].upper()}{sentence[1:]}."


def _against_log_loss(by_dataset: dict[str | None, pd.DataFrame]) -> str:
    """The sentence that compares PVF's mean score with that of selection by log loss.

    This rival is fixed in advance, because the best of several rivals would have an optimistically biased score.
    """
    is_ahead = {name: rows["score"]["log_loss"] > rows["score"][_PVF] for name, rows in by_dataset.items()}
    ahead = [name for name in is_ahead if is_ahead[name]]
    others = [name for name in is_ahead if not is_ahead[name]]
    rival = "Choosing by log loss, which needs no noise, has"
    if not ahead:
        return f"{rival} no higher mean score than PVF on {_name_datasets(others, is_ahead, every='any of the')}."
    if sum(name is not None for name in is_ahead) > _MAX_NAMED:  # the data sets are counted, which implies the rest
        others = [name for name in others if name is None]
    but = f", but not on {_name_datasets(others, is_ahead)}" if others else ""
    return f"{rival} a higher mean score than PVF on {_name_datasets(ahead, is_ahead)}{but}."


def findings_in(tables: dict[str, pd.DataFrame], look: Look) -> dict[str, Any]:
    """The sentences of each section of the report, for the sections whose tables exist."""
    found: dict[str, Any] = {"claims": _claim_findings(tables["claims"]), "datasets": {}, "generators": {}}
    generated = set()
    if "scenarios" in tables:
        for name, rows in tables["scenarios"].groupby("generator", sort=False):
            found["generators"][name] = _generator_findings(rows, look)
            generated.update(rows["dataset"])
    if "real_methods" in tables:
        for name, rows in tables["real_methods"].groupby("dataset", sort=False):
            if name not in generated:
                found["datasets"][name] = dataset_findings(rows, look)
    if "synthetic" in tables:
        found["synthetic"] = _synthetic_findings(tables, look)
    if "defaults" in tables and tables["defaults"]["held_out"].nunique() > _MIN_TABLES:  # one of the values is "mean"
        found["across"] = _default_findings(tables["defaults"], tables["panel"], look)
    return found


def _describe_difference(row: pd.Series, number_format: str = "{:+.3f}") -> str:
    """A row's difference and 95% interval in words. It is a gain or a loss only if the interval excludes zero."""
    difference, low, high = (number_format.format(row[name]) for name in ("difference", "low", "high"))
    if (found := direction(row["low"], row["high"])) == "unknown":
        return f"a difference of {difference}, from too few repetitions or subsets to judge"
    kind = {"better": "a gain", "worse": "a loss", "unclear": "no clear difference"}[found]
    return f"{kind}: {difference} (95% interval {low} to {high})"


def _synthetic_findings(tables: dict[str, pd.DataFrame], look: Look) -> list[str]:
    bands, methods, overview = (tables[f"synthetic_{name}"] for name in ("bands", "methods", "overview"))
    metric, by_method = look.metric_of(bands), over_the_grid(bands, look.headline(methods))
    bands = look.headline(bands)
    smallest, largest = bands["sigma"].min(), bands["sigma"].max()

    def mean(sigma: float, column: str) -> float:
        rows = bands[bands["sigma"] == sigma]
        return float(np.average(rows[column], weights=rows["separations"]))

    described = _describe_difference(100 * by_method.loc[_PVF], "{:+.1f}")
    rates = by_method["score"]
    rate, rival = rates[_PVF], rates[list(RIVALS)].idxmax()
    shares = overview.set_index("metric").loc[metric]
    gains = [f"{100 * mean(end, 'difference'):+.1f} points at sigma {end:g}" for end in sorted({smallest, largest})]
    return [
        f"Under {metric_label(metric)}, traditional selection finds the true pair of features in "
        f"{mean(smallest, 'traditional'):.1%} of repetitions, and PVF with a cross-fitted sigma in {rate:.1%}. "
        f"In percentage points, that is {described}.",
        f"PVF's difference is {_joined(gains)}. It is ahead in {shares['positive']:.0%} of configurations, "
        f"equal in {shares['zero']:.0%} and behind in {shares['negative']:.0%}.",
        f"The best of the other methods without noise is selection by {look.method(rival, _IN_A_SENTENCE)}, at "
        f"{rates[rival]:.1%}: {'above' if rates[rival] > rate else 'not above'} PVF on this grid of sigmas.",
        f"Traditional selection ends in a tie in {mean(smallest, 'tied'):.0%} of repetitions. If every tie went to the "
        f"true pair, PVF's difference at sigma {largest:g} would be "
        f"{100 * mean(largest, 'difference_first'):+.1f} points.",
    ]


def dataset_findings(methods: pd.DataFrame, look: Look) -> list[str]:
    """The findings on one data set, from its rows of the table real_methods."""
    metric, rows = look.metric_of(methods), look.headline(methods).set_index("method")
    cross_fitted, at_best_sigma = rows.loc[_PVF], rows.loc["pvf_best"]
    rival = rows.loc[list(RIVALS), "regret"].idxmin()
    return [
        f"Under {metric_label(metric)}, PVF with a cross-fitted sigma shows {_describe_difference(cross_fitted)}. "
        f"Its model is better in {cross_fitted['pvf_wins']:.0%} of {cross_fitted['splits']} splits "
        f"and worse in {cross_fitted['traditional_wins']:.0%}. "
        f"At the sigma that looks best in hindsight ({at_best_sigma['sigma']:g}), "
        f"the difference is {at_best_sigma['difference']:+.3f}.",
        f"Regret against the best candidate is {rows.loc['traditional', 'regret']:.3f} for traditional selection, "
        f"{cross_fitted['regret']:.3f} for cross-fitted PVF, and {rows.loc[rival, 'regret']:.3f} for "
        f"{look.method(rival, _IN_A_SENTENCE)}, the best of the other built-in methods without noise or guide.",
        *(
            f"{look.method(name)} shows {_describe_difference(rows.loc[name])}."
            for name in ("pvf_guided", "guide")
            if name in rows.index
        ),
    ]


def _generator_findings(scenarios: pd.DataFrame, look: Look) -> list[str]:
    """The findings on one generator, from its rows of the table scenarios. Its figure shows the effect sizes."""
    rows, label = look.headline(scenarios), metric_label(look.metric_of(scenarios))
    rows = rows.set_index(rows["dataset"].map(look.name))
    return [
        f"Under {label}, {look.labels.get(method, name)} {_against_traditional(dict(group.iterrows()))}."
        for method, name in {_PVF: "PVF with a cross-fitted sigma", "pvf_guided": "guided PVF"}.items()
        if len(group := rows[rows["method"] == method])
    ]


def _change(regret_cut: float, what: str) -> str:
    return f"{'reduces' if regret_cut >= 0 else 'increases'} {what} by {abs(regret_cut):.0%}"


def _addition_findings(defaults: pd.DataFrame, panel: pd.DataFrame, look: Look) -> list[str]:
    overall = defaults[(defaults["held_out"] == "mean") & (defaults["metric"] == "mean")].set_index("method")
    worse = panel[(panel["regret_cut"] < 0) & (panel["p_holm"] < 0.05)].groupby("method")["dataset"].unique()
    return [
        f"{look.method(name, _ADDITIONS)} {_change(overall.loc[name, 'regret_cut'], 'regret')}. After Holm's "
        "correction, it is worse than traditional selection on "
        f"{', '.join(map(look.name, worse.get(name, ()))) or 'no data set'}."
        for name in _ADDITIONS
        if name in overall.index
    ]


def _default_findings(defaults: pd.DataFrame, panel: pd.DataFrame, look: Look) -> list[str]:
    """The findings across tables, where each table is scored with the noise that was chosen on the others."""
    rows = defaults[defaults["method"] == "pvf"]
    metrics = rows["metric"].nunique()
    # The last rows, one for each metric, average over the tables. The very last also averages over the metrics.
    tables, overall = rows.iloc[:-metrics], rows.iloc[-1]
    harmed = tables[(tables["regret_cut_high"] < 0) & (tables["metric"] != "mean")]
    worse = "; ".join(
        f"{look.name(name)} (sigma {group['sigma'].iloc[0]:g}) under {', '.join(map(metric_label, group['metric']))}"
        for name, group in harmed.groupby("held_out")
    )
    is_redrawn = overall["flip_probability"] == 0 and (defaults["method"] == "pvf_default").any()  # under rank noise
    change = _change(overall["regret_cut"], "traditional selection's regret")
    return [
        f"With noise chosen on the other tables, PVF {change} on average over {len(tables) // metrics} tables and "
        f"all metrics. With that noise, it is significantly worse on {worse or 'no table'}.",
        f"The setting chosen on all the tables is sigma {overall['sigma']:g} with flip probability "
        f"{overall['flip_probability']:g}{', at which rank noise redraws categories' if is_redrawn else ''}.",
        *_addition_findings(defaults, panel, look),
    ]


def _claim_findings(claims: pd.DataFrame) -> list[str]:
    """The counts of the verdicts, for each study that has a tested claim."""
    lines = []
    for study, verdicts in claims[claims["verdict"] != "not tested"].groupby("study", sort=False)["verdict"]:
        counts = [f"{sum(verdicts == each)} {each}" for each in ("reproduced", "compatible", "not reproduced")]
        lines.append(f"On the {study} data, of {len(verdicts)} tested: {_joined(counts)}.")
    return lines


def method_lines(real_methods: pd.DataFrame, look: Look) -> list[str]:
    """For a terminal, a line for each of the user's methods in place of the report's opening table."""
    rows, lines = look.headline(real_methods), []
    for method, own in rows[~rows["method"].isin(list(METHODS))].groupby("method", sort=False):
        found = Counter(map(direction, own["low"], own["high"]))
        counted = f"clearly better in {found['better']}, worse in {found['worse']} of {len(own)}"
        lines.append(f"  {own['difference'].mean():+.3f}  {look.name(method)}: {counted}")
    label = metric_label(rows["metric"].iloc[0])
    return [f"Your methods' gain in {label} over traditional selection, averaged over the scenarios:", *lines]


def count_warnings(scenarios: pd.DataFrame) -> list[str]:
    """What the failures and the redrawn tables mean for the results, from the table scenarios."""
    lines = []
    for method, rows in scenarios.groupby("method", sort=False):
        by_metric = rows.groupby("metric")[["failures", "splits"]].sum()
        failures, splits = by_metric.loc[by_metric["failures"].idxmax()]
        if failures:
            lines.append(
                f"Your method {method} failed on {failures:,} of {splits:,} splits, which count as a random choice."
            )
    redrawn = scenarios[scenarios["redrawn"] > 0].groupby("dataset", sort=False)["redrawn"].first()
    if len(redrawn):
        lines.append(
            f"{redrawn.sum():,} of the tables for {listing(redrawn.index, 3)} had too few rows of one class, and were "
            "drawn again. The population is conditioned on that: it holds only tables with enough of each class."
        )
    return lines


def method_warnings(merged: list[dict[str, Any]]) -> list[str]:
    """The commonest warnings that each method and the measures gave, from the metadata of the merged files."""
    counts: dict[str, Counter[str]] = defaultdict(Counter)
    for metadata in merged:
        for name, method in metadata.get("methods", {}).items():
            counts[f"method {name}"].update(method["warnings"])
        counts["measures"].update(metadata.get("measures", {}).get("warnings", {}))
    return [
        f"Your {name} warned {f'{count:,} times' if count > 1 else 'once'}: {message}"
        for name, messages in counts.items()
        for message, count in top_warnings(messages).items()
    ]


def _joined(words: list[str], last: str = " and ") -> str:
    """Join words as a list in prose, such as "a, b and c"."""
    return last.join(filter(None, [", ".join(words[:-1]), words[-1]]))


def _name_datasets(some: Collection[str | None], everywhere: Collection[str | None], every: str = "all") -> str:
    """A phrase for `some` of the data sets, such as "the synthetic data and on breast" or "12 of the 57 data sets".

    `everywhere` has all the data sets. `every` replaces the count if `some` has all of them, as in "all 57 data sets".
    """
    names, all_names = ([name for name in group if name is not None] for group in (some, everywhere))
    if names and len(all_names) > _MAX_NAMED:
        share = every if names == all_names else f"{len(names)} of the"
        names = [f"{share} {len(all_names)} data sets"]
    elif names:
        names = [_joined(names)]
    return " and on ".join([*(["the synthetic data"] if None in some else []), *names])


def _against_traditional(rows: dict[Any, pd.Series]) -> str:
    """The predicate of a sentence that compares a method with traditional selection, from its row for each data set.

    Such as "chooses worse models than traditional selection on pima, and does not clearly differ from it on bupa".
    """
    clauses: list[str] = []
    for kind, clause in _CLAUSES.items():
        if some := [name for name, row in rows.items() if direction(row["low"], row["high"]) == kind]:
            where = _name_datasets(some, rows, every="any of the" if kind == "unclear" else "all")
            clauses.append(f"{clause.format('it' if clauses else 'traditional selection')} {where}")
    return _joined(clauses, ", and ")
