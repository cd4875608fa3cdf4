"""The results of `--site` and `--subgroup`: a model's performance within groups of patients.

Each site is evaluated as a cohort of its own, with its own capacity. Subgroups share one capacity, so for them the
question is what share of each subgroup's positives is treated: its reach.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from pvf.cohort.estimate.intervals import EXTERNAL, PSEUDO_POSITIVE, Bootstrap, Bootstrapped
from pvf.cohort.estimate.measures import CURVE, OutOfSample, measure, possible_efficiency, treated_by_rank
from pvf.metrics.intervention_efficiency import reach, tier_chances
from pvf.models.cuts import Goal
from pvf.models.outcomes import Outcomes


@dataclass(frozen=True, kw_only=True)
class Site:
    name: str
    rows: int
    positives: int  # the number of rows with an observed event, without any weighting
    observed: float  # the share with the outcome; NaN if no one was followed to the horizon
    predicted: float  # the mean risk
    measures: dict[str, Bootstrapped]  # by the shared threshold, except `ie_by_rank`, which fills this site's capacity


def by_site(sites: np.ndarray, predictions: OutOfSample, outcomes: Outcomes, goal: Goal, seed: int) -> list[Site]:
    """Evaluate the predictions separately at each site. `sites` (rows,) names each row's site."""
    results = []
    for name in np.unique(sites):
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
        )
        results.append(site)
    return results


def by_subgroup(
    subgroups: np.ndarray, flagged: np.ndarray, outcomes: Outcomes, capacity: float, bootstrap: Bootstrap
) -> pd.DataFrame:
    """Each subgroup's reach and IE, with a Bonferroni-corrected test of whether it is reached less than the rest.

    `subgroups` (rows,) names each row's subgroup, and `flagged` (rows,) is the share of repeats that flagged the row.
    The result has the columns of `pvf.efficiency_by_subgroup`, plus `others_reach` and the test's result,
    `reached_less`. A subgroup's reach is NaN if its follow-up does not reach the horizon.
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
