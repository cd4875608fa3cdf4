"""External validation: evaluate a saved model on a table with outcomes, and recalibrate it to that population."""

from dataclasses import dataclass, replace

import numpy as np

from pvf.cohort.estimate.evaluation import Evaluation, check_score, evaluate
from pvf.cohort.estimate.intervals import EXTERNAL, Bootstrap
from pvf.cohort.estimate.measures import SLOPE_PENALTY, OutOfSample, curve_capacities, log_odds_of, treated_by_rank
from pvf.cohort.held_out.model import TableModel
from pvf.cohort.saved import assess_checked
from pvf.cohort.validation.verdict import ENOUGH_EVENTS
from pvf.exceptions import InputError
from pvf.models.cards import Columns, PointScore, Tree
from pvf.models.cuts import Goal
from pvf.models.fitting.regression import fit_logistic, matching_shift
from pvf.models.follow_up import completed_outcomes
from pvf.models.outcomes import Outcomes
from pvf.models.pools.calibrated import CalibratedEstimator
from pvf.models.privacy import with_counts
from pvf.models.risk_model import RiskModel, SavedModel
from pvf.tables.dataset import Dataset
from pvf.tables.privacy import LEAST_PATIENTS

# A slope below this, per standard deviation of the old log odds, means that the model does not rank these patients.
_LEAST_SLOPE = 0.05


def check_table(dataset: Dataset, outcomes: Outcomes, *, is_saved: bool) -> None:
    """Refuse a table on which nothing can be measured. A report that is saved must not rest on a few patients."""
    positives, negatives = outcomes.patients_by_class
    if outcomes.time is not None and outcomes.horizon is not None:
        _check_times(outcomes, outcomes.time, outcomes.horizon)
    counts = f"{positives} patients have the outcome and {negatives} do not"
    if not (positives and negatives):
        raise InputError(f"{counts}, but some of each are needed.")
    if is_saved and min(positives, negatives) < LEAST_PATIENTS:
        raise InputError(
            f"{counts}, but --out needs {LEAST_PATIENTS} of each, since a saved report must not describe a few "
            "patients. Leave --out out, or add patients."
        )
    if dataset.compared is not None:
        check_score(dataset.compared, outcomes)


def validate(model: SavedModel, dataset: Dataset, outcomes: Outcomes, goal: Goal, seed: int) -> Evaluation:
    """Flag rows by the saved risk threshold. For the curve, the highest risks are treated, as `pvf predict` does."""
    scores, risks, flagged = assess_checked(model, dataset.values)
    capacities = curve_capacities(goal)
    by_rank = np.array([treated_by_rank(scores, outcomes.weights, capacity) for capacity in capacities])
    predictions = OutOfSample(risks[None], scores[None], flagged.astype(float), by_rank, capacities)
    return evaluate(predictions, dataset, outcomes, goal, Bootstrap(seed, EXTERNAL), for_sites=predictions)


def _check_times(outcomes: Outcomes, time: np.ndarray, horizon: float) -> None:
    """Refuse follow-up that does not reach the model's horizon, or that has no event by then."""
    check_unit = "Check that the times are in the unit of the model's own table."
    if not outcomes.reaches_horizon:
        may_be_another_unit = time.max() < horizon / 4
        raise InputError(
            f"Follow-up is too short: the longest is {time.max():g}, and no patient was followed to the model's "
            f"horizon of {horizon:g} without the event. "
            + (f"{check_unit} If they are, you" if may_be_another_unit else "You")
            + " need longer follow-up, or a model that was made with a shorter --horizon."
        )
    if not outcomes.positive.any():
        raise InputError(
            f"No patient had the event by the model's horizon of {horizon:g}. The times run from {time.min():g} to "
            f"{time.max():g}. {check_unit}"
        )


