"""Run the validation and any recalibration, and assemble what `pvf validate` prints and saves."""

from collections.abc import Mapping
from dataclasses import asdict, replace
from functools import partial
from typing import Any

from threadpoolctl import threadpool_limits

from pvf.cohort.case_mix import describe_patients
from pvf.cohort.estimate.evaluation import Evaluation
from pvf.cohort.estimate.intervals import Bootstrapped
from pvf.cohort.estimate.measures import CURVE
from pvf.cohort.page import findings, sections
from pvf.cohort.page.card import WardCard
from pvf.cohort.page.report import Report, data_hash, versions
from pvf.cohort.saved import VALIDATION_FILE, VALIDATION_FORMAT, Saved
from pvf.cohort.validation import verdict
from pvf.cohort.validation.origin import Difference, Origin, differences_section
from pvf.cohort.validation.procedure import Recalibration, recalibrate, validate
from pvf.models.outcomes import Outcomes
from pvf.models.risk_model import RiskModel, SavedModel
from pvf.tables.layout import Reading
from pvf.tables.privacy import in_full
from pvf.tables.questions import acceptance_sentences, accepted_doubts

_ABOUT_SITES = "All sites are evaluated with the same saved model."
_NEVER_CALIBRATED = "This model was chosen on held-out rows, and its risks were never calibrated."


class Validation:
    """A saved model's evaluation, with the sentences that the JSON, the terminal and the page all share."""

    def __init__(
        self,
        saved: Saved,
        origin: Origin,
        reading: Reading,
        outcomes: Outcomes,
        changes: list[Difference],
        *,
        table: str,
        capacity: float | None,
        recalibrates: bool,
    ) -> None:
        """Evaluate the model. `table` is the file's name, and `capacity` is None to use the model's own."""
        model, goal = saved.model, origin.goal if capacity is None else origin.goal.at(capacity)
        dataset = reading.dataset
        with threadpool_limits(1):
            evaluation = validate(model, dataset, outcomes, goal, saved.seed)
            self.recalibration = recalibrate(model, dataset, outcomes, goal, saved.seed) if recalibrates else None
        self.saved, self.origin, self.reading, self.evaluation = saved, origin, reading, evaluation
        self.capacity, self.notes = capacity or saved.capacity, [*reading.notes, *saved.notes]
        self.expected, self.changes = origin.expected_for(evaluation.goal), changes
        self.accepted = tuple(dict.fromkeys([*saved.layout.accepted, *reading.accepted]))

        self.ranking = verdict.judge_discrimination(evaluation, self.expected and self.expected.get("auc"))
        # Recalibration would build in any bias that the table's own warnings speak of.
        risks = verdict.judge_calibration(evaluation, may_advise=not (recalibrates or reading.warnings))
        self.conclusions = [self.ranking.text, risks.text, *verdict.threshold_sentences(evaluation)]
        self.warnings = [*reading.warnings, *_performance_warnings(model, evaluation, reading, [self.ranking, risks])]

        # The IE of treating the highest risks up to the capacity, as opposed to those above the saved threshold.
        position = list(evaluation.predictions.capacities).index(evaluation.goal.capacity)
        self.by_rank = evaluation.measures[CURVE].at(position)
        self.headline = findings.headline(evaluation, self.by_rank)
        self.assumptions = findings.assumptions(outcomes, reading.layout)
        self.cohort_description = findings.describe_cohort(table, outcomes)
        self.parts = [
            _measures_section(evaluation, self.by_rank, self.expected, self.recalibration),
            differences_section(origin, self.changes, outcomes),
            *sections.group_sections(evaluation, reading, _ABOUT_SITES),
        ]

    def report(self, recorded: Mapping[str, Any]) -> Report:
        """`recorded` holds the command's settings as the JSON lists them."""
        recalibration, layout = self.recalibration, self.reading.layout
        notes = "\n".join(map(in_full, self.notes))
        text = ["\n".join([*self.headline, " ".join(self.assumptions)]), *map(str, self.parts), notes]
        recalibrated = None
        if recalibration:
            lines = recalibration.model.lines(self.evaluation.goal, layout.target, layout.time)
            text.append("\n  ".join([" ".join(recalibration.sentences()), *lines]))
            # It reads its features as the original model does, and its outcome as this table records it.
            layout = replace(self.saved.layout.with_outcome_of(layout), accepted=self.accepted)
            recalibrated = replace(self.saved, model=recalibration.model, layout=layout, capacity=self.capacity)
        card = self._recalibrated_card(recalibration) if recalibration else self._card()
        return Report(
            summary=self._summary(recorded),
            summary_file=VALIDATION_FILE,
            lead="\n".join([*self.conclusions, *acceptance_sentences(self.accepted)]),
            sections=[section for section in text if section],
            saved=recalibrated,
            figures=partial(sections.evaluation_figures, self.evaluation),
            template="validation.html",
            page={"card": card, "parts": self.parts, **sections.evaluation_page(self.evaluation)},
        )

    def _summary(self, recorded: Mapping[str, Any]) -> dict[str, Any]:
        """The content of validation.json."""
        reading, evaluation = self.reading, self.evaluation
        dataset, outcomes = reading.dataset, evaluation.outcomes
        return {
            "format": VALIDATION_FORMAT,
            "verdict": " ".join(self.conclusions),
            "warnings": self.warnings,
            "accepted": accepted_doubts(self.accepted),
            "headline": " ".join(self.headline),
            "target": reading.layout.target,
            "positive": dataset.classes[1],
            "rows": len(outcomes.positive),
            "positives": int(outcomes.positive.sum()),
            **sections.design_data(outcomes, reading.layout),
            "metric": evaluation.goal.metric.name,
            "observed": sections.measures_data(evaluation.measures),
            "expected": self.expected,
            "ie_by_rank": self.by_rank.to_data(),
            "confusion": evaluation.confusion,
            **sections.groups_data(evaluation, reading),
            "recalibration": self.recalibration and _recalibration_data(self.recalibration),
            "differences": [asdict(change) for change in self.changes],
            "patients": describe_patients(dataset, outcomes),
            "notes": self.notes,
            "data_hash": data_hash(dataset),
            "settings": {**recorded, "capacity": evaluation.goal.capacity, "group": reading.group},
            "versions": versions(),
        }

    def _card(self) -> WardCard:
        return WardCard(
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
            accepted=acceptance_sentences(self.accepted),
        )

    def _recalibrated_card(self, recalibration: Recalibration) -> WardCard:
        evaluation_after = recalibration.evaluation
        verdicts = [self.ranking, verdict.judge_calibration(evaluation_after, may_advise=False)]
        return WardCard(
            recalibration.model,
            target=self.reading.layout.target,
            time=self.reading.layout.time,
            goal=evaluation_after.goal,
            lead=["This model is recalibrated for these patients.", *findings.headline(evaluation_after, self.by_rank)],
            made_for=[f"Patients like {self.cohort_description}.", *self.assumptions],
            performance=[*findings.performance(evaluation_after), *recalibration.sentences()],
            warnings=[
                *self.reading.warnings,
                *_performance_warnings(recalibration.model, evaluation_after, self.reading, verdicts),
            ],
            accepted=acceptance_sentences(self.accepted),
        )


