"""A slow reference implementation of every figure of an evaluation, which follows docs/validation.md.

From pvf it takes only the penalty of the calibration slope and the bootstrap's random weights, which
tests/cohort/test_estimate.py checks separately.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.special import expit, logit
from sklearn.linear_model import LogisticRegression

from pvf.cohort.estimate.intervals import EXTERNAL, Bootstrap
from pvf.cohort.estimate.measures import SLOPE_PENALTY


@dataclass
class Cohort:
    """`rows` has `ending` (event, competing, none or censored, by the horizon), `time`, `patient` and `weight`."""

    rows: pd.DataFrame
    prevalence: float | None = None  # a stated prevalence, to which every resample is weighted

    @classmethod
    def of(cls, event, patient=None, time=None, horizon=None, prevalence=None, competing=False):
        event = np.asarray(event, bool)
        time, horizon = (np.ones(len(event)), 1) if horizon is None else (np.asarray(time), horizon)
        ending = np.where(event & (time <= horizon), "event", np.where(time >= horizon, "none", "censored"))
        ending = np.where(competing & (time <= horizon), "competing", ending)
        patient = np.arange(len(event)) if patient is None else np.asarray(patient)
        weight = 1.0
        if prevalence:
            weight = np.where(event, prevalence / event.mean(), (1 - prevalence) / (1 - event.mean()))
        rows = {"ending": ending, "time": np.minimum(time, horizon), "patient": patient, "weight": weight}
        return cls(pd.DataFrame(rows), prevalence)

    def __post_init__(self):
        self.ending, self.time = self.rows["ending"].to_numpy(str), self.rows["time"].to_numpy()
        self.event, self.weight = self.ending == "event", self.rows["weight"].to_numpy() / self.rows["weight"].mean()

    def part(self, rows):
        return Cohort(self.rows[rows], self.prevalence if rows.all() else None)

    def weighted(self, drawn):
        if self.prevalence is None:
            return drawn * self.weight
        cases, controls = drawn[self.event].sum(), drawn[~self.event].sum()
        return drawn * drawn.sum() * np.where(self.event, self.prevalence / cases, (1 - self.prevalence) / controls)

    def risk(self, weights):
        """The Aalen-Johansen estimate of the risk by the horizon, which without censoring is the weighted share."""
        event_free, risk, either = 1.0, 0.0, self.event | (self.ending == "competing")
        for time in np.unique(self.time[either & (weights > 0)]):
            shares = weights * (self.time == time) / weights[self.time >= time].sum()
            risk, event_free = risk + event_free * shares[self.event].sum(), event_free * (1 - shares[either].sum())
        return risk

    def events(self, weights):
        return weights.sum() * self.risk(weights)

    def ipcw(self, weights):
        """Inverse probability of censoring weights (IPCW). At equal times, events come before censoring."""
        uncensored, censored = np.ones(len(weights)), self.ending == "censored"
        for time in np.unique(self.time[censored]):
            newly_censored = weights[censored & (self.time == time)].sum()
            uncensored[self.time > time] *= 1 - newly_censored / (newly_censored + weights[self.time > time].sum())
        return np.where(censored, 0, weights / uncensored)

    def drawn(self, bootstrap):
        """The weights of the estimate, and then those of each resample: (1 + resamples, rows + 4)."""
        patients = np.unique(self.rows["patient"], return_inverse=True)[1]
        weights = bootstrap(lambda drawn: {"": drawn}, patients)[""]
        return np.vstack([weights.estimate, weights.resampled])

    def with_pseudo_rows(self):
        """Add four rows that end at the horizon: a positive and a negative for the highest risk, and for the lowest."""
        weights = [self.rows["weight"][rows].iloc[0] for rows in (self.event, ~self.event)]
        pseudo = {"ending": ["event", "none"] * 2, "time": self.time.max(), "patient": -1, "weight": weights * 2}
        return replace(self, rows=pd.concat([self.rows, pd.DataFrame(pseudo)]))


def efficiency(tp, fp, positives, total, capacity):
    treated = capacity * total
    if tp + fp >= treated:
        return tp / (tp + fp) * total / positives
    return (tp + (treated - tp - fp) * (positives - tp) / (total - tp - fp)) / (capacity * positives)


def treated_by_rank(scores, weights, capacity):
    chances = [(capacity * weights.sum() - weights[scores > s].sum()) / weights[scores == s].sum() for s in scores]
    return np.clip(chances, 0, 1)


def auc(event, scores, weights):
    order = np.sign(scores[event][:, None] - scores[~event])
    return np.average((order + 1) / 2, weights=np.outer(weights[event], weights[~event]))


def _figures(cohort, weights, risks, scores, flagged, capacity):
    total, known, event = weights.sum(), cohort.ipcw(weights), cohort.event
    tp, fn = cohort.events(weights * flagged), cohort.events(weights * (1 - flagged))
    fp, tn = weights @ flagged - tp, weights @ (1 - flagged) - fn
    return {
        "ie": efficiency(tp, fp, tp + fn, total, capacity),
        "sensitivity": tp / (tp + fn),
        "specificity": tn / (tn + fp),
        "ppv": tp / (tp + fp),
        "npv": tn / (tn + fn),
        "flagged": (tp + fp) / total,
        "auc": np.mean([auc(event, own, known) for own in scores]),
        "brier": np.mean([np.average((own - event) ** 2, weights=known) for own in risks]),
        "calibration_ratio": cohort.risk(weights) / np.average(risks.mean(axis=0), weights=weights),
        "f1": 2 * tp / (2 * tp + fp + fn),
        "net_benefit@0.2": (tp - fp / 4) / total,
    }


def _slopes(cohort, risks, drawn, is_external):
    """The calibration slope, and its linear approximation in each resample."""
    weights, targets = np.tile(cohort.ipcw(cohort.weight), len(risks)) / len(risks), np.tile(cohort.event, len(risks))
    design = np.column_stack([np.ones(risks.size), logit(risks.ravel())])
    fit = LogisticRegression(C=1 / SLOPE_PENALTY, solver="newton-cholesky", tol=1e-10).fit(
        design[:, 1:], targets, weights
    )
    fitted = expit(fit.decision_function(design[:, 1:]))
    information = design.T @ np.diag(weights * fitted * (1 - fitted)) @ design + np.diag([0, SLOPE_PENALTY])
    slope_per_residual = (np.linalg.inv(information) @ design.T)[1] * weights
    influence = slope_per_residual * (targets - fitted)
    if is_external:
        case, control = cohort.weight[cohort.event][0], cohort.weight[~cohort.event][0]
        squares = fitted * (1 - fitted) * (case * (1 - fitted) + control * fitted) / cohort.weight
        influence *= max(1, np.sqrt(slope_per_residual**2 @ squares) / np.linalg.norm(influence))
    return fit.coef_.item() + (drawn - 1) @ influence.reshape(risks.shape).sum(axis=0)


def measures(cohort, risks, scores, flagged, capacity, bootstrap):
    """A table of the measures, with a row for the estimate and then one for each bootstrap resample.

    `risks` and `scores` are (repeats, rows).
    """

    def padded(by_row, low, high):
        return np.hstack([by_row, np.tile([high, high, low, low], (len(by_row), 1))])

    drawn, wider = cohort.drawn(bootstrap), cohort.with_pseudo_rows()
    predictions = padded(risks, risks.min(), risks.max()), padded(scores, -1e9, 1e9), np.r_[flagged, 1, 1, 0, 0]
    table = pd.DataFrame([_figures(wider, wider.weighted(own), *predictions, capacity) for own in drawn])
    if not np.isnan(risks).any():
        table["calibration_slope"] = _slopes(cohort, risks, drawn[:, :-4], bootstrap.variance == EXTERNAL)
    return table


def interval(values, least=-np.inf, most=np.inf, confidence=0.95):
    """The percentile interval in the form of the JSON, from the estimate followed by its resamples."""
    estimate, *resampled = values
    low, high = np.clip(np.quantile(resampled, [(1 - confidence) / 2, (1 + confidence) / 2]), least, most)
    return {"estimate": estimate, "low": min(low, estimate), "high": max(high, estimate)}


def possible_efficiency(share, capacity):
    """The lowest and the highest IE, which come from treating every positive last, or first."""
    return max(0, capacity - (1 - share)) / (capacity * share), min(share, capacity) / (capacity * share)


def intervals(table, cohort, capacity):
    limits = {"ie": possible_efficiency(cohort.risk(cohort.weight), capacity)}
    return {name: interval(table[name], *limits.get(name, ())) for name in table}


def confusion(cohort, flagged):
    tp, fn = cohort.events(cohort.weight * flagged), cohort.events(cohort.weight * (1 - flagged))
    return {"tp": tp, "fp": cohort.weight @ flagged - tp, "fn": fn, "tn": cohort.weight @ (1 - flagged) - fn}


def sites(names, cohort, risks, scores, flagged, capacity, seed):
    found = []
    for name in np.unique(names):
        rows = names == name
        here = cohort.part(rows)
        table = measures(here, risks[:, rows], scores[:, rows], flagged[rows], capacity, Bootstrap(seed, EXTERNAL))
        site = {"site": name, "rows": rows.sum(), "positives": here.event.sum(), "prevalence": here.risk(here.weight)}
        mean_risk = np.average(risks[:, rows].mean(axis=0), weights=here.weight)
        treated = np.mean([treated_by_rank(own, here.weight, capacity) for own in scores[:, rows]], axis=0)
        by_rank = measures(here, risks[:, rows], scores[:, rows], treated, capacity, Bootstrap(seed, EXTERNAL))
        site |= {"mean_risk": mean_risk, "ie_by_rank": intervals(by_rank, here, capacity)["ie"]}
        found.append(site | intervals(table, here, capacity))
    return found


def subgroups(names, cohort, flagged, capacity, bootstrap):
    of_a_positive = cohort.ipcw(cohort.weight)[cohort.event].mean()

    def reach(rows, weights, pseudo=(0, 0), count=cohort.events):
        """The share of those counted who are treated. The pseudo-observations are one flagged, and one not."""
        chances = treated_by_rank(np.array([1, 0]), np.array([weights @ flagged, weights @ (1 - flagged)]), capacity)
        counts = np.array([count(weights * rows * tier) for tier in (flagged, 1 - flagged)])
        return np.average(chances, weights=counts + of_a_positive * np.array(pseudo))

    found, drawn = [], cohort.drawn(bootstrap)
    for name in np.unique(names):
        rows = names == name
        own = np.array([reach(rows, cohort.weighted(each[:-4]), each[[-4, -2]]) for each in drawn])
        others = np.array([reach(~rows, cohort.weighted(each[:-4]), each[[-3, -1]]) for each in drawn])
        share = sum(cohort.events(cohort.weight * rows * tier) for tier in (flagged, 1 - flagged)) / len(rows)
        ends = interval(own / capacity, *possible_efficiency(share, capacity))
        found.append(
            {
                "subgroup": name,
                "rows": rows.sum(),
                "positives": (cohort.event & rows).sum(),
                "treated": rows.sum() * reach(rows, cohort.weight, count=np.sum),
                "reach": own[0],
                "efficiency": ends.pop("estimate"),
                **ends,
                "others_reach": others[0],
                "reached_less": interval(own - others, confidence=1 - 2 * 0.05 / len(set(names)))["high"] < 0,
            }
        )
    return found


def comparison(score, cohort, risks, scores, capacity, bootstrap):
    rows = ~np.isnan(score)
    score, cohort = score[rows], cohort.part(rows)
    is_reversed = auc(cohort.event, score, cohort.ipcw(cohort.weight)) < 0.5
    is_risk = not is_reversed and 0 <= score.min() < score.max() <= 1

    def by_rank(risks, scores):
        treated = np.mean([treated_by_rank(own, cohort.weight, capacity) for own in scores], axis=0)
        return measures(cohort, risks, scores, treated, capacity, bootstrap)[["ie", "auc", "brier"][: 2 + is_risk]]

    model = by_rank(risks[:, rows], scores[:, rows])
    existing = by_rank((score if is_risk else score * np.nan)[None], (-score if is_reversed else score)[None])
    return {
        "rows": rows.sum(),
        "reversed": is_reversed,
        "model": intervals(model, cohort, capacity),
        "score": intervals(existing, cohort, capacity),
        "difference": {name: interval(model[name] - existing[name]) for name in model},
    }
