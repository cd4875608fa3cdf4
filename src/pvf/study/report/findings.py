"""The sentences that open each section of the report, computed from the tables."""

import numpy as np
import pandas as pd

from pvf.metrics.display import metric_label
from pvf.study.report.comparisons import direction, directions, first_metric, over_the_grid
from pvf.study.report.names import METHODS
from pvf.study.report.sentences import compared_with
from pvf.study.sweep.chunks import RIVALS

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


def _describe_difference(row: pd.Series, number_format: str = "{:+.3f}") -> str:
    """A row's difference and 95% interval in words. It is a gain or a loss only if the interval excludes zero."""
    difference, low, high = (number_format.format(row[name]) for name in ("difference", "low", "high"))
    if (found := direction(row["low"], row["high"])) == "unknown":
        return f"a difference of {difference}, from too few repetitions or subsets to judge"
    kind = {"better": "a gain", "worse": "a loss", "unclear": "no clear difference"}[found]
    return f"{kind}: {difference} (95% interval {low} to {high})"


def synthetic_findings(bands: pd.DataFrame, methods: pd.DataFrame, overview: pd.DataFrame) -> list[str]:
    metric, by_method = bands["metric"].iloc[0], over_the_grid(bands, methods)
    bands = first_metric(bands)
    smallest, largest = (bands[bands["sigma"] == sigma] for sigma in (bands["sigma"].min(), bands["sigma"].max()))

    def mean(rows: pd.DataFrame, column: str) -> float:
        return float(np.average(rows[column], weights=rows["separations"]))

    described = _describe_difference(100 * by_method.loc["pvf_cross_fitted"], "{:+.1f}")
    rates = by_method["hit_rate"]
    rate, rival = rates["pvf_cross_fitted"], rates[list(RIVALS)].idxmax()
    shares = overview.set_index("metric").loc[metric]
    extremes = {rows["sigma"].iloc[0]: rows for rows in (smallest, largest)}
    gains = " and ".join(
        f"{100 * mean(rows, 'difference'):+.1f} points at sigma {sigma:g}" for sigma, rows in extremes.items()
    )
    return [
        f"Under {metric_label(metric)}, traditional selection finds the true pair of features in "
        f"{mean(smallest, 'traditional'):.1%} of repetitions, and PVF with a cross-fitted sigma in {rate:.1%}. "
        f"In percentage points, that is {described}.",
        f"PVF's difference is {gains}. It is ahead in {shares['positive']:.0%} of configurations, "
        f"equal in {shares['zero']:.0%} and behind in {shares['negative']:.0%}.",
        f"The best of the other methods without noise is selection by {_name_in_sentence(rival)}, at "
        f"{rates[rival]:.1%}: "
        f"{'above' if rates[rival] > rate else 'not above'} PVF on this grid of sigmas.",
        f"Traditional selection ends in a tie in {mean(smallest, 'tied'):.0%} of repetitions. If every tie went to the "
        f"true pair, PVF's difference at sigma {largest['sigma'].iloc[0]:g} would be "
        f"{100 * mean(largest, 'difference_first'):+.1f} points.",
    ]


def _name_in_sentence(method: str) -> str:
    return {"log_loss": "log loss", "bootstrap": "bootstrap quartile"}.get(method, METHODS[method])


def dataset_findings(methods: pd.DataFrame) -> list[str]:
    """The findings on one data set, from its rows of the table real_methods."""
    metric, rows = methods["metric"].iloc[0], first_metric(methods).set_index("method")
    cross_fitted, at_best_sigma = rows.loc["pvf_cross_fitted"], rows.loc["pvf_best"]
    rival = rows.loc[list(RIVALS), "regret"].idxmin()
    return [
        f"Under {metric_label(metric)}, PVF with a cross-fitted sigma shows {_describe_difference(cross_fitted)}. "
        f"Its model is better in {cross_fitted['pvf_wins']:.0%} of {cross_fitted['splits']} splits "
        f"and worse in {cross_fitted['traditional_wins']:.0%}. "
        f"At the sigma that looks best in hindsight ({at_best_sigma['sigma']:g}), "
        f"the difference is {at_best_sigma['difference']:+.3f}.",
        f"Regret against the best candidate is {rows.loc['traditional', 'regret']:.3f} for traditional selection, "
        f"{cross_fitted['regret']:.3f} for cross-fitted PVF, and {rows.loc[rival, 'regret']:.3f} for "
        f"{_name_in_sentence(rival)}, the best of the other built-in methods without noise or guide.",
        *(
            f"{METHODS[name]} shows {_describe_difference(rows.loc[name])}."
            for name in ("pvf_guided", "guide")
            if name in rows.index
        ),
    ]