@dataclass(frozen=True)
class Recalibration:
    """A recalibrated model, whose log odds are the intercept plus the slope times the old log odds."""

    model: RiskModel
    intercept: float
    slope: float
    kept_slope: str | None  # the reason why the slope was kept at 1, or None if it was fitted
    evaluation: Evaluation  # on the rows that it was recalibrated to, and so optimistic

    def sentences(self) -> list[str]:
        slope = f"The slope stays at 1, since {self.kept_slope}." if self.kept_slope else "The slope is new as well."
        return [
            f"The recalibrated model's log odds are {self.intercept:z.3f} + {self.slope:.3g} x the old ones. {slope}",
            "It ranks patients as before, and has a new risk threshold for this population.",
            "Its figures on these rows are optimistic, because it was fitted to them: check it on later patients.",
        ]


def recalibrate(model: SavedModel, dataset: Dataset, outcomes: Outcomes, goal: Goal, seed: int) -> Recalibration:
    """Logistic recalibration of the intercept (calibration-in-the-large) and, with enough events, of the slope.

    The intercept makes the mean risk equal this table's share with the outcome, and is then shifted to any stated
    prevalence. The risk threshold is set again from the new risks.
    """
    has_risks = hasattr(model, "predict_proba")
    if isinstance(model, RiskModel):
        log_odds = log_odds_of(model.risks(dataset.values))
    else:
        assert isinstance(model, TableModel)
        log_odds, model = model.assess(dataset.values)[0], _as_risk_model(model, dataset)

    slope, kept_slope = _slope(log_odds, outcomes)
    if kept_slope and not has_risks:
        raise InputError(f"--recalibrate cannot turn this model's scores into risks without a slope, but {kept_slope}.")
    share_in_table = outcomes.prevalence if outcomes.stated_prevalence is None else outcomes.positive.mean()
    intercept = matching_shift(slope * log_odds, share_in_table) + outcomes.prior_correction
    model = replace(model, rule=model.rule.recalibrated(intercept, slope))
    cut = goal.cut(model.risks(dataset.values), outcomes)
    model = replace(model, cut=cut, classes=dataset.classes, prevalence=outcomes.stated_prevalence)
    model = replace(model, has_competing_events=dataset.competing is not None)
    if isinstance(model.rule, Tree | PointScore):
        model = replace(model, rule=with_counts(model.rule, Columns.of(model.fills, dataset.values), outcomes))
    return Recalibration(model, intercept, slope, kept_slope, validate(model, dataset, outcomes, goal, seed))


def _slope(log_odds: np.ndarray, outcomes: Outcomes) -> tuple[float, str | None]:
    """Fit the recalibration slope. Returns the slope and None, or 1 and the reason why none could be fitted.

    As when the model was fitted, censored outcomes are imputed from a Cox model, and IPCW is not used.
    """
    if min(outcomes.patients_by_class) < ENOUGH_EVENTS:
        return 1.0, f"a new one needs {ENOUGH_EVENTS} patients with the outcome and {ENOUGH_EVENTS} without"
    if np.ptp(log_odds) == 0:
        return 1.0, "all these patients get the same risk"
    standard = ((log_odds - log_odds.mean()) / log_odds.std())[:, None]
    targets = completed_outcomes(outcomes, standard)
    slope = fit_logistic(standard, targets, np.ones(len(targets)), SLOPE_PENALTY)[1]
    if slope < _LEAST_SLOPE:
        return 1.0, "higher risks do not go with the outcome here"
    return float(slope / log_odds.std()), None


def _as_risk_model(model: TableModel, dataset: Dataset) -> RiskModel:
    """Wrap a model that was chosen on held-out rows as a `RiskModel`. Its calibration and threshold are set later."""
    fills: dict[str, float] = {}
    for _, steps, columns in model.transformer.transformers_:
        if len(columns):
            for at, fill in zip(columns, steps[0].statistics_, strict=True):
                fills[model.fields[at].name] = float(fill)
    names = [field.name for field in dataset.fields]
    return RiskModel(
        fields=dataset.fields,
        fills={name: fills[name] for name in names},
        ranges={name: (low, high) for name, (low, _, high) in model.usual.items() if name in names},
        rule=CalibratedEstimator(model.estimator, model.fields, model.transformer, model.columns, frozenset(names)),
        cut=0.5,
        classes=dataset.classes,
    )
