"""Evaluate predictions for rows that the model was not fitted on: overall, by group, and against an existing score.

`pvf select` passes its out-of-fold predictions and `pvf validate` those for an external table, so both report the same
measures. Each site is evaluated as a cohort of its own, with its own capacity. Subgroups share one capacity, so for
them the question is what share of each subgroup's positives is treated: its reach.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from pvf.cohort.estimate.intervals import EXTERNAL, PSEUDO_POSITIVE, Bootstrap, Bootstrapped
from pvf.cohort.estimate.measures import (
    CURVE,
    OutOfSample,
    confusion_counts,
    measure,
    possible_efficiency,
    treated_by_rank,
)
from pvf.exceptions import InputError
from pvf.metrics.intervention_efficiency import reach, tier_chances
from pvf.metrics.risks import auc
from pvf.models.cuts import Goal
from pvf.models.outcomes import Outcomes
from pvf.tables.dataset import Dataset
from pvf.tables.privacy import LEAST_PATIENTS, are_few, is_few, withheld_counts

# Neither side is called better with fewer patients than this in either class, since one could then win in every
# bootstrap resample by chance.
_FEWEST_EVENTS = 10


@dataclass(frozen=True, kw_only=True)
class Comparison:
    """The measures of the model and of the existing score, under the same bootstrap weights.

    A score has no risk threshold of its own, so for the IE both treat their highest values up to the capacity.
    """

    rows: int | None  # the number of rows that have the score; None if just a few patients lack it
    has_enough_events: bool  # whether there are enough in each class to say which is better
    is_reversed: bool  # whether low values of the score indicate the outcome (an AUC below 0.5)
    model: dict[str, Bootstrapped]
    score: dict[str, Bootstrapped]  # includes the Brier score only if the values can be read as probabilities

    @property
    def differences(self) -> dict[str, Bootstrapped]:
        return {key: self.model[key] - self.score[key] for key in self.score}


def check_score(score: np.ndarray, outcomes: Outcomes) -> None:
    """Refuse a score unless enough patients of each class have it and, with follow-up, they reach the horizon."""
    known = ~np.isnan(score)
    scored = outcomes.part(known) if known.any() else None
    if scored is None or min(scored.patients_by_class) < LEAST_PATIENTS or not scored.reaches_horizon:
        raise InputError(
            f"--compare needs the score of {LEAST_PATIENTS} patients with the outcome and of {LEAST_PATIENTS} without "
            f"it, but the {known.sum()} rows that have a score lack one or the other. Name another column."
        )


def compare(
    score: np.ndarray, predictions: OutOfSample, outcomes: Outcomes, goal: Goal, bootstrap: Bootstrap
) -> Comparison:
    """Measure the model and the `score` (rows,). Rows where the score is missing are left out for both."""
    rows = ~np.isnan(score)
    count = None if are_few(~rows, outcomes.patients) else int(rows.sum())
    score, predictions, outcomes = score[rows], predictions.take(rows), outcomes.part(rows)
    is_reversed = bool(auc(outcomes.positive, score, outcomes.ipcw(outcomes.weights)) < 0.5)
    may_be_risk = not is_reversed and score.min() >= 0 and score.max() <= 1 and (score % 1 > 0).any()
    keys = ["ie", "auc", "brier"] if may_be_risk and predictions.has_risks else ["ie", "auc"]

    def by_rank(risks: np.ndarray, scores: np.ndarray) -> dict[str, Bootstrapped]:
        treated = np.mean([treated_by_rank(repeat, outcomes.weights, goal.capacity) for repeat in scores], axis=0)
        ranked = OutOfSample(risks, scores, treated, predictions.flagged_at, predictions.capacities)
        measures = measure(ranked, outcomes, goal, bootstrap)
        return {key: measures[key] for key in keys}

    risks = score if may_be_risk else np.full(len(score), np.nan)
    return Comparison(
        rows=count,
        has_enough_events=min(outcomes.patients_by_class) >= _FEWEST_EVENTS,
        is_reversed=is_reversed,
        model=by_rank(predictions.risks, predictions.scores),
        score=by_rank(risks[None], (-score if is_reversed else score)[None]),
    )


@dataclass(frozen=True, kw_only=True)
class Site:
    name: str
    rows: int
    positives: int  # the number of rows with an observed event, without any weighting
    observed: float  # the share with the outcome; NaN if no one was followed to the horizon
    predicted: float  # the mean risk
    measures: dict[str, Bootstrapped]  # by the shared threshold, except `ie_by_rank`, which fills this site's capacity
    withholds_counts: bool  # whether its counts would tell of a few patients, of its own or by subtraction
    withholds_figures: bool  # whether its shares and measures rest on a few patients too


def by_site(sites: np.ndarray, predictions: OutOfSample, outcomes: Outcomes, goal: Goal, seed: int) -> list[Site]:
    """Evaluate the predictions separately at each site. `sites` (rows,) names each row's site."""
    results, names = [], np.unique(sites)
    withheld = withheld_counts(list(sites == names[:, None]), outcomes.patients, outcomes.positive)
    for name, withholds_counts in zip(names, withheld, strict=True):
        rows = sites == name
        here, predicted = outcomes.part(rows), predictions.take(rows)
        by_rank = np.mean([treated_by_rank(scores, here.weights, goal.capacity) for scores in predicted.scores], axis=0)
        predicted = replace(predicted, flagged_at=by_rank[None], capacities=np.array([goal.capacity]))
        measures = measure(predicted, here, goal, Bootstrap(seed, EXTERNAL))
        measures["ie_by_rank"] = measures.pop(CURVE).at(0)
        if not here.reaches_horizon:
            measures = {key: replace(value, estimate=np.nan) for key, value in measures.items()}
        site = Site(
            name=str(name),
            rows=int(rows.sum()),
            positives=int(here.positive.sum()),
            observed=here.prevalence if here.reaches_horizon else np.nan,
            predicted=float(np.average(predicted.risks.mean(axis=0), weights=here.weights)),
            measures=measures,
            withholds_counts=withholds_counts,
            withholds_figures=_has_a_small_class(rows, outcomes),
        )
        results.append(site)
    return results


