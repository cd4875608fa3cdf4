"""The figures of the HTML page. They are drawn narrow, so that their text can be read on a phone."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from pvf._utils.plotting.colours import BLACK, BLUE, GREY, ORANGE, SKY, literal
from pvf._utils.plotting.figures import canvas
from pvf.cohort.estimate.cross_validation import CrossValidation
from pvf.cohort.estimate.evaluation import Evaluation, Site
from pvf.cohort.estimate.measures import CURVE, calibration_curve, decision_curve
from pvf.selection.result import draw_distributions


def _as_percent(share: float, _position: int) -> str:
    return f"{100 * share:.4g}%"


def _axes(height: float = 3.0) -> tuple[Figure, Any]:
    figure, ((ax,),) = canvas(height=height, width=4.6)
    return figure, ax


def scores_figure(table: pd.DataFrame, scores: pd.DataFrame, metric: str) -> Figure:
    """Plot the distribution of the scores over the perturbed sets, for the first 15 candidates."""
    figure, ((ax,),) = canvas(height=1.4 + 0.25 * min(len(table), 15))
    draw_distributions(table.head(15), scores, metric, ax)
    return figure


def efficiency_figure(curve: pd.DataFrame, capacity: float | None = None) -> Figure:
    """Plot IE against capacity, from the columns `capacity`, `efficiency`, `low`, `high` and optionally `ridge`."""
    figure, ax = _axes()
    ax.fill_between(curve["capacity"], curve["low"], curve["high"], color=SKY, alpha=0.35, linewidth=0)
    ax.plot(curve["capacity"], curve["efficiency"], color=BLUE, label="This model")
    if "ridge" in curve:
        ax.plot(curve["capacity"], curve["ridge"], "--", color=ORANGE, label="Ridge")
    ax.axhline(1, color=GREY, linewidth=0.8, zorder=0, label="Chance")
    if capacity:
        ax.axvline(capacity, color=BLACK, linewidth=0.8, linestyle=":", label="Your capacity")
    ax.set(xlabel="Capacity: the share of patients who can be treated", ylabel="Intervention Efficiency", xlim=(0, 1))
    ax.xaxis.set_major_formatter(_as_percent)
    ax.legend()
    return figure


def capacity_figure(evaluation: Evaluation) -> Figure:
    """Plot an evaluation's IE against capacity, with ridge's curve for a cross-validation."""
    efficiencies = evaluation.measures[CURVE]
    low, high = efficiencies.bounds()
    curve = pd.DataFrame({"capacity": evaluation.predictions.capacities, "efficiency": efficiencies.estimate})
    if isinstance(evaluation, CrossValidation):
        curve["ridge"] = evaluation.ridge_measures[CURVE].estimate
    capacity = evaluation.goal.capacity if evaluation.goal.cuts_at_capacity else None
    return efficiency_figure(curve.assign(low=low, high=high), capacity)


def calibration_figure(evaluation: Evaluation) -> Figure:
    curve = calibration_curve(evaluation.predictions.risks, evaluation.outcomes)
    figure, ax = _axes(3.4)
    top = min(1.0, 1.05 * max(curve["predicted"].max(), curve["high"].max()))
    ax.plot([0, top], [0, top], color=GREY, linewidth=0.8)
    ax.vlines(curve["predicted"], curve["low"], curve["high"], color=SKY)
    ax.plot(curve["predicted"], curve["observed"], "o", color=BLUE, clip_on=False)
    when = "" if evaluation.outcomes.horizon is None else f" by time {evaluation.outcomes.horizon:g}"
    ax.set(xlabel="Predicted risk", ylabel=f"Share who had the outcome{when}", xlim=(0, top), ylim=(0, top))
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_formatter(_as_percent)
    return figure


def decision_figure(evaluation: Evaluation) -> Figure:
    """Plot the decision curves of the model, of ridge for a cross-validation, and of treating all or none."""
    prevalence, risks = evaluation.outcomes.prevalence, evaluation.predictions.risks
    high_risk = np.quantile(risks.mean(axis=0), 0.99, weights=evaluation.outcomes.weights, method="inverted_cdf")
    highest = np.clip(max(high_risk, 2 * prevalence), 0.02, 0.9)
    thresholds = np.linspace(0, highest, 61)
    figure, ax = _axes()
    ridge = evaluation.ridge_predictions if isinstance(evaluation, CrossValidation) else None
    lines = [
        ("This model", risks, BLUE, "-"),
        *([("Ridge", ridge.risks, ORANGE, "--")] if ridge else []),
        ("Treat all", np.ones_like(risks[:1]), GREY, "-"),
        ("Treat none", np.full_like(risks[:1], -1), BLACK, ":"),
    ]
    for label, line_risks, colour, style in lines:
        net_benefits = decision_curve(line_risks, evaluation.outcomes, thresholds)
        ax.plot(thresholds, 100 * net_benefits, style, color=colour, label=label)
    ax.set(xlabel="Risk threshold at which you would treat", ylabel="Net benefit per 100 patients")
    lowest = min(1.1 * ax.lines[0].get_ydata().min(), -15 * prevalence)  # to show all of the model's line
    ax.set(xlim=(0, highest), ylim=(lowest, 110 * prevalence))
    ax.xaxis.set_major_formatter(_as_percent)
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=4, columnspacing=1)
    return figure


def site_figure(sites: Sequence[Site]) -> Figure:
    """Forest plots of each site's AUC and observed / expected ratio."""
    figure, (axes,) = canvas(1, 2, height=1.0 + 0.3 * len(sites), width=4.6, sharey=True)
    places = np.arange(len(sites))
    panels = ("auc", "AUC", 0.5), ("calibration_ratio", "Observed / expected", 1)
    for ax, (key, label, neutral) in zip(axes, panels, strict=True):
        values = [site.measures[key] for site in sites]
        ax.hlines(places, *np.transpose([value.bounds() for value in values]), color=SKY, linewidth=2)
        ax.plot([value.estimate for value in values], places, "o", color=BLUE)
        ax.axvline(neutral, color=GREY, linewidth=0.8, zorder=0)
        ax.set(xlabel=label, ylim=(len(places) - 0.5, -0.5))
    axes[0].set_yticks(places, [literal(site.name, 20) for site in sites])
    return figure


def subgroup_figure(subgroups: pd.DataFrame, capacity: float) -> Figure:
    """Forest plot of each subgroup's reach: the share of its patients with the outcome who are treated."""
    figure, ax = _axes(1.0 + 0.3 * len(subgroups))
    places = np.arange(len(subgroups))
    ax.hlines(places, capacity * subgroups["low"], capacity * subgroups["high"], color=SKY, linewidth=2)
    ax.plot(subgroups["reach"], places, "o", color=BLUE, clip_on=False)
    ax.axvline(capacity, color=GREY, linewidth=0.8, zorder=0)
    for place in places[subgroups["reach"].isna()]:
        text = "no positives" if subgroups["positives"].eq(0).fillna(False).iloc[place] else "not given"
        ax.annotate(text, (0, place), (4, 0), textcoords="offset points", va="center", color=BLACK)
    ax.set_yticks(places, [literal(name, 20) for name in subgroups.index])
    ax.set(xlabel="Share of those with the outcome who are treated", xlim=(0, None), ylim=(len(places) - 0.5, -0.5))
    ax.xaxis.set_major_formatter(_as_percent)
    return figure
