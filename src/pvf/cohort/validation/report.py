"""Run the validation and any recalibration, and assemble what `pvf validate` prints and saves."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from typing import Any

from threadpoolctl import threadpool_limits

from pvf.cohort.case_mix import describe_patients
from pvf.cohort.estimate.evaluation import Evaluation
from pvf.cohort.estimate.intervals import Bootstrapped
from pvf.cohort.estimate.measures import CURVE
from pvf.cohort.page import findings, sections
from pvf.cohort.page.card import WardCard, ward_card
from pvf.cohort.page.report import data_hash, versions
from pvf.cohort.page.tables import measure_table, measures_data, measures_shown
from pvf.cohort.saved import Saved
from pvf.cohort.validation import differences, verdict
from pvf.cohort.validation.doubts import all_doubts
from pvf.cohort.validation.origin import Origin
from pvf.cohort.validation.output import FORMAT, ValidationReport
from pvf.cohort.validation.procedure import Recalibration, recalibrate, validate
from pvf.models.follow_up import followed_to
from pvf.models.outcomes import Outcomes
from pvf.models.risk_model import RiskModel, SavedModel
from pvf.tables.advice import one_for_each_column
from pvf.tables.layout import Layout, Reading

_ABOUT_SITES = "All sites are evaluated with the same saved model."
_NEVER_CALIBRATED = "This model was chosen on held-out rows, and its risks were never calibrated."


@dataclass(frozen=True, kw_only=True)
class ValidationSettings:
    table: str  # the file's name
    capacity: float | None  # None to use the model's own capacity
    prevalence: float | None
    recalibrates: bool
    recorded: Mapping[str, Any]  # the command's settings as the JSON lists them


def report_validation(saved: Saved, origin: Origin, reading: Reading, settings: ValidationSettings) -> ValidationReport:
    model, goal = saved.model, origin.goal_at(settings.capacity)
    horizon = model.horizon if isinstance(model, RiskModel) else None
    dataset, notes = followed_to(horizon, reading.dataset)
    reading = replace(reading, dataset=dataset, notes=(*reading.notes, *notes, *saved.notes))
    outcomes = Outcomes.of(dataset, horizon, settings.prevalence)
    with threadpool_limits(1):
        evaluation = validate(model, dataset, outcomes, goal, saved.seed)
        recalibration = recalibrate(model, dataset, outcomes, goal) if settings.recalibrates else None
        evaluation_after = validate(recalibration.model, dataset, outcomes, goal, saved.seed) if recalibration else None

    validation = _Validation(saved, origin, reading, settings, evaluation, evaluation_after)
    text = validation.terminal_text()
    if recalibration and evaluation_after:
        card = validation.recalibrated_card(recalibration, evaluation_after)
        lines = recalibration.model.lines(goal, reading.layout.target, reading.layout.time)
        text.append("\n  ".join([" ".join(recalibration.sentences()), *lines]))
    else:
        card = validation.card()
    return ValidationReport(
        summary=validation.summary(recalibration),
        verdict="\n".join(validation.conclusions),
        sections=[section for section in text if section],
        evaluation=evaluation,
        recalibrated=_to_save(saved, recalibration.model, reading.layout, settings.capacity) if recalibration else None,
        page={"card": card, "parts": validation.parts, **sections.evaluation_page(evaluation)},
    )


class _Validation:
    """A saved model's evaluation, with the sentences that the JSON, the terminal and the page all share."""

    def __init__(
        self,
        saved: Saved,
        origin: Origin,
        reading: Reading,
        settings: ValidationSettings,
        evaluation: Evaluation,
        evaluation_after: Evaluation | None,
    ) -> None:
        """`evaluation_after` is the evaluation of the recalibrated model, if there is one."""
        self.saved, self.origin, self.reading, self.settings = saved, origin, reading, settings
        self.evaluation = evaluation
        model, dataset, outcomes = saved.model, reading.dataset, evaluation.outcomes
        self.measures_after = evaluation_after.measures if evaluation_after else {}
        self.expected = origin.expected_for(evaluation.goal)
        fills = model.fills if isinstance(model, RiskModel) else {}
        self.changes = differences.find_differences(origin, dataset, outcomes, fills)

        doubts = all_doubts(model, origin, reading, evaluation, self.changes)
        self.ranking = verdict.judge_discrimination(evaluation, self.expected and self.expected.get("auc"))
        risks = verdict.judge_calibration(evaluation, may_advise=not (settings.recalibrates or doubts))
        self.conclusions = [
            *verdict.doubt_sentences(doubts),
            self.ranking.text,
            risks.text,
            *verdict.threshold_sentences(evaluation),
        ]
        self.input_warnings = one_for_each_column(doubt.finding for doubt in doubts)
        self.warnings = [
            *self.input_warnings,
            *_performance_warnings(model, evaluation, reading, [self.ranking, risks]),
        ]

        # The IE of treating the highest risks up to the capacity, as opposed to those above the saved threshold.
        position = list(evaluation.predictions.capacities).index(evaluation.goal.capacity)
        self.by_rank = evaluation.measures[CURVE].at(position)
        self.headline = findings.headline(evaluation, self.by_rank)
        self.assumptions = findings.assumptions(outcomes, reading.layout)
        self.cohort_description = findings.describe_cohort(settings.table, outcomes)
        self.parts = [
            _measures_section(evaluation, self.by_rank, self.expected, self.measures_after),
            differences.differences_section(origin, self.changes, outcomes),
            *sections.group_sections(evaluation, reading, _ABOUT_SITES),
        ]

    def summary(self, recalibration: Recalibration | None) -> dict[str, Any]:
        """The content of validation.json."""
        reading, evaluation = self.reading, self.evaluation
        dataset, outcomes = reading.dataset, evaluation.outcomes
        return {
            "format": FORMAT,
            "verdict": " ".join(self.conclusions),
            "warnings": self.warnings,
            "headline": " ".join(self.headline),
            "target": reading.layout.target,
            "positive": dataset.classes[1],
            "rows": len(outcomes.positive),
            "positives": int(outcomes.positive.sum()),
            **sections.design_data(outcomes, reading.layout),
            "metric": evaluation.goal.metric.name,
            "observed": measures_data(evaluation.measures),
            "expected": self.expected,
            "ie_by_rank": self.by_rank.to_data(),
            "confusion": evaluation.confusion,
            **sections.groups_data(evaluation, reading),
            "recalibration": recalibration and _recalibration_data(recalibration, self.measures_after),
            "differences": [asdict(change) for change in self.changes],
            "patients": describe_patients(dataset, outcomes),
            "notes": list(reading.notes),
            "data_hash": data_hash(dataset),
            "settings": {**self.settings.recorded, "capacity": evaluation.goal.capacity, "group": reading.group},
            "versions": versions(),
        }

    def terminal_text(self) -> list[str]:
        lead = "\n".join([*self.headline, " ".join(self.assumptions)])
        return [lead, *map(str, self.parts), "\n".join(self.reading.notes)]

    def card(self) -> WardCard:
        return ward_card(
            self.saved.model,
            target=self.saved.layout.target,  # the model's labels are those of its own table's column
            time=self.saved.layout.time,
            goal=self.origin.goal,
            lead=self.headline,
            performance=[
                f"It was validated on {self.cohort_description}.",
                *findings.performance(self.evaluation),
                *self.assumptions,
            ],
            warnings=self.warnings,
        )

    def recalibrated_card(self, recalibration: Recalibration, evaluation_after: Evaluation) -> WardCard:
        verdicts = [self.ranking, verdict.judge_calibration(evaluation_after, may_advise=False)]
        return ward_card(
            recalibration.model,
            target=self.reading.layout.target,
            time=self.reading.layout.time,
            goal=evaluation_after.goal,
            lead=["This model is recalibrated for these patients.", *findings.headline(evaluation_after, self.by_rank)],
            made_for=[f"Patients like {self.cohort_description}.", *self.assumptions],
            performance=[*findings.performance(evaluation_after), *recalibration.sentences()],
            warnings=[
                *self.input_warnings,
                *_performance_warnings(recalibration.model, evaluation_after, self.reading, verdicts),
            ],
        )


