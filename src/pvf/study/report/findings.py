"""The report's opening sentences, computed from the tables."""

from typing import Any

import numpy as np
import pandas as pd

from pvf._utils.plotting.labels import metric_label
from pvf.study.report.names import METHODS
from pvf.study.sweep.chunks import RIVALS

_ADDITIONS = {
    "pvf_shrinking": "A sigma that shrinks with the rows",
    "pvf_guided": "Guided PVF",
    "pvf_guided_shrinking": "Guided PVF with a shrinking sigma",
    "pvf_default": "The default of select without y_train",
    "pvf_guided_default": "Its default with y_train",
    "guide": "The guide without noise",
    "pvf_gaussian": "Gaussian noise at sigma 0.5",
}


def _judged(difference: float, low: float, high: float, shown: str) -> str:
    """A difference in words that claim no more than its interval allows. `shown` formats a number."""
    if not np.isfinite([low, high]).all():
        return f"a difference of {shown.format(difference)}, from too few runs to judge"
    kind = "a gain" if low > 0 else "a loss" if high < 0 else "no clear difference"
    return f"{kind}: {shown.format(difference)} (95% interval {shown.format(low)} to {shown.format(high)})"


def _over_bands(rows: pd.DataFrame, weights: Any) -> tuple[float, str]:
    """The mean hit rate over all sizes and separations, and its difference from traditional selection in words."""
    share = np.asarray(weights) / np.sum(weights)
    difference = 100 * rows["difference"] @ share
    margin = 100 * np.linalg.norm((rows["high"] - rows["difference"]) * share)
    return rows["hit_rate"] @ share, _judged(difference, difference - margin, difference + margin, "{:+.1f}")


def synthetic_findings(bands: pd.DataFrame, methods: pd.DataFrame, overview: pd.DataFrame) -> list[str]:
    metric = bands["metric"].iloc[0]
    bands, methods = bands[bands["metric"] == metric], methods[methods["metric"] == metric]
    smallest, largest = (bands[bands["sigma"] == sigma] for sigma in (bands["sigma"].min(), bands["sigma"].max()))
    weights = smallest["separations"]

    def mean(rows: pd.DataFrame, column: str) -> float:
        return float(np.average(rows[column], weights=weights))

    by_method = {name: _over_bands(rows, weights) for name, rows in methods.groupby("method")}
    (rate, judged), rival = by_method["pvf_cross_fitted"], max(RIVALS, key=lambda name: by_method[name][0])
    shares, extremes = (
        overview.set_index("metric").loc[metric],
        {rows["sigma"].iloc[0]: rows for rows in (smallest, largest)},
    )
    gains = " and ".join(
        f"{100 * mean(rows, 'difference'):+.1f} points at sigma {sigma:g}" for sigma, rows in extremes.items()
    )
    return [
        f"Under {metric_label(metric)}, traditional selection finds the true pair of features in "
        f"{mean(smallest, 'traditional'):.1%} of repetitions, and PVF with a cross-fitted sigma in {rate:.1%}. "
        f"In points, that is {judged}.",
        f"PVF's difference is {gains}. It is ahead in {shares['positive']:.0%} of configurations, "
        f"level in {shares['zero']:.0%} and behind in {shares['negative']:.0%}.",
        f"The best method without noise is selection by {_in_a_sentence(rival)}, at {by_method[rival][0]:.1%}: "
        f"{'above' if by_method[rival][0] > rate else 'not above'} PVF on this grid of sigmas.",
        f"Traditional selection ends in a tie in {mean(smallest, 'tied'):.0%} of repetitions. If every tie went to the "
        f"true pair, PVF's difference at sigma {largest['sigma'].iloc[0]:g} would be "
        f"{100 * mean(largest, 'difference_first'):+.1f} points.",
    ]


def _in_a_sentence(method: str) -> str:
    return {"log_loss": "log loss", "bootstrap": "bootstrap quartile"}.get(method, METHODS[method])