def generator_findings(scenarios: pd.DataFrame) -> list[str]:
    """The findings on one generator, from its rows of the table scenarios. Its figure shows the effect sizes."""
    rows, label = first_metric(scenarios), metric_label(scenarios["metric"].iloc[0])
    return [
        f"Under {label}, {name} {compared_with('traditional selection', directions(group))}."
        for method, name in {"pvf_cross_fitted": "PVF with a cross-fitted sigma", "pvf_guided": "guided PVF"}.items()
        if len(group := rows[rows["method"] == method])
    ]


def _change(regret_cut: float) -> str:
    return "reduces" if regret_cut >= 0 else "increases"


def _addition_findings(defaults: pd.DataFrame, panel: pd.DataFrame) -> list[str]:
    overall = defaults[(defaults["held_out"] == "mean") & (defaults["metric"] == "mean")].set_index("method")
    worse = panel[(panel["regret_cut"] < 0) & (panel["p_holm"] < 0.05)].groupby("method")["dataset"].unique()
    return [
        f"{label} {_change(overall.loc[name, 'regret_cut'])} regret by "
        f"{abs(overall.loc[name, 'regret_cut']):.0%}. After Holm's correction, it is worse than traditional selection "
        f"on {', '.join(worse.get(name, ())) or 'no data set'}."
        for name, label in _ADDITIONS.items()
        if name in overall.index
    ]


def default_findings(defaults: pd.DataFrame, panel: pd.DataFrame) -> list[str]:
    """The findings across tables, where each table is scored with the noise that was chosen on the others."""
    rows = defaults[defaults["method"] == "pvf"]
    metrics = rows["metric"].nunique()
    # The last rows, one for each metric, average over the tables. The very last also averages over the metrics.
    tables, overall = rows.iloc[:-metrics], rows.iloc[-1]
    harmed = tables[(tables["regret_cut_high"] < 0) & (tables["metric"] != "mean")]
    worse = "; ".join(
        f"{name} (sigma {group['sigma'].iloc[0]:g}) under {', '.join(map(metric_label, group['metric']))}"
        for name, group in harmed.groupby("held_out")
    )
    is_redrawn = overall["flip_probability"] == 0 and (defaults["method"] == "pvf_default").any()  # under rank noise
    return [
        f"With noise chosen on the other tables, PVF {_change(overall['regret_cut'])} traditional "
        f"selection's regret by {abs(overall['regret_cut']):.0%} on average over {len(tables) // metrics} tables and "
        f"all metrics. With that noise, it is significantly worse on {worse or 'no table'}.",
        f"The setting chosen on all the tables is sigma {overall['sigma']:g} with flip probability "
        f"{overall['flip_probability']:g}{', at which rank noise redraws categories' if is_redrawn else ''}.",
        *_addition_findings(defaults, panel),
    ]


def claim_findings(claims: pd.DataFrame) -> list[str]:
    counts = claims["verdict"].value_counts()
    tested = len(claims) - counts.get("not tested", 0)
    found = {verdict: counts.get(verdict, 0) for verdict in ("reproduced", "compatible", "not reproduced")}
    return [
        f"This run tests {tested} of the paper's {len(claims)} claims, counting each metric separately. Reproduced: "
        f"{found['reproduced']}. "
        f"Compatible with our interval: {found['compatible']}. Not reproduced: {found['not reproduced']}."
    ]