def _has_a_small_class(rows: np.ndarray, outcomes: Outcomes) -> bool:
    return any(are_few(rows & side, outcomes.patients) for side in (outcomes.positive, ~outcomes.positive))


def by_subgroup(
    subgroups: np.ndarray, flagged: np.ndarray, outcomes: Outcomes, capacity: float, bootstrap: Bootstrap
) -> pd.DataFrame:
    """Each subgroup's reach and IE, with a Bonferroni-corrected test of whether it is reached less than the rest.

    `subgroups` (rows,) names each row's subgroup, and `flagged` (rows,) is the share of repeats that flagged the row.
    The result has the columns of `pvf.efficiency_by_subgroup`, plus `others_reach` and the test's result,
    `reached_less`. A subgroup's reach is NaN if its follow-up does not reach the horizon, and so is any count or
    figure that is withheld for privacy.
    """
    names = np.unique(subgroups)
    members = subgroups == names[:, None]
    measures = bootstrap(partial(_reach, flagged, outcomes, members, capacity), outcomes.patients)
    least, most = possible_efficiency(measures["share"].estimate, capacity)
    reached = replace(measures["reach"], possible=(capacity * least, capacity * most))
    positives = (members & outcomes.positive).sum(axis=1)
    low, high = reached.bounds()
    comparisons = np.count_nonzero(positives)
    # The upper end of this two-sided interval gives a one-sided test at 5% over all subgroups.
    _, highest_difference = (reached - measures["others"]).bounds(1 - 0.1 / comparisons)
    columns = {
        "rows": members.sum(axis=1),
        "positives": positives,
        "treated": measures["treated"].estimate * members.sum(axis=1),
        "reach": reached.estimate,
        "efficiency": reached.estimate / capacity,
        "low": low / capacity,
        "high": high / capacity,
        "others_reach": measures["others"].estimate,
        "reached_less": highest_difference < 0,
    }
    table = pd.DataFrame(columns, pd.Index(names, name="subgroup"))
    stops_short = np.array([not outcomes.part(rows).reaches_horizon for rows in members])
    table.loc[stops_short, ["reach", "efficiency", "low", "high"]] = np.nan
    table.loc[stops_short, "reached_less"] = False
    return _without_few(table, members, outcomes)