def _to_save(saved: Saved, model: RiskModel, here: Layout, capacity: float | None) -> Saved:
    """Prepare the recalibrated model for saving.

    It reads its features as the original model does, and its outcome as the validation table records it.
    """
    names = (
        "target",
        "negative",
        "positive",
        "competing",
        "competing_columns",
        "target_missing",
        "time",
        "time_missing",
    )
    layout = replace(saved.layout, **{name: getattr(here, name) for name in names})
    return replace(saved, model=model, layout=layout, capacity=capacity or saved.capacity)


def _performance_warnings(
    model: SavedModel, evaluation: Evaluation, reading: Reading, verdicts: list[verdict.Verdict]
) -> list[str]:
    """The verdicts on a model's performance, the most serious first. A doubt about them belongs in `all_doubts`."""
    return [
        *([] if isinstance(model, RiskModel) else [_NEVER_CALIBRATED]),
        *(each.warning for each in verdicts if each.warning),
        *findings.group_warnings(evaluation, reading.compare),
        *verdict.size_warnings(evaluation.outcomes),
    ]


def _measures_section(
    evaluation: Evaluation,
    by_rank: Bootstrapped,
    expected: Mapping[str, Any] | None,
    recalibrated: Mapping[str, Bootstrapped],
) -> sections.Section:
    columns = {"Here": evaluation.measures, "Internal validation": expected, "Recalibrated (optimistic)": recalibrated}
    rows = measure_table(
        evaluation.goal,
        "Measure (95% interval)",
        {heading: measures for heading, measures in columns.items() if measures},
    )
    efficiency = measures_shown(evaluation.goal)["ie"].text(by_rank)
    text = (
        "Patients are flagged by the saved risk threshold. Treating the highest risks instead, as 'pvf predict' does "
        f"with a capacity, gives an IE of {efficiency}. "
    )
    if expected:
        text += (
            "The internal validation is the cross-validation of 'pvf select'. At another prevalence the IE, the "
            "predictive values and the Brier score change even for a model that is as good."
        )
    else:
        text += "The model's folder holds no cross-validated figures to compare with these."
    return sections.Section("measures", "On these patients", rows, text)


def _recalibration_data(recalibration: Recalibration, recalibrated: Mapping[str, Bootstrapped]) -> dict[str, Any]:
    return {
        "intercept": recalibration.intercept,
        "slope": recalibration.slope,
        "cut": recalibration.model.cut,
        "optimistic": measures_data(recalibrated),
        "caution": " ".join(recalibration.sentences()),
    }
