"""The default procedure of `pvf select`: fit a model on all rows, cross-validate the fit, and report on both."""

from collections.abc import Mapping
from typing import Any

from matplotlib.figure import Figure
from threadpoolctl import threadpool_limits

from pvf._utils.progress import track
from pvf.cohort.estimate.cross_validation import CrossValidation, check_sites, estimate
from pvf.cohort.estimate.evaluation import check_score
from pvf.cohort.estimate.follow_up_checks import follow_up_warnings
from pvf.cohort.page import figures, findings, sections
from pvf.cohort.page.card import WardCard
from pvf.cohort.page.report import Report, columns_section, records, selection_summary
from pvf.cohort.saved import Saved
from pvf.exceptions import InputError
from pvf.metrics.scoring import efficiency_curve
from pvf.models.choice import FitResult, fit_risk_model
from pvf.models.cuts import Goal
from pvf.models.outcomes import Outcomes, check_class_sizes
from pvf.models.risk_model import RiskModel
from pvf.models.settings import FitSettings
from pvf.tables.advice import counted
from pvf.tables.dataset import Dataset
from pvf.tables.layout import Reading
from pvf.tables.privacy import LEAST_PATIENTS
from pvf.tables.questions import acceptance_sentences

NO_ESTIMATE = (
    "There is no estimate for new patients, since --repeats 0 skipped the cross-validation. Every score here is "
    "optimistic: it is from the rows that the model learned from."
)
_ABOUT_SITES = "Each site is evaluated with a model that was fitted in the same way on the other sites alone."
_ESTIMATE_KEYS = ("expected", "ridge", "cross_validation", "expected_at_new_site", "subgroups", "sites", "compare")
_EVENTS_PER_TERM = 5


class WholeTableFit:
    """A fit and its cross-validation, with the sentences that the JSON, the terminal and the page all share."""

    def __init__(
        self, table: str, reading: Reading, outcomes: Outcomes, settings: FitSettings, *, repeats: int, seed: int
    ) -> None:
        """Fit the model, and cross-validate it unless `repeats` is 0. `table` is the file's name."""
        dataset, goal = reading.dataset, settings.goal
        _check_size(reading, outcomes)
        # The matrices are too small to gain from threads, whose number could change the results' last digits.
        with threadpool_limits(1):
            for _ in track(range(1), "Fitting"):  # a progress bar of one step, to show that the command is working
                fit = fit_risk_model(dataset, outcomes, settings, with_stability=True)
            cv_results = estimate(dataset, outcomes, settings, repeats=repeats, seed=seed) if repeats else None
        self.table, self.reading, self.outcomes, self.goal = table, reading, outcomes, goal
        self.fit, self.cv_results, self.repeats, self.seed = fit, cv_results, repeats, seed
        self.explanation = fit.model.lines(goal, reading.layout.target, reading.layout.time)
        self.assumptions = findings.assumptions(outcomes, reading.layout)
        self.accepted = acceptance_sentences(reading.accepted)
        self.warnings = [
            *reading.warnings,  # the table's problems come first, since they may explain a poor estimate
            *follow_up_warnings(dataset, outcomes, fit.reference >= fit.model.cut, can_shorten=True),
            *(estimate_warnings(cv_results) if cv_results else []),
            *fit.warnings,
            *_events_per_variable_warnings(dataset, outcomes),
            *_no_flags_warnings(fit, goal),
            *(findings.group_warnings(cv_results, reading.compare) if cv_results else []),
        ]
        self.headline, self.caution, self.parts = [], NO_ESTIMATE, []
        if cv_results:
            self.headline = findings.headline(cv_results, cv_results.measures["ie"])
            self.caution = _method_sentence(cv_results, reading)
            self.parts = [_measures_section(cv_results), *sections.group_sections(cv_results, reading, _ABOUT_SITES)]

    def report(self, recorded: Mapping[str, Any], *, capacity_is_stated: bool) -> Report:
        """`recorded` holds the command's settings as the JSON lists them."""
        capacity = self.goal.capacity if self.goal.cuts_at_capacity or capacity_is_stated else None
        return Report(
            summary=self._summary({**recorded, "sigma": self.fit.sigma, "repeats": self.repeats}),
            sections=self._terminal_text(),
            saved=Saved.of(self.fit.model, self.reading, capacity, self.seed),
            ranking=self.fit.table.reset_index(),
            figures=self._figures,
            template="cohort.html",
            page=self._page(),
        )

    def _summary(self, recorded: Mapping[str, Any]) -> dict[str, Any]:
        """The content of selection.json."""
        reading, fit, cv_results = self.reading, self.fit, self.cv_results
        estimates = dict.fromkeys(_ESTIMATE_KEYS)
        if cv_results:
            estimates = _estimate_data(cv_results, reading) | sections.groups_data(cv_results, reading)
        results = {
            "rows": {"training": len(reading.dataset.positive), "validation": 0},
            **sections.design_data(self.outcomes, reading.layout),
            "metric": self.goal.metric.name,
            "engine": fit.engine,
            "best": fit.best,
            "tied": fit.tied,
            "traditional": fit.traditional,
            "stability": fit.stability,
            "explanation": self.explanation,
            "cut": fit.model.cut,
            "caution": self.caution,
            "warnings": self.warnings,
            "headline": " ".join(self.headline) or None,
            **estimates,
            "ranking": records(fit.table.reset_index()),
        }
        return selection_summary(self.table, reading, self.outcomes, fit.noise, results, recorded)

    def _terminal_text(self) -> list[str]:
        winner = f"The winner: {self.fit.best}, fitted on all {len(self.outcomes.positive):,} rows."
        return [
            "\n".join([*self.headline, " ".join(self.assumptions), *self.accepted]),
            "\n  ".join([winner, *self.explanation]),
            *map(str, self.parts),
            self.caution,
            columns_section(self.reading, in_full=False),
        ]

    def _page(self) -> dict[str, Any]:
        """The variables of cohort.html."""
        layout, model, cv_results = self.reading.layout, self.fit.model, self.cv_results
        card = WardCard(
            model,
            target=layout.target,
            time=layout.time,
            goal=self.goal,
            lead=self.headline,
            made_for=[f"Patients like {findings.describe_cohort(self.table, self.outcomes)}.", *self.assumptions],
            performance=[*(findings.performance(cv_results) if cv_results else []), self.caution],
            warnings=self.warnings,
            accepted=self.accepted,
        )
        return {
            "card": card,
            "sentences": self.fit.sentences(),
            "goal": self.goal,
            "parts": self.parts,
            "estimate": cv_results and sections.evaluation_page(cv_results) | _choices(cv_results, model),
        }

    def _figures(self) -> dict[str, Figure]:
        fit, cv_results, outcomes = self.fit, self.cv_results, self.outcomes
        drawn = {"scores": figures.scores_figure(fit.table, fit.scores, self.goal.metric.name)}
        if cv_results:
            return drawn | sections.evaluation_figures(cv_results)
        weights = outcomes.ipcw(outcomes.weights)
        curve = efficiency_curve(outcomes.positive, fit.reference >= fit.model.cut, sample_weight=weights)
        return drawn | {"efficiency": figures.efficiency_figure(curve)}


