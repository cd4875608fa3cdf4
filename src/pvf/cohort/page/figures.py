"""The page's figures. They are narrow, so that their text can be read on a phone."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter
from scipy.stats import beta

from pvf._utils.plotting.colours import BLACK, BLUE, GREY, ORANGE, SKY, literal
from pvf._utils.plotting.figures import canvas
from pvf.cohort.estimate.cross_validation import Estimate
from pvf.metrics.flags import confusion, net_benefit
from pvf.selection.plot import draw_distributions


def _axes(height: float = 3.0) -> tuple[Figure, Any]:
    figure, ((ax,),) = canvas(height=height, width=4.6)
    return figure, ax


def scores_figure(table: pd.DataFrame, scores: pd.DataFrame, metric: str) -> Figure:
    figure, ((ax,),) = canvas(height=1.4 + 0.25 * min(len(table), 15))
    draw_distributions(table.head(15), scores, metric, ax)
    if "about_as_good" in table:  # no rows were held out
        ax.set_xlabel(f"{literal(metric)} on the perturbed sets")
    return figure


def efficiency_figure(curve: pd.DataFrame, capacity: float | None = None) -> Figure:
    """The curve has `capacity`, `efficiency`, `low` and `high`; and `ridge`, if that is to be shown."""
    figure, ax = _axes()
    ax.fill_between(curve["capacity"], curve["low"], curve["high"], color=SKY, alpha=0.35, linewidth=0)
    ax.plot(curve["capacity"], curve["efficiency"], color=BLUE, label="This model")
    if "ridge" in curve:
        ax.plot(curve["capacity"], curve["ridge"], "--", color=ORANGE, label="Ridge")
    ax.axhline(1, color=GREY, linewidth=0.8, zorder=0, label="Chance")
    if capacity:
        ax.axvline(capacity, color=BLACK, linewidth=0.8, linestyle=":", label="Your capacity")
    ax.set(xlabel="Capacity: the share of patients who can be treated", ylabel="Intervention Efficiency", xlim=(0, 1))
    ax.xaxis.set_major_formatter(PercentFormatter(1))
    ax.legend()
    return figure


def capacity_curve(estimate: Estimate) -> pd.DataFrame:
    value, ridge = estimate.measures["ie_by_capacity"], estimate.ridge_measures["ie_by_capacity"]
    low, high = value.bounds()
    columns = {"efficiency": value.estimate, "low": low, "high": high, "ridge": ridge.estimate}
    return pd.DataFrame({"capacity": estimate.capacities} | columns)


def calibration_figure(risks: np.ndarray, positive: np.ndarray, rows_per_patient: float) -> Figure:
    """Groups of equal size by out-of-fold risk (repeats, rows), each with Jeffreys' interval."""
    groups = int(np.clip(min(positive.sum(), (~positive).sum()) // 10, 3, 10))
    edges = np.unique(np.quantile(risks, np.arange(1, groups) / groups))
    group, outcomes = np.searchsorted(edges, risks), np.broadcast_to(positive, risks.shape)
    predicted, observed, patients = np.transpose(
        [(risks[group == at].mean(), outcomes[group == at].mean(), (group == at).sum()) for at in np.unique(group)]
    )
    patients = patients / len(risks) / rows_per_patient
    low, high = beta.interval(0.95, observed * patients + 0.5, (1 - observed) * patients + 0.5)
    figure, ax = _axes(3.4)
    top = min(1.0, 1.05 * max(predicted.max(), high.max()))
    ax.plot([0, top], [0, top], color=GREY, linewidth=0.8)
    ax.vlines(predicted, np.minimum(low, observed), np.maximum(high, observed), color=SKY)
    ax.plot(predicted, observed, "o", color=BLUE, clip_on=False)
    ax.set(xlabel="Predicted risk", ylabel="Share who had the outcome", xlim=(0, top), ylim=(0, top))
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_formatter(PercentFormatter(1))
    return figure


def decision_curve(risks: np.ndarray, positive: np.ndarray, thresholds: np.ndarray) -> np.ndarray:
    """(thresholds,): the net benefit of treating from each risk, averaged over the repeats of risks (repeats, rows)."""
    tp, fp = confusion(risks >= thresholds[:, None, None], positive)
    return net_benefit(tp, fp, positive.sum(), (~positive).sum(), thresholds[:, None]).mean(axis=1)


def decision_figure(estimate: Estimate, positive: np.ndarray) -> Figure:
    prevalence, risks = positive.mean(), estimate.predictions.risks
    highest = np.clip(max(np.quantile(risks, 0.99), 2 * prevalence), 0.02, 0.9)
    thresholds = np.linspace(0, highest, 61)
    figure, ax = _axes()
    lines = [
        ("This model", risks, BLUE, "-"),
        ("Ridge", estimate.ridge_predictions.risks, ORANGE, "--"),
        ("Treat all", np.ones_like(risks), GREY, "-"),
        ("Treat none", np.full_like(risks, -1), BLACK, ":"),
    ]
    for label, own, colour, style in lines:
        ax.plot(thresholds, 100 * decision_curve(own, positive, thresholds), style, color=colour, label=label)
    ax.set(xlabel="The risk from which treatment is worth it", ylabel="Net benefit, in 100 patients")
    ax.set(xlim=(0, highest), ylim=(-15 * prevalence, 110 * prevalence))
    ax.xaxis.set_major_formatter(PercentFormatter(1))
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=4, columnspacing=1)
    return figure


def subgroup_figure(subgroups: pd.DataFrame, capacity: float) -> Figure:
    figure, ax = _axes(1.0 + 0.3 * len(subgroups))
    places = np.arange(len(subgroups))
    ax.hlines(places, capacity * subgroups["low"], capacity * subgroups["high"], color=SKY, linewidth=2)
    ax.plot(subgroups["reach"], places, "o", color=BLUE, clip_on=False)
    ax.axvline(capacity, color=GREY, linewidth=0.8, zorder=0)
    for place in places[subgroups["positives"] == 0]:
        ax.annotate("no positives", (0, place), (4, 0), textcoords="offset points", va="center", color=BLACK)
    ax.set_yticks(places, [literal(name, 20) for name in subgroups.index])
    ax.set(xlabel="Share of those with the outcome who are treated", xlim=(0, None), ylim=(len(places) - 0.5, -0.5))
    ax.xaxis.set_major_formatter(PercentFormatter(1))
    return figure
