"""The sentences of the report's sections, and its warnings, computed from the tables.

They use the headline metric, and PVF with a cross-fitted sigma.
"""

from collections import Counter, defaultdict
from typing import Any

import numpy as np
import pandas as pd

from pvf.exceptions import listing
from pvf.metrics.display import metric_label
from pvf.study.report.comparisons import direction, interval_of, over_the_grid
from pvf.study.report.look import METHODS, Look
from pvf.study.report.phrases import Phrases, counted, joined
from pvf.study.sweep.kinds import RIVALS
from pvf.study.sweep.shards import top_warnings

_PVF = "pvf_cross_fitted"
_MIN_TABLES = 3  # for "Across the tables". With two, each table's noise would be chosen on a single other one.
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


def findings_in(tables: dict[str, pd.DataFrame], phrases: Phrases) -> dict[str, Any]:
    """The sentences of each section of the report, for the sections whose tables exist."""
    found: dict[str, Any] = {"claims": _claim_findings(tables["claims"]), "datasets": {}, "generators": {}}
    generated = set()
    if "scenarios" in tables:
        for name, rows in tables["scenarios"].groupby("generator", sort=False):
            found["generators"][name] = _generator_findings(rows, phrases)
            generated.update(rows["dataset"])
    if "real_methods" in tables:
        for name, rows in tables["real_methods"].groupby("dataset", sort=False):
            if name not in generated:
                found["datasets"][name] = dataset_findings(rows, phrases)
    if "synthetic" in tables:
        found["synthetic"] = _synthetic_findings(tables, phrases)
    if "defaults" in tables and len(set(phrases.origins.values())) >= _MIN_TABLES:
        found["across"] = _default_findings(tables["defaults"], tables["panel"], phrases)
    return found


def _cross_fitted(look: Look) -> str:
    return look.labels.get(_PVF, "PVF with a cross-fitted sigma")


def _describe_difference(row: pd.Series, column: str = "difference", number_format: str = "{:+.3f}") -> str:
    """A row's difference and 95% interval in words. It is a gain or a loss only if the interval excludes zero."""
    difference, low, high = map(number_format.format, (row[column], *interval_of(row, column)))
    if (found := direction(*interval_of(row, column))) == "unknown":
        return f"a difference of {difference}, from too few repetitions or subsets to judge"
    kind = {"better": "a gain", "worse": "a loss", "unclear": "no clear difference"}[found]
    return f"{kind}: {difference} (95% interval {low} to {high})"


def _synthetic_findings(tables: dict[str, pd.DataFrame], phrases: Phrases) -> list[str]:
    look = phrases.look
    bands, methods, overview = (tables[f"synthetic_{name}"] for name in ("bands", "methods", "overview"))
    metric, by_method = look.metric_of(bands), over_the_grid(bands, look.headline(methods))
    bands = look.headline(bands)
    smallest, largest = bands["sigma"].min(), bands["sigma"].max()

    def mean(sigma: float, column: str) -> float:
        rows = bands[bands["sigma"] == sigma]
        return float(np.average(rows[column], weights=rows["separations"]))

    described = _describe_difference(100 * by_method.loc[_PVF], number_format="{:+.1f}")
    rates = by_method["score"]
    rate, rival = rates[_PVF], rates[list(RIVALS)].idxmax()
    shares = overview.set_index("metric").loc[metric]
    gains = [f"{100 * mean(end, 'difference'):+.1f} points at sigma {end:g}" for end in sorted({smallest, largest})]
    return [
        f"Under {metric_label(metric)}, {phrases.method('traditional')} finds the true pair of features in "
        f"{mean(smallest, 'traditional'):.1%} of repetitions, and {_cross_fitted(look)} in {rate:.1%}. "
        f"In percentage points, that is {described}.",
        f"PVF's difference is {joined(gains)}. It is ahead in {shares['positive']:.0%} of configurations, "
        f"equal in {shares['zero']:.0%} and behind in {shares['negative']:.0%}.",
        f"The best of the other methods without noise is selection by {phrases.method(rival)}, at "
        f"{rates[rival]:.1%}: {'above' if rates[rival] > rate else 'not above'} PVF on this grid of sigmas.",
        f"{look.prose('Traditional selection')} ends in a tie in {mean(smallest, 'tied'):.0%} of repetitions. "
        f"If every tie went to the true pair, PVF's difference at sigma {largest:g} would be "
        f"{100 * mean(largest, 'difference_first'):+.1f} points.",
    ]