def _check_size(reading: Reading, outcomes: Outcomes) -> None:
    """Refuse a table that is too small to cross-validate, before any time is spent on fitting."""
    dataset = reading.dataset
    positives, negatives = outcomes.patients_by_class
    if min(positives, negatives) < LEAST_PATIENTS:
        if outcomes.time is None or dataset.positive.sum() < LEAST_PATIENTS:  # no other horizon would help
            check_class_sizes(positives, negatives)
        assert outcomes.time is not None
        raise InputError(
            f"By --horizon {outcomes.horizon:g}, {positives} patients had the event and {negatives} are known not to "
            f"have had it, but at least {LEAST_PATIENTS} of each are needed. {reading.layout.time!r} runs from "
            f"{outcomes.time.min():g} to {outcomes.time.max():g}: give a "
            f"{'longer' if positives < negatives else 'shorter'} horizon, in that column's unit."
        )
    if dataset.sites is not None:
        check_sites(dataset.sites, outcomes)
    if dataset.compared is not None:
        check_score(dataset.compared, outcomes)


def _no_flags_warnings(fit: FitResult, goal: Goal) -> list[str]:
    if (fit.reference >= fit.model.cut).any():
        return []
    return [
        f"The model flags no one in this table, because that gives the best {goal.metric.name}. To find those most at "
        "risk, give --capacity in place of --metric."
    ]


def _choices(cv_results: CrossValidation, model: RiskModel) -> dict[str, Any]:
    """For the page: the share of folds that chose each of the 20 commonest features, and each of the final model's."""
    names = dict.fromkeys([*list(cv_results.chosen)[:20], *model.by_name])
    chosen = [(name, cv_results.chosen.get(name, 0), name in model.by_name) for name in names]
    return {"fits": len(cv_results.folds), "chosen": chosen}