def _performance_warnings(
    model: SavedModel, evaluation: Evaluation, reading: Reading, verdicts: list[verdict.Verdict]
) -> list[str]:
    """The warnings of poor performance, the most serious first."""
    return [
        *([] if isinstance(model, RiskModel) else [_NEVER_CALIBRATED]),
        *(each.warning for each in verdicts if each.warning),
        *findings.group_warnings(evaluation, reading.compare),
        *verdict.size_warnings(evaluation.outcomes),
    ]


def _measures_section(
    evaluation: Evaluation, by_rank: Bootstrapped, expected: Mapping[str, Any] | None, refit: Recalibration | None
) -> sections.Section:
    recalibrated = refit and refit.evaluation.measures
    columns = {"Here": evaluation.measures, "Internal validation": expected, "Recalibrated (optimistic)": recalibrated}
    rows = sections.measure_table(
        evaluation.goal, {heading: measures for heading, measures in columns.items() if measures}
    )
    efficiency = findings.measures_shown(evaluation.goal)["ie"].text(by_rank)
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


def _recalibration_data(recalibration: Recalibration) -> dict[str, Any]:
    return {
        "intercept": recalibration.intercept,
        "slope": recalibration.slope,
        "cut": recalibration.model.cut,
        "optimistic": sections.measures_data(recalibration.evaluation.measures),
        "caution": " ".join(recalibration.sentences()),
    }