def dataset_findings(methods: pd.DataFrame, phrases: Phrases) -> list[str]:
    """The findings on one data set, from its rows of the table real_methods."""
    look = phrases.look
    metric, rows = look.metric_of(methods), look.headline(methods).set_index("method")
    cross_fitted, at_best_sigma = rows.loc[_PVF], rows.loc["pvf_best"]
    rival = rows.loc[list(RIVALS), "regret"].idxmin()
    units = counted(cross_fitted["independent_units"], phrases.origins[cross_fitted["dataset"]].unit)
    return [
        f"Under {metric_label(metric)}, {_cross_fitted(look)} shows {_describe_difference(cross_fitted)}. "
        f"That rests on {units}. "
        f"Its model is better in {cross_fitted['pvf_wins']:.0%} of {cross_fitted['splits']} splits "
        f"and worse in {cross_fitted['traditional_wins']:.0%}. "
        f"At the sigma that looks best in hindsight ({at_best_sigma['sigma']:g}), "
        f"the difference is {at_best_sigma['difference']:+.3f}.",
        f"Against {phrases.method('log_loss')}, it shows {_describe_difference(cross_fitted, 'over_log_loss')}.",
        f"Regret against the best candidate is {rows.loc['traditional', 'regret']:.3f} for "
        f"{phrases.method('traditional')}, {cross_fitted['regret']:.3f} for "
        f"{look.labels.get(_PVF, 'cross-fitted PVF')}, and {rows.loc[rival, 'regret']:.3f} for "
        f"{phrases.method(rival)}, the best of the other built-in methods without noise or guide.",
        *(
            f"{look.method(name)} shows {_describe_difference(rows.loc[name])}."
            for name in ("pvf_guided", "guide")
            if name in rows.index
        ),
    ]


def _generator_findings(scenarios: pd.DataFrame, phrases: Phrases) -> list[str]:
    """The findings on one generator, from its rows of the table scenarios. Its figure shows the effect sizes."""
    look = phrases.look
    rows, label = look.headline(scenarios).set_index("dataset"), metric_label(look.metric_of(scenarios))
    names = {_PVF: _cross_fitted(look), "pvf_guided": look.labels.get("pvf_guided", "guided PVF")}
    return [
        f"Under {label}, {name} {phrases.standing(dict(group.iterrows()))}."
        for method, name in names.items()
        if len(group := rows[rows["method"] == method])
    ]


def _change(regret_cut: float, what: str) -> str:
    return f"{'reduces' if regret_cut >= 0 else 'increases'} {what} by {abs(regret_cut):.0%}"


def _addition_findings(defaults: pd.DataFrame, panel: pd.DataFrame, phrases: Phrases) -> list[str]:
    look = phrases.look
    overall = defaults[(defaults["held_out"] == "mean") & (defaults["metric"] == "mean")].set_index("method")
    worse = panel[(panel["regret_cut"] < 0) & (panel["p_holm"] < 0.05)].groupby("method")["dataset"].unique()
    return [
        f"{look.method(name, _ADDITIONS)} {_change(overall.loc[name, 'regret_cut'], 'regret')}. After Holm's "
        f"correction, it is worse than {phrases.method('traditional')} on "
        f"{', '.join(map(look.name, worse.get(name, ()))) or 'no data set'}."
        for name in _ADDITIONS
        if name in overall.index
    ]


def _default_findings(defaults: pd.DataFrame, panel: pd.DataFrame, phrases: Phrases) -> list[str]:
    """The findings across tables, where each table is scored with the noise that was chosen on the others."""
    look = phrases.look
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
    change = _change(overall["regret_cut"], look.prose("traditional selection's regret"))
    return [
        f"With noise chosen on the other tables, PVF {change} on average over {phrases.tables(phrases.origins)} and "
        f"all metrics. With that noise, it is significantly worse on {worse or 'no table'}.",
        f"The setting chosen on all the tables is sigma {overall['sigma']:g} with flip probability "
        f"{overall['flip_probability']:g}{', at which rank noise redraws categories' if is_redrawn else ''}.",
        *_addition_findings(defaults, panel, phrases),
    ]


def _claim_findings(claims: pd.DataFrame) -> list[str]:
    """The counts of the verdicts, for each study that has a tested claim."""
    lines = []
    for study, verdicts in claims[claims["verdict"] != "not tested"].groupby("study", sort=False)["verdict"]:
        counts = [f"{sum(verdicts == each)} {each}" for each in ("reproduced", "compatible", "not reproduced")]
        lines.append(f"On the {study} data, of {len(verdicts)} tested: {joined(counts)}.")
    return lines


def method_lines(real_methods: pd.DataFrame, look: Look) -> list[str]:
    """For a terminal, a line for each of the user's methods in place of the report's opening table."""
    rows, lines = look.headline(real_methods), []
    for method, own in rows[~rows["method"].isin(list(METHODS))].groupby("method", sort=False):
        found = Counter(map(direction, own["low"], own["high"]))
        counts = f"clearly better in {found['better']}, worse in {found['worse']} of {len(own)}"
        lines.append(f"  {own['difference'].mean():+.3f}  {look.name(method)}: {counts}")
    label = metric_label(rows["metric"].iloc[0])
    return [
        look.prose(f"Your methods' gain in {label} over traditional selection, averaged over the scenarios:"),
        *lines,
    ]


def count_warnings(scenarios: pd.DataFrame, look: Look) -> list[str]:
    """What the failures and the redrawn tables mean for the results, from the table scenarios."""
    lines = []
    for method, rows in scenarios.groupby("method", sort=False):
        by_metric = rows.groupby("metric")[["failures", "splits"]].sum()
        failures, splits = by_metric.loc[by_metric["failures"].idxmax()]
        if failures:
            lines.append(
                f"Your method {look.name(method)} failed on {failures:,} of {splits:,} splits, "
                "which count as a random choice."
            )
    redrawn = scenarios[scenarios["redrawn"] > 0].groupby("dataset", sort=False)["redrawn"].first()
    if len(redrawn):
        names = listing(map(look.name, redrawn.index), 3)
        lines.append(
            f"{redrawn.sum():,} of the tables for {names} had too few rows of one class, and were "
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