def _method_sentence(cv_results: CrossValidation, reading: Reading) -> str:
    """Say how the cross-validation was done, and for which patients its results hold."""
    folds = cv_results.folds
    times = {1: "once", 2: "twice"}.get(folds.repeats, f"{folds.repeats} times")
    by_patient = "" if reading.dataset.groups is None else ", by patient"
    if by_patient and reading.group:
        by_patient += f" ({' and '.join(reading.layout.patient_columns)})"
    return (
        f"These figures are from {folds.count}-fold cross-validation of the whole procedure, {times}{by_patient}. They "
        "hold for patients like those in this table: test the model on others before you rely on it elsewhere."
    )


def _measures_section(cv_results: CrossValidation) -> sections.Section:
    columns = {"This model": cv_results.measures, "Ridge": cv_results.ridge_measures}
    text = (
        "Ridge is logistic regression on all features, on the same folds and with its risk threshold set in the same "
        "way. " + findings.which_is_better(cv_results.goal, cv_results.measures, cv_results.ridge_measures, "Ridge")
    )
    if cv_results.new_site_measures:
        columns["At a new site"] = cv_results.new_site_measures
        text += " The last column is this model's procedure again, with one site left out at a time."
    return sections.Section("measures", "On new patients", sections.measure_table(cv_results.goal, columns), text)


def _estimate_data(cv_results: CrossValidation, reading: Reading) -> dict[str, Any]:
    """The keys of selection.json that hold the results of the cross-validation."""
    return {
        "expected": sections.measures_data(cv_results.measures),
        "ridge": sections.measures_data(cv_results.ridge_measures),
        "cross_validation": {
            "folds": cv_results.folds.count,
            "repeats": cv_results.folds.repeats,
            "group": reading.group,
            "confusion": cv_results.confusion,
            "chosen": cv_results.chosen,
        },
        "expected_at_new_site": cv_results.new_site_measures and sections.measures_data(cv_results.new_site_measures),
    }


def _events_per_variable_warnings(dataset: Dataset, outcomes: Outcomes) -> list[str]:
    """Events per variable (EPV): warn if the rarer class has too few patients for the number of candidate terms."""
    positives, negatives = outcomes.patients_by_class
    terms = sum(max(len(field.levels) - 1, 1) if field.kind == "nominal" else 1 for field in dataset.fields)
    if min(positives, negatives) >= _EVENTS_PER_TERM * max(terms, 2):
        return []
    features = counted(len(dataset.fields), "feature")
    if terms > len(dataset.fields):
        features += f" ({terms} terms, with categories)"
    return [
        f"There are too few events for the number of features: {min(positives, negatives)} patients "
        f"{'with' if positives <= negatives else 'without'} the outcome for {features}, where at least "
        f"{_EVENTS_PER_TERM * max(terms, 2)} would be needed. Which features are chosen is then partly chance. Add "
        "patients, or --drop features that you know to matter little."
    ]


def estimate_warnings(cv_results: CrossValidation) -> list[str]:
    """Warn if the model is not clearly better than chance, or if ridge clearly beats both the model and chance."""
    goal, ours, ridge = cv_results.goal, cv_results.measures, cv_results.ridge_measures
    shown, warnings = findings.measures_shown(goal), []
    key, chance = ("ie", 1.0) if goal.cuts_at_capacity and goal.capacity < 1 else ("auc", 0.5)
    if ours[key].bounds()[0] <= chance + 1e-9:
        figure = f"{shown[key].label} is {shown[key].text(ours[key])}, and chance is {chance:g}"
        auc_low, auc_high = ours["auc"].bounds()
        if auc_low > 0.5:
            warnings.append(f"The AUC is above chance, but this table shows no clear gain at the capacity: {figure}.")
        else:
            verdict = "does worse than chance on new rows" if auc_high < 0.5 else "may be no better than chance"
            warnings.append(
                f"The model {verdict}: {figure}. {findings.CHECK_THE_CODING} Do not choose patients by it on this "
                "evidence."
            )
    if ridge["auc"].bounds()[0] > 0.5 and (better := findings.clearly_ahead(goal, ridge, ours)):
        figures = (f"{shown[key].label} {ridge[key].estimate:.3g} against {ours[key].estimate:.3g}" for key in better)
        warnings.append(
            f"Ridge logistic regression on all features is clearly better here: {'; '.join(figures)}. If the model "
            "need not fit on a card, get ridge by running this command with --pool ridge, and without any --family, "
            "--max-size, --keep, --rises or --falls."
        )
    return warnings