def _without_few(table: pd.DataFrame, members: np.ndarray, outcomes: Outcomes) -> pd.DataFrame:
    """Blank what rests on a few patients in the table of subgroups. `members` (subgroups, rows) marks their rows."""
    table = table.astype({"rows": "Int64", "positives": "Int64"})
    withheld = withheld_counts(list(members), outcomes.patients, outcomes.positive)
    if any(is_few(treated / outcomes.rows_per_patient) for treated in table["treated"]):
        table["treated"] = np.nan
    table.loc[withheld, ["rows", "positives", "treated"]] = np.nan
    for name, rows in zip(table.index, members, strict=True):
        if are_few(rows & outcomes.positive, outcomes.patients):
            table.loc[name, ["reach", "efficiency", "low", "high"]] = np.nan
        if are_few(~rows & outcomes.positive, outcomes.patients):
            table.loc[name, "others_reach"] = np.nan
    return table


def _reach(
    flagged: np.ndarray, outcomes: Outcomes, members: np.ndarray, capacity: float, drawn: np.ndarray
) -> dict[str, np.ndarray]:
    """The reach inside and outside each subgroup, each (resamples, subgroups), under the bootstrap's weights.

    `members` (subgroups, rows) marks each subgroup's rows. The inside and the outside each get two positive
    pseudo-observations, one flagged and one not, which are scaled by the mean weight of a positive row.
    """
    weights = outcomes.for_population(drawn[:, :-4])
    pseudo = drawn[:, None, -4:] * outcomes.ipcw(outcomes.weights)[outcomes.positive].mean()
    tiers = np.stack([flagged, 1 - flagged])
    chances = tier_chances(weights @ tiers.T, capacity)[:, None]
    counts = [outcomes.counts(weights, tiers * rows) for rows in members]
    benefits, negatives = (np.stack(side, axis=1) for side in zip(*counts, strict=True))
    outside = np.stack([outcomes.counts(weights, tiers * ~rows)[0] for rows in members], axis=1)
    # All four pseudo-observations are positives here. The mask only divides their weights into two pairs.
    return {
        "share": benefits.sum(axis=-1) / weights.sum(axis=-1, keepdims=True),
        "treated": reach(chances, benefits + negatives),
        "reach": reach(chances, benefits + pseudo[..., PSEUDO_POSITIVE]),
        "others": reach(chances, outside + pseudo[..., ~PSEUDO_POSITIVE]),
    }


@dataclass(frozen=True, kw_only=True)
class Evaluation:
    goal: Goal
    outcomes: Outcomes
    predictions: OutOfSample
    measures: dict[str, Bootstrapped]
    subgroups: pd.DataFrame | None
    comparison: Comparison | None
    sites: list[Site]

    @property
    def confusion(self) -> Mapping[str, int | None]:
        """The confusion matrix, averaged over the repeats and rounded so that its counts add up to the rows.

        The counts are weighted to any stated prevalence, and are estimates under censoring. If one is of a few
        patients, all are None, since any other would give it by subtraction.
        """
        counts = confusion_counts(self.outcomes, self.outcomes.weights, self.predictions.flagged[None])
        tp, fp, fn, _ = (count.item() for count in counts)
        positives = round(tp + fn)
        negatives = len(self.outcomes.positive) - positives
        tp, fp = round(tp), min(round(fp), negatives)
        cells = {"tp": tp, "fp": fp, "fn": positives - tp, "tn": negatives - fp}
        if any(is_few(count / self.outcomes.rows_per_patient) for count in cells.values()):
            return dict.fromkeys(cells)
        return cells


def evaluate(
    predictions: OutOfSample,
    dataset: Dataset,
    outcomes: Outcomes,
    goal: Goal,
    bootstrap: Bootstrap,
    *,
    for_sites: OutOfSample | None,
) -> Evaluation:
    """Compute the measures, and the results for any subgroups, sites and existing score that the table has.

    The sites are evaluated on `for_sites`, which holds each row's prediction by a model that was not fitted on its
    site.
    """
    subgroups = comparison = None
    sites = []
    if dataset.subgroups is not None:
        subgroups = by_subgroup(dataset.subgroups, predictions.flagged, outcomes, goal.capacity, bootstrap)
    if dataset.compared is not None:
        comparison = compare(dataset.compared, predictions, outcomes, goal, bootstrap)
    if dataset.sites is not None and for_sites is not None:
        sites = by_site(dataset.sites, for_sites, outcomes, goal, bootstrap.seed)
    return Evaluation(
        goal=goal,
        outcomes=outcomes,
        predictions=predictions,
        measures=measure(predictions, outcomes, goal, bootstrap),
        subgroups=subgroups,
        comparison=comparison,
        sites=sites,
    )