def dataset_findings(methods: pd.DataFrame) -> list[str]:
    metric = methods["metric"].iloc[0]
    rows = methods[methods["metric"] == metric].set_index("method")
    crossed, tuned, rival = (
        rows.loc["pvf_cross_fitted"],
        rows.loc["pvf_best"],
        rows.loc[list(RIVALS), "regret"].idxmin(),
    )

    def judged(method: str) -> str:
        row = rows.loc[method]
        return _judged(row["difference"], row["low"], row["high"], "{:+.3f}")

    return [
        f"Under {metric_label(metric)}, PVF with a cross-fitted sigma shows {judged('pvf_cross_fitted')}. "
        f"Its model is better in {crossed['pvf_wins']:.0%} of {crossed['splits']} splits "
        f"and worse in {crossed['traditional_wins']:.0%}. "
        f"At the sigma that looks best afterwards ({tuned['sigma']:g}), the difference is {tuned['difference']:+.3f}.",
        f"Regret against the pool's best model is {rows.loc['traditional', 'regret']:.3f} for traditional selection, "
        f"{crossed['regret']:.3f} for cross-fitted PVF, and {rows.loc[rival, 'regret']:.3f} for "
        f"{_in_a_sentence(rival)}, the best method without noise or guide.",
        *(f"{METHODS[name]} shows {judged(name)}." for name in ("pvf_guided", "guide") if name in rows.index),
    ]


def _addition_findings(defaults: pd.DataFrame, panel: pd.DataFrame) -> list[str]:
    overall = defaults[(defaults["held_out"] == "mean") & (defaults["metric"] == "mean")].set_index("method")
    worse = panel[(panel["regret_cut"] < 0) & (panel["p_holm"] < 0.05)].groupby("method")["dataset"].unique()
    return [
        f"{label} {'cuts' if overall.loc[name, 'regret_cut'] >= 0 else 'raises'} it by "
        f"{abs(overall.loc[name, 'regret_cut']):.0%}. After Holm's correction, it is worse than traditional selection "
        f"on {', '.join(worse.get(name, ())) or 'no data set'}."
        for name, label in _ADDITIONS.items()
        if name in overall.index
    ]


def default_findings(defaults: pd.DataFrame, panel: pd.DataFrame) -> list[str]:
    rows = defaults[defaults["method"] == "pvf"]
    metrics = rows["metric"].nunique()
    tables, overall = rows.iloc[:-metrics], rows.iloc[-1]
    harmed = tables[(tables["regret_cut_high"] < 0) & (tables["metric"] != "mean")].groupby("held_out")["metric"]
    worse = "; ".join(f"{name} under {', '.join(map(metric_label, names))}" for name, names in harmed)
    return [
        f"With noise chosen on the other tables, PVF {'cuts' if overall['regret_cut'] >= 0 else 'raises'} traditional "
        f"selection's regret by {abs(overall['regret_cut']):.0%} on average over {len(tables) // metrics} tables and "
        f"all metrics. It is significantly worse on {worse or 'no table'}.",
        f"The setting chosen on all the tables is sigma {overall['sigma']:g} with flip probability "
        f"{overall['flip_probability']:g}.",
        *_addition_findings(defaults, panel),
    ]


def claim_findings(claims: pd.DataFrame) -> list[str]:
    counts = claims["verdict"].value_counts()
    if (tested := len(claims) - counts.get("not tested", 0)) == 0:
        return ["This run does not cover the paper's grid and protocol, so none of its claims is tested."]
    found = {verdict: counts.get(verdict, 0) for verdict in ("reproduced", "compatible", "not reproduced")}
    return [
        f"This run tests {tested} of the paper's {len(claims)} figures and trends. Reproduced: {found['reproduced']}. "
        f"Compatible with our interval: {found['compatible']}. Not reproduced: {found['not reproduced']}."
    ]
